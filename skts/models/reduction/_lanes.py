"""The values of a forecast in progress, and their windows. A lane is one path of one series."""

from collections.abc import Sequence

import numpy as np

from skts.core._panel import Panel
from skts.features._windows import Window, compute_window, expand_window, filled, reach


def latest_values(windows: Sequence[Window], history: Panel) -> np.ndarray:
    """A row for each series with the values that the windows of its first step reach."""
    return filled(history, history.y)[history.offsets[1:, None] + np.arange(-reach(windows), 0)]


class Lanes:
    """One flat array holds, for each lane, the latest values of its series and then its future."""

    def __init__(
        self, windows: Sequence[Window], history: Panel, future: Panel, n_paths: int
    ) -> None:
        self.lengths = np.tile(future.lengths, n_paths)
        self.paths, series = np.divmod(np.arange(len(self.lengths)), future.n_series)
        self.first_rows = future.offsets[series]

        memory = reach(windows)
        self._offsets = np.concatenate([[0], np.cumsum(memory + self.lengths)])
        self._first_steps = self._offsets[:-1] + memory
        self._values = np.empty(self._offsets[-1])
        before = self._first_steps[:, None] + np.arange(-memory, 0)
        self._values[before] = latest_values(windows, history)[series]

        self._lags = np.array([window.lag for window in windows], np.int64)
        statistics = {i: w for i, w in enumerate(windows) if w.statistic != "value"}
        self._rolling = {i: w for i, w in statistics.items() if not w.is_expanding}
        self._expanding = {
            i: _Expanding(window, history, series, self._first_steps, len(self._values))
            for i, window in statistics.items()
            if window.is_expanding
        }

    def read(self, lanes: np.ndarray, step: int) -> np.ndarray:
        """Lanes by windows, which end before `step`. A lane's steps are read in their order."""
        origins = self._first_steps[lanes] + step
        # Every window is read as a plain lag in one go, and the statistics are then overwritten.
        block = self._values[origins - self._lags[:, None]]
        for i, window in self._rolling.items():
            compute_window(window, self._values, self._offsets, origins, block[i])
        for i, statistic in self._expanding.items():
            block[i] = statistic.read(self._values, lanes, origins)
        return block.T

    def write(self, lanes: np.ndarray, step: int, values: np.ndarray) -> None:
        self._values[self._first_steps[lanes] + step] = values


class _Expanding:
    """An expanding statistic that has taken in each lane's history, and goes on from there."""

    def __init__(
        self,
        window: Window,
        history: Panel,
        series: np.ndarray,
        first_steps: np.ndarray,
        size: int,
    ) -> None:
        past = filled(history, history.y)
        # The last value of the first window is left for the first `read` to take in.
        stops = history.offsets[1:] - window.lag
        states = expand_window(window, past, history.offsets[:-1], stops, None, np.empty(len(past)))
        self._window = window
        self._states = states[series]
        self._next = first_steps - window.lag
        self._so_far = np.empty(size)

    def read(self, values: np.ndarray, lanes: np.ndarray, origins: np.ndarray) -> np.ndarray:
        stops = origins - self._window.lag + 1
        self._states[lanes] = expand_window(
            self._window, values, self._next[lanes], stops, self._states[lanes], self._so_far
        )
        self._next[lanes] = stops
        return self._so_far[stops - 1]
