"""Leave out the rows of a table that are not observations: notes, totals and coarser periods."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, quoted
from skts.io._reading._layout import kind_of
from skts.io._reading._numbers import NumberReader, is_number
from skts.io._reading._periods import parse_frequency
from skts.io._reading._spellings import months_covered
from skts.io._reading._table import Column, Notes, Table, flags
from skts.io._reading._vocabulary import TOTAL, is_total

_TAIL_ROWS = 100
_ROUNDING = 5e-3  # a total of rounded figures is off by this share at most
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


def drop_undated_rows(table: Table, time: list[Column], options: ReadOptions) -> Table:
    """Leave out what stands below, above and between the rows of a table with a row per date."""
    positions = [table.columns.index(column) for column in time]
    if not time[0].is_text:
        return table
    if options.footer is None:
        shape = _shape(time[0].cell(int(time[0].filled.argmax())))
        is_note = [_is_note(row, positions, shape) for row in last_rows(table)]
        table = drop_footer(table, np.array(is_note))
    totals = np.zeros(len(table), bool)
    for position in (i for i in positions if table.columns[i].is_text):
        totals |= table.columns[position].where(_is_total)
    if totals.any() and not totals.all():
        table.notes.append(f"Left out {counted(totals.sum(), 'row')} of totals.")
        table = table.without(totals)
    table = without_undated_totals(table, positions, options)
    if len(positions) == 1:
        table = _with_one_kind_of_period(table, table.columns[positions[0]], options)
    return table


def _is_total(text: pa.Array) -> np.ndarray:
    if len(text) <= _MOST_PERIODS:  # a total may also follow its year: "2023 Total"
        text = pc.replace_substring_regex(text, r"^\d{4} ", "")
    found = flags(pc.greater(text, "A"))  # far quicker than the pattern
    found[found] = flags(pc.match_substring_regex(text.filter(found), TOTAL, ignore_case=True))
    return found


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text))


def _is_note(row: list[str], time: list[int], date_shape: str) -> bool:
    stamps = [row[i] for i in time]
    if kind_of(stamps[0]) in "dyn" or _shape(stamps[0]) == date_shape:
        return False
    if not any(is_number(cell) for i, cell in enumerate(row) if i not in time):
        return True
    return any(map(is_total, row)) and not any(c.isdigit() for c in stamps[-1])


def without_undated_totals(table: Table, time: list[int], options: ReadOptions) -> Table:
    """A first or last row without a date is a total if it says so, or if it adds up."""
    for position in (0, -1):
        if len(table) < 3:
            break
        position %= len(table)
        row = table.cells(position, position + 1)[0]
        if any(c.isdigit() for c in "".join(row[i] for i in time)) or kind_of(row[time[0]]) == "d":
            continue
        if any(map(is_total, row)) or _sums_other_rows(table, position, options):
            table.notes.append(f"Left out the totals in row {table.rows[position]}.")
            table = table.take(slice(1, None) if position == 0 else slice(0, position))
    return table


def _sums_other_rows(table: Table, position: int, options: ReadOptions) -> bool:
    reader = NumberReader(options, table.separator, Notes())
    for column in table.columns:
        if not is_number(column.cell(position)):
            continue
        try:
            values = reader.read([column])[0]
        except ReadError:
            continue  # it is raised again if the column is used
        if values[position] and adds_up(values[position], np.delete(values, position)):
            return True
    return False


def adds_up(total: np.ndarray, parts: np.ndarray) -> bool:
    """Whether `total` is the sum of `parts` over their last axis."""
    sums = np.nansum(parts, axis=-1)
    return bool(np.allclose(np.nan_to_num(total), sums, rtol=_ROUNDING))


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
