"""Interpret a table with one column per date, or per month of the year."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._dates import Stamps
from skts.io._reading._layout import date_positions, drop_footer, is_year, note_short_rows
from skts.io._reading._long import Records
from skts.io._reading._numbers import NumberReader, is_number
from skts.io._reading._roles import count_distinct, find_series, labels
from skts.io._reading._spellings import month_of
from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._time_columns import fill_down, holds_dates, read_time
from skts.io._reading._vocabulary import TIME, is_total


def has_dates_across(table: Table, options: ReadOptions) -> bool:
    names = [column.name for column in table.columns]
    time = {fold(name) for name in as_list(options.time)}
    if options.layout == "long" or time & set(map(fold, names)):
        return False
    dates = date_positions(names)
    # Stores called 2001 and 2002 beside a column of dates are not years.
    return bool(dates) and not (
        all(is_number(names[i]) for i in dates)
        and any(holds_dates(c) and len(set(c.sample)) > 1 for c in table.columns[: dates[0]])
    )


def _stack(name: str, columns: list[Column]) -> Column:
    stored = [c.stored_as_number if c.is_text else c.filled for c in columns]
    stored = [np.zeros(len(columns[0].rows), bool) if s is None else s for s in stored]
    return Column(
        name,
        pa.concat_arrays([column.text for column in columns]),
        np.tile(columns[0].rows, len(columns)),
        np.concatenate(stored),  # type: ignore[arg-type]
        np.repeat(np.array([column.name for column in columns], object), len(columns[0].rows)),
    )


def stack_months(table: Table, options: ReadOptions) -> Table:
    """Turn a row per year with a column per month (or quarter) into a row per month."""
    months = [column for column in table.columns if month_of(column.name)]
    rest = [column for column in table.columns if column not in months]
    has_years = any(column.sample and is_year(column.sample[0]) for column in rest[:3])
    if len(months) not in (4, 12) or not has_years or options.layout == "long":
        return table
    if {fold(name) for name in as_list(options.target)} & {fold(c.name) for c in months}:
        return table
    table.notes.append("There is one row per year and one column per part of it (`layout=`).")
    n, first = len(table), table.columns.index(months[0])
    by_row = np.arange(n * len(months)).reshape(-1, n).T.ravel()
    values = _stack((as_list(options.target) or ["value"])[0], months).take(by_row)
    names = pa.array([column.name for column in months] * n)
    columns = [column.take(by_row % n) for column in table.columns[:first]]
    keep = np.flatnonzero(values.filled)
    columns += [Column("month", names, values.rows), values]
    return replace(table, columns=columns, widths=None).take(keep)


def read_wide(table: Table, options: ReadOptions) -> Records:
    if options.target is False or any(as_list(options.covariates)):
        raise ReadError("A table with one column per date holds no covariates.")
    dates = date_positions([column.name for column in table.columns])
    if options.footer is None:
        tail = table.cells(max(0, len(table) - 100), len(table))
        table = drop_footer(
            table, np.array([not any(is_number(r[i]) for i in dates) for r in tail])
        )
    note_short_rows(table)
    dated = [table.columns[i] for i in dates]
    table.notes.append(
        f"There is one column per date, from {dated[0].name!r} to {dated[-1].name!r} (`layout=`)."
    )
    reader = NumberReader(options, table.separator, table.notes)
    keys = _key_columns(table, dates, reader)
    target = (as_list(options.target) or ["value"])[0]
    values = reader.read([_stack(target, dated)])[0].reshape(len(dated), -1)
    keep = _rows_of_data(table, keys, values, options)
    series = _series(table, keys, keep, options)
    names = [re.sub(r" \[YR\d+\]$| \(\d+\)$", "", column.name) for column in dated]
    header = Column("header", pa.array(names), np.full(len(names), max(table.rows[0] - 1, 1)))
    stamps = read_time(table, [header], options)
    assert isinstance(stamps, Stamps)
    n = len(keep)
    offsets = None if stamps.offsets is None else np.tile(stamps.offsets, n)
    return Records(
        (as_list(options.time) or ["time"])[0],
        Stamps(np.tile(stamps.wall, n), offsets),
        np.repeat(table.rows[keep], len(dated)),
        {_level_name(column): labels(column).repeat(len(dated)) for column in series},
        {target: values[:, keep].T.ravel()},
        target,
    )


def _level_name(column: Column) -> str:
    """The corner cell may be blank, or describe the dates across and not the names below."""
    return "series" if column.name == "column 1" or fold(column.name) in TIME else column.name


def _key_columns(table: Table, dates: list[int], reader: NumberReader) -> list[Column]:
    keys = []
    for i, column in enumerate(table.columns):
        if i in dates or not column.sample:
            continue
        is_numeric = reader.is_numeric(column) and bool(set(column.sample) - reader.markers)
        is_unnamed = bool(re.fullmatch(r"column \d+", column.name))
        if is_numeric and _resembles_date(column.name):
            raise ReadError(
                f"The column name {column.name!r} is not a date like those beside it. "
                "Correct it, or remove the column."
            )
        if i < dates[0] or (i > dates[-1] and not is_numeric and not (is_unnamed and dates[0])):
            keys.append(column)
        elif is_numeric:
            table.notes.append(f"Left out the column {column.name!r}, which is not a date.")
        else:
            table.notes.append("Left out the flags between the columns of dates.")
    return keys


def _resembles_date(name: str) -> bool:
    """As "2023*" does, and "Total 2023" does not."""
    is_worded = any(len(word) > 2 and not month_of(word) for word in words(name))
    return not is_worded and sum(c.isdigit() for c in name) > 1


def _rows_of_data(
    table: Table, keys: list[Column], values: np.ndarray, options: ReadOptions
) -> np.ndarray:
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
    last = keep[-1]
    if options.footer is None and len(keep) > 2 and any(is_total(c.cell(last)) for c in keys):
        sums = np.nansum(values[:, keep[:-1]], axis=1)
        if np.allclose(np.nan_to_num(values[:, last]), sums, rtol=1e-3):
            table.notes.append(f"Left out the totals in row {table.rows[last]} (`footer=0`).")
            return keep[:-1]
    return keep


def _series(
    table: Table, keys: list[Column], keep: np.ndarray, options: ReadOptions
) -> list[Column]:
    if options.series is not None:
        return [table.find(name, "series").take(keep) for name in as_list(options.series) if name]
    n = len(keep)
    if n == 1:
        return []
    for candidates in ([c.take(keep) for c in keys], [fill_down(c).take(keep) for c in keys]):
        series = find_series(candidates, np.zeros(n, np.int64))
        unique = count_distinct([column.encoded[0] for column in series], n) == n
        # A first column that is mostly blank comes from merged cells.
        if unique and not any(c.filled[0] and not c.filled.all() for c in series[:1]):
            break
    else:
        series = find_series([column.take(keep) for column in keys], np.zeros(n, np.int64))
    if not keys:
        table.notes.append("Each series is named by its row number.")
        return [Column("row", pa.array(table.rows[keep]), table.rows[keep])]
    if series:
        table.notes.append(
            f"The series are named by {quoted([c.name for c in series])} (`series=`)."
        )
    return series
