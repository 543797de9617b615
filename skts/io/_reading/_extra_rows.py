"""Leave out the rows of a table that are not observations: titles, totals and coarser periods."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.core._errors import counted
from skts.io._options import ReadOptions, as_list, quoted
from skts.io._reading._layout import kind_of
from skts.io._reading._numbers import is_number
from skts.io._reading._periods import parse_frequency
from skts.io._reading._spellings import months_covered
from skts.io._reading._table import Column, Notes, Table, flags
from skts.io._reading._undated import UndatedRows, is_lone_text
from skts.io._reading._vocabulary import (
    BALANCE,
    SUBTOTAL,
    TOTAL,
    is_total,
)

_TAIL_ROWS = 100
_MOST_PERIODS = 20_000  # more distinct times than this are not months
_PERIOD_NAMES = {1: "month", 3: "quarter", 12: "year"}


def last_rows(table: Table) -> list[list[str]]:
    return table.cells(max(0, len(table) - _TAIL_ROWS), len(table))


def drop_footer(table: Table, is_footer: np.ndarray) -> Table:
    """Leave out the run of rows at the end for which `is_footer` (of the last rows) holds."""
    count = len(is_footer) if is_footer.all() else int(is_footer[::-1].argmin())
    if count in (0, len(table)):
        return table
    footer = table.cells(len(table) - count, len(table))
    table.remarks.extend(" ".join(row) for row in footer)
    text = next(cell for cell in footer[0] if cell)
    table.notes.append(
        f"Left out {counted(count, 'footer row')}, from {quoted([text])} in row "
        f"{table.rows[-count]} (`footer=`)."
    )
    return table.take(slice(0, len(table) - count))


def leave_out(table: Table, unwanted: np.ndarray, reason: str) -> Table:
    if unwanted.any():
        first = table.rows[unwanted.argmax()]
        table.notes.append(f"Left out {counted(unwanted.sum(), 'row')} {reason}, from row {first}.")
    return table.without(unwanted)


def split_undated_rows(
    table: Table, time: list[int], options: ReadOptions
) -> tuple[Table, UndatedRows]:
    """Part the dated rows from what stands below, above and between them."""
    first = table.columns[time[0]]
    whole = table
    is_undated = _are_undated(table, time, options)
    if options.footer is None and first.is_text:
        shape = _usual_shape(first)
        table = drop_footer(table, np.array([_is_note(r, time, shape) for r in last_rows(table)]))
        is_undated[len(table) :] = True
    if is_undated.all():  # the reader of dates will say what is wrong
        is_undated[:] = False
        table = whole
    table = leave_out(table, is_undated[: len(table)], "of titles, totals or notes, with no date")
    undated = UndatedRows(whole.take(np.flatnonzero(is_undated)), time)
    table = _without_balances(table, time)
    if len(time) == 1 and first.is_text:
        table = _with_one_kind_of_period(table, table.columns[time[0]], options)
    return undated.with_sections(table, options), undated


def _are_undated(table: Table, time: list[int], options: ReadOptions) -> np.ndarray:
    columns = [table.columns[position] for position in time]
    is_undated = ~np.logical_or.reduce([column.filled for column in columns])
    first = columns[0]
    if not first.is_text or not first.sample:
        return is_undated
    if texts := [text for text in as_list(options.missing) if text]:
        is_undated |= first.is_among(texts)
    shape = _usual_shape(first)

    def are_labels(text: pa.Array, is_possible: np.ndarray) -> np.ndarray:
        distinct = text.filter(is_possible).unique().to_pylist()
        labels = [label for label in distinct if _shape(label) != shape and kind_of(label) == "t"]
        return flags(pc.is_in(text, pa.array(labels, pa.string())))

    if not shape.startswith("a"):  # comparing is far quicker than any pattern
        is_undated |= first.where(lambda text: are_labels(text, flags(pc.greater(text, "A"))))
    elif options.date_pattern is None and "0" in shape:
        is_undated |= first.where(lambda text: are_labels(text, _lack_digits(text)))
    for column in columns:
        if column.is_text:
            is_undated |= column.where(_is_total)
    # A title may begin with a number, as "4000 Sales" does.
    others = [column for column in table.columns if column is not first]
    if others and not any(column.filled.all() for column in others):
        is_lone = first.filled & ~np.logical_or.reduce([column.filled for column in others])
        for position in np.flatnonzero(is_lone):
            cell = first.cell(int(position))
            is_undated[position] |= _shape(cell) != shape and is_lone_text([cell])
    return is_undated


def _lack_digits(text: pa.Array) -> np.ndarray:
    return flags(pc.match_substring_regex(text, r"^\D+$"))


def _is_total(text: pa.Array) -> np.ndarray:
    if len(text) <= _MOST_PERIODS:  # a total may also follow its period: "2023 Total"
        text = pc.replace_substring_regex(text, rf"(?i)^.+ ({SUBTOTAL})$|^\d{{4}} ", r"\1")
    found = flags(pc.greater(text, "A"))  # far quicker than the pattern
    found[found] = flags(pc.match_substring_regex(text.filter(found), TOTAL, ignore_case=True))
    return found


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text))


def _usual_shape(column: Column) -> str:
    dates = [cell for cell in column.sample[::-1][:50] if kind_of(cell) in "dyn"]
    shapes = Counter(map(_shape, dates or column.sample))
    return max(shapes, key=shapes.__getitem__, default="")


def _is_note(row: list[str], time: list[int], date_shape: str) -> bool:
    stamps = [row[i] for i in time]
    if is_total(row[0]) and kind_of(stamps[0]) == "n" and _shape(stamps[0]) != date_shape:
        return True  # the number of rows, under their dates
    if kind_of(stamps[0]) in "dyn" or _shape(stamps[0]) == date_shape:
        return False
    if not any(is_number(cell) for i, cell in enumerate(row) if i not in time):
        return True
    return any(map(is_total, row)) and not any(c.isdigit() for c in stamps[-1])


def _without_balances(table: Table, time: list[int]) -> Table:
    """A statement dates its opening balance. One that most dates have is a series of its own."""
    is_balance = np.zeros(len(table), bool)
    for i, column in enumerate(table.columns):
        if i not in time and column.is_text and not all(map(is_number, column.sample[:20])):
            is_balance |= column.matches(BALANCE)
    if not is_balance.any():
        return table
    codes, distinct = table.columns[time[-1]].encoded
    if is_balance.all() or len(np.unique(codes[is_balance])) > max(2, len(distinct) // 2):
        return table
    return leave_out(table, is_balance, "of opening or closing balances")


def _with_one_kind_of_period(table: Table, time: Column, options: ReadOptions) -> Table:
    if not any(map(months_covered, time.sample[:: max(len(time.sample) // 5, 1)])):
        return table
    codes, distinct = time.encoded
    if len(distinct) > _MOST_PERIODS:
        return table
    is_kept = of_one_kind(distinct.to_pylist(), "row", options, table.notes)
    return table.without(~is_kept[codes])


def of_one_kind(labels: Sequence[str], part: str, options: ReadOptions, notes: Notes) -> np.ndarray:
    """Of years, quarters and months together, flag those that `frequency` names, or the finest."""
    lengths = [months_covered(label) for label in labels]
    counts = Counter(length for length in lengths if length in _PERIOD_NAMES)
    asked = None
    if options.frequency is not None:
        asked = {"M": 1, "Q": 3, "Y": 12}.get(parse_frequency(options.frequency).rule_code[0])
    # One row of another kind may be a slip, which the reader of dates reports.
    is_slip = part == "row" and len(counts) > 1 and sorted(counts.values())[-2] < 2
    if len(counts) < 2 or (is_slip and asked not in counts):
        return np.ones(len(labels), bool)
    kept = asked if asked is not None and asked in counts else min(counts)
    others = " and ".join(f"{_PERIOD_NAMES[length]}s" for length in sorted(counts.keys() - {kept}))
    notes.append(f"Kept the {part}s of {_PERIOD_NAMES[kept]}s, and not of {others} (`frequency=`).")
    return np.array([length == kept or length not in counts for length in lengths])
