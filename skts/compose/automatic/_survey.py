"""What AutoForecaster reads off the data before it fits anything."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._panel import Panel

# Above this share of zeros, the mean gap between demands passes Syntetos and Boylan's 1.32.
_INTERMITTENT_ZEROS = 0.25
_FEWEST_ZEROS = 3
_POLLED_SERIES = 30
_POLLED_STEPS = 5000
_FEWEST_TO_DETECT = 10
_SHARE_OF_VOTES = 0.15


@dataclass
class Survey:
    """`seasons` ascend. `intermittent` has a flag for each series id."""

    horizon: int
    seasons: tuple[int, ...]
    seasons_detected: bool
    typical_length: int
    intermittent: np.ndarray
    season_too_long: int | None  # the main season, if the data does not hold one cycle

    @classmethod
    def of(cls, history: Panel, horizon: int, season_length: Any) -> "Survey":
        spans = history.offsets[1:] - history.first_values()
        length = int(np.median(spans))
        detected = season_length is None and not history.axis.has_dates
        if season_length is not None:
            seasons = sorted(set(np.atleast_1d(season_length).tolist()) - {1})
        else:
            seasons = _detect_seasons(history) if detected else list(history.axis.season_lengths)
        # One cycle can be repeated; a further season has to be seen twice to be told from it.
        longer = np.quantile(history.count(history.y), 0.75)
        kept = tuple(m for i, m in enumerate(seasons) if longer >= (2 * m if i else m + 1))
        intermittent = np.zeros(history.layout.n_series, dtype=bool)
        intermittent[history.ids] = is_intermittent(history)
        too_long = seasons[0] if seasons and not kept else None
        return cls(int(horizon), kept, detected, length, intermittent, too_long)

    @property
    def season(self) -> int:
        return self.seasons[0] if self.seasons else 1

    @property
    def short_cycles(self) -> list[int]:
        """The further seasons that repeat step for step: a week of hours, not a year of days."""
        return [longer for longer in self.seasons[1:] if longer <= 8 * self.season]


def ever(history: Panel, condition: np.ndarray) -> np.ndarray:
    """Whether the condition has held at each row or before it in its stretch."""
    return history.last_seen(np.where(condition, 1.0, np.nan)) >= 0


def is_intermittent(history: Panel) -> np.ndarray:
    """Never negative, and often zero. Zeros before a launch do not count."""
    launched = ever(history, history.y > 0)
    zeros = history.total(1.0 * (launched & (history.y == 0)))
    demands = history.total(1.0 * (history.y > 0))
    often = (zeros >= _FEWEST_ZEROS) & (zeros > _INTERMITTENT_ZEROS * (zeros + demands))
    return often & (np.fmin.reduceat(history.y, history.offsets[:-1]) >= 0)


class RunningMean:
    """Means of any run of rows within a stretch, skipping NaN, in constant time."""

    def __init__(self, history: Panel, values: np.ndarray) -> None:
        # Sums restart with each stretch, so that a huge series cannot drown a tiny one.
        stretch = history.per_row(np.arange(history.n_series))
        self._values = np.nan_to_num(values)
        self._sums = pd.Series(self._values).groupby(stretch).cumsum().to_numpy()
        self._counts = np.append(0, np.cumsum(~np.isnan(values)))

    def between(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The mean of rows `starts[i]:stops[i]`; NaN where they hold no value."""
        starts, stops = (np.clip(rows, 0, len(self._sums)) for rows in (starts, stops))
        count = self._counts[stops] - self._counts[starts]
        starts = np.minimum(starts, len(self._sums) - 1)
        total = self._sums[stops - 1] - self._sums[starts] + self._values[starts]
        return total / np.where(count > 0, count, np.nan)


def _detect_seasons(history: Panel) -> list[int]:
    """Poll some series for their season, and look for a second one inside or around it."""
    from skts.diagnostics._season_length import detect_season_length

    usable = np.flatnonzero(history.count(history.y) >= _FEWEST_TO_DETECT)
    polled = []
    for position in usable[:: max(len(usable) // _POLLED_SERIES, 1)].tolist():
        y = history.y[history.offsets[position] : history.offsets[position + 1]]
        known = np.flatnonzero(~np.isnan(y))[-_POLLED_STEPS:]
        polled.append(y[known[0] : known[-1] + 1])

    def poll(longest: int | None) -> int:
        votes = Counter(detect_season_length(y, max_length=longest) for y in polled)
        needed = _SHARE_OF_VOTES * len(polled)
        return next((m for m, count in votes.most_common() if m > 1 and count >= needed), 1)

    season = poll(None)
    if season == 1:
        return []
    # The quarters of a year and the halves of a day are harmonics, not seasons.
    inner = poll(season // 5) if season >= 35 else 1
    if inner == 7 or (inner > 7 and season / inner in (5, 6, 7)):
        return [inner, season]
    return [season, *_longer_season(polled, season)]


def _longer_season(polled: list[np.ndarray], season: int) -> list[int]:
    """A whole number of seasons after which their differences repeat, as a week of days."""
    multiples, correlations, n_cycles = np.arange(3, 14), [], 0.0
    for y in polled:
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
    stands_out = peaks.max() > 0.03 + 2 / np.sqrt(n_cycles)
    return [int(multiples[1 + peaks.argmax()] * season)] if stands_out else []
