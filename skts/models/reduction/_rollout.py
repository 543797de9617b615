"""Run fitted learners forward over the future, for all series, origins and paths at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._other_rows import report_absent_row
from skts.core._panel import Panel
from skts.models.reduction._compiled import Compiled
from skts.models.reduction._design import Design
from skts.models.reduction._engine import compiled_form
from skts.models.reduction._group_windows import group_table
from skts.models.reduction._lanes import Lanes, latest_values
from skts.models.reduction._later_rows import later_rows
from skts.models.reduction._learner import Learner
from skts.models.reduction._predictors import known_matrix, make_predictor
from skts.models.reduction._schedule import Schedule
from skts.models.reduction._table import join_table
from skts.models.reduction._traits import held_out_bias, is_non_negative

# One call to a regressor gets at most this many cells, which is 64 MB.
_CELLS_PER_CALL = 8_000_000


@dataclass
class Rollout:
    """Everything that it takes to forecast from a history. There is a learner for each task."""

    design: Design
    schedule: Schedule
    learners: list[Learner]
    whole: Panel  # the history of all series, for the means of groups
    use_kernel: bool
    n_jobs: int | None = None

    @cached_property
    def floor(self) -> float:
        """Zero for a regressor that cannot predict below it, whose paths must not either."""
        return 0.0 if is_non_negative(self.learners[0].regressor) else -np.inf

    def bias(self, errors: np.ndarray) -> np.ndarray:
        """The part of each column of held-out errors that may as well turn the other way."""
        return held_out_bias(self.learners[0].regressor, errors)

    def forecast(self, history: Panel, future: Panel) -> np.ndarray:
        """The point forecast of each future row."""
        return self.simulate(history, future, np.zeros((1, len(future))))[0]

    def simulate(self, history: Panel, future: Panel, paths: np.ndarray) -> np.ndarray:
        """Turn the shocks in `paths` (paths by future rows) into values, in place.

        A value is the prediction plus its shock, and later rounds read it as a lag.
        """
        known = self.known(history, future)
        windows = self.design.windows
        fits_kernel = not any(w.is_expanding or w.function is not None for w in windows)
        is_recursion = len(self.learners) == 1 and self.schedule.round_length == 1
        is_one_loop = self.use_kernel and is_recursion and fits_kernel
        compiled = compiled_form(self.learners[0]) if is_one_loop else None
        if isinstance(compiled, Compiled):
            matrix = known_matrix(self.design, self.learners[0], compiled, known)
            past = latest_values(windows, history)
            compiled.recurse(windows, past, matrix, future.offsets, paths, self.floor, self.n_jobs)
        else:
            self._step_by_step(history, known, future, paths)
        return paths

    def features(self, history: Panel, future: Panel) -> tuple[pd.DataFrame, np.ndarray]:
        """The table that the point forecast was predicted from, and that forecast."""
        forecast = self.forecast(history, future)
        lanes = Lanes(self.design.windows, history, future, n_paths=1)
        lagged = np.empty((len(future), len(self.design.windows)))
        for step in range(future.lengths.max()):
            running = np.flatnonzero(lanes.lengths > step)
            rows = lanes.first_rows[running] + step
            lagged[rows] = lanes.read(running, step - step % self.schedule.round_length)
            lanes.write(running, step, forecast[rows])
        return join_table(self.design, self.known(history, future), lagged), forecast

    def known(self, history: Panel, future: Panel) -> pd.DataFrame:
        """For each future row, the columns that do not depend on predictions."""
        later = None
        if n_later := self.design.longest_lead:
            later = later_rows(future, n_later, self.whole, self.design.past.names)
        known = self.design.known_ahead(history, future, later)
        if later is not None:
            self._check_later_rows(later, known)
        self._check_missing(known, future)
        past = self.design.past
        if not past.windows and not self.design.group_windows:
            return known
        steps = future.row_numbers()
        ahead = steps % self.schedule.round_length
        unseen = np.array(self.schedule.tasks)[self.schedule.regressor_of(steps), 1]
        added = []
        if past.windows:
            origins = future.per_row(history.offsets[1:]) + steps - ahead
            added.append(past.table(past.values(history), history.offsets, origins, unseen))
        if windows := self.design.group_windows:
            ids = future.per_row(future.ids)
            cutoffs = future.steps - steps - 1
            added.append(group_table(windows, self.whole, ids, future.steps - ahead, cutoffs))
        return pd.concat([known, *(part.set_axis(known.index) for part in added)], axis=1)

    def _check_later_rows(self, later: Panel, known: pd.DataFrame) -> None:
        is_absent = ~later.given & later.axis.exists(later.steps)
        if is_absent.any():
            takes_missing = self.learners[0].takes_missing() or not known.isna().any(axis=None)
            place = later.describe_row(is_absent.argmax())
            report_absent_row(self.design.longest_lead, place, takes_missing)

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
        self, history: Panel, known: pd.DataFrame, future: Panel, paths: np.ndarray
    ) -> None:
        """Advance all paths of all series together, with a call to a regressor for each step.

        A step without a regressor gets NaN. The forecaster lets nobody ask for it.
        """
        n_steps = int(future.lengths.max())
        regressor_of_step = self.schedule.regressor_of(np.arange(n_steps))
        regressor_of_row = regressor_of_step[future.row_numbers()]
        predictors = {
            number: make_predictor(
                self.design,
                self.learners[number],
                compiled_form(self.learners[number], self.learners[0]) if self.use_kernel else None,
                known,
                np.flatnonzero(regressor_of_row == number),
                self.n_jobs,
            )
            for number in np.unique(regressor_of_step[regressor_of_step >= 0]).tolist()
        }
        lanes = Lanes(self.design.windows, history, future, len(paths))
        batch = max(_CELLS_PER_CALL // len(self.design.columns), 1)
        paths[:, regressor_of_row < 0] = np.nan
        for step, number in enumerate(regressor_of_step.tolist()):
            if number < 0:
                continue
            origin = step - step % self.schedule.round_length
            running = np.flatnonzero(lanes.lengths > step)
            for first in range(0, len(running), batch):
                some = running[first : first + batch]
                rows = lanes.first_rows[some] + step
                predictions = predictors[number](rows, lanes.read(some, origin))
                values = np.maximum(predictions + paths[lanes.paths[some], rows], self.floor)
                lanes.write(some, step, values)
                paths[lanes.paths[some], rows] = values
