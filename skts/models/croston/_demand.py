"""Demand as a size and a probability, for all series of a panel at once."""

import numpy as np

from skts.core._panel import Panel
from skts.features._windows import kernel_array


def events(method: str, history: Panel) -> tuple[np.ndarray, np.ndarray]:
    """What each step tells of the size and of the occurrence of demand; NaN for nothing.

    The occurrence is 0 or 1 for TSB, and otherwise the observed steps since the previous demand.
    """
    y = history.y
    has_demand = y > 0
    sizes = np.where(has_demand, y, np.nan)
    if method == "tsb":
        return sizes, np.where(np.isnan(y), np.nan, has_demand)
    observed = np.concatenate([[0], np.cumsum(~np.isnan(y))])
    rows = np.flatnonzero(has_demand)
    starts = history.offsets[history.offsets.searchsorted(rows, side="right") - 1]
    after_previous = np.concatenate([[0], rows + 1])[:-1]
    intervals = np.full(len(y), np.nan)
    intervals[rows] = observed[rows + 1] - observed[np.maximum(after_previous, starts)]
    return sizes, intervals


def smoothed(
    history: Panel, values: np.ndarray, weights: np.ndarray, initial: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed value before each row, and at the end of each series; 0 until there is one."""
    from skts.models.croston._smoothing_kernel import smooth

    levels = np.where(history.count(values) > 0, initial, np.nan)
    before = np.empty(len(history))
    offsets = kernel_array(history.offsets, np.int64)
    smooth(values, offsets, np.array(weights), levels, before)
    return np.where(np.isnan(before), 0.0, before), np.where(np.isnan(levels), 0.0, levels)


def probability(method: str, occurrence: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The chance of demand in a step: TSB's own, 1 / interval, or that times 1 - beta / 2."""
    if method == "tsb":
        return occurrence
    correction = 1 - beta / 2 if method == "sba" else 1.0
    return correction / np.where(occurrence > 0, occurrence, np.inf)


def demand_quantiles(
    history: Panel, size: np.ndarray, chance: np.ndarray, quantiles: np.ndarray
) -> np.ndarray:
    """Series by quantiles of one step's demand.

    With probability `chance`, that is one of the past sizes, scaled to a mean of `size`. Whole
    sizes stay whole: they are rounded up or down at random, which keeps the mean.
    """
    sizes = np.where(history.y > 0, history.y, np.nan)
    rows = np.flatnonzero(history.y > 0)
    result = np.zeros((history.n_series, len(quantiles)))
    if not len(rows):
        return result
    series = history.per_row(np.arange(history.n_series))[rows]
    count = history.count(sizes)
    first = np.cumsum(count) - count
    scaled = sizes[rows] * (size / history.mean(sizes))[series]
    scaled = scaled[np.lexsort((scaled, series))]
    is_whole = history.total(sizes - np.floor(sizes)) == 0
    for column, quantile in enumerate(quantiles.tolist()):
        occurs = (quantile > 1 - chance) & (count > 0)
        if not occurs.any():
            continue
        # How many of the sizes lie at or below the quantile.
        rank = count * (1 - (1 - quantile) / np.where(occurs, chance, 1.0))
        place = first + np.clip(np.ceil(rank).astype(np.int64), 1, count) - 1
        value = scaled[place]
        lower = np.floor(value)
        rounded_to_lower = np.clip(lower[series] + 1 - scaled, 0, 1)
        falls_short = np.bincount(series, rounded_to_lower, history.n_series) < rank
        result[occurs, column] = np.where(is_whole, lower + falls_short, value)[occurs]
    return result
