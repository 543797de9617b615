"""Recognise a report's totals by their arithmetic, and the sections that they close."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, option
from skts.io._reading._numbers import NumberReader
from skts.io._reading._records import Records
from skts.io._reading._table import SAMPLE_ROWS, Column, Notes, Table, fold
from skts.io._reading._vocabulary import SUBTOTAL, TOTAL, is_subtotal, is_total

_ROUNDING = 5e-3  # a total of rounded figures is off by this share at most
_MOST_DECIMALS = 9
_MOST_TERMS = 6  # of a line such as "Net income"; each doubles the signs to try
_MOST_LABELS = 20
_MOST_UNPROVEN = 100  # after so many that sum nothing above them, "Total" is a category like others
_LONGEST_SECTION = 1000  # rows above a subtotal to search; the last row may sum any number
_PLAIN_TOTAL = rf"^(?:(?:grand|daily|weekly|monthly) )?{SUBTOTAL}$"
_RESULT = re.compile(r"\b(net|gross|profit|loss|income|earnings|margin|ebit\w*|\w*ergebnis)\b")


def last_digit(values: np.ndarray) -> float:
    """The unit to which the values are rounded, such as 0.01."""
    known = values[np.isfinite(values)]
    known = known[:: max(1, len(known) // SAMPLE_ROWS)]
    places = range(_MOST_DECIMALS)
    return 10.0 ** -next((k for k in places if (known.round(k) == known).all()), _MOST_DECIMALS)


def agrees(
    total: np.ndarray | float, sums: np.ndarray, n_parts: np.ndarray | int, digit: float
) -> np.ndarray:
    """Whether sums equal the total, give or take half a last digit for each rounded figure."""
    slack = np.minimum(digit * (n_parts + 1) / 2, _ROUNDING * np.abs(total))
    return np.abs(total - sums) <= slack + 1e-9 * (1 + np.abs(total))


def adds_up(total: np.ndarray, parts: np.ndarray, digit: float) -> bool:
    """Whether `total` is the sum of `parts` over their last axis."""
    sums = np.nansum(parts, axis=-1)
    return bool(agrees(np.nan_to_num(total), sums, parts.shape[-1], digit).all())


def without_unnamed_total(
    table: Table, names: Column, amounts: Column, options: ReadOptions
) -> Table:
    """A first or last row without a name is a total if it adds up."""
    for position in (0, len(table) - 1):
        if len(table) > 2 and not names.filled[position]:
            with suppress(ReadError):  # it is raised again when the column is read
                values = NumberReader(options, table.separator, Notes()).read([amounts])[0]
                if adds_up(values[position], np.delete(values, position), last_digit(values)):
                    table.notes.append(f"Left out the totals in row {table.rows[position]}.")
                    return table.without(np.arange(len(table)) == position)
    return table


class Subtotals(NamedTuple):
    """The rows of a report that are worked out from those above."""

    # The rows that each is the sum of. A result such as "Gross profit" has none.
    parts: dict[int, list[int]]
    inexact: list[int]  # those that add up at most dates, but not at all
    unproven: list[int]  # rows that are only named as totals


def find_subtotals(names: Sequence[str], values: np.ndarray) -> Subtotals:
    """`values` has a row for each name."""
    found = Subtotals({}, [], [])
    column = Column("", pa.array(names, pa.string()), np.arange(len(names)))
    is_named = column.matches(f"{TOTAL}|{SUBTOTAL}")
    if all(names) and not is_named.any():
        return found
    digit = last_digit(values)
    values = np.nan_to_num(values)
    sizes = values.sum(axis=1)
    open_rows: list[int] = []  # a total takes the place of its parts
    for row, name in enumerate(names):
        is_last = row == len(names) - 1
        if len(found.unproven) > _MOST_UNPROVEN and not found.parts and not is_last:
            open_rows.append(row)
            continue
        parts = []
        depth = _LONGEST_SECTION if is_named[row] or not name else _MOST_TERMS
        reach = open_rows if is_last else open_rows[-depth:]
        if is_named[row] or (not name and values[row].any()):
            # A copy of the row above is a total only if it says so.
            parts = _exact_parts(row, reach, values, sizes, digit, 1 if is_subtotal(name) else 2)
        if not parts and is_named[row] and is_subtotal(name):
            # A name such as "Population, total" is not worth the search.
            parts = _inexact_parts(row, reach, values, found, digit) if is_total(name) else []
            (found.inexact if parts else found.unproven).append(row)
        if parts:
            found.parts[row] = parts
            del open_rows[-len(parts) :]
        elif open_rows and open_rows[-1] in found.parts:
            # A result sets totals against each other.
            fewest = 1 if _RESULT.search(fold(name)) else 2
            if n_terms := _count_terms(values[row], values[reach[-_MOST_TERMS:]], fewest, digit):
                found.parts[row] = []
                del open_rows[-n_terms:]
        open_rows.append(row)
    return found


def _exact_parts(
    row: int, above: list[int], values: np.ndarray, sizes: np.ndarray, digit: float, fewest: int
) -> list[int]:
    """The longest run at the end of `above` that adds up to the row. `sizes` are row sums."""
    tails = np.cumsum(sizes[above][::-1])[::-1]
    slack = min(_ROUNDING * np.abs(values[row]).sum(), digit * values.shape[1] * len(above))
    for start in np.flatnonzero(np.abs(tails - sizes[row]) <= slack + 1e-6):
        parts = above[start:]
        if len(parts) >= fewest and adds_up(values[row], values[parts].T, digit):
            return parts
    return []


def _inexact_parts(
    row: int, above: list[int], values: np.ndarray, found: Subtotals, digit: float
) -> list[int]:
    """One lost cell does not turn a total into a series: most of its dates still add up."""
    is_told = values[row] != 0
    if len(above) < 2 or not is_told.any():
        return []
    after_total = next((i + 1 for i in reversed(range(len(above))) if above[i] in found.parts), 0)
    for start in dict.fromkeys([after_total, 0]):
        parts = above[start:]
        agreeing = agrees(values[row], values[parts].sum(axis=0), len(parts), digit)[is_told]
        if len(parts) > 1 and 2 * agreeing.sum() > is_told.sum():
            return parts
    return []


def _count_terms(result: np.ndarray, terms: np.ndarray, fewest: int, digit: float) -> int:
    """How many of the last terms give the result, each added or subtracted; 0 if none do."""
    if not result.any() and fewest > 1:
        return 0
    for count in range(fewest, len(terms) + 1):
        sums = np.array(list(product((1, -1), repeat=count))) @ terms[-count:]
        if agrees(result, sums, count, digit).all(axis=1).any():
            return count
    return 0


def find_dated_totals(records: Records, table: Table, options: ReadOptions) -> np.ndarray:
    """Flag the totals that stand among the rows with a date like theirs.

    One that has a row at most times and a place among the series stays, as the top of a hierarchy.
    """
    found = np.zeros(len(table), bool)
    if not records.targets or len(table) != len(records.rows):
        return found
    values = records.values[records.targets[0]]
    for column in table.columns:
        is_series = column.name in records.series
        if not is_series and column not in records.labels:
            continue
        for label in [] if options.counts else summary_labels(column, values):
            has_label = column.is_among([label])
            time_codes = records.time_codes()
            if is_series and 2 * len(np.unique(time_codes[has_label])) > time_codes.max() + 1:
                table.notes.append(f"The series {label!r} is the sum of the others.")
            else:
                found |= has_label
        # What says nothing but "Total" must not be merged with its parts, even if it is off.
        is_plain = column.matches(_PLAIN_TOTAL) & ~found
        if options.aggregates and not is_series and is_plain.any() and not (is_plain | found).all():
            found |= is_plain
            if not options.counts:
                table.notes.append(
                    f"The rows do not add up to the totals such as "
                    f"{column.locate(int(is_plain.argmax()))}. Check that the export is complete."
                )
    return found


def summary_labels(column: Column, values: np.ndarray) -> list[str]:
    """The labels such as "Total" whose rows, though dated like the others, are sums of them."""
    is_named = column.matches(SUBTOTAL) if column.is_text else np.zeros(len(values), bool)
    if is_named.all() or not is_named.any():
        return []
    found = _labels_that_add_up(column, values, is_named)
    names = column.encoded[1].take(np.unique(column.encoded[0][is_named])).to_pylist()
    if not found and 1 < len(names) <= _MOST_LABELS:  # an item may be called "Total care"
        for name in names:
            found += _labels_that_add_up(column, values, column.is_among([name]))
    return found


def _labels_that_add_up(column: Column, values: np.ndarray, is_named: np.ndarray) -> list[str]:
    digit = last_digit(values)
    values = np.nan_to_num(values)
    places = np.flatnonzero(is_named)
    edges = np.r_[-1, places, len(values)]
    reached = np.r_[0, np.cumsum(np.where(is_named, 0, values))]
    blocks = np.diff(reached[np.maximum(edges, 0)])
    lengths = np.diff(edges) - 1
    totals = values[places]
    n_parts = len(values) - len(places)
    fits = agrees(totals, reached[-1], n_parts, digit)
    for side in (slice(None, -1), slice(1, None)):  # the rows above, and those below
        fits |= (lengths[side] > 0) & agrees(totals, blocks[side], lengths[side], digit)
    # To equal a single row may be chance.
    is_telling = (lengths[:-1] > 1) | (lengths[1:] > 1)
    codes, distinct = column.encoded
    used, own = np.unique(codes[places], return_inverse=True)
    mostly_fits = (2 * np.bincount(own, fits) > np.bincount(own)) & (
        np.bincount(own, is_telling) > 0
    )
    sums_all = agrees(np.bincount(own, totals), reached[-1], n_parts, digit)
    return distinct.take(used[mostly_fits | sums_all]).to_pylist()


def section_names(
    names: Sequence[str], is_title: Sequence[bool], is_sum: Sequence[bool]
) -> list[str]:
    """The section that each row of a report lies in, with those around it: "Income: Services".

    A section runs from its title to the total that names it. Where no total names one, it runs to
    the next title or, in a report without titles, from one total to the next.
    """
    paths: list[list[str]] = [[] for _ in names]
    latest: dict[str, int] = {}
    for row, name in enumerate(names):
        if not is_sum[row]:
            latest[fold(name)] = row
        elif (subject := fold(subject_of(name))) and subject in latest:
            start = latest.pop(subject)
            for inner in range(start, row + 1):
                paths[inner].insert(0, names[start])
    is_closed = any(paths)
    has_titles = any(is_title)
    current = ""
    sections = [""] * len(names)
    for row in range(len(names)) if has_titles else reversed(range(len(names))):
        if has_titles and is_title[row] and not paths[row]:
            current = names[row]
        elif is_sum[row] and (is_closed or not has_titles):
            current = "" if is_closed else subject_of(names[row])
        sections[row] = ": ".join(paths[row]) or current
    return sections


def subject_of(total: str) -> str:
    """What a total is of: "Rent", in "Total for Rent" or "Rent Total"."""
    return re.sub(rf"(?i){SUBTOTAL}(?: (?:for|of|de|für)\b)?", "", total).strip(" :-")


def note_zeros(count: int, notes: Notes) -> None:
    if count:
        notes.append(
            f"Took {counted(count, 'blank cell')} as zero, as the totals show. If the data is "
            f"missing there, give {option('absent_rows', 'fill')}."
        )
