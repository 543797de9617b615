"""How many differences make a series stationary."""

import numpy as np
from numpy.typing import ArrayLike

from skts.diagnostics._seasonal import is_constant, stl_strength

# Kwiatkowski, Phillips, Schmidt and Shin (1992), table 1, for a stationary level.
_KPSS_SIGNIFICANCE = (0.01, 0.025, 0.05, 0.1)
_KPSS_CRITICAL = (0.739, 0.574, 0.463, 0.347)


def ndiffs(y: ArrayLike, *, significance: float = 0.05, max_d: int = 2) -> int:
    values = np.asarray(y, dtype=float)
    values = values[~np.isnan(values)]
    critical = np.interp(significance, _KPSS_SIGNIFICANCE, _KPSS_CRITICAL)
    for d in range(max_d):
        if is_constant(values) or kpss_statistic(values, kpss_lags(len(values))) <= critical:
            return d
        values = np.diff(values)
    return max_d


def nsdiffs(y: ArrayLike, season_length: int, *, threshold: float = 0.64, max_D: int = 1) -> int:
    values = np.asarray(y, dtype=float)
    for seasonal_d in range(max_D):
        if stl_strength(values, season_length) <= threshold:
            return seasonal_d
        values = values[season_length:] - values[:-season_length]
    return max_D


def kpss_lags(n_observations: int) -> int:
    return int(3 * np.sqrt(n_observations) / 13)


def kpss_statistic(values: np.ndarray, lags: int) -> float:
    """Level KPSS, computed here because a model search calls it for thousands of series."""
    centered = values - values.mean()
    long_run = centered @ centered
    for lag in range(1, lags + 1):
        long_run += 2 * (1 - lag / (lags + 1)) * (centered[lag:] @ centered[:-lag])
    return float(np.sum(np.cumsum(centered) ** 2) / (len(values) * long_run))
