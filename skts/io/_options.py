"""The options of `read`, and how messages refer to them.

Messages name an option in backticks, as Python spells it. `as_flags` respells them for the command.
"""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

Names = str | Sequence[str] | None

CHOICES = {
    "layout": ("long", "wide"),
    "decimal": (".", ","),
    "thousands": (".", ",", " ", "'", ""),
    "date_order": ("dmy", "mdy", "ymd"),
    "aggregate": ("sum", "mean", "median", "min", "max", "first", "last", "count"),
    "absent_rows": ("zero", "fill"),
}
WEEK_FORMATS = ("iso-week", "us-week", "retail-week", "excel-week")
MONTH_KEYS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

OPTION_HELP = {
    "time": "the column of dates, or several (year and month, date and hour)",
    "target": "the column to forecast; several become one series each",
    "series": "the columns that name the series",
    "covariates": "the other columns to keep (default: all)",
    "layout": "long, or wide: one column per date or per series",
    "sheet": "the name of the sheet in a workbook",
    "encoding": "the text encoding, such as utf-8 or cp1252",
    "separator": "the character between fields, or the word tab",
    "decimal": "the decimal mark: a point or a comma",
    "thousands": "the thousands mark",
    "header": "the row that holds the column names, counted from 1; 0 for none",
    "footer": "how many filled rows to leave out at the end",
    "missing": "further texts that mean no value, or statuses whose rows do not count",
    "zero": "texts that mean zero, such as a dash",
    "date_order": "dmy, mdy or ymd, for dates like 01/02/03",
    "date_format": "a strptime pattern; excel or unix for numbers; or for numbered weeks "
    + ", ".join(WEEK_FORMATS),
    "timezone": "the time zone of the timestamps, such as Europe/Zurich",
    "frequency": "a coarser frequency to aggregate to: hour, day, week, month, quarter or year",
    "aggregate": "how to combine rows: sum, mean, median, min, max, first or last; or count them",
    "keep_partial": "keep sums over incomplete first and last periods",
    "absent_rows": "what a period with no row means: zero, or fill to leave a gap for the model",
    "fiscal_year": "the month in which a labelled year starts or ends: starts-apr, ends-jun ...",
}


class ReadError(ValueError):
    """A file cannot be read without more to go on."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user has settled; `None` leaves a thing to be found from the file."""

    time: Names = None
    target: Names | Literal[False] = None
    series: Names = None
    covariates: Names = None
    layout: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    footer: int | None = None
    missing: Names = None
    zero: Names = None
    date_order: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    frequency: str | None = None
    aggregate: str | None = None
    keep_partial: bool = False
    absent_rows: str | None = None
    fiscal_year: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise ReadError(f"`{name}=` takes one of {quoted(choices, 9)}, not {value!r}.")
        for name in ("header", "footer"):
            value = getattr(self, name)
            if value is not None and (type(value) is bool or not _is_count(value)):
                raise ReadError(f"`{name}=` takes a whole number from 0, not {value!r}.")
        if self.decimal is not None and self.decimal == self.thousands:
            raise ReadError("`decimal=` and `thousands=` must be different marks.")
        pattern = rf"(starts|ends)-({'|'.join(MONTH_KEYS)})[a-z]*"
        if self.fiscal_year is not None and not re.fullmatch(
            pattern, str(self.fiscal_year).lower()
        ):
            raise ReadError(
                "`fiscal_year=` says when the year labelled 2024 starts or ends in 2024, as in "
                f"{option('fiscal_year', 'starts-apr')} or {option('fiscal_year', 'ends-mar')}; "
                f"not {self.fiscal_year!r}."
            )

    @property
    def fiscal_calendar(self) -> tuple[int, bool]:
        """The first month of a year, and whether a year is named after the one it ends in."""
        edge, _, name = (self.fiscal_year or "starts-jan").lower().partition("-")
        month = MONTH_KEYS.index(name[:3]) + 1
        return (month % 12 + 1, True) if edge == "ends" else (month, False)

    @property
    def week_calendar(self) -> str | None:
        return self.date_format if self.date_format in WEEK_FORMATS else None

    @property
    def date_pattern(self) -> str | None:
        """`date_format`, unless it only says how weeks are counted."""
        return None if self.week_calendar else self.date_format

    @property
    def aggregates(self) -> bool:
        return self.frequency is not None or self.aggregate is not None

    @property
    def counts(self) -> bool:
        return self.aggregate == "count" and self.target is not False

    @property
    def adds(self) -> bool:
        """Whether rows are summed or counted, so that a part of a period gives less."""
        return self.aggregates and self.aggregate in (None, "sum", "count")


def _is_count(value: Any) -> bool:
    return hasattr(value, "__index__") and value >= 0


def as_list(names: Any) -> list[str]:
    """Read an option that takes one text or several."""
    if names is None or names is False:
        return []
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        return [str(names)]
    return [str(name) for name in names]


def option(name: str, value: Any) -> str:
    """Spell an option with its value, for a message."""
    return f"`{name}={json.dumps(value, ensure_ascii=False)}`"


def quoted(texts: Sequence[Any], limit: int = 6) -> str:
    """List a file's texts in a message: quoted, escaped and cut short."""
    shown = [str(text) for text in texts[:limit]]
    listed = ", ".join(repr(text if len(text) <= 70 else text[:67] + "...") for text in shown)
    return listed + (f" and {len(texts) - limit:,} more" if len(texts) > limit else "")


def as_flags(message: str) -> str:
    """Respell the options in a message as command-line flags."""
    return re.sub(rf"`({'|'.join(OPTION_HELP)})=([^`]*)`", _as_flag, message)


def _as_flag(match: re.Match[str]) -> str:
    flag = "--" + match[1].replace("_", "-")
    if match[2] in ("", "True", "true"):
        return flag
    try:
        values = as_list(json.loads(match[2]))
    except ValueError:
        return f"{flag} {match[2]}"
    return " ".join(_flag_with(flag, text) for text in values or [""])


def _flag_with(flag: str, text: str) -> str:
    """Quote a value so that it can be pasted into a shell."""
    if re.fullmatch(r"\w[\w/+-]*", text):
        return f"{flag} {text}"
    word = shlex.quote(text) if re.search(r'[$`"!\\]', text) else f'"{text}"'
    return f"{flag}={word}" if text.startswith("-") else f"{flag} {word}"
