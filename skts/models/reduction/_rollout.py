"""Run fitted learners forward over the future, for all series, origins and paths at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._panel import Panel
from skts.features._windows import Window, compute_window, filled, reach
from skts.models.reduction._compiled import Compiled
from skts.models.reduction._design import Design
from skts.models.reduction._engine import compiled_form
from skts.models.reduction._learner import Learner
from skts.models.reduction._predictors import known_matrix, make_predictor
from skts.models.reduction._schedule import Schedule

# One call to a regressor gets at most this many cells, which is 64 MB.
_CELLS_PER_CALL = 8_000_000


@dataclass
class Rollout:
    """Everything that it takes to forecast from a history. There is a learner for each task."""

    design: Design
    schedule: Schedule
    learners: list[Learner]
    use_kernel: bool
    n_jobs: int | None = None

    def forecast(self, history: Panel, future: Panel) -> np.ndarray:
        """The point forecast of each future row."""
        return self.simulate(history, future, np.zeros((1, len(future))))[0]

    def simulate(self, history: Panel, future: Panel, paths: np.ndarray) -> np.ndarray:
        """Turn the shocks in `paths` (paths by future rows) into values, in place.

        A value is the prediction plus its shock, and later rounds read it as a lag.
        """
        windows = self.design.windows
        latest = history.offsets[1:, None] + np.arange(-reach(windows), 0)
        past = filled(history, history.y)[latest]
        known = self.known(history, future)
        is_one_loop = self.use_kernel and len(self.learners) == 1
        compiled = compiled_form(self.learners[0]) if is_one_loop else None
        if isinstance(compiled, Compiled):
            matrix = known_matrix(self.design, self.learners[0], compiled, known)
            compiled.recurse(windows, past, matrix, future.offsets, paths, self.n_jobs)
        else:
            self._step_by_step(past, known, future, paths)
        return paths

    def known(self, history: Panel, future: Panel) -> pd.DataFrame:
        """For each future row, the columns that do not depend on predictions."""
        known = self.design.known_ahead(history, future)
        self._check_missing(known, future)
        past = self.design.past
        if not past.windows:
            return known
        steps = future.row_numbers()
        tasks = np.array(self.schedule.tasks)[self.schedule.regressor_of(steps)]
        ahead, unseen = tasks.T
        origins = future.per_row(history.offsets[1:]) + steps - ahead
        windows = past.table(past.values(history), origins, unseen)
        return pd.concat([known, windows.set_axis(known.index)], axis=1)

    def _check_missing(self, known: pd.DataFrame, future: Panel) -> None:
        """An imputer in front may have left out a column, and the kernel would not notice."""
        numbers = [name for name, dtype in known.dtypes.items() if dtype.kind in "fiub"]
        empty = [name for name in numbers if known[name].hasnans]
        if empty and not self.learners[0].takes_missing():
            row = known[empty].isna().any(axis=1).to_numpy().argmax()
            raise ValueError(
                f"Covariates are missing or NaN: {first_few(map(repr, empty), limit=8)}, at "
                f"{future.describe_row(row)}, and {type(self.learners[0].regressor).__name__} "
                "takes no missing values. Fill them in, or give them to an imputer."
            )

    def _step_by_step(
        self, past: np.ndarray, known: pd.DataFrame, future: Panel, paths: np.ndarray
    ) -> None:
        """Advance all paths of all series together, with a call to a regressor for each step."""
        n_steps = int(future.lengths.max())
        regressor_of_step = self.schedule.regressor_of(np.arange(n_steps))
        regressor_of_row = regressor_of_step[future.row_numbers()]
        predictors = {
            number: make_predictor(
                self.design,
                self.learners[number],
                known,
                np.flatnonzero(regressor_of_row == number),
                self.use_kernel,
                self.n_jobs,
            )
            for number in np.unique(regressor_of_step).tolist()
        }
        read_windows = _window_reader(self.design.windows)

        # A lane is one path of one series. `values` has each lane's past, and then its future.
        memory = past.shape[1]
        lengths = np.tile(future.lengths, len(paths))
        path_of_lane, series_of_lane = np.divmod(np.arange(len(lengths)), future.n_series)
        first_rows = future.offsets[series_of_lane]
        starts = np.cumsum(lengths + memory) - lengths
        values = np.empty(starts[-1] + lengths[-1])
        values[starts[:, None] + np.arange(-memory, 0)] = past[series_of_lane]
        batch = max(_CELLS_PER_CALL // len(self.design.columns), 1)
        for step, number in enumerate(regressor_of_step.tolist()):
            ahead = step % self.schedule.round_length
            running = np.flatnonzero(lengths > step)
            for first in range(0, len(running), batch):
                lanes = running[first : first + batch]
                rows = first_rows[lanes] + step
                places = starts[lanes] + step
                predictions = predictors[number](rows, read_windows(values, places - ahead))
                values[places] = paths[path_of_lane[lanes], rows] + predictions
                paths[path_of_lane[lanes], rows] = values[places]


def _window_reader(windows: Sequence[Window]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function that gives every window at each origin; all plain lags are read in one go."""
    lags = np.array([window.lag for window in windows], np.int64)
    statistics = [(i, window) for i, window in enumerate(windows) if window.statistic != "value"]

    def read(values: np.ndarray, origins: np.ndarray) -> np.ndarray:
        block = values[origins - lags[:, None]]
        for i, window in statistics:
            compute_window(window, values, origins, block[i])
        return block.T

    return read
