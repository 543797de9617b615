"""Public holidays and working days from the ``holidays`` package, as arrays of days."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from skts.core._errors import warn_fallback

# "(observed)", "(estimated)" and "(substituted from ...)" do not make a new holiday.
_QUALIFIER = re.compile(r"\s*\([^)]*\)")


@dataclass(frozen=True)
class HolidayCalendar:
    """One country's calendar. Days are counted from 1970-01-01."""

    country: str
    subdivision: str | None
    observed: bool
    categories: tuple[str, ...] | None

    def holidays(self, years: range) -> dict[str, list[int]]:
        """Map the name of each holiday in these years to its days."""
        days = defaultdict(list)
        for year in years:
            for name, day in _holidays_of_year(self, year):
                days[name].append(day)
        return dict(days)

    def working_days(self, years: range) -> np.ndarray:
        # Public holidays are the days off, whichever categories are flagged.
        public = replace(self, categories=None)
        return np.concatenate([_working_days_of_year(public, year) for year in years])

    def warn_unless_covered(self, years: range) -> None:
        first, last = _covered_years(self)
        if years[0] < first or years[-1] > last:
            warn_fallback(
                f"The holidays of {self.country!r} are known for {first} to {last}, but the dates "
                f"run from {years[0]} to {years[-1]}. No holiday is flagged in the other years; "
                "give those as events."
            )


@lru_cache(maxsize=256)
def _covered_years(calendar: HolidayCalendar) -> tuple[int, int]:
    source = _open(calendar, range(0))
    return source.start_year, source.end_year


@lru_cache(maxsize=2048)
def _holidays_of_year(calendar: HolidayCalendar, year: int) -> tuple[tuple[str, int], ...]:
    source = _open(calendar, range(year, year + 1))
    return tuple(
        (_QUALIFIER.sub("", name), int(np.datetime64(day, "D").astype(np.int64)))
        for day in sorted(source)
        for name in source.get_list(day)
    )


@lru_cache(maxsize=2048)
def _working_days_of_year(calendar: HolidayCalendar, year: int) -> np.ndarray:
    # A weekend day may be worked in exchange for a day off in the year before or after.
    source = _open(calendar, range(year - 1, year + 2))
    days = np.arange(f"{year:04}", f"{year + 1:04}", dtype="datetime64[D]")
    return days[[source.is_working_day(day) for day in days.tolist()]].astype(np.int64)


def _open(calendar: HolidayCalendar, years: range) -> Any:
    import holidays

    try:
        country = holidays.country_holidays(calendar.country)
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"No holidays are known for country={calendar.country!r}. Give an ISO 3166 code such "
            "as 'US' or 'GB'; holidays.list_supported_countries() has them all."
        ) from None
    try:
        return holidays.country_holidays(
            calendar.country,
            subdiv=calendar.subdivision,
            years=years,
            expand=False,
            observed=calendar.observed,
            categories=calendar.categories,
            # Unless a supported language is named, the names follow the machine's locale.
            language=(
                "en_US" if "en_US" in country.supported_languages else country.default_language
            ),
        )
    except NotImplementedError:
        raise ValueError(
            f"{calendar.country!r} has no subdivision {calendar.subdivision!r}. Its "
            f"subdivisions are: {', '.join(country.subdivisions) or 'none'}."
        ) from None
    except ValueError as error:
        raise ValueError(
            f"{error} The holiday categories of {calendar.country!r} are: "
            f"{', '.join(country.supported_categories)}."
        ) from None
