"""Measure a forecaster's errors on training rows that it is kept from seeing.

A forest nearly memorises its training rows, so its residuals say little about its forecasts.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skts.core._covariates import unusable_cells
from skts.core._errors import TooFewErrorsError, warn_fallback
from skts.core._other_rows import reads_marked_row
from skts.core._panel import Panel
from skts.features._windows import filled
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._predictors import predict_table
from skts.models.reduction._rollout import Rollout
from skts.models.reduction._shocks import Errors
from skts.models.reduction._steps import frozen_parts
from skts.models.reduction._traits import learns_from_target
from skts.models.reduction._trajectories import Trajectories

# With fewer examples than this, three refits cover the later half; otherwise one, the last fifth.
_FEW_EXAMPLES = 2000
# Held-out forecasts that are compared with their simulated paths. These sizes give a step's
# correction to about 5%, for less than the cost of one fit.
_CHECKED_ORIGINS = 300
_CHECKED_PATHS = 16
# They cover two seasons, but at least four weeks of days and at most two days of half hours.
_SHORTEST_HORIZON = 28
_LONGEST_HORIZON = 96
# A correction is shrunk toward 1: halfway, if it rests on this many separate periods of data.
_SHRINKAGE_PERIODS = 5
# From about this many series on, pooled errors gave quantiles as good as those of paths, on sales
# and on simulated panels. So did four held-out forecasts of each, and more hardly helped.
_FEWEST_POOLED_SERIES = 30
_POOLED_ORIGINS_PER_SERIES = 4
_FEWEST_POOLED_ORIGINS = 1600
# Sixteen weeks of days.
_LONGEST_TRAJECTORY = 112


@dataclass
class Fold:
    """A refit on the earlier rows of each series, and its errors on the rows that follow."""

    rollout: Rollout
    origins: list[np.ndarray]  # for each task, the rows of the panel at which its lags end
    errors: list[np.ndarray]  # for each task


def held_out_folds(rollout: Rollout, training: Panel) -> tuple[list[Fold], Errors]:
    """Refits of the model that was fitted on `training`, and their errors on later rows."""
    folds, failure = _folds(rollout, training)
    by_origin = np.full((len(training), len(rollout.learners)), np.nan)
    for fold in folds:
        for task, (origins, errors) in enumerate(zip(fold.origins, fold.errors, strict=True)):
            by_origin[origins, task] = errors
    measured = Errors.collect(training, by_origin)
    if measured is None:
        cause = f" Fitting on the earlier rows failed: {failure}" if failure else ""
        raise TooFewErrorsError(
            f"Intervals come from the errors on training rows that are held out, and "
            f"{len(training)} sample(s) are too few for that. Give more data, or use shorter "
            f"lags.{cause}"
        )
    if failure:
        warn_fallback(
            "Intervals rest on fewer held-out errors than usual, because a fit on the earliest "
            f"rows failed: {failure}"
        )
    _warn_if_frozen(rollout)
    return folds, measured


def calibrate(rollout: Rollout, training: Panel, pools_series: bool) -> Errors:
    """The held-out errors for paths. With `pools_series`, a large panel gets `Trajectories`."""
    folds, measured = held_out_folds(rollout, training)
    if rollout.schedule.round_length == 1 and rollout.design.windows:
        measured.corrections = _corrections(training, measured, folds)
    has_every_step = rollout.schedule.learned is None
    is_large = np.count_nonzero(measured.scales > 0) >= _FEWEST_POOLED_SERIES
    if pools_series and has_every_step and is_large:
        measured.trajectories = _trajectories(training, measured, folds[0])
    return measured


def _folds(rollout: Rollout, training: Panel) -> tuple[list[Fold], ValueError | None]:
    """The folds that could be fitted, and the error of one that could not."""
    source = ExampleSource.of(rollout.design, training, rollout.schedule.round_length)
    n_examples = len(source.rows(rollout.schedule.tasks[0], rollout.learners[0]))
    edges = [1 / 2, 2 / 3, 5 / 6, 1] if n_examples < _FEW_EXAMPLES else [4 / 5, 1]
    folds = []
    failure = None
    for start, stop in pairwise(edges):
        try:
            fold = _fold(rollout, source, start, stop)
        except ValueError as error:  # mostly too few rows for the regressor; a later fold has more
            failure = error
        else:
            folds += [fold] if fold else []
    return folds, failure


def _fold(rollout: Rollout, source: ExampleSource, start: float, stop: float) -> Fold | None:
    """Refit on each series' examples before the fraction `start`, and test up to `stop`."""
    design = rollout.design
    tasks = rollout.schedule.tasks
    # Steps that never read the target stay as they are: they know the labels of later rows.
    steps = [*design.front, *rollout.learners[0].transformers]
    refits_steps = any(map(learns_from_target, steps))
    if any(map(learns_from_target, design.front)):
        source = _with_early_front(source, source.rows(tasks[0], rollout.learners[0]), start)
    fold = Fold(replace(rollout, design=source.design, learners=[], whole=source.panel), [], [])
    for task, learner in zip(tasks, rollout.learners, strict=True):
        examples = source.examples(task, learner)
        place = _place_in_series(examples.offsets)
        has_weight = np.ones(len(place), bool) if examples.weight is None else examples.weight > 0
        is_early = place < start
        is_tested = ~is_early & (place < stop) & has_weight
        if np.count_nonzero(is_early & has_weight) < 2 or not is_tested.any():
            return None
        early = examples.select(is_early)
        refit = learner.unfitted().fit(early) if refits_steps else learner.refitted(early)
        fold.rollout.learners.append(refit)
        fold.origins.append(examples.rows[is_tested] - task.ahead)
        predictions = predict_table(refit, examples.features[is_tested], rollout.use_kernel)
        fold.errors.append(examples.target[is_tested] - predictions)
    return fold


