"""A season that is averaged over recent cycles, and kept only as far as it repeats.

Each cycle, less its moving average, is split into bands of harmonics, from the broad shape to the
fine detail. In each band, a cycle is predicted by `gain` times the exponentially weighted mean of
the cycles before it. Least squares chooses the weights' decay, and the gain between 0 and 1.

A training cycle's season comes from the other cycles, before and after it. So what a model is left
with is as noisy as later data will be, and its intervals allow for the error of the season.

The constants were chosen in backtests on public hourly to monthly data, and on simulated series.
"""

import numpy as np

# How much of its weight a cycle keeps with each later one: a memory from all cycles down to three.
_DECAYS = np.array([1.0, 0.95, 0.85, 0.7])
# The same for the errors that choose among them, so that about the last 50 cycles decide.
_ERROR_DECAY = 0.98
# A band spans this ratio of frequencies. The first then has six harmonics to judge by.
_BAND_RATIO = 6
# A spike lies this many times further from its neighbouring cycles than 90% of the values lie from
# the cycle before. For normal noise, that is seven standard deviations.
_SPIKE_RATIO = 3.0


def first_guess(y: np.ndarray, period: int) -> np.ndarray:
    """A fixed season, with which to fill gaps. It runs straight through phases never seen."""
    detrended = np.append(y - _trend(interpolated(y), period), np.full(-len(y) % period, np.nan))
    cycles = detrended.reshape(-1, period)
    seen = np.flatnonzero(~np.isnan(cycles).all(axis=0))
    medians = np.nanmedian(cycles[:, seen], axis=0)
    return np.interp(np.arange(len(y)), seen, medians, period=period)


def interpolated(y: np.ndarray) -> np.ndarray:
    """`y` with straight lines across its gaps, from medians so that a spike does not spread."""
    missing = np.isnan(y)
    if not missing.any():
        return y
    known = np.flatnonzero(~missing)
    return np.where(missing, np.interp(np.arange(len(y)), known, _running_median(y[known])), y)


