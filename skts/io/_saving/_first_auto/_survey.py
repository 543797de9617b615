"""What AutoForecaster reads off the data before it fits anything."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._panel import Panel


@dataclass
class Survey:
    """`seasons` ascend. `intermittent` has a flag for each series id."""

    horizon: int
    seasons: tuple[int, ...]
    seasons_detected: bool
    typical_length: int
    intermittent: np.ndarray
    season_too_long: int | None  # the main season, if the data does not hold one cycle

    @property
    def season(self) -> int:
        return self.seasons[0] if self.seasons else 1

    @property
    def short_cycles(self) -> list[int]:
        """The further seasons that repeat step for step: a week of hours, not a year of days."""
        return [longer for longer in self.seasons[1:] if longer <= 8 * self.season]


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
