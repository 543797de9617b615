"""Lags, window statistics and gap filling on flat arrays.

A rolling statistic is computed from its window alone, and an expanding one always from the start of
its series, so a value is the same to the last bit in training and in a recursive forecast.
"""

import numpy as np

from skts.core._jit import kernel

# Positions in skts.features._windows.STATISTICS, repeated here to keep the kernel free-standing.
VALUE, MEAN, STD, MIN, MAX, MEDIAN, SUM, EWM, QUANTILE = range(9)

# How many recent steps decide between the two ways to fill a gap.
_EVIDENCE = 60


@kernel(nogil=True)
def _select(values: np.ndarray, count: int, rank: int) -> tuple[float, float]:
    """The values of ``rank`` and the next rank in ``values[:count]``, by Hoare's quickselect."""
    low = 0
    high = count - 1
    while low < high:
        pivot = values[rank]
        i = low
        j = high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    following = values[min(rank + 1, count - 1)]
    for i in range(rank + 2, count):
        following = min(following, values[i])
    return values[rank], following


@kernel(nogil=True, error_model="numpy", inline="always")
def window_statistic(
    values: np.ndarray,
    last: int,
    size: int,
    spacing: int,
    statistic: int,
    parameter: float,
    scratch: np.ndarray,
) -> float:
    """One statistic of ``size`` values, ``spacing`` apart, that end at ``last``. NaN is skipped.

    ``parameter`` is the alpha of an exponentially weighted mean, or the level of a quantile.
    """
    # Unsigned positions spare numba its check for negative ones.
    first = np.uint64(last - (size - 1) * spacing)
    stride = np.uint64(spacing)
    numbers = range(np.uint64(size))
    if statistic in (MIN, MAX):
        sign = 1.0 if statistic == MAX else -1.0
        best = -np.inf
        for i in numbers:
            value = sign * values[first + i * stride]
            best = value if value > best else best
        return sign * best if best > -np.inf else np.nan
    count = 0
    total = 0.0
    if statistic in (MEDIAN, QUANTILE):
        for i in numbers:
            scratch[count] = values[first + i * stride]
            count += not np.isnan(scratch[count])
        if count == 0:
            return np.nan
        place = (count - 1) * (0.5 if statistic == MEDIAN else parameter)
        below, above = _select(scratch, count, int(place))
        if statistic == MEDIAN:
            return below if count % 2 else (below + above) / 2
        return below + (above - below) * (place - int(place))
    if statistic == EWM:
        weight = 0.0
        for i in numbers:
            total *= 1 - parameter
            weight *= 1 - parameter
            if not np.isnan(values[first + i * stride]):
                total += values[first + i * stride]
                weight += 1
        return total / weight
    for i in numbers:
        total += values[first + i * stride]
    count = size
    if np.isnan(total):
        count = 0
        total = 0.0
        for i in numbers:
            if not np.isnan(values[first + i * stride]):
                total += values[first + i * stride]
                count += 1
    if statistic == SUM:
        return total if count else np.nan
    mean = total / count
    if statistic == MEAN:
        return mean
    squares = 0.0
    for i in numbers:
        square = (values[first + i * stride] - mean) ** 2
        squares += 0.0 if np.isnan(square) else square
    return np.sqrt(squares / (count - 1)) if count > 1 else np.nan


@kernel(nogil=True, error_model="numpy")
def window_column(
    values: np.ndarray,
    positions: np.ndarray,
    lag: int,
    size: int,
    spacing: int,
    statistic: int,
    parameter: float,
    out: np.ndarray,
) -> None:
    """Write the statistic of the window that ends ``lag`` steps before each position."""
    if statistic == VALUE:
        for row in range(len(positions)):
            out[row] = values[np.uint64(positions[row] - lag)]
        return
    scratch = np.empty(size)
    for row in range(len(positions)):
        last = positions[row] - lag
        out[row] = window_statistic(values, last, size, spacing, statistic, parameter, scratch)


@kernel(nogil=True, error_model="numpy")
def expand(
    values: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    statistic: int,
    alpha: float,
    states: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take ``values[starts[i]:stops[i]]`` into the expanding statistic ``states[i]``.

    A state starts as three zeros: the count of values, a running result, and for "std" the sum of
    squared deviations, by Welford's method. The statistic so far goes to ``out`` at each position.
    """
    for i in range(len(starts)):
        count = states[i, 0]
        running = states[i, 1]
        squares = states[i, 2]
        for position in range(starts[i], stops[i]):
            value = values[position]
            if statistic == EWM:
                count *= 1 - alpha
                running *= 1 - alpha
            if not np.isnan(value):
                count += 1
                if statistic == STD:
                    deviation = value - running
                    running += deviation / count
                    squares += deviation * (value - running)
                elif statistic == MIN:
                    running = value if count == 1 else min(running, value)
                elif statistic == MAX:
                    running = value if count == 1 else max(running, value)
                else:
                    running += value
            if statistic == STD:
                out[position] = np.sqrt(squares / (count - 1)) if count > 1 else np.nan
            elif statistic in (MEAN, EWM):
                out[position] = running / count
            else:
                out[position] = running if count else np.nan
        states[i, 0] = count
        states[i, 1] = running
        states[i, 2] = squares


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
