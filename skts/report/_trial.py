"""Putting a model to the test on the past, when the user has not said how."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from skts.core._axis import TimeAxis
from skts.core._layout import extreme_steps
from skts.core._timeline import Timeline
from skts.diagnostics._season_length import detect_season_length
from skts.metrics._naive_errors import NaiveErrors
from skts.model_selection._split import RollingOriginSplit

_FEWEST_STEPS = 6
_MOST_WINDOWS, _MOST_WINDOWS_OF_A_PANEL = 12, 6
_MANY_SERIES = 30
_MANY_ZEROS = 0.25
_FEWEST_TO_DETECT, _MOST_TO_DETECT = 10, 5_000
_MOST_FITS, _ROWS_TO_FIT = 4, 10_000


def plan_windows(
    timeline: Timeline, horizon: int, n_splits: int | None = None, most: int = _MOST_WINDOWS
) -> RollingOriginSplit | None:
    """Windows within the last third of a typical series; None if it is too short for any."""
    known = ~np.isnan(timeline.y)
    ids, steps, n_series = timeline.ids[known], timeline.steps[known], len(timeline.series)
    present = np.unique(ids)
    ends = extreme_steps(ids, steps, n_series)[present]
    starts = extreme_steps(ids, steps, n_series, largest=False)[present]
    # Cutting by date would test few series if most have ended.
    align = "end" if np.median(ends) <= ends.max() - horizon else "date"
    if n_splits is not None:
        return RollingOriginSplit(horizon, n_splits, align=align)
    if (length := int(np.median(ends - starts + 1))) < _FEWEST_STEPS:
        return None
    horizon = min(horizon, length // 3)
    most = min(most, _MOST_WINDOWS_OF_A_PANEL) if n_series > _MANY_SERIES else most
    n_splits = min(length // 3 // horizon, most)
    step = _spacing(timeline.layout.axis, horizon, n_splits, length // 3)
    return RollingOriginSplit(horizon, n_splits, step, align=align)


def plan_refits(timeline: Timeline, cv: Any, model: Any = None) -> bool | int:
    """Fit a few times, or just once where the data is large or a fit is a whole search."""
    last = model[-1] if isinstance(model, Pipeline) else model
    n_fits = min(_ROWS_TO_FIT // len(timeline.y), _MOST_FITS)
    return False if n_fits < 2 or hasattr(last, "refit") else -(-cv.n_splits // n_fits)


def is_intermittent(timeline: Timeline) -> bool:
    values = timeline.y[~np.isnan(timeline.y)]
    return bool(_MANY_ZEROS < (values == 0).mean() < 1 and values.min() >= 0)


def plan_metric(timeline: Timeline) -> str | None:
    """Squared errors where many values are zero: by absolute errors, forecasting zero would win."""
    if not is_intermittent(timeline):
        return None
    return "rmse" if len(timeline.series) == 1 else "rmsse"


def baseline_season(timeline: Timeline, names: Iterable[str]) -> int | None:
    """A season that makes a stronger baseline than the frequency's own; else None.

    That is one found in data without dates, or the week where it repeats better than the day.
    """
    axis, ends = timeline.layout.axis, np.full(len(timeline.series), timeline.last_step)
    if "SeasonalNaive" in names:
        return None
    if not axis.has_dates:
        longest = np.bincount(timeline.ids).argmax()
        values = timeline.y[timeline.order[timeline.ids[timeline.order] == longest]]
        values = values[-_MOST_TO_DETECT:]
        varies = np.isfinite(values).sum() >= _FEWEST_TO_DETECT and np.nanstd(values) > 0
        return detect_season_length(values) if varies else None
    if not (axis.is_regular and axis.days_per_step < 1):
        return None
    week, span = axis.steps_per("week"), timeline.last_step - timeline.first_step
    if week not in axis.season_lengths or span < 3 * week:
        return None
    usual, weekly = (
        np.nansum(NaiveErrors(timeline, length).up_to(timeline.series, ends, power=1))
        for length in (None, int(week))
    )
    return int(week) if weekly < usual else None


def _spacing(axis: TimeAxis, horizon: int, n_splits: int, room: int) -> int:
    """Spread short windows over up to a year, so that one odd fortnight cannot decide."""
    if not (axis.has_dates and axis.is_regular):
        return horizon
    # Whole days keep the time of day at which the real forecast starts.
    day = max(round(axis.steps_per("day")), 1)
    step = int(min(room, axis.steps_per("year")) / n_splits) // day * day
    if horizon < axis.steps_per("week") and step % axis.steps_per("week") == 0:
        step -= day  # or every window would fall on the same weekday
    return max(step, horizon)
