"""The numbers and labels that the page's script draws, as plain lists."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import counted
from skts.core._timeline import Timeline
from skts.plots._series import recent_steps
from skts.report._shown_series import SUM, ShownSeries
from skts.report._words import decimals_for, number, percent, step_name, time_labels, versus

# Past values for one series and for all, so that a page stays under about 10 MB.
_MOST_HISTORY = 4_000
_HISTORY_BUDGET = 200_000
_LONGEST_WEEK = 336  # half hours


def as_payload(shown: list[ShownSeries], timeline: Timeline, levels: list[str]) -> dict[str, Any]:
    """Plain lists for the page's script. Series share their times, and say where they start."""
    horizon = len(shown[0].future)
    seasons = [n for n in timeline.layout.axis.season_lengths[:2] if n <= _LONGEST_WEEK]
    # The chart opens on the `recent` steps, and can be widened to the `kept` ones.
    recent = min(max([recent_steps(horizon), *seasons]), _MOST_HISTORY)
    fewest_kept = min(recent, 2 * horizon)
    kept = min(max(_HISTORY_BUDGET // len(shown), fewest_kept), _MOST_HISTORY)
    pasts = [series.past.iloc[-kept:] for series in shown]
    past_times = _union(pasts)
    future_times = _union([series.future for series in shown])
    drawn = []
    for series, past in zip(shown, pasts, strict=True):
        values = np.concatenate([past.to_numpy(), series.future["forecast"].to_numpy()])
        decimals = decimals_for(values)
        # Small values keep two more decimals, or a smooth line would be drawn as stairs.
        stored = decimals + 2 * (np.nanmax(np.abs(values), initial=0) < 1e4)
        past_start, past = _on_times(past, past_times)
        future_start, future = _on_times(series.future, future_times)
        drawn.append(
            {
                "name": series.name,
                "isSum": series.label is SUM,
                "decimals": decimals,
                "pastStart": past_start,
                "past": _rounded(past, int(stored)),
                "futureStart": len(past_times) + future_start,
                "future": {name: _rounded(future[name], int(stored)) for name in future},
                **_summary(series, timeline, decimals, levels),
            }
        )
    times = past_times.append(future_times)
    return {"series": drawn, "levels": levels, "recent": recent, **_times(times, timeline)}


def _summary(
    series: ShownSeries, timeline: Timeline, decimals: int, levels: list[str]
) -> dict[str, Any]:
    """The tiles under the chart, and the series' cells in the list with the keys that sort them."""
    average = series.future["forecast"].mean()
    change, period = _change(series, timeline)
    unit = step_name(timeline.layout.axis)
    tiles = [
        [
            f"Forecast, average per {unit}" if len(series.future) > 1 else "Forecast",
            number(average, decimals),
            f"{percent(change, '+')} on {period}" if np.isfinite(change) else "",
        ]
    ]
    if np.isfinite(series.error):
        rival = f"The baseline missed by {percent(series.baseline_error)}"
        tiles.append(["Typical miss in the tests", percent(series.error), rival])
    if np.isfinite(series.coverage) and levels:
        remark = "of the outcomes in the tests"
        tiles.append([f"The {levels[-1]}% interval held", percent(series.coverage), remark])
    skill = 1 - series.error / series.baseline_error if series.baseline_error > 0 else np.nan
    cells = [number(average, decimals), percent(change, "+"), percent(series.error)]
    return {
        "tiles": tiles,
        "cells": [*cells, versus(skill)],
        "order": _rounded(pd.Series([average, change, series.error, skill]), 12),
        "period": period,
    }


def _change(series: ShownSeries, timeline: Timeline) -> tuple[float, str]:
    """The forecast's change on the same steps a year or else whole seasons ago, and their name."""
    axis = timeline.layout.axis
    horizon = len(series.future)
    unit = step_name(axis)
    lag = math.ceil(horizon / timeline.season_length) * timeline.season_length
    period = f"the last {counted(horizon, unit)}" if horizon > 1 else f"the last {unit}"
    period = period if lag == horizon else f"{counted(lag, unit)} earlier"
    if axis.has_dates and axis.is_regular:
        # 52 weeks, so that weekdays match.
        year = axis.steps_per("year") if axis.kind == "months" else 52 * axis.steps_per("week")
        if horizon <= year <= len(series.past) and year == round(year):
            lag = round(year)
            period = "a year earlier"
    if lag > len(series.past) or not axis.is_regular:
        return np.nan, period
    before = series.past.to_numpy()[-lag:][:horizon]
    known = ~np.isnan(before)
    if not before[known].sum() > 0 or series.past.min() < 0:
        return np.nan, period
    return series.future["forecast"].to_numpy()[known].sum() / before[known].sum() - 1, period


def _union(parts: list[Any]) -> pd.Index:
    return parts[0].index.append([part.index for part in parts[1:]]).unique().sort_values()


def _on_times(values: Any, times: pd.Index) -> tuple[int, Any]:
    """Where the values start among the shared `times`, and the values from there on."""
    if not len(values):
        return 0, values
    first, last = times.get_indexer(values.index[[0, -1]])
    if last - first + 1 > len(values):  # irregular times, among those of other series
        values = values[~values.index.duplicated()].reindex(times[first : last + 1])
    return int(first), values


def _rounded(values: pd.Series, decimals: int) -> list[float | None]:
    """JSON has no NaN, and a whole number is shorter without its point. Adding 0 mends -0."""
    return [
        round(value, decimals or None) + 0 if math.isfinite(value) else None
        for value in values.tolist()
    ]


def _times(times: pd.Index, timeline: Timeline) -> dict[str, Any]:
    """Where each time lies on the axis, its wall-clock seconds for the ticks, and its label."""
    axis = timeline.layout.axis
    labels = time_labels(times, axis)
    if not axis.has_dates:
        return {"at": times.tolist(), "wall": None, "labels": labels}
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    wall = times.tz_localize(None).as_unit("ms").asi8 / 1000
    at = times.as_unit("ms").asi8 / 1000
    if axis.kind in ("weekdays", "months"):  # evenly spaced, though weekends and months are not
        at = timeline.floor(times)
    return {"at": at.tolist(), "wall": wall.tolist(), "labels": labels}
