"""A bank of exponential smoothers run over a series, with a running record of their errors.

Each smoother gives a simple forecast: a level, perhaps with a drift, perhaps with the profile of
one seasonal cycle. Their *blend* is the mean with weights that fall with each one's recent error
(Bates and Granger, 1969). Everything at a cutoff depends on earlier values alone, so the same code
makes training examples and forecasts.

A smoother's *span* is the reciprocal of its smoothing parameter. Until it has seen that many
values it is the plain mean, so it needs no starting value.
"""

from typing import Any

import numpy as np

from skts.core._jit import kernel

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
_FAST: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}

N_LEVELS = 5
# The spans of the seasonal profiles, in cycles, and the levels that go with each profile.
PROFILE_SPANS = (1.0, 3.0, 12.0)
PROFILE_LEVELS = (0, 2, 3)
PLAIN_FORECASTS = N_LEVELS + 2
FORECASTS_PER_CYCLE = 16
# Errors are recorded at this many steps ahead, and interpolated for the others.
N_LEADS = 3
PLAIN_TRAITS = 18
TRAITS_PER_CYCLE = 5
_ORDER_STATISTIC_CYCLES = 7

# Columns of the state table, which has a row for each time.
_LONG_DRIFT = N_LEVELS
_SHORT_DRIFT = N_LEVELS + 1
_SUM = N_LEVELS + 2
_COUNT = N_LEVELS + 3
_PLAIN_STATES = N_LEVELS + 4
# Each cycle has a block of further columns, at these offsets.
_PROFILE = 0
_SEASONAL_MEAN = 3
_ADJUSTED_LEVEL = 6
_MEDIAN = 15
_LOWEST = 16
_HIGHEST = 17
_CYCLES_SEEN = 18
_PHASE_ERROR = 19
_PHASE_ERRORS_SEEN = 20
_STATES_PER_CYCLE = 21


@kernel(**_FAST)
def _smoothed(state: float, value: float, count: float, span: float) -> float:
    """The state after its `count`-th value."""
    if np.isnan(state):
        return value
    return state + (value - state) / min(count, span)


@kernel(**_FAST)
def _mean_between(states: np.ndarray, start: int, stop: int) -> float:
    """The mean of the values at times `start` to `stop - 1`."""
    if start < 0 or stop <= start:
        return np.nan
    total = states[stop - 1, _SUM] - (states[start - 1, _SUM] if start else 0.0)
    count = states[stop - 1, _COUNT] - (states[start - 1, _COUNT] if start else 0.0)
    return total / count if count else np.nan


@kernel(**_FAST)
def _advance_cycle(
    y: np.ndarray, states: np.ndarray, t: int, cycle: int, block: int, spans: np.ndarray
) -> None:
    """Move the states of one seasonal cycle on to time `t`."""
    if t < cycle:
        states[t, block : block + _STATES_PER_CYCLE] = np.nan
        if t == cycle - 1:
            _start_cycle(y, states, cycle, block)
        return
    for column in range(block, block + _STATES_PER_CYCLE):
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
        profile = states[t, block + _PROFILE + p]
        if not np.isnan(profile):
            for k in range(3):
                column = block + _ADJUSTED_LEVEL + 3 * p + k
                span = spans[PROFILE_LEVELS[k]]
                count = states[t, _COUNT] - states[cycle - 1, _COUNT] + 1
                states[t, column] = _smoothed(states[t, column], value - profile, count, span)
        states[t, block + _PROFILE + p] = _smoothed(profile, deviation, seen, PROFILE_SPANS[p])
        column = block + _SEASONAL_MEAN + p
        states[t, column] = _smoothed(states[t, column], value, seen, PROFILE_SPANS[p])


@kernel(**_FAST)
def _start_cycle(y: np.ndarray, states: np.ndarray, cycle: int, block: int) -> None:
    """The first whole cycle gives the first profile. No earlier cutoff reads it."""
    mean = _mean_between(states, 0, cycle)
    for t in range(cycle):
        states[t, block + _CYCLES_SEEN] = 0.0 if np.isnan(y[t]) else 1.0
        states[t, block + _PHASE_ERRORS_SEEN] = 0.0
        for p in range(3):
            states[t, block + _PROFILE + p] = y[t] - mean
            states[t, block + _SEASONAL_MEAN + p] = y[t]
        for column in (_MEDIAN, _LOWEST, _HIGHEST):
            states[t, block + column] = y[t]
    states[cycle - 1, block + _ADJUSTED_LEVEL : block + _MEDIAN] = mean


