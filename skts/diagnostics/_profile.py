"""A profile of the data before any model is fitted: its seasons, length and intermittency."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._grid import build_history
from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.diagnostics._season_length import MIN_VALUES, detect_season_length

# Above this share of zeros, the mean gap between demands passes Syntetos and Boylan's 1.32.
_INTERMITTENT_ZEROS = 0.25
# One or two zeros in a short series are more often closures than intermittent demand.
_FEWEST_ZEROS = 3
# Leading zeros that are less likely than this are not taken as demand history.
_LAUNCH_SIGNIFICANCE = 0.01
# Detection reads about this many series, and this many of their latest values, to stay quick.
_SAMPLED_SERIES = 30
_SAMPLED_VALUES = 5000
# Noisy series often show no season, so a small share of them is enough to agree on one.
_SHARE_OF_VOTES = 0.15
# A week holds 5 to 7 days, and a season that holds weeks has at least 5 of them.
_DAYS_IN_A_WEEK = (5, 6, 7)
_SHORTEST_NESTING_SEASON = 35


@dataclass(frozen=True)
class DataProfile:
    """What the data shows, for choosing models, metrics and baselines.

    Attributes
    ----------
    seasons : tuple of int
        The season lengths that the data is long enough for, ascending.
    seasons_detected : bool
        Whether they were found in the values, rather than given or implied by the frequency.
    typical_length : int
        The median number of steps from a series' first value to its cutoff.
    intermittent : ndarray of bool
        A flag for each series id; see `is_intermittent`.
    season_too_long : int or None
        The main season, if the data does not hold one cycle of it.
    """

    seasons: tuple[int, ...]
    seasons_detected: bool
    typical_length: int
    intermittent: np.ndarray
    season_too_long: int | None

    @classmethod
    def of(cls, history: Panel, season_length: Any = None) -> "DataProfile":
        """Profile a panel. `season_length`, a number or a list, overrides the frequency's."""
        detected = season_length is None and not history.axis.has_dates
        if season_length is not None:
            seasons = sorted(set(np.atleast_1d(season_length).tolist()) - {1})
        elif detected:
            seasons = detect_seasons(history)
        else:
            seasons = list(history.axis.season_lengths)
        covered = _covered_seasons(history, seasons)
        intermittent = np.zeros(history.layout.n_series, dtype=bool)
        intermittent[history.ids] = is_intermittent(history)
        spans = history.offsets[1:] - history.first_values()
        return cls(
            seasons=covered,
            seasons_detected=detected,
            typical_length=int(np.median(spans)),
            intermittent=intermittent,
            season_too_long=seasons[0] if seasons and not covered else None,
        )

    @property
    def season(self) -> int:
        """The main season length; 1 if there is none."""
        return self.seasons[0] if self.seasons else 1

    @property
    def short_cycles(self) -> list[int]:
        """The further seasons that repeat step for step: a week of hours, not a year of days."""
        return [longer for longer in self.seasons[1:] if longer <= 8 * self.season]


def panel_of(timeline: Timeline) -> Panel:
    """The target of a timeline as a panel, without covariates."""
    steps = timeline.steps
    if not timeline.layout.axis.is_regular:
        steps = timeline.layout.axis.to_steps(timeline.times(steps))
    no_covariates = pd.DataFrame(index=pd.RangeIndex(len(steps)))
    return build_history(timeline.layout, timeline.ids, steps, timeline.y, no_covariates)


def ever(history: Panel, condition: np.ndarray) -> np.ndarray:
    """Whether the condition has held at each row, or at an earlier row of its series."""
    return history.last_seen(np.where(condition, 1.0, np.nan)) >= 0


def is_intermittent(history: Panel) -> np.ndarray:
    """Whether each series is never negative and often zero, from its first demand on.

    References
    ----------
    Syntetos, Boylan and Croston (2005), "On the categorization of demand patterns".
    """
    launched = ever(history, history.y > 0)
    zeros = history.total(1.0 * (launched & (history.y == 0)))
    demands = history.total(1.0 * (history.y > 0))
    often_zero = (zeros >= _FEWEST_ZEROS) & (zeros > _INTERMITTENT_ZEROS * (zeros + demands))
    lowest = np.fmin.reduceat(history.y, history.offsets[:-1])
    return often_zero & (lowest >= 0)


