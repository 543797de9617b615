"""Fitting a stack: run the candidates and the baselines, then combine what they forecast."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._past_errors import WrapperTarget, change_scale
from skts.compose.stacking._combination import Combination
from skts.compose.stacking._forecasts import ForecastTable, ScoredForecasts
from skts.compose.stacking._leaderboard import (
    COMBINATION,
    Leaderboard,
    prediction_table,
    scaled_scores,
)
from skts.compose.stacking._stack import FittedCandidate, Stack
from skts.compose.stacking._step_dependence import GRID, learn_dependence
from skts.compose.stacking._trials import CandidateTrial, run_trials, visible_to
from skts.core._dependence import Dependence
from skts.core._panel import Panel
from skts.core._uncertainty import interval_quantiles
from skts.diagnostics._profile import DataProfile
from skts.model_selection._default_metric import default_metric
from skts.model_selection._holdout import holdout_origins
from skts.model_selection._panel_backtest import Origins
from skts.models._intermittence import are_mostly_intermittent
from skts.models.baselines._drift import Drift
from skts.models.baselines._historic_mean import HistoricMean
from skts.models.baselines._naive import Naive
from skts.models.baselines._seasonal_naive import SeasonalNaive
from skts.models.window._closures import Closure, learn_closures, without_closures
from skts.models.window._encoding import encode, learn_covariates
from skts.models.window._shocks import shock_rows

# Weights are learned on a sample of this many backtest rows, which the model keeps.
SCORED_ROWS = 8000
_BACKTEST_LEVELS = (80, 95)
# Before any evidence: a steady series' errors last, and intermittent demand is mostly chance.
_PRIOR_DEPENDENCE = (Dependence(0.2, 0.5), Dependence(0.02, 0.0))
# The naive forecast's intervals count only where no candidate gives any.
_STANDBY_SAY = 1e-9


def find_closures(history: Panel, past_covariates: list[str]) -> tuple[list[Closure], Panel]:
    """The closures, and the history without their zeros or its rows of weight 0."""
    informative = history.without_zero_weights()
    if not (history.y == 0).any():
        return [], informative
    known = [c for c in learn_covariates(history, past_covariates) if c.kind == "known"]
    closures = learn_closures(encode(known, history), known)
    return closures, history.with_y(without_closures(closures, encode(known, informative)).y)


def learn_stack(
    trials: list[CandidateTrial],
    history: Panel,
    target: WrapperTarget,
    horizon: int,
    season_length: Any,
    past_covariates: list[str],
    deadline: float,
    n_jobs: int | None,
    seed: int,
) -> tuple[Stack, Leaderboard]:
    started = time.perf_counter()
    rng = np.random.default_rng(seed)
    closures, opened = find_closures(history, past_covariates)
    profile = DataProfile.of(opened, season_length)
    origins = holdout_origins(opened, profile, horizon, rng)
    baselines = _baselines(profile.season, [trial.name for trial in trials])

    unseen, units = _transformed_without_test(history, target, origins)

    def run(trial: CandidateTrial) -> None:
        is_baseline = any(trial is baseline for baseline in baselines)
        own = opened if is_baseline else visible_to(trial.template, history, past_covariates)
        if origins is None or units is None:
            trial.run(own, own, origins)
            return
        trial.run(own, own.with_y(np.where(np.isnan(own.y), np.nan, unseen)), origins)
        if trial.answers is not None:
            # The same errors, around the values as they are transformed in the end.
            rows = origins.rows(history)[:, None]
            trial.answers = history.y[rows] + (trial.answers - unseen[rows]) * units[rows]

    if history.layout.keys is not None:
        # pandas builds an index's lookup tables at first use, which is not safe across threads.
        history.layout.keys.get_indexer(history.layout.keys[:1])
    run_trials(trials, baselines, run, deadline, n_jobs)
    fitted = [trial for trial in trials if trial.model is not None]
    if not any(trial.prior > 0 for trial in fitted):
        _raise_if_all_failed(trials)
        # With no time for a candidate, the strongest baseline that needs no choosing steps in.
        fitted += [replace(baselines[1], prior=1.0, say=1.0)] if profile.seasons else []
    fitted.append(baselines[0])
    stack = _untested_stack(fitted, opened, horizon, profile, closures, past_covariates)

    is_sparse = are_mostly_intermittent(profile.intermittent[history.ids])
    metric = default_metric(is_sparse, is_scaled=True)
    scores = pd.Series(dtype=np.float64)
    predictions = None
    if origins is not None:
        future = origins.future(history)
        answers = [_answers(trial, future) for trial in fitted]
        table = stack.table(answers, history, origins.positions, origins.stops, future)
        stack = _tested_stack(stack, table, opened, origins, rng)
        bounds = interval_quantiles(_BACKTEST_LEVELS)
        quantiles = stack.quantiles(table, future, np.array([list(bounds.values())]))
        columns = {
            "forecast": stack.point(table, future),
            **dict(zip(bounds, quantiles.T, strict=True)),
        }
        predictions = prediction_table(future, origins, columns)
        forecasts = _side_by_side(columns["forecast"], [*trials, *baselines], table)
        # A few differences over a season can all be near zero, and make one series decide.
        season = profile.season if profile.typical_length >= 3 * profile.season else 1
        scores = scaled_scores(forecasts, opened, origins, season, 2 if is_sparse else 1)
    seconds = time.perf_counter() - started
    board = Leaderboard.of(trials, baselines, scores, metric, stack.weights(), predictions, seconds)
    best = [_member(t, history) for t in baselines if t.name == board.baseline and t.model]
    return replace(stack, baseline=next(iter(best), None)), board


def _transformed_without_test(
    history: Panel, target: WrapperTarget, origins: Origins | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The target from transformers that have not seen the backtest's rows, and its units.

    The units are None where those rows make no difference.
    """
    if origins is None or not target.chain.transformers:
        return history.y, None
    stops = history.offsets[1:].copy()
    np.minimum.at(stops, origins.positions, origins.stops)
    train = np.flatnonzero(np.arange(len(history)) < history.per_row(stops))
    values, units = target.refitted(history, train)
    return values, None if np.array_equal(values, history.y, equal_nan=True) else units


