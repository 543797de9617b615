"""Seasons of 365 days, which keep their dates only if 29 February is not counted as a step."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._axis import DAY, DAYS_PER_YEAR, TimeAxis
from skts.core._errors import warn_fallback
from skts.core._layout import ranges
from skts.core._panel import Panel

_DAYS_BEFORE_LEAP_DAY = 31 + 28


def common_year(axis: TimeAxis) -> int | None:
    """The steps in 365 days, if the data has steps on every day; else None."""
    if axis.kind not in ("clock", "wall") or DAY % axis.stride:
        return None
    return 365 * (DAY // axis.stride)


def round_to_common_year(period: int, axis: TimeAxis) -> int:
    """Turn the calendar's mean year, such as 8766 hours, into 365 days."""
    year = common_year(axis)
    if year is not None and period == round(year / 365 * DAYS_PER_YEAR):
        return year
    return period


def common_steps(steps: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """Count steps as if every year had 365 days. Those of 29 February repeat the 28th's."""
    days = (steps * axis.stride + axis.phase) // DAY
    years = days.astype("M8[D]").astype("M8[Y]")
    new_year = years.astype("M8[D]").astype(np.int64)
    is_leap_year = (years + 1).astype("M8[D]").astype(np.int64) - new_year == 366
    day_of_year = days - new_year
    day_of_year -= is_leap_year & (day_of_year >= _DAYS_BEFORE_LEAP_DAY)
    common_days = 365 * years.astype(np.int64) + day_of_year
    return steps + (common_days - days) * (DAY // axis.stride)


def season_places(steps: np.ndarray, axis: TimeAxis, period: int) -> np.ndarray:
    """Where each of a series' steps lies in a season's own count, which starts at the first."""
    if period == common_year(axis):
        steps = common_steps(steps, axis)
    return np.maximum(steps - steps[0], 0)


def first_at_each(places: np.ndarray) -> np.ndarray:
    """The earliest row at each place, which leaves out the leap days."""
    return np.unique(places, return_index=True)[1]


def warn_if_season_slips(owner: str, period: int, history: Panel, future: Panel) -> None:
    """For a model whose lags count steps, and so cannot pass over a leap day."""
    if period != common_year(future.axis):
        return
    ends = np.array([max(future.steps.min() - period, history.steps.min()), future.steps.max()])
    if np.ptp(common_steps(ends, future.axis)) < np.ptp(ends):
        warn_fallback(
            f"{owner} counts a year as {period} steps, so across 29 February its season comes a "
            "day early. To keep the dates, take the year out with Deseasonalizer, or use "
            "FourierFeatures({'year': ...})."
        )


@dataclass(frozen=True)
class CommonYears:
    """A panel without its leap days, and for each original row the one that stands in for it.

    The panel has no dates, since its steps are those of `common_steps`.
    """

    panel: Panel
    rows: np.ndarray

    @classmethod
    def of(cls, history: Panel) -> "CommonYears":
        """Drop 29 February from a history; the 28th stands in for it."""
        steps = common_steps(history.steps, history.axis)
        first = steps[history.offsets[:-1]]
        panel = _undated(history, first, np.maximum.reduceat(steps, history.offsets[:-1]))
        ahead = steps - history.per_row(first)
        rows = history.per_row(panel.offsets[:-1]) + np.maximum(ahead, 0)
        kept = first_at_each(rows)
        return cls(replace(panel, y=history.y[kept], given=history.given[kept]), rows)

    def following(self, future: Panel) -> "CommonYears":
        """The same for this history's future. If that starts on a leap day, 1 March stands in."""
        steps = common_steps(future.steps, future.axis)
        first = self.panel.steps[self.panel.offsets[1:] - 1] + 1
        steps[steps < future.per_row(first)] += DAY // future.axis.stride
        panel = _undated(future, first, np.maximum.reduceat(steps, future.offsets[:-1]))
        return CommonYears(panel, future.per_row(panel.offsets[:-1] - first) + steps)


def _undated(like: Panel, first: np.ndarray, last: np.ndarray) -> Panel:
    """The series of `like`, from step `first` to step `last`, without values or covariates."""
    lengths = last - first + 1
    n_rows = int(lengths.sum())
    return replace(
        like,
        axis=TimeAxis("integer", pd.Index([], dtype=np.int64)),
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
        steps=ranges(first, lengths),
        y=np.full(n_rows, np.nan),
        X=pd.DataFrame(index=pd.RangeIndex(n_rows)),
        given=np.ones(n_rows, dtype=bool),
        weight=None,
    )
