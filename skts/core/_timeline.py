"""A user's rows in order of series and time, for cutting them without laying out a grid."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._covariates import Covariates
from skts.core._layout import Layout, extreme_steps, ranges
from skts.core._rows import Rows, read_rows


class Timeline:
    """Finds the rows of a series between two steps.

    `ids`, `steps` and `y` are in the user's order; `order` sorts them by series and step, and a
    "place" is a position in that sorted order. On an irregular axis, steps count the distinct
    timestamps.
    """

    def __init__(self, layout: Layout, ids: np.ndarray, steps: np.ndarray, y: np.ndarray) -> None:
        self._ticks = None
        if not layout.axis.is_regular:
            self._ticks, steps = np.unique(steps, return_inverse=True)
        self.layout = layout
        self.ids = ids
        self.steps = steps
        self.y = y
        self.first_step = int(steps.min())
        self.last_step = int(steps.max())
        keys = steps - (self.first_step - 1) if layout.n_series == 1 else self._key(ids, steps)
        if (keys[1:] >= keys[:-1]).all():
            self.order = np.arange(len(keys))
            self._keys = keys
        else:
            self.order = np.argsort(keys, kind="stable")
            self._keys = keys[self.order]
        missing = np.isnan(y)
        self._missing_places = np.flatnonzero(missing[self.order] if missing.any() else missing)
        self.series = np.arange(layout.n_series)

    @classmethod
    def of(cls, rows: Rows) -> "Timeline":
        """Without a target, every row counts as observed."""
        layout, ids, steps = Layout.learn(rows, Covariates.none(), allow_irregular=True)
        return cls(layout, ids, steps, np.zeros(len(rows)) if rows.y is None else rows.y)

    @classmethod
    def read(cls, X: Any, y: Any) -> "Timeline":
        return cls.of(read_rows(X, y))

    @property
    def season_length(self) -> int:
        return self.layout.axis.season_length if self.layout.axis.is_regular else 1

    def place_after(self, ids: np.ndarray, steps: Any) -> np.ndarray:
        """The place that follows each series' last row at or before a step."""
        return self._keys.searchsorted(self._key(ids, steps), side="right")

    def start_of(self, ids: np.ndarray) -> np.ndarray:
        return self.place_after(ids, self.first_step - 1)

    def rows_between(self, ids: np.ndarray, after: Any, until: Any) -> np.ndarray:
        """The rows of each series with `after < step <= until`, by series and time."""
        starts = self.place_after(ids, after)
        lengths = np.maximum(self.place_after(ids, until) - starts, 0)
        return self.order[ranges(starts.ravel(), lengths.ravel())]

    def count_between(self, ids: np.ndarray, after: Any, until: Any) -> np.ndarray:
        """How many observed values each series has with `after < step <= until`."""
        starts = self.place_after(ids, after)
        stops = self.place_after(ids, until)
        missing = self._missing_places
        return stops - starts - (missing.searchsorted(stops) - missing.searchsorted(starts))

    def observed_span(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last step at which each series has a value; reversed if it has none."""
        known: Any = ~np.isnan(self.y) if len(self._missing_places) else slice(None)
        ids = self.ids[known]
        steps = self.steps[known]
        n_series = len(self.series)
        return (
            np.minimum(extreme_steps(ids, steps, n_series, largest=False), self.last_step),
            np.maximum(extreme_steps(ids, steps, n_series), self.first_step),
        )

    def floor(self, times: pd.Index) -> np.ndarray:
        """The last step at or before each time."""
        axis = self.layout.axis
        steps = axis.floor(axis.conform(times))[0]
        return steps if self._ticks is None else self._ticks.searchsorted(steps, "right") - 1

    def times(self, steps: np.ndarray) -> pd.Index:
        return self.layout.axis.to_times(self._on_axis(steps))

    def index(self, rows: np.ndarray | slice) -> pd.Index:
        """The labels of some rows: their time, or their series and time."""
        return self.layout.index(self.ids[rows], self._on_axis(self.steps[rows]))

    def _on_axis(self, steps: np.ndarray) -> np.ndarray:
        return steps if self._ticks is None else self._ticks[steps]

    def _key(self, ids: np.ndarray, steps: Any) -> np.ndarray:
        before = self.first_step - 1
        return ids * (self.last_step - before + 1) + np.clip(steps, before, self.last_step) - before
