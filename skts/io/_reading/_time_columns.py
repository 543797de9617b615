"""Find the column, or the few columns, that tell the time."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._dates import Stamps, add_clock, make_days, read_dates
from skts.io._reading._layout import is_year
from skts.io._reading._numbers import is_number
from skts.io._reading._spellings import CLOCK, is_date, month_of
from skts.io._reading._table import Column, Table, words
from skts.io._reading._vocabulary import STEP, TIME, TIME_PARTS


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in column.sample) > len(column.sample)


def _matches(column: Column, pattern: str) -> bool:
    return _mostly(column, lambda cell: re.fullmatch(pattern, cell))


def holds_dates(column: Column) -> bool:
    """Whether a column is of dates that could not be taken for numbers."""
    if not column.is_text:
        return pa.types.is_timestamp(column.values.type)
    return _mostly(column, lambda cell: not is_number(cell) and is_date(cell))


def _holds_clock(column: Column) -> bool:
    return _matches(column, rf"{CLOCK}.*|\d\d? ?[AaPp][Mm]")


def _part(column: Column) -> str | None:
    """The part of a date that a column holds, if it is only one."""
    name = [word for word in words(column.name) if word not in ("of", "no", "nr", "number", "iso")]
    named = TIME_PARTS.get(name[0]) if len(name) == 1 else None
    if _mostly(column, month_of):
        return "month"
    if _mostly(column, is_year):
        return "year" if named == "year" or name in ([], ["column"]) else None
    return named if named != "year" and _matches(column, r"[A-Za-z]{0,2} ?\d\d?(\.0)?") else None


def find_time_columns(table: Table, options: ReadOptions) -> list[Column]:
    if options.time is not None:
        if not (names := as_list(options.time)):
            raise ReadError("`time=` must name at least one column.")
        return [table.find(name, "time") for name in names]
    taken = [*as_list(options.target), *as_list(options.series), *as_list(options.covariates)]
    named = {column.name for column in table.columns} & set(taken)
    # Lone cells at the end are notes, and in a short file they could outvote the dates.
    filled = np.sum([column.filled[-100:] for column in table.columns], axis=0)
    lone = int((filled[::-1] > 1).argmax())
    body = table.take(slice(0, len(table) - lone)) if lone else table
    free = [column for column in body.columns if column.name not in named and column.sample]
    found = [table.columns[body.columns.index(column)] for column in _guess(free, options)]
    if not found:
        raise ReadError(
            f"No column of dates was found among {quoted([c.name for c in table.columns], 12)}. "
            "Name it with `time=`, and give `date_format=` if it is written unusually; if these "
            "are not the column names, give `header=` or `separator=`."
        )
    return found


def _guess(columns: list[Column], options: ReadOptions) -> list[Column]:
    parts: dict[str | None, Column] = {}
    for column in columns:
        parts.setdefault(_part(column), column)
    named = [column for column in columns if not TIME.isdisjoint(words(column.name))]
    dates = [column for column in columns if holds_dates(column)]
    if not any(len(set(column.sample)) > 1 for column in dates):
        # A single date all the way down is often the day of the export.
        dates = [c for c in named + columns[:1] if _holds_coded_dates(c, c in named)] or dates
        if (combined := _combine_parts(parts, columns)) and not any(
            len(set(column.sample)) > 1 for column in dates
        ):
            return combined
    if options.date_format is not None:
        dates = dates or named[:1] or columns[:1]
    if dates:
        best = max(dates, key=lambda c: (len(set(c.sample)) > 1, c in named, _resolution(c)))
        if _resolution(best) > 1:
            return [best]
        clocks = [column for column in columns if _holds_clock(column)]
        hours = [parts[part] for part in ("hour", "minute") if part in parts and "hour" in parts]
        return [best, *([c for c in clocks if c in named][:1] or clocks[:1] or hours)]
    years = [column for column in named + columns[:1] if _mostly(column, is_year)]
    steps = [c for c in columns if words(c.name)[-1:] and set(words(c.name)) <= STEP]
    return years[:1] or [column for column in steps if _matches(column, r"\d{1,4}")][:1]


def _resolution(column: Column) -> int:
    if any(re.search(CLOCK, cell) and "00:00:00" not in cell for cell in column.sample):
        return 2
    return int(_matches(column, r".*\d+\D+\w+\D+\d+.*"))


def _holds_coded_dates(column: Column, is_named: bool) -> bool:
    if _matches(
        column, r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}|(19|20)\d\d[0-5]\d|\d\d\.(19|20)\d\d"
    ):
        return is_named or _mostly(column, lambda cell: is_date(cell[:8]))
    return is_named and _matches(column, r"[1-7]\d{4}([.,]\d+)?|\d{9,13}(\.\d+)?|\d{4}\.[01]\d")


def _combine_parts(parts: dict[str | None, Column], columns: list[Column]) -> list[Column]:
    year = parts.get("year")
    if year is None and "month" in parts:
        year = next((column for column in columns if _mostly(column, is_year)), None)
    if year is None:
        return []
    for chain in (("month", "day", "hour", "minute"), ("week",), ("quarter",)):
        length = next((i for i, part in enumerate(chain) if part not in parts), len(chain))
        if length == 1 and chain[0] == "month" and "week" in parts:
            continue
        if length:
            clocks = [column for column in columns if length == 2 and _holds_clock(column)]
            return [year, *(parts[part] for part in chain[:length]), *clocks[:1]]
    return [year]


def read_time(table: Table, columns: list[Column], options: ReadOptions) -> Stamps | np.ndarray:
    """Give the time of each row: stamps, or whole numbers where the file only counts steps."""
    first, notes = columns[0], table.notes
    if options.date_format is None:
        if len(columns) > 1 and (years := [c for c in columns if _mostly(c, is_year)]):
            return _from_parts(years[0], [c for c in columns if c is not years[0]], notes)
        if len(columns) == 1 and _mostly(first, is_year):
            return _from_parts(first, [], notes, fill=False)
        if len(columns) == 1 and min(first.sample, key=len, default="").isdecimal():
            if any(len(cell) < 4 for cell in first.sample):
                notes.append(f"{first.name!r} counts steps; there are no dates.")
                return _whole_numbers(first, "a step number", 0, 10**12)
            if _holds_week_numbers(first):
                numbers = _whole_numbers(first, "a year and week", 100001, 299953)
                notes.append("Weeks are ISO weeks, stamped with their Monday.")
                return Stamps(_mondays(first, numbers // 100, numbers % 100).astype("M8[us]"))
    stamps = read_dates(first, options, notes, table.serial_origin)
    return _with_time_of_day(stamps, columns[1:], notes)


def _holds_week_numbers(column: Column) -> bool:
    if not _matches(column, r"(19|20)\d\d[0-5]\d"):
        return False
    named = any(TIME_PARTS.get(word) == "week" for word in words(column.name))
    return named or len({cell[4:] for cell in column.sample if cell[4:] > "12"}) > 3


def _whole_numbers(column: Column, what: str, low: int, high: int) -> np.ndarray:
    codes, distinct = column.encoded
    numbers = []
    for text in distinct.to_pylist():
        digits = re.fullmatch(r"[A-Za-z]{0,2} ?([0-9]{1,13})(\.0)?", text)
        month = month_of(text) if what == "a month" else None
        numbers.append(month or (int(digits[1]) if digits else low - 1))
    values = np.array(numbers, np.int64)[codes]
    if (bad := (values < low) | (values > high)).any():
        raise ReadError(
            f"{column.locate(int(bad.argmax()))} is not {what}. Correct it, or give other columns "
            "with `time=`; `footer=` leaves out rows at the end."
        )
    return values


def fill_down(column: Column) -> Column:
    """Repeat each cell into the blanks below it, as merged cells mean."""
    source = np.maximum.accumulate(np.where(column.filled, np.arange(len(column.rows)), 0))
    return Column(column.name, column.values.take(source), column.rows)


def _from_parts(years: Column, rest: list[Column], notes: list[str], fill: bool = True) -> Stamps:
    if fill and not years.filled.all():
        notes.append(f"A blank in {years.name!r} is the year above it.")
        years = fill_down(years)
    year = _whole_numbers(years, "a year", 1000, 2999)
    parts: dict[str, Column] = {}
    clocks = [column for column in rest if _holds_clock(column)]
    for column in rest:
        if column not in clocks:
            unnamed = (part for part in ("month", "day", "hour", "minute") if part not in parts)
            parts[_part(column) or next(unnamed, "minute")] = column
    month = day = np.ones_like(year)
    if "month" in parts:
        month = _whole_numbers(parts["month"], "a month", 1, 12)
    elif "quarter" in parts:
        month = _whole_numbers(parts["quarter"], "a quarter", 1, 4) * 3 - 2
    if "day" in parts:
        day = _whole_numbers(parts["day"], "a day", 1, 31)
    days = make_days(year, month, day)
    if np.isnat(days).any():
        raise ReadError(f"{parts['day'].locate(int(np.isnat(days).argmax()))} is not in its month.")
    if "week" in parts and "day" not in parts:
        notes.append("Weeks are ISO weeks, stamped with their Monday.")
        days = _mondays(parts["week"], year, _whole_numbers(parts["week"], "a week", 1, 53))
    hours = [parts[part] for part in ("hour", "minute") if part in parts]
    return _with_time_of_day(Stamps(days.astype("M8[us]")), clocks or hours, notes)


def _mondays(column: Column, year: np.ndarray, week: np.ndarray) -> np.ndarray:
    fourth = make_days(year, np.ones_like(year), np.full_like(year, 4))  # always in week 1
    mondays = fourth - (fourth.view(np.int64) + 3) % 7 + (week - 1) * 7
    if (bad := (mondays + 3).astype("M8[Y]") != fourth.astype("M8[Y]")).any():
        raise ReadError(
            f"{column.locate(int(bad.argmax()))} is not an ISO week of {year[bad.argmax()]}. "
            "Weeks counted in another way need a column of dates."
        )
    return mondays


def _with_time_of_day(stamps: Stamps, columns: list[Column], notes: list[str]) -> Stamps:
    if not columns:
        return stamps
    if _holds_clock(clock := columns[0]):
        codes, texts = clock.encoded
        starts = [re.sub(rf"^({CLOCK}) ?- ?{CLOCK}$", r"\1", text) for text in texts.to_pylist()]
        # A space stands for a blank cell, so that it is reported and not taken for midnight.
        return add_clock(stamps.wall, clock, codes, pa.array([text or " " for text in starts]))
    hour = _whole_numbers(clock, "an hour from 0 to 24", 0, 24)
    if hour.min() == 1 and hour.max() == 24:
        notes.append(f"{clock.name!r} runs from 1 to 24; each hour is stamped with its start.")
        hour = hour - 1
    minute = _whole_numbers(columns[1], "a minute", 0, 59) if len(columns) > 1 else 0
    return Stamps(stamps.wall + (hour * 60 + minute).astype("m8[m]"), stamps.offsets, stamps.zone)
