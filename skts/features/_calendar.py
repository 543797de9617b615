"""Fields of the calendar and the clock as columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import DAY, HOUR, MINUTE, SECOND, TimeAxis, microseconds
from skts.core._features import DateFeatures
from skts.core._params import ListOf, Options
from skts.core._rows import Rows


@dataclass(frozen=True)
class _DateField:
    read: Callable[[pd.DatetimeIndex], Any]
    values: range | None = None  # None for a field that is no cycle, and so is never encoded
    cycle_length: Callable[[pd.DatetimeIndex], Any] | None = None  # where it varies


def _weeks_in_year(dates: pd.DatetimeIndex) -> Any:
    # 28 December always lies in the last ISO week.
    next_years = (dates.isocalendar()["year"].to_numpy(np.int64) - 1969).astype("M8[Y]")
    return pd.DatetimeIndex(next_years.astype("M8[D]") - 4).isocalendar()["week"]


# The length of one unit, and the units in a cycle.
CLOCK_FIELDS = {"second": (SECOND, 60), "minute": (MINUTE, 60), "hour": (HOUR, 24)}
DATE_FIELDS = {
    "day_of_week": _DateField(lambda dates: dates.day_of_week, range(7)),
    "day_of_month": _DateField(
        lambda dates: dates.day, range(1, 32), lambda dates: dates.days_in_month
    ),
    "day_of_year": _DateField(
        lambda dates: dates.day_of_year, range(1, 367), lambda dates: 365 + dates.is_leap_year
    ),
    "week_of_year": _DateField(
        lambda dates: dates.isocalendar()["week"], range(1, 54), _weeks_in_year
    ),
    "month": _DateField(lambda dates: dates.month, range(1, 13)),
    "quarter": _DateField(lambda dates: dates.quarter, range(1, 5)),
    "year": _DateField(lambda dates: dates.year),
    "days_in_month": _DateField(lambda dates: dates.days_in_month),
    "is_weekend": _DateField(lambda dates: dates.day_of_week >= 5),
    "is_month_start": _DateField(lambda dates: dates.day == 1),
    "is_month_end": _DateField(lambda dates: dates.day == dates.days_in_month),
}
_FIELD = Options(*CLOCK_FIELDS, *DATE_FIELDS)


class CalendarFeatures(DateFeatures):
    """Add fields of the calendar and the clock, such as the hour and the day of the week.

    Fields are read off the wall clock of the data's time zone.

    Parameters
    ----------
    fields : str or list of str, optional
        Cycles: "second", "minute", "hour", "day_of_week" (Monday is 0), "day_of_month",
        "day_of_year", "week_of_year" (ISO), "month", "quarter". Plain numbers, which no encoding
        changes: "year", "days_in_month", "is_weekend", "is_month_start", "is_month_end".
        By default, the cycles that vary at the data's frequency.
    encoding : {"ordinal", "cyclic", "onehot"}, default="ordinal"
        One integer column for a cycle (`hour`); a sine and a cosine (`hour_sin`, `hour_cos`); or a
        flag for each value (`hour_0`, `hour_1`, ...). Periods and flags come from the calendar,
        never from the values that training happened to see.
    drop_first : bool, default=False
        With "onehot", leave out each cycle's first flag, for models that have an intercept.

    Attributes
    ----------
    fields_ : list of str
        The fields in use.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_births()
    >>> skts.CalendarFeatures().fit_transform(X).loc["1969-02-03"].to_dict()
    {'day_of_week': 0, 'day_of_month': 3, 'day_of_year': 34, 'month': 2}
    """

    _parameter_constraints = {
        "fields": [None, _FIELD, ListOf(_FIELD)],
        "encoding": [Options("ordinal", "cyclic", "onehot")],
        "drop_first": [bool],
    }

    def __init__(
        self,
        fields: str | Sequence[str] | None = None,
        *,
        encoding: str = "ordinal",
        drop_first: bool = False,
    ) -> None:
        self.fields = fields
        self.encoding = encoding
        self.drop_first = drop_first

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        axis = self._layout.axis
        if self.fields is None:
            fields = _fields_for(axis)
            if self.encoding == "onehot" and "day_of_year" in fields:
                fields.remove("day_of_year")
        else:
            fields = [self.fields] if isinstance(self.fields, str) else list(self.fields)
        self.fields_ = list(dict.fromkeys(map(str, fields)))
        self._encoding = self.encoding
        first = int(microseconds(axis.to_times(steps[:1]), wall=True)[0])
        self._flagged = {
            field: values[int(self.drop_first) :]
            for field in self.fields_
            if (values := _possible_values(field, axis, first)) is not None
        }

    def _feature_names(self) -> list[str]:
        return [name for field in self.fields_ for name in self._names_of(field)]

    def _names_of(self, field: str) -> list[str]:
        if self._encoding == "ordinal" or field not in self._flagged:
            return [field]
        suffixes = ["sin", "cos"] if self._encoding == "cyclic" else self._flagged[field]
        return [f"{field}_{suffix}" for suffix in suffixes]

    def _date_features(self, times: pd.Index) -> pd.DataFrame:
        ticks = microseconds(times, wall=True)
        day_of_row, days = pd.factorize(ticks // DAY)
        dates = pd.DatetimeIndex(days.astype("M8[D]"))
        columns: dict[str, np.ndarray] = {}
        for field in self.fields_:
            if field in CLOCK_FIELDS:
                unit, count = CLOCK_FIELDS[field]
                picks = ticks // unit % count
                encoded = self._encode(field, np.arange(count, dtype=np.int32), 0, count)
            else:
                picks = day_of_row
                encoded = self._encode_dates(field, dates)
            columns |= zip(self._names_of(field), (part[picks] for part in encoded), strict=True)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(times)))

    def _encode_dates(self, name: str, dates: pd.DatetimeIndex) -> list[np.ndarray]:
        field = DATE_FIELDS[name]
        values = np.asarray(field.read(dates), dtype=np.int32)
        if field.values is None or self._encoding == "ordinal":
            return [values]
        length = len(field.values) if field.cycle_length is None else field.cycle_length(dates)
        return self._encode(name, values, field.values.start, np.asarray(length, dtype=float))

    def _encode(self, field: str, values: np.ndarray, first: int, length: Any) -> list[np.ndarray]:
        if self._encoding == "cyclic":
            angle = 2 * np.pi * (values - first) / length
            return [np.sin(angle), np.cos(angle)]
        if self._encoding == "onehot":
            return [(values == value).astype(np.int8) for value in self._flagged[field]]
        return [values]


def _fields_for(axis: TimeAxis) -> list[str]:
    days = axis.days_per_step
    if days < 7:
        clock = [
            field
            for field, (unit, count) in CLOCK_FIELDS.items()
            if axis.kind != "weekdays" and _varies(axis, unit * count)
        ]
        monthly = [] if days < 1 else ["day_of_month"]
        return [*clock, "day_of_week", *monthly, "day_of_year", "month"]
    if axis.kind != "months" and days < 30:
        return ["week_of_year", "month"]
    if days < 30:
        return ["day_of_month", "month"]
    if days < 365:
        return ["quarter" if axis.kind == "months" and axis.stride % 3 == 0 else "month"]
    return ["year"]


def _varies(axis: TimeAxis, cycle: int) -> bool:
    return axis.stride % cycle != 0 if axis.is_regular else axis.stride < cycle


def _possible_values(field: str, axis: TimeAxis, first_tick: int) -> list[int] | None:
    """The values of a cycle that the frequency can reach: minutes 0 and 30 for half hours."""
    if field == "day_of_week" and axis.kind == "weekdays":
        return [day for day in range(7) if axis.anchor[day] == "1"]
    if field in DATE_FIELDS:
        values = DATE_FIELDS[field].values
        return None if values is None else list(values)
    unit, count = CLOCK_FIELDS[field]
    clocks_change = field == "hour" and axis.kind == "clock" and axis.tz is not None
    if axis.kind not in ("clock", "wall") or axis.stride % unit or clocks_change:
        return list(range(count))
    spacing = math.gcd(axis.stride // unit, count)
    return list(range(first_tick // unit % spacing, count, spacing))
