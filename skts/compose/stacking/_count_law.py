"""The distribution of intermittent demand around its mean."""

import numpy as np

from skts.core._panel import Panel
from skts.models.window._rows import RunningMean

_FEWEST_RECENT_STEPS = 50
# The share of the recent past in the moments; the rest is the whole history's.
_RECENT_SHARE = 0.8
# The mean is itself uncertain, which adds about this much to the variance.
_INFLATION = 1.1


def demand_moments(
    history: Panel, positions: np.ndarray, stops: np.ndarray, span: int
) -> np.ndarray:
    """At each cutoff: the usual demand, its variance over its mean, and 1 if it is a count."""
    series, positions = np.unique(positions, return_inverse=True)
    past = history.select(series)
    stops = stops - history.offsets[series][positions] + past.offsets[positions]
    size = past.mean(np.abs(past.y))
    size = np.where(size > 0, size, 1.0)
    scaled = past.y / past.per_row(size)
    firsts = past.offsets[positions]
    recent = np.maximum(stops - max(span, _FEWEST_RECENT_STEPS), firsts)
    moments = []
    for running in (RunningMean(scaled), RunningMean(scaled**2)):
        whole = np.nan_to_num(running.between(firsts, stops))
        latest = running.between(recent, stops)
        latest = np.where(np.isnan(latest), whole, latest)
        moments.append(_RECENT_SHARE * latest + (1 - _RECENT_SHARE) * whole)
    mean, square = moments
    dispersion = np.maximum(square / np.where(mean > 0, mean, np.inf) - mean, 0)
    is_count = RunningMean(1.0 * (past.y % 1 > 0)).between(firsts, stops) == 0
    return np.column_stack([mean * size[positions], dispersion * size[positions], is_count])


def count_quantiles(mean: np.ndarray, moments: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Negative binomial quantiles for overdispersed counts, otherwise gamma ones.

    `levels` has one row, or one for each mean.
    """
    from scipy.stats import gamma, nbinom

    usual, dispersion, is_count = moments.T
    mean = np.maximum(mean, 0.02 * usual)[:, None]
    variance = _INFLATION * dispersion[:, None] * mean
    result = np.repeat(mean, levels.shape[1], axis=1)
    levels = np.broadcast_to(np.clip(levels, 1e-12, 1 - 1e-12), result.shape)
    counts = (is_count > 0) & (variance > 1.01 * mean)[:, 0]
    m = mean[counts]
    v = variance[counts]
    result[counts] = nbinom.ppf(levels[counts], m**2 / (v - m), m / v)
    others = ~counts & (variance > 0)[:, 0]
    m = mean[others]
    v = variance[others]
    result[others] = gamma.ppf(levels[others], m**2 / v, scale=v / m)
    # Gamma's lower quantiles are tiny but not zero, and would leave every zero outside.
    result[result < 0.05 * mean] = 0
    return result
