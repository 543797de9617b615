"""Taking the season out of a series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._errors import warn_fallback
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf, Options
from skts.core._target import TargetTransformer
from skts.diagnostics._leap_days import common_steps, common_year, first_at_each, season_places
from skts.diagnostics._seasonal import METHODS, fitting_periods, seasonal_components


@dataclass(frozen=True)
class Seasons:
    """The values of each season from `first_step` on: one cycle, or all that STL saw.

    With an `axis`, a season of 365 days goes by date, and holds no value for 29 February.
    """

    first_step: int
    periods: list[int]
    values: list[np.ndarray]
    multiplicative: bool
    axis: TimeAxis | None = None

    def at(self, steps: np.ndarray) -> np.ndarray:
        """All seasons together; outside the known steps, the nearest cycle repeats."""
        total = np.zeros(len(steps))
        for period, values in zip(self.periods, self.values, strict=True):
            offsets = self._offsets(steps, period)
            last_cycle = len(values) - period
            inside = np.where(offsets < 0, offsets % period, offsets)
            later = last_cycle + (offsets - last_cycle) % period
            total += values[np.where(offsets < len(values), inside, later)]
        return total

    def _offsets(self, steps: np.ndarray, period: int) -> np.ndarray:
        if self.axis is None or period != common_year(self.axis):
            return steps - self.first_step
        return common_steps(steps, self.axis) - common_steps(np.array([self.first_step]), self.axis)

    def latest_cycles(self) -> pd.Series:
        cycles = {
            period: pd.Series(
                np.roll(values[-period:], len(values)),
                pd.RangeIndex(1, period + 1, name="position"),
            )
            for period, values in zip(self.periods, self.values, strict=True)
        }
        if len(cycles) > 1:
            return pd.concat(cycles, names=["season_length"])
        return next(iter(cycles.values()), pd.Series(dtype=float))


class Deseasonalizer(TargetTransformer):
    """Take the season out before a model sees the series, and put it back on the forecast.

    It needs two full seasons. Intervals leave out the uncertainty of the season itself.

    Parameters
    ----------
    season_length : int or list of int, optional
        Steps per season. By default it follows from the frequency. A list needs STL. A season of
        365 days goes by date, so it holds through leap years.
    method : {"additive", "multiplicative", "stl", "mstl"}, default="additive"
        The first two are the classical decomposition, with one fixed index per position. STL lets
        the season change slowly, and repeats its last cycle into the future. "mstl" is STL with,
        by default, every season of the calendar that fits twice into the data.
    robust : bool, default=False
        Keep outliers from bending the STL seasons.

    Attributes
    ----------
    seasonal_indices_ : Series, or DataFrame for several series
        The indices in use for the future, by position in the season; the first value is at 1.

    References
    ----------
    Cleveland, R. B., Cleveland, W. S., McRae, J. E. and Terpenning, I. (1990). STL: a
    seasonal-trend decomposition procedure based on loess. Journal of Official Statistics, 6(1).

    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd
    edition, chapter 3. OTexts.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> indices = skts.Deseasonalizer(method="multiplicative").fit(y).seasonal_indices_
    >>> indices.head(3).round(2).tolist()
    [0.91, 0.88, 1.01]
    """

    _uses_wall_clock = True
    _parameter_constraints: dict[str, list[Any]] = {
        "season_length": [*SEASON_LENGTH, ListOf(Integer(2))],
        "method": [Options(*METHODS)],
        "robust": [bool],
    }

    def __init__(
        self, season_length: Any = None, *, method: str = "additive", robust: bool = False
    ) -> None:
        self.season_length = season_length
        self.method = method
        self.robust = robust

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.method == "multiplicative"
        return tags

    @property
    def seasonal_indices_(self) -> Any:
        cycles = [state.latest_cycles() for state in self._states.values()]
        return self._per_series(cycles, "seasonal_index")

    def _learn(self, history: Panel) -> dict[int, str]:
        if self.season_length is None and history.axis.season_length == 1:
            warn_fallback(
                "Deseasonalizer leaves the values as they are, since no season follows from their "
                "frequency. Give it a season_length."
            )
        return super()._learn(history)

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> Seasons:
        periods = fitting_periods(self.season_length, axis, y, self.method == "mstl")
        if not periods:
            return Seasons(0, [], [], False)
        known = np.flatnonzero(~np.isnan(y))
        span = slice(known[0], known[-1] + 1)
        steps = steps[span]
        seasonals = seasonal_components(y[span], steps, axis, periods, self.method, self.robust)[1]
        values = []
        for period, seasonal in zip(periods, seasonals, strict=True):
            rows = first_at_each(season_places(steps, axis, period))
            values.append(seasonal[rows if "stl" in self.method else rows[:period]])
        by_date = axis if common_year(axis) in periods else None
        return Seasons(int(steps[0]), periods, values, self.method == "multiplicative", by_date)

    def _forward_series(self, state: Seasons, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return y / state.at(steps) if state.multiplicative else y - state.at(steps)

    def _inverse_series(self, state: Seasons, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        season = state.at(steps)[:, None]
        return values * season if state.multiplicative else values + season
