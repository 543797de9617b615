"""Split delimited text into cells, keeping title and footer lines of any width."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from skts.io._encoding import to_utf8
from skts.io._options import ReadError, ReadOptions
from skts.io._table import SAMPLE_ROWS, Column, Table, columns_from_rows, flags, trimmed

MAX_COLUMNS = 50_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_BYTES = 1 << 20


def read_delimited(data: bytes, options: ReadOptions) -> Table:
    notes: list[str] = []
    data = to_utf8(data, options.encoding, notes)
    head = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if re.match(r'\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*")', head, re.IGNORECASE):
        raise ReadError("This is HTML, XML or JSON, not a table. Export it as CSV or Excel.")
    separator = _choose_separator(head, options, notes)
    try:
        if f'{separator} "' in head:  # Arrow takes a quote after a space literally
            rows = list(_records(data.decode(), separator))
            widths = np.array([len(row) for row in rows])
            arrays = columns_from_rows(rows, _checked_width(widths.max()))
        else:
            arrays, widths = _split(data, separator, _usual_width(head, separator)[1])
    except (pa.ArrowInvalid, csv.Error) as error:
        raise ReadError(
            f"The file cannot be split into fields ({error}). Look for a quotation mark that is "
            "never closed, or give `separator=`."
        ) from None
    if b'"' in data and data.count(b'"') % 2:
        _refuse_open_quote(arrays)
    numbers = np.arange(1, len(widths) + 1)
    columns = [Column("", trimmed(array), numbers) for array in arrays]
    return Table(columns, separator, widths, notes=notes)


def _choose_separator(head: str, options: ReadOptions, notes: list[str]) -> str:
    if options.separator is not None:
        separator = "\t" if options.separator in ("tab", "\\t") else options.separator
        if len(separator.encode()) != 1 or separator in '"\r\n\0':
            raise ReadError(f"`separator=` takes one ASCII character or tab, not {separator!r}.")
        return separator
    if declared := re.match(r'"?sep=([\t -~])"?[\r\n]', head):
        separator = declared[1]
    else:
        # Commas come last: decimal commas split rows evenly too.
        shares = {mark: _usual_width(head, mark)[0] for mark in _SEPARATORS}
        best = max(shares.values())
        separator = next(mark for mark in shares if shares[mark] >= 0.7 * best) if best else ","
    if separator != ",":
        notes.append(
            f"Fields are separated by {_SEPARATORS.get(separator, repr(separator))} (`separator=`)."
        )
    return separator


def _records(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _usual_width(head: str, separator: str) -> tuple[int, int]:
    """Count the rows that share the commonest number of fields, and give that number."""
    widths: Counter[int] = Counter()
    try:
        for row in islice(_records(head, separator), SAMPLE_ROWS):
            if len(row) > 1:
                widths[len(row)] += 1
    except csv.Error:
        pass  # an overlong field: the rows before it still count
    return max(((count, width) for width, count in widths.items()), default=(0, 1))


def _checked_width(width: int) -> int:
    if width > MAX_COLUMNS:
        raise ReadError(f"A row has {width:,} fields; the limit is {MAX_COLUMNS:,}.")
    return int(width)


def _split(data: bytes, separator: str, width: int) -> tuple[list[pa.Array], np.ndarray]:
    """Let Arrow split the rows of the usual width, and slot the others back between them."""
    odd_rows: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd_rows[row.number - 1] = row.text
        return "skip"

    names = [str(i) for i in range(_checked_width(width))]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        # Row numbers are known only without threads.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), check_utf8=False
        ),
    )
    arrays = [column.combine_chunks() for column in table.columns]
    widths = np.full(len(table) + len(odd_rows), width, np.int32)
    if not odd_rows:
        return arrays, widths
    rows: list[list[str]] = [next(_records(text, separator), []) for text in odd_rows.values()]
    positions = np.fromiter(odd_rows, np.int64)
    widths[positions] = [len(row) for row in rows]
    is_odd = np.zeros(len(widths), bool)
    is_odd[positions] = True
    order = np.where(is_odd, len(table) + np.cumsum(is_odd), np.cumsum(~is_odd)) - 1
    extra = columns_from_rows(rows, _checked_width(max(width, widths.max())))
    arrays += [pa.repeat("", len(table))] * (len(extra) - width)
    return [pa.concat_arrays(pair).take(order) for pair in zip(arrays, extra, strict=True)], widths


def _refuse_open_quote(arrays: list[pa.Array]) -> None:
    broken = np.logical_or.reduce([flags(pc.match_substring_regex(a, "[\r\n].")) for a in arrays])
    if broken.any():
        raise ReadError(
            f"A quotation mark in row {broken.argmax() + 1} is never closed, so the rows after it "
            "run together. Close it or remove it."
        )