@kernel(**_FAST)
def _order_statistics(
    y: np.ndarray, states: np.ndarray, t: int, cycle: int, block: int, ordered: np.ndarray
) -> None:
    """The median and the range of the latest values at this point of the cycle."""
    n = 0
    for time in range(t, max(t - _ORDER_STATISTIC_CYCLES * cycle, -1), -cycle):
        if not np.isnan(y[time]):
            place = n
            while place and ordered[place - 1] > y[time]:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = y[time]
            n += 1
    if n:
        states[t, block + _MEDIAN] = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
        states[t, block + _LOWEST] = ordered[0]
        states[t, block + _HIGHEST] = ordered[n - 1]


@kernel(**_FAST)
def _advance(
    y: np.ndarray,
    states: np.ndarray,
    t: int,
    cycles: np.ndarray,
    spans: np.ndarray,
    ordered: np.ndarray,
) -> None:
    """Take in `y[t]`. A missing value leaves every state as it was."""
    for column in range(_PLAIN_STATES):
        states[t, column] = states[t - 1, column] if t else 0.0
    if not np.isnan(y[t]):
        states[t, _SUM] += y[t]
        states[t, _COUNT] += 1
        for k in range(N_LEVELS):
            states[t, k] = _smoothed(states[t, k], y[t], states[t, _COUNT], spans[k])
        # Over a whole season, the change holds no seasonal part.
        lag = cycles[0] if len(cycles) else 1
        if t >= lag and not np.isnan(y[t - lag]):
            change = (y[t] - y[t - lag]) / lag
            for column, k in ((_LONG_DRIFT, 4), (_SHORT_DRIFT, 2)):
                states[t, column] = _smoothed(states[t, column], change, t + 1 - lag, spans[k])
    for c in range(len(cycles)):
        block = _PLAIN_STATES + c * _STATES_PER_CYCLE
        _advance_cycle(y, states, t, cycles[c], block, spans)
        if t >= cycles[c]:
            _order_statistics(y, states, t, cycles[c], block, ordered)


