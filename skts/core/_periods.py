"""Sorting the steps of a forecast into calendar periods, as pandas' `resample` does."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from skts.core._axis import TimeAxis

# The names that periods have, and that dates had before pandas 2.2: "M", "2Q", "Y-JUN".
_PERIOD_ALIAS = re.compile(r"(\d*[MQY])(-[A-Z]{3})?")
_FREQUENCY_OF_WORD = {
    "hour": "h",
    "day": "D",
    "week": "W",
    "month": "MS",
    "quarter": "QS",
    "year": "YS",
}
_PERIOD_OFFSETS = (
    offsets.Tick,
    offsets.Day,
    offsets.Week,
    offsets.MonthEnd,
    offsets.QuarterEnd,
    offsets.YearEnd,
)
# A business day lasts 1.4 days on average, and still fits in a day.
_SHORTEST_PERIOD_IN_STEPS = 0.7


@dataclass(frozen=True)
class Periods:
    """The periods of one pandas frequency, for the times of one axis."""

    offset: Any
    axis: TimeAxis

    @classmethod
    def read(cls, frequency: Any, axis: TimeAxis) -> "Periods":
        if not axis.has_dates:
            raise ValueError(
                f"aggregate={frequency!r} needs dates, and the data has none. "
                "Use aggregate='cumulative', or index the data by dates."
            )
        offset = read_frequency(frequency)
        start = pd.Timestamp("2001-01-01") + offset
        days = (start + offset - start) / pd.Timedelta(days=1)
        if days < _SHORTEST_PERIOD_IN_STEPS * axis.days_per_step:
            raise ValueError(
                f"The data comes {axis.describe()}, so it cannot be added up to the shorter "
                f"periods of aggregate={frequency!r}. Choose a coarser frequency."
            )
        return cls(offset, axis)

    def of(self, times: pd.Index) -> pd.DatetimeIndex:
        """The period of each time, as the timestamp by which `resample` labels it."""
        codes, distinct = pd.factorize(self._comparable(times), sort=True)
        counts = pd.Series(0, index=distinct).resample(self.offset).size()
        return counts.index.repeat(counts.to_numpy()).take(codes)

    def hold(self, periods: pd.DatetimeIndex, times: pd.Index) -> np.ndarray:
        """Whether each time lies in the period at the same position."""
        times = self._comparable(times)
        if pd.Grouper(freq=self.offset).label == "left":
            return np.asarray((periods <= times) & (times < periods + self.offset))
        days = times.normalize()
        return np.asarray((periods - self.offset < days) & (days <= periods))

    def labels(self, periods: pd.DatetimeIndex) -> pd.Index:
        """Periods in the type and the time zone of the training index."""
        template = self.axis.template
        periods = periods.rename(template.name)
        if isinstance(template, pd.PeriodIndex):
            offset = _ending_alike(self.offset)
            has_period_type = isinstance(offset, _PERIOD_OFFSETS) and offset.n == 1
            return periods.to_period(offset) if has_period_type else periods
        if self.axis.tz is None or periods.tz is not None:
            return periods
        first_of_two = np.ones(len(periods), dtype=bool)
        return periods.tz_localize(self.axis.tz, first_of_two, nonexistent="shift_forward")

    def _comparable(self, times: pd.Index) -> pd.DatetimeIndex:
        """Days and longer periods follow the wall clock; shorter ones count elapsed time."""
        if isinstance(times, pd.PeriodIndex):
            return times.to_timestamp()
        is_elapsed = isinstance(self.offset, offsets.Tick) and not isinstance(
            self.offset, offsets.Day
        )
        return times if is_elapsed else times.tz_localize(None)


def _ending_alike(offset: Any) -> Any:
    """The same periods, named by their end, as those of a PeriodIndex are."""
    if isinstance(offset, offsets.MonthBegin):
        return offsets.MonthEnd(offset.n)
    if isinstance(offset, offsets.QuarterBegin):
        # "QS" starts in January, and the same quarters end in December.
        return offsets.QuarterEnd(offset.n, startingMonth=(offset.startingMonth - 2) % 12 + 1)
    if isinstance(offset, offsets.YearBegin):
        return offsets.YearEnd(offset.n, month=(offset.month - 2) % 12 + 1)
    return offset


def read_frequency(frequency: Any) -> Any:
    """A pandas offset from what was given as `aggregate`."""
    name = _FREQUENCY_OF_WORD.get(frequency, frequency) if isinstance(frequency, str) else frequency
    if isinstance(name, str) and (match := _PERIOD_ALIAS.fullmatch(name)):
        name = f"{match[1]}E{match[2] or ''}"
    problem = (
        "aggregate must be 'cumulative', or a pandas frequency such as 'W' or 'MS', or a word such "
        f"as 'week' or 'month', not {frequency!r}."
    )
    try:
        offset = to_offset(name)
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if offset.n < 1:
        raise ValueError(problem)
    return offset
