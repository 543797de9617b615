"""The ways in which people spell one date or one time of day."""

from __future__ import annotations

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from skts.io._reading._table import fold

_MONTH_NAMES = (
    "january enero januar janner janvier",
    "february febrero februar fevrier",
    "march marzo marz maerz mrz mars",
    "april abril avril",
    "may mayo mai",
    "june junio juni juin",
    "july julio juli juillet",
    "august agosto aout",
    "september septiembre setiembre septembre",
    "october octubre oktober octobre",
    "november noviembre novembre",
    "december diciembre dezember decembre",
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
    **dict.fromkeys(["d", "日", "일", "年", "년"], ""),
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


class Spelled(NamedTuple):
    """The numbers of a date. `order` is "ymd" unless the whole column has to decide it."""

    first: int
    second: int
    third: int
    order: str = "ymd"  # or "??y", "???" (two-digit year), "?m?" (the same around a month name)
    form: str = "day"  # or year, month, short month (two-digit year), period, half, week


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
    text = fold(text.replace("º", ""))
    if len(text) > 60 or re.search(r"[^\w ,./'\-\u2013]|^-", text):
        return None
    if re.fullmatch(r"[12]\d{3}[01]\d([0-3]\d)?", text, re.ASCII):
        day = text[6:]
        return Spelled(int(text[:4]), int(text[4:6]), int(day or 1), form="day" if day else "month")
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    # "mar" is March, but also Tuesday in Spanish and French.
    months = sum(token in MONTHS for token in tokens)
    numbers = sum(token.isdecimal() for token in tokens)
    if tokens and tokens[0] in _WEEKDAYS and months + numbers > 3 - (tokens[0] not in MONTHS):
        tokens = tokens[1:]
    shape, values = "", []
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
        shape, year = "yQn", full_year(rest[1])
    if re.fullmatch(r"y[QH]n|yn[QH]|[QH]ny|n[QH]y", shape):
        months = 3 if "Q" in shape else 6
        return Spelled(year, (rest[0] - 1) * months + 1, 1, form="period")
    if re.fullmatch(r"y[WS]nn?|[WS]ny", shape):
        # S is a semester to statisticians and a week in French; the column decides.
        if "S" in shape and len(rest) == 1 and not two_digit_end and rest[0] in (1, 2):
            return Spelled(year, rest[0] * 6 - 5, 1, form="half")
        try:
            day = dt.date.fromisocalendar(year, rest[0], rest[1] if len(rest) > 1 else 1)
        except ValueError:
            return None
        return Spelled(day.year, day.month, day.day, form="week")
    return None


def full_year(year: int) -> int:
    """Place a two-digit year between 80 years ago and 20 ahead."""
    latest = dt.date.today().year + 20
    return latest - (latest - year) % 100


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    """Whether a cell reads as a date in some order of day and month."""
    if len(text) > 80 or not (stamp := re.match(STAMP, re.sub(INTERVAL, r"\1", text))):
        return False
    if (spelled := spell_date(stamp["date"])) is None:
        return False
    first, second, third, order, _ = spelled
    if order == "ymd":
        return 1 <= second <= 12 and 1 <= third <= 31 and first >= 1000
    return order != "??y" or (1 <= min(first, second) <= 12 and max(first, second) <= 31)


def month_of(text: str) -> int | None:
    """The first month of a cell such as "März" or "Q2", which names no year."""
    text = fold(text).rstrip(".")
    if quarter := re.fullmatch(r"([a-z]*)\.? ?([1-4])(?:st|nd|rd|th)?\.? ?([a-z]*)", text):
        return int(quarter[2]) * 3 - 2 if _UNITS.get(quarter[1] + quarter[3]) == "Q" else None
    return MONTHS.get(text)
