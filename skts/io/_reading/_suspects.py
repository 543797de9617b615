"""Point out what can be read, but is probably a slip."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from skts.core._limits import MAX_MISSING_STEPS
from skts.io._options import ReadError
from skts.io._reading._table import fold

_DAY = 86400e6  # in microseconds
_YEAR = 365.25 * _DAY
_FEWEST_DATES = 5
_MOST_STRAYS = 2
_SHARE_OF_STRAYS = 0.05
_MOST_NAMED = 3
_SHORTEST_MISSPELLED = 4  # shorter names, such as US and UK, differ by a letter on purpose


def spell_time(time: object) -> str:
    return str(time).removesuffix(" 00:00:00")


def check_stray_dates(times: pd.Index, rows: np.ndarray, notes: list[str]) -> None:
    """A mistyped year would stretch the grid, or move the start of the forecast.

    One or two dates are refused if a gap longer than all the other data sets them apart, and
    pointed out if the gap is merely unlike any other.
    """
    if not isinstance(times, pd.DatetimeIndex):
        return
    distinct = _sorted_distinct(times)
    if len(distinct) < _FEWEST_DATES:
        return
    gaps = np.diff(distinct)
    widest = int(gaps.argmax())
    gap = float(gaps[widest])
    is_late = len(gaps) - widest <= widest + 1
    n_strays = len(gaps) - widest if is_late else widest + 1
    if n_strays > max(_MOST_STRAYS, _SHARE_OF_STRAYS * len(distinct)) or gap < 7 * _DAY:
        return
    rest = gaps[:widest] if is_late else gaps[widest + 1 :]
    step = float(np.median(rest))
    stray = int(np.argmax(times.asi8 == distinct[widest + is_late]))
    distance = f"{gap / _YEAR:,.0f} years" if gap > 2 * _YEAR else f"{gap / _DAY:,.0f} days"
    finding = (
        f"The date {spell_time(times[stray])} in row {rows[stray]} is {distance} from the others"
    )
    # An early date only adds a gap to the history; a late one moves the whole forecast.
    outweighs_rest = gap > rest.sum() * (1 if is_late else 5)
    is_lone = n_strays <= _MOST_STRAYS
    if is_lone and outweighs_rest and gap > min(100 * step, 10 * _YEAR) and gap > 5 * rest.max():
        if gap / step > MAX_MISSING_STEPS:
            finding += f", which leaves empty steps past the limit of {MAX_MISSING_STEPS:,}"
        raise ReadError(f"{finding}. Correct it or remove the row.")
    if gap > max(10 * step, 5 * rest.max()):
        notes.append(f"{finding}. Check that it is not mistyped.")


def _sorted_distinct(times: pd.DatetimeIndex) -> np.ndarray:
    ticks = times.asi8
    if not times.is_monotonic_increasing:
        return np.sort(pd.unique(ticks))
    return ticks if times.is_unique else ticks[np.r_[True, ticks[1:] != ticks[:-1]]]


def note_similar_names(series: dict[str, pd.Categorical], notes: list[str]) -> None:
    """A name with a slip in it splits a series in two."""
    for level, labels in series.items():
        if labels.categories.dtype.kind == "i":
            continue
        names = labels.categories.tolist()
        pairs = list(similar_names(names, names))
        if not pairs:
            continue
        counts = dict(zip(names, np.bincount(labels.codes, minlength=len(names)), strict=True))
        # Two full series with like names, such as Austria and Australia, are no slip.
        slips = [
            f"{rare!r} and {usual!r}"
            for rare, usual in pairs
            if (counts[rare], rare) < (counts[usual], usual)
            and (_letters(rare) == _letters(usual) or 4 * counts[rare] <= counts[usual])
        ]
        if slips:
            more = f", and {len(slips) - _MOST_NAMED:,} more" if len(slips) > _MOST_NAMED else ""
            notes.append(
                f"Names in {level!r} differ so little that one may be a typo: "
                f"{'; '.join(slips[:_MOST_NAMED])}{more}. Each is read as a series of its own."
            )


def similar_names(names: Iterable[str], among: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs that differ in case and punctuation, or by one letter added, changed or moved."""
    forms = cache(_forms)
    by_form = defaultdict(list)
    for other in among:
        for form in forms(other):
            by_form[form].append(other)
    for name in names:
        others = dict.fromkeys(other for form in forms(name) for other in by_form[form][:5])
        yield from ((name, other) for other in others if other != name)


def _letters(name: str) -> str:
    """Punctuation counts between digits only, where 1.1 is not 11."""
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", fold(name))


def _forms(name: str) -> list[str]:
    """Two names are one edit apart if leaving out a letter of each makes them equal."""
    letters = _letters(name)
    if len(letters) < _SHORTEST_MISSPELLED or any(c.isdigit() for c in letters):
        return [letters] if letters else []  # codes such as A100 and B100 are near by design
    # In "Store A", the last letter is such a code too.
    n_letters = len(letters) - bool(re.search(r"[\W_]\w$", name))
    return [letters, *(letters[:i] + letters[i + 1 :] for i in range(n_letters))]
