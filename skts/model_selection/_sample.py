"""The data of a backtest, in the form in which the user gave it."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skts.core._covariates import Covariates, emptied
from skts.core._grid import build_history, on_wall_clock
from skts.core._introspection import chosen_steps, takes_unseen_series
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._rows import Rows, aligned, read_rows, read_weights
from skts.core._timeline import Timeline
from skts.model_selection._default_windows import choose_windows, stated_horizon
from skts.model_selection._split import Window, at_steps


class Sample:
    """X, y and weights whose rows can be taken, with the timeline that says which to take.

    With `fills_absent_steps`, a model that rolls through steps without a row gets covariates for
    them. A wrapper's own backtest ends its windows there instead, to learn from real rows only.
    """

    def __init__(
        self, X: Any, y: Any, sample_weight: Any = None, *, fills_absent_steps: bool = True
    ) -> None:
        if y is None:
            raise ValueError("The model requires y to be passed, but the target y is None.")
        y = aligned(y, X, "y")
        rows = read_rows(X, y)
        self.fills_absent_steps = fills_absent_steps
        self.timeline = Timeline.of(rows)
        self.X = _with_its_time(X, y, rows)
        index = self.X.index if isinstance(self.X, pd.DataFrame) else None
        self.y = pd.Series(rows.y, index=index, name=rows.y_name, copy=False)
        self.weight = None if sample_weight is None else read_weights(sample_weight, rows)

    def with_y(self, values: np.ndarray) -> "Sample":
        """The same rows with another target."""
        other = copy.copy(self)
        other.y = pd.Series(values, index=self.y.index, name=self.y.name)
        other.timeline = Timeline.read(self.X, other.y)
        return other

    def without_weights(self) -> "Sample":
        other = copy.copy(self)
        other.weight = None
        return other

    def panel(self) -> Panel:
        """The series and their covariates, on the wall clock. The times must be regular."""
        rows = read_rows(self.X, self.y)
        covariates = Covariates.learn(rows)
        layout, ids, steps = Layout.learn(rows, covariates, allow_irregular=False)
        frame = covariates.select(rows, "The model")
        return on_wall_clock(build_history(layout, ids, steps, self.timeline.y, frame))

    def take(self, rows: np.ndarray) -> tuple[Any, pd.Series]:
        """X and y of some rows."""
        # A slice copies nothing.
        adjoin = rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
        picked = slice(rows[0], rows[-1] + 1) if adjoin else rows
        X = self.X.iloc[picked] if isinstance(self.X, pd.DataFrame) else self.X[picked]
        return X, self.y.iloc[picked]

    def take_future(self, rows: np.ndarray, past_covariates: Sequence[str]) -> Any:
        """X of some rows as it was known beforehand: the `past_covariates` are empty."""
        X = self.take(rows)[0]
        if not isinstance(X, pd.DataFrame):
            return X
        if unknown := [name for name in X if str(name) in past_covariates]:
            return emptied(X, unknown)
        return X

    def windows(self, cv: Any, models: Iterable[Any]) -> list[Window]:
        """The windows of any `cv`. Without a splitter, they suit the models' own horizon.

        They test only the steps that every model forecasts.
        """
        models = list(models)
        pools = any(map(takes_unseen_series, models))
        windows = choose_windows(cv, self.X, self.y, self.timeline, stated_horizon(models), pools)
        for steps in filter(None, map(chosen_steps, models)):
            windows = at_steps(windows, self.timeline, steps)
        return windows


def _with_its_time(X: Any, y: Any, rows: Rows) -> Any:
    """X, indexed by y's time if it has none: `predict` will not see y."""
    if isinstance(X, np.ndarray) and rows.times is None:
        return X
    if not isinstance(X, pd.DataFrame):
        return rows.frame
    from_y = rows.times is not None and hasattr(y, "iloc") and not X.index.equals(y.index)
    return X.set_axis(y.index) if from_y and read_rows(X).times is None else X
