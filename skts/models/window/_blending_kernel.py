"""The blend of the smoothers, its expected error, and features for a learner.

The blend is the mean of the smoothers' forecasts, with weights that fall with each one's recent
error (Bates and Granger, 1969). Errors are recorded at three *leads*, or steps ahead, and
interpolated for the others. Everything at a cutoff depends on earlier values alone, so the same
code makes training examples and forecasts.

Trained models read the features by position and in these units, so they are part of the saved
format.
"""

import numpy as np

from skts.core._jit import kernel
from skts.models.window._smoothing_kernel import (
    COUNT,
    FAST,
    FORECASTS_PER_CYCLE,
    HIGHEST,
    INNER,
    LOWEST,
    ORDER_STATISTIC_CYCLES,
    PHASE_ERROR,
    PHASE_ERRORS_SEEN,
    PLAIN_FORECASTS,
    PLAIN_STATES,
    PROFILE,
    STATES_PER_CYCLE,
    advance,
    simple_forecasts,
    smoothed,
)

_N_LEADS = 3
PLAIN_TRAITS = 18
TRAITS_PER_CYCLE = 5
_PHASE_ERROR_SPAN = 8.0

# The blend's errors at a lead: their count, their fast, usual and slow mean size, the latest, and
# their fast mean.
_N_ERRORS = 0
_FAST_SIZE = 1
_USUAL_SIZE = 2
_SLOW_SIZE = 3
_LATEST = 4
_BIAS = 5
# A summary of the values: how often they were zero, the steps since one was not and since there
# was any, their mean change, and their slowly forgotten extremes.
_FAST_ZEROS = 0
_SLOW_ZEROS = 1
_SINCE_DEMAND = 2
_SINCE_VALUE = 3
_CHANGE = 4
_FLOOR = 5
_CEILING = 6


