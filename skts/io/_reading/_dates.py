"""Read a column of dates, deciding the order of day and month over the whole column."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skts.io._options import ReadError, ReadOptions, option
from skts.io._reading._fiscal import calendar_months, fiscal_periods
from skts.io._reading._spellings import (
    INTERVAL,
    PROVISIONAL,
    STAMP,
    Spelled,
    full_year,
    spans_years,
    spell_clock,
    spell_date,
)
from skts.io._reading._table import Column, Notes, flags, words
from skts.io._reading._vocabulary import FISCAL, TIME_PARTS
from skts.io._reading._weeks import week_starts

FIRST_YEAR = 1000
LAST_YEAR = 2999
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NOT_A_DAY = np.datetime64("NaT", "D")


@dataclass
class Stamps:
    """Wall-clock times, with their offsets from UTC in minutes where the file gives them."""

    wall: np.ndarray
    offsets: np.ndarray | None = None
    zone: str | None = None

    def spread(self, positions: np.ndarray) -> Stamps:
        """From the stamps of a column's distinct texts to those of its cells."""
        offsets = None if self.offsets is None else self.offsets[positions]
        taken = Stamps(self.wall[positions], offsets, self.zone)
        if self.codes.max() + 1 == len(self.wall):
            taken.codes = positions
        return taken

    @cached_property
    def codes(self) -> np.ndarray:
        """The same code for the same wall-clock time."""
        return pd.factorize(self.wall.view(np.int64))[0]


def read_dates(
    column: Column, options: ReadOptions, notes: Notes, serial_origin: str = "1899-12-30"
) -> Stamps:
    if not column.filled.all():
        raise ReadError(
            f"Row {column.rows[column.filled.argmin()]} has no date in column {column.name!r}. "
            "Fill it in, remove the row, or give another column with `time=`; `footer=` leaves out "
            "rows at the end."
        )
    stamps = _read(column, options, notes, serial_origin)
    low, high = np.array([str(FIRST_YEAR), str(LAST_YEAR + 1)], "M8[us]").view(np.int64)
    ticks = stamps.wall.view(np.int64)
    if (outside := (ticks < low) | (ticks >= high)).any():
        raise ReadError(
            f"{column.locate(int(outside.argmax()))} is outside the years {FIRST_YEAR} to "
            f"{LAST_YEAR}. Correct it or remove the row."
        )
    return stamps


def _read(column: Column, options: ReadOptions, notes: Notes, serial_origin: str) -> Stamps:
    if pa.types.is_timestamp(column.values.type):
        zone = column.values.type.tz
        instants = column.values.to_numpy().astype("M8[us]")
        return Stamps(instants, np.zeros(len(instants), np.int16) if zone else None, zone)
    date_format = options.date_pattern or _numeric_format(column.sample)
    if date_format in ("excel", "unix"):
        if options.date_pattern is None:
            kind = "Excel serial numbers" if date_format == "excel" else "Unix times, in UTC"
            notes.append(f"The dates in {column.name!r} are {kind} (`date_format=`).")
        return _from_numbers(column, serial_origin if date_format == "excel" else None)
    if date_format is not None:
        return _from_pattern(column, date_format)
    try:
        if column.is_coded:
            codes, distinct = column.encoded
            return _from_iso(distinct).spread(codes)
        _from_iso(column.text[:1000])  # Arrow is slow to fail on a long column
        return _from_iso(column.text)
    except pa.ArrowInvalid:
        return _from_spellings(column, options, notes)