def _place_in_series(offsets: np.ndarray) -> np.ndarray:
    """For each example, a number that runs from 0 to 1 over the examples of its series."""
    counts = np.diff(offsets)
    numbers = np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts)
    return (numbers + 0.5) / np.repeat(counts, counts)


def _with_early_front(source: ExampleSource, rows: np.ndarray, start: float) -> ExampleSource:
    """The same rows, from front steps that have seen the target before `start` only."""
    panel = source.panel
    is_late = np.zeros(len(panel))
    is_late[rows] = _place_in_series(np.searchsorted(rows, panel.offsets)) >= start
    follows_late = panel.last_seen(np.where(is_late, 0, np.nan)) >= 0
    design = source.design.unfitted()
    known = design.fit(panel.with_y(np.where(follows_late, np.nan, panel.y)))
    return replace(source, design=design, known=known)


def _warn_if_frozen(rollout: Rollout) -> None:
    learner = rollout.learners[0]
    steps = [*rollout.design.front, *learner.transformers, learner.regressor]
    frozen = [part for step in steps for _, part in frozen_parts(step)]
    if any(learns_from_target(part.estimator) for part in frozen):
        warn_fallback(
            "A FrozenEstimator cannot be refitted without the rows that measure the errors. If it "
            "has learned from those rows, the intervals are too narrow: give it unfrozen."
        )