@kernel(**INNER)
def _blend(forecasts: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    weight = 0.0
    for g in range(len(forecasts)):
        is_known = not np.isnan(forecasts[g])
        total += weights[g] * forecasts[g] if is_known else 0.0
        weight += weights[g] if is_known else 0.0
    return total / weight


@kernel(**INNER)
def _reweigh(
    value: float,
    forecasts: np.ndarray,
    record: np.ndarray,
    weights: np.ndarray,
    span: float,
    squared: bool,
) -> None:
    """Add one outcome to each smoother's record, and weigh it by its error to the power of -8.

    `record[0]` sums a smoother's own losses and `record[1]` the mean loss of all at the same
    times, so that one which started late is compared fairly. `record[2, 0]` counts the outcomes,
    and `record[3]` is room for the latest losses.
    """
    usual = 0.0
    n = 0.0
    for g in range(len(forecasts)):
        error = abs(value - forecasts[g])
        record[3, g] = error * error if squared else error
        usual += 0.0 if np.isnan(error) else record[3, g]
        n += 0.0 if np.isnan(error) else 1.0
    usual /= n
    keep = 1 - 1 / span
    for g in range(len(forecasts)):
        is_known = not np.isnan(record[3, g])
        record[0, g] = keep * record[0, g] + record[3, g] if is_known else record[0, g]
        record[1, g] = keep * record[1, g] + usual if is_known else record[1, g]
    record[2, 0] = keep * record[2, 0] + 1
    # A little of the usual loss keeps the first outcomes from deciding much.
    prior = 2 * record[1, 0] / (record[2, 0] * record[2, 0]) + 1e-300
    for g in range(len(forecasts)):
        merit = (record[1, g] + prior) / (record[0, g] + prior)
        merit = merit * merit if merit < 1e6 else 1e12
        merit *= merit
        weights[g] = merit if squared else merit * merit


@kernel(**INNER)
def _summarize(
    summary: np.ndarray, value: float, zero: float, states: np.ndarray, t: int, spans: np.ndarray
) -> None:
    count = states[t, COUNT]
    is_zero = 1.0 if value <= zero else 0.0
    summary[_SINCE_VALUE] = 0.0
    summary[_SINCE_DEMAND] *= is_zero
    summary[_FAST_ZEROS] = smoothed(summary[_FAST_ZEROS], is_zero, count, spans[2])
    summary[_SLOW_ZEROS] = smoothed(summary[_SLOW_ZEROS], is_zero, count, spans[4])
    summary[_FLOOR] = min(value, smoothed(summary[_FLOOR], value, spans[4], spans[4]))
    summary[_CEILING] = max(value, smoothed(summary[_CEILING], value, spans[4], spans[4]))
    if t:
        change = abs(value - states[t - 1, 0])
        summary[_CHANGE] = smoothed(summary[_CHANGE], change, count - 1, spans[4])


@kernel(**INNER)
def _record_error(errors: np.ndarray, error: float, spans: np.ndarray) -> None:
    errors[_N_ERRORS] += 1
    count = errors[_N_ERRORS]
    errors[_FAST_SIZE] = smoothed(errors[_FAST_SIZE], abs(error), count, spans[2])
    errors[_USUAL_SIZE] = smoothed(errors[_USUAL_SIZE], abs(error), count, 2 * spans[3])
    errors[_SLOW_SIZE] = smoothed(errors[_SLOW_SIZE], abs(error), count, 4 * spans[4])
    errors[_LATEST] = error
    errors[_BIAS] = smoothed(errors[_BIAS], error, count, spans[2])


@kernel(**INNER)
def _record_by_phase(states: np.ndarray, t: int, error: float, cycles: np.ndarray) -> None:
    for c in range(len(cycles)):
        if t >= cycles[c]:
            block = PLAIN_STATES + c * STATES_PER_CYCLE
            states[t, block + PHASE_ERRORS_SEEN] += 1
            count = states[t, block + PHASE_ERRORS_SEEN]
            size = states[t, block + PHASE_ERROR]
            states[t, block + PHASE_ERROR] = smoothed(size, abs(error), count, _PHASE_ERROR_SPAN)


@kernel(**INNER)
def _expected_errors(errors: np.ndarray, change: float, leads: np.ndarray, out: np.ndarray) -> None:
    """A lead with few errors leans on the one before it, grown with the fourth root of the step."""
    size = change
    for lead in range(_N_LEADS):
        count = errors[lead, _N_ERRORS]
        trust = count / (count + 1 + leads[lead] / 4)
        measured = 0.15 * errors[lead, _FAST_SIZE] + 0.65 * errors[lead, _USUAL_SIZE]
        measured += 0.2 * errors[lead, _SLOW_SIZE]
        grown = size * (leads[lead] / leads[max(lead - 1, 0)]) ** 0.25
        size = trust * measured + (1 - trust) * grown
        out[lead] = size


@kernel(**INNER)
def _mix_weights(weights: np.ndarray, near: int, share: float, out: np.ndarray) -> None:
    """The weights of the lead `near` and the next, in the proportions 1 - share and share."""
    near_total = 0.0
    far_total = 0.0
    for g in range(len(out)):
        near_total += weights[near, g]
        far_total += weights[near + 1, g]
    for g in range(len(out)):
        out[g] = (1 - share) * weights[near, g] / near_total
        out[g] += share * weights[near + 1, g] / far_total


@kernel(**INNER)
def _compressed(value: float) -> float:
    """Nearly the identity up to 1 and a square root beyond, like asinh but cheaper."""
    return value / np.sqrt(1 + 0.5 * abs(value))


@kernel(**INNER)
def _describe_series(
    out: np.ndarray, errors: np.ndarray, summary: np.ndarray, centre: float, unit: float
) -> None:
    """The traits from the fourth on, but for the two that the caller knows."""
    out[3] = np.log(errors[0, _FAST_SIZE] / unit + 0.05)
    out[4] = np.log(errors[1, _FAST_SIZE] / unit + 0.05)
    out[5] = np.log(errors[1, _SLOW_SIZE] / unit + 0.05)
    out[6] = np.log(summary[_CHANGE] / unit + 0.05)
    out[7] = _compressed(errors[0, _LATEST] / unit)
    out[8] = _compressed(errors[0, _BIAS] / unit)
    out[9] = _compressed(errors[1, _LATEST] / unit)
    out[10] = _compressed(errors[2, _BIAS] / unit)
    out[12] = np.arcsinh((centre - summary[_FLOOR]) / unit) - 1
    out[13] = np.arcsinh((summary[_CEILING] - centre) / unit) - 1
    out[14] = 2 * summary[_FAST_ZEROS]
    out[15] = 2 * summary[_SLOW_ZEROS]
    out[16] = np.log(1 + summary[_SINCE_DEMAND]) / 2


@kernel(**INNER)
def _describe_phases(
    out: np.ndarray,
    states: np.ndarray,
    now: int,
    step: int,
    cycles: np.ndarray,
    centre: float,
    unit: float,
) -> None:
    """For each cycle, the usual error and the range at the phase forecast, and its neighbours."""
    for c in range(len(cycles)):
        first = PLAIN_TRAITS + c * TRAITS_PER_CYCLE
        cycle = cycles[c]
        if now + 1 < cycle:
            for k in range(TRAITS_PER_CYCLE):
                out[first + k] = np.nan
            continue
        block = PLAIN_STATES + c * STATES_PER_CYCLE
        same_phase = now + step - cycle * ((step + cycle - 1) // cycle)
        out[first] = np.log(states[same_phase, block + PHASE_ERROR] / unit + 0.05)
        out[first + 1] = _compressed((states[same_phase, block + LOWEST] - centre) / unit)
        out[first + 2] = _compressed((states[same_phase, block + HIGHEST] - centre) / unit)
        # The neighbouring phases tell a lasting pattern from one noisy value.
        profile = block + PROFILE + 1
        for k in range(2):
            neighbour = now - (now - same_phase + 1 - 2 * k) % cycle
            difference = states[neighbour, profile] - states[same_phase, profile]
            out[first + 3 + k] = _compressed(difference / unit)


@kernel(**INNER)
def _begins_with(y: np.ndarray, start: int, stop: int, other: int, length: int) -> bool:
    """Whether `y[start:stop]` begins with the `length` values from `other` on."""
    if stop - start < length:
        return False
    for k in range(length if start != other else 0):
        both_missing = np.isnan(y[start + k]) and np.isnan(y[other + k])
        if y[start + k] != y[other + k] and not both_missing:
            return False
    return True


def workspace(longest: int, n_cycles: int) -> tuple[np.ndarray, ...]:
    """The scratch arrays of `smooth`. numba compiles faster without allocations of its own."""
    n_forecasts = PLAIN_FORECASTS + n_cycles * FORECASTS_PER_CYCLE
    return (
        np.empty((longest, PLAIN_STATES + n_cycles * STATES_PER_CYCLE)),
        np.empty((_N_LEADS, 4, n_forecasts)),
        np.empty((_N_LEADS, n_forecasts)),
        np.empty((_N_LEADS, _BIAS + 1)),
        np.empty(_CEILING + 1),
        np.empty(n_forecasts),
        np.empty(n_forecasts),
        np.empty(_N_LEADS),
        np.empty(ORDER_STATISTIC_CYCLES),
    )


@kernel(**INNER)
def _forget(
    records: np.ndarray, weights: np.ndarray, errors: np.ndarray, summary: np.ndarray, first: float
) -> None:
    for lead in range(_N_LEADS):
        for g in range(weights.shape[1]):
            weights[lead, g] = 1.0
            for k in range(records.shape[1]):
                records[lead, k, g] = 0.0
        for k in range(errors.shape[1]):
            errors[lead, k] = 0.0
    for k in range(len(summary)):
        summary[k] = first if k >= _FLOOR else 0.0


@kernel(nogil=True, **FAST)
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
    scratch: tuple[np.ndarray, ...],
    blend: np.ndarray,
    scale: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill `blend`, `scale` and `features` with a row for each of `steps`.

    Forecast i reads `y[starts[i]:stops[i]]`, which starts with a value, and is wanted at
    `steps[bounds[i]:bounds[i + 1]]` ahead. They are made in `order`, and one whose values continue
    those of the one before shares its run. `zero[i]` is the value that stands for no demand, and
    `squared[i]` says whether smoothers are judged by squared or by absolute errors. `scale` is the
    blend's expected absolute error.
    """
    states, records, weights, errors, summary, forecasts, mixed, sizes, ordered = scratch
    t = np.int64(0)
    before = np.int64(-1)
    for i in order:
        is_continued = before >= 0 and zero[i] == zero[before] and squared[i] == squared[before]
        if not (is_continued and _begins_with(y, starts[i], stops[i], starts[before], t)):
            t = np.int64(0)
            _forget(records, weights, errors, summary, y[starts[i]])
        before = i
        series = y[starts[i] :]
        while t < stops[i] - starts[i]:
            value = series[t]
            advance(series, states, t, cycles, spans, ordered)
            summary[_SINCE_VALUE] += 1
            summary[_SINCE_DEMAND] += 1
            if not np.isnan(value):
                _summarize(summary, value, zero[i], states, t, spans)
                for lead in range(_N_LEADS):
                    if t < leads[lead]:
                        break
                    simple_forecasts(states, t - leads[lead], leads[lead], cycles, spans, forecasts)
                    error = value - _blend(forecasts, weights[lead])
                    _reweigh(value, forecasts, records[lead], weights[lead], spans[4], squared[i])
                    _record_error(errors[lead], error, spans)
                    if lead == 1:
                        _record_by_phase(states, t, error, cycles)
            t += 1

        _expected_errors(errors, summary[_CHANGE], leads, sizes)
        for row in range(bounds[i], bounds[i + 1]):
            step = steps[row]
            ahead = step + summary[_SINCE_VALUE]
            near = np.int64(ahead >= leads[1])
            distance = max(np.log(leads[near + 1] / leads[near]), 1e-9)
            share = min(np.log(ahead / leads[near]) / distance, 1.0)
            _mix_weights(weights, near, share, mixed)
            simple_forecasts(states, t - 1, step, cycles, spans, forecasts)
            centre = _blend(forecasts, mixed)
            size = (1 - share) * sizes[near] + share * sizes[near + 1]
            size *= max(ahead / leads[-1], 1.0) ** 0.25
            blend[row] = centre
            scale[row] = size

            unit = max(size, 1e-150)
            disagreement = 0.0
            for g in range(len(forecasts)):
                distance = (forecasts[g] - centre) / unit
                features[row, g] = _compressed(distance)
                disagreement += 0.0 if np.isnan(distance) else mixed[g] * abs(distance)
            traits = features[row, len(forecasts) :]
            traits[0] = np.log(step) / 2 - 1
            traits[1] = min(step / leads[-1], 2.0) - 0.5
            traits[2] = np.log(disagreement + 0.05) + 0.5
            traits[11] = np.arcsinh((centre - zero[i]) / unit) / 2 - 1
            traits[17] = np.log(min(t / spans[3], 1.0))
            _describe_series(traits, errors, summary, centre, unit)
            _describe_phases(traits, states, t - 1, step, cycles, centre, unit)
