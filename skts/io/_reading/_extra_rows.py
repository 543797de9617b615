"""Leave out the rows of a table that are not observations: titles, totals and coarser periods."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._layout import kind_of
from skts.io._reading._numbers import MARKERS, NumberReader, is_number
from skts.io._reading._periods import parse_frequency
from skts.io._reading._records import Records
from skts.io._reading._spellings import is_date, month_of, months_covered
from skts.io._reading._table import Column, Notes, Table, flags, words
from skts.io._reading._totals import agrees, last_digit, section_names
from skts.io._reading._vocabulary import (
    BALANCE,
    MEASUREMENT,
    SUBTOTAL,
    TOTAL,
    is_balance,
    is_subtotal,
    is_total,
)

_TAIL_ROWS = 100
_MOST_PERIODS = 20_000  # more distinct times than this are not months
_PERIOD_NAMES = {1: "month", 3: "quarter", 12: "year"}


def last_rows(table: Table) -> list[list[str]]:
    return table.cells(max(0, len(table) - _TAIL_ROWS), len(table))


def drop_footer(table: Table, is_footer: np.ndarray) -> Table:
    """Leave out the run of rows at the end for which `is_footer` (of the last rows) holds."""
    count = len(is_footer) if is_footer.all() else int(is_footer[::-1].argmin())
    if count in (0, len(table)):
        return table
    footer = table.cells(len(table) - count, len(table))
    table.remarks.extend(" ".join(row) for row in footer)
    text = next(cell for cell in footer[0] if cell)
    table.notes.append(
        f"Left out {counted(count, 'footer row')}, from {quoted([text])} in row "
        f"{table.rows[-count]} (`footer=`)."
    )
    return table.take(slice(0, len(table) - count))


def leave_out(table: Table, unwanted: np.ndarray, reason: str) -> Table:
    if unwanted.any():
        first = table.rows[unwanted.argmax()]
        table.notes.append(f"Left out {counted(unwanted.sum(), 'row')} {reason}, from row {first}.")
    return table.without(unwanted)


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
        self._is_title = np.array([_is_lone_text(row) for row in self._cells], bool)
        self._is_title &= ~self._is_sum & ~self._is_balance

    def _names_sum(self, row: list[str]) -> bool:
        texts = [cell for cell in row if cell and not is_number(cell)]
        heads = [*texts[:1], *(row[i] for i in self._time)]
        return any(map(is_subtotal, heads)) or any(map(is_total, heads + texts[:2]))

    def with_sections(self, dated: Table, options: ReadOptions) -> Table:
        """Give the dated rows a column for the titles above them, if those divide the table."""
        is_inside = self._is_title & (self._table.rows < dated.rows[-1])
        titles = [name for name, inside in zip(self._names, is_inside, strict=True) if inside]
        fewest = 1 if as_list(options.series) else 2  # a later file may have but one of them
        if len(set(titles)) < fewest or any(is_date(title) or month_of(title) for title in titles):
            return dated
        above = np.searchsorted(self._table.rows, dated.rows) - 1
        if above[0] < 0:
            return dated  # remarks between the rows
        sections = section_names(self._names, is_inside.tolist(), self._is_sum.tolist())
        # The rows after a total lie in the section around it.
        for row in np.flatnonzero(self._is_sum):
            sections[row] = sections[row].rpartition(": ")[0] or sections[row]
        first = int(is_inside.argmax())
        home = dated.columns[self._cells[first].index(self._names[first])]
        is_own = not home.filled.any() and not home.name.startswith("column ")
        name = home.name if is_own else dated.unused_name("section")
        column = Column(name, pa.array(sections).dictionary_encode().take(above), dated.rows)
        if is_own:
            columns = [column if other is home else other for other in dated.columns]
        else:
            columns = [*dated.columns, column]
        return replace(dated, columns=columns, section=name)

    def check(self, dated: Table, records: Records, options: ReadOptions) -> None:
        """Refuse rows that lack only their date, and compare the totals with what was read."""
        if not len(self._table):
            return
        is_explained = self._is_sum | self._is_balance
        columns = {column.name: column for column in self._table.columns}
        targets = [columns[name] for name in records.targets if name in columns]
        if options.counts or not targets:
            has_data = targets[0].filled if targets else ~self._is_title
            is_note = self._table.rows > dated.rows[-1]
            is_note &= np.array([sum(map(bool, row)) for row in self._cells]) <= _fewest_cells(
                dated
            )
            if not options.counts:
                has_data = self._table.rows < dated.rows[-1]
                has_data |= [any(map(is_number, row)) for row in self._cells]
            self._refuse(has_data & ~is_explained & ~(is_note & options.counts), dated, options)
            return
        for column in targets:
            has_value = np.array([is_number(cell) for cell in column.texts(0, len(column.rows))])
            is_checked = has_value & (~is_explained | self._says_total())
            fits = np.zeros(len(has_value), bool)
            # The totals of a grid run across what is now one column.
            if column.origins is None and is_checked.any():
                fits = self._compare(column, has_value, is_checked, dated, records, options)
            self._refuse(has_value & ~is_explained & ~fits, dated, options)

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
                if parts is None and not self._is_sum[row]:
                    break  # it will be refused
                fits[row] = parts is not None
                is_covered[slice(0) if parts is None else parts] = True
        if (is_off := is_checked & ~fits).any():
            dated.notes.append(
                f"The rows do not add up to the total {column.locate(int(is_off.argmax()))}. Check "
                "that the export is complete, and that its numbers are read rightly."
            )
        else:
            dated.notes.append(
                f"{column.name!r} agrees with the file's {counted(fits.sum(), 'total')}."
            )
        _zero_blanks(
            dated.find(column.name, "target"), values, is_covered, records, options, dated.notes
        )
        return fits

    def _refuse(self, is_data: np.ndarray, dated: Table, options: ReadOptions) -> None:
        if not is_data.any():
            return
        position = int(is_data.argmax())
        time = self._table.columns[self._time[0]]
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
        known = self._values[~np.isnan(self._values)]
        if total == 0 or (len(known) and agrees(total, known.mean(), 1, self._digit)):
            return slice(0)
        for codes in self._groupings:
            sums = np.bincount(codes, np.nan_to_num(self._values))
            if (fits := agrees(total, sums, np.bincount(codes), self._digit)).any():
                return codes == fits.argmax()
        return None

    @property
    def _groupings(self) -> list[np.ndarray]:
        codes = [labels.codes for labels in self._records.series.values()]
        return codes + [column.encoded[0] for column in self._records.labels]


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


def note_zeros(count: int, notes: Notes) -> None:
    if count:
        notes.append(
            f"Took {counted(count, 'blank cell')} as zero, as the totals show. If the data is "
            f"missing there, give {option('absent_rows', 'fill')}."
        )


def _fewest_cells(dated: Table) -> int:
    """Rows of data fill more cells than this, which notes do not."""
    return sum(bool(column.filled.all()) for column in dated.columns) // 2


def split_undated_rows(
    table: Table, time: list[int], options: ReadOptions
) -> tuple[Table, UndatedRows]:
    """Part the dated rows from what stands below, above and between them."""
    first = table.columns[time[0]]
    if texts := as_list(options.missing):
        is_stated = first.is_among(texts)
        if not is_stated.all():
            table = leave_out(table, is_stated, "with no date (`missing=`)")
    whole = table
    is_undated = _are_undated(table, time, options)
    if options.footer is None and first.is_text:
        shape = _usual_shape(first)
        table = drop_footer(table, np.array([_is_note(r, time, shape) for r in last_rows(table)]))
        is_undated[len(table) :] = True
    if is_undated.all():  # the reader of dates will say what is wrong
        is_undated[:] = False
        table = whole
    table = leave_out(table, is_undated[: len(table)], "of titles, totals or notes, with no date")
    undated = UndatedRows(whole.take(np.flatnonzero(is_undated)), time)
    table = _without_balances(table, time)
    if len(time) == 1 and first.is_text:
        table = _with_one_kind_of_period(table, table.columns[time[0]], options)
    return undated.with_sections(table, options), undated


def _are_undated(table: Table, time: list[int], options: ReadOptions) -> np.ndarray:
    columns = [table.columns[position] for position in time]
    is_undated = ~np.logical_or.reduce([column.filled for column in columns])
    first = columns[0]
    if not first.is_text or not first.sample:
        return is_undated
    shape = _usual_shape(first)

    def are_labels(text: pa.Array, is_possible: np.ndarray) -> np.ndarray:
        distinct = text.filter(is_possible).unique().to_pylist()
        labels = [label for label in distinct if _shape(label) != shape and kind_of(label) == "t"]
        return flags(pc.is_in(text, pa.array(labels, pa.string())))

    if not shape.startswith("a"):  # comparing is far quicker than any pattern
        is_undated |= first.where(lambda text: are_labels(text, flags(pc.greater(text, "A"))))
    elif options.date_pattern is None and "0" in shape:
        is_undated |= first.where(lambda text: are_labels(text, _lack_digits(text)))
    for column in columns:
        if column.is_text:
            is_undated |= column.where(_is_total)
    # A title may begin with a number, as "4000 Sales" does.
    others = [column for column in table.columns if column is not first]
    if others and not any(column.filled.all() for column in others):
        is_lone = first.filled & ~np.logical_or.reduce([column.filled for column in others])
        for position in np.flatnonzero(is_lone):
            cell = first.cell(position)
            is_undated[position] |= _shape(cell) != shape and _is_lone_text([cell])
    return is_undated


def _lack_digits(text: pa.Array) -> np.ndarray:
    return flags(pc.match_substring_regex(text, r"^\D+$"))


def _is_total(text: pa.Array) -> np.ndarray:
    if len(text) <= _MOST_PERIODS:  # a total may also follow its period: "2023 Total"
        text = pc.replace_substring_regex(text, rf"(?i)^.+ ({SUBTOTAL})$|^\d{{4}} ", r"\1")
    found = flags(pc.greater(text, "A"))  # far quicker than the pattern
    found[found] = flags(pc.match_substring_regex(text.filter(found), TOTAL, ignore_case=True))
    return found


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text))


def _usual_shape(column: Column) -> str:
    dates = [cell for cell in column.sample[::-1][:50] if kind_of(cell) in "dyn"]
    shapes = Counter(map(_shape, dates or column.sample))
    return max(shapes, key=shapes.__getitem__, default="")


def _is_lone_text(row: list[str]) -> bool:
    filled = [cell for cell in row if cell not in MARKERS]
    return len(filled) == 1 and kind_of(filled[0]) == "t" and bool(words(filled[0]))


def _is_note(row: list[str], time: list[int], date_shape: str) -> bool:
    stamps = [row[i] for i in time]
    if is_total(row[0]) and kind_of(stamps[0]) == "n" and _shape(stamps[0]) != date_shape:
        return True  # the number of rows, under their dates
    if kind_of(stamps[0]) in "dyn" or _shape(stamps[0]) == date_shape:
        return False
    if not any(is_number(cell) for i, cell in enumerate(row) if i not in time):
        return True
    return any(map(is_total, row)) and not any(c.isdigit() for c in stamps[-1])


def _without_balances(table: Table, time: list[int]) -> Table:
    """A statement dates its opening balance. One that most dates have is a series of its own."""
    is_balance = np.zeros(len(table), bool)
    for i, column in enumerate(table.columns):
        if i not in time and column.is_text and not all(map(is_number, column.sample[:20])):
            is_balance |= column.matches(BALANCE)
    if not is_balance.any():
        return table
    codes, distinct = table.columns[time[-1]].encoded
    if is_balance.all() or len(np.unique(codes[is_balance])) > max(2, len(distinct) // 2):
        return table
    return leave_out(table, is_balance, "of opening or closing balances")


def _with_one_kind_of_period(table: Table, time: Column, options: ReadOptions) -> Table:
    if not any(map(months_covered, time.sample[:: max(len(time.sample) // 5, 1)])):
        return table
    codes, distinct = time.encoded
    if len(distinct) > _MOST_PERIODS:
        return table
    is_kept = of_one_kind(distinct.to_pylist(), "row", options, table.notes)
    return table.without(~is_kept[codes])


def of_one_kind(labels: Sequence[str], part: str, options: ReadOptions, notes: Notes) -> np.ndarray:
    """Of years, quarters and months together, flag those that `frequency` names, or the finest."""
    lengths = [months_covered(label) for label in labels]
    counts = Counter(length for length in lengths if length in _PERIOD_NAMES)
    asked = None
    if options.frequency is not None:
        asked = {"M": 1, "Q": 3, "Y": 12}.get(parse_frequency(options.frequency).rule_code[0])
    # One row of another kind may be a slip, which the reader of dates reports.
    is_slip = part == "row" and len(counts) > 1 and sorted(counts.values())[-2] < 2
    if len(counts) < 2 or (is_slip and asked not in counts):
        return np.ones(len(labels), bool)
    kept = asked if asked is not None and asked in counts else min(counts)
    others = " and ".join(f"{_PERIOD_NAMES[length]}s" for length in sorted(counts.keys() - {kept}))
    notes.append(f"Kept the {part}s of {_PERIOD_NAMES[kept]}s, and not of {others} (`frequency=`).")
    return np.array([length == kept or length not in counts for length in lengths])
