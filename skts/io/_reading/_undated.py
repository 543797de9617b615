"""Judge the rows that have no date: titles give sections, and totals check the reading."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, option
from skts.io._reading._layout import kind_of
from skts.io._reading._numbers import MARKERS, NumberReader, is_number
from skts.io._reading._records import Records
from skts.io._reading._spellings import is_date, is_year, month_of
from skts.io._reading._table import Column, Notes, Table, words
from skts.io._reading._totals import agrees, last_digit, note_zeros, section_names
from skts.io._reading._vocabulary import (
    MEASUREMENT,
    TIME,
    is_balance,
    is_subtotal,
    is_total,
)

_PAGE = {"page", "of", "seite", "von", "pagina", "de"}


class UndatedRows:
    """The rows of a table that have no date.

    They are set aside first, and judged when the target is known: none may hold a value of it,
    unless it is a total or a balance.
    """

    def __init__(self, table: Table, time: list[int]) -> None:
        self._table = table
        self._time = time
        self._cells = table.cells(0, len(table))
        self._names = [next((cell for cell in row if cell), "") for row in self._cells]
        self._is_sum = np.array([self._names_sum(row) for row in self._cells], bool)
        self._is_balance = np.array([any(map(is_balance, row)) for row in self._cells], bool)
        self._is_title = np.array([is_lone_text(row) for row in self._cells], bool)
        self._is_title &= ~self._is_sum & ~self._is_balance

    def _names_sum(self, row: list[str]) -> bool:
        texts = [cell for cell in row if cell and not is_number(cell)]
        heads = [*texts[:1], *(row[i] for i in self._time)]
        return any(map(is_subtotal, heads)) or any(map(is_total, heads + texts[:2]))

    def with_sections(self, dated: Table, options: ReadOptions) -> Table:
        """Give the dated rows a column for the titles above them, if those divide the table."""
        homes = [i for i, c in enumerate(dated.columns) if i in self._time or not c.filled.any()]
        titles = [self._title(row, homes) for row in range(len(self._table))]
        is_inside = np.array([bool(title) for title in titles], bool)
        is_inside &= self._table.rows < dated.rows[-1]
        fewest = 1 if as_list(options.series) else 2  # a later file may have but one of them
        distinct = {titles[row] for row in np.flatnonzero(is_inside)}
        if len(distinct) < fewest or all(map(_names_period, distinct)):
            return dated
        first = int(is_inside.argmax())
        if self._table.rows[first] > dated.rows[0]:
            return dated  # remarks between the rows
        names = [title or name for title, name in zip(titles, self._names, strict=True)]
        sections = section_names(names, is_inside.tolist(), self._is_sum.tolist())
        # The rows after a total lie in the section around it.
        for row in np.flatnonzero(self._is_sum):
            sections[row] = sections[row].rpartition(": ")[0] or sections[row]
        above = np.searchsorted(self._table.rows, dated.rows) - 1
        home = dated.columns[self._cells[first].index(self._names[first])]
        is_own = not home.filled.any() and not home.name.startswith("column ")
        name = home.name if is_own else dated.unused_name("section")
        column = Column(name, pa.array(sections).dictionary_encode().take(above), dated.rows)
        if is_own:
            columns = [column if other is home else other for other in dated.columns]
        else:
            columns = [*dated.columns, column]
        return replace(dated, columns=columns, section=name)

    def _title(self, row: int, homes: list[int]) -> str:
        """What a row says, if it heads a section. It may also hold a code, or a balance.

        `homes` are the columns of the dates and those that the dated rows leave empty.
        """
        cells = self._cells[row]
        if self._is_sum[row] or self._is_balance[row]:
            return ""
        if not self._is_title[row] and not any(cells[i] for i in homes):
            return ""
        parts = [
            cell for i, cell in enumerate(cells) if cell and (i in homes or kind_of(cell) == "t")
        ]
        title = " ".join(parts)
        is_page = bool(words(title)) and set(words(title)) <= _PAGE
        return "" if is_page or len(parts) > 2 else title

    def check(self, dated: Table, records: Records, options: ReadOptions) -> None:
        """Refuse rows that lack only their date, and compare the totals with what was read."""
        if not len(self._table):
            return
        is_explained = self._is_sum | self._is_balance
        columns = {column.name: column for column in self._table.columns}
        targets = [columns[name] for name in records.targets if name in columns]
        if options.counts or not targets:
            self._refuse(self._hold_data(targets, dated, options) & ~is_explained, dated, options)
            return
        for column in targets:
            has_value = np.array([is_number(cell) for cell in column.texts(0, len(column.rows))])
            is_checked = has_value & (~is_explained | self._says_total())
            fits = np.zeros(len(has_value), bool)
            # The totals of a grid run across what is now one column.
            if column.origins is None and is_checked.any():
                fits = self._compare(column, has_value, is_checked, dated, records, options)
            self._refuse(has_value & ~is_explained & ~fits, dated, options)

    def _hold_data(self, targets: list[Column], dated: Table, options: ReadOptions) -> np.ndarray:
        """Flag the rows that seem to be data, where there is no number to forecast."""
        is_below = self._table.rows > dated.rows[-1]
        if not options.counts:
            return ~is_below | np.array([any(map(is_number, row)) for row in self._cells])
        # A note fills few of the cells that every row of the log does.
        n_cells = np.array([sum(map(bool, row)) for row in self._cells])
        is_note = is_below & (2 * n_cells <= sum(c.filled.all() for c in dated.columns))
        return (targets[0].filled if targets else ~self._is_title) & ~is_note

    def _says_total(self) -> np.ndarray:
        """An average or a figure for the year to date need not be the sum of any rows."""
        return self._is_sum & np.array([any(map(is_subtotal, row)) for row in self._cells])

    def _compare(
        self,
        column: Column,
        has_value: np.ndarray,
        is_checked: np.ndarray,
        dated: Table,
        records: Records,
        options: ReadOptions,
    ) -> np.ndarray:
        """Flag the rows that are the sum of a run of dated rows, or of a series."""
        values = records.values[column.name]
        places = np.searchsorted(records.rows, column.rows)
        fits = np.zeros(len(places), bool)
        is_covered = np.zeros(len(values), bool)
        for totals in _readings(column, has_value, dated, options):
            is_opening = self._is_balance & has_value
            openings = dict(zip(places[is_opening], totals[is_opening], strict=True))
            sums = _Sums(values, places, openings, records)
            for row in np.flatnonzero(is_checked & ~fits):
                parts = sums.parts_of(totals[row], places[row], bool(self._is_sum[row]))
                if parts is None and not self._is_sum[row] and options.missing is None:
                    break  # it will be refused
                fits[row] = parts is not None
                is_covered[slice(0) if parts is None else parts] = True
        if (is_off := is_checked & self._is_sum & ~fits).any():
            dated.notes.append(
                f"The rows do not add up to the total {column.locate(int(is_off.argmax()))}. Check "
                "that the export is complete, and that its numbers are read rightly."
            )
        elif fits.any():
            dated.notes.append(
                f"{column.name!r} agrees with the file's {counted(fits.sum(), 'total')}."
            )
        _zero_blanks(
            dated.find(column.name, "target"), values, is_covered, records, options, dated.notes
        )
        return fits

    def _refuse(self, is_data: np.ndarray, dated: Table, options: ReadOptions) -> None:
        time = self._table.columns[self._time[0]]
        is_stated = is_data & time.is_among(as_list(options.missing))
        if is_stated.any():
            dated.notes.append(
                f"Of the rows with no date, {is_stated.sum():,} had data, and `missing=` leaves "
                "them out."
            )
        is_data = is_data & ~is_stated
        if not is_data.any():
            return
        position = int(is_data.argmax())
        text = time.cell(position)
        fault = f"Row {time.rows[position]} has no date in column {time.name!r}. Fill it in"
        if text:
            fault = f"{time.locate(position)} is not a date. Correct it"
        advice = ""
        # Where no date is written twice in a row, a blank may stand for the date above.
        codes = dated.columns[self._time[0]].encoded[0]
        if text or (codes[1:] == codes[:-1]).any():
            hint = option("missing", [*as_list(options.missing), text] if options.missing else text)
            advice = f" If such rows are not to count, give {hint}."
        raise ReadError(
            f"{fault}, or give another column with `time=`; `footer=` leaves out rows at the end."
            + advice
        )


class _Sums:
    """The sums that a total could stand for: of the rows from it to another undated row."""

    def __init__(
        self, values: np.ndarray, places: np.ndarray, openings: dict[int, float], records: Records
    ) -> None:
        self._values = values
        self._records = records
        self._digit = last_digit(values)
        self._bounds = np.unique(np.r_[0, places, len(values)])
        self._reached = np.r_[0, np.cumsum(np.nan_to_num(values))][self._bounds]
        self._openings = np.array([openings.get(bound, 0.0) for bound in self._bounds])

    def parts_of(self, total: float, place: int, is_named: bool) -> slice | np.ndarray | None:
        here = int(self._bounds.searchsorted(place))
        # Nearly every total is that of the rows just above, so those are tried first.
        for others in (slice(max(here - 1, 0), here), slice(None)):
            ends = self._bounds[others]
            lengths = np.abs(ends - place)
            sums = (self._reached[here] - self._reached[others]) * np.sign(place - ends)
            fits = agrees(total, sums, lengths, self._digit)
            if is_named:
                fits |= agrees(total, sums + self._openings[others], lengths, self._digit)
            else:  # a row that lacks only its date may well equal the one beside it
                fits &= (total != 0) & ((lengths > 1) | (ends * (len(self._values) - ends) > 0))
            if (fits := fits & (lengths > 0)).any():
                end = ends[fits][lengths[fits].argmin()]
                return slice(min(end, place), max(end, place))
        return self._group_of(total) if is_named else None

    def _group_of(self, total: float) -> slice | np.ndarray | None:
        """A summary may give the sum of each series, and a column of rates its mean."""
        if total == 0 or agrees(total, self._mean, 1, self._digit):
            return slice(0)
        for codes, sums, sizes in self._groups:
            if (fits := agrees(total, sums, sizes, self._digit)).any():
                return codes == fits.argmax()
        return None

    @cached_property
    def _mean(self) -> np.ndarray:
        return np.nansum(self._values) / np.maximum(np.count_nonzero(~np.isnan(self._values)), 1)

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        groupings = [labels.codes for labels in self._records.series.values()]
        groupings += [column.encoded[0] for column in self._records.labels]
        values = np.nan_to_num(self._values)
        return [(codes, np.bincount(codes, values), np.bincount(codes)) for codes in groupings]


def _readings(
    column: Column, has_value: np.ndarray, dated: Table, options: ReadOptions
) -> list[np.ndarray]:
    """The totals as numbers. Where the data shows no decimal mark, 1,234 may have either."""
    shown = options.decimal or dated.notes.settled.get("decimal")
    choices = (
        [options] if options.thousands else [replace(options, decimal=m) for m in shown or ".,"]
    )
    readings = []
    for choice in choices:
        with suppress(ReadError):  # a total that cannot be read is reported as not adding up
            totals = np.full(len(has_value), np.nan)
            reader = NumberReader(choice, dated.separator, Notes())
            totals[has_value] = reader.read([column.take(np.flatnonzero(has_value))])[0]
            readings.append(totals)
    return readings


def _zero_blanks(
    column: Column,
    values: np.ndarray,
    is_covered: np.ndarray,
    records: Records,
    options: ReadOptions,
    notes: Notes,
) -> None:
    """A meter's total leaves out the readings that failed, so it says nothing of them."""
    if options.absent_rows == "fill" or not MEASUREMENT.isdisjoint(words(column.name)):
        return
    if len(values) != len(column.rows) or "" in as_list(options.missing):
        return
    is_zero = is_covered & ~column.filled
    # Rows after the last value are yet to come.
    has_value = np.logical_or.reduce([~np.isnan(records.values[name]) for name in records.targets])
    is_zero[len(values) - int(has_value[::-1].argmax()) :] = False
    values[is_zero] = 0.0
    note_zeros(int(is_zero.sum()), notes)


def _names_period(title: str) -> bool:
    if is_number(title):
        return is_year(title)
    return is_date(title) or bool(month_of(title)) or set(words(title)) <= TIME


def is_lone_text(row: list[str]) -> bool:
    filled = [cell for cell in row if cell not in MARKERS]
    return len(filled) == 1 and kind_of(filled[0]) == "t" and bool(words(filled[0]))
