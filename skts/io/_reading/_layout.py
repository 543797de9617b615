"""Find the table among a file's cells: its header, and where its rows begin and end."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, quoted
from skts.io._reading._numbers import MARKERS, is_number
from skts.io._reading._spellings import is_date, month_of
from skts.io._reading._table import SAMPLE_ROWS, Column, Table, flags, fold, words
from skts.io._reading._vocabulary import NAMES_OF_COLUMNS, TOTAL, is_total

Cells = list[list[str]]
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.*(=|%|yy|[$€£]).*|eur|usd|gbp|kg|pcs|[kmg]wh?|units?|text")


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[5-9]|2[01])\d\d(\.0)?", text))


def _kind(text: str) -> str:
    """One letter: blank (" "), marker, year, number, date or text."""
    if text in MARKERS:
        return "m" if text else " "
    if is_year(text):
        return "y"
    return "n" if is_number(text) else "d" if is_date(text) else "t"


def _head(table: Table) -> tuple[Cells, list[str]]:
    cells = table.cells(0, max(30, min(SAMPLE_ROWS, 20_000 // max(1, len(table.columns)))))
    return cells, ["".join(map(_kind, row)) for row in cells]


def holds_time_series(table: Table) -> bool:
    """Whether a sheet looks like data, as opposed to notes or a list of contents."""
    cells, kinds = _head(table)
    if _find_date_header(cells, kinds) is not None:
        return True
    dated = [
        row
        for row, texts in zip(kinds, cells, strict=True)
        if len(re.findall("[dyn]", row)) > 1
        and re.search("[yn]", row)
        and (re.search("[dy]", row) or any(re.fullmatch(r"[2-5]\d{4}|20\d{4,6}", t) for t in texts))
    ]
    return len(dated) > 1


def find_header(table: Table, options: ReadOptions) -> Table:
    """Name the columns, and keep the filled rows below the header."""
    head = table.take(slice(0, SAMPLE_ROWS))
    if not any(column.filled.any() for column in head.columns + table.columns):
        raise ReadError("The file has no rows of data.")
    if not table.has_names:
        table = _apply_header(table, options)
    if not any(column.filled.all() for column in table.columns):
        table = table.without(~np.logical_or.reduce([column.filled for column in table.columns]))
    if options.footer:
        table = table.take(slice(0, max(0, len(table) - options.footer)))
    if not len(table):
        raise ReadError("The file has no rows of data below its header.")
    return table


def note_short_rows(table: Table) -> None:
    """A row that lacks a field may only have lost a blank at its end, or its cells have slid."""
    if table.widths is not None and (short := table.widths < table.widths.max()).any():
        table.notes.append(
            f"Fields are lacking in {counted(short.sum(), 'row')}, from row "
            f"{table.rows[short.argmax()]}; the last cells are taken as empty."
        )


def _apply_header(table: Table, options: ReadOptions) -> Table:
    if options.header is None:
        cells, kinds = _head(table)
        header = None if options.layout == "long" else _find_date_header(cells, kinds)
        if header is None:
            header, start = _find_named_header(cells, kinds)
        else:
            start = header + 1
        _note_header(table, header, start)
    elif options.header == 0:
        header, start = None, 0
    elif options.header not in table.rows:
        raise ReadError(f"`header=` names row {options.header}, which is empty or past the end.")
    else:
        header = int(np.searchsorted(table.rows, options.header))
        start = header + 1
    names = [""] * len(table.columns) if header is None else table.cells(header, header + 1)[0]
    body = table.take(slice(start, None))
    if header is not None:
        _check_widths(body, table, header, names)
        body = _without_repeated_header(body, names)
        if header > 0:
            names = _with_years_above(names, table.cells(header - 1, header)[0])
    seen: Counter[str] = Counter()
    columns = []
    for number, (name, column) in enumerate(zip(names, body.columns, strict=True), 1):
        if name or column.filled.any():
            name = " ".join(name.split()) or f"column {number}"
            seen[name] += 1
            columns.append(replace(column, name=name + f" ({seen[name]})" * (seen[name] > 1)))
    if not columns:
        raise ReadError("The file has no rows of data below its header.")
    return replace(body, columns=columns, has_names=True)


def _note_header(table: Table, header: int | None, start: int) -> None:
    if header is None:
        table.notes.append(
            f"There is no header; data begins in row {table.rows[start]} (`header=`)."
        )
    elif header > 0 or start > 1:
        begins = f" and data begins in row {table.rows[start]}" if start < len(table) else ""
        table.notes.append(f"The header is row {table.rows[header]}{begins} (`header=`).")


def _with_years_above(names: list[str], above: list[str]) -> list[str]:
    """Join a row of months or quarters to the years over it, each written once or each time."""
    joined, year = [], ""
    for name, upper in zip(names, above, strict=True):
        year = upper[:4] if is_year(upper) else year
        joined.append(f"{name} {year}" if year and month_of(name) else name)
    return joined


def date_positions(names: list[str]) -> list[int]:
    """The columns of a header that are dates, if the header is of that kind."""
    dates = [i for i, name in enumerate(names) if is_date(re.sub(r"\.0$| \(\d+\)$", "", name))]
    # Eurostat and the World Bank decorate years, as in "2019 [YR2019]".
    dates = dates or [i for i, n in enumerate(names) if re.fullmatch(r"(\d{4}) \[YR\1\]", n)]
    if len(dates) < 2:
        dates = [i for i, name in enumerate(names) if re.fullmatch(r"[2-5]\d{4}", name)]
        if len(dates) < 4 or not _steps_evenly([int(names[i]) for i in dates], 366):
            return []
    elif all(is_number(names[i]) and len(names[i]) == 4 for i in dates):
        years = [int(names[i]) for i in dates]
        if not all(map(is_year, map(str, years))) or not _steps_evenly(years, 10):
            return []
    between = names[dates[0] : dates[-1] + 1]
    named = [name for name in between if name and not re.fullmatch(r"column \d+", name)]
    return dates if 2 * len(dates) >= len(named) else []


def _steps_evenly(numbers: list[int], largest_step: int) -> bool:
    steps = np.diff(numbers)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    return bool(in_order and steps.any() and np.median(np.abs(steps)) <= largest_step)


def _find_date_header(cells: Cells, kinds: list[str]) -> int | None:
    """The header of a table with one column per date."""
    for i, row in enumerate(cells[:-1]):
        if kinds[i].strip() == "":
            continue
        dates = date_positions(_with_years_above(row, cells[i - 1]) if i else row)
        if dates and not (i + 1 < len(cells) and sum(bool(month_of(c)) for c in cells[i + 1]) > 1):
            below = Counter(later[j] for later in kinds[i + 1 :] for j in dates)
            dated_rows = sum("d" in later for later in kinds[i + 1 :])
            named_above = i > 0 and all(kinds[i - 1][j] == "t" for j in dates)
            named_above = named_above and len({cells[i - 1][j] for j in dates}) == len(dates) < 4
            if (
                below["n"] + below["y"] > below["t"] + below["d"]
                and (len(dates) > 3 or 2 * dated_rows < len(kinds) - i - 1)
                and not named_above
                and not any(len(date_positions(later)) > len(dates) for later in cells[i + 1 :][:8])
            ):
                return i
        if len(re.findall("[dyn]", kinds[i])) > 2 and not dates:
            return None  # data has begun
    return None


def _find_named_header(cells: Cells, kinds: list[str]) -> tuple[int | None, int]:
    """The header of a table with one row per date, and the first row of data."""
    # Titles and footers have few values, so the rows richest in them show the columns' kinds.
    richness = [len(re.findall("[dynm]", row)) for row in kinds]
    body = [row for row, n in zip(kinds, richness, strict=True) if n >= min(2, max(richness)) > 0]
    counts = [Counter(column) for column in zip(*body, strict=True)]
    valued = [j for j, c in enumerate(counts) if c["d"] + c["y"] + c["n"] > c["t"]]
    if not valued:
        header = max(range(len(kinds)), key=lambda i: kinds[i].count("t"))
        return header, header + 1
    anchor = max(valued, key=lambda j: [2 * counts[j][k] > len(body) for k in "dy"])
    used = [j for j, c in enumerate(counts) if 2 * c[" "] < len(body)] or valued
    others = [j for j in valued if j != anchor]
    anchored = [i for i, row in enumerate(kinds) if row[anchor] in "dyn"]
    first = next((i for i in anchored if any(kinds[i][j] in "dynm" for j in others)), None)
    if first is None:
        following = [*(row[anchor] for row in kinds[1:]), "d"]
        first = next((i for i in anchored if following[i] in "dyn"), anchored[0])
    candidates = [
        i
        for i in range(first)
        if kinds[i][anchor] in "tm "
        and any(kinds[i][j] != " " for j in used[1:] or used)
        and not cells[i][0].startswith(("sep=", "```"))
    ]
    if not candidates:
        return None, anchored[0]
    header = max(candidates, key=lambda i: (*_header_score([cells[i][j] for j in used]), i))
    start = header + 1
    while start < first and not any(kinds[start][j] in "dyn" for j in valued):
        if any(c.isdigit() for c in cells[start][anchor]):
            break  # a date gone wrong, to be reported
        start += 1
    return header, start


def _header_score(row: list[str]) -> tuple[int, int, int]:
    """Prefer the column names to the group names above them and the units below."""
    names = {fold(cell) for cell in row if cell}
    familiar = sum(not NAMES_OF_COLUMNS.isdisjoint(words(name)) for name in names)
    units = sum(bool(_UNIT_CELL.fullmatch(name)) for name in names)
    return len(names), -units - sum(map(is_number, names)), familiar


def _check_widths(body: Table, whole: Table, header: int, names: list[str]) -> None:
    if body.widths is None or whole.widths is None:
        return
    width = whole.widths[header]
    # A row with a field too many has usually lost its quotes, and its cells have slid.
    for column in body.columns[width:]:
        for position in np.flatnonzero(column.filled)[:50]:
            if re.search(
                "[dyn].*[dyn]", "".join(map(_kind, body.cells(position, position + 1)[0]))
            ):
                raise ReadError(
                    f"Row {column.rows[position]} has {body.widths[position]} fields, but the "
                    f"header in row {whole.rows[header]} has {width}. Put quotes around values "
                    f"that hold {whole.separator!r}, or give `separator=`, `header=` or `footer=`."
                )


def _equals(name: str, text: pa.Array) -> np.ndarray:
    return flags(pc.equal(text, name))


def _is_total(text: pa.Array) -> np.ndarray:
    found = flags(pc.greater(text, "A"))  # far quicker than the pattern
    found[found] = flags(pc.match_substring_regex(text.filter(found), TOTAL, ignore_case=True))
    return found


def _without_repeated_header(body: Table, names: list[str]) -> Table:
    repeated = np.ones(len(body), bool)
    for name, column in zip(names, body.columns, strict=True):
        if repeated.any():
            repeated &= column.where(partial(_equals, name))
    if not any(names) or not repeated.any():
        return body
    body.notes.append(f"Left out {counted(repeated.sum(), 'row')} repeating the header.")
    return body.without(repeated)


def drop_footer(table: Table, is_footer: np.ndarray) -> Table:
    """Leave out the run of rows at the end for which `is_footer` (of the last rows) holds."""
    count = len(is_footer) if is_footer.all() else int(is_footer[::-1].argmin())
    if count in (0, len(table)):
        return table
    text = next(cell for cell in table.cells(len(table) - count, len(table))[0] if cell)
    table.notes.append(
        f"Left out {counted(count, 'footer row')}, from {quoted([text])} in row "
        f"{table.rows[-count]} (`footer=`)."
    )
    return table.take(slice(0, len(table) - count))


def drop_undated_rows(table: Table, time: list[Column], options: ReadOptions) -> Table:
    """Leave out notes below a table with one row per date, and rows of totals within it."""
    positions = [table.columns.index(column) for column in time]
    if not time[0].is_text:
        return table
    if options.footer is None:
        tail = table.cells(max(0, len(table) - 100), len(table))
        shape = _shape(time[0].cell(int(time[0].filled.argmax())))
        table = drop_footer(table, np.array([_is_note(row, positions, shape) for row in tail]))
    totals = np.zeros(len(table), bool)
    for position in (i for i in positions if table.columns[i].is_text):
        totals |= table.columns[position].where(_is_total)
    if totals.any() and not totals.all():
        table.notes.append(f"Left out {counted(totals.sum(), 'row')} of totals.")
        return table.without(totals)
    return table


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text))


def _is_note(row: list[str], time: list[int], date_shape: str) -> bool:
    stamps = [row[i] for i in time]
    if _kind(stamps[0]) in "dyn" or _shape(stamps[0]) == date_shape:
        return False
    if not any(is_number(cell) for i, cell in enumerate(row) if i not in time):
        return True
    return any(map(is_total, row)) and not any(c.isdigit() for c in stamps[-1])
