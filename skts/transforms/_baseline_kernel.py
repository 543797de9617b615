"""The running baseline of a series: a smoothed level and season that look at the past alone.

    baseline[t] = (1 - reversion) * level + reversion * slow level + season[t]

The levels are exponentially weighted means of the values less their season. `season[t]` is such a
mean, over earlier seasons, of how far the same step lay from the mean of the season around it.

Everything that is needed of earlier steps stands in `track`, a row for each step. So a simulated
path overwrites the rows after the history, and no state has to be copied.
"""

import numpy as np

from skts.core._jit import LEAN, kernel

# The columns of `track`. These hold sums and weights of the rows before their own.
SUM, COUNT, LEVEL, LEVEL_WEIGHT, SLOW, SLOW_WEIGHT = range(6)
# These hold the row's seasonal index, how far the latest season was off it, the row's value
# without any spike, its error, and the length and sum of the run of large errors that it ends.
SEASON, SEASON_WEIGHT, SEASON_ERROR, VALUE, ERROR, RUN, RUN_SUM, N_COLUMNS = range(6, 14)

# These were chosen on the training parts of the benchmark tasks, and on simulated faults.
# The slow level's span, in spans of the level.
_SLOW_SPANS = 4
# A seasonal index starts as this many observations of zero, so one odd season is not taken whole.
_PRIOR_SEASONS = 0.3
# An error confirms a later one of the same sign, of up to this multiple of its size.
_CONFIRMED = 2.0
# A run of errors begins to count as a jump at this many scales, and does in full at twice that.
_JUMP_SCALES = 4.0


@kernel(nogil=True, inline="always")
def _credible(error: float, limit: float, earlier: float, other: float) -> float:
    """The part of an error that counts: all up to a limit, and ever less of one beyond it.

    Either of two earlier errors raises the limit on its own side.
    """
    sign = 1.0 if error > 0 else -1.0
    limit += _CONFIRMED * max(sign * earlier, sign * other, 0.0)
    return error if abs(error) <= limit else limit * limit / error


