"""Heed a column that says whether a reading is sound, or whether a payment took place."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._extra_rows import leave_out
from skts.io._reading._numbers import MARKERS, is_number
from skts.io._reading._records import Records
from skts.io._reading._roles import is_identifier, is_status
from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._vocabulary import DOUBTFUL, INVALID, STATUS, TRANSACTION, VOID

_MOST_STATUSES = 50
_FEWEST_PLACEHOLDERS = 3


def without_stated_statuses(table: Table, options: ReadOptions) -> Table:
    """`missing` may name a status, such as "Failed", whose rows do not count."""
    stated = set(as_list(options.missing)) - MARKERS
    named = {fold(name) for name in as_list(options.series) + as_list(options.target)}
    statuses = [c for c in table.columns if stated and is_status(c) and fold(c.name) not in named]
    is_stated = np.zeros(len(table), bool)
    for status in statuses:
        is_marked = status.is_among(_possible_marks(status, stated))
        if (subject := _subject(status, table)) is None:
            is_stated |= is_marked
        elif is_marked.any():
            table.notes.append(
                f"Left out {counted(is_marked.sum(), 'value')} of {subject.name!r} whose status "
                "is in `missing=`."
            )
            columns = [c.blanked(is_marked) if c is subject else c for c in table.columns]
            table = replace(table, columns=columns)
    if is_stated.all():
        raise ReadError("Every row has a status that `missing=` names, so none is left.")
    return leave_out(table, is_stated, "whose status is in `missing=`")


def _possible_marks(status: Column, texts: Iterable[str]) -> list[str]:
    """The numbers in a column such as "Promo flag" are no verdict on the row."""
    has_codes = not {"status", "quality", "qc", "valid", "validity"}.isdisjoint(words(status.name))
    return [text for text in texts if text not in MARKERS and (has_codes or not is_number(text))]


def _subject(status: Column, table: Table) -> Column | None:
    """The column of readings that a status is named after; None if it is about the whole row."""
    own = set(words(status.name)) - STATUS - {"is", "code"}
    if not own or own & TRANSACTION:
        return None
    for column in table.columns:
        is_named_so = own <= set(words(column.name)) and not is_status(column)
        if is_named_so and any(map(is_number, column.sample)) and not is_identifier(column):
            return column
    return None


def missing_hint(texts: list[str], options: ReadOptions) -> str:
    texts = [*as_list(options.missing), *texts]
    return option("missing", texts[0] if len(texts) == 1 else texts)


def blank_invalid_readings(
    status: Column, records: Records, table: Table, options: ReadOptions
) -> None:
    """Blank the values that a status disowns, and point out zeros that it may."""
    codes, distinct = status.encoded
    if len(distinct) > _MOST_STATUSES:
        return
    texts = np.array(distinct.to_pylist())
    subject = _subject(status, table)
    name_words = set(words(status.name)) - {"is"}
    says_valid = name_words == {"valid"} or ("valid" in name_words and subject is not None)
    denials = INVALID | ({"false", "no", "n", "0"} if says_valid else set())
    is_denied = np.array([fold(text) in denials for text in texts])
    is_doubted = np.array([not DOUBTFUL.isdisjoint(words(text)[:1]) for text in texts])
    for name in records.targets:
        if subject is not None and subject.name != name:
            continue
        values = records.values[name]
        n_known = np.bincount(codes, ~np.isnan(values))
        n_zeros = np.bincount(codes, values == 0)
        is_all_zero = (n_zeros == n_known) & (n_zeros.sum() < n_known.sum())
        is_invalid = (is_denied | (is_doubted & is_all_zero)) & (n_known > 0)
        if is_invalid.any():
            values[is_invalid[codes]] = np.nan
            table.notes.append(
                f"Left out {counted(int(n_known[is_invalid].sum()), 'value')} of {name!r} that "
                f"{status.name!r} marks as {quoted(texts[is_invalid].tolist())}. To keep them, "
                "name that column in `covariates=`."
            )
            if options.covariates is None:
                records.values.pop(status.name, None)
        is_suspect = (is_all_zero & (n_known >= _FEWEST_PLACEHOLDERS)) | (
            is_doubted & (n_known > 0)
        )
        if marks := _possible_marks(status, texts[is_suspect & ~is_invalid].tolist()):
            table.notes.append(
                f"Kept the values of {name!r} whose {status.name!r} is {quoted(marks)}. If they "
                f"only stand in for readings, give {missing_hint(marks, options)}."
            )


def void_marks(status: Column, records: Records) -> list[str]:
    """The statuses such as "Failed" that stand beside an amount, among others that do."""
    codes, distinct = status.encoded
    has_amount = np.zeros(len(codes), bool)
    for name in records.targets:
        has_amount |= np.nan_to_num(records.values[name]) != 0
    texts = distinct.take(np.unique(codes[has_amount])).to_pylist()
    void = [text for text in texts if not VOID.isdisjoint(words(text))]
    return void if len(void) < len(texts) <= _MOST_STATUSES else []
