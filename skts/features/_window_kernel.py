"""Lags, window statistics and gap filling on flat arrays.

Each statistic is computed from its window alone, never from a running total, so a value is the
same to the last bit in training and in a recursive forecast.
"""

import numpy as np

from skts.core._jit import kernel

# Positions in skts.features._windows.STATISTICS, repeated here to keep the kernel free-standing.
VALUE, MEAN, STD, MIN, MAX, MEDIAN, SUM, EWM = range(8)

# How many recent steps decide between the two ways to fill a gap.
_EVIDENCE = 60


@kernel(nogil=True)
def _median(values: np.ndarray, count: int) -> float:
    """Median of ``values[:count]`` by quickselect, which reorders them."""
    middle = count // 2
    low = 0
    high = count - 1
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < middle:
            low = i
        if middle < i:
            high = j
    if count % 2:
        return values[middle]
    below = values[0]
    for i in range(1, middle):
        below = max(below, values[i])
    return (below + values[middle]) / 2


@kernel(nogil=True, error_model="numpy", inline="always")
def window_statistic(
    values: np.ndarray, last: int, size: int, statistic: int, alpha: float, scratch: np.ndarray
) -> float:
    """One statistic of the ``size`` values that end at position ``last``, skipping NaN."""
    positions = range(np.uint64(last - size + 1), np.uint64(last + 1))
    if statistic in (MIN, MAX):
        sign = 1.0 if statistic == MAX else -1.0
        best = -np.inf
        for i in positions:
            value = sign * values[i]
            best = value if value > best else best
        return sign * best if best > -np.inf else np.nan
    count, total = 0, 0.0
    if statistic == MEDIAN:
        for i in positions:
            scratch[count] = values[i]
            count += not np.isnan(values[i])
        return _median(scratch, count) if count else np.nan
    if statistic == EWM:
        weight = 0.0
        for i in positions:
            total *= 1 - alpha
            weight *= 1 - alpha
            if not np.isnan(values[i]):
                total += values[i]
                weight += 1
        return total / weight
    for i in positions:
        total += values[i]
    count = size
    if np.isnan(total):
        count, total = 0, 0.0
        for i in positions:
            if not np.isnan(values[i]):
                total += values[i]
                count += 1
    if statistic == SUM:
        return total if count else np.nan
    mean = total / count
    if statistic == MEAN:
        return mean
    squares = 0.0
    for i in positions:
        square = (values[i] - mean) ** 2
        squares += 0.0 if np.isnan(square) else square
    return np.sqrt(squares / (count - 1)) if count > 1 else np.nan


@kernel(nogil=True, error_model="numpy")
def window_column(
    values: np.ndarray,
    positions: np.ndarray,
    lag: int,
    size: int,
    statistic: int,
    alpha: float,
    out: np.ndarray,
) -> None:
    """Write the statistic of the window that ends ``lag`` steps before each position."""
    if statistic == VALUE:
        for row in range(len(positions)):
            out[row] = values[np.uint64(positions[row] - lag)]
        return
    scratch = np.empty(size)
    for row in range(len(positions)):
        out[row] = window_statistic(values, positions[row] - lag, size, statistic, alpha, scratch)


@kernel(nogil=True)
def fill_gaps(values: np.ndarray, offsets: np.ndarray, season: int) -> np.ndarray:
    """Replace each NaN with the last observed value or with the value one season earlier.

    The one is taken that would have erred less over the steps before the gap, so nothing after
    a gap has a say in it. NaN before a series' first value stays.
    """
    filled = values.copy()
    for series in range(len(offsets) - 1):
        first = last_seen = -1
        for position in range(offsets[series], offsets[series + 1]):
            if not np.isnan(values[position]):
                first = position if first < 0 else first
                last_seen = position
            elif first >= 0:
                distance = position - last_seen
                carried = seasonal = 0.0
                start = max(first + max(season, distance), last_seen + 1 - _EVIDENCE)
                for past in range(start, last_seen + 1):
                    carried += abs(filled[past] - filled[past - distance])
                    seasonal += abs(filled[past] - filled[past - season])
                use_season = position - season >= first and (
                    seasonal < carried or distance >= season
                )
                filled[position] = filled[position - season if use_season else last_seen]
    return filled
