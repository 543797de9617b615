"""The parts of a date, as features of a global model."""

import numpy as np
import pandas as pd

from skts.core._axis import DAYS_PER_YEAR, TimeAxis
from skts.core._panel import Panel
from skts.models.window._rows import ForecastRows

_YEARS_BACK = 5
# The length of each field's cycle, and the harmonics that a network gets of it.
_CYCLES = {
    "minute_of_day": (1440, 4),
    "day_of_week": (7, 3),
    "day": (31, 3),
    "day_of_year": (366, 4),
    "month": (12, 6),
}


def calendar_fields(history: Panel) -> tuple[str, ...]:
    """The parts of the date that the data resolves, and has gone through often enough."""
    axis = history.axis
    if not axis.has_dates:
        return ()
    days = axis.days_per_step
    span = days * np.median(history.lengths)
    # Many series show a yearly pattern in one year; one series needs two.
    sees_years = span >= DAYS_PER_YEAR * (1.2 if history.n_series >= 20 else 2)
    wanted = {
        "minute_of_day": days < 1 and span >= 2,
        "day_of_week": days < 7 and span >= 21,
        "day": days <= 7 and span >= DAYS_PER_YEAR / 2,
        "day_of_year": days <= 7 and sees_years,
        "month": days < 300 and sees_years,
    }
    return tuple(name for name, is_wanted in wanted.items() if is_wanted)


def calendar_numbers(axis: TimeAxis, steps: np.ndarray, fields: tuple[str, ...]) -> np.ndarray:
    """A column for each field, as trees take them."""
    if not fields:
        return np.empty((len(steps), 0), dtype=np.float32)
    codes, distinct = pd.factorize(steps)
    times = _timestamps(axis, distinct)
    columns = []
    for name in fields:
        if name == "minute_of_day":
            columns.append(times.hour * 60 + times.minute)
        elif name == "day_of_year":  # a date keeps its number in leap years
            columns.append(times.day_of_year + (~times.is_leap_year & (times.month > 2)))
        else:
            columns.append(getattr(times, name))
    return np.column_stack(columns).astype(np.float32)[codes]


def calendar_waves(numbers: np.ndarray, fields: tuple[str, ...]) -> np.ndarray:
    """Sines and cosines of the columns of `calendar_numbers`, as a network takes them."""
    waves = [np.empty((len(numbers), 0), dtype=np.float32)]
    for column, name in zip(numbers.T, fields, strict=True):
        if name == "month" and "day_of_year" in fields:
            continue
        period, n_harmonics = _CYCLES[name]
        speeds = (2 * np.pi / period * np.arange(1, n_harmonics + 1)).astype(np.float32)
        angles = column[:, None] * speeds
        waves += [np.sin(angles), np.cos(angles)]
    return np.hstack(waves)


def anniversary_surprises(history: Panel, rows: ForecastRows) -> np.ndarray:
    """How far the day forecast stood out in earlier years: on its date, and on its weekday.

    A day stands out by its difference from the mean of the same time a week before and after. This
    finds holidays that no covariate names. Data that is not daily or finer gets no columns.
    """
    day = history.axis.steps_per("day")
    if day < 1 or day % 1 or history.axis.steps_per("week") != 7 * day:
        return np.empty((len(rows.steps), 0))
    week = 7 * int(day)
    targets = rows.targets
    firsts = rows.per_row(history.offsets[rows.positions])
    stops = rows.per_row(rows.stops)
    codes, distinct = pd.factorize(history.steps[targets])
    dates = _timestamps(history.axis, distinct).tz_localize(None)
    totals = np.zeros((len(targets), 2))
    counts = np.zeros((len(targets), 2))
    for years in range(1, _YEARS_BACK + 1):
        to_date = (dates - (dates - pd.DateOffset(years=years))).days.to_numpy()[codes]
        for column, days_back in enumerate((to_date, 7 * np.round(to_date / 7).astype(np.int64))):
            then = targets - days_back * int(day)
            before, at, after = (history.y.take(then + k * week, mode="clip") for k in (-1, 0, 1))
            surprise = at - (before + after) / 2
            is_known = (then - week >= firsts) & (then + week < stops) & ~np.isnan(surprise)
            totals[:, column] += np.where(is_known, surprise, 0)
            counts[:, column] += is_known
    return totals / (counts + 0.5)


def _timestamps(axis: TimeAxis, steps: np.ndarray) -> pd.DatetimeIndex:
    times = axis.to_times(steps)
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
