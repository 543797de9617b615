"""Backtesting several models on the same windows, beside the baselines."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skts.core._covariate_checks import one_call
from skts.core._errors import warn_fallback
from skts.core._params import ESTIMATOR, SEASON_LENGTH, check_value
from skts.metrics._definitions import quantile_key
from skts.metrics._metric import Metric
from skts.model_selection._backtest import collect, quantile_columns
from skts.model_selection._default_metric import choose_metric
from skts.model_selection._diebold_mariano import diebold_mariano
from skts.model_selection._engine import group_by_fit, try_windows
from skts.model_selection._frozen import check_frozen
from skts.model_selection._progress import progress_bar, run_fits
from skts.model_selection._result import BacktestResult
from skts.model_selection._sample import Sample
from skts.model_selection._split import Window, reach_of
from skts.model_selection._verdict import skill_score
from skts.model_selection._window_scorer import WindowScorer
from skts.models.baselines._drift import Drift
from skts.models.baselines._historic_mean import HistoricMean
from skts.models.baselines._naive import Naive
from skts.models.baselines._seasonal_naive import SeasonalNaive

_FORMATS = {
    "mean": "{:.5g}",
    "median": "{:.5g}",
    "std": "{:.4g}",
    "wins": "{:.0f}",
    "skill": "{:+.1%}",
    "p_value": "{:.3f}",
    "seconds": "{:.2f}",
}


@dataclass(repr=False, eq=False)
class Comparison:
    """What `compare` returns. Printing it shows the scores.

    Attributes
    ----------
    scores : DataFrame
        A row for each model, the best first. `mean`, `median` and `std` are those of the metric
        over the windows. `wins` counts the windows in which no model did better. `skill` is the
        share of the best baseline's error that the model removes. `p_value` is that of a two-sided
        Diebold-Mariano test against that baseline, NaN where the windows are too few. `seconds`
        covers fits and forecasts. `error` is empty unless the model failed.
    window_scores : DataFrame
        The metric, by window and model.
    backtests : dict
        The `BacktestResult` of each model that ran.
    failures : dict
        The error message of each model that did not.
    metric : str
        The metric's name.
    best, baseline : str
        The names of the best model, and of the best baseline (None without baselines).

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> comparison = skts.compare([], X, y, skts.RollingOriginSplit(12, 3))
    >>> comparison.best, comparison.window_scores.shape
    ('SeasonalNaive', (3, 4))
    """

    scores: pd.DataFrame
    window_scores: pd.DataFrame
    backtests: dict[str, BacktestResult]
    failures: dict[str, str]
    metric: str
    best: str
    baseline: str | None

    def __repr__(self) -> str:
        title = f"{self.metric} over {len(self.window_scores)} window(s)"
        if self.baseline is not None:
            title += f"; skill and p_value are against {self.baseline}"
        ran = self.scores.loc[list(self.backtests), list(_FORMATS)].astype(float).rename_axis(None)
        table = ran.to_string(formatters={c: f.format for c, f in _FORMATS.items()}, na_rep="-")
        failures = [f"{name} failed: {message}" for name, message in self.failures.items()]
        return "\n".join([title, table, *failures])


def compare(
    models: Mapping[str, Any] | Sequence[Any],
    X: Any,
    y: Any,
    cv: Any = None,
    *,
    scoring: Any = None,
    refit: bool | int = True,
    level: float | Iterable[float] | None = None,
    baselines: bool = True,
    season_length: int | None = None,
    progress: bool | str = "auto",
    n_jobs: int | None = None,
    sample_weight: Any = None,
) -> Comparison:
    """Backtest models on the same windows, and rank them beside the baselines.

    A model that fails is reported, and the rest go on.

    Parameters
    ----------
    models : dict or list
        Forecasters, Pipelines or regressors, by name. In a list they are named by their class.
    X, y, cv, refit
        As for `backtest`.
    scoring : str or function, optional
        The metric to rank by, as `BacktestResult.score` takes it. By default "mae" for one series,
        and "mase" for a panel, so that large series do not decide alone. It is "mae" there too if
        a few series with a scale near zero would decide, or a series is new. If most series are
        intermittent, "rmse" and "rmsse" take their places, as a forecast of zero would win.
    level : float or list of float, optional
        Interval levels to keep in the backtests, for the models that give intervals.
    baselines : bool, default=True
        Add `Naive`, `Drift`, `HistoricMean` and, if the data has a season, `SeasonalNaive`.
    season_length : int, optional
        For `SeasonalNaive` and the scaled metrics. By default it follows from the frequency.
    progress : bool or "auto", default="auto"
        "auto" shows a bar for long work in a terminal or a notebook.
    n_jobs : int, optional
        Fits to run at once, on the active joblib backend.
    sample_weight : array or Series, optional
        A weight for each row, for fitting the models given. Scores are not weighted.

    Returns
    -------
    Comparison
        With the table `scores`.

    References
    ----------
    Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business & Economic
    Statistics 13(3).

    Harvey, Leybourne and Newbold (1997). Testing the equality of prediction mean squared errors.
    International Journal of Forecasting 13(2).

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> growing = skts.Drift(target_transformer=skts.Differencer(12))
    >>> comparison = skts.compare({"growing": growing}, X, y, skts.RollingOriginSplit(12, 3))
    >>> comparison.baseline
    'SeasonalNaive'
    """
    check_value("season_length", season_length, SEASON_LENGTH)
    named = _name_models(models)
    sample = Sample(X, y, sample_weight)
    windows = sample.windows(cv, named.values())
    metric = choose_metric(scoring, sample.timeline, windows)
    metric = replace(metric, season_length=season_length or metric.season_length)
    scorer = WindowScorer(metric, sample, windows)
    added = _baselines(named, season_length or sample.timeline.season_length) if baselines else {}
    compared = added | named
    if not compared:
        raise ValueError("There is nothing to compare. Give a model, or set baselines=True.")

    failures = _frozen_failures(named, sample, windows)
    compared = {name: model for name, model in compared.items() if name not in failures}
    columns = _columns(level, metric)
    quantiles = list(columns.values())
    groups = group_by_fit(windows, refit)
    samples = dict.fromkeys(added, sample.without_weights())
    tasks = [
        (model, samples.get(name, sample), group, quantiles, not metric.quantiles)
        for name, model in compared.items()
        for group in groups
    ]
    with progress_bar(progress, "Compare", len(tasks), "fit") as bar, one_call():
        outputs = run_fits(try_windows, tasks, n_jobs, bar)

    backtests = {}
    scores = {}
    for position, name in enumerate(compared):
        runs = outputs[position * len(groups) : (position + 1) * len(groups)]
        if errors := [run for run in runs if isinstance(run, str)]:
            failures[name] = errors[0]
            continue
        try:
            values = np.concatenate([run.values for run in runs])
            scores[name] = scorer.score(range(len(windows)), values, quantiles)
            backtests[name] = collect(sample, windows, runs, list(columns))
        except ValueError as error:
            failures[name] = str(error)
    _report_failures(failures, all_failed=not backtests)
    table = pd.DataFrame(scores).rename_axis("window")
    return _rank(table, backtests, failures, metric, list(added), _overlaps(sample, windows))


def _name_models(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping | list | tuple):
        models = [models]
    pairs = models.items() if isinstance(models, Mapping) else models
    named: dict[str, Any] = {}
    for entry in pairs:
        name, model = entry if isinstance(entry, tuple) else (class_name(entry), entry)
        check_value(f"model {name}", model, ESTIMATOR)
        numbered = [f"{name} {number}" for number in range(2, len(named) + 2)]
        free_name = next(option for option in [name, *numbered] if option not in named)
        named[free_name] = model
    return named


def class_name(model: Any) -> str:
    """What `compare` calls a model that was given without a name."""
    return class_name(model[-1]) if isinstance(model, Pipeline) else type(model).__name__


def _baselines(named: dict[str, Any], season_length: int) -> dict[str, Any]:
    """The baselines by name. One that the user has given too keeps the name, and runs once."""
    seasonal = [SeasonalNaive(season_length)] if season_length > 1 else []
    added = {}
    for model in (Naive(), *seasonal, Drift(), HistoricMean()):
        name = type(model).__name__
        is_free = name not in named or repr(named[name]) in (repr(model), f"{name}()")
        added[name if is_free else f"{name} (baseline)"] = model
    return added


def _frozen_failures(
    named: dict[str, Any], sample: Sample, windows: list[Window]
) -> dict[str, str]:
    failures = {}
    for name, model in named.items():
        try:
            check_frozen(model, sample.timeline, windows)
        except ValueError as error:
            failures[name] = str(error)
    return failures


def _columns(level: Any, metric: Metric) -> dict[str, float]:
    """The intervals asked for, and the quantiles that the metric needs."""
    columns = quantile_columns(level, None) | quantile_columns(metric.level, None)
    missing = set(metric.quantiles) - set(map(quantile_key, columns.values()))
    return columns | quantile_columns(None, sorted(missing) or None)


def _report_failures(failures: dict[str, str], all_failed: bool) -> None:
    lines = "\n".join(f"{name}: {message}" for name, message in failures.items())
    if all_failed:
        raise ValueError(f"Every model failed.\n{lines}")
    if failures:
        warn_fallback(f"{len(failures)} model(s) failed, and the rest were compared.\n{lines}")


def _overlaps(sample: Sample, windows: list[Window]) -> int:
    """How many later windows have their cutoff before a window's end, at the most."""
    cutoffs = np.sort([window.cutoffs.max() for window in windows])
    reach = reach_of(windows, sample.timeline)
    return int((cutoffs.searchsorted(cutoffs + reach) - np.arange(len(cutoffs))).max()) - 1


