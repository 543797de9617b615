"""Decide which columns name the series and which is the target."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from skts.io._options import ReadError, option, quoted
from skts.io._reading._table import Column, fold, words
from skts.io._reading._vocabulary import (
    CODE_SUFFIX,
    DERIVED,
    EXPLANATORY,
    IDENTIFIER,
    KEPT_APART,
    KEY_SUFFIX,
    MONEY,
    NAMES_OF_FIELDS,
    PARTS_OF_A_DAY,
    QUANTITY,
    QUOTES,
    STATUS,
    TARGET,
    TIME,
    TIME_PARTS,
    TRANSACTION,
)

_LINES_IN_A_SERIES = 5
_FEW_SERIES = 10
_SLOTS_IN_A_DAY = (24, 25, 48, 50, 96, 100)  # with the day on which the clocks go back
_SHORTEST_CODE = 3  # shorter numbers count the hours or half hours of a day


def labels(column: Column) -> pd.Categorical:
    """A column's cells as labels: whole numbers if all are, text otherwise."""
    codes, distinct = column.encoded
    texts = [unicodedata.normalize("NFC", text) for text in distinct.to_pylist()]
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0)?", text) for text in texts):
        names = pd.Index([int(text.removesuffix(".0")) for text in texts])
    else:
        names = pd.Index(texts)
    recode, categories = names.factorize(sort=True)
    recode = recode.astype(np.min_scalar_type(-len(recode) - 2))
    return pd.Categorical.from_codes(recode[codes], categories, validate=False)


def joint_codes(codes: list[np.ndarray], length: int) -> np.ndarray:
    """One code for each combination of several codes, in their lexical order."""
    if len(codes) < 2:
        return codes[0] if codes else np.zeros(length, np.int8)
    sizes = [int(part.max(initial=0)) + 1 for part in codes]
    joint: np.ndarray = codes[0].astype(np.int32 if math.prod(sizes) < 2**31 else np.int64)
    for part, size in zip(codes[1:], sizes[1:], strict=True):
        if joint.dtype == np.int64 and joint.max(initial=0) > 2**31:
            joint = pd.factorize(joint, sort=True)[0]
        joint *= size
        joint += part
    return joint


def count_distinct(codes: list[np.ndarray], length: int) -> int:
    joint = joint_codes(codes, length)
    if (size := int(joint.max(initial=0)) + 1) > 16 * length:
        return len(pd.unique(joint))
    seen = np.zeros(size, bool)
    seen[joint] = True
    return int(np.count_nonzero(seen))


def is_identifier(column: Column) -> bool:
    """Whether a column of numbers is named and filled like a key, such as `store_id`."""
    name = words(column.name)
    return (
        bool(name)
        and (name[-1] in ("id", "code", "nr", "nbr", "no") or set(name) <= IDENTIFIER)
        and all(re.fullmatch(r"\d+(\.0)?", cell) for cell in column.sample)
    )


def looks_like_code(column: Column, descriptions: list[Column], day_codes: np.ndarray) -> bool:
    """Whether numbers are a key, though `is_identifier` does not tell so.

    They are whole and of one length. Besides, their name ends like "Part Number", a workbook
    stores them as text, or they decide a description and yet say more than it does.
    """
    widths = {len(cell) for cell in column.sample}
    if len(widths) != 1 or min(widths) < _SHORTEST_CODE or not _may_be_key(column):
        return False
    if "".join(words(column.name)).endswith(CODE_SUFFIX):
        return True
    codes, distinct = column.encoded
    n = len(codes)
    if not 1 < len(distinct) <= n / 2:
        return False
    if column.stored_as_number is not None and not column.stored_as_number.any():
        return True
    if all(cell.endswith("0") for cell in column.sample):
        return False  # round amounts, or times of day
    keys = [other.encoded[0] for other in descriptions]
    # A store's floor area decides the store too, but tells no rows of one day apart.
    return any(
        key.any()
        and count_distinct([codes, key], n) == len(distinct)
        and count_distinct([day_codes, key, codes], n) > count_distinct([day_codes, key], n)
        for key in keys
    )


def numbers_sources(column: Column, time_codes: np.ndarray) -> bool:
    """Whether each time has a row for each of the column's numbers, as for each of four probes."""
    name = set(words(column.name))
    if not _may_be_key(column) or name & (TIME | PARTS_OF_A_DAY | {"slot"}):
        return False
    n_times = int(time_codes.max()) + 1
    if n_times == len(time_codes) or len(column.encoded[1]) in _SLOTS_IN_A_DAY:
        return False
    return n_times > 1 and completes_grid(column, time_codes, n_times)


def completes_grid(column: Column, slots: np.ndarray, n_slots: int) -> bool:
    """Whether each time has one row for each value of the column, as for each half hour."""
    codes, distinct = column.encoded
    n_rows = len(slots)
    is_full = n_rows >= 0.9 * n_slots * len(distinct)
    return is_full and count_distinct([slots, codes], n_rows) >= 0.99 * n_rows


def _may_be_key(column: Column) -> bool:
    is_named = not (NAMES_OF_FIELDS | QUANTITY).isdisjoint(words(column.name))
    return "".join(column.sample).isdecimal() and not is_named and not _is_calendar(column.name)


