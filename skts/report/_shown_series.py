"""The series that the page lists: the past, the forecast and the backtest's errors of each."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from skts.core._timeline import Timeline
from skts.model_selection._compare import Comparison
from skts.model_selection._result import BacktestResult, series_levels
from skts.plots._series import TOTAL, history_of, interval_levels, keys_of
from skts.report._findings import each_series, on_grid
from skts.report._words import series_name

MOST_SERIES = 1_000
MOST_STEPS = 20_000
# This keeps a page under about 10 MB.
_MOST_NUMBERS = 1_000_000
SUM = object()  # the label of the sum of a panel that has no total of its own
Errors = dict[Any, tuple[float, float]]  # by label, the relative error and the coverage


@dataclass
class ShownSeries:
    """`past` and `future` are indexed by time alone. The errors are those of the backtest."""

    label: Any
    name: str
    past: pd.Series
    future: pd.DataFrame
    error: float = np.nan  # as a share of the mean actual value
    baseline_error: float = np.nan
    coverage: float = np.nan  # of the narrowest interval


def rank_series(forecast: pd.DataFrame, keys: pd.Index) -> tuple[list[Any], list[np.ndarray]]:
    """Labels and their rows: the largest first, and those that ended long ago last."""
    codes, labels = keys.factorize()
    rows = pd.Series(codes).groupby(codes).indices
    times = forecast.index.get_level_values(-1)
    # A series without a forecast ranks last; the page still shows it as blank.
    sizes = np.bincount(codes, forecast["forecast"].abs().fillna(0))
    is_stale = np.bincount(codes, times.isin(usual_times(forecast, len(labels)))) == 0
    order = np.lexsort((-sizes, is_stale))
    return labels.take(order).tolist(), [rows[code] for code in order]


def usual_times(forecast: pd.DataFrame, n_series: int) -> pd.Index:
    """The period for which most series are forecast; of several, the latest."""
    counts = forecast.index.get_level_values(-1).value_counts().sort_index(ascending=False)
    return counts.sort_values(ascending=False, kind="stable").index[: len(forecast) // n_series]


def series_to_show(forecast: pd.DataFrame, timeline: Timeline, target: str) -> list[ShownSeries]:
    """The largest series first, as many as a page can hold."""
    if (keys := keys_of(forecast)) is None:
        return [ShownSeries(None, target, next(each_series(timeline))[1], forecast[:MOST_STEPS])]
    labels, rows = rank_series(forecast, keys)
    horizon = min(len(forecast) // len(labels), MOST_STEPS)
    # Each series brings its forecast's columns, and a past of at least two horizons.
    numbers_per_series = horizon * (forecast.shape[1] + 2)
    count = max(min(_MOST_NUMBERS // numbers_per_series, MOST_SERIES), 1)
    wanted = dict(zip(labels[:count], rows[:count], strict=True))
    pasts = {label: values for label, values in each_series(timeline) if label in wanted}
    y = pd.Series(timeline.y, timeline.index(slice(None)))

    def summed(values: pd.Series) -> pd.Series:
        return on_grid(timeline, timeline.floor(values.index), values.to_numpy())

    shown = []
    for label, own in wanted.items():
        # A label that is not in the data is a sum in a hierarchy.
        past = pasts[label] if label in pasts else summed(history_of(y, label))
        future = forecast.iloc[own[:horizon]]
        future = future.set_axis(future.index.get_level_values(-1))
        shown.append(ShownSeries(label, _name(label, label in pasts), past, future))
    total = forecast["forecast"].groupby(level=-1).agg(["sum", "count"])
    is_additive = len(pasts) == len(wanted) > 1 and not (timeline.y < 0).any()
    if is_additive and (total["count"] == len(timeline.series)).all():
        past = summed(y.groupby(level=-1).sum(min_count=1))
        future = total["sum"].to_frame("forecast").iloc[:horizon]
        shown.append(ShownSeries(SUM, f"Sum of all {len(labels):,} series", past, future))
    return shown


def add_backtest_errors(shown: list[ShownSeries], comparison: Comparison, name: str) -> list[bool]:
    """Fill in the errors of the model `name`, and of the best baseline.

    Return, for each series of the data that was tested, whether the model beat that baseline.
    """
    results = [comparison.backtests[each] for each in (name, comparison.baseline or name)]
    power = 2 if comparison.metric in ("mse", "rmse", "rmsse") else 1

    @cache
    def errors_by(levels: tuple[int, ...] | None) -> list[Errors]:
        """Of the model and the baseline: for the sums by some index levels, or for each series."""
        if levels is None:
            return [_errors_by_series(result, power) for result in results]
        kept = [series_levels(results[0])[level] for level in levels]
        return [_errors_by_series(result.aggregate(kept), power) for result in results]

    model_errors, baseline_errors = errors_by(None)
    for series in shown:
        levels, label = (
            (None, series.label) if series.label in model_errors else _as_sum(series.label)
        )
        of_model, of_baseline = errors_by(levels)
        series.error, series.coverage = of_model.get(label, (np.nan, np.nan))
        series.baseline_error = of_baseline.get(label, (np.nan, np.nan))[0]
    tested = [label for label in model_errors if label in baseline_errors]
    return [
        model_errors[label][0] < baseline_errors[label][0]
        for label in tested
        if np.isfinite(model_errors[label][0])
    ]


def _as_sum(label: Any) -> tuple[tuple[int, ...] | None, Any]:
    """The index levels that a sum keeps, and its label among such sums."""
    if label is SUM:
        return (), None
    parts = label if isinstance(label, tuple) else (label,)
    if TOTAL not in parts:
        return None, label
    levels = tuple(level for level, part in enumerate(parts) if part != TOTAL)
    kept = tuple(parts[level] for level in levels)
    return levels, kept if len(kept) > 1 else next(iter(kept), None)


def _errors_by_series(result: BacktestResult, power: int) -> Errors:
    """The error is mean(|actual - forecast| ** power) ** (1 / power) / mean(|actual|)."""
    table = result.predictions.dropna(subset=["actual", "forecast"])
    actual = table["actual"]
    inside = np.full(len(table), np.nan)
    if levels := interval_levels(table):
        inside = actual.between(table[f"lower_{levels[-1]}"], table[f"upper_{levels[-1]}"])
    keys = keys_of(table)
    if keys is None:
        codes = np.zeros(len(table), int)
        labels = pd.Index([None])
    else:
        codes, labels = keys.factorize()

    def mean_by_series(values: Any) -> np.ndarray:
        return np.bincount(codes, values) / np.bincount(codes)

    errors = mean_by_series((actual - table["forecast"]).abs() ** power) ** (1 / power)
    sizes = mean_by_series(actual.abs())
    relative = errors / np.where(sizes > 0, sizes, np.nan)
    pairs = zip(relative, mean_by_series(inside), strict=True)
    return dict(zip(labels.tolist(), pairs, strict=True))


def _name(label: Any, is_given: bool) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    if is_given:
        return series_name(label)
    kept = tuple(part for part in parts if part != TOTAL)
    return f"{series_name(kept)} (total)" if kept else TOTAL
