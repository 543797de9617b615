"""The lines of a report with a column per date: its totals, its sections and its blanks."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, option
from skts.io._reading._extra_rows import leave_out
from skts.io._reading._numbers import NumberReader
from skts.io._reading._table import (
    Column,
    Notes,
    Table,
    fold,
)
from skts.io._reading._totals import (
    adds_up,
    agrees,
    find_subtotals,
    last_digit,
    note_zeros,
    section_names,
    subject_of,
    summary_labels,
)
from skts.io._reading._vocabulary import is_subtotal, is_total


def row_names(table: Table, keys: list[Column]) -> list[str]:
    parts = [column.texts(0, len(table)) for column in keys]
    return [" ".join(filter(None, row)) for row in zip(*parts, strict=True)] or [""] * len(table)


def rows_of_data(
    table: Table, keys: list[Column], names: list[str], values: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, list[int]]:
    """The rows that are series, and those of them that a total was found to cover."""
    has_values = ~np.isnan(values).all(axis=0)
    if not has_values.any():
        raise ReadError("There are no numbers below the dates.")
    for column in keys[:1]:
        if (again := np.array(column.text.to_pylist()) == column.name).any():
            raise ReadError(
                f"A second table begins in row {column.rows[again.argmax()]}. Keep one table to a "
                "file, or choose one with `header=` and `footer=`."
            )
    keep = np.flatnonzero(has_values)
    if not has_values.all():
        table.notes.append(f"Left out {counted(len(table) - len(keep), 'row')} with no numbers.")
    if options.footer == 0 or not keys or len(keep) < 3:
        return keep, []
    parts, inexact, unproven = find_subtotals([names[row] for row in keep], values.T[keep])
    # A named total on top heads a hierarchy, and is a series like its parts.
    if not names[keep[0]] and adds_up(values[:, keep[0]], values[:, keep[1:]], last_digit(values)):
        parts[0] = list(range(1, len(keep)))
    # The total of a section is no series even if it is off, nor is the last of several totals.
    titles = {fold(names[row]) for row in np.flatnonzero(~has_values)} - {""}
    unproven = [i for i in unproven if i not in parts]
    off = [i for i in unproven if fold(subject_of(names[keep[i]])) in titles]
    if len(keep) - 1 in set(unproven) - set(off) and is_total(names[keep[-1]]):
        if parts:
            off.append(len(keep) - 1)
        else:
            table.notes.append(
                f"The rows do not add up to {names[keep[-1]]!r} in row {table.rows[keep[-1]]}, so "
                f"it is read as a series; {option('footer', 1)} leaves it out."
            )
    if wrong := keep[sorted(inexact + off)].tolist():
        table.notes.append(
            f"The rows do not add up to {names[wrong[0]]!r} in row {table.rows[wrong[0]]}. Check "
            "that the export is complete."
        )
    if totals := sorted([*parts, *off]):
        table.notes.append(
            f"Left out {counted(len(totals), 'row')} of totals, from row "
            f"{table.rows[keep[totals[0]]]} (`footer=0`)."
        )
    covered = [keep[part] for total in parts if total not in inexact for part in parts[total]]
    return np.delete(keep, totals), covered


def zero_blanks(
    cells: Column,
    values: np.ndarray,
    keep: np.ndarray,
    covered: list[int],
    table: Table,
    options: ReadOptions,
) -> None:
    """A blank or a dash is zero where a total, below or beside it, adds up without it."""
    if options.absent_rows == "fill" or not np.isnan(values).any():
        return
    blanks = {"", "-", "\u2013", "\u2014"} - set(as_list(options.missing))
    is_blank = cells.is_among(blanks).reshape(values.shape)
    is_known = ~np.isnan(values[:, keep])
    has_values = is_known.any(axis=1)
    # The dates before the first value and after the last are outside the report.
    is_inside = np.maximum.accumulate(has_values) & np.maximum.accumulate(has_values[::-1])[::-1]
    is_shown = _agrees_with_total_column(table, values, options)
    is_shown[covered] = True
    is_zero = is_blank[:, keep] & is_inside[:, None] & is_shown[keep]
    note_zeros(int(is_zero.sum()), table.notes)
    if options.absent_rows == "zero":  # an empty cell is what an absent row is to a list
        is_empty = ~cells.filled.reshape(values.shape)[:, keep] & ~is_zero
        is_empty &= is_inside[:, None] & np.maximum.accumulate(is_known)
        if is_empty.any():
            table.notes.append(
                f"Took {counted(is_empty.sum(), 'empty cell')} as zero (`absent_rows=`)."
            )
        is_zero |= is_empty
    values[:, keep] = np.where(is_zero, 0.0, values[:, keep])
    if is_zero.any() and not np.isnan(values[is_inside][:, keep]).any():
        table.notes[:] = [note for note in table.notes if "to mean no value" not in note]


def _agrees_with_total_column(table: Table, values: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Flag the rows whose values add up to their cell in a last column such as "Total"."""
    column = table.columns[-1]
    if is_subtotal(column.name):
        decimal = options.decimal or table.notes.settled.get("decimal")
        marks = options if options.thousands else replace(options, decimal=decimal)
        with suppress(ReadError):  # totals that cannot be read show nothing
            totals = NumberReader(marks, table.separator, Notes()).read([column])[0]
            return agrees(totals, np.nansum(values, axis=0), len(values), last_digit(values))
    return np.zeros(len(table), bool)


def section_column(
    table: Table, names: list[str], values: np.ndarray, keep: np.ndarray
) -> list[Column]:
    """A column that gives each row's section, if the table has any."""
    if len(keep) == len(table):
        return []
    is_title = np.isnan(values).all(axis=0) & np.array([bool(name) for name in names])
    is_sum = np.array([is_subtotal(name) for name in names])
    is_sum[keep] = False
    sections = section_names(names, (is_title & ~is_sum).tolist(), is_sum.tolist())
    column = Column(table.unused_name("section"), pa.array(sections), table.rows)
    return [column] if any(sections[row] for row in keep) else []


def without_merged_totals(
    table: Table, keys: list[Column], series: list[Column], keep: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A total that is a series like its parts must not be added to them."""
    is_total = np.zeros(len(keep), bool)
    for column in keys:
        if column.name not in [other.name for other in series]:
            kept = column.take(keep)
            is_total |= kept.is_among(summary_labels(kept, np.nansum(values[:, keep], axis=0)))
    leave_out(table.take(keep), is_total, "of totals")
    return keep[~is_total]
