"""Place the months and quarters of years that do not start in January."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skts.io._options import MONTH_KEYS, ReadOptions, option
from skts.io._reading._table import Notes

# A few rows, or months in alphabetical order, can follow each other by chance.
_FEWEST_MONTHS = 4
_SHARE_IN_SEQUENCE = 0.8


def calendar_months(
    year: np.ndarray,
    month: np.ndarray,
    year_kind: str,
    options: ReadOptions,
    notes: Notes,
) -> np.ndarray:
    """The month that each pair of a year's label and a calendar month stands for.

    Under 2021, the sequence Nov, Dec, Jan shows that January is in the next calendar year.
    `year_kind` is "plain" (2021), "fiscal" (FY21) or "span" (2021-22, given as 2021).
    """
    if options.fiscal_year is not None:
        first_month, is_named_by_end = options.fiscal_calendar
    else:
        first_month = _first_month(year, month)
        is_named_by_end = year_kind == "fiscal"
        if first_month > 1:
            _note_months(int(year[0]), first_month, year_kind, notes)
        elif year_kind != "plain":
            notes.append(f"Fiscal years are taken as calendar years; {_HOW_TO_MOVE}")
    year = year + (month < first_month)
    if is_named_by_end and first_month > 1 and year_kind != "span":
        year = year - 1
    return _as_days((year - 1970) * 12 + month - 1)


def fiscal_periods(
    year: np.ndarray,
    month_of_year: np.ndarray,
    year_kind: str,
    options: ReadOptions,
    notes: Notes,
) -> np.ndarray:
    """The first day of years and quarters, whose months count from the start of their year."""
    first_month, is_named_by_end = options.fiscal_calendar
    if options.fiscal_year is None and year_kind != "plain":
        which = "their first calendar year" if year_kind == "span" else "the year in their name"
        notes.append(f"Fiscal years are stamped from January of {which}; {_HOW_TO_MOVE}")
        notes.settled["fiscal_year"] = "starts-jan"
    if is_named_by_end and first_month > 1 and year_kind != "span":
        year = year - 1
    return _as_days((year - 1970) * 12 + first_month + month_of_year - 2)


_HOW_TO_MOVE = (
    f"to move them, give {option('fiscal_year', 'starts-apr')}, "
    f"{option('fiscal_year', 'ends-jun')} or the like."
)


def _as_days(months_since_1970: np.ndarray) -> np.ndarray:
    return months_since_1970.astype("M8[M]").astype("M8[D]")


def _first_month(year: np.ndarray, month: np.ndarray) -> int:
    """The start of the year under which most rows are a month from the row before."""
    year, month = np.divmod(pd.unique(year * 12 + month - 1), 12)
    if len(year) < _FEWEST_MONTHS:
        return 1
    step = 1 if np.ptp(month % 3) else 3  # quarters may be named by their months
    in_sequence = [
        np.mean(np.abs(np.diff((year + (month < first)) * 12 + month)) == step)
        for first in range(12)
    ]
    best = np.flatnonzero(in_sequence == np.max(in_sequence))
    if best[0] == 0 or in_sequence[best[0]] < _SHARE_IN_SEQUENCE:
        return 1
    # Part of one year fits several starts; the file most likely begins with the year.
    return int(month[0] if month[0] in best else best[0]) + 1


def _note_months(year: int, first_month: int, year_kind: str, notes: Notes) -> None:
    first = MONTH_KEYS[first_month - 1]
    last = MONTH_KEYS[first_month - 2]
    choices = [f"starts-{first}", f"ends-{last}"]
    if year_kind == "fiscal":  # FY21 ends in 2021 in the US, India and Australia
        choices.reverse()
    start = year - (year_kind == "fiscal")
    other = f"; for the other way round, give {option('fiscal_year', choices[1])}"
    notes.append(
        f"The year runs from {first.title()} to {last.title()}, and the one labelled {year} "
        f"starts in {start}{'' if year_kind == 'span' else other}."
    )
    notes.settled["fiscal_year"] = choices[0]
