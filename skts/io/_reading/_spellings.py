"""The ways in which people spell one date or one time of day."""

from __future__ import annotations

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from skts.io._reading._table import fold

_MONTH_NAMES = (
    "january enero januar janner janvier gennaio janeiro januari",
    "february febrero februar fevrier febbraio fevereiro februari",
    "march marzo marz maerz mrz mars marco maart mrt",
    "april abril avril aprile",
    "may mayo mai maggio maio mei",
    "june junio juni juin giugno junho",
    "july julio juli juillet luglio julho",
    "august agosto aout augustus",
    "september septiembre setiembre septembre settembre setembro",
    "october octubre oktober octobre ottobre outubro",
    "november noviembre novembre novembro",
    "december diciembre dezember decembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # June or July
}
_WEEKDAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "lunes martes miercoles jueves viernes sabado domingo "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "lundi mardi mercredi jeudi vendredi samedi dimanche"
)
_WEEKDAYS = {name[:n] for name in _WEEKDAY_NAMES.split() for n in (2, 3, 4, 5, len(name))}
_FILLERS = {"de", "del", "of", "the", "st", "nd", "rd", "th", "er", "le", "den", "at"}
# Each word stands for a letter of the shapes in `_spell_parts`.
_UNITS = {
    **dict.fromkeys(["q", "qtr", "quarter", "quartal", "t", "trim", "trimestre"], "Q"),
    **dict.fromkeys(["w", "wk", "week", "kw", "cw", "woche", "semana", "semaine", "sm"], "W"),
    **dict.fromkeys(["m", "月", "월"], "M"),
    **dict.fromkeys(["h", "semester", "semestre", "halbjahr"], "H"),
    **dict.fromkeys(["d", "日", "일", "年", "년", "年度"], ""),
    "s": "S",
}
_UNITS = {fold(word): letter for word, letter in _UNITS.items()}

CLOCK = r"\d{1,2}:\d\d"
_TIME_OF_DAY = re.compile(
    r"(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)? ?(?:([ap])\.? ?m\.?|h|uhr)? ?"
    r"(?:(z|utc|gmt)|(?:utc|gmt)? ?([+-])(\d\d)(?::?(\d\d))?)?"
)
# Splits a stamp into its date and its time; valid for both `re` and Arrow.
STAMP = rf"^(?P<date>.*?)(?:(?:T|,? +|_)(?P<clock>{CLOCK}.*|\d{{1,2}} ?[AaPp][Mm]))?$"
# Intervals are stamped with their start: "A - B", or "2024-01-01/2024-01-07" from pandas.
INTERVAL = r"^(.{5,}?\d.*?)(?: (?:-|–|to|bis) .*\d.*|/\d{4}-\d\d-\d\d)$"  # noqa: RUF001
# Statistics offices mark provisional, revised and estimated figures: 2024*, 2024 (p), 2024 [r].
PROVISIONAL = (
    r"(?i) ?(?:[*†‡]+|[(\[](?:[pre]|prov\.?|provisional|est\.?)[)\]]|(?:\b|(?<=\d))[pre])$"
)
_THREE_DIGITS = re.compile(r"\d\D*\d\D*\d")
_NUMBERED_MONTH = rf"(0?[1-9]|1[0-2]) ?(月|{fold('월')})"
_ISO_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)
_FISCAL_NAME = r"(?<![a-pr-z])(?:fy|gj) ?'?"
_SPAN = re.compile(
    rf"(?:{_FISCAL_NAME}(\d\d)|(?:{_FISCAL_NAME})?(\d{{4}})) ?[-/\u2013] ?(\d{{4}}|\d\d)(?!\d)"
)
_NAMED_YEAR = re.compile(rf"{_FISCAL_NAME}(\d{{4}}|\d\d)(?!\d)")


class Spelled(NamedTuple):
    """The numbers of a date. `order` is "ymd" unless the whole column has to decide it.

    A week has its year, its number and its day, from 1.
    """

    first: int
    second: int
    third: int
    order: str = "ymd"  # or "??y", "???" (two-digit year), "?m?" (the same around a month name)
    form: str = "day"  # or year, month, short month (two-digit year), quarter, half, week
    year_kind: str = "plain"  # or "fiscal" (FY21), "span" (2021-22, whose year is 2021)


