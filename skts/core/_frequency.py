"""Finding the frequency of timestamps that may have gaps."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas import offsets

from skts.core._axis import DAY, TimeAxis, anchored_day, microseconds, month_of
from skts.core._errors import IrregularTimeError, first_few

_MONDAY_TO_FRIDAY = "1111100"
# Day 0, 1 January 1970, was a Thursday, and Monday counts as weekday 0.
_EPOCH_WEEKDAY = 3
_REGULARIZE = (
    "Remove them, or put the data on one frequency first, for example with "
    ".resample('D').sum() or .to_period('M'). AdditiveForecaster takes irregular times as they are."
)


def infer_axis(
    times: pd.Index,
    neighbours: Callable[[], tuple[np.ndarray, np.ndarray]],
    allow_irregular: bool = False,
) -> TimeAxis:
    """Find the axis of the sorted, distinct `times`.

    `neighbours` gives the positions in `times` of the earlier and the later of each two times that
    follow each other in a series. It is not called if the index names its frequency.
    """
    template = times[:0]
    if not isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        labels = times.to_numpy(np.int64)
        stride = int(np.gcd.reduce(np.diff(labels))) or 1
        return TimeAxis("integer", template, stride, int(labels[0] % stride))
    if isinstance(times, pd.DatetimeIndex) and times.unit == "ns" and (times.asi8 % 1000).any():
        raise ValueError(
            "Times finer than a microsecond are not supported. Round them with .round('us')."
        )
    if (declared := _declared_axis(times)) is not None:
        return declared
    if len(times) < 2:
        raise ValueError(
            "At least 2 timestamps are needed to find the frequency, but there is 1 sample. "
            "Give more data, or an index whose freq is set."
        )
    earlier, later = neighbours()
    if not len(earlier):
        earlier = np.arange(len(times) - 1)
        later = np.arange(1, len(times))
    try:
        return _observed_axis(times, earlier, later)
    except IrregularTimeError:
        if not allow_irregular:
            raise
        ticks = microseconds(times, wall=False)
        spacing = np.quantile(ticks[later] - ticks[earlier], 0.5, method="lower")
        return TimeAxis("irregular", template, int(spacing))


def _declared_axis(times: pd.Index) -> TimeAxis | None:
    """The axis that the index's own freq names, where there is one and it fits."""
    freq = times.freq
    template = times[:0]
    if freq is None:
        return None
    wall = microseconds(times, wall=True)
    time_of_day = int(wall[0] % DAY)
    n = abs(freq.n)
    months = {"Month": 1, "Quarter": 3, "HalfYear": 6, "Year": 12}
    unit = type(freq).__name__.removeprefix("Business").removeprefix("B")
    unit = unit.removesuffix("Begin").removesuffix("End")
    if unit in months:
        axis = _monthly_axis(template, wall // DAY, time_of_day, months[unit] * n, freq)
    elif isinstance(freq, offsets.SemiMonthBegin | offsets.SemiMonthEnd) and n == 1:
        edge = 1 if isinstance(freq, offsets.SemiMonthBegin) else 31
        positions = tuple(sorted([edge, freq.day_of_month]))
        axis = TimeAxis("months", template, 1, 0, time_of_day, "day", positions)
    elif isinstance(freq, offsets.Day | offsets.Week):
        stride = n * DAY * (7 if isinstance(freq, offsets.Week) else 1)
        axis = TimeAxis("wall", template, stride, int(wall[0] % stride))
    elif isinstance(freq, offsets.Tick):
        stride = max(n * (freq.base.nanos // 1000), 1)
        axis = TimeAxis("clock", template, stride, int(microseconds(times, False)[0] % stride))
    elif isinstance(freq, offsets.BusinessDay) and n == 1:
        calendar = freq.calendar or np.busdaycalendar()
        axis = TimeAxis(
            "weekdays",
            template,
            time_of_day=time_of_day,
            anchor="".join("1" if on else "0" for on in calendar.weekmask),
            holidays=tuple(calendar.holidays.astype(np.int64).tolist()),
        )
    else:
        return None
    return axis if axis is not None and axis.floor(times)[1].all() else None


def _observed_axis(times: pd.Index, earlier: np.ndarray, later: np.ndarray) -> TimeAxis:
    """The coarsest grid that holds all the times: their gaps' greatest common divisor."""
    template = times[:0]
    wall = _wall_ticks(times)
    elapsed = microseconds(times, wall=False)
    wall_stride = int(np.gcd.reduce(np.diff(wall)))
    clock_stride = int(np.gcd.reduce(np.diff(elapsed)))
    is_whole_days = wall_stride > 0 and wall_stride % DAY == 0
    if is_whole_days:
        gaps = (wall[later] - wall[earlier]) // DAY
        if (axis := _calendar_axis(times, wall // DAY, int(wall[0] % DAY), gaps)) is not None:
            return axis
    if wall_stride > clock_stride or is_whole_days:
        kind = "wall"
        ticks = wall
        stride = wall_stride
    else:
        kind = "clock"
        ticks = elapsed
        stride = clock_stride
    axis = TimeAxis(kind, template, stride, int(ticks[0] % stride))
    _refuse_strays(axis, times, ticks, ticks[later] - ticks[earlier])
    return axis


def _wall_ticks(times: pd.Index) -> np.ndarray:
    """Wall-clock times; in daily data, midnight too for a day that the clocks start at 01:00."""
    wall = microseconds(times, wall=True)
    late = np.flatnonzero(wall % DAY)
    if getattr(times, "tz", None) is None or not 0 < len(late) < len(times) / 2:
        return wall
    moment_before = microseconds(times[late] - pd.Timedelta(seconds=1), wall=True)
    return wall - wall % DAY if (moment_before // DAY < wall[late] // DAY).all() else wall


def _calendar_axis(
    times: pd.Index, days: np.ndarray, time_of_day: int, gaps: np.ndarray
) -> TimeAxis | None:
    """An axis of months, half months or weekdays, if the days follow one."""
    template = times[:0]
    months = month_of(days)
    # Monthly dates are at least 26 days apart: February, less a weekend that moves one of them.
    if gaps.min() >= 26 and np.diff(months).all():
        stride = int(np.gcd.reduce(np.diff(months)))
        if (axis := _monthly_axis(template, days, time_of_day, stride)) is not None:
            return axis
    # Half months have 13 to 17 days. Gaps of whole weeks are fortnights instead.
    if gaps.min() >= 13 and np.median(gaps) <= 17 and (gaps % 7).any():
        for positions in ((1, 15), (1, 16), (15, 31)):
            axis = TimeAxis("months", template, 1, 0, time_of_day, "day", positions)
            if axis.floor(times)[1].all():
                return axis
    day_stride = np.gcd.reduce(np.diff(days))
    if day_stride < 7 and _mostly_whole_months(gaps):
        day = pd.Index(times.day).where(~times.is_month_end, 31)
        strays = times[day != np.bincount(day).argmax()]
        raise IrregularTimeError(
            "The dates are months apart but not on one day of the month: "
            f"{first_few(strays)} break the pattern. {_REGULARIZE}"
        )
    if day_stride == 1 and (gaps % 7).any() and (weekmask := _weekmask(days)) is not None:
        return TimeAxis("weekdays", template, time_of_day=time_of_day, anchor=weekmask)
    return None


def _mostly_whole_months(gaps: np.ndarray) -> bool:
    """Whether most gaps are within half a week of a month, a quarter or a year."""
    near = sum(np.abs(gaps - length) <= 3.5 for length in (30.4, 91.3, 365.25))
    return bool(np.mean(near) >= 0.6)


def _monthly_axis(
    template: pd.Index, days: np.ndarray, time_of_day: int, stride: int, freq: object = None
) -> TimeAxis | None:
    """An axis of every `stride` months, if one rule picks all the days within their months."""
    months = month_of(days)
    business_first = type(freq).__name__.startswith("B")
    axis = TimeAxis("months", template, stride, int(months[0] % stride), time_of_day)
    for anchor, position in _month_anchors(days, months, business_first):
        if np.array_equal(anchored_day(months, anchor, position), days):
            return replace(axis, anchor=anchor, positions=(position,))
    return None


def _month_anchors(
    days: np.ndarray, months: np.ndarray, business_first: bool
) -> Iterator[tuple[str, int]]:
    """The rules to try, as `anchored_day` takes them, the likeliest first."""
    day_of_month = days - anchored_day(months, "day", 1) + 1
    business = [(_MONDAY_TO_FRIDAY, 0), (_MONDAY_TO_FRIDAY, -1)]
    if business_first:
        yield from business
    yield from [("day", 31), ("day", int(day_of_month.max()))]
    # Dates that are all four weeks apart are four-weekly, whatever else they fit.
    if (np.diff(days) % 28).any():
        yield from business
        weekday = "".join("1" if d == (days[0] + _EPOCH_WEEKDAY) % 7 else "0" for d in range(7))
        yield from [(weekday, -1), (weekday, int(day_of_month[0] - 1) // 7)]


def _weekmask(days: np.ndarray) -> str | None:
    """The days of the week that have data, if the others are closed and not just missing."""
    seen = np.bincount((days + _EPOCH_WEEKDAY) % 7, minlength=7) > 0
    first, stop = np.array([days[0], days[-1] + 1]).astype("M8[D]")
    span = days[-1] + 1 - days[0]
    weekmask = "".join("1" if on else "0" for on in seen)
    filled = len(days) / np.busday_count(first, stop, weekmask=weekmask)
    # A weekday that is absent for three weeks, while the others are nearly complete, is closed.
    if not seen.all() and span >= 21 and filled >= 0.8:
        return weekmask
    # Weekends need less evidence: they are the usual days to close.
    working_days = np.busday_count(first, stop)
    if not seen[5:].any() and working_days < span and len(days) >= 0.6 * working_days:
        return _MONDAY_TO_FRIDAY
    return None


def _refuse_strays(axis: TimeAxis, times: pd.Index, ticks: np.ndarray, gaps: np.ndarray) -> None:
    """Refuse a grid so fine that it only exists to hold a few stray timestamps."""
    values, counts = np.unique(gaps[gaps > 0], return_counts=True)
    usual = int(values[counts.argmax()])
    if usual > axis.stride and len(gaps) >= 5 and np.mean(gaps % usual == 0) >= 0.8:
        phases, counts = np.unique(ticks % usual, return_counts=True)
        strays = times[ticks % usual != phases[counts.argmax()]]
        raise IrregularTimeError(
            f"The data comes {replace(axis, stride=usual).describe()}, but these times are off "
            f"the pattern that the rest share: {first_few(strays)}. {_REGULARIZE}"
        )
    # Uneven periods, such as months of four or five weeks, fit a weekly grid, but never fill two
    # neighbouring steps of it.
    is_sparse = len(gaps) >= 5 and gaps.min() >= 4 * axis.stride
    if is_sparse or (axis.stride < DAY and np.median(gaps) > 10 * axis.stride):
        raise IrregularTimeError(
            f"Times such as {first_few(times)} follow no frequency. {_REGULARIZE}"
        )
