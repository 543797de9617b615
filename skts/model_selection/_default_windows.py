"""Choosing test windows when the user has given none.

The rules differ because their aims do: a backtest wants a few adjoining windows, calibration wants
many errors from every point of the season, and a report wants windows spread over a year.
"""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from skts.core._axis import TimeAxis
from skts.core._introspection import chosen_steps
from skts.core._layout import extreme_steps
from skts.core._panel import Panel
from skts.core._params import Integer, check_value
from skts.core._timeline import Timeline
from skts.model_selection._nested import nested_estimators
from skts.model_selection._split import DEFAULT_SPLITS, RollingOriginSplit, Window, split_windows

# Stands in for a season in data that has none, or a short one.
_DEFAULT_HORIZON = 10
# A third of this is two steps, the least that a report tests on.
_FEWEST_STEPS = 6
# A large panel brings its own evidence, so it needs fewer windows.
_MOST_WINDOWS = 12
_MOST_WINDOWS_OF_A_PANEL = 6
_MANY_SERIES = 30


def stated_horizon(models: Iterable[Any]) -> int | None:
    """The shortest `horizon` among the parameters of the models and their parts."""
    parts = [part for model in models for part in nested_estimators(model)]
    horizons: list[Any] = [getattr(part, "horizon", None) for part in parts]
    horizons += [steps[-1] for steps in map(chosen_steps, parts) if steps]
    return min(filter(Integer(1).accepts, horizons), default=None)


def choose_windows(
    cv: Any,
    X: Any,
    y: Any,
    timeline: Timeline,
    horizon: int | None = None,
    tests_new_series: bool = False,
) -> list[Window]:
    """The windows of any `cv`, be it None or a number. `horizon` is the model's, if it has one."""
    if cv is None or isinstance(cv, numbers.Integral):
        cv = backtest_split(timeline, cv, horizon)
    return split_windows(cv, X, y, timeline, tests_new_series)


def backtest_split(timeline: Timeline, n_splits: Any, horizon: int | None) -> RollingOriginSplit:
    """Hold out a horizon or a season at a time, but no more than half of a typical series."""
    check_value("cv", n_splits, [None, Integer(1)])
    spare = max(int(np.median(np.bincount(timeline.ids))) // 2, 1)
    n_splits = n_splits or max(min(DEFAULT_SPLITS, spare // (horizon or 1)), 1)
    season = timeline.season_length if timeline.season_length > 1 else _DEFAULT_HORIZON
    return RollingOriginSplit(min(horizon or season, max(spare // n_splits, 1)), n_splits)


def calibration_split(history: Panel, n_splits: int, horizon: int | None) -> RollingOriginSplit:
    """Up to `n_splits` windows, which may overlap, in the later half of a typical series."""
    season = history.axis.season_length
    spare = max(int(np.median(history.lengths)) // 2, 1)
    horizon = min(horizon or max(season, _DEFAULT_HORIZON), max(spare // 2, 1))
    n_splits, step = spread_cutoffs(spare - horizon, n_splits, horizon, season)
    ends = history.steps[history.offsets[1:] - 1]
    # Cutting by date would test few series if most have ended.
    align = "end" if np.median(ends) < ends.max() else "date"
    return RollingOriginSplit(horizon, n_splits, step, align=align)


def report_split(
    timeline: Timeline, horizon: int, n_splits: int | None = None, most: int = _MOST_WINDOWS
) -> RollingOriginSplit | None:
    """Windows within the last third of a typical series; None if it is too short for any."""
    known = ~np.isnan(timeline.y)
    ids = timeline.ids[known]
    steps = timeline.steps[known]
    n_series = len(timeline.series)
    present = np.unique(ids)
    ends = extreme_steps(ids, steps, n_series)[present]
    starts = extreme_steps(ids, steps, n_series, largest=False)[present]
    # Cutting by date would test few series if most have ended.
    align = "end" if np.median(ends) <= ends.max() - horizon else "date"
    if n_splits is not None:
        return RollingOriginSplit(horizon, n_splits, align=align)
    length = int(np.median(ends - starts + 1))
    if length < _FEWEST_STEPS:
        return None
    room = length // 3
    horizon = min(horizon, room)
    if n_series > _MANY_SERIES:
        most = min(most, _MOST_WINDOWS_OF_A_PANEL)
    n_splits = min(room // horizon, most)
    step = _spacing_over_a_year(timeline.layout.axis, horizon, n_splits, room)
    return RollingOriginSplit(horizon, n_splits, step, align=align)


def spread_cutoffs(room: int, wanted: int, horizon: int, season: int) -> tuple[int, int]:
    """How many cutoffs fit in `room` steps, and their spacing, which is at most `horizon`.

    The spacing shares no factor with the season, so the cutoffs visit every point of it.
    """
    count = min(wanted, room + 1)
    step = min(max(room // max(count - 1, 1), 1), horizon)
    while math.gcd(step, season) > 1:
        step -= 1
    return count, step


def _spacing_over_a_year(axis: TimeAxis, horizon: int, n_splits: int, room: int) -> int:
    """Spread short windows over up to a year, so that one odd fortnight cannot decide."""
    if not (axis.has_dates and axis.is_regular):
        return horizon
    # Whole days keep the time of day at which the real forecast starts.
    day = max(round(axis.steps_per("day")), 1)
    step = int(min(room, axis.steps_per("year")) / n_splits) // day * day
    if horizon < axis.steps_per("week") and step % axis.steps_per("week") == 0:
        step -= day  # or every window would fall on the same weekday
    return max(step, horizon)
