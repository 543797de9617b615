"""Each series' past, forecast and track record, in the form that the page draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._timeline import Timeline
from skts.model_selection._result import BacktestResult
from skts.plots._series import TOTAL, history_of, interval_levels, keys_of, recent_steps
from skts.report._findings import each_series, on_grid
from skts.report._words import (
    counted,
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
SUM = object()  # the label of the sum of a panel that has no total of its own


@dataclass
class Entry:
    label: Any
    name: str
    past: pd.Series
    future: pd.DataFrame
    error: float = np.nan  # absolute errors as a share of the actual values
    baseline_error: float = np.nan
    coverage: float = np.nan  # of the narrowest interval


def collect(forecast: pd.DataFrame, timeline: Timeline, target: str) -> list[Entry]:
    """The largest series first, as many as a page can hold."""
    if (keys := keys_of(forecast)) is None:
        return [Entry(None, target, next(each_series(timeline))[1], forecast[:MOST_STEPS])]
    codes, labels = keys.factorize()
    rows = pd.Series(codes).groupby(codes).indices
    sizes = np.bincount(codes, forecast["forecast"].abs().fillna(0))
    horizon = min(len(forecast) // len(labels), MOST_STEPS)
    room = _MOST_NUMBERS // (horizon * forecast.shape[1] + 2 * horizon)
    chosen = np.argsort(-sizes, kind="stable")[: max(min(room, MOST_SERIES), 1)]
    wanted = dict(zip(labels.take(chosen).tolist(), chosen, strict=True))
    pasts = {label: values for label, values in each_series(timeline) if label in wanted}
    y = pd.Series(timeline.y, timeline.index(slice(None)))

    def summed(values: pd.Series) -> pd.Series:
        return on_grid(timeline, timeline.floor(values.index), values.to_numpy())

    entries = []
    for label, code in wanted.items():
        past = pasts[label] if label in pasts else summed(history_of(y, label))
        future = forecast.iloc[rows[code][:horizon]]
        future = future.set_axis(future.index.get_level_values(-1))
        entries.append(Entry(label, _name(label, label in pasts), past, future))
    total = forecast["forecast"].groupby(level=-1).agg(["sum", "count"])
    if len(pasts) == len(wanted) > 1 and (total["count"] == len(timeline.series)).all():
        past = summed(y.groupby(level=-1).sum(min_count=1))
        future = total["sum"].to_frame("forecast").iloc[:horizon]
        entries.append(Entry(SUM, f"Sum of all {len(labels):,} series", past, future))
    return entries


def add_track_records(entries: list[Entry], own: BacktestResult, baseline: BacktestResult) -> None:
    records, rivals = track_record(own), track_record(baseline)
    sums: dict[tuple[int, ...], tuple[dict, dict]] = {}
    for entry in entries:
        label, mine, theirs = entry.label, records, rivals
        parts = label if isinstance(label, tuple) else (label,)
        if label is SUM or (label not in records and TOTAL in parts):
            kept = tuple(i for i, part in enumerate(parts) if label is not SUM and part != TOTAL)
            if kept not in sums:
                levels = [own._series_levels()[i] for i in kept]
                sums[kept] = (
                    track_record(own.aggregate(levels)),
                    track_record(baseline.aggregate(levels)),
                )
            mine, theirs = sums[kept]
            label = (
                tuple(parts[i] for i in kept) if len(kept) > 1 else parts[kept[0]] if kept else None
            )
        entry.error, entry.coverage = mine.get(label, (np.nan, np.nan))
        entry.baseline_error = theirs.get(label, (np.nan, np.nan))[0]


def track_record(result: BacktestResult) -> dict[Any, tuple[float, float]]:
    """The relative error and the coverage of each series."""
    table = result.predictions.dropna(subset=["actual", "forecast"])
    actual, inside = table["actual"], np.full(len(table), np.nan)
    if levels := interval_levels(table):
        inside = actual.between(table[f"lower_{levels[-1]}"], table[f"upper_{levels[-1]}"])
    keys = keys_of(table)
    codes, labels = (
        (np.zeros(len(table), int), pd.Index([None])) if keys is None else keys.factorize()
    )
    errors, sizes, hits, counts = (
        np.bincount(codes, weights, len(labels))
        for weights in ((actual - table["forecast"]).abs(), actual.abs(), inside, None)
    )
    relative = errors / np.where(sizes > 0, sizes, np.nan)
    return dict(zip(labels.tolist(), zip(relative, hits / counts, strict=True), strict=True))


def as_payload(entries: list[Entry], timeline: Timeline, levels: list[str]) -> dict[str, Any]:
    """Plain lists for the page's script. Series share their times, and say where they start."""
    horizon = len(entries[0].future)
    recent = min(recent_steps(horizon), _MOST_HISTORY)
    kept = min(max(_HISTORY_BUDGET // len(entries), min(recent, 2 * horizon)), _MOST_HISTORY)
    pasts = [entry.past.iloc[-kept:] for entry in entries]
    past_times, future_times = _union(pasts), _union([entry.future for entry in entries])
    series = []
    for entry, past in zip(entries, pasts, strict=True):
        values = np.concatenate([past.to_numpy(), entry.future["forecast"].to_numpy()])
        decimals = decimals_for(values)
        past_start, past = _on_times(past, past_times)
        future_start, future = _on_times(entry.future, future_times)
        series.append(
            {
                "name": entry.name,
                "isSum": entry.label is SUM,
                "decimals": decimals,
                "pastStart": past_start,
                "past": _rounded(past, decimals),
                "futureStart": len(past_times) + future_start,
                "future": {name: _rounded(future[name], decimals) for name in future},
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
        aim = f"The aim is {levels[-1]}%"
        tiles.append([f"Outcomes inside the {levels[-1]}% interval", percent(entry.coverage), aim])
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
    if not before[known].sum() > 0:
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
