"""Interpret a table with one row per date."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._dates import Stamps
from skts.io._reading._extra_rows import drop_undated_rows
from skts.io._reading._layout import note_short_rows
from skts.io._reading._numbers import NumberReader, is_number
from skts.io._reading._records import Records
from skts.io._reading._roles import (
    count_distinct,
    find_series,
    find_target,
    is_identifier,
    is_order_key,
    labels,
)
from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._time_columns import fill_down, find_time_columns, holds_dates, read_time
from skts.io._reading._vocabulary import TARGET

_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_TRUTHS |= {"verdadero": 1.0, "falso": 0.0, "": np.nan}


def read_long(table: Table, options: ReadOptions) -> tuple[Records, Table]:
    """The records, and the table with just their rows."""
    found = find_time_columns(table, options)
    positions = [table.columns.index(column) for column in found]
    if options.time is None:
        table.notes.append(f"The time is in {quoted([c.name for c in found])} (`time=`).")
        table.notes.settled["time"] = [column.name for column in found]
    table = drop_undated_rows(table, found, options)
    note_short_rows(table)
    time_columns = [table.columns[position] for position in positions]
    time = read_time(table, time_columns, options)
    roles = {
        name: [table.find(column, name) for column in as_list(getattr(options, name)) if column]
        for name in ("target", "series", "covariates")
    }
    _check_one_role_each(time_columns, roles)
    reader = NumberReader(options, table.separator, table.notes, table.remarks)
    named = time_columns + [column for columns in roles.values() for column in columns]
    free = [column for column in table.columns if column not in named]
    numeric = [c for c in free + roles["covariates"] if reader.is_numeric(c) or _is_spoilt(c)]
    series = roles["series"]
    if options.series is None:
        keys = [
            c for c in free if is_identifier(c) or (reader.holds_text(c) and not holds_dates(c))
        ]
        order_keys = [column for column in free if is_order_key(column)]
        keys = [column for column in keys if column not in order_keys]
        series, free = _guess_series(keys, free, time, bool(order_keys), table.notes)
        table.notes.settled["series"] = [column.name for column in series]
    if options.covariates is None:
        kept = _useful(free, numeric, series, options, table.notes)
    else:
        needs_target = options.target is None
        kept = roles["covariates"] + [c for c in free if needs_target and c in numeric]
    to_parse = roles["target"] + [column for column in kept if column in numeric]
    parsed = dict(zip(to_parse, reader.read(to_parse), strict=True))
    records = Records(
        time_columns[0].name if len(time_columns) == 1 or holds_dates(time_columns[0]) else "time",
        time,
        table.rows,
        {column.name: labels(column) for column in series},
        {c.name: parsed[c] if c in parsed else _categories(c) for c in roles["target"] + kept},
        targets=[column.name for column in roles["target"]],
    )
    return records, table


def settle_target(records: Records, table: Table, options: ReadOptions) -> None:
    """Choose the target. This comes late, so that trouble with the dates is reported first."""
    if options.target is False or records.target is not None:
        return
    covariates = [
        table.find(name, "covariates").name for name in as_list(options.covariates) if name
    ]
    if not records.targets:
        numbers = {
            name: values
            for name, values in records.values.items()
            if values.dtype.kind == "f" and name not in covariates
        }
        if options.layout == "wide" and numbers:
            records.targets = list(numbers)
        else:
            others = [column.name for column in table.columns if column.name != records.time_name]
            records.targets = [find_target(numbers, others)]
            table.notes.append(f"The target is {records.targets[0]!r} (`target=`).")
            table.notes.settled["target"] = records.targets[0]
    if options.covariates is not None:
        records.values = {name: records.values[name] for name in records.targets + covariates}
    if len(records.targets) == 1:
        records.target = records.targets[0]


def _is_spoilt(column: Column) -> bool:
    """A target that is mostly unreadable must be reported, not passed over for another."""
    return fold(column.name) in TARGET and any(map(is_number, column.sample))


def _check_one_role_each(time: list[Column], roles: dict[str, list[Column]]) -> None:
    seen = dict.fromkeys(time, "time")
    for role, columns in roles.items():
        for column in columns:
            if column in seen:
                raise ReadError(
                    f"Column {column.name!r} cannot serve as both `{seen[column]}=` and `{role}=`."
                )
            seen[column] = role


def _guess_series(
    keys: list[Column],
    free: list[Column],
    time: Stamps | np.ndarray,
    are_orders: bool,
    notes: list[str],
) -> tuple[list[Column], list[Column]]:
    if not keys:
        return [], free
    time_codes = time.codes if isinstance(time, Stamps) else pd.factorize(time)[0]

    def distinct(columns: list[Column]) -> int:
        return count_distinct([time_codes, *(c.encoded[0] for c in columns)], len(time_codes))

    series = find_series(keys, time_codes, are_orders)
    if any(c.filled[0] and not c.filled.all() for c in keys) and distinct(series) < len(time_codes):
        filled = find_series([fill_down(column) for column in keys], time_codes, are_orders)
        if filled and distinct(filled) == len(time_codes):
            notes.append("A blank series name is the name above it.")
            series = filled
    names = [column.name for column in series]
    if series:
        notes.append(f"The series are named by {quoted(names)} (`series=`).")
    if series and not (named := np.logical_or.reduce([c.filled for c in series])).all():
        notes.append(
            f"Rows with no name, such as {series[0].rows[named.argmin()]}, are one series."
        )
    return series, [column for column in free if column.name not in names]


def _useful(
    free: list[Column],
    numeric: list[Column],
    series: list[Column],
    options: ReadOptions,
    notes: list[str],
) -> list[Column]:
    """Set aside columns that cannot explain anything: blank, further dates, or fixed labels."""
    keys = [column.encoded[0] for column in series]

    def is_useful(column: Column) -> bool:
        if not column.sample or holds_dates(column) or is_order_key(column):
            return False
        if column in numeric and not is_identifier(column):
            return not _numbers_rows(column)
        if options.target is False:
            return True  # over a short future, a real covariate may well stand still
        n = len(column.rows)
        if len(column.encoded[1]) == n and (n > 20 or column in numeric):
            return False  # comments, or order numbers
        return count_distinct([*keys, column.encoded[0]], n) > count_distinct(keys, n)

    kept = [column for column in free if is_useful(column)]
    if left := [column.name for column in free if column not in kept]:
        notes.append(f"Left out {quoted(left)} (`covariates=`, `series=`).")
    return kept


def _numbers_rows(column: Column) -> bool:
    """Whether this is the unnamed index that pandas and R write."""
    unnamed = column.name == "column 1" or words(column.name) == ["unnamed"]
    start = column.take(slice(0, 50)).text.to_pylist()
    return unnamed and any(start == [str(i + k) for i in range(len(start))] for k in (0, 1))


def _categories(column: Column) -> np.ndarray:
    codes, distinct = column.encoded
    texts = distinct.to_pylist()
    if all(fold(text) in _TRUTHS for text in texts[:20]) and len(texts) <= 20:
        return np.array([_TRUTHS[fold(text)] for text in texts])[codes]
    return np.array([text or None for text in texts], object)[codes]
