"""Holidays, the user's own events and working days as columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like, is_numeric_dtype

from skts.core._axis import DAY, microseconds
from skts.core._features import DateFeatures
from skts.core._params import Integer, ListOf, Options
from skts.core._rows import Rows
from skts.features._holiday_calendar import HolidayCalendar
from skts.features._row_days import row_days, spans_days

_MAX_WINDOW = 366


class HolidayFeatures(DateFeatures):
    """Add public holidays, your own events, and working days.

    Each column counts days in the row's period. For daily and finer data that is a flag, 0 or 1.
    A week, month or quarter gets its number of holidays, and of working days.

    Parameters
    ----------
    country : str or list of str, optional
        An ISO 3166 code that the `holidays` package knows, such as "US", or "US-CA" for a
        subdivision; or a market such as "NYSE". It gives the column `holiday`. In a list, each
        gets its own columns, such as `us_holiday`.
    subdivision : str, optional
        A state or province, such as "CA".
    events : dict or list of dates, optional
        Your own days, past and future: a dict from a column's name to its dates, or a list for
        a column named `event`.
    easter : bool, default=False
        Add Western Easter Sunday as an event, whether or not it is a public holiday.
    before, after : int, default=0
        For each holiday or event column, also add one for each of this many days before and
        after: `holiday_before_1`, `holiday_after_1`, ...
    per_holiday : bool, default=False
        Also add a column for each holiday of the training years, such as `holiday_christmas_day`.
        A holiday that those years did not have shows in `holiday` alone.
    working_days : bool or "auto", default="auto"
        Add `working_days`, by the country's own weekend. "auto" does so where a row spans several
        days.
    observed : bool, default=True
        Include the days off that replace a holiday on a weekend.
    categories : str or list of str, optional
        Categories of the `holidays` package, such as "bank" or "school". By default, public
        holidays. They do not change `working_days`.
    label : {"auto", "start", "end"}, default="auto"
        Whether a date marks the first or the last day of its period. With "auto", a week dated
        Monday starts there and any other ends on its date, as after pandas' `resample("W")`;
        months, quarters and years are whole calendar months, whichever day dates them.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_births()
    >>> skts.HolidayFeatures("US", before=1).fit_transform(X).loc["1985-12-24"].to_dict()
    {'holiday': 0, 'holiday_before_1': 1}
    >>> X, y = skts.datasets.load_airline()
    >>> skts.HolidayFeatures("US").fit_transform(X).loc["1958-12-01"].to_dict()
    {'holiday': 1, 'working_days': 22}
    """

    _parameter_constraints = {
        "country": [None, str, ListOf(str)],
        "subdivision": [None, str],
        "events": [None, Mapping, pd.Series, ListOf(object, allow_empty=True)],
        "easter": [bool],
        "before": [Integer(0, _MAX_WINDOW)],
        "after": [Integer(0, _MAX_WINDOW)],
        "per_holiday": [bool],
        "working_days": [bool, Options("auto")],
        "observed": [bool],
        "categories": [None, str, ListOf(str)],
        "label": [Options("auto", "start", "end")],
    }

    def __init__(
        self,
        country: str | Sequence[str] | None = None,
        *,
        subdivision: str | None = None,
        events: Mapping[str, Any] | Sequence[Any] | None = None,
        easter: bool = False,
        before: int = 0,
        after: int = 0,
        per_holiday: bool = False,
        working_days: bool | str = "auto",
        observed: bool = True,
        categories: str | Sequence[str] | None = None,
        label: str = "auto",
    ) -> None:
        self.country = country
        self.subdivision = subdivision
        self.events = events
        self.easter = easter
        self.before = before
        self.after = after
        self.per_holiday = per_holiday
        self.working_days = working_days
        self.observed = observed
        self.categories = categories
        self.label = label

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        if self.country is None and self.events is None and not self.easter:
            raise ValueError("HolidayFeatures needs a country, such as 'US', or events.")
        axis = self._layout.axis
        self._calendars = self._read_calendars()
        self._events = _read_events(self.events)
        self._counts_working_days = (
            spans_days(axis) if self.working_days == "auto" else bool(self.working_days)
        )
        self._shifts = {"": 0}
        self._shifts |= {f"_before_{n}": -n for n in range(1, self.before + 1)}
        self._shifts |= {f"_after_{n}": n for n in range(1, self.after + 1)}
        ends = axis.to_times(np.array([steps.min(), steps.max()]))
        years = _years(*row_days(axis, ends, self.label))
        self._holiday_names = {
            prefix: sorted(set(map(_as_column_name, calendar.holidays(years))))
            for prefix, calendar in self._calendars.items()
        }
        if not self.per_holiday:
            self._holiday_names = {prefix: [] for prefix in self._calendars}
        names = pd.Index(self._feature_names())
        if not names.is_unique:
            raise ValueError(
                f"Two columns would be named {names[names.duplicated()][0]!r}. Rename the event."
            )

    def _feature_names(self) -> list[str]:
        stems = [
            f"{prefix}holiday{suffix}"
            for prefix, names in self._holiday_names.items()
            for suffix in ("", *(f"_{name}" for name in names))
        ]
        stems += [*self._events, *(["easter"] if self.easter else [])]
        working = self._calendars if self._counts_working_days else {}
        return [
            *(stem + suffix for stem in stems for suffix in self._shifts),
            *(f"{prefix}working_days" for prefix in working),
        ]

    def _date_features(self, times: pd.Index) -> pd.DataFrame:
        starts, stops = row_days(self._layout.axis, times, self.label)
        _, examples, period_of_row = np.unique(starts, return_index=True, return_inverse=True)
        starts = starts[examples]
        stops = stops[examples]
        years = _years(starts, stops)
        for calendar in self._calendars.values():
            calendar.warn_unless_covered(years)
        marked = self._marked_days(_years(starts - self.after, stops + self.before))
        day_sets = [days + shift for days in marked for shift in self._shifts.values()]
        if self._counts_working_days:
            day_sets += [calendar.working_days(years) for calendar in self._calendars.values()]
        counts = np.empty((len(day_sets), len(times)), dtype=np.int16)
        for column, days in zip(counts, day_sets, strict=True):
            column[:] = (days.searchsorted(stops) - days.searchsorted(starts))[period_of_row]
        return pd.DataFrame(counts.T, columns=self._feature_names(), copy=False)

    def _marked_days(self, years: range) -> list[np.ndarray]:
        """The sorted days of each holiday and event column, in the order of the columns."""
        marked: list[Any] = []
        for prefix, calendar in self._calendars.items():
            by_name: dict[str, list[int]] = {name: [] for name in self._holiday_names[prefix]}
            every_day = []
            for name, days in calendar.holidays(years).items():
                every_day += days
                by_name.get(_as_column_name(name), []).extend(days)
            marked += [every_day, *by_name.values()]
        marked += self._events.values()
        if self.easter:
            from dateutil.easter import easter

            marked.append(np.array([easter(year) for year in years], dtype="M8[D]"))
        return [np.unique(np.asarray(days).astype(np.int64)) for days in marked]

    def _read_calendars(self) -> dict[str, HolidayCalendar]:
        """Each calendar, under the prefix of its columns."""
        is_one = isinstance(self.country, str)
        if self.subdivision is not None and (not is_one or "-" in str(self.country)):
            raise ValueError(
                "subdivision goes with one country code. In a list of countries, write each "
                "subdivision after its country, as in 'US-CA'."
            )
        categories = None if self.categories is None else _as_tuple(self.categories)
        calendars = {}
        for code in () if self.country is None else _as_tuple(self.country):
            country, _, subdivision = code.partition("-")
            calendars["" if is_one else f"{_as_column_name(code)}_"] = HolidayCalendar(
                country.upper() if len(country) <= 3 else country,
                subdivision or self.subdivision,
                bool(self.observed),
                categories,
            )
        return calendars


def _as_tuple(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _as_column_name(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower().replace("'", "")).strip("_")


def _years(starts: np.ndarray, stops: np.ndarray) -> range:
    days = np.array([starts.min(), stops.max() - 1]).astype("M8[D]")
    first, last = (days.astype("M8[Y]").astype(np.int64) + 1970).tolist()
    return range(first, last + 1)


def _read_events(events: Any) -> dict[str, np.ndarray]:
    if events is None:
        return {}
    named = events if isinstance(events, Mapping) else {"event": events}
    days = {}
    for name, dates in named.items():
        given = pd.Index(dates if is_list_like(dates) else [dates])
        try:
            if len(given) and is_numeric_dtype(given.dtype):
                raise ValueError(f"{given[0]} is a number")
            if not isinstance(given, pd.PeriodIndex):
                given = pd.to_datetime(given, format="ISO8601")
            if given.hasnans:
                raise ValueError("one is missing")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The dates of the event {name!r} cannot be read: {str(error).splitlines()[0]}. "
                "Give events as {'sale': ['2024-11-29', '2025-11-28']}."
            ) from None
        days[str(name)] = microseconds(given, wall=True) // DAY
    return days
