"""A fitted forecaster's target transformers, for use on any partition."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import FunctionTransformer

from skts.core._base import BaseForecaster
from skts.core._handle import ForecasterHandle
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._target import TargetStep, TargetTransformer


def fitted_target_transformers(model: BaseForecaster) -> list[Any]:
    """A value for `target_transformer` that keeps what the model's transformers have learned.

    The regressor was trained on their output, and is right on no other scale.
    """
    fitted = model.target_transformer_
    if not isinstance(fitted, list):
        fitted = [] if fitted is None else [fitted]
    handle = ForecasterHandle(model)
    has_values = handle.transformed_history.count(handle.transformed_history.y) > 0
    known = _KnownSeries(handle.layout.keys, has_values)
    return [
        _Pretrained(transformer, known)
        if isinstance(transformer, TargetTransformer)
        else _unchanging(transformer)
        for transformer in fitted
    ]


def _unchanging(transformer: Any) -> FunctionTransformer:
    return FunctionTransformer(
        transformer.transform, transformer.inverse_transform, check_inverse=False
    )


class _KnownSeries:
    """The series that a model was fitted on, and which of them its transformers took."""

    def __init__(self, keys: pd.Index | None, is_learned: np.ndarray) -> None:
        self.keys = keys
        self.is_learned = is_learned

    def numbered(self, layout: Layout) -> tuple[np.ndarray, pd.Index | None]:
        """The transformer's id for each series of a partition, and the label of every id."""
        n_known = len(self.is_learned)
        keys: Any = layout.keys
        if self.keys is None or self.keys.nlevels != keys.nlevels:
            # None of the labels can match, so the earlier ids only hold their places.
            return n_known + np.arange(len(keys)), keys[[0] * n_known].append(keys)
        if keys.nlevels > 1 and set(keys.names) == set(self.keys.names):
            keys = keys.reorder_levels(self.keys.names)
        # pandas builds an index's lookup table at first use, which is not safe across threads.
        ids = self.keys.copy(deep=True).get_indexer(keys)
        is_new = (ids < 0) | ~self.is_learned[ids]
        ids[is_new] = n_known + np.arange(is_new.sum())
        return ids, self.keys.append(keys[is_new])


class _Pretrained(TargetTransformer):
    """Uses a fitted transformer's state for the series that it knows, and learns only the rest."""

    def __init__(self, transformer: TargetTransformer, known: _KnownSeries) -> None:
        self.transformer = transformer
        self.known = known
        step = TargetStep(transformer)
        self._is_rowwise = step.is_rowwise
        self._is_bound = step.is_bound
        self._uses_wall_clock = step.uses_wall_clock
        self._reads_whole_history = step.reads_whole_history

    def __sklearn_clone__(self) -> "_Pretrained":
        return _Pretrained(self.transformer, self.known)

    def _start(self, layout: Layout) -> None:
        super()._start(layout)
        self._ids, keys = self.known.numbered(layout)
        self._renumbered_layout = replace(layout, keys=keys)
        self._step = TargetStep(TargetStep(self.transformer).copy())
        self._step.relabel(self._renumbered_layout)

    def _renumbered(self, panel: Panel) -> Panel:
        return replace(panel, layout=self._renumbered_layout, ids=self._ids[panel.ids])

    def _learn(self, history: Panel) -> dict[int, str]:
        new = history.select(np.flatnonzero(self._ids[history.ids] >= len(self.known.is_learned)))
        if not new.n_series:
            return {}
        refused = self._step.learn(self._renumbered(new))
        own_ids = dict(zip(self._ids[new.ids].tolist(), new.ids.tolist(), strict=True))
        return {own_ids[series]: reason for series, reason in refused.items()}

    def _forward(self, history: Panel) -> np.ndarray:
        return self._step.forward(self._renumbered(history))

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        return self._step.inverse(values, self._renumbered(history), self._renumbered(future))

    def _inverse_fitted(self, values: np.ndarray, history: Panel) -> np.ndarray:
        return self._step.inverse_fitted(values, self._renumbered(history))

    def _inverse_mean(self, values: np.ndarray, variance: np.ndarray, rows: Panel) -> np.ndarray:
        return self._step.inverse_mean(values, variance, self._renumbered(rows))

    def _adjusts_bias(self) -> bool:
        return TargetStep(self.transformer).adjusts_bias

    def _memory(self) -> int:
        return TargetStep(self.transformer).memory