def estimate_season(y: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The season at each step of `y` and of one more cycle. `y` has two cycles or more, and no gap.

    Also returns what `season_changes` needs: the share of a later error that each harmonic takes
    up, and the distance from which a value is a spike.
    """
    changes = np.abs(y[period:] - y[:-period])
    rank = int(0.9 * len(changes))
    limit = _SPIKE_RATIO * float(np.partition(changes, rank)[rank])
    # Cycles end with the series. The first is completed from the second.
    n_added = -len(y) % period
    usual = _running_median(_completed(y, n_added, period)).ravel()[n_added:]
    y = np.clip(y, usual - limit, usual + limit)
    cycles = _completed(y - _trend(y, period), n_added, period)
    size = np.abs(cycles).max() or 1.0
    harmonics = np.fft.rfft(cycles / size)[:, 1:]
    decays, gains = _best_smoothing(harmonics, first_judged=2 if n_added else 1)
    # The coming cycle is one more row, without a value.
    harmonics = np.concatenate([harmonics, np.zeros((1, period // 2))])
    counts = np.ones(harmonics.shape)
    counts[0] = 1 - n_added / period
    counts[-1] = 0
    weights = _around(counts, decays)
    smoothed = gains * _around(counts * harmonics, decays) / weights
    rates = gains * decays / weights[-1]
    return size * _as_cycles(smoothed, period).ravel()[n_added:], rates, limit


def season_changes(adjusted: np.ndarray, rates: np.ndarray, limit: float) -> np.ndarray:
    """How far the season has moved after each cycle that followed the training data.

    `adjusted` is the series less the season as it was learned, with a row for the last cycle of
    training and for each one since. A gap counts as a value that fits that season.
    """
    period = adjusted.shape[1]
    # Medians keep a spike or a shift of the level to one cycle, which the clipping then removes.
    counts = np.count_nonzero(~np.isnan(adjusted), axis=1)
    levels = np.sort(adjusted, axis=1)[np.arange(len(adjusted)), counts // 2]
    rises = levels[1:] - levels[:-1]
    rises[np.isnan(rises)] = 0.0
    rises = _medians_of_three(np.concatenate([rises[:1], [0.0], rises]))
    errors = adjusted[1:] - levels[1:, None] - rises[:, None] * (np.arange(period) / period - 0.5)
    errors[np.isnan(errors)] = 0.0
    usual = _medians_of_three(np.concatenate([np.zeros((2, period)), errors]))
    errors = np.minimum(np.maximum(errors, usual - limit), usual + limit)
    return _as_cycles(_decayed_sums(rates * np.fft.rfft(errors)[:, 1:], 1 - rates), period)


def _best_smoothing(harmonics: np.ndarray, first_judged: int) -> tuple[np.ndarray, np.ndarray]:
    """The decay and the gain of each harmonic, for cycles by harmonics."""
    n_cycles, n_harmonics = harmonics.shape
    starts = [0]
    # A last band of under half its usual width joins the one before.
    while 1.5 * (start := _BAND_RATIO * (starts[-1] + 1)) < n_harmonics:
        starts.append(start)
    decays = _DECAYS[:, None]
    sums = _decayed_sums(np.repeat(harmonics[:, None], len(decays), axis=1), decays)
    weights = np.cumsum(decays ** np.arange(n_cycles)[:, None, None], axis=0)
    predicted = (sums / weights)[first_judged - 1 : -1]
    actual = harmonics[first_judged:, None]
    recency = _ERROR_DECAY ** np.arange(len(actual))[::-1, None, None]
    weighted = predicted.conj() * recency
    # These have a row for each decay, and a column for each band.
    products = np.add.reduceat((weighted * actual).real.sum(axis=0), starts, axis=1)
    squares = np.add.reduceat((weighted * predicted).real.sum(axis=0), starts, axis=1)
    gains = np.clip(products / np.where(squares > 0, squares, np.inf), 0, 1)
    explained = gains * (2 * products - gains * squares)
    # Rounding gives ties, as among exact repeats, to the longest memory.
    best = np.round(explained / np.maximum(explained.max(axis=0), 1e-300), 9).argmax(axis=0)
    bands = np.searchsorted(starts, np.arange(n_harmonics), "right") - 1
    return _DECAYS[best[bands]], gains[best[bands], bands]


def _decayed_sums(values: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """`sums[i] = values[i] + decays * sums[i - 1]`, by doubling the reach of each sum."""
    sums = values.copy()
    reach = 1
    while reach < len(sums):
        sums[reach:] += decays * sums[:-reach]
        decays = decays * decays
        reach *= 2
    return sums


def _around(values: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The sum over the other rows, whose weights decay to either side of each."""
    return _decayed_sums(values, decays) + _decayed_sums(values[::-1], decays)[::-1] - 2 * values


def _as_cycles(harmonics: np.ndarray, period: int) -> np.ndarray:
    """Cycles with a mean of zero."""
    return np.fft.irfft(np.concatenate([np.zeros((len(harmonics), 1)), harmonics], axis=1), period)


def _completed(y: np.ndarray, n_added: int, period: int) -> np.ndarray:
    return np.concatenate([y[period - n_added : period], y]).reshape(-1, period)


def _running_median(rows: np.ndarray) -> np.ndarray:
    """The median of each row and its two nearest; the rows themselves if there are too few."""
    if len(rows) < 3:
        return rows
    medians = _medians_of_three(rows)
    return np.concatenate([medians[:1], medians, medians[-1:]])


def _medians_of_three(rows: np.ndarray) -> np.ndarray:
    """The median of each three rows in a run."""
    low = np.minimum(rows[:-2], rows[1:-1])
    high = np.maximum(rows[:-2], rows[1:-1])
    return np.maximum(low, np.minimum(high, rows[2:]))


def _trend(y: np.ndarray, period: int) -> np.ndarray:
    """The centred average over one cycle, which goes on at either end with its slope there."""
    totals = np.concatenate([[0.0], np.cumsum(y - y[0])])
    means = y[0] + (totals[period:] - totals[:-period]) / period
    if period % 2 == 0:
        means = (means[1:] + means[:-1]) / 2
    span = min(period, len(means) - 1)
    outward = np.arange(1, period // 2 + 1) / max(span, 1)
    before = means[0] + (means[0] - means[span]) * outward[::-1]
    after = means[-1] + (means[-1] - means[-1 - span]) * outward
    return np.concatenate([before, means, after])
