"""Write a table as CSV, Excel or Parquet, with users' text kept as text."""

from __future__ import annotations

import gzip
import os
import re
from typing import IO, Any

import pandas as pd

from skts.core._errors import import_extra
from skts.io._atomic import atomic_write, check_writable

FORMATS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".parquet")
EXCEL_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # XML cannot hold these


def check_table_path(path: str | os.PathLike[str]) -> str:
    """Refuse a path that `write_table` would refuse, and give its format."""
    name = os.fspath(path)
    suffix = next((suffix for suffix in FORMATS if name.lower().endswith(suffix)), None)
    if suffix is None:
        raise ValueError(f"Cannot tell the format of {name!r}: end it in {', '.join(FORMATS)}.")
    if suffix == ".xlsx":
        import_extra("openpyxl", "excel")
    check_writable(path)
    return suffix


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns of `frame`, not its index. On failure an existing file is untouched."""
    suffix = check_table_path(path)
    with atomic_write(path) as file:
        if suffix == ".parquet":
            frame.rename(columns=str).to_parquet(file, index=False)
        elif suffix == ".xlsx":
            _write_workbook(frame, file)
        else:
            data = csv_text(frame, "\t" if suffix.startswith(".tsv") else ",").encode()
            # Without the mark, Excel reads accents in the local code page.
            data = data if data.isascii() else b"\xef\xbb\xbf" + data
            file.write(gzip.compress(data, mtime=0) if suffix.endswith(".gz") else data)


def csv_text(frame: pd.DataFrame, separator: str = ",") -> str:
    """Spell a table as CSV, with an apostrophe before text that a spreadsheet would compute."""
    safe = frame.rename(columns=_defuse)
    for i, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(i, frame.iloc[:, i].map(_defuse))
    # With this line end the writer also quotes a lone carriage return inside a cell.
    text = safe.to_csv(index=False, sep=separator, lineterminator="\r\n")
    return text.replace("\r\n", "\n")


def _defuse(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value):
        return "'" + value
    return value


def _write_workbook(frame: pd.DataFrame, file: IO[bytes]) -> None:
    if len(frame) > EXCEL_ROWS:
        raise ValueError(
            f"An Excel sheet holds {EXCEL_ROWS:,} rows, and this table has {len(frame):,}. "
            "Write .csv or .parquet instead."
        )
    openpyxl = import_extra("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("skts")
    sheet.freeze_panes = "A2"

    def as_cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = openpyxl.cell.WriteOnlyCell(sheet, _CONTROL.sub("\ufffd", value))
        cell.data_type = "s"  # openpyxl takes "=..." for a formula and "#N/A" for an error
        cell.quotePrefix = bool(_FORMULA.match(value))
        return cell

    columns = [_workbook_values(frame.iloc[:, i]) for i in range(frame.shape[1])]
    for number, (name, values) in enumerate(zip(frame.columns, columns, strict=True), 1):
        width = max(len(str(value)) for value in [name, *values[:200]])
        sheet.column_dimensions[openpyxl.utils.get_column_letter(number)].width = min(width, 50) + 2
    sheet.append([as_cell(str(name)) for name in frame.columns])
    for row in zip(*columns, strict=True):
        sheet.append([as_cell(value) for value in row])
    book.save(file)


def _workbook_values(column: pd.Series) -> list[Any]:
    missing = column.isna()
    if column.dtype.kind == "M":
        # Excel has no time zones and no dates before 1900; text keeps both exact.
        if column.dt.tz is not None or (column.dt.year < 1900).any():
            column = column.astype(str)
        elif (missing | (column == column.dt.normalize())).all():
            column = column.dt.date
    elif isinstance(column.dtype, pd.PeriodDtype):
        column = column.astype(str)
    return [None if gone else value for value, gone in zip(column.tolist(), missing, strict=True)]
