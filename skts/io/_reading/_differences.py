"""Account for each column in which rows differ, before they are merged.

Such a column names a series, is ruled out, or prompts a question. What merely describes a
transaction, such as its customer, is ruled out, and the assumptions say so.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._periods import periods_around
from skts.io._reading._records import Records
from skts.io._reading._roles import count_distinct, is_kept_apart, is_order_key, is_status, labels
from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._transactions import is_evenly_spaced
from skts.io._reading._units import unit_of
from skts.io._reading._vocabulary import IDENTIFIER, INVALID, MONEY, OPPOSITES, VOID

_DAY = 86_400_000_000  # in microseconds
_MOST_STATUSES = 50
_FEWEST_PLACEHOLDERS = 3


def account_for_differences(
    records: Records, times: pd.Index, table: Table, options: ReadOptions
) -> None:
    """Add to the series of `records` those columns that must not be merged over, or ask."""
    stated = {fold(name) for name in as_list(options.covariates)}
    unstated = [column for column in records.labels if fold(column.name) not in stated]
    if not options.counts:
        for column in filter(is_status, unstated):
            _set_invalid_readings_aside(column, records, options, table.notes)
    if not options.aggregates:
        _check_units(records, table, stated, options)
        return
    if options.series is None and not options.counts:
        _keep_apart(records, times, table, options)
        for column in filter(is_status, unstated):
            _refuse_void(column, records, options)
    _check_units(records, table, stated, options)
    _note_merged(records, times, options, table.notes)


def _differs(column: Column, groups: np.ndarray, among: np.ndarray | None = None) -> bool:
    """Whether two rows of one group have different texts in the column."""
    codes, distinct = column.encoded
    if len(distinct) < 2:
        return False
    if among is not None:
        codes = codes[among]
        groups = groups[among]
    return count_distinct([groups, codes], len(codes)) > count_distinct([groups], len(codes))


def _slots(records: Records, times: pd.Index) -> np.ndarray:
    """A code for each pair of series and time."""
    time_codes = pd.factorize(times)[0].astype(np.int64)
    return records.series_codes().astype(np.int64) * (time_codes.max() + 1) + time_codes


def _set_invalid_readings_aside(
    status: Column, records: Records, options: ReadOptions, notes: list[str]
) -> None:
    codes, distinct = status.encoded
    if not 1 < len(distinct) <= _MOST_STATUSES:
        return
    texts = distinct.to_pylist()
    denials = {"false", "no", "n", "0"} if "valid" in words(status.name) else set()
    is_invalid = np.array([fold(text) in INVALID | denials for text in texts])
    for name in _described_by(status, records):
        values = records.values[name]
        is_placeholder = is_invalid[codes] & ~np.isnan(values)
        if is_placeholder.any():
            values[is_placeholder] = np.nan
            notes.append(
                f"Left out {counted(is_placeholder.sum(), 'value')} of {name!r} that "
                f"{status.name!r} marks as {quoted(np.array(texts)[is_invalid].tolist())}. To keep "
                "them, name that column in `covariates=`."
            )
            if status.name not in records.targets and options.covariates is None:
                records.values.pop(status.name, None)
        n_known = np.bincount(codes, ~np.isnan(values))
        n_zeros = np.bincount(codes, values == 0)
        is_all_zero = (n_zeros == n_known) & (n_known >= _FEWEST_PLACEHOLDERS)
        if is_all_zero.any() and n_zeros.sum() < n_known.sum():
            marks = np.array(texts)[is_all_zero].tolist()
            notes.append(
                f"{name!r} is 0 wherever {status.name!r} is {quoted(marks)}. If those are no "
                f"readings, give {_missing_hint(marks, options)}."
            )


def _described_by(status: Column, records: Records) -> list[str]:
    """The targets that a status is about: "gas_status" says nothing of "electricity"."""
    own = set(words(status.name))
    shared = {name: len(own & set(words(name))) for name in records.values if name != status.name}
    shared = {name: n for name, n in shared.items() if records.values[name].dtype.kind == "f"}
    most = max(shared.values(), default=0)
    return [name for name in records.targets if shared.get(name) == most]


def _missing_hint(texts: list[str], options: ReadOptions) -> str:
    texts = [*as_list(options.missing), *texts]
    return option("missing", texts[0] if len(texts) == 1 else texts)


def series_hint(records: Records, column: Column) -> str:
    names = [*records.series, column.name]
    return option("series", names[0] if len(names) == 1 else names)


def _keep_apart(records: Records, times: pd.Index, table: Table, options: ReadOptions) -> None:
    are_orders = any(is_order_key(column) for column in table.columns)
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()

    def is_named_apart(column: Column) -> bool:
        return is_kept_apart(column) or column.name == table.section

    # The finest first, since an account also tells its type apart.
    for column in sorted(records.labels, key=lambda c: (not is_named_apart(c), -len(c.encoded[1]))):
        owner = records.series_codes()
        if not _differs(column, owner) or 2 * len(column.encoded[1]) > len(ticks):
            continue
        is_certain = is_named_apart(column) or _gives_direction(column, records)
        if not is_certain and (are_orders or not _names_streams(column, records, times, options)):
            continue
        if not _run_side_by_side(column, owner, ticks) and column.name != table.section:
            continue  # one follows the other, as when a meter is replaced
        if not is_certain or (are_orders and column.name != table.section):
            raise ReadError(
                f"Rows that differ in {column.name!r} ({quoted(column.encoded[1].to_pylist(), 4)}) "
                f"would be merged. Give {series_hint(records, column)} to keep them apart. If they "
                "belong together, say so by leaving that column out of `series=`"
                f"{'' if records.series else ', as an empty list or text'}."
            )
        records.series[column.name] = labels(column)
        records.values.pop(column.name, None)
        records.labels.remove(column)
        table.notes.settled["series"] = list(records.series)
        table.notes.append(f"Each {column.name!r} is kept apart as a series (`series=`).")


def _gives_direction(column: Column, records: Records) -> bool:
    """Whether labels such as Income and Expense stand beside amounts that have no sign."""
    if len(column.encoded[1]) > _MOST_STATUSES:
        return False
    texts = {fold(text) for text in column.encoded[1].to_pylist()}
    is_opposed = any(texts & first and texts & second for first, second in OPPOSITES)
    is_opposed |= texts in ({"d", "c"}, {"s", "h"}, {"in", "out"})
    return is_opposed and not any((records.values[name] < 0).any() for name in records.targets)


def _names_streams(column: Column, records: Records, times: pd.Index, options: ReadOptions) -> bool:
    """Whether the labels seem to name sources of readings, and not to describe single rows."""
    if is_status(column):
        return False
    is_key = not IDENTIFIER.isdisjoint(words(column.name))
    if not options.adds and (is_key or _differs(column, _slots(records, times), column.filled)):
        return True
    if not isinstance(times, pd.DatetimeIndex):
        return False
    # Each source reports at its own steady pace, slower than all of them together.
    ticks = times.asi8
    owner = records.series_codes()
    pace = _gaps(ticks, owner.astype(np.int64) * len(column.encoded[1]) + column.encoded[0])
    together = _gaps(ticks, owner)
    if not len(pace) or not is_evenly_spaced(pace):
        return False
    return bool(1.5 * np.median(together) < np.median(pace) < _DAY)


def _gaps(ticks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    order = np.lexsort((ticks, groups))
    gaps = np.diff(ticks[order])[np.diff(groups[order]) == 0]
    return gaps[gaps > 0]


def _run_side_by_side(column: Column, owner: np.ndarray, ticks: np.ndarray) -> bool:
    spans = pd.Series(ticks).groupby([owner, column.encoded[0]]).agg(["min", "max"])
    spans = spans.sort_values("min")
    return bool((spans["min"] <= spans["max"].groupby(level=0).shift()).any())


def _refuse_void(status: Column, records: Records, options: ReadOptions) -> None:
    if status not in records.labels or not _differs(status, records.series_codes()):
        return
    codes, distinct = status.encoded
    has_amount = np.zeros(len(codes), bool)
    for name in records.targets:
        has_amount |= np.nan_to_num(records.values[name]) != 0
    texts = distinct.take(np.unique(codes[has_amount])).to_pylist()
    if void := [text for text in texts if not VOID.isdisjoint(words(text))]:
        raise ReadError(
            f"Rows whose {status.name!r} is {quoted(void)} would be merged with the others. Give "
            f"{_missing_hint(void, options)} to leave them out, or {series_hint(records, status)} "
            "to keep them apart. If they count like the others, leave that column out of `series=`"
            f"{'' if records.series else ', as an empty list or text'}."
        )


def _check_units(records: Records, table: Table, stated: set[str], options: ReadOptions) -> None:
    """No series may hold amounts in several currencies, or quantities in several units."""
    by_name = {column.name: column for column in records.labels}
    for name, values in list(records.values.items()):
        is_target = name in records.targets
        is_averaged_money = options.aggregates and not MONEY.isdisjoint(words(name))
        if options.counts or values.dtype.kind != "f" or not (is_target or is_averaged_money):
            continue
        unit = by_name.get(unit_of(name, table) or "")
        if unit is None or fold(unit.name) in stated or fold(name) in stated:
            continue
        codes, distinct = unit.encoded
        folded = pa.array([fold(text) for text in distinct.to_pylist()]).dictionary_encode()
        plain = Column(unit.name, folded.take(codes), unit.rows)
        if not _differs(plain, records.series_codes(), unit.filled & (np.nan_to_num(values) != 0)):
            continue
        finding = f"{name!r} is in several units: {unit.name!r} has {quoted(distinct.to_pylist())}."
        advice = f"Give {series_hint(records, unit)} to keep them apart"
        if not is_target:
            del records.values[name]
            table.notes.append(f"Left out {name!r}, whose unit varies with {unit.name!r}.")
        elif not options.aggregates:
            table.notes.append(f"{finding} {advice}.")
        else:
            raise ReadError(
                f"{finding} {advice}, or name a column that is in one unit with `target=`. If "
                f"{unit.name!r} is not the unit of {name!r}, name it in `covariates=`."
            )


def _note_merged(records: Records, times: pd.Index, options: ReadOptions, notes: list[str]) -> None:
    is_averaged = {name: values.dtype.kind == "f" for name, values in records.values.items()}
    columns = [column for column in records.labels if not is_averaged.get(column.name)]
    if not columns:
        return
    if options.frequency is not None and isinstance(times, pd.DatetimeIndex):
        codes, distinct = pd.factorize(times)
        times = periods_around(distinct, options.frequency)[0].take(codes)
    slots = _slots(records, times)
    if merged := [column.name for column in columns if _differs(column, slots)]:
        notes.append(f"Combined rows across {quoted(merged)}; `series=` would keep them apart.")
        for name in merged:
            records.values.pop(name, None)
