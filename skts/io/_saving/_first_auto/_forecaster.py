"""A saved model of the first release, in the role of today's `StackedForecaster`."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._base import BaseForecaster
from skts.core._panel import Panel
from skts.io._saving._first_auto._account import Account
from skts.io._saving._first_auto._committee import Committee
from skts.model_selection._result import BacktestResult


class FirstReleaseCombination(BaseForecaster):
    """It answers, and takes updates, as it did when it was saved."""

    _uses_wall_clock = True
    _allows_missing_covariates = True
    _account: Account
    _committee: Committee

    @property
    def estimators_(self) -> dict[str, Any]:
        """The members of that release were no forecasters, and answer only together."""
        return {"Combination": self}

    @property
    def leaderboard_(self) -> pd.DataFrame:
        return self._account.leaderboard.copy()

    @property
    def metric_(self) -> str:
        return self._account.metric

    @property
    def baseline_(self) -> str | None:
        return self._account.baseline

    @property
    def weights_(self) -> pd.Series:
        return self._account.weights.copy()

    @property
    def backtest_(self) -> BacktestResult | None:
        history = self._history
        observed = self._observed
        if self._chain.transformers:
            steps = history.axis.to_steps(observed.times())
            rows = history.find(observed.per_row(observed.ids), steps)
            observed = observed.with_y(self._stages[-1][rows])
        return self._account.backtest(observed, history)

    def _fit(self, history: Panel) -> None:
        raise ValueError("This part of a saved model cannot be fitted. Fit the AutoForecaster.")

    def _update(self, history: Panel, before: Panel) -> None:
        new = history.count(history.y) > 0
        new[: before.n_series] &= before.count(before.y) == 0
        if new.any():
            self._committee = self._committee.extended(history.select(np.flatnonzero(new)))

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._committee.fitted(history)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._committee.forecast(history, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._committee.forecast_quantiles(history, future, quantiles[None, :])

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        levels = self._committee.draw(future, n_paths, seeds)
        return self._committee.forecast_quantiles(history, future, levels)
