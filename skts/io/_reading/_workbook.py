"""Read the cells of one sheet of a workbook: Excel's, old or new, or OpenDocument."""

from __future__ import annotations

import datetime as dt
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from skts.core._errors import import_extra
from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._across import date_positions
from skts.io._reading._layout import likeness_to_data
from skts.io._reading._numbers import UNCALCULATED
from skts.io._reading._table import (
    SAMPLE_ROWS,
    Column,
    Notes,
    Table,
    fold,
    trimmed,
    words,
)
from skts.io._reading._vocabulary import TIME, is_total
from skts.io._reading._xlsx import Package, open_package

_SERIAL_ONE = dt.date(1900, 1, 1)


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    calamine = import_extra("python_calamine", "excel")
    notes = Notes()
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        package = open_package(data)
        is_visible = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
        title = _choose_sheet(book, package, is_visible, options, notes)
        table = _read_sheet(book, package, title)
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # the zip and XML parsers each have their own
        if "Cell limit" in str(error):
            raise ReadError(
                f"A sheet is too large to read ({error}). Delete any stray cell far from the table."
            ) from error
        raise ReadError(
            f"The workbook is damaged, or has a password ({error}). Save it again as .xlsx."
        ) from error
    table.notes = notes
    if package is not None and package.counts_from_1904:
        table.serial_origin = "1904-01-01"
    return table


def _read_sheet(book: Any, package: Package | None, title: str, n_rows: int | None = None) -> Table:
    sheet = book.get_sheet_by_name(title)
    n_rows = n_rows and n_rows + (sheet.start or (0, 0))[0]
    rows = sheet.to_python(skip_empty_area=False, nrows=n_rows)
    without_value = {} if package is None else package.cells_without_value(title)
    for (row, column), text in without_value.items():
        if n_rows is None or row < n_rows:
            rows += [[] for _ in range(len(rows), row + 1)]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
    table = _as_table(rows)
    table.lacks_results = UNCALCULATED in without_value.values()
    return table


def _choose_sheet(
    book: Any,
    package: Package | None,
    is_visible: dict[str, bool],
    options: ReadOptions,
    notes: list[str],
) -> str:
    titles = list(is_visible)
    if options.sheet is not None:
        for title in titles:
            if fold(title) == fold(str(options.sheet)):
                return title
        raise ReadError(
            f"`sheet=` names {options.sheet!r}, but the sheets are {quoted(titles, 12)}."
        )
    found = [title for title in titles if is_visible[title]] or titles
    if len(found) > 1:
        heads = {title: _read_sheet(book, package, title, SAMPLE_ROWS) for title in found}
        filled = [title for title in found if len(heads[title])] or found[:1]
        likeness = {title: likeness_to_data(heads[title]) for title in filled}
        best = max(likeness.values())
        if options.counts:  # a log needs no numbers, and its summary has them
            best = min(best, 1)
        found = [title for title in filled if likeness[title] >= best]
        if len(found) > 1:
            raise ReadError(
                f"{'Several sheets hold' if best else 'No sheet clearly holds'} dates and values. "
                f"Choose among {quoted(found, 12)}, for example {option('sheet', found[0])}."
            )
    if len(titles) > 1:
        notes.append(f"The data is on sheet {found[0]!r} (`sheet=`).")
    return found[0]


def _as_table(source: Iterable[Sequence[Any]]) -> Table:
    numbers = []
    rows = []
    for number, row in enumerate(source, 1):
        cells = list(row)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            numbers.append(number)
            rows.append(cells)
    width = max(map(len, rows), default=0)
    positions = np.array(numbers)
    columns = []
    for i in range(width):
        cells = [row[i] if i < len(row) else "" for row in rows]
        has_times = dt.time in set(map(type, cells))
        text = pa.array([_as_text(cell, has_times) for cell in cells], pa.string())
        stored = np.array([type(cell) in (int, float) for cell in cells])
        columns.append(Column("", trimmed(text), positions, stored))
    return Table(columns)


def _as_text(cell: Any, is_beside_times: bool) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, dt.datetime):
        # Excel keeps times as fractions of a day, which drift by milliseconds when filled down.
        nearest = (cell + dt.timedelta(milliseconds=500)).replace(microsecond=0)
        if abs(nearest - cell) < dt.timedelta(milliseconds=10):
            cell = nearest
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if cell == _SERIAL_ONE and is_beside_times:
        return "24:00:00"
    if isinstance(cell, dt.time):
        return _as_text(dt.datetime.combine(_SERIAL_ONE, cell), False)[11:] or "00:00:00"
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def without_uncalculated(table: Table, options: ReadOptions) -> Table:
    """Refuse formulas with no stored result, unless the reading can do without their cells."""
    if not table.lacks_results:
        return table
    is_total_row = np.array([any(map(is_total, row)) for row in table.cells(0, len(table))])
    roles = (options.time, options.target, options.series, options.covariates)
    named = {fold(name) for names in roles for name in as_list(names)}
    targets = {fold(name) for name in as_list(options.target)}
    has_target = any(fold(column.name) in targets for column in table.columns)
    is_wide = bool(date_positions([column.name for column in table.columns]))
    columns = []
    for column in table.columns:
        is_formula = column.is_among([UNCALCULATED])
        in_data = is_formula & ~is_total_row
        is_spare = has_target or (is_wide and is_total(column.name))
        may_be_time = options.time is None and not TIME.isdisjoint(words(column.name))
        is_spare = is_spare and fold(column.name) not in named and not may_be_time
        if column.name.startswith(UNCALCULATED):
            raise _uncalculated("A cell of the header")
        if in_data.any() and not is_spare:
            raise _uncalculated(f"Row {column.rows[in_data.argmax()]}, column {column.name!r},")
        if in_data.any():
            table.notes.append(f"Left out {column.name!r}, whose formulas have no stored values.")
            continue
        columns.append(column.blanked(is_formula))
    return replace(table, columns=columns)


def _uncalculated(place: str) -> ReadError:
    return ReadError(
        f"{place} holds a formula with no stored value, as in a workbook that a program wrote. "
        "Open the workbook in Excel or LibreOffice and save it, which calculates the formulas."
    )