def _from_iso(text: pa.Array) -> Stamps:
    """The fast way, for times as a program would write them."""
    zone = re.search(r"(?<=:\d\d)(?:\.\d+)?(Z|[+-]\d\d:\d\d)$", text[0].as_py())
    if zone is None:
        return Stamps(text.cast(pa.timestamp("us")).to_numpy())
    instants = text.cast(pa.timestamp("us", "UTC")).to_numpy()
    if flags(pc.ends_with(text, "Z")).all():
        return Stamps(instants, np.zeros(len(text), np.int16))
    if not flags(pc.match_substring_regex(text, r"[+-]\d\d:\d\d$")).all():
        raise pa.ArrowInvalid("offsets are written in several ways")
    wall = pc.binary_slice(text.view(pa.binary()), 0, -6).view(pa.string())
    wall = wall.cast(pa.timestamp("us")).to_numpy()
    return Stamps(wall, ((wall - instants) // np.timedelta64(1, "m")).astype(np.int16))


def _numeric_format(sample: list[str]) -> str | None:
    for pattern, date_format in (
        (r"[1-7]\d{4}([.,]\d+)?", "excel"),
        (r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d", "%Y%m%d%H"),
        (r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d", "%Y%m%d%H%M"),
        (r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", "%Y%m%d%H%M%S"),
        (r"\d{9,10}(\.\d+)?|\d{12,13}", "unix"),
    ):
        if 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > len(sample):
            return date_format
    return None


def _not_a_date(column: Column, bad: np.ndarray, reading: str = "") -> ReadError:
    others = f", nor are {bad.sum() - 1:,} more" if bad.sum() > 2 else ""
    return ReadError(
        f"{column.locate(int(bad.argmax()))} is not a date{reading}{others}. Correct it, or give "
        "`date_format=` or another column with `time=`; `footer=` leaves out rows at the end."
    )


def _from_numbers(column: Column, serial_origin: str | None) -> Stamps:
    text = pc.replace_substring(column.text, ",", ".")
    pattern = r"^\d{1,7}(\.\d*)?$" if serial_origin else r"^-?\d{1,13}(\.\d*)?$"
    if (bad := ~flags(pc.match_substring_regex(text, pattern))).any():
        raise _not_a_date(column, bad, " written as a number like the others")
    numbers = text.cast(pa.float64()).to_numpy()
    if serial_origin is None:
        micros = numbers * (1e3 if np.median(np.abs(numbers)) > 1e11 else 1e6)
        return Stamps(np.round(micros).astype("M8[us]"), np.zeros(len(numbers), np.int16))
    seconds = np.round(numbers * 86400)
    minutes = np.round(seconds / 60) * 60
    if np.abs(seconds - minutes).max() <= 5:  # serials are often cut to four decimals
        seconds = minutes
    return Stamps(np.datetime64(serial_origin, "us") + seconds.astype("m8[s]"))


def _from_pattern(column: Column, pattern: str) -> Stamps:
    codes, distinct = column.encoded
    zoned = "%z" in pattern.lower()
    try:
        if "%" not in pattern:
            raise ValueError("give a pattern such as %d/%m/%Y, or excel, or unix")
        parsed = pd.to_datetime(distinct.to_pylist(), format=pattern, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ReadError(f"{option('date_format', pattern)} is not valid: {error}.") from None
    if parsed.hasnans:
        raise _not_a_date(column, parsed.isna()[codes], f" of the form {pattern}")
    wall = parsed.tz_localize(None).to_numpy().astype("M8[us]")[codes]
    return Stamps(wall, np.zeros(len(wall), np.int16) if zoned else None)


def _from_spellings(column: Column, options: ReadOptions, notes: Notes) -> Stamps:
    # Days and times of day repeat, so Python sees each only once however long the column is.
    codes, distinct = column.encoded
    if any(re.match(INTERVAL, cell) for cell in column.sample):
        distinct = pc.replace_substring_regex(distinct, INTERVAL, r"\1")
        notes.append("Each interval of time is stamped with its start.")
    parts = pc.extract_regex(pc.replace_substring(distinct, "\n", " "), STAMP)
    day_codes, day_texts = Column("", parts.field("date"), column.rows).encoded
    day_codes = day_codes[codes]
    texts = day_texts.to_pylist()
    spelled = _spell_numbered(column, texts, options, notes) or [spell_date(t) for t in texts]
    known = [date for date in spelled if date is not None]
    if len(known) < len(spelled):
        raise _not_a_date(column, np.array([date is None for date in spelled])[day_codes])
    _check_forms(column, known, day_codes, notes)
    days = _days(column, known, day_codes, options, notes).astype("M8[us]")
    clock = Column(column.name, parts.field("clock"), column.rows)
    if not clock.filled.any():
        return Stamps(days)
    return add_clock(days, column, clock.encoded[0][codes], clock.encoded[1])


def _spell_numbered(
    column: Column, texts: list[str], options: ReadOptions, notes: Notes
) -> list[Spelled | None]:
    """Labels such as 2024-01 are months, weeks or fiscal years. The list is empty for others."""
    pairs = []
    for text in (re.sub(PROVISIONAL, "", text) for text in texts):
        found = re.fullmatch(r"(?P<year>[12]\d{3})[-/_. ](?P<number>\d\d?)", text, re.ASCII)
        found = found or re.fullmatch(r"(?P<number>\d\d?)[-/. ](?P<year>[12]\d{3})", text, re.ASCII)
        if found is None:
            return []
        pairs.append((found["year"], found["number"]))
    form = _numbered_form(column, pairs, options, notes)
    if form == "year":
        return [Spelled(int(year), 1, 1, form=form, year_kind="span") for year, _ in pairs]
    return [Spelled(int(year), int(number), 1, form=form) for year, number in pairs]


def _numbered_form(
    column: Column, pairs: list[tuple[str, str]], options: ReadOptions, notes: Notes
) -> str:
    """Go by the sequence of the labels and, where that allows several forms, by their header."""
    if options.week_calendar:
        return "week"
    name = words(column.name)
    named = {TIME_PARTS.get(word) for word in name}
    is_named_week = "week" in named or any(word.endswith("week") for word in name)
    labels = {(int(year), int(number)) for year, number in pairs}
    past_december = sum(number > 12 for _, number in labels)
    if all(len(number) == 2 and spans_years(year, number) for year, number in pairs):
        is_named_year = not FISCAL.isdisjoint(name) or named - {None} == {"year"}
        if len(labels) > 1 or (not is_named_week and (is_named_year or past_december)):
            return "year"
    # A lone 13 among months is a slip, or an accountant's closing period.
    if len({number for _, number in labels if number > 12}) > 1 or past_december == len(labels):
        return "week"
    turns_after_12 = any((year + 1, 1) in labels for year, number in labels if number == 12)
    if is_named_week and turns_after_12 and not past_december:
        raise ReadError(
            f"Column {column.name!r} is named for weeks, but its numbers start again after 12. "
            f"Give {option('date_format', _as_month_pattern(column.cell(0)))} if they are months, "
            f"or {option('date_format', 'iso-week')} if they are weeks."
        )
    if is_named_week:
        return "week"
    if not turns_after_12 and "month" not in named:
        notes.append(
            f"{column.cell(0)!r} is a month; for a week, give {option('date_format', 'iso-week')}."
        )
    return "month"


def _as_month_pattern(label: str) -> str:
    return re.sub(r"\d\d?", "%m", re.sub(r"\d{4}", "%Y", label))


def _days(
    column: Column, dates: list[Spelled], codes: np.ndarray, options: ReadOptions, notes: Notes
) -> np.ndarray:
    """The day of each row, from the spellings of the distinct dates."""
    forms = {date.form.removeprefix("short ") for date in dates}
    if "day" in forms:
        return _choose_order(column, dates, codes, options.date_order, notes)[codes]
    year, number, day = np.array([date[:3] for date in dates])[codes].T
    if forms == {"week"}:
        return week_starts(column, year, number, options, notes) + (day - 1)
    if (bad := (number < 1) | (number > 12)).any():
        raise _not_a_date(column, bad)
    place = calendar_months if forms == {"month"} else fiscal_periods
    return place(year, number, dates[0].year_kind, options, notes)


def add_clock(days: np.ndarray, column: Column, codes: np.ndarray, texts: pa.Array) -> Stamps:
    """Add times of day, given as codes into distinct texts; `column` is for messages."""
    clocks = [spell_clock(text) if text else (0, None) for text in texts.to_pylist()]
    known = [clock for clock in clocks if clock is not None]
    if len(known) < len(clocks):
        position = int(np.array([clock is None for clock in clocks])[codes].argmax())
        raise ReadError(
            f"The time of day in {column.locate(position)} is not understood. Write it like 14:30 "
            "or 14:30+01:00, or give `date_format=`, and name any zone with `timezone=`."
        )
    wall = days.astype("M8[us]") + np.array([micros for micros, _ in known], "m8[us]")[codes]
    zoned = np.array([offset is not None for _, offset in known])
    if not zoned.any():
        return Stamps(wall)
    if not zoned.all():
        raise ReadError(
            f"{column.locate(int(zoned[codes].argmin()))} has no offset from UTC, while other rows "
            "do. Write them all in one way."
        )
    return Stamps(wall, np.array([offset for _, offset in known], np.int16)[codes])


def _check_forms(column: Column, dates: list[Spelled], codes: np.ndarray, notes: Notes) -> None:
    forms = np.array([date.form.removeprefix("short ") for date in dates])
    # Excel turns some cells of a column of months into their first days.
    are_months = set(forms) == {"day", "month"} and all(date.third == 1 for date in dates)
    if (forms != forms[0]).any() and not are_months:
        advice = "Keep rows of one kind"
        if set(forms) <= {"year", "quarter", "month"}:
            finest = "month" if "month" in forms else "quarter"
            advice += f", or choose them with {option('frequency', finest)}"
        raise ReadError(
            f"Dates of different kinds are mixed: {column.locate(0)} and "
            f"{column.locate(int((forms != forms[0])[codes].argmax()))}. {advice}."
        )
    short = [date for date in dates if date.form == "short month"]
    if len(short) > 2 and len({date.second for date in short[:3]}) == 1:
        raise ReadError(
            f"{column.locate(0)} seems to be a day without its year. Add the year, or give "
            f"{option('date_format', '%b-%y')} if the number is the year."
        )
    if short:
        notes.append(f"{column.cell(0)!r} is a month of {dates[0].first} (`date_format=`).")


def make_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Build days from their numbers, with NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(real, days, _NOT_A_DAY)


def _in_order(dates: list[Spelled], order: str) -> np.ndarray:
    numbers = []
    for first, second, third, open_order, *_ in dates:
        if open_order == "ymd":
            numbers.append((first, second, third))
        elif order == "ymd":
            numbers.append((0, 0, 0) if open_order == "??y" else (full_year(first), second, third))
        else:
            year = third if open_order == "??y" else full_year(third)
            swapped = order == "mdy" and open_order != "?m?"
            numbers.append((year, first, second) if swapped else (year, second, first))
    return make_days(*np.array(numbers).T)


def _choose_order(
    column: Column, dates: list[Spelled], codes: np.ndarray, given: str | None, notes: Notes
) -> np.ndarray:
    is_open = np.array([date.order != "ymd" for date in dates])
    orders = [given] if given else list(_ORDER_NAMES) if is_open.any() else ["ymd"]
    readings = {order: _in_order(dates, order) for order in orders}
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        order = min(readings, key=lambda order: np.isnat(readings[order])[codes].sum())
        reading = f" when read {_ORDER_NAMES[order]} (`date_order=`)" if is_open.any() else ""
        raise _not_a_date(column, np.isnat(readings[order])[codes], reading)
    if given or not is_open.any():
        return valid[orders[0]]
    first = int(is_open[codes].argmax())
    likely = _likely_orders(valid, dotted=bool(re.search(r"\d\.\d+\.", column.cell(first))))
    if len(likely) > 1:
        position = int((valid[likely[0]] != valid[likely[1]])[codes].argmax())
        choices = [f"{option('date_order', o)} for {valid[o][codes[position]]}" for o in likely]
        raise ReadError(
            f"The order of day and month is ambiguous in {column.locate(position)}, and no other "
            f"date tells. Give {' or '.join(choices)}."
        )
    days = valid[likely[0]]
    notes.settled["date_order"] = likely[0]
    notes.append(
        f"Dates are {_ORDER_NAMES[likely[0]]}: {column.cell(first)!r} is {days[codes[first]]} "
        "(`date_order=`)."
    )
    return days


def _likely_orders(valid: dict[str, np.ndarray], dotted: bool) -> list[str]:
    orders = list(valid)
    if "dmy" in valid and "mdy" in valid and (dotted or (valid["dmy"] == valid["mdy"]).all()):
        orders.remove("mdy")  # no country writes month first with points
    if "ymd" in orders and len(orders) > 1:
        # Year first is rare: it competes only where the others scatter days over decades.
        spans = {order: int(np.ptp(valid[order].view(np.int64))) for order in orders}
        if 5 * spans.pop("ymd") >= min(spans.values()):
            orders.remove("ymd")
    even = [order for order in orders if _is_evenly_spaced(valid[order])]
    return even if len(even) == 1 else orders


def _is_evenly_spaced(days: np.ndarray) -> bool:
    days = np.unique(days)
    if len(days) < 4:
        return False
    months = days.astype("M8[M]")
    if (days == months).all() and len(np.unique(days.astype("M8[Y]"))) > 1:
        return True  # firsts of months over several years, even with some missing
    gaps = np.diff(days).astype(np.int64)
    return bool(gaps.max() <= 1.15 * gaps.min())