def scored_forecasts(
    table: ForecastTable, opened: Panel, origins: Origins, season: int
) -> ScoredForecasts:
    """The rows of a backtest that have a value and a forecast, clear of shocks and zero weights."""
    rows = origins.rows(opened)
    lengths = origins.lengths(opened)
    ids = np.repeat(opened.ids[origins.positions], lengths)
    scored = ScoredForecasts(table, opened.y[rows], ids, opened.steps[rows])
    is_shock = shock_rows(opened, season)
    if opened.weight is not None:
        is_shock |= opened.given & (opened.weight == 0)
    is_clear = ~is_shock[rows] & ~np.repeat(is_shock[origins.stops - 1], lengths)
    return scored.take(np.flatnonzero(is_clear & ~np.isnan(scored.actual + table.points[:, -1])))


def _baselines(season: int, taken: list[str]) -> list[CandidateTrial]:
    """The naive forecast comes first, and any seasonal one second."""
    models = [Naive(), *[SeasonalNaive(season)] * (season > 1), Drift(), HistoricMean()]
    trials: list[CandidateTrial] = []
    for model in models:
        name = type(model).__name__
        name += " (baseline)" if name in taken else ""
        trials.append(CandidateTrial(name, model, prior=0.0, say=0.0 if trials else _STANDBY_SAY))
    return trials


def _raise_if_all_failed(trials: list[CandidateTrial]) -> None:
    if not any(trial.prior > 0 for trial in trials):
        raise ValueError("prior_weights are all zero. Give at least one estimator a weight.")
    if not any(trial.was_skipped for trial in trials):
        first = next(trial for trial in trials if trial.fit_error)
        raise ValueError(f"No candidate can be fitted. {first.name!r}: {first.fit_error}")


def _member(trial: CandidateTrial, history: Panel) -> FittedCandidate:
    return FittedCandidate(
        trial.name, trial.model, trial.gives_quantiles, trial.is_refitted
    ).marked(history)


def _untested_stack(
    fitted: list[CandidateTrial],
    history: Panel,
    horizon: int,
    profile: DataProfile,
    closures: list[Closure],
    past_covariates: list[str],
) -> Stack:
    prior = np.array([trial.prior for trial in fitted])
    # Nothing speaks for a candidate that the backtest could not try, if it tried others.
    is_tested = np.array([trial.is_tested for trial in fitted])
    if (prior * is_tested).any():
        prior = prior * is_tested
    if not prior.any():
        prior[-1] = 1.0
    says = np.array([trial.say for trial in fitted]) * np.append(prior[:-1] > 0, True)
    says = says[[trial.gives_quantiles for trial in fitted]]
    priors = (
        Combination.expected(horizon, False, prior, says),
        Combination.expected(horizon, True, prior, says),
    )
    scale = np.ones(history.layout.n_series)
    scale[history.ids] = change_scale(history)
    return Stack(
        [_member(trial, history) for trial in fitted],
        priors,
        priors,
        _PRIOR_DEPENDENCE,
        closures,
        past_covariates,
        profile.season,
        scale,
        profile.intermittent,
        demand_span=4 * max(horizon, 2 * profile.season),
        scored=None,
        baseline=None,
        reviewed_steps=history.layout.last.copy(),
        fitted_length=float(history.lengths.mean()),
        recent_losses=np.zeros(3),
    )


def _tested_stack(
    stack: Stack, table: ForecastTable, opened: Panel, origins: Origins, rng: np.random.Generator
) -> Stack:
    scored = scored_forecasts(table, opened, origins, stack.season)
    if len(scored) == 0:
        return stack
    stack = stack.weighed_on(scored.sample(SCORED_ROWS, rng))
    future = origins.future(opened)
    some = np.flatnonzero(rng.random(len(origins)) < 3 * SCORED_ROWS / len(future))
    if len(some) == 0:
        return stack
    rows = future.rows_of(some)
    table = table.take(rows)
    future = future.select(some)
    quantiles = stack.quantiles(table, future, GRID)
    actual = opened.y[origins.rows(opened)[rows]]
    steady, sparse = (
        learn_dependence(
            quantiles,
            np.where(table.is_intermittent == kind, actual, np.nan),
            future,
            prior,
            scored.evidence,
            rng,
        )
        for kind, prior in enumerate(_PRIOR_DEPENDENCE)
    )
    return replace(stack, dependence=(steady, sparse))


def _answers(trial: CandidateTrial, future: Panel) -> np.ndarray:
    return np.full((len(future), 1), np.nan) if trial.answers is None else trial.answers


def _side_by_side(
    combined: np.ndarray, trials: list[CandidateTrial], table: ForecastTable
) -> pd.DataFrame:
    """The forecasts to score. Where a model has none, the naive forecast stands in."""
    columns = {COMBINATION: combined}
    for trial in trials:
        if trial.answers is not None and trial.is_tested:
            values = np.maximum(trial.answers[:, 0], table.floor)
            columns[trial.name] = np.where(np.isfinite(values), values, table.points[:, -1])
    return pd.DataFrame(columns)