def _is_calendar(name: str) -> bool:
    return len(words(name)) == 1 and words(name)[0] in TIME_PARTS


def is_kept_apart(column: Column) -> bool:
    name = set(words(column.name)) - KEY_SUFFIX - {"distribution"}
    return bool(name) and name <= KEPT_APART


def is_status(column: Column) -> bool:
    if not STATUS.isdisjoint(words(column.name)):
        return True
    return column.is_text and any(cell.lower() == "invalid" for cell in column.sample)


def count_hint(numbers: Iterable[str]) -> str:
    """A sentence that offers to count rows, unless a column is plainly there to be forecast."""
    if any(word in TARGET or word in MONEY for name in numbers for word in words(name)):
        return ""
    return (
        f" If each row is a call, a ticket or a visit, {option('aggregate', 'count')} with "
        "`frequency=` forecasts the number of rows."
    )


def is_order_key(column: Column) -> bool:
    """Whether a column numbers orders, as "Order ID" and "InvoiceNo" do, or cells such as #1001."""
    name = set(words(column.name)) - {"id", "no", "nr", "num", "number", "ref", "de", "sales"}
    if name and name <= TRANSACTION:
        return not any(word.endswith(("date", "datum", "item")) for word in name)
    return bool(column.sample) and all(re.fullmatch(r"#\w*\d", cell) for cell in column.sample)


def find_series(
    candidates: list[Column], time_codes: np.ndarray, are_orders: bool = False
) -> list[Column]:
    """The columns that tell apart rows of the same time, with the groups they fall into."""
    n = len(time_codes)

    @cache
    def distinct(*columns: Column, timed: bool = False) -> int:
        if len(columns) == 1 and not timed:
            return len(columns[0].encoded[1])
        return count_distinct([time_codes] * timed + [c.encoded[0] for c in columns], n)

    repeats = n - int(time_codes.max()) - 1
    if not repeats:
        return []
    one_time = repeats == n - 1
    candidates = [column for column in candidates if 1 < len(column.encoded[1]) < n + one_time]
    most = distinct(*candidates, timed=True)

    def needed(columns: list[Column]) -> list[Column]:
        key = list(candidates)
        for column in columns:
            rest = [other for other in key if other is not column]
            if (distinct(*rest, timed=True) if rest else n - repeats) == most:
                key = rest
        return key

    # Try to do without the most varied columns first: they may be comments or order numbers.
    by_variety = sorted(candidates, key=lambda column: len(column.encoded[1]))[::-1]
    key = needed(by_variety)
    if len(key) > 1:  # a code may do alone what several descriptions do by chance
        by_code = needed(sorted(by_variety, key=is_identifier))
        key = min(key, by_code, key=lambda columns: distinct(*columns))
    n_series = distinct(*key)
    if not key or 2 * (n - most) > repeats or (n_series > 0.75 * n and not one_time):
        return []
    # Any mix of attributes tells order lines apart. Only a plain one, such as store and product,
    # with several lines for each series, is likely to be what the user wants to forecast.
    if are_orders and (len(key) > 2 or n_series > max(n / _LINES_IN_A_SERIES, _FEW_SERIES)):
        return []
    chosen = list(key)
    for column in candidates:
        if column not in chosen and distinct(*key, column) == n_series:
            size = len(column.encoded[1])
            if not any(len(c.encoded[1]) == size == distinct(c, column) for c in chosen):
                chosen.append(column)
    return [column for column in candidates if column in chosen]


def find_target(numbers: dict[str, np.ndarray], others: list[str]) -> str:
    if not numbers:
        raise ReadError(
            "There is no column of numbers to forecast"
            + (f" among {quoted(others)}. Name it with `target=`." if others else ".")
            + count_hint([])
        )
    if len(numbers) == 1:
        return next(iter(numbers))
    if {fold(name) for name in numbers} >= QUOTES:
        for name in numbers:
            if fold(name) in ("close", "close/last", "last", "price"):
                return name
    ranks = {name: _rank(name, values) for name, values in numbers.items()}
    best = [name for name in ranks if ranks[name] == min(ranks.values())]
    if len(best) > 1:
        names = sorted(numbers, key=ranks.__getitem__)
        raise ReadError(
            f"Several columns could be the one to forecast: {quoted(names, 12)}. Choose one, as in "
            f"{option('target', best[0])}, or give {option('layout', 'wide')} to forecast each."
            + count_hint(best)
        )
    return best[0]


def _rank(name: str, values: np.ndarray) -> tuple[int, ...]:
    """Lower is likelier. The order of the columns plays no part."""
    name_words = words(name)
    known = values[~np.isnan(values)]
    is_switch = bool(((known == 0) | (known == 1)).all())
    place = min((TARGET.index(word) for word in name_words if word in TARGET), default=len(TARGET))
    return (
        not len(known),
        _is_calendar(name) or not DERIVED.isdisjoint(name_words),
        is_switch and place == len(TARGET),
        not EXPLANATORY.isdisjoint(name_words),
        place,
        place < len(TARGET) and len(name_words) > 1,
        "per" in name_words,
    )
