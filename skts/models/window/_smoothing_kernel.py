"""A bank of exponential smoothers, run over a series.

Each smoother gives a simple forecast: a level, perhaps with a drift, perhaps with the profile of
one seasonal cycle. A smoother's *span* is the reciprocal of its smoothing parameter. Until it has
seen that many values it is the plain mean, so it needs no starting value.
"""

from typing import Any

import numpy as np

from skts.core._jit import LEAN, NOT_FROM_PYTHON, kernel

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
FAST: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, **LEAN}
INNER: dict[str, Any] = FAST | NOT_FROM_PYTHON

N_LEVELS = 5
# The spans of the seasonal profiles, in cycles, and the levels that go with each profile.
PROFILE_SPANS = (1.0, 3.0, 12.0)
PROFILE_LEVELS = (0, 2, 3)
PLAIN_FORECASTS = N_LEVELS + 2
FORECASTS_PER_CYCLE = 16
ORDER_STATISTIC_CYCLES = 7

# Columns of the state table, which has a row for each time.
_LONG_DRIFT = N_LEVELS
_SHORT_DRIFT = N_LEVELS + 1
_SUM = N_LEVELS + 2
COUNT = N_LEVELS + 3
PLAIN_STATES = N_LEVELS + 4
# Each cycle has a block of further columns, at these offsets.
PROFILE = 0
_SEASONAL_MEAN = 3
_ADJUSTED_LEVEL = 6
_MEDIAN = 15
LOWEST = 16
HIGHEST = 17
_CYCLES_SEEN = 18
PHASE_ERROR = 19
PHASE_ERRORS_SEEN = 20
STATES_PER_CYCLE = 21


@kernel(**INNER)
def smoothed(state: float, value: float, count: float, span: float) -> float:
    """The state after its `count`-th value."""
    if np.isnan(state):
        return value
    return state + (value - state) / min(count, span)


@kernel(**INNER)
def _mean_between(states: np.ndarray, start: int, stop: int) -> float:
    """The mean of the values at times `start` to `stop - 1`."""
    if start < 0 or stop <= start:
        return np.nan
    total = states[stop - 1, _SUM] - (states[start - 1, _SUM] if start else 0.0)
    count = states[stop - 1, COUNT] - (states[start - 1, COUNT] if start else 0.0)
    return total / count if count else np.nan


@kernel(**INNER)
def _advance_cycle(
    y: np.ndarray, states: np.ndarray, t: int, cycle: int, block: int, spans: np.ndarray
) -> None:
    """Move the states of one seasonal cycle on to time `t`."""
    if t < cycle:
        for column in range(block, block + STATES_PER_CYCLE):
            states[t, column] = np.nan
        if t == cycle - 1:
            _start_cycle(y, states, cycle, block)
        return
    for column in range(block, block + STATES_PER_CYCLE):
        states[t, column] = states[t - cycle, column]
    for column in range(block + _ADJUSTED_LEVEL, block + _MEDIAN):
        states[t, column] = states[t - 1, column]
    value = y[t]
    if np.isnan(value):
        return
    states[t, block + _CYCLES_SEEN] += 1
    seen = states[t, block + _CYCLES_SEEN]
    deviation = value - _mean_between(states, t + 1 - cycle, t + 1)
    for p in range(3):
        profile = states[t, block + PROFILE + p]
        if not np.isnan(profile):
            for k in range(3):
                column = block + _ADJUSTED_LEVEL + 3 * p + k
                span = spans[PROFILE_LEVELS[k]]
                count = states[t, COUNT] - states[cycle - 1, COUNT] + 1
                states[t, column] = smoothed(states[t, column], value - profile, count, span)
        states[t, block + PROFILE + p] = smoothed(profile, deviation, seen, PROFILE_SPANS[p])
        column = block + _SEASONAL_MEAN + p
        states[t, column] = smoothed(states[t, column], value, seen, PROFILE_SPANS[p])


@kernel(**INNER)
def _start_cycle(y: np.ndarray, states: np.ndarray, cycle: int, block: int) -> None:
    """The first whole cycle gives the first profile. No earlier cutoff reads it."""
    mean = _mean_between(states, 0, cycle)
    for t in range(cycle):
        states[t, block + _CYCLES_SEEN] = 0.0 if np.isnan(y[t]) else 1.0
        states[t, block + PHASE_ERRORS_SEEN] = 0.0
        for p in range(3):
            states[t, block + PROFILE + p] = y[t] - mean
            states[t, block + _SEASONAL_MEAN + p] = y[t]
        for column in (_MEDIAN, LOWEST, HIGHEST):
            states[t, block + column] = y[t]
    for column in range(block + _ADJUSTED_LEVEL, block + _MEDIAN):
        states[cycle - 1, column] = mean


