"""Splitting a series into trend, seasons and remainder."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf, Options, check_value
from skts.diagnostics._input import read_series
from skts.diagnostics._leap_days import first_at_each, season_places
from skts.diagnostics._seasonal import METHODS, fitting_periods, seasonal_components, stl_strength


def decompose(
    y: Any, season_length: Any = None, *, method: str = "stl", robust: bool = False
) -> pd.DataFrame:
    """Split a series into a trend, one or more seasons and a remainder.

    Parameters
    ----------
    y : Series or array
        It needs two full seasons. Gaps are interpolated for the estimate; `observed` and
        `remainder` stay NaN there.
    season_length : int or list of int, optional
        By default it follows from the frequency. A list needs STL.
    method : {"stl", "mstl", "additive", "multiplicative"}, default="stl"
        STL lets the season change slowly. "mstl" is STL with, by default, every season of the
        calendar that fits twice into the data. The other two are the classical decomposition,
        whose trend lacks half a season at either end.
    robust : bool, default=False
        Keep outliers from bending the STL trend and seasons.

    Returns
    -------
    DataFrame
        With `observed`, `trend`, `seasonal` and `remainder`, for the rows of `y` from its first
        value to its last. Several seasons are named like `seasonal_24` and `seasonal_168`.

    References
    ----------
    Cleveland, Cleveland, McRae and Terpenning (1990), "STL: a seasonal-trend decomposition
    procedure based on loess".

    Examples
    --------
    >>> import skts
    >>> list(skts.diagnostics.decompose(skts.datasets.load_airline()[1]))
    ['observed', 'trend', 'seasonal', 'remainder']
    """
    check_value("season_length", season_length, [*SEASON_LENGTH, ListOf(Integer(2))])
    check_value("method", method, [Options(*METHODS)])
    check_value("robust", robust, [bool])
    observed = read_series(y)
    series = read_series(y, wall_clock=True)
    periods = _periods(series, season_length, every=method == "mstl")
    trend, seasonals = seasonal_components(
        series.y, series.steps, series.axis, periods, method, robust
    )
    # Seasons keep to the wall clock, on which a repeated hour is one step.
    shown = observed.given
    rows = series.axis.to_steps(observed.times()[shown]) - series.steps[0]
    values = observed.y[shown]
    trend = trend[rows]
    seasonals = seasonals[:, rows]
    if method == "multiplicative":
        remainder = values / (trend * seasonals[0])
    else:
        remainder = values - trend - seasonals.sum(axis=0)
    names = ["seasonal"] if len(periods) == 1 else [f"seasonal_{m}" for m in periods]
    columns = {"observed": values, "trend": trend, **dict(zip(names, seasonals, strict=True))}
    return pd.DataFrame(columns | {"remainder": remainder}, index=observed.index(shown))


def seasonal_strength(y: Any, season_length: int | None = None) -> float:
    """The share, from 0 to 1, of the variance around the STL trend that the season explains.

    Parameters
    ----------
    y : Series or array
        It needs more than two full seasons. Noise alone scores about 0.2, or more if short.
    season_length : int, optional
        By default it follows from the frequency.

    Returns
    -------
    float
        From 0, for no season, to 1.

    References
    ----------
    Wang, Smith and Hyndman (2006), "Characteristic-based clustering for time series data".

    Examples
    --------
    >>> import skts
    >>> round(skts.diagnostics.seasonal_strength(skts.datasets.load_airline()[1]), 2)
    0.94
    """
    check_value("season_length", season_length, SEASON_LENGTH)
    series = read_series(y, wall_clock=True)
    (period,) = _periods(series, season_length, every=False)
    if np.count_nonzero(~np.isnan(series.y)) == 2 * period:
        raise ValueError(f"The strength of a season of {period} needs {2 * period + 1} points.")
    counted = first_at_each(season_places(series.steps, series.axis, period))
    return stl_strength(series.y[counted], period)


def _periods(series: Panel, season_length: Any, every: bool) -> list[int]:
    periods = fitting_periods(season_length, series.axis, series.y, every)
    if not periods:
        raise ValueError(
            "There is no season to take out: none follows from the frequency of y. Give a "
            "season_length of at least 2; detect_season_length can look for one."
        )
    return periods