def spell_clock(text: str) -> tuple[int, int | None] | None:
    """Give microseconds since midnight and the offset from UTC in minutes, if any."""
    match = _TIME_OF_DAY.fullmatch(fold(text))
    if not match:
        return None
    hour, minute, second = (int(match[i] or 0) for i in (1, 2, 3))
    if match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[5] == "p")
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        return None
    offset = 0 if match[6] else None
    if match[7]:
        offset = (int(match[8]) * 60 + int(match[9] or 0)) * (1 if match[7] == "+" else -1)
        if abs(offset) > 14 * 60:
            return None
    fraction = int((match[4] or "").ljust(6, "0")[:6])
    return ((hour * 60 + minute) * 60 + second) * 10**6 + fraction, offset


def spell_date(text: str) -> Spelled | None:
    """Take a date apart. Whether its numbers make a real day is for the caller to check."""
    if iso := _ISO_DAY.fullmatch(text):  # the usual case, in a header of thousands
        return Spelled(int(iso[1]), int(iso[2]), int(iso[3]))
    text = re.sub(PROVISIONAL, "", fold(text.replace("º", "")))
    return _spell_fiscal(text) or _spell_calendar(text)


def _spell_fiscal(text: str) -> Spelled | None:
    """A fiscal year, alone or with a part of it: FY21, 2021/22, Q1 FY21, Apr 2021-22."""
    if (found := _SPAN.search(text)) and spans_years(found[1] or found[2], found[3]):
        year = found[1] or found[2]
        year_kind = "span"
    elif found := _NAMED_YEAR.search(text):
        year = found[1]
        year_kind = "fiscal"
    else:
        return None
    part = f"{text[: found.start()]} {text[found.end() :]}".strip(" -/,")
    if part and not re.search("[a-z]", part):
        return None  # 2010-11-05 is a day
    if not part and re.fullmatch(r"\d{4}.(0[1-9]|1[0-2])", text):
        return None  # 2010-11 is a month, until its column shows otherwise
    spelled = _spell_calendar(f"{year if len(year) == 4 else full_year(int(year))} {part}")
    if spelled is None or spelled.form == "day":
        return None
    return spelled._replace(year_kind=year_kind)


def spans_years(first: str, second: str) -> bool:
    return int(second) == (int(first) + 1) % 10 ** len(second)


def _spell_calendar(text: str) -> Spelled | None:
    if len(text) > 60 or re.search(r"[^\w ,./'\-\u2013]|^-", text):
        return None
    if re.fullmatch(r"[12]\d{3}[01]\d([0-3]\d)?", text, re.ASCII):
        day = text[6:]
        return Spelled(int(text[:4]), int(text[4:6]), int(day or 1), form="day" if day else "month")
    if re.fullmatch(r"\d{4}[-/_ ](1[3-9]|[2-5]\d)", text, re.ASCII):
        return Spelled(int(text[:4]), int(text[5:]), 1, form="week")
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    # "mar" is March, but also Tuesday in Spanish and French.
    months = sum(token in MONTHS for token in tokens)
    numbers = sum(token.isdecimal() for token in tokens)
    if tokens and tokens[0] in _WEEKDAYS and months + numbers > 3 - (tokens[0] not in MONTHS):
        tokens = tokens[1:]
    shape = ""
    values = []
    for token in tokens:
        if token.isascii() and token.isdigit() and len(token) in (1, 2, 4):
            shape += "y" if len(token) == 4 else "n"
            values.append(int(token))
        elif token in MONTHS:
            shape += "b"
            values.append(MONTHS[token])
        elif token in _UNITS:
            shape += _UNITS[token]
        elif token not in _FILLERS:
            return None
    return _spell_parts(shape, values, two_digit_end=bool(re.search(r"\d\d$", text)))


