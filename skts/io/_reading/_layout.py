"""Find the table among a file's cells: its header, and where its rows begin and end."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._across import counter_positions, date_positions, with_years_above
from skts.io._reading._numbers import MARKERS, UNCALCULATED, is_number
from skts.io._reading._spellings import is_date, is_year, month_of
from skts.io._reading._table import SAMPLE_ROWS, Table, fold, words
from skts.io._reading._vocabulary import NAMES_OF_COLUMNS, NAMES_OF_FIELDS, TIME

Cells = list[list[str]]
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.*(=|%|yy|[$€£]).*|eur|usd|gbp|kg|pcs|[kmg]wh?|units?|text")


def kind_of(text: str) -> str:
    """One letter: blank (" "), marker, year, number, date or text."""
    if text in MARKERS:
        return "m" if text else " "
    if is_year(text):
        return "y"
    return "n" if is_number(text) else "d" if is_date(text) else "t"


def _head(table: Table) -> tuple[Cells, list[str]]:
    cells = table.cells(0, max(30, min(SAMPLE_ROWS, 20_000 // max(1, len(table.columns)))))
    return cells, ["".join(map(kind_of, row)) for row in cells]


def likeness_to_data(table: Table) -> int:
    """2 for a sheet of dates and numbers, 1 for a log of dates alone, and 0 for notes."""
    cells, kinds = _head(table)
    if _find_date_header(cells, kinds) is not None:
        return 2
    dated = [
        row
        for row, texts in zip(kinds, cells, strict=True)
        if len(re.findall("[dyn]", row)) + texts.count(UNCALCULATED) > 1
        and (re.search("[yn]", row) or UNCALCULATED in texts)
        and (re.search("[dy]", row) or any(re.fullmatch(r"[2-5]\d{4}|20\d{4,6}", t) for t in texts))
    ]
    return 2 if len(dated) > 1 else int(2 * sum("d" in row for row in kinds) > len(kinds))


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
        if left_out := table.cells(max(0, len(table) - options.footer), len(table)):
            text = next((cell for cell in left_out[0] if cell), "")
            table.notes.append(f"Left out the last rows, from {quoted([text])} (`footer=`).")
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
        header = None
        start = 0
    elif options.header not in table.rows:
        raise ReadError(f"`header=` names row {options.header}, which is empty or past the end.")
    else:
        header = int(np.searchsorted(table.rows, options.header))
        start = header + 1
    names = [""] * len(table.columns) if header is None else table.cells(header, header + 1)[0]
    body = table.take(slice(start, None))
    table.remarks.extend(" ".join(row) for row in table.cells(0, min(start, SAMPLE_ROWS)))
    pairs: dict[int, tuple[str, str]] = {}
    if header is not None:
        _check_widths(body, table, header)
        body = _without_repeated_header(body, names)
        if header > 0:
            names = with_years_above(names, table.cells(header - 1, header)[0])
        if options.header is None:
            names = _with_stepped_names(names, table, header, start)
        if options.header is None and options.layout != "long":
            above_data = table.cells(max(header - 1, 0), start)
            pairs = _field_and_series_names(above_data)
            is_one_field = len({pair[0] for pair in pairs.values()}) == 1
            if is_one_field and {pair[1] for pair in pairs.values()} & set(as_list(options.target)):
                pairs = {}
            names = _with_index_name(names, above_data[-1])
            names = [" ".join(pairs[i]) if i in pairs else name for i, name in enumerate(names)]
    seen: Counter[str] = Counter()
    columns = []
    for number, (name, column) in enumerate(zip(names, body.columns, strict=True), 1):
        if name or column.filled.any():
            name = " ".join(name.split()) or f"column {number}"
            seen[name] += 1
            columns.append(replace(column, name=name + f" ({seen[name]})" * (seen[name] > 1)))
    if not columns:
        raise ReadError("The file has no rows of data below its header.")
    upper_names = {" ".join(" ".join(pair).split()): pair for pair in pairs.values()}
    return replace(body, columns=columns, has_names=True, upper_names=upper_names or None)


def _own_or_earlier(earlier: str, name: str) -> str:
    return name or earlier


def _with_stepped_names(names: list[str], table: Table, header: int, start: int) -> list[str]:
    """A column with no name in the header's row takes the lowest in the rows that adjoin it."""
    if all(names) or date_positions(names) or counter_positions(names):
        return names
    top = header
    while (
        top > 0 and table.rows[top - 1] == table.rows[top] - 1 and any(table.cells(top - 1, top)[0])
    ):
        top -= 1
    block = table.cells(top, start)
    first = next(i for i, column in enumerate(table.columns) if column.filled.any())
    stepped = []
    for i, name in enumerate(names):
        texts = [row[i] for row in block if kind_of(row[i]) == "t"]
        texts = [text for text in texts if not _UNIT_CELL.fullmatch(fold(text))]
        if i == first:  # titles stand there too
            texts = [text for text in texts if fold(text) in TIME]
        is_used = table.columns[i].filled[start:].any()
        stepped.append(name or (texts[-1] if texts and is_used else ""))
    return stepped


