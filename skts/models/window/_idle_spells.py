"""Spells in which nothing was sold or measured, and which have ended."""

import numpy as np

from skts.core._layout import ranges
from skts.core._panel import Panel

_SHORTEST_SPELL = 3
_CHANCE = 1e-6
# Where values repeat more often than this, as counts do, a repeat says nothing of a fault.
_MOST_REPEATS = 0.15


def without_idle_spells(history: Panel) -> Panel:
    """The history with NaN for each finished run of one value that chance does not explain.

    Zeros mark the time before a launch, a refit or an outage. Any other value marks a stuck meter,
    or a gap that was filled forward. A run that lasts up to the cutoff stays, since nothing shows
    that it will end.
    """
    is_zero = history.y == 0
    idle = [ranges(*_unlikely_runs(history, is_zero))]
    repeats = (history.y == history.shift(history.y, 1)) & ~is_zero
    if repeats.any():
        repeats &= history.per_row(history.mean(1.0 * repeats) < _MOST_REPEATS)
        starts, lengths = _unlikely_runs(history, repeats)
        idle.append(ranges(starts - 1, lengths + 1))
    rows = np.concatenate(idle)
    if len(rows) == 0:
        return history
    y = history.y.copy()
    y[rows] = np.nan
    return history.with_y(y)


def _unlikely_runs(history: Panel, flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each finished run of flags that is too long for chance."""
    from scipy.special import betaln

    if not flags.any():
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    follows_flag = np.append(False, flags[:-1])
    follows_flag[history.offsets[:-1]] = False
    precedes_flag = np.append(flags[1:], False)
    precedes_flag[history.offsets[1:] - 1] = False
    starts = np.flatnonzero(flags & ~follows_flag)
    lengths = np.flatnonzero(flags & ~precedes_flag) + 1 - starts
    series = history.offsets.searchsorted(starts, "right") - 1
    flags_in_series = np.bincount(series, lengths, history.n_series)
    runs_in_series = np.bincount(series, minlength=history.n_series)
    last_values = history.last_seen(history.y)[history.offsets[1:] - 1]

    is_candidate = (lengths >= _SHORTEST_SPELL) & (starts + lengths <= last_values[series])
    starts = starts[is_candidate]
    lengths = lengths[is_candidate]
    series = series[is_candidate]
    n_flags = flags_in_series[series] - lengths
    n_runs = runs_in_series[series] - 1
    n_plain = (history.count(history.y) - flags_in_series)[series]
    # The log of the run's chance, if flags fall independently at a rate that the other rows
    # suggest, or if they follow each other as they do in the series' other runs.
    if_scattered = betaln(n_plain + 1, n_flags + 1 + lengths) - betaln(n_plain + 1, n_flags + 1)
    if_clustered = lengths * np.log(np.maximum(n_flags - n_runs, 1e-9) / (n_flags + 1))
    is_unlikely = np.maximum(if_scattered, if_clustered) < np.log(_CHANCE)
    return starts[is_unlikely], lengths[is_unlikely]
