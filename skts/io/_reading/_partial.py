"""Find the first and last periods that a file covers only in part.

A period is incomplete if rows are to be expected in the part of it before the first row, or after
the last. What to expect is read off the same hours of the file's other weeks, so that a shop that
is shut on Sunday has a complete week on Saturday.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skts.io._reading._transactions import is_evenly_spaced

COMPLETE, DOUBTFUL, INCOMPLETE = range(3)
_DAY = 86_400_000_000  # in microseconds
_WEEK = 7 * _DAY
_MONTH = 365.25 / 12 * _DAY
_MOST_WEEKS = 52
# Events at random times leave an interval empty 1 time in 100 if 4.6 are expected in it.
_EXPECTED_EVENTS = 4.6
# A smaller part of a period that is sometimes without rows is not worth losing the period for.
_MATERIAL_SHARE = 0.08  # over two days of a month


class Coverage:
    """The times at which a file has rows, by the wall clock.

    `open_days` are the weekdays with rows in an earlier, longer file of the same kind.
    """

    def __init__(self, times: pd.DatetimeIndex, open_days: Sequence[int] | None) -> None:
        self._ticks = np.unique(_ticks(times))
        self._gaps = np.diff(self._ticks)
        self._open_days = open_days
        self._has_clock = bool((self._gaps % _DAY).any())
        self._is_random = self._has_clock and not is_evenly_spaced(self._gaps)

    def judge(
        self, edge: pd.Timestamp, start: pd.Timestamp, end: pd.Timestamp, is_last: bool
    ) -> int:
        """Judge the period from `start` to `end`, whose first or last row is at `edge`."""
        if self._is_coarse():
            return self._judge_by_step(edge, start, end, is_last)
        edge_tick, start_tick, end_tick = _ticks(pd.DatetimeIndex([edge, start, end])).tolist()
        low, high = (edge_tick + 1, end_tick) if is_last else (start_tick, edge_tick)
        if not self._has_clock:  # a row stands for its whole day
            low = -(-low // _DAY) * _DAY
            high = high // _DAY * _DAY
        elif not self._is_random:  # a reading may be stamped a little early or late
            slack = int(np.median(self._gaps)) // 2
            low += slack * is_last
            high -= slack * (not is_last)
        if high <= low:
            return COMPLETE
        length = end_tick - start_tick
        cycles = [_WEEK] if high - low >= _DAY else [_WEEK, _DAY, length]
        for cycle in cycles:
            if len(counts := self._counts_elsewhere(low, high, cycle)):
                return self._judge_by_counts(counts, (high - low) / length, high - low >= _DAY)
        return self._judge_by_weekdays(low, high)

    def _is_coarse(self) -> bool:
        """Whether rows come weekly or less often."""
        if not len(self._gaps) or self._gaps.min() < _WEEK:
            return False
        return is_evenly_spaced(self._gaps)

    def _judge_by_step(
        self, edge: pd.Timestamp, start: pd.Timestamp, end: pd.Timestamp, is_last: bool
    ) -> int:
        gap = int(self._gaps.min())
        months = round(gap / _MONTH)
        in_months = months > 0 and (self._gaps % _WEEK).any()
        step = pd.DateOffset(months=months) if in_months else pd.Timedelta(microseconds=gap)
        has_room = edge + step < end if is_last else edge - step >= start
        return INCOMPLETE if has_room else COMPLETE

    def _counts_elsewhere(self, low: int, high: int, cycle: int) -> np.ndarray:
        """How many times with rows the interval holds, when moved by whole cycles into the file."""
        shifts = np.arange(-_MOST_WEEKS, _MOST_WEEKS + 1) * cycle
        first, last = self._ticks[[0, -1]]
        if not self._has_clock:
            last += _DAY
        # The interval may overhang the file's far end: rows within it are evidence all the same.
        overlaps = (high + shifts > first) & (low + shifts <= last) & (shifts != 0)
        inside = (low + shifts >= first) & (high + shifts <= last)
        counts = self._ticks.searchsorted(high + shifts) - self._ticks.searchsorted(low + shifts)
        return counts[overlaps & (inside | (counts > 0))]

    def _judge_by_counts(self, counts: np.ndarray, share_of_period: float, has_days: bool) -> int:
        share_with_rows = np.mean(counts > 0)
        is_material = share_of_period >= _MATERIAL_SHARE
        if self._is_random and not has_days:
            if counts.mean() >= _EXPECTED_EVENTS:
                return INCOMPLETE
            return DOUBTFUL if counts.mean() >= 1 and is_material else COMPLETE
        if share_with_rows == 1 or (share_with_rows >= 0.5 and is_material):
            return INCOMPLETE
        return DOUBTFUL if share_with_rows > 0 else COMPLETE

    def _judge_by_weekdays(self, low: int, high: int) -> int:
        """In a file of less than a week, only the calendar can tell."""
        days = np.arange(-(-low // _DAY), high // _DAY)
        weekdays = (days + 3) % 7  # 1 January 1970 was a Thursday
        if np.isin(weekdays, self._open_days or range(5)).any():
            return INCOMPLETE
        return DOUBTFUL if len(days) and self._open_days is None else COMPLETE


def _ticks(times: pd.DatetimeIndex) -> np.ndarray:
    return times.as_unit("us").asi8
