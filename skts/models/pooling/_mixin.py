"""Gives a forecaster of whole panels the parameter `new_series`."""

from typing import Any

import numpy as np

from skts.core._base import BaseForecaster
from skts.core._limits import memory_batches
from skts.core._panel import Panel
from skts.core._params import Options
from skts.core._request import Request
from skts.core._target_chain import TargetChain
from skts.core._uncertainty import path_quantiles, series_seeds
from skts.models.pooling._pooled_model import PooledModel


class PoolingForecaster(BaseForecaster):
    """With `new_series="pool"`, a young series is forecast by a `PooledModel`.

    That model answers alone while a series is shorter than `_shortest_history()`. Over as many
    steps again, its weight falls evenly to zero, and the forecaster's own rises.
    """

    new_series: str
    _pooled: PooledModel | None
    _handover_steps: int
    _parameter_constraints: dict[str, list[Any]] = {"new_series": [Options("naive", "pool")]}

    def _shortest_history(self) -> int:
        """How many values, as given, the fitted forecaster needs of a series."""
        raise NotImplementedError

    def _learn(self, observed: Panel, chain: TargetChain) -> None:
        self._pooled = None
        self._handover_steps = 0
        super()._learn(observed, chain)
        if self.new_series == "pool":
            history = self._history
            self._pooled = PooledModel.fit(history, self._optional_covariates(), self._seed)
            # The typical training series is not young, however short it is.
            typical = history.typical_length()
            shortest = self._shortest_history()
            self._handover_steps = int(np.clip(typical - shortest, 0, shortest))

    def _own_weights(self, ids: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The weight of the forecaster's own answer, for series whose history ends at `stops`."""
        if self._pooled is None:
            return np.ones(len(ids))
        ages = stops - self._history.first_values()[ids]
        n_usable = ages - max(self._shortest_history(), 1) + 1
        weights = np.clip(n_usable / (self._handover_steps + 1), 0, 1)
        return np.where(np.isin(ids, list(self._refused)) & (weights < 1), 0.0, weights)

    def _answer_in_batches(self, future: Panel, stops: np.ndarray, request: Request) -> np.ndarray:
        weights = self._own_weights(future.ids, stops)
        if (weights == 1).all():
            return super()._answer_in_batches(future, stops, request)
        own = np.zeros((len(future), request.width))
        pooled = np.zeros_like(own)
        if len(usable := np.flatnonzero(weights > 0)):
            values = super()._answer_in_batches(future.select(usable), stops[usable], request)
            own[future.rows_of(usable)] = values
        young = np.flatnonzero(weights < 1)
        sizes = future.lengths[young] * (1 if request.is_point else self._n_paths())
        for batch in memory_batches(sizes):
            some = young[batch]
            values = self._pooled_answer(future.select(some), stops[some], request)
            pooled[future.rows_of(some)] = values
        weights = future.per_row(weights)[:, None]
        if request.n_paths is None:
            return weights * own + (1 - weights) * pooled
        # The mean of two independent paths would vary too little, so each comes from one model.
        return np.where((np.arange(request.n_paths) + 0.5) / request.n_paths < weights, own, pooled)

    def _pooled_answer(self, future: Panel, stops: np.ndarray, request: Request) -> np.ndarray:
        assert self._pooled is not None
        history = self._history.windows(future.ids, self._history.offsets[future.ids], stops)
        if request.is_point:
            values = self._pooled.forecast(history, future)[:, None]
        else:
            seeds = series_seeds(future, request.seed)
            n_paths = request.n_paths or self._n_paths()
            values = self._pooled.simulate(history, future, n_paths, seeds)
        if request.quantiles is not None:
            values = path_quantiles(values, request.quantiles)
        return self._chain.bound(values, future)

    def _report_failures(self, known: dict[int, str] | None) -> None:
        """A young series is forecast as was asked, and is no failure."""
        history = self._history
        young = np.flatnonzero(self._own_weights(history.ids, history.offsets[1:]) < 1).tolist()
        if not young:
            super()._report_failures(known)
            return
        super()._report_failures({**(known or {}), **dict.fromkeys(young, "")})
        for series in young:
            self._failures.pop(series, None)
