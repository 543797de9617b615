"""Find the column, or the few columns, that tell the time."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.io._options import ReadError, ReadOptions, as_list, quoted
from skts.io._reading._dates import Stamps, add_clock, make_days, read_dates
from skts.io._reading._fiscal import calendar_months, fiscal_periods
from skts.io._reading._numbers import is_number
from skts.io._reading._spellings import CLOCK, is_date, is_quarter, is_year, month_of, year_of
from skts.io._reading._table import Column, Notes, Table, flags, fold, words
from skts.io._reading._vocabulary import FISCAL, LATER_DATE, STEP, TIME, TIME_PARTS
from skts.io._reading._weeks import week_starts

# A number that may have a word before it, as in d_12, W05 or "Week 7".
_NUMBERED = r"(?:[^\W\d_]{1,8}[ _.-]?)?([0-9]{1,13})(?:\.0)?"
_DAY_FRACTION = r"[01]|0[.,]\d+"
_QUALIFIERS = {"of", "no", "nr", "num", "number", "iso", "mmwr", "epi", "calendar", *FISCAL}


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


def _holds_day_fractions(column: Column) -> bool:
    """Times of day in a workbook, whose format did not show them to be times."""
    return _matches(column, _DAY_FRACTION) and not _mostly(column, str.isdecimal)


def _part(column: Column) -> str | None:
    """The part of a date that a column holds, if it is only one."""
    name = [word for word in words(column.name) if word not in _QUALIFIERS]
    named = TIME_PARTS.get(name[0]) if len(name) == 1 else None
    if named == "day of year" or name == ["day", "year"]:
        return "day of year"
    if _mostly(column, month_of):
        return "quarter" if _mostly(column, is_quarter) else "month"
    if _mostly(column, year_of):
        is_marked = not _mostly(column, is_year)  # FY21 needs no header to be a year
        return "year" if named == "year" or name in ([], ["column"]) or is_marked else None
    is_fiscal = not FISCAL.isdisjoint(words(column.name))
    if name == ["period"] and (is_fiscal or _matches(column, r"M[01]\d")):
        named = "month"
    is_small_number = _matches(column, r"([^\W\d_]{1,8} ?)?\d\d?(\.0)?")
    return named if named != "year" and is_small_number else None


def find_time_columns(table: Table, options: ReadOptions) -> list[Column]:
    if options.time is not None:
        if not (names := as_list(options.time)):
            raise ReadError("`time=` must name at least one column.")
        return [table.find(name, "time") for name in names]
    if found := guess_time_columns(table, options):
        return found
    raise ReadError(
        f"No column of dates was found among {quoted([c.name for c in table.columns], 12)}. "
        "Name it with `time=`, and give `date_format=` if it is written unusually; if these "
        "are not the column names, give `header=` or `separator=`."
    )


def guess_time_columns(
    table: Table, options: ReadOptions, skipped: Sequence[int] = ()
) -> list[Column]:
    taken = [*as_list(options.target), *as_list(options.series), *as_list(options.covariates)]
    named = {column.name for column in table.columns} & set(taken)
    named |= {table.columns[position].name for position in skipped}
    # Lone cells at the end are notes, and in a short file they could outvote the dates.
    filled = np.sum([column.filled[-100:] for column in table.columns], axis=0)
    lone = int((filled[::-1] > 1).argmax())
    body = table.take(slice(0, len(table) - lone)) if lone else table
    free = [column for column in body.columns if column.name not in named and column.sample]
    return [table.columns[body.columns.index(column)] for column in _guess(free, options)]


def _guess(columns: list[Column], options: ReadOptions) -> list[Column]:
    parts: dict[str | None, Column] = {}
    for column in columns:
        parts.setdefault(_part(column), column)
    named = [column for column in columns if not TIME.isdisjoint(words(column.name))]
    dates = [column for column in columns if holds_dates(column)]
    if len(combined := _combine_parts(parts, columns)) > 1:
        dates = [column for column in dates if column is not combined[0]]  # FY21 beside a month
    if not any(len(set(column.sample)) > 1 for column in dates):
        # A single date all the way down is often the day of the export.
        dates = [c for c in named + columns[:1] if _holds_coded_dates(c, c in named)] or dates
        if combined and not any(len(set(column.sample)) > 1 for column in dates):
            return combined
    if options.date_pattern is not None or options.week_calendar:
        dates = dates or named[:1] or columns[:1]
    if dates:
        best = max(dates, key=lambda column: _merit(column, column in named))
        if _resolution(best) > 1:
            return [best]
        clocks = [column for column in columns if _holds_clock(column)]
        if len(best.encoded[1]) < len(best.rows):
            clocks += [c for c in named if fold(c.name) in TIME and _holds_day_fractions(c)]
        hours = [parts[part] for part in ("hour", "minute") if part in parts and "hour" in parts]
        return [best, *([c for c in clocks if c in named][:1] or clocks[:1] or hours)]
    years = [column for column in named + columns[:1] if _mostly(column, is_year)]
    steps = [c for c in columns if words(c.name)[-1:] and set(words(c.name)) <= STEP]
    return years[:1] or [column for column in steps if _counts_steps(column)][:1]


def _merit(column: Column, is_named: bool) -> tuple[int, ...]:
    """Of several columns of dates, the one that every row has from its start is the time."""
    varies = len(set(column.sample)) > 1
    is_full = column.filled.mean() > 0.9
    is_original = LATER_DATE.isdisjoint(words(column.name))
    return varies, bool(is_full), is_original, is_named, _resolution(column)


def _counts_steps(column: Column) -> bool:
    """Whole numbers too small or too padded for years and serials, or with a word before them."""
    if not column.sample or not _matches(column, _NUMBERED) or _mostly(column, year_of):
        return False
    if not _mostly(column, str.isdecimal):
        return not holds_dates(column) and not _mostly(column, is_number)
    return any(len(cell.lstrip("0")) < 4 for cell in column.sample if cell.isdecimal())


def _resolution(column: Column) -> int:
    if any(re.search(CLOCK, cell) and "00:00:00" not in cell for cell in column.sample):
        return 2
    return int(_matches(column, r".*\d+\D+\w+\D+\d+.*"))


def _holds_coded_dates(column: Column, is_named: bool) -> bool:
    if _matches(
        column, r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}|(19|20)\d\d[0-5]\d|\d\d\.(19|20)\d\d"
    ):
        return is_named or _mostly(column, lambda cell: is_date(cell[:8]))
    if column.name == "column 1" and _matches(column, r"1\d{9}(000)?"):
        return True  # Unix times of this century, where no column has a name
    return is_named and _matches(column, r"[1-7]\d{4}([.,]\d+)?|\d{9,13}(\.\d+)?|\d{4}\.[01]\d")


def _combine_parts(parts: dict[str | None, Column], columns: list[Column]) -> list[Column]:
    year = parts.get("year")
    if year is None and ("month" in parts or "quarter" in parts):
        year = next((column for column in columns if _mostly(column, is_year)), None)
    if year is None:
        return []
    for chain in (("month", "day", "hour", "minute"), ("week",), ("quarter",), ("day of year",)):
        length = next((i for i, part in enumerate(chain) if part not in parts), len(chain))
        if length == 1 and chain[0] == "month" and "week" in parts:
            continue
        if length:
            clocks = [column for column in columns if length == 2 and _holds_clock(column)]
            return [year, *(parts[part] for part in chain[:length]), *clocks[:1]]
    return [year]


def read_time(table: Table, columns: list[Column], options: ReadOptions) -> Stamps | np.ndarray:
    """Give the time of each row: stamps, or whole numbers where the file only counts steps."""
    first = columns[0]
    notes = table.notes
    if options.date_pattern is None:
        if len(columns) > 1 and (years := [c for c in columns if _mostly(c, year_of)]):
            rest = [column for column in columns if column is not years[0]]
            return _from_parts(_filled_years(years[0], notes), rest, options, notes)
        if len(columns) == 1 and _mostly(first, is_year):
            return _from_parts(first, [], options, notes)
        if len(columns) == 1 and _counts_steps(first):
            notes.append(f"Labels such as {first.cell(0)!r} count steps; there are no dates.")
            return _whole_numbers(first, "a step number", 0, 10**12)
        if len(columns) == 1 and _holds_week_numbers(first, options):
            year, week = np.divmod(_whole_numbers(first, "a year and week", 100001, 299954), 100)
            return Stamps(week_starts(first, year, week, options, notes).astype("M8[us]"))
    stamps = read_dates(first, options, notes, table.serial_origin)
    return _with_time_of_day(stamps, columns[1:], notes)


def _holds_week_numbers(column: Column, options: ReadOptions) -> bool:
    if not _matches(column, r"(19|20)\d\d[0-5]\d"):
        return False
    if options.week_calendar:
        return True
    named = any(TIME_PARTS.get(w) == "week" or w.endswith("week") for w in words(column.name))
    return named or len({cell[4:] for cell in column.sample if cell[4:] > "12"}) > 3


def _whole_numbers(column: Column, what: str, low: int, high: int) -> np.ndarray:
    codes, distinct = column.encoded
    numbers = []
    for text in distinct.to_pylist():
        digits = re.fullmatch(_NUMBERED, text)
        number = int(digits[1]) if digits else low - 1
        if what == "a year" and (year := year_of(text)):
            number = year.first
        elif what in ("a month", "a quarter") and (month := month_of(text)):
            number = month if what == "a month" else (month + 2) // 3
        numbers.append(number)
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


def _filled_years(years: Column, notes: Notes) -> Column:
    if years.filled.all():
        return years
    notes.append(f"A blank in {years.name!r} is the year above it.")
    return fill_down(years)


def _year_kind(years: Column) -> str:
    spelled = year_of(years.cell(0))
    if spelled is not None and spelled.year_kind != "plain":
        return spelled.year_kind
    return "plain" if FISCAL.isdisjoint(words(years.name)) else "fiscal"


def _from_parts(years: Column, rest: list[Column], options: ReadOptions, notes: Notes) -> Stamps:
    year = _whole_numbers(years, "a year", 1000, 2999)
    parts: dict[str, Column] = {}
    clocks = [column for column in rest if _holds_clock(column)]
    for column in rest:
        if column not in clocks:
            unnamed = (part for part in ("month", "day", "hour", "minute") if part not in parts)
            parts[_part(column) or next(unnamed, "minute")] = column
    days = _days_from_parts(year, _year_kind(years), parts, options, notes)
    hours = [parts[part] for part in ("hour", "minute") if part in parts]
    return _with_time_of_day(Stamps(days.astype("M8[us]")), clocks or hours, notes)


def _days_from_parts(
    year: np.ndarray, year_kind: str, parts: dict[str, Column], options: ReadOptions, notes: Notes
) -> np.ndarray:
    if "week" in parts and "day" not in parts:
        week = _whole_numbers(parts["week"], "a week", 1, 54)
        return week_starts(parts["week"], year, week, options, notes)
    if "day of year" in parts and "day" not in parts:
        day = _whole_numbers(parts["day of year"], "a day of the year", 1, 366)
        days = make_days(year, np.ones_like(year), np.ones_like(year)) + (day - 1)
        if (is_past_end := days.astype("M8[Y]").view(np.int64) + 1970 != year).any():
            cell = parts["day of year"].locate(int(is_past_end.argmax()))
            raise ReadError(f"{cell} is not in its year, which has 365 days. Correct it.")
        return days
    if "month" not in parts:
        quarter = np.ones_like(year)
        if "quarter" in parts:
            quarter = _whole_numbers(parts["quarter"], "a quarter", 1, 4)
        return fiscal_periods(year, quarter * 3 - 2, year_kind, options, notes)
    month = _whole_numbers(parts["month"], "a month", 1, 12)
    if not FISCAL.isdisjoint(words(parts["month"].name)) and not month_of(parts["month"].cell(0)):
        return fiscal_periods(year, month, "fiscal", options, notes)  # month 1 starts the year
    months = calendar_months(year, month, year_kind, options, notes)
    if "day" not in parts:
        return months
    year = months.astype("M8[Y]").view(np.int64) + 1970
    days = make_days(year, month, _whole_numbers(parts["day"], "a day", 1, 31))
    if np.isnat(days).any():
        raise ReadError(f"{parts['day'].locate(int(np.isnat(days).argmax()))} is not in its month.")
    return days


def _with_time_of_day(stamps: Stamps, columns: list[Column], notes: Notes) -> Stamps:
    if not columns:
        return stamps
    if _holds_day_fractions(clock := columns[0]):
        notes.append(f"{clock.name!r} holds times as fractions of a day, as Excel keeps them.")
        is_fraction = flags(pc.match_substring_regex(clock.text, f"^({_DAY_FRACTION})$"))
        if not is_fraction.all():
            raise ReadError(f"{clock.locate(int(is_fraction.argmin()))} is not a time. Correct it.")
        fractions = pc.replace_substring(clock.text, ",", ".").cast(pa.float64()).to_numpy()
        seconds = np.round(fractions * 86400).astype("m8[s]")
        return Stamps(stamps.wall + seconds, stamps.offsets, stamps.zone)
    if _holds_clock(clock):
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
