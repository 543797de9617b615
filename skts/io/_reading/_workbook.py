"""Read the cells of one sheet of a workbook: Excel's, old or new, or OpenDocument."""

from __future__ import annotations

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from skts.core._errors import import_extra
from skts.io._options import ReadError, ReadOptions, option, quoted
from skts.io._reading._layout import holds_time_series
from skts.io._reading._table import (
    SAMPLE_ROWS,
    Column,
    Notes,
    Table,
    columns_from_rows,
    fold,
    trimmed,
)


class Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]  # an empty cell is None
    serial_origin: str = "1899-12-30"


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    notes = Notes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which are not used
            sheets = _xlsx_sheets(data) if _is_xlsx(data) else _other_sheets(data)
            sheet = _choose_sheet(sheets, options, notes)
            table = _as_table(sheet.rows())
    except (ReadError, MemoryError, ImportError):
        raise
    except Exception as error:  # the libraries let the errors of zip and XML parsers through
        raise ReadError(
            f"The workbook is damaged, or has a password ({error}). Save it again as .xlsx."
        ) from error
    table.notes = notes
    table.serial_origin = sheet.serial_origin
    return table


def _is_xlsx(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {"mimetype", "xl/workbook.bin"}.isdisjoint(archive.namelist())


def _xlsx_sheets(data: bytes) -> list[Sheet]:
    def rows(sheet: Any) -> Iterable[Sequence[Any]]:
        sheet.reset_dimensions()  # exporters often state a wrong size
        return sheet.iter_rows(values_only=True)

    openpyxl = import_extra("openpyxl", "excel")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    origin = book.epoch.date().isoformat()
    return [
        Sheet(sheet.title, sheet.sheet_state == "visible", partial(rows, sheet), origin)
        for sheet in book.worksheets
    ]


def _other_sheets(data: bytes) -> list[Sheet]:
    """The sheets of an .xls, .xlsb or .ods file."""

    def rows(title: str) -> Iterable[Sequence[Any]]:
        for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False):
            yield [None if cell == "" else cell for cell in row]

    calamine = import_extra("python_calamine", "excel")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    return [
        Sheet(
            about.name,
            about.visible == calamine.SheetVisibleEnum.Visible,
            partial(rows, about.name),
        )
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _choose_sheet(sheets: list[Sheet], options: ReadOptions, notes: list[str]) -> Sheet:
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(str(options.sheet)):
                return sheet
        raise ReadError(
            f"`sheet=` names {options.sheet!r}, but the sheets are {quoted(titles, 12)}."
        )
    visible = [sheet for sheet in sheets if sheet.is_visible] or sheets
    heads = [(sheet, _as_table(islice(sheet.rows(), SAMPLE_ROWS))) for sheet in visible]
    heads = [(sheet, head) for sheet, head in heads if len(head)] or heads[:1]
    found = [sheet for sheet, head in heads if len(heads) == 1 or holds_time_series(head)]
    if len(found) != 1:
        names = [sheet.title for sheet in found] or titles
        raise ReadError(
            f"{'Several sheets hold' if found else 'No sheet clearly holds'} dates and numbers. "
            f"Choose among {quoted(names, 12)}, for example {option('sheet', names[0])}."
        )
    if len(sheets) > 1:
        notes.append(f"The data is on sheet {found[0].title!r} (`sheet=`).")
    return found[0]


def _as_table(source: Iterable[Sequence[Any]]) -> Table:
    numbers = []
    rows = []
    for number, row in enumerate(source, 1):
        cells = list(row)
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            numbers.append(number)
            rows.append(cells)
    width = max(map(len, rows), default=0)
    texts = columns_from_rows([[_as_text(cell) for cell in row] for row in rows], width)
    positions = np.array(numbers)
    columns = []
    for i, text in enumerate(texts):
        stored = np.array([i < len(row) and type(row[i]) in (int, float) for row in rows])
        columns.append(Column("", trimmed(text), positions, stored))
    return Table(columns)


def _as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, dt.datetime):
        # Excel keeps times as fractions of a day, which drift by milliseconds when filled down.
        nearest = (cell + dt.timedelta(milliseconds=500)).replace(microsecond=0)
        if abs(nearest - cell) < dt.timedelta(milliseconds=10):
            cell = nearest
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
