"""Each series' past, forecast and track record, in the form that the page draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import counted
from skts.core._timeline import Timeline
from skts.model_selection._compare import Comparison
from skts.model_selection._result import BacktestResult
from skts.plots._series import TOTAL, history_of, interval_levels, keys_of, recent_steps
from skts.report._findings import each_series, on_grid
from skts.report._words import (
    decimals_for,
    number,
    percent,
    series_name,
    step_name,
    time_labels,
    versus,
)

MOST_SERIES = 1_000
MOST_STEPS = 20_000
# These keep a page under about 10 MB.
_MOST_NUMBERS = 1_000_000
_MOST_HISTORY, _HISTORY_BUDGET = 4_000, 200_000
_LONGEST_WEEK = 336
SUM = object()  # the label of the sum of a panel that has no total of its own


@dataclass
class Entry:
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
    rows, times = pd.Series(codes).groupby(codes).indices, forecast.index.get_level_values(-1)
    sizes = np.bincount(codes, forecast["forecast"].abs().fillna(0))
    is_stale = np.bincount(codes, times.isin(usual_times(forecast, len(labels)))) == 0
    order = np.lexsort((-sizes, is_stale))
    return labels.take(order).tolist(), [rows[code] for code in order]


def usual_times(forecast: pd.DataFrame, n_series: int) -> pd.Index:
    """The period for which most series are forecast; of several, the latest."""
    counts = forecast.index.get_level_values(-1).value_counts().sort_index(ascending=False)
    return counts.sort_values(ascending=False, kind="stable").index[: len(forecast) // n_series]


def collect(forecast: pd.DataFrame, timeline: Timeline, target: str) -> list[Entry]:
    """The largest series first, as many as a page can hold."""
    if (keys := keys_of(forecast)) is None:
        return [Entry(None, target, next(each_series(timeline))[1], forecast[:MOST_STEPS])]
    labels, rows = rank_series(forecast, keys)
    horizon = min(len(forecast) // len(labels), MOST_STEPS)
    room = _MOST_NUMBERS // (horizon * forecast.shape[1] + 2 * horizon)
    count = max(min(room, MOST_SERIES), 1)
    wanted = dict(zip(labels[:count], rows[:count], strict=True))
    pasts = {label: values for label, values in each_series(timeline) if label in wanted}
    y = pd.Series(timeline.y, timeline.index(slice(None)))

    def summed(values: pd.Series) -> pd.Series:
        return on_grid(timeline, timeline.floor(values.index), values.to_numpy())

    entries = []
    for label, own in wanted.items():
        past = pasts[label] if label in pasts else summed(history_of(y, label))
        future = forecast.iloc[own[:horizon]]
        future = future.set_axis(future.index.get_level_values(-1))
        entries.append(Entry(label, _name(label, label in pasts), past, future))
    total = forecast["forecast"].groupby(level=-1).agg(["sum", "count"])
    is_additive = len(pasts) == len(wanted) > 1 and not (timeline.y < 0).any()
    if is_additive and (total["count"] == len(timeline.series)).all():
        past = summed(y.groupby(level=-1).sum(min_count=1))
        future = total["sum"].to_frame("forecast").iloc[:horizon]
        entries.append(Entry(SUM, f"Sum of all {len(labels):,} series", past, future))
    return entries


def add_track_records(entries: list[Entry], comparison: Comparison, name: str) -> list[bool]:
    """Also tell, for each series of the data that was tested, if the model beat the baseline."""
    results = [comparison.backtests[each] for each in (name, comparison.baseline or name)]
    power = 2 if comparison.metric in ("mse", "rmse", "rmsse") else 1
    own, rival = (_track_record(result, power) for result in results)
    sums: dict[tuple[int, ...], list[dict]] = {}
    for entry in entries:
        label, mine, theirs = entry.label, own, rival
        parts = () if label is SUM else label if isinstance(label, tuple) else (label,)
        if label is SUM or (label not in own and TOTAL in parts):
            kept = tuple(i for i, part in enumerate(parts) if part != TOTAL)
            if kept not in sums:
                levels = [results[0]._series_levels()[i] for i in kept]
                sums[kept] = [_track_record(each.aggregate(levels), power) for each in results]
            mine, theirs = sums[kept]
            parts = tuple(parts[i] for i in kept)
            label = parts if len(parts) > 1 else next(iter(parts), None)
        entry.error, entry.coverage = mine.get(label, (np.nan, np.nan))
        entry.baseline_error = theirs.get(label, (np.nan, np.nan))[0]
    pairs = [(own[label][0], rival[label][0]) for label in own.keys() & rival.keys()]
    return [mine < theirs for mine, theirs in pairs if np.isfinite(mine)]


def _track_record(result: BacktestResult, power: int) -> dict[Any, tuple[float, float]]:
    """The relative error and the coverage of each series."""
    table = result.predictions.dropna(subset=["actual", "forecast"])
    actual, inside = table["actual"], np.full(len(table), np.nan)
    if levels := interval_levels(table):
        inside = actual.between(table[f"lower_{levels[-1]}"], table[f"upper_{levels[-1]}"])
    codes, labels = np.zeros(len(table), int), pd.Index([None])
    if (keys := keys_of(table)) is not None:
        codes, labels = keys.factorize()
    errors, sizes, coverage = (
        np.bincount(codes, values) / np.bincount(codes)
        for values in ((actual - table["forecast"]).abs() ** power, actual.abs(), inside)
    )
    relative = errors ** (1 / power) / np.where(sizes > 0, sizes, np.nan)
    return dict(zip(labels.tolist(), zip(relative, coverage, strict=True), strict=True))


def as_payload(entries: list[Entry], timeline: Timeline, levels: list[str]) -> dict[str, Any]:
    """Plain lists for the page's script. Series share their times, and say where they start."""
    horizon = len(entries[0].future)
    seasons = [n for n in timeline.layout.axis.season_lengths[:2] if n <= _LONGEST_WEEK]
    recent = min(max([recent_steps(horizon), *seasons]), _MOST_HISTORY)
    kept = min(max(_HISTORY_BUDGET // len(entries), min(recent, 2 * horizon)), _MOST_HISTORY)
    pasts = [entry.past.iloc[-kept:] for entry in entries]
    past_times, future_times = _union(pasts), _union([entry.future for entry in entries])
    series = []
    for entry, past in zip(entries, pasts, strict=True):
        values = np.concatenate([past.to_numpy(), entry.future["forecast"].to_numpy()])
        decimals = decimals_for(values)
        # Two more, or a smooth line would be drawn as stairs.
        stored = decimals + 2 * (np.nanmax(np.abs(values), initial=0) < 1e4)
        past_start, past = _on_times(past, past_times)
        future_start, future = _on_times(entry.future, future_times)
        series.append(
            {
                "name": entry.name,
                "isSum": entry.label is SUM,
                "decimals": decimals,
                "pastStart": past_start,
                "past": _rounded(past, int(stored)),
                "futureStart": len(past_times) + future_start,
                "future": {name: _rounded(future[name], int(stored)) for name in future},
                **_summary(entry, timeline, decimals, levels),
            }
        )
    times = past_times.append(future_times)
    return {"series": series, "levels": levels, "recent": recent, **_times(times, timeline)}


def _name(label: Any, is_given: bool) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    if is_given:
        return series_name(label)
    kept = tuple(part for part in parts if part != TOTAL)
    return f"{series_name(kept)} (total)" if kept else TOTAL


def _summary(entry: Entry, timeline: Timeline, decimals: int, levels: list[str]) -> dict[str, Any]:
    average = entry.future["forecast"].mean()
    change, period = _change(entry, timeline)
    unit = step_name(timeline.layout.axis)
    tiles = [
        [
            f"Forecast, average per {unit}" if len(entry.future) > 1 else "Forecast",
            number(average, decimals),
            f"{percent(change, '+')} on {period}" if np.isfinite(change) else "",
        ]
    ]
    if np.isfinite(entry.error):
        rival = f"The baseline missed by {percent(entry.baseline_error)}"
        tiles.append(["Typical miss in the tests", percent(entry.error), rival])
    if np.isfinite(entry.coverage) and levels:
        aim = "of the outcomes in the tests"
        tiles.append([f"The {levels[-1]}% interval held", percent(entry.coverage), aim])
    skill = 1 - entry.error / entry.baseline_error if entry.baseline_error > 0 else np.nan
    cells = [number(average, decimals), percent(change, "+"), percent(entry.error)]
    return {
        "tiles": tiles,
        "cells": [*cells, versus(skill)],
        "order": _rounded(pd.Series([average, change, entry.error, skill]), 12),
        "period": period,
    }


def _change(entry: Entry, timeline: Timeline) -> tuple[float, str]:
    """Against the same steps a year earlier, or else whole seasons earlier, where both exist."""
    axis, horizon, season = timeline.layout.axis, len(entry.future), timeline.season_length
    lag, unit = -(-horizon // season) * season, step_name(axis)
    period = f"the last {counted(horizon, unit)}" if horizon > 1 else f"the last {unit}"
    period = period if lag == horizon else f"{counted(lag, unit)} earlier"
    if axis.has_dates and axis.is_regular:
        # 52 weeks, so that weekdays match.
        year = axis.steps_per("year") if axis.kind == "months" else 52 * axis.steps_per("week")
        if horizon <= year <= len(entry.past) and year == round(year):
            lag, period = round(year), "a year earlier"
    if lag > len(entry.past) or not axis.is_regular:
        return np.nan, period
    before = entry.past.to_numpy()[-lag:][:horizon]
    known = ~np.isnan(before)
    if not before[known].sum() > 0 or entry.past.min() < 0:
        return np.nan, period
    return entry.future["forecast"].to_numpy()[known].sum() / before[known].sum() - 1, period


def _union(parts: list[Any]) -> pd.Index:
    return parts[0].index.append([part.index for part in parts[1:]]).unique().sort_values()


def _on_times(values: Any, times: pd.Index) -> tuple[int, Any]:
    if not len(values):
        return 0, values
    first, last = times.get_indexer(values.index[[0, -1]])
    if last - first + 1 > len(values):  # irregular times, among those of other series
        values = values[~values.index.duplicated()].reindex(times[first : last + 1])
    return int(first), values


def _rounded(values: pd.Series, decimals: int) -> list[float | None]:
    return [
        (round(value, decimals or None) + 0) if value - value == 0 else None
        for value in values.tolist()
    ]


def _times(times: pd.Index, timeline: Timeline) -> dict[str, Any]:
    """Where each time lies on the axis, its wall-clock seconds for the ticks, and its label."""
    axis = timeline.layout.axis
    labels = time_labels(times, axis)
    if not axis.has_dates:
        return {"at": times.tolist(), "wall": None, "labels": labels}
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    at, wall = (each.as_unit("ms").asi8 / 1000 for each in (times, times.tz_localize(None)))
    at = timeline.floor(times) if axis.kind in ("weekdays", "months") else at
    return {"at": at.tolist(), "wall": wall.tolist(), "labels": labels}
