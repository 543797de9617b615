"""Split delimited text into cells, keeping title and footer lines of any width."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from skts.io._options import ReadError, ReadOptions
from skts.io._reading._table import (
    SAMPLE_ROWS,
    Column,
    Notes,
    Table,
    columns_from_rows,
    flags,
    trimmed,
)

MAX_COLUMNS = 50_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_BYTES = 1 << 20
_CODED_FROM_BYTES = 1 << 22
# Arrow's CSV reader reserves a whole block of the file for each column.
_MOST_COLUMNS_FOR_ARROW = 500
_CODED = pa.dictionary(pa.int32(), pa.string())


def read_delimited(data: bytes, options: ReadOptions, notes: Notes) -> Table:
    """`data` is in UTF-8."""
    head = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", head, re.IGNORECASE):
        raise ReadError("This is HTML or XML, not a table. Export it as CSV or Excel.")
    separator = _choose_separator(head, options, notes)
    try:
        width = checked_width(_usual_width(head, separator)[1])
        if f'{separator} "' in head or width > _MOST_COLUMNS_FOR_ARROW:
            arrays, widths = _split_by_row(data, separator)
        else:
            arrays, widths = _split(data, separator, width)
    except (pa.ArrowInvalid, csv.Error) as error:
        raise ReadError(
            f"The file cannot be split into fields ({error}). Look for a quotation mark that is "
            "never closed, or give `separator=`."
        ) from None
    if b'"' in data and data.count(b'"') % 2:
        _refuse_open_quote(arrays)
    numbers = np.arange(1, len(widths) + 1, dtype=np.int32)
    columns = [Column("", array, numbers) for array in arrays]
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


def checked_width(width: int) -> int:
    if width > MAX_COLUMNS:
        raise ReadError(f"A row has {width:,} fields; the limit is {MAX_COLUMNS:,}.")
    return int(width)


def _split(data: bytes, separator: str, width: int) -> tuple[list[pa.Array], np.ndarray]:
    """Let Arrow split the rows of the usual width, and slot the others back between them."""
    types = [pa.string()] * checked_width(width)
    if len(data) > _CODED_FROM_BYTES:
        # A column that repeats itself is read as codes, to handle each of its texts only once.
        lines = data[:_SAMPLE_BYTES].decode(errors="ignore").encode()
        head, _ = _parse(lines, separator, types)
        types = [_CODED if _repeats_itself(c) else pa.string() for c in head]
    columns, odd_rows = _parse(data, separator, types)
    n_usual = len(columns[0])
    widths = np.broadcast_to(np.int32(width), n_usual + len(odd_rows))
    if odd_rows:
        widths = widths.copy()
        rows: list[list[str]] = [next(_records(row, separator), []) for row in odd_rows.values()]
        positions = np.fromiter(odd_rows, np.int64)
        widths[positions] = [len(row) for row in rows]
        extra = columns_from_rows(rows, checked_width(max(width, widths.max())))
        columns += [pa.chunked_array([pa.repeat("", n_usual)])] * (len(extra) - width)
        columns = [_spliced(*pair, positions) for pair in zip(columns, extra, strict=True)]
    return [_joined(column) for column in columns], widths


def _split_by_row(data: bytes, separator: str) -> tuple[list[pa.Array], np.ndarray]:
    """For very wide tables, and for a quote after a space, which Arrow would take literally."""
    if b'"' in data:
        rows = _records(data.decode(), separator)
        cells = [pa.array(row, pa.string()) for row in rows]
        widths = np.array([len(row) for row in cells])
        flat = pa.concat_arrays(cells)
    else:
        split = pc.split_pattern(pa.array(data.splitlines(), pa.string()), separator)
        widths = split.value_lengths().to_numpy()
        flat = split.flatten()
    flat = trimmed(flat)
    starts = np.cumsum(widths) - widths
    columns = [
        flat.take(pa.array(starts + i, mask=widths <= i)).fill_null("")
        for i in range(checked_width(widths.max()))
    ]
    return columns, widths


def _repeats_itself(column: pa.ChunkedArray) -> bool:
    return 2 * len(column.unique()) < len(column)


def _parse(
    data: bytes, separator: str, types: list[pa.DataType]
) -> tuple[list[pa.ChunkedArray], dict[int, str]]:
    odd_rows: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd_rows[row.number - 1] = row.text
        return "skip"

    columns = {str(i): kind for i, kind in enumerate(types)}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(
            column_names=list(columns),
            use_threads=False,  # row numbers are known only without threads
            block_size=max(1 << 21, 5000 * len(types)),  # larger than any row
        ),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=columns, check_utf8=False),
        memory_pool=pa.system_memory_pool(),  # Arrow's own would keep what NumPy needs next
    )
    return table.columns, odd_rows


def _spliced(usual: pa.ChunkedArray, odd: pa.Array, positions: np.ndarray) -> pa.ChunkedArray:
    odd = odd.dictionary_encode() if usual.type == _CODED else odd
    cuts = (positions - np.arange(len(positions))).tolist()
    if len(cuts) > 200:
        order = np.insert(np.arange(len(usual)), cuts, len(usual) + np.arange(len(odd)))
        return pa.chunked_array([*usual.chunks, odd]).take(order)
    chunks = []
    for i, (start, stop) in enumerate(pairwise([0, *cuts, len(usual)])):
        chunks += [*usual[start:stop].chunks, odd[i : i + 1]]
    return pa.chunked_array([chunk for chunk in chunks if len(chunk)])


def _joined(column: pa.ChunkedArray) -> pa.Array:
    pool = pa.system_memory_pool()
    values = column.unify_dictionaries(pool).combine_chunks(pool)
    if column.type != _CODED:
        return trimmed(values)
    merged = trimmed(values.dictionary).dictionary_encode()
    unchanged = len(merged.dictionary) == len(merged)
    codes = values.indices if unchanged else merged.indices.take(values.indices)
    return pa.DictionaryArray.from_arrays(codes, merged.dictionary, safe=False)


def _refuse_open_quote(arrays: list[pa.Array]) -> None:
    arrays = [array.cast(pa.string()) for array in arrays]
    broken = np.logical_or.reduce([flags(pc.match_substring_regex(a, "[\r\n].")) for a in arrays])
    if broken.any():
        raise ReadError(
            f"A quotation mark in row {broken.argmax() + 1} is never closed, so the rows after it "
            "run together. Close it or remove it."
        )
