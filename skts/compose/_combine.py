"""Averaging forecasts, with weights and against outliers."""

import numpy as np


def trimmed_mean(values: np.ndarray, weights: np.ndarray, trim: float) -> np.ndarray:
    """Average over the last axis, after cutting the share `trim` of the weight off each end.

    0 gives the mean and 0.5 the median. A value that is not finite gives its weight to the others.
    The result never falls when a value rises, so combined quantiles cannot cross.
    """
    present = np.isfinite(values) & (weights > 0)
    values, weights = np.where(present, values, 0.0), np.where(present, weights, 0.0)
    total = weights.sum(axis=-1, keepdims=True)
    weights /= np.where(total > 0, total, np.nan)
    if trim > 0:
        order = np.argsort(values, axis=-1)
        values, weights = (np.take_along_axis(a, order, axis=-1) for a in (values, weights))
        above = np.cumsum(weights, axis=-1)
        if trim == 0.5:
            middle = [(above > 0.5 + tie).argmax(axis=-1)[..., None] for tie in (-1e-12, 1e-12)]
            low, high = (np.take_along_axis(values, place, axis=-1) for place in middle)
            return np.where(total > 0, (low + high) / 2, np.nan)[..., 0]
        weights = np.diff(np.clip(above, trim, 1 - trim), axis=-1, prepend=trim)
        weights /= 1 - 2 * trim
    return (values * weights).sum(axis=-1)
