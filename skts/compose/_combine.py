"""Averaging forecasts, with weights and against outliers."""

import numpy as np

# Weights that add up to a half may miss it by this much.
_ROUNDING = 1e-12


def trimmed_mean(values: np.ndarray, weights: np.ndarray, trim: float) -> np.ndarray:
    """Average over the last axis, after cutting the share `trim` of the weight off each end.

    0 gives the mean and 0.5 the median. A value that is not finite gives its weight to the others.
    The result never falls when a value rises, so combined quantiles cannot cross.
    """
    present = np.isfinite(values) & (weights > 0)
    values = np.where(present, values, 0.0)
    weights = np.where(present, weights, 0.0)
    total = weights.sum(axis=-1, keepdims=True)
    weights /= np.where(total > 0, total, np.nan)
    if trim > 0:
        order = np.argsort(values, axis=-1)
        values = np.take_along_axis(values, order, axis=-1)
        cumulative = np.cumsum(np.take_along_axis(weights, order, axis=-1), axis=-1)
        if trim == 0.5:
            return np.where(total[..., 0] > 0, _median(values, cumulative), np.nan)
        weights = np.diff(np.clip(cumulative, trim, 1 - trim), axis=-1, prepend=trim)
        weights /= 1 - 2 * trim
    return (values * weights).sum(axis=-1)


def _median(ordered: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    """Where half of the weight ends exactly between two values, their mean."""
    low = (cumulative > 0.5 - _ROUNDING).argmax(axis=-1, keepdims=True)
    high = (cumulative > 0.5 + _ROUNDING).argmax(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([low, high], axis=-1), axis=-1)
    return middle.mean(axis=-1)
