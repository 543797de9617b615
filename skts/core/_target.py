"""The base class of target transformers, and the handle through which forecasters use them."""
# ruff: noqa: SLF001

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from skts.core._axis import TimeAxis
from skts.core._covariates import Covariates
from skts.core._features import FrameTransformer
from skts.core._grid import build_future, build_history, extend_history
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._recipes import note, noted
from skts.core._rows import Rows


class TargetTransformer(FrameTransformer):
    """An invertible map of each series.

    A forecaster applies it to the target. On its own, or as a Pipeline step, it maps each numeric
    column of X in the same way.

    A subclass supplies `_learn_series`, `_forward_series` and `_inverse_series`, or overrides
    `_learn`, `_forward` and `_inverse` to treat the whole panel at once. With its state fixed,
    `_forward` may look only at the past.
    """

    # The inverse of a row depends on that row alone and keeps order, so quantiles map through it.
    _is_rowwise = True
    # The inverse is linear, or only a bound, so a mean maps through it.
    _keeps_means = False
    # It only bounds values, so it holds for fallback forecasts too.
    _is_bound = False
    # It has seasons, which stay on the wall clock when the clocks change.
    _uses_wall_clock = False
    # A row depends on all rows before it, and not only on the last `_memory()`.
    _reads_whole_history = False

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> Any:
        """The state of one series, whose `y` may hold NaN. Raise ValueError to refuse it."""
        return None

    def _forward_series(self, state: Any, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _inverse_series(self, state: Any, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`values` has a row per step, past or future, and a column per path or quantile."""
        raise NotImplementedError

    def _learn(self, history: Panel) -> dict[int, str]:
        """Put each series' state in `_states`, by id, and return the refused ids with reasons."""
        refused = {}
        for series, rows in zip(history.ids.tolist(), history.slices(), strict=True):
            try:
                state = self._learn_series(history.y[rows], history.steps[rows], history.axis)
            except ValueError as error:
                refused[series] = str(error)
            else:
                self._states[series] = state
        return refused

    def _forward(self, history: Panel) -> np.ndarray:
        parts = [
            self._forward_series(self._states[series], history.y[rows], history.steps[rows])
            for series, rows in zip(history.ids.tolist(), history.slices(), strict=True)
        ]
        return np.concatenate(parts)

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        """Map (future rows, columns) back. `history` holds this transformer's input."""
        parts = [
            self._inverse_series(self._states[series], values[rows], future.steps[rows])
            for series, rows in zip(future.ids.tolist(), future.slices(), strict=True)
        ]
        return np.concatenate(parts)

    def _inverse_known(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        """`_inverse` for transformed observations, which must come back exactly."""
        return self._inverse(values, history, future)

    def _inverse_fitted(self, values: np.ndarray, history: Panel) -> np.ndarray:
        """Map one-step predictions of the history's rows back."""
        return self._inverse(values, history, history)

    def _adjusts_bias(self) -> bool:
        """Whether point forecasts go through `_inverse_mean`."""
        return False

    def _inverse_mean(self, values: np.ndarray, variance: np.ndarray, rows: Panel) -> np.ndarray:
        raise NotImplementedError

    def _memory(self) -> int:
        """How many steps of history `_inverse` needs."""
        return 0

    def _columns(self, numeric: list[str]) -> list[str]:
        """The columns to map, when used on a frame."""
        return numeric

    def _start(self, layout: Layout) -> None:
        self._states: dict[int, Any] = {}
        self._state_layout = layout

    def _per_series(self, values: list[Any], name: str) -> Any:
        """Label one value per state."""
        return self._state_layout.per_series(values, self._states, name)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from each numeric column of `X`, series by series.

        Parameters
        ----------
        X : DataFrame, Series or 2-D array
            The values to transform.
        y : Series, optional
            Only its index is used, and only when `X` has no time.
        """
        rows, ids, steps = self._learn_rows(X, y)
        dtypes = rows.covariates.dtypes.items()
        numeric = [name for name, d in dtypes if is_numeric_dtype(d) and not is_bool_dtype(d)]
        self._names = self._columns(numeric)
        if not self._names:
            del self._layout
            raise ValueError(
                f"{type(self).__name__} found 0 feature(s) (shape={rows.covariates.shape}) while a "
                "minimum of 1 is required: as a Pipeline step it transforms numeric covariates. "
                "To transform the target, pass it to a forecaster as target_transformer=..."
            )
        layout = self._stacked_layout(self._layout)
        self._history = build_history(layout, *self._stack(rows, ids, steps))
        self._start(layout)
        self._learn_all(self._history)
        return self

    def transform(self, X: Any) -> pd.DataFrame | pd.Series:
        """Transform the columns in place, continuing from the remembered rows."""
        rows = self._read_new_rows(X)
        ids, steps = self._place(rows, self._history.y)
        return self._unstack(X, rows, self._transform(*self._stack(rows, ids, steps)))

    def inverse_transform(self, X: Any) -> pd.DataFrame | pd.Series:
        """Undo `transform`, for training rows and for the rows that follow them."""
        rows = self._read_new_rows(X)
        history = self._history
        transformed = self._forward(history)
        ids, steps, values, frame = self._stack(rows, *self._place(rows, transformed))
        result = np.full(len(ids), np.nan)
        found = history.find(ids, steps)
        inside = found >= 0
        if inside.any():
            found = found[inside]
            filled = transformed.copy()
            filled[found] = values[inside]
            back = self._inverse_fitted(filled[:, None], history)[found, 0]
            # Known values come back exactly, those lost to a warm-up too.
            same = np.isclose(values[inside], transformed[found], 0, 0, equal_nan=True)
            result[inside] = np.where(same, history.y[found], back)
        if not inside.all():
            if (steps[~inside] < history.steps[history.offsets[ids[~inside]]]).any():
                raise ValueError("Rows before the training data cannot be inverted. Drop them.")
            future, places = build_future(history, ids[~inside], steps[~inside], frame[~inside])
            future.y[places] = values[~inside]
            back = self._inverse_known(future.y[:, None], history.select(future.ids), future)
            result[~inside] = back[places, 0]
        return self._unstack(X, rows, result)

    def update(self, X: Any, y: Any = None) -> Self:
        """Take in new rows without estimating again."""
        self._update_transform(X, y)
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The input's column names, which `transform` keeps."""
        return np.array(self._input_names(input_features), dtype=object)

    def _update_transform(self, X: Any, y: Any) -> pd.DataFrame | pd.Series:
        rows = self._read_new_rows(X, y)
        layout, ids, steps = self._layout.extend(rows, type(self).__name__)
        ids, steps, values, frame = self._stack(rows, ids, steps)
        stacked = self._stacked_layout(layout)
        history = extend_history(self._history, stacked, ids, steps, values, frame)
        if history.n_series > self._history.n_series:
            self._learn_all(history.select(np.arange(self._history.n_series, history.n_series)))
        result = self._forward(history)[history.find(ids, steps)]
        self._layout = layout
        self._state_layout = stacked
        self._history = history
        return self._unstack(X, rows, result)

    def _learn_all(self, history: Panel) -> None:
        for series, reason in self._learn(history).items():
            label = history.layout.label(series)
            raise ValueError(reason if label is None else f"In {label!r}: {reason}")

    def _transform(
        self, ids: np.ndarray, steps: np.ndarray, values: np.ndarray, frame: pd.DataFrame
    ) -> np.ndarray:
        layout = self._history.layout
        last = layout.last.copy()
        np.maximum.at(last, ids, steps)
        once = ~pd.DataFrame({"id": ids, "step": steps}).duplicated().to_numpy()
        added = ids[once], steps[once], values[once], frame[once]
        history = extend_history(self._history, replace(layout, last=last), *added, overwrite=True)
        return self._forward(history)[history.find(ids, steps)]

    def _place(self, rows: Rows, remembered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Locate rows. Without time, they are the training rows if they equal them."""
        history = self._history
        if rows.times is None and self._layout.n_series == 1:
            steps = history.steps[: history.offsets[1]]
            given = rows.covariates[self._names].to_numpy(np.float64, na_value=np.nan).ravel("F")
            if np.array_equal(given, remembered, equal_nan=True):
                return np.zeros(len(rows), dtype=np.int64), steps
        return self._layout.locate(rows)

    def _stacked_layout(self, layout: Layout) -> Layout:
        """A layout in which each column of each series is a series."""
        keys = layout.keys
        width = len(self._names)
        if width > 1:
            columns = pd.Index(self._names * layout.n_series)
            levels = [] if keys is None else keys.repeat(width).to_frame().to_numpy().T
            keys = columns if keys is None else pd.MultiIndex.from_arrays([*levels, columns])
        return replace(
            layout, keys=keys, last=np.repeat(layout.last, width), covariates=Covariates.none()
        )

    def _stack(
        self, rows: Rows, ids: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, pd.DataFrame]:
        width = len(self._names)
        values = rows.covariates[self._names].to_numpy(np.float64, na_value=np.nan).ravel()
        if np.isinf(values).any():
            raise ValueError("X contains infinity. Replace it, or set it to NaN.")
        ids = (ids[:, None] * width + np.arange(width)).ravel()
        return ids, np.repeat(steps, width), values, pd.DataFrame(index=pd.RangeIndex(len(ids)))

    def _unstack(self, X: Any, rows: Rows, values: np.ndarray) -> pd.DataFrame | pd.Series:
        if isinstance(X, pd.Series):
            return pd.Series(values, index=X.index, name=X.name)
        columns = values.reshape(len(rows), -1).T
        result = rows.frame.assign(**dict(zip(self._names, columns, strict=True)))
        note(result, noted(rows.frame))
        return result


class TargetStep:
    """A target transformer as the rest of skts uses it: on panels, not frames.

    Every plain method of a transformer is a public promise, so its panel hooks are private. This
    handle is their only caller outside the class. It holds no state, and is never saved.
    """

    def __init__(self, transformer: TargetTransformer) -> None:
        self.transformer = transformer

    @property
    def is_rowwise(self) -> bool:
        """Whether each row's inverse depends on that row alone, so quantiles map through it."""
        return self.transformer._is_rowwise

    @property
    def keeps_means(self) -> bool:
        """Whether the inverse of a mean is the mean."""
        return self.transformer._keeps_means

    @property
    def is_bound(self) -> bool:
        """Whether it only keeps values within bounds."""
        return self.transformer._is_bound

    @property
    def uses_wall_clock(self) -> bool:
        return self.transformer._uses_wall_clock

    @property
    def reads_whole_history(self) -> bool:
        return self.transformer._reads_whole_history

    @property
    def adjusts_bias(self) -> bool:
        """Whether point forecasts go through `inverse_mean`."""
        return self.transformer._adjusts_bias()

    @property
    def memory(self) -> int:
        """How many steps of history `inverse` reads."""
        return self.transformer._memory()

    def start(self, layout: Layout) -> None:
        """Forget every series."""
        self.transformer._start(layout)

    def relabel(self, layout: Layout) -> None:
        """Take the series' labels from a layout that may have gained some."""
        self.transformer._state_layout = layout

    def copy(self) -> TargetTransformer:
        """A fitted transformer that can learn new series without changing this one."""
        transformer = copy.copy(self.transformer)
        transformer._states = dict(transformer._states)
        return transformer

    def learn(self, history: Panel) -> dict[int, str]:
        """Learn these series, and return the ids of those it refuses, with the reasons."""
        return self.transformer._learn(history)

    def forward(self, history: Panel) -> np.ndarray:
        """The transformed value of each row."""
        return self.transformer._forward(history)

    def inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        """Map (future rows, columns) back. `history` holds the transformer's input."""
        return self.transformer._inverse(values, history, future)

    def inverse_fitted(self, values: np.ndarray, history: Panel) -> np.ndarray:
        """Map one-step predictions of the history's rows back."""
        return self.transformer._inverse_fitted(values, history)

    def inverse_mean(self, values: np.ndarray, variance: np.ndarray, rows: Panel) -> np.ndarray:
        """The mean in the original units, given the mean and variance of transformed values."""
        return self.transformer._inverse_mean(values, variance, rows)
