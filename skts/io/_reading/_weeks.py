"""Turn a year and a week's number into a date."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skts.io._options import ReadError, ReadOptions, option
from skts.io._reading._table import Column, Notes, words

_MONDAY = 0
_SUNDAY = 6


class WeekCalendar(NamedTuple):
    """Week 1 of a year is the week that holds a given day."""

    first_weekday: int
    days_after_new_year: int
    description: str


CALENDARS = {
    # ISO 8601: week 1 holds 4 January.
    "iso-week": WeekCalendar(_MONDAY, 3, "ISO weeks, stamped with their Monday"),
    # The CDC's MMWR weeks follow the same rule from Sunday.
    "us-week": WeekCalendar(_SUNDAY, 3, "US (MMWR) weeks, stamped with their Sunday"),
    # The 4-5-4 year starts on the Sunday nearest to 1 February, so week 1 holds 4 February.
    "retail-week": WeekCalendar(
        _SUNDAY, 34, "retail (4-5-4) weeks from February, stamped with their Sunday"
    ),
    # WEEKNUM cuts the week of 1 January in two, and counts a part in each year.
    "excel-week": WeekCalendar(_SUNDAY, 0, "Excel's WEEKNUM weeks, stamped with their Sunday"),
}


def week_starts(
    column: Column, year: np.ndarray, week: np.ndarray, options: ReadOptions, notes: Notes
) -> np.ndarray:
    """The first day of each row's week. `column` holds the weeks, for messages."""
    name = options.week_calendar or _choose_calendar(column, year, week)
    exists = _exists(name, year, week)
    if not exists.all():
        position = int(exists.argmin())
        raise ReadError(
            f"{column.locate(position)} is not a date: {year[position]} has no week "
            f"{week[position]} in {CALENDARS[name].description.partition(',')[0]}. Correct it, "
            "or add a column of dates."
        )
    if options.week_calendar is None:
        notes.append(f"Weeks are {CALENDARS[name].description} (`date_format=`).")
        notes.settled["date_format"] = name
    return _first_day(name, year) + 7 * (week - 1)


def _new_year(year: np.ndarray) -> np.ndarray:
    return (year - 1970).astype("M8[Y]").astype("M8[D]")


def _first_day(name: str, year: np.ndarray) -> np.ndarray:
    calendar = CALENDARS[name]
    anchor = _new_year(year) + calendar.days_after_new_year
    weekday = (anchor.view(np.int64) + 3) % 7  # 1 January 1970 was a Thursday
    return anchor - (weekday - calendar.first_weekday) % 7


def _last_week(name: str, year: np.ndarray) -> np.ndarray:
    last_day = (_new_year(year + 1) if name == "excel-week" else _first_day(name, year + 1)) - 1
    return (last_day - _first_day(name, year)).astype(np.int64) // 7 + 1


def _exists(name: str, year: np.ndarray, week: np.ndarray) -> np.ndarray:
    return (week >= 1) & (week <= _last_week(name, year))


def _choose_calendar(column: Column, year: np.ndarray, week: np.ndarray) -> str:
    """ISO, unless the column's name or the years that have a week 53 say otherwise."""
    if not {"mmwr", "epi", "epiweek"}.isdisjoint(words(column.name)):
        return "us-week"
    labels = np.unique(year * 100 + week)
    year, week = np.divmod(labels, 100)
    has_stray_53 = ((week == 53) & ~np.isin(labels - 1, labels) & (labels > labels[0])).any()
    if _exists("iso-week", year, week).all() or has_stray_53:
        return "iso-week"
    ends_year = np.flatnonzero((np.diff(year) == 1) & (week[:-1] >= 52))
    possible = [name for name in CALENDARS if _exists(name, year, week).all()]
    gapless = [
        name for name in possible if (_last_week(name, year[ends_year]) == week[ends_year]).all()
    ]
    likely = gapless or possible or ["iso-week"]
    if likely[0] == "retail-week" and len(likely) > 1:
        raise ReadError(
            f"Column {column.name!r} has a week 53 in {year[week == 53][0]}, which ISO weeks lack. "
            f"Give {option('date_format', 'retail-week')} if the year starts in February, or "
            f"{option('date_format', 'excel-week')} if week 1 holds 1 January."
        )
    return likely[0]
