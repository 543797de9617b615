"""The in-sample errors of the seasonal naive method, which the scaled metrics divide by."""

import numpy as np
import pandas as pd

from skts.core._params import SEASON_LENGTH, check_value
from skts.core._timeline import Timeline


class NaiveErrors:
    """Gives a series' mean error up to any cutoff, from one pass over the data."""

    def __init__(self, timeline: Timeline, season_length: int | None = None) -> None:
        check_value("season_length", season_length, SEASON_LENGTH)
        self._timeline = timeline
        self._season_length = season_length or timeline.season_length
        self._running_means: dict[int, np.ndarray] = {}

    def up_to(self, ids: np.ndarray, cutoffs: np.ndarray | int, power: int) -> np.ndarray:
        """The mean of |error| ** power; NaN for a series with under two values by its cutoff."""
        if power not in self._running_means:
            self._running_means[power] = self._running_mean(power)
        stops = self._timeline.place_after(ids, cutoffs)
        has_rows = stops > self._timeline.start_of(ids)
        return np.where(has_rows, self._running_means[power][stops - 1], np.nan)

    def _running_mean(self, power: int) -> np.ndarray:
        """For each row, by series and time, the mean of |y[t] - y[t - season]| ** power so far."""
        timeline = self._timeline
        ids = timeline.ids[timeline.order]
        steps = timeline.steps[timeline.order]
        y = timeline.y[timeline.order]
        earlier = np.arange(len(y)) - self._season_length
        if timeline.layout.axis.is_regular:
            earlier = timeline.place_after(ids, steps - self._season_length) - 1
        earlier = np.maximum(earlier, -1)
        is_pair = (earlier >= 0) & (ids[earlier] == ids)
        if timeline.layout.axis.is_regular:
            is_pair &= steps[earlier] == steps - self._season_length
        seasonal = _mean_so_far(np.where(is_pair, np.abs(y - y[earlier]) ** power, np.nan), ids)
        # Until a series has two values a season apart, the previous value stands in.
        young = np.flatnonzero(np.isnan(seasonal))
        previous = pd.Series(y[young]).groupby(ids[young]).ffill().groupby(ids[young]).shift()
        changes = np.abs(y[young] - previous.to_numpy()) ** power
        seasonal[young] = _mean_so_far(changes, ids[young])
        return seasonal


def _mean_so_far(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    # One running sum over the whole panel would lose a small series that follows a large one.
    known = ~np.isnan(values)
    parts = pd.DataFrame({"total": np.where(known, values, 0.0), "count": known * 1.0})
    total, count = parts.groupby(ids, sort=False).cumsum().to_numpy().T
    return total / np.where(count > 0, count, np.nan)
