"""What the residuals say about intervals, beyond the likelihood's independent normal errors.

These rules were chosen on the training parts of 24 public data sets, by the coverage and
the interval score of 80% intervals over rolling origins.
"""

import numpy as np

# The weight of a residual halves over this share of the rows, or over 10 rows if that is more.
_HALF_LIFE_SHARE = 1 / 8
_SHORTEST_HALF_LIFE = 10
# However slowly the residuals move, they count as at least this many independent values.
_FEWEST_INDEPENDENT = 4
# The final offset is measured over this share of the rows.
_FINAL_SHARE = 1 / 12


def recent_variance_ratio(residuals: np.ndarray) -> float:
    """The variance of the latest residuals as a multiple of the mean square of all.

    It is that of a normal distribution with their mean absolute value, `pi / 2 * mean(|e|)**2`,
    so a few spikes do not widen every interval.
    """
    mean_square = np.mean(residuals**2)
    if not mean_square > 0:
        return 1.0
    half_life = max(_HALF_LIFE_SHARE * len(residuals), _SHORTEST_HALF_LIFE)
    weights = 0.5 ** (np.arange(len(residuals))[::-1] / half_life)
    return float(np.pi / 2 * np.average(np.abs(residuals), weights=weights) ** 2 / mean_square)


def autocorrelation_factor(residuals: np.ndarray) -> float:
    """How much autocorrelated errors raise the variance of the coefficients.

    For AR(1) errors and slowly moving columns, that is `(1 + rho) / (1 - rho)`.
    """
    rho = lag_one_correlation(residuals)
    factor = min((1 + rho) / (1 - rho), len(residuals) / _FEWEST_INDEPENDENT)
    return max(factor, 1.0)


def lag_one_correlation(residuals: np.ndarray) -> float:
    """The correlation of neighbouring residuals, or 0 if it is not positive."""
    squares = residuals @ residuals
    return max(float(residuals[1:] @ residuals[:-1] / squares), 0.0) if squares > 0 else 0.0


def final_offset(residuals: np.ndarray, precisions: np.ndarray) -> float:
    """How far the last rows lie off the curve, beyond their noise."""
    last = slice(-max(int(_FINAL_SHARE * len(residuals)), 2), None)
    mean = np.average(residuals[last], weights=precisions[last])
    return float(np.sqrt(max(mean**2 - 1 / precisions[last].sum(), 0.0)))