def _field_and_series_names(rows: Cells) -> dict[int, tuple[str, str]]:
    """By column, its names in two rows that pair each of some fields with each of some series."""
    for upper, lower in pairwise(rows):
        for first in (1, 2):  # the times come before
            pairs = _grouped_columns(upper, lower, first)
            n_upper, n_lower = (len({pair[row] for pair in pairs.values()}) for row in (0, 1))
            is_crossed = len(set(pairs.values())) == len(pairs) == n_upper * n_lower
            are_names = all(kind_of(name) == "t" for pair in pairs.values() for name in pair)
            # One field over several names is told by its own name.
            is_field = [
                any(not NAMES_OF_FIELDS.isdisjoint(words(pair[row])) for pair in pairs.values())
                for row in (0, 1)
            ]
            has_times = any(fold(name) in TIME for _, name in pairs.values())
            has_fields = n_upper > 1 or (is_field == [True, False] and not has_times)
            if is_crossed and are_names and has_fields and n_lower > 1:
                return pairs
    return {}


def _grouped_columns(upper: list[str], lower: list[str], first: int) -> dict[int, tuple[str, str]]:
    """By column, the name of the group above it and its own. Shared columns are in no group."""
    # What stands over the times is a title, unless it is nothing but the name of a field.
    corner = upper[0] if fold(upper[0]) in NAMES_OF_FIELDS and not any(upper[1:]) else ""
    groups = list(accumulate(upper[first:], _own_or_earlier, initial=corner))[1:]
    pairs = {i: (group, lower[i]) for i, group in enumerate(groups, first) if group and lower[i]}
    counts = Counter(name for _, name in pairs.values())
    if max(counts.values(), default=0) > 1:
        while counts[pairs[max(pairs)][1]] == 1 and not upper[max(pairs)]:
            del pairs[max(pairs)]
    return pairs


def _with_index_name(names: list[str], last_row: list[str]) -> list[str]:
    """Under several header rows, pandas writes the name of the dates in a row of its own."""
    if last_row[0] and not any(last_row[1:]) and not TIME.isdisjoint(words(last_row[0])):
        return [last_row[0], *names[1:]]
    return ["time", *names[1:]] if fold(names[0]) == "title" and names != last_row else names


def _note_header(table: Table, header: int | None, start: int) -> None:
    if header is None:
        table.notes.append(
            f"There is no header; data begins in row {table.rows[start]} (`header=`)."
        )
    elif header > 0 or start > 1:
        begins = f" and data begins in row {table.rows[start]}" if start < len(table) else ""
        table.notes.append(f"The header is row {table.rows[header]}{begins} (`header=`).")


def _find_date_header(cells: Cells, kinds: list[str]) -> int | None:
    """The header of a table with one column per date, or per numbered step."""
    for i, row in enumerate(cells[:-1]):
        if kinds[i].strip() == "":
            continue
        dates = date_positions(with_years_above(row, cells[i - 1]) if i else row)
        dates = dates or _numbered_columns(row, kinds[i])
        has_months_below = sum(bool(month_of(cell)) for cell in cells[i + 1]) > 1
        if dates and not has_months_below and _heads_numbers(cells, kinds, i, dates):
            return i
        if len(re.findall("[dyn]", kinds[i])) > 2 and not dates:
            return None  # data has begun
    return None


