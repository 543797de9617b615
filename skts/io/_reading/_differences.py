"""Account for each column in which rows differ, before they are merged.

Such a column names a series, is ruled out, or prompts a question. What merely describes a
transaction, such as its customer, is ruled out, and the assumptions say so.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa

from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._periods import periods_around
from skts.io._reading._records import Records
from skts.io._reading._roles import (
    count_distinct,
    is_kept_apart,
    is_order_key,
    is_status,
    joint_codes,
    labels,
)
from skts.io._reading._statuses import blank_invalid_readings, missing_hint, void_marks
from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._transactions import is_evenly_spaced
from skts.io._reading._units import holds_units, unit_of
from skts.io._reading._vocabulary import EXPENSE, IDENTIFIER, INCOME, MONEY, OPPOSITES, SALES

_DAY = 86_400_000_000  # in microseconds
_MOST_DIRECTIONS = 50
_SAMPLE_ROWS = 100_000


def account_for_differences(
    records: Records, times: pd.Index, table: Table, options: ReadOptions
) -> None:
    """Add to the series of `records` those columns that must not be merged over, or ask."""
    # To name a column as a covariate is to say that it only describes the rows.
    stated = {fold(name) for name in as_list(options.covariates)}
    columns = [column for column in records.labels if fold(column.name) not in stated]
    columns = [column for column in columns if column.name not in records.targets]
    if not options.counts:
        for status in filter(is_status, columns):
            blank_invalid_readings(status, records, table, options)
            if options.aggregates:
                _check_void(status, records, options, table.notes)
        if options.aggregates:
            _keep_apart(columns, records, times, table, options)
        _check_units(records, table, stated, options)
    if options.aggregates:
        _note_merged(records, times, options, table.notes)


def differs(column: Column, groups: np.ndarray, among: np.ndarray | None = None) -> bool:
    """Whether two rows of one group have different texts in the column."""
    codes, distinct = column.encoded
    if len(distinct) < 2:
        return False
    if among is not None:
        codes = codes[among]
        groups = groups[among]
    return count_distinct([groups, codes], len(codes)) > count_distinct([groups], len(codes))


def _slots(owner: np.ndarray, times: pd.Index) -> np.ndarray:
    """A code for each pair of series and time."""
    return joint_codes([owner, pd.factorize(times)[0]], len(times))


def series_hint(records: Records, columns: list[Column]) -> str:
    names = [*records.series, *(column.name for column in columns)]
    return option("series", names[0] if len(names) == 1 else names)


def _check_void(status: Column, records: Records, options: ReadOptions, notes: list[str]) -> None:
    void = void_marks(status, records)
    if not void or not differs(status, records.series_codes()):
        return
    finding = f"Rows whose {status.name!r} is {quoted(void)}"
    advice = f"Give {missing_hint(void, options)} to leave them out"
    if options.series is not None:
        notes.append(f"{finding} count like the others. {advice}.")
        return
    raise ReadError(
        f"{finding} would be merged with the others. {advice}, or {series_hint(records, [status])} "
        f"to keep them apart. {_to_merge(records)}"
    )


def _to_merge(records: Records) -> str:
    given = (
        f"`series=` only {quoted(list(records.series))}" if records.series else "an empty `series=`"
    )
    return f"To merge them all the same, give {given}."


def _keep_apart(
    columns: list[Column], records: Records, times: pd.Index, table: Table, options: ReadOptions
) -> None:
    """Name further series by the columns that surely do so, and ask about those that may."""
    are_orders = any(is_order_key(column) for column in table.columns)
    # Sales add up over accounts and materials, whereas amounts and quantities may not.
    are_sales = _targets_are(SALES, records)
    owner = records.series_codes()
    certain: list[Column] = []
    possible: list[Column] = []
    # The finest first, since an account also tells its type apart.
    for column in sorted(columns, key=lambda column: -len(column.encoded[1])):
        if not differs(column, owner):
            continue
        if options.series is not None:
            _refuse_income_with_expenses(column, records)
            continue
        is_section = column.name == table.section
        is_named = is_kept_apart(column) and 2 * len(column.encoded[1]) <= len(times)
        is_named = is_named and not are_sales
        if is_section or (is_named and _run_side_by_side(column, owner, times)):
            (possible if are_orders and not is_section else certain).append(column)
        elif _gives_direction(column, records) or (
            not (are_orders or are_sales) and _names_sources(column, owner, records, times, options)
        ):
            possible.append(column)
        else:
            continue
        owner = joint_codes([owner, column.encoded[0]], len(owner))
    if possible:
        raise ReadError(
            f"Rows that differ in {possible[0].name!r} "
            f"({quoted(possible[0].encoded[1].to_pylist(), 4)}) would be merged. Give "
            f"{series_hint(records, certain + possible)} to keep them apart. {_to_merge(records)}"
        )
    for column in certain:
        records.series[column.name] = labels(column)
        records.values.pop(column.name, None)
        records.labels.remove(column)
        table.notes.settled["series"] = list(records.series)
        table.notes.append(f"Each {column.name!r} is kept apart as a series (`series=`).")


def _targets_are(kind: frozenset[str], records: Records) -> bool:
    return any(not kind.isdisjoint(words(name)) for name in records.targets)


def _unsigned_labels(column: Column, records: Records) -> set[str]:
    """The column's few texts, if no amount has a sign that gives its direction."""
    is_signed = any((records.values[name] < 0).any() for name in records.targets)
    if is_signed or len(column.encoded[1]) > _MOST_DIRECTIONS:
        return set()
    return {fold(text).partition(":")[0] for text in column.encoded[1].to_pylist()}


