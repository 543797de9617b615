"""Open a file by what it holds, whatever its name says."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from typing import IO, Any

import numpy as np
import pyarrow as pa

from skts.io._options import ReadError, ReadOptions, quoted
from skts.io._reading._delimited import read_delimited
from skts.io._reading._encoding import to_utf8
from skts.io._reading._json import looks_like_json, read_json
from skts.io._reading._table import Column, Notes, Table, trimmed
from skts.io._reading._workbook import read_workbook

MAX_BYTES = 2_000_000_000  # one Arrow text array holds 2 GiB
Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}


def open_table(source: Source, options: ReadOptions) -> Table:
    try:
        data = _unpack(_load(source))
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise ReadError(f"The file is damaged or cut short ({error}).") from None
    if not data or data.isspace():
        raise ReadError("The file is empty.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, options)
    if options.sheet is not None:
        raise ReadError("`sheet=` is given, but the file is not a workbook.")
    if data.startswith(b"PAR1"):
        return _read_parquet(data)
    notes = Notes()
    data = to_utf8(data, options.encoding, notes)
    if options.separator is None and looks_like_json(data[:1000]):
        return read_json(data, notes)
    return read_delimited(data, options, notes)


def _load(source: Source) -> bytes:
    if hasattr(source, "read"):
        data = source.read(MAX_BYTES + 1)
        _check_size(len(data))
        return data.encode() if isinstance(data, str) else data
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"read takes a path or an open file, not a {type(source).__name__}. "
            "For a data frame, use skts.to_xy."
        )
    with open(os.path.expanduser(source), "rb") as file:
        _check_size(os.fstat(file.fileno()).st_size)
        return _read_within_limit(file)


def _read_within_limit(file: IO[bytes]) -> bytes:
    parts = []
    size = 0
    while part := file.read(1 << 28):
        parts.append(part)
        size += len(part)
        _check_size(size)
    return b"".join(parts)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ReadError(
            f"The data is larger than {MAX_BYTES / 1e9:g} GB, the limit for one file. Split it by "
            "series, or load it with pandas and use skts.to_xy."
        )


def _unpack(data: bytes) -> bytes:
    for magic, module in _COMPRESSIONS.items():
        if data.startswith(magic):
            with module.open(io.BytesIO(data)) as file:
                data = _read_within_limit(file)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "mimetype" in names or "[Content_Types].xml" in names:  # a workbook
            return data
        if len(names) != 1:
            raise ReadError(f"The archive holds {quoted(names)}. Unpack it and read one file.")
        try:
            return archive.read(names[0])
        except RuntimeError as error:  # a password, or an unknown compression
            raise ReadError(f"The archive cannot be opened ({error}). Unpack it first.") from None


def _read_parquet(data: bytes) -> Table:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read()
    except (pa.ArrowException, OSError) as error:
        raise ReadError(f"The Parquet file is damaged or cut short ({error}).") from None
    rows = np.arange(1, len(table) + 1)
    columns = []
    notes = Notes()
    for field, chunks in zip(table.schema, table.columns, strict=True):
        values = _plain_values(field, chunks.combine_chunks())
        if values is None:
            notes.append(f"Left out the column {field.name!r}, of type {field.type}.")
        elif not field.name.startswith("__index_level_"):
            columns.append(Column(field.name, values, rows))
        elif not pa.types.is_integer(values.type):  # an unnamed pandas index
            name = "time" if pa.types.is_temporal(values.type) else "series"
            columns.append(Column(field.name if name in table.schema.names else name, values, rows))
    return Table(columns, ",", has_names=True, notes=notes)


def _plain_values(field: pa.Field, values: pa.Array) -> pa.Array | None:
    metadata = field.metadata or {}
    is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
    if is_period or getattr(values.type, "extension_name", "") == "pandas.period":
        import json

        import pandas as pd

        freq = getattr(values.type, "freq", None)
        freq = freq or json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
        ordinals = getattr(values, "storage", values).fill_null(pd.NaT.value).to_numpy()
        return pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=freq).start_time)
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    types = pa.types
    if types.is_timestamp(kind) or types.is_integer(kind) or types.is_floating(kind):
        return values
    if types.is_date(kind):
        return values.cast(pa.timestamp("us"))
    if types.is_decimal(kind):
        return values.cast(pa.float64())
    try:
        return trimmed(values.cast(pa.string()))
    except pa.ArrowException:
        return None
