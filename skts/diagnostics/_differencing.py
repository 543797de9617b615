"""Unit root tests, and how many differences make a series stationary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skts.core._params import SEASON_LENGTH, Integer, Real, check_value
from skts.core._warnings import quiet_library
from skts.diagnostics._input import SIGNIFICANCE, read_series, read_values, require_variation
from skts.diagnostics._seasonal import is_constant, stl_strength

# Kwiatkowski, Phillips, Schmidt and Shin (1992), table 1, for a stationary level.
_KPSS_SIGNIFICANCE = (0.01, 0.025, 0.05, 0.1)
_KPSS_CRITICAL = (0.739, 0.574, 0.463, 0.347)
_TABULATED = [Real(0.01, 0.1)]


@dataclass(frozen=True)
class StationarityTest:
    """The result of `adf` or `kpss`. Their null hypotheses are opposite; `stationary` is not.

    Attributes
    ----------
    statistic : float
        The test's statistic.
    p_value : float
        Small values speak for a stationary series in `adf`, and against one in `kpss`.
    lags : int
        The number of lags that the test used.
    stationary : bool
        The verdict at the chosen significance.
    """

    statistic: float
    p_value: float
    lags: int
    stationary: bool


def adf(
    y: Any, *, trend: bool = False, lags: int | None = None, significance: float = 0.05
) -> StationarityTest:
    """Augmented Dickey-Fuller test. A small p-value speaks against a unit root.

    Parameters
    ----------
    y : Series or array
        Gaps are closed up.
    trend : bool, default=False
        Test against stationarity around a line, instead of around a constant.
    lags : int, optional
        Lagged differences in the regression. By default AIC chooses.
    significance : float, default=0.05

    Returns
    -------
    StationarityTest
        With `statistic`, `p_value`, `lags` and `stationary`.

    References
    ----------
    Said and Dickey (1984), "Testing for unit roots in autoregressive-moving average models of
    unknown order".

    Examples
    --------
    >>> import skts
    >>> skts.diagnostics.adf(skts.datasets.load_airline()[1]).stationary
    False
    """
    from statsmodels.tsa.stattools import adfuller

    check_value("significance", significance, SIGNIFICANCE)
    values = _test_values("The ADF test", y, trend, lags, needed=2 * (lags or 0) + 6)
    with quiet_library(FutureWarning):  # about the type of the result
        result = adfuller(values, lags, "ct" if trend else "c", "AIC" if lags is None else None)
    statistic, p_value, used, *_ = result
    return StationarityTest(
        float(statistic), float(p_value), int(used), bool(p_value < significance)
    )


def kpss(
    y: Any, *, trend: bool = False, lags: int | None = None, significance: float = 0.05
) -> StationarityTest:
    """KPSS test. A small p-value speaks against stationarity.

    Parameters
    ----------
    y : Series or array
        Gaps are closed up.
    trend : bool, default=False
        Take stationarity to be around a line, instead of around a constant.
    lags : int, optional
        Lags in the long-run variance. By default `3 * sqrt(n) / 13`, as in `ndiffs`.
    significance : float, default=0.05
        Between 0.01 and 0.1.

    Returns
    -------
    StationarityTest
        The p-value comes from a table: 0.01 means "at most", and 0.1 means "at least".

    References
    ----------
    Kwiatkowski, Phillips, Schmidt and Shin (1992), "Testing the null hypothesis of stationarity
    against the alternative of a unit root".

    Examples
    --------
    >>> import skts
    >>> skts.diagnostics.kpss(skts.datasets.load_airline()[1]).p_value
    0.01
    """
    from statsmodels.tools.sm_exceptions import InterpolationWarning
    from statsmodels.tsa import stattools

    check_value("significance", significance, _TABULATED)
    values = _test_values("The KPSS test", y, trend, lags, needed=(lags or 0) + 3)
    lags = _kpss_lags(len(values)) if lags is None else int(lags)
    with quiet_library(InterpolationWarning), quiet_library(FutureWarning):
        statistic, p_value, _, table = stattools.kpss(values, "ct" if trend else "c", lags)
    critical = np.interp(significance, _KPSS_SIGNIFICANCE, sorted(table.values(), reverse=True))
    return StationarityTest(float(statistic), float(p_value), lags, bool(statistic <= critical))


def ndiffs(y: Any, *, significance: float = 0.05, max_d: int = 2) -> int:
    """The number of differences after which the KPSS test finds the series stationary.

    Parameters
    ----------
    y : Series or array
        Gaps are closed up. Take any seasonal difference first.
    significance : float, default=0.05
        Between 0.01 and 0.1.
    max_d : int, default=2

    Returns
    -------
    int
        The number of differences.

    Examples
    --------
    >>> import skts
    >>> skts.diagnostics.ndiffs(skts.datasets.load_airline()[1])
    1
    """
    check_value("significance", significance, _TABULATED)
    check_value("max_d", max_d, [Integer(0)])
    values = read_values(y)
    values = values[~np.isnan(values)]
    critical = np.interp(significance, _KPSS_SIGNIFICANCE, _KPSS_CRITICAL)
    for d in range(max_d):
        if is_constant(values) or _kpss_statistic(values) <= critical:
            return d
        values = np.diff(values)
    return max_d


def nsdiffs(
    y: Any, season_length: int | None = None, *, threshold: float = 0.64, max_D: int = 1
) -> int:
    """The number of seasonal differences after which `seasonal_strength` is below a threshold.

    Parameters
    ----------
    y : Series or array
        With no more than two seasons of values, the answer is 0.
    season_length : int, optional
        By default it follows from the frequency.
    threshold : float, default=0.64
        The default is that of R's `auto.arima`.
    max_D : int, default=1

    Returns
    -------
    int
        The number of seasonal differences.

    Examples
    --------
    >>> import skts
    >>> skts.diagnostics.nsdiffs(skts.datasets.load_airline()[1])
    1
    """
    check_value("season_length", season_length, SEASON_LENGTH)
    check_value("threshold", threshold, [Real(0, 1)])
    check_value("max_D", max_D, [Integer(0)])
    if season_length is None:
        series = read_series(y, wall_clock=True)
        if not series.axis.has_dates:
            raise ValueError("y has no dates to infer a season from. Give season_length.")
        values = series.y
        season_length = series.axis.season_length
    else:
        values = read_values(y)
    for seasonal_d in range(max_D):
        if stl_strength(values, season_length) <= threshold:
            return seasonal_d
        values = values[season_length:] - values[:-season_length]
    return max_D


def _test_values(name: str, y: Any, trend: bool, lags: int | None, needed: int) -> np.ndarray:
    check_value("trend", trend, [bool])
    check_value("lags", lags, [None, Integer(0)])
    values = read_values(y)
    require_variation(values, needed, name)
    return values[~np.isnan(values)]


def _kpss_lags(n_observations: int) -> int:
    return int(3 * np.sqrt(n_observations) / 13)


def _kpss_statistic(values: np.ndarray) -> float:
    """Level KPSS, computed here because a model search calls it for thousands of series."""
    centered = values - values.mean()
    lags = _kpss_lags(len(values))
    centered /= np.abs(centered).max()
    long_run = centered @ centered
    for lag in range(1, lags + 1):
        long_run += 2 * (1 - lag / (lags + 1)) * (centered[lag:] @ centered[:-lag])
    return float(np.sum(np.cumsum(centered) ** 2) / (len(values) * long_run))
