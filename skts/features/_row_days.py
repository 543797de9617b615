"""Which days a row stands for."""

import numpy as np
import pandas as pd

from skts.core._axis import DAY, TimeAxis, anchored_day, microseconds, month_of

_MONDAY = 4  # days from 1970-01-01 to the first Monday


def spans_days(axis: TimeAxis) -> bool:
    """Whether a row stands for more than one day."""
    return axis.kind == "months" or (axis.kind in ("clock", "wall") and axis.stride >= 2 * DAY)


def row_days(axis: TimeAxis, times: pd.Index, label: str = "auto") -> tuple[np.ndarray, np.ndarray]:
    """The first day of each row's period and the day after its last, counted from 1970.

    `label` says whether a timestamp marks the "start" or the "end" of its period.
    """
    days = _days(times)
    if not spans_days(axis):
        return days, days + 1
    if isinstance(times, pd.PeriodIndex):
        label = "start"
    if axis.kind != "months":
        length = axis.stride // DAY
        if label == "auto":
            # Weeks dated Monday start there; pandas dates all others by their last day.
            is_weekly = length % 7 == 0
            label = "end" if is_weekly and (axis.phase // DAY - _MONDAY) % 7 else "start"
        return (days, days + length) if label == "start" else (days + 1 - length, days + 1)
    if label == "auto" and len(axis.positions) == 1:
        return _whole_months(axis, month_of(days))
    steps = axis.floor(times)[0]
    if label == "start" or (label == "auto" and axis.positions[0] == 1):
        return days, _days(axis.to_times(steps + 1))
    return _days(axis.to_times(steps - 1)) + 1, days + 1


def _whole_months(axis: TimeAxis, months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (position,) = axis.positions
    if position == (1 if axis.anchor == "day" else 0):
        first = months
    elif position == -1 or position >= 28:
        first = months + 1 - axis.stride
    else:
        first = months - (months % axis.stride if 12 % axis.stride == 0 else 0)
    return anchored_day(first, "day", 1), anchored_day(first + axis.stride, "day", 1)


def _days(times: pd.Index) -> np.ndarray:
    return microseconds(times, wall=True) // DAY
