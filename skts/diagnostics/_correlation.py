"""Correlation of a series with its own past, and with another series."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from skts.core._params import Integer, Real, check_value
from skts.core._uncertainty import interval_quantiles
from skts.diagnostics._input import read_series, require_variation
from skts.diagnostics._seasonal import interpolate_gaps

# Longer seasons are left out of the default lags and of the prewhitening filter.
_LONGEST_SEASON = 60


def acf(y: Any, max_lag: int | None = None, *, level: float = 95) -> pd.DataFrame:
    """Autocorrelations, with the band in which those of white noise lie.

    Parameters
    ----------
    y : Series or array
        Lags go by time, and pairs that touch a gap are left out.
    max_lag : int, optional
        By default `10 * log10(n)`, or two seasons if that is more.
    level : float, default=95
        Of the band, in percent.

    Returns
    -------
    DataFrame
        Indexed by lag from 1, with `correlation`, `lower`, `upper` and `significant`.

    Examples
    --------
    >>> import skts
    >>> y = skts.datasets.load_airline()[1]
    >>> int(skts.diagnostics.acf(y.diff())["correlation"].idxmax())
    12
    """
    lags, correlations, sizes = _own_correlations(y, max_lag)
    return _table(lags, correlations, sizes, level)


def pacf(y: Any, max_lag: int | None = None, *, level: float = 95) -> pd.DataFrame:
    """Partial autocorrelations: what each lag adds to the shorter ones.

    The parameters are those of `acf`.

    Returns
    -------
    DataFrame
        As from `acf`.

    Examples
    --------
    >>> import skts
    >>> table = skts.diagnostics.pacf(skts.datasets.load_airline()[1], 2)
    >>> table["correlation"].round(3).tolist()
    [0.948, -0.229]
    """
    lags, correlations, sizes = _own_correlations(y, max_lag)
    # Durbin-Levinson. Gaps can make the correlations inconsistent, from which lag on it is NaN.
    partial = np.full(len(lags), np.nan)
    weights = np.empty(0)
    variance = 1.0
    for k, correlation in enumerate(correlations):
        value = (correlation - weights @ correlations[:k][::-1]) / variance
        if not abs(value) < 1:
            break
        partial[k] = value
        variance = variance * (1 - value**2)
        weights = np.append(weights - value * weights[::-1], value)
    return _table(lags, partial, sizes, level)


def cross_correlation(
    x: Any, y: Any, max_lag: int | None = None, *, prewhiten: bool = True, level: float = 95
) -> pd.DataFrame:
    """Correlation of `y` with earlier and later values of `x`, to pick a covariate's lag.

    Parameters
    ----------
    x, y : Series or array
        The covariate and the target. Two Series are matched by their index.
    max_lag : int, optional
        As for `acf`.
    prewhiten : bool, default=True
        Pass both through the autoregression, chosen by AIC, that turns `x` into white noise.
        Without it, trends and seasons show as correlation at every lag, and the band is too narrow.
    level : float, default=95
        Of the band, in percent.

    Returns
    -------
    DataFrame
        Like that of `acf`, from `-max_lag` to `max_lag`. At lag k, `x` leads `y` by k steps.

    Examples
    --------
    >>> import skts
    >>> x = skts.datasets.load_births()[1]
    >>> int(skts.diagnostics.cross_correlation(x, x.shift(3))["correlation"].idxmax())
    3
    """
    check_value("prewhiten", prewhiten, [bool])
    leader, follower, period = _on_shared_steps(x, y)
    lag = _max_lag(max_lag, len(leader), period)
    if prewhiten:
        weights = _whitening_filter(interpolate_gaps(leader, period), period)
        spread = np.nanstd(leader)
        leader, follower = (_apply_filter(v, weights, period) for v in (leader, follower))
        if np.nanstd(leader) <= 1e-8 * spread:
            raise ValueError(
                "x follows exactly from its own past, so prewhitening leaves nothing to "
                "correlate. Set prewhiten=False."
            )
    ahead, ahead_sizes = _correlations(leader, follower, lag)
    behind, behind_sizes = _correlations(follower, leader, lag)
    correlations = np.r_[behind[:0:-1], ahead]
    sizes = np.r_[behind_sizes[:0:-1], ahead_sizes]
    return _table(np.arange(-lag, lag + 1), correlations, sizes, level)


def autocorrelations(y: np.ndarray, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Autocorrelations from lag 1, and the sample size behind each: `len(y)` without gaps."""
    correlations, sizes = _correlations(y, y, max_lag)
    return correlations[1:], sizes[1:]