@kernel(**INNER)
def _order_statistics(
    y: np.ndarray, states: np.ndarray, t: int, cycle: int, block: int, ordered: np.ndarray
) -> None:
    """The median and the range of the latest values at this point of the cycle."""
    n = 0
    for time in range(t, max(t - ORDER_STATISTIC_CYCLES * cycle, -1), -cycle):
        if not np.isnan(y[time]):
            place = n
            while place and ordered[place - 1] > y[time]:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = y[time]
            n += 1
    if n:
        states[t, block + _MEDIAN] = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
        states[t, block + LOWEST] = ordered[0]
        states[t, block + HIGHEST] = ordered[n - 1]


@kernel(**INNER)
def advance(
    y: np.ndarray,
    states: np.ndarray,
    t: int,
    cycles: np.ndarray,
    spans: np.ndarray,
    ordered: np.ndarray,
) -> None:
    """Take in `y[t]`. A missing value leaves every state as it was."""
    for column in range(PLAIN_STATES):
        states[t, column] = states[t - 1, column] if t else 0.0
    if not np.isnan(y[t]):
        states[t, _SUM] += y[t]
        states[t, COUNT] += 1
        for k in range(N_LEVELS):
            states[t, k] = smoothed(states[t, k], y[t], states[t, COUNT], spans[k])
        # Over a whole season, the change holds no seasonal part.
        lag = cycles[0] if len(cycles) else 1
        if t >= lag and not np.isnan(y[t - lag]):
            change = (y[t] - y[t - lag]) / lag
            for column, k in ((_LONG_DRIFT, 4), (_SHORT_DRIFT, 2)):
                states[t, column] = smoothed(states[t, column], change, t + 1 - lag, spans[k])
    for c in range(len(cycles)):
        block = PLAIN_STATES + c * STATES_PER_CYCLE
        _advance_cycle(y, states, t, cycles[c], block, spans)
        if t >= cycles[c]:
            _order_statistics(y, states, t, cycles[c], block, ordered)


@kernel(**INNER)
def simple_forecasts(
    states: np.ndarray, t: int, step: int, cycles: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    """Every smoother's forecast of time `t + step` from time `t`; NaN where it has none.

    First come the levels, and the last value with a lasting and with a damped drift. Each cycle
    adds nine profiles with a level, three means and the median of the same phase, two with a
    drift, and one that follows last cycle's change of level.
    """
    for k in range(N_LEVELS):
        out[k] = states[t, k]
    drift = states[t, _LONG_DRIFT]
    damped = states[t, _SHORT_DRIFT] * step / (1 + step / (2 * spans[2]))
    out[N_LEVELS] = states[t, 0] + drift * step
    out[N_LEVELS + 1] = states[t, 0] + damped
    for c in range(len(cycles)):
        cycle = cycles[c]
        first = PLAIN_FORECASTS + c * FORECASTS_PER_CYCLE
        if t + 1 < cycle:
            for g in range(first, first + FORECASTS_PER_CYCLE):
                out[g] = np.nan
            continue
        block = PLAIN_STATES + c * STATES_PER_CYCLE
        lag = cycle * ((step + cycle - 1) // cycle)
        same_phase = t + step - lag
        for p in range(3):
            profile = states[same_phase, block + PROFILE + p]
            for k in range(3):
                out[first + 3 * p + k] = profile + states[t, block + _ADJUSTED_LEVEL + 3 * p + k]
            out[first + 9 + p] = states[same_phase, block + _SEASONAL_MEAN + p]
        out[first + 12] = states[same_phase, block + _MEDIAN]
        out[first + 13] = out[first + 9] + drift * lag
        out[first + 14] = out[first + 7] + drift * step
        # A shorter cycle's forecast, moved as the level moved one of these cycles ago.
        width = cycles[c - 1] if c else min(3, cycle)
        stop = min(same_phase + width // 2, t) + 1
        then = _mean_between(states, t + 1 - lag - width, t + 1 - lag)
        move = _mean_between(states, stop - width, stop) - then
        out[first + 15] = move + (out[first - FORECASTS_PER_CYCLE + 4] if c else states[t, 1])