def _gives_direction(column: Column, records: Records) -> bool:
    texts = _unsigned_labels(column, records)
    if texts & INCOME and texts & EXPENSE:
        return True
    # Debit and credit are kinds of card too, and single letters may be any grade.
    if not {"card", "funding", "method", "tender", "payment"}.isdisjoint(words(column.name)):
        return False
    return any(texts == pair or (texts > pair and "refund" in pair) for pair in OPPOSITES)


def _refuse_income_with_expenses(column: Column, records: Records) -> None:
    texts = _unsigned_labels(column, records)
    if texts & INCOME and texts & EXPENSE:
        raise ReadError(
            f"Income would be added to expenses, which {column.name!r} tells apart. Give "
            f"{series_hint(records, [column])}."
        )


def _names_sources(
    column: Column, owner: np.ndarray, records: Records, times: pd.Index, options: ReadOptions
) -> bool:
    """Whether the labels seem to name what is measured, and not to describe single rows."""
    if is_status(column) or 2 * len(column.encoded[1]) > len(times):
        return False
    # The mean payment of a day means something, whoever paid.
    are_readings = not options.adds and not _targets_are(MONEY, records)
    is_key = are_readings and not IDENTIFIER.isdisjoint(words(column.name))
    if is_key or column.name in records.codes:
        return _run_side_by_side(column, owner, times)
    if are_readings and differs(column, _slots(owner, times), column.filled):
        return True
    if not isinstance(times, pd.DatetimeIndex) or times.is_normalized:
        return False
    # Each source reports at its own steady pace, slower than all of them together.
    ticks = times.asi8[:_SAMPLE_ROWS]
    owner = owner[:_SAMPLE_ROWS]
    pace = _gaps(ticks, joint_codes([owner, column.encoded[0][:_SAMPLE_ROWS]], len(ticks)))
    if not len(pace) or not is_evenly_spaced(pace):
        return False
    return bool(1.5 * np.median(_gaps(ticks, owner)) < np.median(pace) < _DAY)


def _gaps(ticks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    order = np.lexsort((ticks, groups))
    gaps = np.diff(ticks[order])[np.diff(groups[order]) == 0]
    return gaps[gaps > 0]


def _run_side_by_side(column: Column, owner: np.ndarray, times: pd.Index) -> bool:
    """False if one label only follows another, as when a meter is replaced."""
    spans = pd.Series(times).groupby([owner, column.encoded[0]]).agg(["min", "max"])
    spans = spans.sort_values("min")
    return bool((spans["min"] <= spans["max"].groupby(level=0).shift()).any())


def _check_units(records: Records, table: Table, stated: set[str], options: ReadOptions) -> None:
    """No series may hold amounts in several currencies, or quantities in several units."""
    by_name = {column.name: column for column in records.labels}
    if not any(map(holds_units, records.labels)):
        return
    for name, values in list(records.values.items()):
        is_target = name in records.targets
        is_averaged_money = options.aggregates and not MONEY.isdisjoint(words(name))
        if values.dtype.kind != "f" or not (is_target or is_averaged_money):
            continue
        unit = by_name.get(unit_of(name, table) or "")
        if unit is None or fold(unit.name) in stated or fold(name) in stated:
            continue
        codes, distinct = unit.encoded
        folded = pa.array([fold(text) for text in distinct.to_pylist()]).dictionary_encode()
        plain = Column(unit.name, folded.take(codes), unit.rows)
        if not differs(plain, records.series_codes(), unit.filled & (np.nan_to_num(values) != 0)):
            continue
        finding = f"{name!r} is in several units: {unit.name!r} has {quoted(distinct.to_pylist())}."
        advice = f"Give {series_hint(records, [unit])} to keep them apart"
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
    slots = _slots(records.series_codes(), times)
    if merged := [column.name for column in columns if differs(column, slots)]:
        notes.append(f"Combined rows across {quoted(merged)}; `series=` would keep them apart.")
        for name in merged:
            records.values.pop(name, None)