def _correlations(x: np.ndarray, y: np.ndarray, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Of `x` with `y` 0 to `max_lag` steps later. Gaps are treated as by R's `acf`."""
    size = 1 << (len(y) + max_lag).bit_length()

    def lagged_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft(first, size).conj() * np.fft.rfft(second, size)
        return np.fft.irfft(spectrum, size)[: max_lag + 1]

    pairs = np.rint(lagged_products(~np.isnan(x), ~np.isnan(y)))
    sizes = np.where(pairs > 0, pairs + np.arange(max_lag + 1), np.nan)
    return np.clip(lagged_products(_standardized(x), _standardized(y)) / sizes, -1, 1), sizes


def _standardized(values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    centered = np.where(known, values - values[known].mean(), 0.0)
    centered /= np.abs(centered).max()
    return centered / np.sqrt(centered @ centered / known.sum())


def _own_correlations(y: Any, max_lag: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    series = read_series(y)
    require_variation(series.y, 3, "A correlation")
    lag = _max_lag(max_lag, len(series), series.axis.season_length)
    return np.arange(1, lag + 1), *autocorrelations(series.y, lag)


def _max_lag(asked: int | None, n: int, period: int) -> int:
    check_value("max_lag", asked, [None, Integer(1, n - 1)])
    seasons = 2 * period if period <= _LONGEST_SEASON else 0
    return int(asked or min(max(10 * np.log10(n), seasons), n // 2))


def _table(lags: np.ndarray, values: np.ndarray, sizes: np.ndarray, level: float) -> pd.DataFrame:
    check_value("level", level, [Real(0, 100, closed="neither")])
    band = NormalDist().inv_cdf(max(interval_quantiles(level).values())) / np.sqrt(sizes)
    return pd.DataFrame(
        {"correlation": values, "lower": -band, "upper": band, "significant": abs(values) > band},
        index=pd.Index(lags, name="lag"),
    )


def _on_shared_steps(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray, int]:
    x, y = (v.squeeze(axis=1) if isinstance(v, pd.DataFrame) else v for v in (x, y))
    labelled = [v for v in (x, y) if isinstance(v, pd.Series)]
    if len(labelled) == 2:
        x, y = x.align(y, join="inner")
        if not len(x):
            raise ValueError("x and y share no time. Give them the same kind of index.")
    elif len(x) != len(y):
        raise ValueError(f"x has {len(x)} values and y has {len(y)}. Give them the same length.")
    elif labelled:
        x, y = (pd.Series(np.asarray(v), labelled[0].index) for v in (x, y))
    leader = read_series(x, trim=False)
    follower = read_series(y, trim=False)
    for name, series in (("x", leader), ("y", follower)):
        require_variation(series.y, 8, f"The cross-correlation, in {name},")
    return leader.y, follower.y, leader.axis.season_length


def _whitening_filter(x: np.ndarray, period: int) -> np.ndarray:
    """The lag polynomial of a least squares autoregression, which may have unit roots."""
    seasonal = period + 1 if period <= _LONGEST_SEASON else 0
    order = int(min(max(10 * np.log10(len(x)), seasonal), len(x) // 4))
    windows = np.lib.stride_tricks.sliding_window_view(_standardized(x), order + 1)[:, ::-1]
    n = len(windows)
    # One QR factorisation holds the regressions of every order.
    design = np.column_stack([np.ones(n), windows[:, 1:], windows[:, 0]])
    r = np.asarray(np.linalg.qr(design, mode="r"))
    squares = np.cumsum(r[:0:-1, -1] ** 2)[::-1] + 1e-20 * n
    used = int(np.argmin(n * np.log(squares) + 2 * np.arange(order + 1))) + 1
    return np.r_[1.0, -np.linalg.lstsq(r[:used, :used], r[:used, -1], rcond=None)[0][1:]]


def _apply_filter(values: np.ndarray, weights: np.ndarray, period: int) -> np.ndarray:
    filtered = np.convolve(interpolate_gaps(values, period), weights, mode="valid")
    return np.where(np.isnan(values[len(weights) - 1 :]), np.nan, filtered)
