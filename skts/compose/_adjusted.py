"""Covariates for a model that takes none."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skts.compose._wrapper import common_seed
from skts.core._base import BaseForecaster
from skts.core._covariates import Covariates
from skts.core._dispatch import point_is_mean
from skts.core._handle import ForecasterHandle
from skts.core._members import (
    fit_member,
    member_fitted,
    member_forecast,
    member_paths,
    member_quantiles,
    updated_member,
)
from skts.core._panel import Panel
from skts.core._params import Integer
from skts.diagnostics._profile import DataProfile
from skts.models.window._adjustment import Adjustment


class AdjustedForecaster(BaseForecaster):
    """Remove the covariates' effects, forecast what is left, and put the effects back.

    This gives prices, promotions and closing days to a model that takes no covariates. Effects
    multiply a series that is never negative, and add to any other. They are pooled over a panel
    and shrunk for each series, so a product's first promotion gets the usual lift. Rows under a
    covariate value with which the target was always zero are left out, and forecast as zero.
    So that they do not mislead the model, ended outages, stuck values and collapses become gaps.

    Parameters
    ----------
    estimator : forecaster
        A model such as `Theta` or `AutoETS`. It gets no covariates.
    log : bool, default=False
        Give it the target on a logarithmic scale, which here takes zeros and negative values too.
    max_history : int, optional
        Fit it on at most this many of the latest steps of each series.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    Attributes
    ----------
    estimator_ : forecaster
        The model, fitted on the adjusted target.

    Examples
    --------
    >>> import pandas as pd, skts
    >>> X = pd.DataFrame({"promo": [0, 0, 1, 0, 0] * 8})
    >>> y = (100 + X.index % 2) * (1 + X["promo"])
    >>> model = skts.AdjustedForecaster(skts.HistoricMean()).fit(X, y)
    >>> model.predict(pd.DataFrame({"promo": [0, 1]})).round(-1).tolist()
    [100.0, 200.0]
    """

    _allows_missing_covariates = True
    _needs_skipped_covariates = False
    _parameter_constraints: dict[str, list[Any]] = {
        "estimator": [BaseForecaster],
        "log": [bool],
        "max_history": [None, Integer(1)],
    }

    def __init__(
        self,
        estimator: BaseForecaster,
        *,
        log: bool = False,
        max_history: int | None = None,
        target_transformer: Any = None,
    ) -> None:
        self.estimator = estimator
        self.log = log
        self.max_history = max_history
        self.target_transformer = target_transformer

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the past.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array or Series, optional
            A row of weight 0 counts as missing. Other weights go to a model that takes them.
        """
        return self._fit_rows(X, y, sample_weight)

    @property
    def _replays_history(self) -> bool:  # type: ignore[override]
        return ForecasterHandle(self.estimator).replays_history

    def _furthest_step(self) -> float:
        return ForecasterHandle(self.estimator).furthest_step

    def _memory(self) -> int | None:
        # The inner model has the history; only its largest value is read here.
        return self.max_history if self.log else 1

    def _fit(self, history: Panel) -> None:
        season = DataProfile.of(history).season
        self._adjustment = Adjustment.learn(history, [], season, self.log)
        ends = history.last_seen(history.y)[history.offsets[1:] - 1]
        self._first_steps = np.full(history.layout.n_series, np.iinfo(np.int64).min // 2)
        self._last_steps = self._first_steps.copy()
        self._last_steps[history.ids] = history.steps[history.offsets[1:] - 1]
        if self.max_history is not None:
            self._first_steps[history.ids] = history.steps[ends] + 1 - self.max_history
        self.estimator_ = fit_member(self.estimator, self._adjusted(history))

    def _update(self, history: Panel, before: Panel) -> None:
        self._adjustment = self._adjustment.with_new_series(history, before)
        padding = (0, history.layout.n_series - len(self._first_steps))
        never = np.iinfo(np.int64).min // 2
        self._first_steps = np.pad(self._first_steps, padding, constant_values=never)
        self._last_steps = np.pad(self._last_steps, padding, constant_values=never)
        with_values = history.select(np.flatnonzero(history.count(history.y)))
        self.estimator_ = updated_member(self.estimator_, self._adjusted(with_values))

    def _unusable(self, history: Panel) -> dict[int, str]:
        handle = ForecasterHandle(self.estimator_)
        known = np.flatnonzero(~np.isnan(self._adjustment.trait("mean", history.ids)))
        if not handle.failures or not len(known):
            return {}
        ids = handle.ids_of(history.select(known)).tolist()
        pairs = zip(known.tolist(), ids, strict=True)
        return {position: handle.failures[i] for position, i in pairs if i in handle.failures}

    def _fitted(self, history: Panel) -> np.ndarray:
        encoded = self._adjustment.encode(history)
        values = member_fitted(self.estimator_, _bare(history))
        return self._adjustment.inverse(values[:, None], encoded)[:, 0]

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        values = member_forecast(self.estimator_, _bare(future))
        return self._restored(values[:, None], history, future)[:, 0]

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return not self.log and point_is_mean(self.estimator_)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._restored(
            member_quantiles(self.estimator_, _bare(future), quantiles), history, future
        )

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        paths = member_paths(self.estimator_, _bare(future), n_paths, common_seed(future, seeds))
        return self._restored(paths, history, future)

    def _restored(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        past = self._adjustment.forward(history) if self.log else None
        return self._adjustment.inverse(values, self._adjustment.encode(future), past)

    def _adjusted(self, history: Panel) -> Panel:
        firsts = history.offsets[:-1]
        skipped = np.maximum(self._first_steps[history.ids] - history.steps[firsts], 0)
        recent = history.windows(np.arange(history.n_series), firsts + skipped, history.offsets[1:])
        # Whether a later run of zeros will end is not known at the cutoffs inside it.
        adjusted = _bare(self._adjustment.forward(recent, idle_until=self._last_steps))
        weight = adjusted.weight
        if weight is not None and len(np.unique(weight[weight > 0])) <= 1:
            return replace(adjusted, weight=None)  # the gaps say all that these weights do
        return adjusted


def _bare(panel: Panel) -> Panel:
    """The panel without covariates."""
    layout = replace(panel.layout, covariates=Covariates.none())
    return replace(panel, layout=layout, X=pd.DataFrame(index=pd.RangeIndex(len(panel))))
