"""Recognise a header whose names are times: dates, or counted steps."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from skts.io._reading._numbers import is_number
from skts.io._reading._spellings import is_date, is_year, month_of, year_of

_COUNTER = re.compile(r"([^\W\d]*)[ _.-]?([0-9]{1,6})")
_FEWEST_COUNTED = 4


def plain_name(name: str) -> str:
    """A date in a header, without what numbers its repeats or what the World Bank adds."""
    return re.sub(r"\.0$| \(\d+\)$| \[YR\d{4}\]$", "", name)


def with_years_above(names: list[str], above: list[str]) -> list[str]:
    """Join a row of months or quarters to the years over it, each written once or each time."""
    joined = []
    year = ""
    for name, upper in zip(names, above, strict=True):
        year = upper.removesuffix(".0") if year_of(upper) else year
        joined.append(f"{name} {year}" if year and month_of(name) else name)
    return joined


def date_positions(names: list[str]) -> list[int]:
    """The columns of a header that are dates, if the header is of that kind."""
    dates = [i for i, name in enumerate(map(plain_name, names)) if _could_head_dates(name)]
    numbered = [int(names[i]) for i in dates if re.fullmatch(r"\d{6}", names[i])]
    if len(numbered) > 1 and not _steps_evenly(numbered, 100):
        return []
    years = [i for i in dates if is_year(plain_name(names[i]))]
    if len(dates) < 2:
        dates = [i for i, name in enumerate(names) if re.fullmatch(r"[2-5]\d{4}", name)]
        if len(dates) < 4 or not _steps_evenly([int(names[i]) for i in dates], 366):
            return []
    elif len(years) == len(dates):
        if not _steps_evenly([int(names[i][:4]) for i in years], 10):
            return []
    elif sum(not is_number(plain_name(names[i])) for i in dates) == 1:
        return []  # a row of data: its date, and amounts that look like years
    between = names[dates[0] : dates[-1] + 1]
    named = [name for name in between if name and not re.fullmatch(r"column \d+", name)]
    return dates if 2 * len(dates) >= len(named) else []


def _could_head_dates(name: str) -> bool:
    """Any four digits spell a year, but a header's years are of our own times."""
    if re.fullmatch(r"(19|20)\d\d[0-5]\d", name):
        return True  # a month, or a week
    if not is_date(name):
        return False
    return not is_number(name) or is_year(name[:4]) or (name[2:3] == "." and is_year(name[-4:]))


def _steps_evenly(numbers: list[int], largest_step: int) -> bool:
    steps = np.diff(numbers)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    return bool(in_order and steps.any() and np.median(np.abs(steps)) <= largest_step)


def step_number(name: str) -> int | None:
    """The number in a counter such as d_12, V3 or Week 7."""
    found = _COUNTER.fullmatch(name)
    return int(found[2]) if found else None


def counter_positions(names: list[str]) -> list[int]:
    """The columns that share a prefix and count up by one, such as d_1 to d_28."""
    by_prefix = defaultdict(list)
    for position, name in enumerate(names):
        # Columns without a name are called "column 1" and so on.
        if (found := _COUNTER.fullmatch(name)) and found[1] != "column":
            by_prefix[found[1]].append(position)
    positions = max(by_prefix.values(), key=len, default=[])
    if len(positions) < _FEWEST_COUNTED:
        return []
    counts_up = (np.diff([step_number(names[i]) or 0 for i in positions]) == 1).all()
    return positions if counts_up and (np.diff(positions) == 1).all() else []
