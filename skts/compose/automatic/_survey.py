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
_SHARE_OF_VOTES = 0.25


@dataclass
class Survey:
    """`seasons` ascend. `intermittent` has a flag for each series id."""

    horizon: int
    seasons: tuple[int, ...]
    seasons_detected: bool
    typical_length: int
    intermittent: np.ndarray

    @classmethod
    def of(cls, history: Panel, horizon: int, season_length: Any) -> "Survey":
        spans = history.offsets[1:] - first_values(history)
        length = int(np.median(spans))
        detected = season_length is None and not history.axis.has_dates
        if season_length is not None:
            seasons = sorted(set(np.atleast_1d(season_length).tolist()) - {1})
        else:
            seasons = _detect_seasons(history) if detected else list(history.axis.season_lengths)
        # One cycle can be repeated; a further season has to be seen twice to be told from it.
        longer = np.quantile(spans, 0.75)
        seasons = [m for i, m in enumerate(seasons) if longer >= (2 * m if i else m + 1)]
        intermittent = np.zeros(history.layout.n_series, dtype=bool)
        intermittent[history.ids] = is_intermittent(history)
        return cls(int(horizon), tuple(seasons), detected, length, intermittent)

    @property
    def season(self) -> int:
        return self.seasons[0] if self.seasons else 1


def first_values(history: Panel) -> np.ndarray:
    """The row of each stretch's first value; its end if it has none."""
    rows = np.where(np.isnan(history.y), len(history), np.arange(len(history)))
    return np.minimum(np.minimum.reduceat(rows, history.offsets[:-1]), history.offsets[1:])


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
    """Poll some series for their season, and for a shorter one inside it."""
    from skts.diagnostics._season_length import detect_season_length

    usable = np.flatnonzero(history.count(history.y) >= _FEWEST_TO_DETECT)
    polled = usable[:: max(len(usable) // _POLLED_SERIES, 1)]
    votes: Counter[int] = Counter()
    for position in polled.tolist():
        y = history.y[history.offsets[position] : history.offsets[position + 1]]
        known = np.flatnonzero(~np.isnan(y))[-_POLLED_STEPS:]
        y = y[known[0] : known[-1] + 1]
        outer = detect_season_length(y)
        # The quarters of a year and the halves of a day are harmonics, not seasons.
        inner = detect_season_length(y, max_length=outer // 5) if outer >= 35 else 1
        is_nested = inner >= 7 and min(outer % inner, -outer % inner) <= 0.01 * outer
        votes.update({outer, inner if is_nested else 1} - {1})
    needed = _SHARE_OF_VOTES * len(polled)
    agreed = [season for season, count in votes.most_common() if count >= needed]
    if not agreed:
        return []
    main = agreed[0]
    nested = [m for m in agreed[1:] if max(m, main) >= 5 * min(m, main)]
    return sorted([main, *nested[:1]])