@kernel(nogil=True, inline="always")
def _season(track: np.ndarray, t: int, period: int, season_span: float, limit: float) -> float:
    """The seasonal index of step `t`, once it has taken in the same step a season before."""
    total = 0.0
    weight = _PRIOR_SEASONS
    error = 0.0
    if 1 < period <= t:
        before = t - period
        total = track[before, SEASON]
        weight = track[before, SEASON_WEIGHT]
        if not np.isnan(track[before, VALUE]):
            low = max(before - period // 2, 0)
            around = track[low + period, SUM] - track[low, SUM]
            around /= track[low + period, COUNT] - track[low, COUNT]
            index = total / weight
            error = track[before, VALUE] - around - index
            is_first = weight == _PRIOR_SEASONS
            counted = error if is_first else _credible(error, limit, track[before, SEASON_ERROR], 0)
            decay = 1 - 2 / (season_span + 1)
            total = decay * total + index + counted
            weight = decay * weight + 1
    track[t, SEASON] = total
    track[t, SEASON_WEIGHT] = weight
    track[t, SEASON_ERROR] = error
    return total / weight


@kernel(nogil=True, inline="always")
def _jump(track: np.ndarray, t: int, scale: float, patience: int) -> tuple[float, float]:
    """The size of a run of `patience` large errors of one sign, and its credibility as a jump."""
    error = track[t, ERROR]
    large = _JUMP_SCALES * scale
    if abs(error) <= large:
        return 0.0, 0.0
    goes_on = error * track[t - 1, RUN_SUM] > 0
    track[t, RUN] = 1 + track[t - 1, RUN] * goes_on
    track[t, RUN_SUM] = error + track[t - 1, RUN_SUM] * goes_on
    if track[t, RUN] < patience:
        return 0.0, 0.0
    size = min(abs(error), abs(track[t - 1, ERROR]), abs(track[t, RUN_SUM]) / track[t, RUN])
    return np.sign(error) * size, min(size / large - 1, 1.0)


@kernel(nogil=True, inline="always")
def _observe(
    track: np.ndarray,
    t: int,
    level: float,
    season: float,
    error: float,
    limit: float,
    scale: float,
    period: int,
    span: float,
    patience: int,
) -> None:
    """Take in the error of step `t`, which is NaN in a gap."""
    track[t, RUN] = track[t, RUN_SUM] = 0.0
    if np.isnan(error):
        track[t, VALUE] = np.nan
        track[t, ERROR] = 0.0
        for column in range(SLOW_WEIGHT + 1):
            track[t + 1, column] = track[t, column]
        return
    track[t, ERROR] = error
    jump = credibility = 0.0
    # In the first season there is nothing yet to tell a spike from a seasonal peak.
    if t >= max(period, 2):
        error = _credible(error, limit, track[t - 1, ERROR], track[t - period, ERROR])
        jump, credibility = _jump(track, t, scale, patience)
    track[t, VALUE] = level + season + error
    track[t + 1, SUM] = track[t, SUM] + track[t, VALUE]
    track[t + 1, COUNT] = track[t, COUNT] + 1
    for column, own_span in ((LEVEL, span), (SLOW, _SLOW_SPANS * span)):
        decay = 1 - 2 / (own_span + 1)
        total = decay * track[t, column] + level + error
        weight = decay * track[t, column + 1] + 1
        track[t + 1, column] = total + credibility * ((level + jump) * weight - total)
        track[t + 1, column + 1] = weight


@kernel(nogil=True, inline="always")
def _level(track: np.ndarray, t: int, reversion: float) -> float:
    level = track[t, LEVEL] / track[t, LEVEL_WEIGHT]
    return level + reversion * (track[t, SLOW] / track[t, SLOW_WEIGHT] - level)


@kernel(nogil=True, error_model="numpy", **LEAN)
def run_baseline(
    values: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    limits: np.ndarray,
    scales: np.ndarray,
    priors: np.ndarray,
    period: int,
    span: float,
    season_span: float,
    reversion: float,
    patience: int,
    levels: np.ndarray,
    seasons: np.ndarray,
    paths: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Run over ``values[starts[i]:stops[i]]``, which begin with a value, and on along `paths`.

    The two parts of each row's baseline go to `levels` and `seasons`. Rows
    ``offsets[i]:offsets[i + 1]`` of `paths` continue series i: they come in as errors of the
    baseline, and leave as values. With an infinite scale, nothing counts as a jump. Row i of
    `priors` is the level at the start, and how many values it counts for.
    """
    longest = 0
    for i in range(len(starts)):
        longest = max(longest, stops[i] - starts[i] + offsets[i + 1] - offsets[i])
    track = np.zeros((longest + 1, N_COLUMNS))
    for i in range(len(starts)):
        length = stops[i] - starts[i]
        if length == 0:
            continue
        limit = limits[i]
        scale = scales[i]
        season_limit = max(limit, _JUMP_SCALES * scale)
        track[0, LEVEL] = track[0, SLOW] = priors[i, 0] * priors[i, 1]
        track[0, LEVEL_WEIGHT] = track[0, SLOW_WEIGHT] = priors[i, 1]
        for t in range(length):
            row = starts[i] + t
            level = levels[row] = _level(track, t, reversion)
            season = seasons[row] = _season(track, t, period, season_span, season_limit)
            error = values[row] - level - season
            _observe(track, t, level, season, error, limit, scale, period, span, patience)
        for path in range(paths.shape[1]):
            for row in range(offsets[i], offsets[i + 1]):
                t = length + row - offsets[i]
                level = _level(track, t, reversion)
                season = _season(track, t, period, season_span, season_limit)
                error = paths[row, path]
                paths[row, path] = level + season + error
                _observe(track, t, level, season, error, limit, scale, period, span, patience)