def _spell_parts(shape: str, values: list[int], two_digit_end: bool) -> Spelled | None:
    kinds = re.sub("[A-Z]", "", shape)
    year = values[kinds.index("y")] if "y" in kinds else 0
    rest = [value for value, kind in zip(values, kinds, strict=True) if kind != "y"]
    if shape == "y":
        return Spelled(year, 1, 1, form="year")
    if shape in ("yn", "ny", "yb", "by", "yMn", "ynM", "Mny"):
        return Spelled(year, rest[0], 1, form="month")
    if shape in ("ynn", "ybn", "bny", "yMnn", "ynMn"):
        return Spelled(year, rest[0], rest[1])
    if shape == "nby":
        return Spelled(year, rest[1], rest[0])
    if shape == "nny":
        return Spelled(rest[0], rest[1], year, "??y")
    if shape in ("nnn", "nbn") and two_digit_end:
        return Spelled(rest[0], rest[1], rest[2], "???" if shape == "nnn" else "?m?")
    if shape == "bnn" and two_digit_end:
        return Spelled(full_year(rest[2]), rest[0], rest[1])
    if shape == "bn" and two_digit_end:
        return Spelled(full_year(rest[1]), rest[0], 1, form="short month")
    if shape in ("Qnn", "nQn") and two_digit_end:
        shape = "yQn"
        year = full_year(rest[1])
    if re.fullmatch(r"y[QH]n|yn[QH]|[QH]ny|n[QH]y", shape):
        if "Q" in shape:
            return Spelled(year, rest[0] * 3 - 2, 1, form="quarter")
        return Spelled(year, rest[0] * 6 - 5, 1, form="half")
    if re.fullmatch(r"y[WS]nn?|[WS]ny", shape):
        # S is a semester to statisticians and a week in French; the column decides.
        if "S" in shape and len(rest) == 1 and not two_digit_end and rest[0] in (1, 2):
            return Spelled(year, rest[0] * 6 - 5, 1, form="half")
        day = rest[1] if len(rest) > 1 else 1
        return Spelled(year, rest[0], day, form="week") if 1 <= day <= 7 else None
    return None


def full_year(year: int) -> int:
    """Place a two-digit year between 80 years ago and 20 ahead."""
    latest = dt.date.today().year + 20
    return latest - (latest - year) % 100


@lru_cache(maxsize=65_536)  # holds the widest header
def is_date(text: str) -> bool:
    """Whether a cell reads as a date in some order of day and month."""
    if len(text) > 80 or not (stamp := re.match(STAMP, re.sub(INTERVAL, r"\1", text))):
        return False
    if (spelled := spell_date(stamp["date"])) is None:
        return False
    first, second, third, order, form, _ = spelled
    if form == "week":
        return 1 <= second <= 54 and first >= 1000
    if order == "ymd":
        return 1 <= second <= 12 and 1 <= third <= 31 and first >= 1000
    return order != "??y" or (1 <= min(first, second) <= 12 and max(first, second) <= 31)


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[5-9]|2[01])\d\d(\.0)?", text))


@lru_cache(maxsize=4096)
def year_of(text: str) -> Spelled | None:
    """A cell that can label a year: 2021, 2021*, 2021年, FY21 or 2021-22."""
    span = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    if span and spans_years(span[1], span[2]):
        return Spelled(int(span[1]), 1, 1, form="year", year_kind="span")
    spelled = spell_date(text.removesuffix(".0")) if len(text) < 30 else None
    if spelled is None or spelled.form != "year" or not is_year(str(spelled.first)):
        return None
    return spelled


def months_covered(text: str) -> int | None:
    """The length of the year, quarter or month that a cell names beyond doubt."""
    if re.fullmatch(r"\d{4}[-/]\d\d", text) and year_of(text):
        return None  # 2011-12 is a month or a year, as its neighbours are
    spelled = spell_date(text)
    return None if spelled is None else {"year": 12, "quarter": 3, "month": 1}.get(spelled.form)


def is_quarter(text: str) -> bool:
    return month_of(text) is not None and any(c.isdigit() for c in text) and not _month_number(text)


def _month_number(text: str) -> int | None:
    found = re.fullmatch(_NUMBERED_MONTH, fold(text))
    return int(found[1]) if found else None


@lru_cache(maxsize=4096)
def month_of(text: str) -> int | None:
    """The first month of a cell such as "März", "Q2" or "Apr-Jun", which names no year."""
    if _THREE_DIGITS.search(text):  # most cells are numbers or dates, and this tells them quickly
        return None
    text = re.sub(PROVISIONAL, "", fold(text)).rstrip(".")
    ends = [MONTHS.get(name) for name in re.split(r" ?[-\u2013] ?", text)]
    if len(ends) == 2 and ends[0] and ends[1] and (ends[1] - ends[0]) % 12 == 2:
        return ends[0]  # Apr-Jun
    if quarter := re.fullmatch(r"([a-z]*)\.? ?([1-4])(?:st|nd|rd|th)?\.? ?([a-z]*)", text):
        return int(quarter[2]) * 3 - 2 if _UNITS.get(quarter[1] + quarter[3]) == "Q" else None
    return MONTHS.get(text) or _month_number(text)