def _numbered_columns(row: list[str], kinds: str) -> list[int]:
    """A run 1, 2, 3 ... after some names. It must be long, or it could be a row of counts."""
    run = counter_positions(row)
    if len(run) < 7 or row[run[0]].lstrip("0") not in ("", "1"):
        return []
    return run if re.fullmatch("[t ]+", kinds[: run[0]] + kinds[run[-1] + 1 :]) else []


def _heads_numbers(cells: Cells, kinds: list[str], i: int, dates: list[int]) -> bool:
    """Whether row `i`, with times in the columns `dates`, is a header and not a row of data."""
    below = Counter(later[j] for later in kinds[i + 1 :] for j in dates)
    if below["n"] + below["y"] <= below["t"] + below["d"]:
        return False
    are_numbers = all(kinds[i][j] in "yn" for j in dates)
    dated_rows = sum("d" in later for later in kinds[i + 1 :])
    if len(dates) <= 3 and 2 * dated_rows >= len(kinds) - i - 1 and not are_numbers:
        return False
    if are_numbers and "d" in kinds[i]:
        return False  # amounts beside their date
    if are_numbers and i > 0 and all(kinds[i - 1][j] in "yn" for j in dates):
        return False  # the second row of data
    if i > 1 and all(row[j] == "d" for row in kinds[i - 2 : i] for j in dates):
        return False  # the last row of a log, above its total
    # Names above numbers are the header. Above dates they may be weekdays.
    is_named_above = i > 0 and all(kinds[i - 1][j] == "t" for j in dates)
    is_named_above = is_named_above and len({cells[i - 1][j] for j in dates}) == len(dates)
    if is_named_above and (are_numbers or len(dates) < 4):
        return False
    return not any(len(date_positions(later)) > len(dates) for later in cells[i + 1 :][:8])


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
    # Some offices describe each column in a block of rows, of which the title names it best.
    if TIME.isdisjoint(words(cells[header][anchor])) or "d" in kinds[header]:
        titles = [i for i in candidates if fold(cells[i][anchor]) == "title"]
        header = titles[0] if titles and len(candidates) > 2 else header
    start = header + 1
    while start < first and not any(kinds[start][j] in "yn" for j in valued):
        if any(c.isdigit() for c in cells[start][anchor]):
            break  # a date gone wrong, to be reported
        if _is_section_title(cells[start], anchor):
            break
        start += 1
    return header, start


def _is_section_title(row: list[str], time_position: int) -> bool:
    texts = [cell for cell in row if cell]
    if len(texts) not in (1, 2) or row.index(texts[0]) > time_position:
        return False
    is_unit = any(_UNIT_CELL.fullmatch(fold(text)) for text in texts)
    if len(texts) == 2 and not any(c.isdigit() for c in texts[0]):
        return False  # more about the columns, and not a code with its name
    return TIME.isdisjoint(words(texts[0])) and not is_unit


def _header_score(row: list[str]) -> tuple[int, int, int]:
    """Prefer the column names to the group names above them and the units below."""
    names = {fold(cell) for cell in row if cell}
    familiar = sum(not NAMES_OF_COLUMNS.isdisjoint(words(name)) for name in names)
    units = sum(bool(_UNIT_CELL.fullmatch(name)) for name in names)
    values = sum(kind_of(name) in "dyn" for name in names)
    return len(names), -units - values, familiar


def _check_widths(body: Table, whole: Table, header: int) -> None:
    if body.widths is None or whole.widths is None:
        return
    width = whole.widths[header]
    # A row with a field too many has usually lost its quotes, and its cells have slid.
    for column in body.columns[width:]:
        for position in np.flatnonzero(column.filled)[:50]:
            if re.search(
                "[dyn].*[dyn]", "".join(map(kind_of, body.cells(position, position + 1)[0]))
            ):
                raise ReadError(
                    f"Row {column.rows[position]} has {body.widths[position]} fields, but the "
                    f"header in row {whole.rows[header]} has {width}. Put quotes around values "
                    f"that hold {whole.separator!r}, or give `separator=`, `header=` or `footer=`."
                )


def _without_repeated_header(body: Table, names: list[str]) -> Table:
    repeated = np.ones(len(body), bool)
    for name, column in zip(names, body.columns, strict=True):
        if repeated.any():
            repeated &= column.is_among([name])
    if not any(names) or not repeated.any():
        return body
    body.notes.append(f"Left out {counted(repeated.sum(), 'row')} repeating the header.")
    return body.without(repeated)
