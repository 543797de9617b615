"""Interpret a table with one column per date, or per step."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._across import counter_positions, date_positions, plain_name
from skts.io._reading._dates import Stamps
from skts.io._reading._extra_rows import drop_footer, last_rows, of_one_kind
from skts.io._reading._layout import note_short_rows
from skts.io._reading._numbers import NumberReader, is_number
from skts.io._reading._records import Records
from skts.io._reading._roles import count_distinct, find_series, joint_codes, labels
from skts.io._reading._spellings import month_of
from skts.io._reading._statements import (
    row_names,
    rows_of_data,
    section_column,
    without_merged_totals,
    zero_blanks,
)
from skts.io._reading._table import (
    Column,
    Table,
    fold,
    stack_columns,
    with_one_spelling,
    words,
)
from skts.io._reading._time_columns import fill_down, guess_time_columns, holds_dates, read_time
from skts.io._reading._vocabulary import TIME


def times_across(table: Table, options: ReadOptions) -> list[int]:
    """The columns that are times; none if the table has a row per time."""
    names = [column.name for column in table.columns]
    time = {fold(name) for name in as_list(options.time)}
    if options.layout == "long" or time & set(map(fold, names)):
        return []
    if dates := date_positions(names):
        before = table.columns[: dates[0]]
        # Stores called 2001 and 2002 beside a column of dates are not years.
        are_numbers = all(is_number(names[i]) for i in dates)
        has_dates_down = any(holds_dates(c) and len(set(c.sample)) > 1 for c in before)
        return [] if are_numbers and has_dates_down else dates
    steps = counter_positions(names)
    if not steps or guess_time_columns(table, options, skipped=steps):
        return []
    # R numbers the column of names along with the rest.
    has_names = not any(map(is_number, table.columns[steps[0]].sample))
    return steps[has_names:]


def read_wide(table: Table, dates: list[int], options: ReadOptions) -> Records:
    # A label that is merged over may be named, to say that it only describes the rows.
    mergeable = {fold(column.name) for column in table.columns[: dates[0]] if options.aggregates}
    covariates = {fold(name) for name in as_list(options.covariates) if name}
    if options.target is False or covariates - mergeable:
        raise ReadError("A table with one column per date holds no covariates.")
    if options.counts:
        raise ReadError(
            f"{option('aggregate', 'count')} counts the rows of a log, but this table has one "
            f"column per date. Give {option('aggregate', 'sum')}, or none."
        )
    if options.footer is None:
        is_note = [not any(is_number(row[i]) for i in dates) for row in last_rows(table)]
        table = drop_footer(table, np.array(is_note))
    note_short_rows(table)
    names = [plain_name(table.columns[i].name) for i in dates]
    is_kept = of_one_kind(names, "column", options, table.notes)
    dated = [table.columns[i] for i in np.array(dates)[is_kept]]
    table.notes.append(
        f"There is one column per date, from {dated[0].name!r} to {dated[-1].name!r} (`layout=`)."
    )
    reader = NumberReader(options, table.separator, table.notes, table.remarks)
    keys = _key_columns(table, dates, reader)
    target = (as_list(options.target) or ["value"])[0]
    cells = stack_columns(target, dated)
    values = reader.read([cells])[0].reshape(len(dated), -1)
    names = row_names(table, keys)
    keep, totals = rows_of_data(table, keys, names, values, options)
    zero_blanks(cells, values, keep, totals, table, options)
    section = section_column(table, names, values, keep)
    series = _series(table, keys, section, keep, options)
    if options.aggregates:
        keep = without_merged_totals(table, keys, series, keep, values)
        series = [column.take(np.searchsorted(column.rows, table.rows[keep])) for column in series]
    n = len(keep)
    named = [column.name for column in series]
    others = [column.take(keep) for column in keys + section if column.name not in named]
    again = np.arange(n).repeat(len(dated))
    return Records(
        (as_list(options.time) or ["time"])[0],
        _times(table, dated, keys, options, n),
        np.repeat(table.rows[keep], len(dated)),
        {_level_name(column): labels(column).repeat(len(dated)) for column in series},
        {target: values[:, keep].T.ravel()},
        target,
        [target],
        [column.take(again) for column in others if options.aggregates],
    )


def _times(
    table: Table, dated: list[Column], keys: list[Column], options: ReadOptions, n_series: int
) -> Stamps | np.ndarray:
    names = [plain_name(column.name) for column in dated]
    # The corner cell may say what the labels across are, as "Week" does.
    corner = next((c.name for c in keys if _describes_times(c.name)), "the header")
    header = Column(corner, pa.array(names), np.full(len(names), max(table.rows[0] - 1, 1)))
    stamps = read_time(table, [header], options)
    if not isinstance(stamps, Stamps):
        return np.tile(stamps, n_series)
    offsets = None if stamps.offsets is None else np.tile(stamps.offsets, n_series)
    return Stamps(np.tile(stamps.wall, n_series), offsets)


def _describes_times(name: str) -> bool:
    return not TIME.isdisjoint(words(name))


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
            keys.append(with_one_spelling(column))
        elif is_numeric:
            table.notes.append(f"Left out the column {column.name!r}, which is not a date.")
        else:
            table.notes.append("Left out the flags between the columns of dates.")
    return keys


def _resembles_date(name: str) -> bool:
    """As "2023*" does, and "Total 2023" does not."""
    is_worded = any(len(word) > 2 and not month_of(word) for word in words(name))
    return not is_worded and sum(c.isdigit() for c in name) > 1


def _series(
    table: Table, keys: list[Column], section: list[Column], keep: np.ndarray, options: ReadOptions
) -> list[Column]:
    if options.series is not None:
        others = [c for c in table.columns if c.name not in [key.name for key in keys]]
        named = replace(table, columns=[*section, *keys, *others, _row_numbers(table)])
        series = [named.find(name, "series").take(keep) for name in as_list(options.series) if name]
        _refuse_merged_sections(series, keys, section, keep)
        return series
    n = len(keep)
    if n == 1:
        return []
    for candidates in (keys, [fill_down(column) for column in keys], section + keys):
        series = find_series([column.take(keep) for column in candidates], np.zeros(n, np.int64))
        unique = count_distinct([column.encoded[0] for column in series], n) == n
        # A first column that is mostly blank comes from merged cells.
        if unique and not any(c.filled[0] and not c.filled.all() for c in series[:1]):
            break
    if not keys:
        table.notes.append("Each series is named by its row number.")
        return [_row_numbers(table).take(keep)]
    if options.aggregate is None:
        _refuse_namesakes(series, keys, table, keep)
    if series:
        table.notes.settled["series"] = [column.name for column in series]
        table.notes.append(
            f"The series are named by {quoted([c.name for c in series])} (`series=`)."
        )
    return series


def _row_numbers(table: Table) -> Column:
    return Column(table.unused_name("row"), pa.array(table.rows), table.rows)


def _refuse_namesakes(
    series: list[Column], keys: list[Column], table: Table, keep: np.ndarray
) -> None:
    """Two lines of a report need not be one thing for having one name."""
    columns = series or [column.take(keep) for column in keys]
    joint = joint_codes([column.encoded[0] for column in columns], len(keep))
    is_again = pd.Index(joint).duplicated()
    if not is_again.any():
        return
    first, second = np.flatnonzero(joint == joint[is_again.argmax()])[:2]
    name = ", ".join(filter(None, (column.cell(first) for column in columns)))
    names = [column.name for column in [*columns, _row_numbers(table)]]
    raise ReadError(
        f"Rows {table.rows[keep[first]]} and {table.rows[keep[second]]} "
        f"{f'are both named {name!r}' if name else f'have no name in {quoted(names[:-1])}'}. Give "
        f"{option('series', names)} to keep them apart by their row. If they are parts of one "
        "series, say with `aggregate=` how to combine them."
    )


def _refuse_merged_sections(
    series: list[Column], keys: list[Column], section: list[Column], keep: np.ndarray
) -> None:
    """An income and an expense of one name are two series."""
    names = [column.name for column in series]
    if not section or not {column.name for column in keys} <= set(names):
        return
    codes = [column.encoded[0] for column in series]
    sections = section[0].take(keep).encoded
    if count_distinct([*codes, sections[0]], len(keep)) > count_distinct(codes, len(keep)):
        raise ReadError(
            f"A name in {quoted(names)} stands under several of the sections "
            f"{quoted(sections[1].to_pylist())}. Give "
            f"{option('series', [section[0].name, *names])} to keep them apart."
        )
