"""Interpret a table with one row per date."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._dates import Stamps
from skts.io._reading._extra_rows import split_undated_rows
from skts.io._reading._layout import note_short_rows
from skts.io._reading._numbers import NumberReader, is_number
from skts.io._reading._records import Records
from skts.io._reading._roles import (
    count_distinct,
    count_hint,
    find_series,
    find_target,
    is_identifier,
    is_order_key,
    is_status,
    labels,
    looks_like_code,
    numbers_sources,
)
from skts.io._reading._statuses import without_stated_statuses
from skts.io._reading._table import Column, Table, fold, with_one_spelling, words
from skts.io._reading._time_columns import fill_down, find_time_columns, holds_dates, read_time
from skts.io._reading._transactions import is_evenly_spaced
from skts.io._reading._undated import UndatedRows
from skts.io._reading._units import in_one_unit, unit_of
from skts.io._reading._vocabulary import DURATION, OF_ONE_EVENT, OF_ONE_ROW, TARGET

_FEW_ROWS = 20
_MANY_ROWS = 100_000
_FILLED_DOWN = "A blank series name is the name above it."
_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_TRUTHS |= {"verdadero": 1.0, "falso": 0.0, "": np.nan}


def read_long(table: Table, options: ReadOptions) -> tuple[Records, Table, UndatedRows]:
    """The records, the table with just their rows, and the rows that have no date."""
    found = find_time_columns(table, options)
    positions = [table.columns.index(column) for column in found]
    if options.time is None:
        table.notes.append(f"The time is in {quoted([c.name for c in found])} (`time=`).")
        table.notes.settled["time"] = [column.name for column in found]
    table, undated = split_undated_rows(table, positions, options)
    table = without_stated_statuses(table, options)
    note_short_rows(table)
    columns = [c if i in positions else _respelled(c) for i, c in enumerate(table.columns)]
    table = replace(table, columns=columns)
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
    open_to_doubt = free + roles["covariates"]
    numeric = [c for c in open_to_doubt if reader.is_numeric(c) or _is_spoilt(c)]
    texts = [c for c in open_to_doubt if reader.holds_text(c) and not holds_dates(c)]
    named_codes = [column for column in free if is_identifier(column)]
    numbers = [column for column in free if column in numeric and column not in named_codes]
    found_codes = _find_codes(numbers, texts + named_codes, time, options)
    keys = [c for c in free if c in texts + named_codes + found_codes and not is_order_key(c)]
    if options.series is None:
        series = [] if options.counts else _guess_series(keys, table, time, options)
        table.notes.settled["series"] = [column.name for column in series]
    else:
        series = _filled_series(roles["series"], time, table.notes)
    free = [column for column in free if column.name not in [c.name for c in series]]
    if options.aggregates:  # the mean of two codes is no code
        readings = _readings_among([c for c in named_codes if c in free], series, time, options)
        keys = [column for column in keys if column not in readings]
        numeric = [c for c in numeric if c in readings or c not in named_codes + found_codes]
    if options.counts:  # what a log says of its calls is not known ahead
        kept = roles["covariates"]
    elif options.covariates is None:
        offered = [column for column in free if column.name != table.section]
        kept = _useful(offered, numeric, series, options, table.notes)
    else:
        needs_target = options.target is None
        kept = roles["covariates"] + [c for c in free if needs_target and c in numeric]
    described = [column for column in free if column in keys or is_status(column)]
    described += [column for column in roles["covariates"] if column in texts]
    records = Records(
        time_columns[0].name if len(time_columns) == 1 or holds_dates(time_columns[0]) else "time",
        time,
        table.rows,
        {column.name: labels(column) for column in series},
        _read_values(roles["target"], kept, numeric, reader, options),
        targets=[column.name for column in roles["target"]],
        labels=[column for column in described if not _is_all_different(column)],
        codes=[column.name for column in found_codes],
    )
    return records, table, undated


def _read_values(
    targets: list[Column],
    covariates: list[Column],
    numeric: list[Column],
    reader: NumberReader,
    options: ReadOptions,
) -> dict[str, np.ndarray]:
    to_parse = [column for column in covariates if column in numeric]
    if options.counts:  # a row counts if the column has a value
        parsed = {column: 1.0 * ~column.is_among(reader.markers) for column in targets}
    else:
        parsed = {}
        to_parse = targets + to_parse
    parsed |= dict(zip(to_parse, reader.read(to_parse), strict=True))
    return {c.name: parsed[c] if c in parsed else _categories(c) for c in targets + covariates}


def _respelled(column: Column) -> Column:
    holds_amounts = all(map(is_number, column.sample[:_FEW_ROWS])) and not is_identifier(column)
    return column if holds_amounts else with_one_spelling(column)


def _time_codes(time: Stamps | np.ndarray) -> np.ndarray:
    return time.codes if isinstance(time, Stamps) else pd.factorize(time)[0]


def _find_codes(
    numbers: list[Column], keys: list[Column], time: Stamps | np.ndarray, options: ReadOptions
) -> list[Column]:
    """The columns of numbers that name things, though their names do not say so."""
    needs_target = options.target is None and not options.counts
    if not options.aggregates or len(numbers) <= needs_target:
        return []
    keys = [column for column in keys if not _is_all_different(column)]
    time_codes = _time_codes(time)
    days = pd.factorize(time.wall.astype("M8[D]"))[0] if isinstance(time, Stamps) else time_codes
    found = [c for c in numbers if looks_like_code(c, keys, days) or numbers_sources(c, time_codes)]
    return [] if needs_target and len(found) == len(numbers) else found


def _readings_among(
    codes: list[Column], series: list[Column], time: Stamps | np.ndarray, options: ReadOptions
) -> list[Column]:
    """Where each step has one row, "Meter" or "Store 1" holds what was measured, and no code."""
    doubtful = [column for column in codes if words(column.name)[-1] not in ("id", "code")]
    if not doubtful or options.layout == "wide":
        return doubtful
    ticks = time.wall.view(np.int64) if isinstance(time, Stamps) else time
    is_even = is_evenly_spaced(np.diff(np.sort(pd.unique(ticks))))
    if is_even and not _repeats(series, _time_codes(time)):
        return doubtful
    return [column for column in doubtful if words(column.name) == ["number"]]


def _is_all_different(column: Column) -> bool:
    """Whether a column holds comments or serial numbers. A long one is judged by its sample."""
    if column.is_coded or not len(set(column.sample)) == len(column.sample) > _FEW_ROWS:
        return False
    return len(column.rows) > _MANY_ROWS or 2 * len(column.encoded[1]) > column.filled.sum()


def settle_target(records: Records, table: Table, options: ReadOptions) -> None:
    """Choose the target. This comes late, so that trouble with the dates is reported first."""
    if options.target is False or records.target is not None:
        return
    covariates = [
        table.find(name, "covariates").name for name in as_list(options.covariates) if name
    ]
    if options.counts and not records.targets:
        records.targets = [table.unused_name("count")]
        records.values[records.targets[0]] = np.ones(len(records.rows))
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
            records.targets = [_guess_target(numbers, others, table, records, options)]
            table.notes.append(f"The target is {records.targets[0]!r} (`target=`).")
            table.notes.settled["target"] = records.targets[0]
    if options.covariates is not None:
        records.values = {name: records.values[name] for name in records.targets + covariates}
    if len(records.targets) == 1:
        records.target = records.targets[0]


def _guess_target(
    numbers: dict[str, np.ndarray],
    others: list[str],
    table: Table,
    records: Records,
    options: ReadOptions,
) -> str:
    # A column that all series share is not what they are series of.
    own = {name: values for name, values in numbers.items() if name in (table.fields or ())}
    numbers = {n: v for n, v in numbers.items() if words(n)[-1:] not in (["id"], ["code"])}
    target = find_target(own or numbers, others)
    if options.adds and not OF_ONE_EVENT.isdisjoint(words(target)):
        raise ReadError(
            f"The likeliest column to forecast is {target!r}, which is not one to add up. Name the "
            f"right one with `target=`.{count_hint([])}"
        )
    if options.adds and not DURATION.isdisjoint(words(target)):
        table.notes.append(f"The durations in {target!r} are added up.{count_hint([])}")
    if not options.aggregates or unit_of(target, table) in records.series:
        return target
    converted = in_one_unit(target, list(numbers), table)
    if converted != target:
        table.notes.append(f"{target!r} is in several currencies, and {converted!r} in one.")
    return converted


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
    keys: list[Column], table: Table, time: Stamps | np.ndarray, options: ReadOptions
) -> list[Column]:
    if options.aggregates:
        keys = [column for column in keys if OF_ONE_ROW.isdisjoint(words(column.name))]
    if not keys:
        return []
    time_codes = _time_codes(time)
    are_orders = any(is_order_key(column) for column in table.columns)
    series = find_series(keys, time_codes, are_orders)
    if any(c.filled[0] and not c.filled.all() for c in keys) and _repeats(series, time_codes):
        filled = find_series([fill_down(column) for column in keys], time_codes, are_orders)
        if filled and not _repeats(filled, time_codes):
            table.notes.append(_FILLED_DOWN)
            series = filled
    if options.aggregates and table.section is not None:
        n_series = count_distinct([column.encoded[0] for column in series], len(table))
        if 2 * len(table) < n_series * (time_codes.max() + 1) or _repeats(series, time_codes):
            return []  # entries of a ledger, whose sections are kept apart when they are merged
    if series:
        table.notes.append(
            f"The series are named by {quoted([c.name for c in series])} (`series=`)."
        )
    _note_nameless(series, table.notes)
    return series


def _filled_series(
    series: list[Column], time: Stamps | np.ndarray, notes: list[str]
) -> list[Column]:
    """A report writes a name once, at the top of its rows. Without it, their times collide."""
    if any(c.filled[0] and not c.filled.all() for c in series):
        time_codes = _time_codes(time)
        filled = [fill_down(column) for column in series]
        is_written_once = all(c.filled.sum() == len(c.encoded[1]) - 1 for c in series)
        if _repeats(series, time_codes) and (is_written_once or not _repeats(filled, time_codes)):
            notes.append(_FILLED_DOWN)
            return filled
    _note_nameless(series, notes)
    return series


def _repeats(series: list[Column], time_codes: np.ndarray) -> bool:
    codes = [time_codes, *(column.encoded[0] for column in series)]
    return count_distinct(codes, len(time_codes)) < len(time_codes)


def _note_nameless(series: list[Column], notes: list[str]) -> None:
    if series and not (named := np.logical_or.reduce([c.filled for c in series])).all():
        notes.append(
            f"Rows with no name, such as {series[0].rows[named.argmin()]}, are one series."
        )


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
        if len(column.encoded[1]) == n and (n > _FEW_ROWS or column in numeric):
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