def _corrections(training: Panel, errors: Errors, folds: list[Fold]) -> np.ndarray:
    """By step ahead, the mean size of held-out forecasts' errors over the spread of their paths.

    One-step errors that are fed back spread too far where a model's roughness cancels out over
    the steps, and too little where its faults add up.
    """
    horizon = min(max(2 * training.axis.season_length, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    actual = np.zeros(horizon)
    simulated = np.zeros(horizon)
    count = np.zeros(horizon)
    rng = np.random.default_rng(0)
    for fold in folds:
        n_origins = min(len(fold.origins[0]), _CHECKED_ORIGINS // len(folds))
        origins = np.sort(rng.choice(fold.origins[0], n_origins, replace=False))
        history, future = held_out_windows(fold.rollout, training, origins, horizon)
        if not future.n_series:
            continue
        scales = errors.scales_of(future.ids)
        seeds = rng.integers(2**62, size=len(scales))
        paths = errors.draw(future, scales, fold.rollout, _CHECKED_PATHS + 1, seeds)
        paths[0] = 0  # the point forecast
        fold.rollout.simulate(history, future, paths)
        units = future.per_row(np.where(scales > 0, scales, np.nan))
        missed = np.abs(future.y - paths[0]) / units
        spread = np.abs(paths[1:] - paths[0]).mean(axis=0) / units
        usable = np.isfinite(missed + spread)
        steps = future.row_numbers()[usable]
        actual += np.bincount(steps, missed[usable], horizon)
        simulated += np.bincount(steps, spread[usable], horizon)
        count += np.bincount(steps, minlength=horizon)

    n_steps = np.count_nonzero(count)
    if n_steps < 2 or not (actual[:n_steps] * simulated[:n_steps]).all():
        return np.ones(1)
    # Steps within a factor of 1.5 of each other are pooled.
    ahead = np.arange(1, n_steps + 1)
    is_near = np.abs(np.log(ahead / ahead[:, None])) < np.log(1.5)
    ratios = (is_near @ actual[:n_steps]) / (is_near @ simulated[:n_steps])
    n_periods = np.minimum(count[:n_steps], len(errors.values) / ahead)
    credibility = n_periods / (n_periods + _SHRINKAGE_PERIODS)
    # The first step needs no correction: its paths are the errors themselves.
    return np.where(ahead > 1, ratios**credibility, 1.0)


def _trajectories(training: Panel, errors: Errors, fold: Fold) -> Trajectories | None:
    """Forecast from the first held-out row of each series, and from a sample of the others."""
    candidates = fold.origins[0]
    series, firsts = np.unique(
        training.offsets.searchsorted(candidates, "right"), return_index=True
    )
    n_held_out = int(np.median(training.offsets[series] - candidates[firsts]))
    # The last steps should not rest on a few dates alone.
    horizon = min(max(3 * n_held_out // 4, 1), _LONGEST_TRAJECTORY)
    if fold.rollout.schedule.round_length > 1:
        horizon = min(fold.rollout.schedule.round_length, n_held_out)
    n_origins = max(_POOLED_ORIGINS_PER_SERIES * len(series), _FEWEST_POOLED_ORIGINS)
    sample = np.random.default_rng(0).permutation(candidates)[: n_origins - len(series)]
    origins = np.union1d(candidates[firsts], sample)
    history, future = held_out_windows(fold.rollout, training, origins, horizon)
    if not future.n_series:
        return None
    forecast = fold.rollout.forecast(history, future)
    scales = errors.scales_of(np.arange(training.ids.max() + 1))
    freedom = 2 + len(errors.values) / len(series)
    return Trajectories.measure(future, forecast, scales, freedom, fold.rollout.bias)


def held_out_windows(
    rollout: Rollout, panel: Panel, origins: np.ndarray, horizon: int
) -> tuple[Panel, Panel]:
    """The history and the future of each origin. The future has its actual values.

    It ends early where the model would lack a covariate.
    """
    design = rollout.design
    covariates = panel.X.drop(columns=design.past.names)
    is_blocked = np.asarray(unusable_cells(covariates).any(axis=1))
    if rollout.learners[0].takes_missing() and not design.dropped:
        is_blocked &= ~panel.given
    if design.longest_lead:
        is_blocked |= reads_marked_row(panel, is_blocked, design.longest_lead)
    blocked = np.append(np.flatnonzero(is_blocked), len(panel))
    next_blocked = blocked[np.searchsorted(blocked, origins - design.covariate_reach)]
    series = np.searchsorted(panel.offsets, origins, "right") - 1
    stops = np.minimum.reduce([origins + horizon, panel.offsets[series + 1], next_blocked])
    is_kept = stops > origins
    series = series[is_kept]
    origins = origins[is_kept]
    stops = stops[is_kept]
    is_whole = design.reads_whole_history(panel)
    starts = panel.offsets[series] if is_whole else origins - design.reach
    history = panel.with_y(filled(panel, panel.y)).windows(series, starts, origins)
    future = panel.without_zero_weights().windows(series, origins, stops)
    return history, replace(future, X=panel.layout.covariates.restore_dtypes(future.X))
