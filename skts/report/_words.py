"""Numbers, dates and names as a reader outside the field would write them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._errors import counted
from skts.model_selection._verdict import outcome_of

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
NO_VALUE = "\N{EN DASH}"


def series_name(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return " / ".join(str(part) for part in parts if str(part)) or "(no name)"


def step_name(axis: TimeAxis) -> str:
    """What one step is called, such as "month" or "half-hour"."""
    if axis.kind == "weekdays":
        return "working day"
    words = axis.describe().removeprefix("every ")
    named = {"30 minutes": "half-hour", "15 minutes": "quarter-hour", "2 quarters": "half-year"}
    return named.get(words, "step" if " " in words else words)


def season_name(axis: TimeAxis, length: int) -> str:
    """What a season of `length` steps is called, such as "week" or "5 months"."""
    if axis.has_dates:
        for cycle in ("minute", "hour", "day", "week", "year"):
            if round(axis.steps_per(cycle)) == length:
                return cycle
    return counted(length, step_name(axis))


def time_labels(times: pd.Index, axis: TimeAxis) -> list[str]:
    """As precise as the frequency needs, and the same in every locale."""
    if not axis.has_dates:
        return [f"Step {step}" for step in times]
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    step = step_name(axis)
    if step == "year":
        return [str(year) for year in times.year]
    if axis.kind == "months" and len(axis.positions) == 1:
        if step == "quarter" and (times.month % 3 != 2).all():
            return [f"{time.year} Q{time.quarter}" for time in times]
        return [f"{_MONTHS[time.month - 1]} {time.year}" for time in times]
    labels = [f"{_WEEKDAYS[t.day_of_week]} {t.day} {_MONTHS[t.month - 1]} {t.year}" for t in times]
    if axis.days_per_step >= 1:
        return labels
    clock = times.strftime("%H:%M:%S" if axis.days_per_step < 1 / 1440 else "%H:%M")
    return [f"{day}, {time}" for day, time in zip(labels, clock, strict=True)]


def time_span(times: pd.Index, axis: TimeAxis) -> str:
    first, last = time_labels(pd.Index([times.min(), times.max()]), axis)
    return first if first == last else f"{first} to {last.replace('Step ', '')}"


def decimals_for(values: np.ndarray) -> int:
    """Enough to show three digits of the values' size, and one of their usual change."""
    known = values[np.isfinite(values)]
    if not known.any():
        return 0
    for_size = 2 - math.floor(math.log10(np.abs(known).max()))
    change = np.median(np.abs(np.diff(known))) if len(known) > 1 else 0
    for_change = -math.floor(math.log10(change)) if change > 0 else 0
    for_change = min(for_change, for_size + 4)  # a change below that is rounding noise
    return min(max(for_size, for_change, 0), 18)


def number(value: float, decimals: int | None = None) -> str:
    if not np.isfinite(value):
        return NO_VALUE
    decimals = decimals_for(np.array([value], float)) if decimals is None else decimals
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def percent(share: float, sign: str = "") -> str:
    if not np.isfinite(share):
        return NO_VALUE
    decimals = 1 if abs(share) < 0.0995 else 0  # two digits: 9.9%, but 10%
    return f"{share + 0.0:{sign},.{decimals}%}"


def versus(skill: float) -> str:
    """A skill score in words, such as "12% better"."""
    if not np.isfinite(skill):
        return NO_VALUE
    outcome = outcome_of(skill)
    return outcome if outcome == "level" else f"{percent(abs(skill))} {outcome}"