def _rank(
    table: pd.DataFrame,
    backtests: dict[str, BacktestResult],
    failures: dict[str, str],
    metric: Metric,
    baselines: list[str],
    n_overlaps: int,
) -> Comparison:
    # A window is NaN only where the data allows no score, and so for every model.
    losses = metric.loss(table).dropna()
    if losses.empty:
        raise ValueError(f"{metric.name} is NaN in every window. Choose another metric.")
    # Baselines come first, so a model has to do strictly better to rank above one.
    means = losses.mean().sort_values(kind="stable")
    names = list(means.index)
    baseline = next((name for name in names if name in baselines), None)
    skill = pd.Series(np.nan, names)
    p_values = pd.Series(np.nan, names)
    if baseline is not None:
        skill = means.map(lambda loss: skill_score(loss, means[baseline]))
        for name in set(names) - {baseline}:
            difference = (losses[name] - losses[baseline]).to_numpy()
            p_values[name] = diebold_mariano(difference, n_overlaps)
    scores = pd.DataFrame(
        {
            "mean": table.mean(),
            "median": table.median(),
            "std": table.std(),
            "wins": losses.eq(losses.min(axis=1), axis=0).sum(),
            "skill": skill,
            "p_value": p_values,
            "seconds": pd.Series({name: result.seconds for name, result in backtests.items()}),
        }
    ).reindex(pd.Index([*names, *failures], name="model"))
    scores["wins"] = scores["wins"].fillna(0).astype(int)
    scores["error"] = [failures.get(name, "") for name in scores.index]
    ranked = {name: backtests[name] for name in names}
    return Comparison(scores, table[names], ranked, failures, metric.name, names[0], baseline)