def before_launch(history: Panel) -> np.ndarray:
    """Whether each row lies in a leading run of zeros that is too long for the demand after it.

    With `d` demands and `z` zeros after the first demand, and a uniform prior on their rate, a run
    of `k` zeros has the chance `B(d + 1, z + 1 + k) / B(d + 1, z + 1)`.
    """
    from scipy.special import betaln

    has_demand = history.y > 0
    waiting = ~ever(history, has_demand)
    is_zero = history.y == 0
    run = history.total(1.0 * (waiting & is_zero))
    zeros = history.total(1.0 * is_zero) - run
    demands = history.total(1.0 * has_demand) - 1
    launched = demands >= 0
    demands = np.maximum(demands, 0)
    log_chance = betaln(demands + 1, zeros + 1 + run) - betaln(demands + 1, zeros + 1)
    return waiting & history.per_row(launched & (log_chance < np.log(_LAUNCH_SIGNIFICANCE)))


def detect_seasons(history: Panel) -> list[int]:
    """The season that a sample of the series votes for, and a second one inside or around it."""
    sample = _sample_of_series(history)
    season = _vote(sample, longest=None)
    if season == 1:
        return []
    if season >= _SHORTEST_NESTING_SEASON:
        inner = _vote(sample, longest=season // 5)
        # Only a week, or the days of a week, count: the quarters of a year are harmonics.
        if inner == 7 or (inner > 7 and season / inner in _DAYS_IN_A_WEEK):
            return [inner, season]
    return [season, *_longer_season(sample, season)]


def _covered_seasons(history: Panel, seasons: list[int]) -> tuple[int, ...]:
    """One cycle of the main season can be repeated; a further one must be seen twice."""
    length = np.quantile(history.count(history.y), 0.75)
    main = [season for season in seasons[:1] if length > season]
    further = [season for season in seasons[1:] if length >= 2 * season]
    return (*main, *further)


def _sample_of_series(history: Panel) -> list[np.ndarray]:
    usable = np.flatnonzero(history.count(history.y) >= MIN_VALUES)
    stride = max(len(usable) // _SAMPLED_SERIES, 1)
    sample = []
    for position in usable[::stride].tolist():
        y = history.y[history.offsets[position] : history.offsets[position + 1]]
        known = np.flatnonzero(~np.isnan(y))[-_SAMPLED_VALUES:]
        sample.append(y[known[0] : known[-1] + 1])
    return sample


def _vote(sample: list[np.ndarray], longest: int | None) -> int:
    """The season that most series show, if enough of them do; else 1."""
    votes = Counter(detect_season_length(y, max_length=longest) for y in sample)
    for season, count in votes.most_common():
        if season > 1 and count >= _SHARE_OF_VOTES * len(sample):
            return season
    return 1


def _longer_season(sample: list[np.ndarray], season: int) -> list[int]:
    """A whole number of seasons after which the seasonal differences repeat, as a week of days."""
    multiples = np.arange(3, 14)
    correlations = []
    n_cycles = 0.0
    for y in sample:
        # A gap counts as no change, which adds nothing to a correlation.
        changes = np.nan_to_num(y[season:] - y[:-season])
        if len(changes) > multiples[-1] * season and np.ptp(changes) > 0:
            changes = (changes - changes.mean()) / np.ptp(changes)
            products = [changes[lag:] @ changes[:-lag] for lag in multiples * season]
            correlations.append(np.array(products) / (changes @ changes))
            n_cycles += len(changes) / season
    if not correlations:
        return []
    mean = np.maximum(np.mean(correlations, axis=0), 0)
    peaks = mean[1:-1] - np.maximum(mean[:-2], mean[2:])
    # Two standard errors, and a floor so that a trivial peak in much data does not count.
    if peaks.max() <= 0.03 + 2 / np.sqrt(n_cycles):
        return []
    return [int(multiples[1 + peaks.argmax()] * season)]