@kernel(**_FAST)
def _simple_forecasts(
    states: np.ndarray, t: int, step: int, cycles: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    """Every smoother's forecast of time `t + step` from time `t`; NaN where it has none."""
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
            out[first : first + FORECASTS_PER_CYCLE] = np.nan
            continue
        block = _PLAIN_STATES + c * _STATES_PER_CYCLE
        lag = cycle * ((step + cycle - 1) // cycle)
        same_phase = t + step - lag
        for p in range(3):
            profile = states[same_phase, block + _PROFILE + p]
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


@kernel(**_FAST)
def _blend(forecasts: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    weight = 0.0
    for g in range(len(forecasts)):
        is_known = not np.isnan(forecasts[g])
        total += weights[g] * forecasts[g] if is_known else 0.0
        weight += weights[g] if is_known else 0.0
    return total / weight


@kernel(**_FAST)
def _record_errors(
    value: float,
    forecasts: np.ndarray,
    losses: np.ndarray,
    record: np.ndarray,
    weights: np.ndarray,
    span: float,
    squared: bool,
) -> None:
    """Add one outcome to each smoother's record, and weigh the smoothers anew.

    `record[0]` sums a smoother's own losses and `record[1]` the mean loss of all at the same
    times, so that one which started late is compared fairly.
    """
    usual = 0.0
    n = 0.0
    for g in range(len(forecasts)):
        error = abs(value - forecasts[g])
        losses[g] = error * error if squared else error
        usual += 0.0 if np.isnan(error) else losses[g]
        n += 0.0 if np.isnan(error) else 1.0
    usual /= n
    keep = 1 - 1 / span
    for g in range(len(forecasts)):
        is_known = not np.isnan(losses[g])
        record[0, g] = keep * record[0, g] + losses[g] if is_known else record[0, g]
        record[1, g] = keep * record[1, g] + usual if is_known else record[1, g]
    # Two outcomes' worth of the usual loss keep a short record from deciding much.
    record[2, 0] = keep * record[2, 0] + 1
    prior = 2 * record[1, 0] / record[2, 0] ** 2 + 1e-300
    for g in range(len(forecasts)):
        merit = (record[1, g] + prior) / (record[0, g] + prior)
        merit = merit * merit if merit < 1e6 else 1e12
        merit *= merit
        weights[g] = merit if squared else merit * merit


@kernel(**_FAST)
def _compressed(value: float) -> float:
    """Nearly the identity up to 1 and a square root beyond, like asinh but cheaper."""
    return value / np.sqrt(1 + 0.5 * abs(value))


@kernel(**_FAST)
def _begins_with(y: np.ndarray, start: int, stop: int, other: int, length: int) -> bool:
    """Whether `y[start:stop]` begins with the `length` values from `other` on."""
    if stop - start < length:
        return False
    for k in range(length if start != other else 0):
        if y[start + k] != y[other + k] and not (np.isnan(y[start + k]) and np.isnan(y[other + k])):
            return False
    return True


@kernel(nogil=True, **_FAST)
def smooth(
    y: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    zero: np.ndarray,
    squared: np.ndarray,
    bounds: np.ndarray,
    steps: np.ndarray,
    cycles: np.ndarray,
    spans: np.ndarray,
    leads: np.ndarray,
    blend: np.ndarray,
    scale: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill `blend`, `scale` and `features` with a row for each of `steps`.

    Forecast i reads `y[starts[i]:stops[i]]`, which starts with a value, and is wanted at
    `steps[bounds[i]:bounds[i + 1]]` ahead. They are made in `order`, and one whose values
    continue those of the one before shares its run. `zero[i]` is the value that stands for no demand, and `squared[i]` says whether
    smoothers are judged by squared or by absolute errors. `scale` is the blend's expected absolute
    error. `features` may have no columns.
    """
    n_cycles = len(cycles)
    n_forecasts = PLAIN_FORECASTS + n_cycles * FORECASTS_PER_CYCLE
    states = np.empty(((stops - starts).max(), _PLAIN_STATES + n_cycles * _STATES_PER_CYCLE))
    forecasts = np.empty(n_forecasts)
    mixed = np.empty(n_forecasts)
    ordered = np.empty(_ORDER_STATISTIC_CYCLES)
    records = np.empty((N_LEADS, 3, n_forecasts))
    weights = np.empty((N_LEADS, n_forecasts))
    # For each lead: the count of the blend's errors, their fast, usual and slow mean size, and
    # their latest and fast mean value.
    errors = np.empty((N_LEADS, 6))
    sizes = np.empty(N_LEADS)
    error_spans = (spans[2], 2 * spans[3], 4 * spans[4])
    t = 0
    before = -1
    for i in order:
        is_continued = before >= 0 and zero[i] == zero[before] and squared[i] == squared[before]
        is_continued = is_continued and _begins_with(y, starts[i], stops[i], starts[before], t)
        before = i
        if not is_continued:
            t = 0
            records[:] = 0.0
            weights[:] = 1.0
            errors[:] = 0.0
            fast_zeros = slow_zeros = since_demand = since_value = change = 0.0
            lowest = highest = y[starts[i]]
        series = y[starts[i] :]
        while t < stops[i] - starts[i]:
            value = series[t]
            _advance(series, states, t, cycles, spans, ordered)
            since_value += 1
            since_demand += 1
            if not np.isnan(value):
                count = states[t, _COUNT]
                is_zero = 1.0 if value <= zero[i] else 0.0
                since_value = 0.0
                since_demand *= is_zero
                fast_zeros = _smoothed(fast_zeros, is_zero, count, spans[2])
                slow_zeros = _smoothed(slow_zeros, is_zero, count, spans[4])
                lowest = min(value, lowest + (value - lowest) / spans[4])
                highest = max(value, highest + (value - highest) / spans[4])
                if t:
                    change = _smoothed(change, abs(value - states[t - 1, 0]), count - 1, spans[4])
                for lead in range(N_LEADS):
                    if t < leads[lead]:
                        break
                    _simple_forecasts(
                        states, t - leads[lead], leads[lead], cycles, spans, forecasts
                    )
                    error = value - _blend(forecasts, weights[lead])
                    _record_errors(
                        value, forecasts, mixed, records[lead], weights[lead], spans[4], squared[i]
                    )
                    own = errors[lead]
                    own[0] += 1
                    for k in range(3):
                        own[1 + k] = _smoothed(own[1 + k], abs(error), own[0], error_spans[k])
                    own[4] = error
                    own[5] = _smoothed(own[5], error, own[0], spans[2])
                    for c in range(n_cycles if lead == 1 else 0):
                        if t >= cycles[c]:
                            column = _PLAIN_STATES + c * _STATES_PER_CYCLE + _PHASE_ERROR
                            states[t, column + 1] += 1
                            states[t, column] = _smoothed(
                                states[t, column], abs(error), states[t, column + 1], 8.0
                            )
            t += 1

        now = t - 1
        # A lead with few errors leans on the one before it, grown as a random walk's would.
        size = change
        for lead in range(N_LEADS):
            trust = errors[lead, 0] / (errors[lead, 0] + 1 + leads[lead] / 4)
            measured = 0.15 * errors[lead, 1] + 0.65 * errors[lead, 2] + 0.2 * errors[lead, 3]
            grown = size * (leads[lead] / leads[max(lead - 1, 0)]) ** 0.25
            size = trust * measured + (1 - trust) * grown
            sizes[lead] = size
        for row in range(bounds[i], bounds[i + 1]):
            step = steps[row]
            ahead = step + since_value
            near = 0 if ahead < leads[1] else 1
            share = np.log(ahead / leads[near]) / max(np.log(leads[near + 1] / leads[near]), 1e-9)
            share = min(share, 1.0)
            totals = weights[near].sum(), weights[near + 1].sum()
            for g in range(n_forecasts):
                mixed[g] = (1 - share) * weights[near, g] / totals[0]
                mixed[g] += share * weights[near + 1, g] / totals[1]
            _simple_forecasts(states, now, step, cycles, spans, forecasts)
            centre = _blend(forecasts, mixed)
            size = (1 - share) * sizes[near] + share * sizes[near + 1]
            size *= max(ahead / leads[-1], 1.0) ** 0.25
            blend[row] = centre
            scale[row] = size
            if features.shape[1] == 0:
                continue

            out = features[row]
            unit = max(size, 1e-150)
            disagreement = 0.0
            for g in range(n_forecasts):
                out[g] = _compressed((forecasts[g] - centre) / unit)
                if not np.isnan(forecasts[g]):
                    disagreement += mixed[g] * abs(forecasts[g] - centre) / unit
            traits = out[n_forecasts:]
            traits[0] = np.log(step) / 2 - 1
            traits[1] = min(step / leads[-1], 2.0) - 0.5
            traits[2] = np.log(disagreement + 0.05) + 0.5
            traits[3] = np.log(errors[0, 1] / unit + 0.05)
            traits[4] = np.log(errors[1, 1] / unit + 0.05)
            traits[5] = np.log(errors[1, 3] / unit + 0.05)
            traits[6] = np.log(change / unit + 0.05)
            traits[7] = _compressed(errors[0, 4] / unit)
            traits[8] = _compressed(errors[0, 5] / unit)
            traits[9] = _compressed(errors[1, 4] / unit)
            traits[10] = _compressed(errors[2, 5] / unit)
            traits[11] = np.arcsinh((centre - zero[i]) / unit) / 2 - 1
            traits[12] = np.arcsinh((centre - lowest) / unit) - 1
            traits[13] = np.arcsinh((highest - centre) / unit) - 1
            traits[14] = 2 * fast_zeros
            traits[15] = 2 * slow_zeros
            traits[16] = np.log1p(since_demand) / 2
            traits[17] = np.log(min(t / spans[3], 1.0))
            for c in range(n_cycles):
                own = traits[PLAIN_TRAITS + c * TRAITS_PER_CYCLE :]
                cycle = cycles[c]
                if t < cycle:
                    own[:TRAITS_PER_CYCLE] = np.nan
                    continue
                block = _PLAIN_STATES + c * _STATES_PER_CYCLE
                same_phase = now + step - cycle * ((step + cycle - 1) // cycle)
                own[0] = np.log(states[same_phase, block + _PHASE_ERROR] / unit + 0.05)
                own[1] = _compressed((states[same_phase, block + _LOWEST] - centre) / unit)
                own[2] = _compressed((states[same_phase, block + _HIGHEST] - centre) / unit)
                # The neighbouring phases tell a lasting pattern from one noisy value.
                profile = block + _PROFILE + 1
                for k, offset in enumerate((-1, 1)):
                    neighbour = now - (now - same_phase - offset) % cycle
                    difference = states[neighbour, profile] - states[same_phase, profile]
                    own[3 + k] = _compressed(difference / unit)
