"""Seasonal decompositions of evenly spaced arrays, in which NaN marks a gap.

The classical decomposition also takes a matrix, with a series in each row.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np

from skts.core._axis import TimeAxis
from skts.diagnostics._leap_days import first_at_each, round_to_common_year, season_places

METHODS = ("additive", "multiplicative", "stl", "mstl")


def interpolate_gaps(y: np.ndarray, season_length: int = 1) -> np.ndarray:
    """Fill NaN by linear interpolation, around the seasonal pattern when one can be estimated."""
    missing = np.isnan(y)
    if not missing.any():
        return y
    if y.ndim == 2:
        return np.array([interpolate_gaps(row, season_length) for row in y])
    steps = np.arange(len(y))
    filled = np.interp(steps, steps[~missing], y[~missing])
    if season_length < 2 or np.count_nonzero(~missing) <= 2 * season_length:
        return filled
    # The trend is bent by the first, season-blind filling, so the two are refined in turn.
    for _ in range(3):
        detrended = y - centered_average(filled, season_length)
        pattern = phase_means(detrended, season_length, 0.0)[steps % season_length]
        adjusted = np.interp(steps, steps[~missing], (y - pattern)[~missing])
        filled = np.where(missing, adjusted + pattern, y)
    return filled


def centered_average(y: np.ndarray, season_length: int) -> np.ndarray:
    """Average over one whole season around each step; NaN for half a season at either end."""
    half = season_length // 2
    weights = np.full(2 * half + 1, 1 / season_length)
    if season_length % 2 == 0:
        weights[[0, -1]] /= 2
    trend = np.full(y.shape, np.nan)
    if y.shape[-1] >= len(weights):
        # All series go end to end; averages that straddle two of them are left out.
        averages = np.convolve(y.ravel(), weights, mode="same").reshape(y.shape)
        inner = slice(half, y.shape[-1] - half)
        trend[..., inner] = averages[..., inner]
    return trend


def classical_indices(
    y: np.ndarray, season_length: int, multiplicative: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the moving-average trend and one seasonal index per phase, from `y[0]` on."""
    if multiplicative:  # filling on the log scale keeps the trend positive
        trend = centered_average(np.exp(interpolate_gaps(np.log(y), season_length)), season_length)
        indices = phase_means(y / trend, season_length, 1.0)
        return trend, indices / indices.mean(axis=-1, keepdims=True)
    trend = centered_average(interpolate_gaps(y, season_length), season_length)
    indices = phase_means(y - trend, season_length, 0.0)
    return trend, indices - indices.mean(axis=-1, keepdims=True)


def phase_means(values: np.ndarray, season_length: int, default: float) -> np.ndarray:
    *series, length = values.shape
    padded = np.full((*series, -(-length // season_length) * season_length), np.nan)
    padded[..., :length] = values
    cycles = padded.reshape(*series, -1, season_length)
    known = np.isfinite(cycles)
    counts = known.sum(axis=-2)
    sums = np.where(known, cycles, 0.0).sum(axis=-2)
    return np.where(counts > 0, sums / np.maximum(counts, 1), default)


def stl_components(
    y: np.ndarray,
    season_lengths: Sequence[int],
    robust: bool = False,
    places: Sequence[np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the STL trend and one seasonal row per period, with the settings of R's `mstl`.

    `season_lengths` must be ascending. `places` has the `season_places` of each.
    """
    places = places or [np.arange(len(y))] * len(season_lengths)
    adjusted = interpolate_gaps(y, season_lengths[0])
    seasonals = np.zeros((len(season_lengths), len(y)))
    for _ in range(1 if len(season_lengths) == 1 else 2):
        for row, period in enumerate(season_lengths):
            adjusted = adjusted + seasonals[row]
            counted = adjusted[first_at_each(places[row])]
            trend, seasonal = _stl(counted, period, 11 + 4 * row, robust)
            trend = trend[places[row]]
            seasonals[row] = seasonal[places[row]]
            adjusted = adjusted - seasonals[row]
    return trend, seasonals


def _stl(y: np.ndarray, period: int, window: int, robust: bool) -> tuple[np.ndarray, np.ndarray]:
    from statsmodels.tsa.seasonal import STL

    trend_window = ceil(1.5 * period / (1 - 1.5 / window)) | 1
    low_pass_window = (period + 1) | 1  # statsmodels wants it above the period; R allows equal
    parts = STL(
        y,
        period=period,
        seasonal=window,
        trend=trend_window,
        low_pass=low_pass_window,
        seasonal_deg=0,
        robust=robust,
        seasonal_jump=ceil(window / 10),
        trend_jump=ceil(trend_window / 10),
        low_pass_jump=ceil(low_pass_window / 10),
    ).fit(inner_iter=1 if robust else 2, outer_iter=15 if robust else 0)
    return np.asarray(parts.trend), np.asarray(parts.seasonal)


def stl_strength(y: np.ndarray, season_length: int) -> float:
    """Share of the detrended variance that the season explains; 0 without two full seasons."""
    known = ~np.isnan(y)
    if season_length < 2 or known.sum() <= 2 * season_length or is_constant(y):
        return 0.0
    trend, (seasonal,) = stl_components(y, [season_length])
    detrended = (y - trend)[known]
    if detrended.std() <= 1e-10 * np.nanstd(y):
        return 0.0
    return float(np.clip(1 - np.var(detrended - seasonal[known]) / np.var(detrended), 0, 1))


def is_constant(y: np.ndarray) -> bool:
    """Whether the known values differ by no more than the rounding errors of differencing."""
    known = y[~np.isnan(y)]
    return len(known) == 0 or bool(np.ptp(known) <= 1e-11 * np.abs(known).max())


def fitting_periods(asked: Any, axis: TimeAxis, y: np.ndarray, every: bool) -> list[int]:
    """The ascending season lengths to decompose by; empty if none is asked for or implied.

    Of the calendar's, it takes the main one, or with `every` all that fit twice into the data.
    """
    n = np.count_nonzero(~np.isnan(y))
    if asked is None:
        calendar = [round_to_common_year(m, axis) for m in axis.season_lengths]
        periods = [*calendar[:1], *(m for m in calendar[1:] if every and 2 * m <= n)]
    else:
        periods = [int(m) for m in np.atleast_1d(asked) if m > 1]
    if periods and n < 2 * max(periods):
        raise ValueError(
            f"A season of {max(periods)} needs at least {2 * max(periods)} points, but the series "
            f"has {n} sample(s). Give more data, or a shorter season_length."
        )
    return sorted(set(periods))


def seasonal_components(
    y: np.ndarray, steps: np.ndarray, axis: TimeAxis, periods: list[int], method: str, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The trend and one seasonal row per period, by any of the `METHODS`."""
    places = [season_places(steps, axis, period) for period in periods]
    if method in ("stl", "mstl"):
        return stl_components(y, periods, robust, places)
    if len(periods) > 1 or robust:
        wish = "robust=True" if robust else "more than one season"
        raise ValueError(f"The classical {method} method cannot do {wish}. Use method='stl'.")
    if method == "multiplicative" and np.nanmin(y) <= 0:
        kind = "Zeros" if np.nanmin(y) == 0 else "Negative values"
        raise ValueError(
            f"{kind} in data: a multiplicative season needs values above zero, but the lowest is "
            f"{np.nanmin(y):g}. Use method='additive'."
        )
    counted = y[first_at_each(places[0])]
    trend, indices = classical_indices(counted, periods[0], method == "multiplicative")
    return trend[places[0]], indices[places[0] % periods[0]][None]
