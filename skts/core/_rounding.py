"""Telling a column that varies from one that is constant up to rounding."""

import numpy as np

# Four units in the last place of a float32, in which tables often store their numbers.
_FLOAT32_ROUNDING = 4 * float(np.finfo(np.float32).eps)
# Over a thousand units in the last place of a float64, to allow for long sums.
_FLOAT64_ROUNDING = 1e-12


def is_constant(values: np.ndarray) -> np.ndarray:
    """Whether each column's values, NaN aside, differ by no more than rounding errors.

    A price computed as revenue / units is the usual case. A column without values is constant.
    """
    if len(values) == 0:
        return np.ones(values.shape[1:], dtype=bool)
    low = np.fmin.reduce(values, axis=0).astype(np.float64)
    high = np.fmax.reduce(values, axis=0).astype(np.float64)
    return is_constant_range(low, high)


def is_constant_range(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """`is_constant` for columns of which the lowest and the highest value are known."""
    with np.errstate(over="ignore", invalid="ignore"):
        is_float32 = (np.float32(low) == low) & (np.float32(high) == high)
        # Whole numbers are exact, however large: identifiers and timestamps do vary.
        is_whole = (low % 1 == 0) & (high % 1 == 0)
        rounding = np.where(is_float32 & ~is_whole, _FLOAT32_ROUNDING, _FLOAT64_ROUNDING)
        size = np.maximum(np.abs(low), np.abs(high))
        return ~(high - low > rounding * size)


def exceeds_rounding(spread: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Whether a spread is real. That of a constant series is rounding error, not zero."""
    return spread > _FLOAT64_ROUNDING * np.abs(level)


def spread_or_size(spread: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A unit for each series. One that has not moved yet may do so by about its own size."""
    size = np.where(level == 0, 1.0, np.abs(level))
    return np.where(exceeds_rounding(spread, level), spread, size)
