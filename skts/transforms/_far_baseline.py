"""The baseline of a long forecast, from the step at which it stops learning from predictions.

A baseline that takes in predictions adds up their bias, and over thousands of steps drifts without
bound. So from the handover on it repeats its last season. Where last year has been a good guide, it
then gives way to last year's values, plus the yearly growth and any recent change of level. Data by
the week or longer steps has no such horizons, and no handover.
"""

import math

import numpy as np

from skts.core._axis import TimeAxis
from skts.core._panel import Panel

# The handover comes after two seasons, and no sooner than after thirteen weeks of days.
_FEWEST_STEPS = 91
_WEEKS_IN_YEAR = 52
# Last year's value of a step is the median of that step in these seasons around it.
_SEASONS_AROUND = np.arange(-2, 3)
# A recent distance from last year is taken to last as far as it exceeds this many deviations.
_PASSING_DEVIATIONS = 2


def _season(axis: TimeAxis) -> int:
    """The second season of data within the day, such as the week of hours; else the first."""
    return max(axis.season_lengths[: 2 if axis.days_per_step < 1 else 1], default=1)


def handover_step(axis: TimeAxis) -> float:
    """How many steps of a forecast a baseline learns from; a whole number of seasons."""
    if not axis.has_dates or axis.days_per_step >= 7:
        return math.inf
    season = _season(axis)
    return season * max(math.ceil(_FEWEST_STEPS / season), 2)


def far_baseline(baseline: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
    """`baseline`, future rows by paths, with the rows from the handover on replaced."""
    season = _season(future.axis)
    ahead = future.row_numbers()
    handover = int(handover_step(future.axis))
    far = np.flatnonzero(ahead >= handover)
    repeated = far - season * ((ahead[far] - handover) // season + 1)
    year = _WEEKS_IN_YEAR * round(future.axis.steps_per("week"))
    growth, shift, trust = _yearly_changes(history, year, season)
    expected = _from_last_year(history, future, growth, year, season) + future.per_row(shift)
    shares = future.per_row(trust)[far] * (1 - np.exp(1 - ahead[far] / handover))
    distances = np.nan_to_num(expected[far, None] - baseline[repeated])
    baseline = baseline.copy()
    baseline[far] = baseline[repeated] + shares[:, None] * distances
    return baseline


def _yearly_changes(history: Panel, year: int, season: int) -> np.ndarray:
    """For each series: its yearly growth, a recent change of level, and the trust in last year.

    The growth counts as far as it stands out from the noise in the changes over a year. The trust
    is the share of the squared error that a year's lag saves over half a year's, and needs a year
    of evidence to be whole. So last year's launch or jump is not taken to come again.
    """
    changes = history.y - history.shift(history.y, year)
    growth = history.mean(changes)
    noise = history.mean((changes - history.per_row(growth)) ** 2)
    half_year = year // (2 * season) * season
    half_changes = history.y - history.shift(history.y, half_year)
    rival = history.mean(np.where(np.isnan(changes), np.nan, half_changes**2))
    n_compared = history.offsets[1:] - history.first_values() - year
    is_recent = np.arange(len(history)) > history.per_row(history.last_values() - season)
    with np.errstate(divide="ignore", invalid="ignore"):
        trust = np.clip(1 - noise / rival, 0, 1) * np.clip(n_compared / year, 0, 1)
        growth = np.nan_to_num(growth**3 / (growth**2 + noise))
    distance = history.mean(np.where(is_recent, changes, np.nan)) - growth
    passing = _PASSING_DEVIATIONS * np.sqrt(noise)
    return np.nan_to_num([growth, distance - np.clip(distance, -passing, passing), trust])


def _from_last_year(
    history: Panel, future: Panel, growth: np.ndarray, year: int, season: int
) -> np.ndarray:
    """For each future row, its value in the latest year plus the growth since; or NaN."""
    ahead = future.row_numbers()
    n_years = ahead // year + 1
    stops = future.per_row(history.offsets[1:])[:, None]
    rows = stops + (ahead - n_years * year)[:, None] + season * _SEASONS_AROUND
    # Steps that lie past the cutoff are taken from the year before.
    is_late = rows >= stops
    rows -= year * is_late
    values = history.y.take(rows, mode="clip") + is_late * future.per_row(growth)[:, None]
    values[rows < future.per_row(history.offsets[:-1])[:, None]] = np.nan
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    middle = np.column_stack([(counts - 1) // 2, counts // 2])
    medians = np.take_along_axis(np.sort(values, axis=1), middle, axis=1).mean(axis=1)
    return medians + n_years * future.per_row(growth)
