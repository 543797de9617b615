"""Tell a list of transactions from readings, and the fields of an order from those of its lines.

The difference decides what a period without rows means. A till writes no row when nothing is
sold, whereas a meter writes none when it fails.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._records import Records
from skts.io._reading._roles import completes_grid, count_distinct, is_order_key, joint_codes
from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._time_columns import fill_down
from skts.io._reading._vocabulary import MEASUREMENT, TRANSACTION, is_total

# Working days, at four gaps in five, and opening hours are evenly spaced by this measure.
_SHARE_OF_EVEN_GAPS = 0.7
_JITTER = 0.1  # months of 28 and 31 days are within this share of each other
_SHARE_OF_REPEATS = 0.05  # fewer rows than this with a repeated time are slips
_SAMPLE_LINES = 5_000
_FEWEST_TELLING_ORDERS = 3


def lists_transactions(table: Table, records: Records, times: pd.Index) -> bool:
    """Judge by the names of the columns, and else by how the rows fall in time."""
    names = {c.name: set(words(c.name)) for c in table.columns}
    if any(not MEASUREMENT.isdisjoint(names[name]) for name in names if name in records.targets):
        return False
    if any(not TRANSACTION.isdisjoint(names[n]) for n in names if n not in records.targets):
        return True
    if any(not MEASUREMENT.isdisjoint(name) for name in names.values()):
        return False
    if len(table) != len(times):
        return False  # a column per date
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    owner = records.series_codes()
    slots = joint_codes([owner, pd.factorize(ticks)[0]], len(ticks))
    n_slots = count_distinct([slots], len(slots))
    if len(slots) - n_slots > _SHARE_OF_REPEATS * len(slots):
        return not any(completes_grid(column, slots, n_slots) for column in table.columns)
    order = np.lexsort((ticks, owner))
    return not is_evenly_spaced(np.diff(ticks[order])[np.diff(owner[order]) == 0])


def is_evenly_spaced(gaps: np.ndarray) -> bool:
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return True
    usual = np.quantile(gaps, 0.5, method="lower")
    return bool(np.mean(np.abs(gaps - usual) <= _JITTER * usual) >= _SHARE_OF_EVEN_GAPS)


def one_row_per_order(table: Table, records: Records, options: ReadOptions) -> Table | None:
    """Keep the first line of each order, if the target is a field of the whole order.

    Shops write such a field on the first line only, or on every line. Summing lines would credit
    it to the first item, or count it several times.
    """
    target = next((c for c in table.columns if c.name == records.target), None)
    if target is None or options.counts or len(table) != len(records.rows):
        return None
    head = table.take(slice(0, _SAMPLE_LINES))
    is_key = [is_order_key(column) and column.name != target.name for column in head.columns]
    for position in np.flatnonzero(is_key):
        first_lines = _first_lines(head.columns[position])
        times = records.time_codes()[: len(head)]
        lies_at_one_time = (times == times[first_lines]).all()
        if lies_at_one_time and _is_of_order(target.take(slice(0, len(head))), first_lines):
            first_lines = _first_lines(table.columns[position])
            if _is_of_order(target, first_lines):
                return _orders(table, table.columns[position], target, first_lines, options)
        elif lies_at_one_time and _repeats_on_lines(target.take(slice(0, len(head))), first_lines):
            table.notes.append(
                f"{target.name!r} is the same on all lines of an order, and each line counts. If "
                "it is the order's total, call the column Total, and it will count once."
            )
    return None


def _first_lines(key: Column) -> np.ndarray:
    """For each row, the position of the first row of its order."""
    codes = fill_down(key).encoded[0]
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first[inverse]


def _differs_within(column: Column, first_lines: np.ndarray) -> bool:
    codes = column.encoded[0]
    return bool(((codes != codes[first_lines]) & column.filled).any())


def _repeats_on_lines(target: Column, first_lines: np.ndarray) -> bool:
    """Whether the lines of each order agree, on too many different amounts for chance."""
    is_later = first_lines != np.arange(len(first_lines))
    n_amounts = len(np.unique(target.encoded[0][is_later]))
    return n_amounts >= _FEWEST_TELLING_ORDERS and not _differs_within(target, first_lines)


def _is_of_order(target: Column, first_lines: np.ndarray) -> bool:
    is_later = first_lines != np.arange(len(first_lines))
    if not is_later.any() or _differs_within(target, first_lines):
        return False
    if not target.filled[is_later].any():
        return True
    # Lines may agree by chance, as when every quantity is 1, so the name must speak of a total.
    name = set(words(target.name))
    if not any(map(is_total, name)) or not name.isdisjoint({"line", "lineitem", "item"}):
        return False
    return not TRANSACTION.isdisjoint(name) or _repeats_on_lines(target, first_lines)


def _orders(
    table: Table, key: Column, target: Column, first_lines: np.ndarray, options: ReadOptions
) -> Table:
    of_lines = [column for column in table.columns if _differs_within(column, first_lines)]
    asked = {fold(name) for name in as_list(options.series)}
    if split := [column.name for column in of_lines if fold(column.name) in asked]:
        raise ReadError(
            f"{target.name!r} is given for a whole order ({key.name!r}), so it cannot be split by "
            f"{quoted(split)}. Leave that out of `series=`, or choose a column of the lines, such "
            "as their quantity, with `target=`."
        )
    table.notes.append(
        f"{target.name!r} is given for a whole order ({key.name!r}), and counts once."
    )
    needed = {fold(name) for name in [*as_list(options.covariates), *as_list(options.time)]}
    columns = [c for c in table.columns if c not in of_lines or fold(c.name) in needed]
    return replace(table, columns=columns).take(np.unique(first_lines))
