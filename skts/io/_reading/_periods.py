"""The periods that `frequency` names."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skts.core._warnings import quiet_library
from skts.io._options import MONTH_KEYS, ReadError

_NAMED = {
    alias: names.split()
    for alias, names in {
        "min": "minute",
        "h": "hour hourly h",
        "D": "day daily d",
        "W-MON": "week weekly w",
        "MS": "month monthly m ms",
        "QS": "quarter quarterly q",
        "YS": "year yearly annual y a",
    }.items()
}
_PERIOD_OF_OFFSET = {"MS": "M", "ME": "M", "QS": "Q", "QE": "Q", "YS": "Y", "YE": "Y"}


def parse_frequency(frequency: str) -> pd.DateOffset:
    alias = next((a for a, names in _NAMED.items() if str(frequency).lower() in names), frequency)
    try:
        # pandas warns of old spellings that it still takes.
        with quiet_library(FutureWarning), quiet_library(DeprecationWarning):
            offset = to_offset(
                re.sub(r"(?<=\d)H$", "h", alias) if isinstance(alias, str) else alias
            )
        if offset.n > 0 and (_fixed_length(offset) or (offset.n == 1 and _period_alias(offset))):
            return offset
    except (ValueError, TypeError, OverflowError):
        pass
    raise ReadError(
        f"`frequency=` takes hour, day, week, month, quarter or year, or a pandas alias such as "
        f"15min, W-SUN or ME; not {frequency!r}."
    )


def is_week_from_monday(frequency: str) -> bool:
    """A plain "week" is stamped with its first day, and pandas' W-MON with its last."""
    return str(frequency).lower() in _NAMED["W-MON"]


def _fixed_length(offset: pd.DateOffset) -> pd.Timedelta | None:
    if offset.rule_code == "D":
        return pd.Timedelta(days=offset.n)
    return pd.Timedelta(offset) if offset.rule_code in ("h", "min", "s") else None


def _period_alias(offset: pd.DateOffset) -> str | None:
    kind, _, anchor = offset.rule_code.partition("-")
    if kind == "W":
        return offset.rule_code
    if kind in ("QS", "YS"):  # periods are named by their last month
        anchor = MONTH_KEYS[MONTH_KEYS.index(anchor.lower()) - 1].upper()
    return (
        _PERIOD_OF_OFFSET[kind] + f"-{anchor}" * bool(anchor) if kind in _PERIOD_OF_OFFSET else None
    )


def periods_around(times: pd.DatetimeIndex, frequency: str) -> tuple[pd.DatetimeIndex, ...]:
    """The stamp, start and end of the period around each time, by the wall clock."""
    offset = parse_frequency(frequency)
    wall = times.tz_localize(None)
    if length := _fixed_length(offset):
        start = wall.floor(length)
        if times.tz is not None and length <= pd.Timedelta(hours=1):
            return times - (wall - start), start, start + length  # both passes of a doubled hour
        stamp = start
        end = start + length
    else:
        from_monday = is_week_from_monday(frequency)
        periods = wall.to_period("W-SUN" if from_monday else _period_alias(offset))
        start = periods.start_time
        end = (periods + 1).start_time
        by_start = from_monday or offset.rule_code[1] == "S"
        stamp = (start if by_start else end - pd.Timedelta(days=1)).as_unit("us")
    return stamp.tz_localize(times.tz, np.ones(len(stamp), bool), "shift_forward"), start, end


def is_daily_or_coarser(offset: pd.DateOffset) -> bool:
    return (_fixed_length(offset) or pd.Timedelta(days=1)) >= pd.Timedelta(days=1)


def stamps_between(first: pd.Timestamp, last: pd.Timestamp, frequency: str) -> pd.Index:
    """The stamps of all periods from one stamp to another."""
    offset = parse_frequency(frequency)
    length = _fixed_length(offset)
    if length is not None and length <= pd.Timedelta(hours=1):
        return pd.date_range(first, last, freq=offset, unit="us")
    wall = pd.date_range(first.tz_localize(None), last.tz_localize(None), freq=offset, unit="us")
    return periods_around(wall, frequency)[0].tz_localize(
        first.tz, np.ones(len(wall), bool), "shift_forward"
    )
