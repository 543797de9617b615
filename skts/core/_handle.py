"""How the rest of skts uses a forecaster: on panels, and without frames.

Every plain method of a forecaster is a public promise, so what skts itself needs from one is
private. This module is the only caller of those members from outside the class.
"""
# ruff: noqa: SLF001

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._base import BaseForecaster
from skts.core._covariate_checks import EMPTY_CELLS, muted
from skts.core._errors import first_few
from skts.core._grid import build_future
from skts.core._hints import SearchHints
from skts.core._late_target import count_late_rows
from skts.core._layout import Layout, ranges
from skts.core._model import Model
from skts.core._panel import Panel
from skts.core._request import Request
from skts.core._rows import Rows
from skts.core._target import TargetStep

_PUBLIC_METHODS = ("fit", "update", "predict", "predict_quantiles", "simulate")


class ForecasterHandle:
    """A view of a forecaster. It holds no state, and is never saved."""

    def __init__(self, forecaster: BaseForecaster) -> None:
        self.forecaster = forecaster

    # What any forecaster can tell, fitted or not.

    @property
    def uses_covariates(self) -> bool:
        return self.forecaster._uses_covariates

    @property
    def allows_missing_covariates(self) -> bool:
        return self.forecaster._allows_missing_covariates

    @property
    def replays_history(self) -> bool:
        """Whether it can forecast from cutoffs before its latest."""
        return self.forecaster._replays_history

    @property
    def calibrates_on_backtest(self) -> bool:
        return self.forecaster._calibrates_on_backtest

    @property
    def takes_unseen_series(self) -> bool:
        return self.forecaster._takes_unseen_series

    @property
    def declared_past_covariates(self) -> list[str]:
        return self.forecaster._declared_past_covariates()

    def suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        return self.forecaster._suggest_params(trial, hints)

    # What a fitted forecaster holds.

    @property
    def layout(self) -> Layout:
        return self.forecaster._layout

    @property
    def observed(self) -> Panel:
        """The data as it was given, in the target's units. Segment i is series i."""
        return self.forecaster._observed

    @property
    def transformed_history(self) -> Panel:
        """The history as the model sees it: transformed, and perhaps on the wall clock."""
        return self.forecaster._transformed_history()

    @property
    def failures(self) -> dict[int, str]:
        """The reason for each series that gets the fallback, by id."""
        return self.forecaster._failures

    @property
    def optional_covariates(self) -> list[str]:
        """The columns whose future it does not need, or checks for itself."""
        return self.forecaster._optional_covariates()

    @property
    def furthest_step(self) -> float:
        return self.forecaster._furthest_step()

    @property
    def point_is_mean(self) -> bool:
        return self.forecaster._point_is_mean

    def means(self, X: Any) -> np.ndarray:
        """Like `predict`, but the mean of each row's distribution."""
        forecaster = self.forecaster
        request = Request(seed=forecaster._seed, is_mean=True)
        return forecaster._answer_any_series(forecaster._read(X), request)[:, 0]

    @property
    def members_for_points(self) -> list[Any]:
        return self.forecaster._members_for_points()

    def complete_calibration(self) -> None:
        self.forecaster._complete_calibration()

    def knowing(self, rows: Rows) -> BaseForecaster:
        """The forecaster, or a copy that also knows the new series among `rows`."""
        return self.forecaster._knowing(rows)

    def fitted_values(self) -> np.ndarray:
        """The one-step prediction of each row of `observed`; NaN where there is none."""
        return self.forecaster._observed_fitted()

    def innovations(self, history: Panel) -> np.ndarray:
        """The errors that the model takes for white noise, for series of `transformed_history`."""
        return self.forecaster._innovations(history)

    def n_arma_params(self, series_id: int) -> int:
        return self.forecaster._n_arma_params(series_id)

    def bound(self, values: np.ndarray, rows: Panel) -> np.ndarray:
        """Keep (rows, columns) within the bounds that its target transformers set."""
        if not self.forecaster._chain.has_bounds:
            return values
        return self.forecaster._chain.bound(values, replace(rows, ids=self.ids_of(rows)))

    def predict_from(self, X: Any, origins: pd.Index, quantiles: Any = None) -> np.ndarray:
        """Forecast rows of the history, each as if the data ended at its time in `origins`."""
        return self.forecaster._predict_from(X, origins, quantiles)

    # The parts of a forecast.

    @property
    def may_have_terms(self) -> bool:
        return type(self.forecaster)._explain is not Model._explain

    @property
    def target_steps(self) -> list[TargetStep]:
        return self.forecaster._chain.steps

    def stages(self, future: Panel) -> list[Panel]:
        """The history before `future` as given, and then after each target transformer."""
        history = self.forecaster._history
        starts = history.offsets[future.ids]
        stops = history.offsets[future.ids + 1] - count_late_rows(history, future)
        chosen = history.windows(future.ids, starts, stops)
        rows = ranges(starts, chosen.lengths)
        return [chosen.with_y(stage[rows]) for stage in self.forecaster._stages]

    def future(self, horizon: int, X: Any) -> tuple[Panel, np.ndarray]:
        """The future that `forecast` hands the model, and the place of each row of the forecast."""
        forecaster = self.forecaster
        ids, steps, frame = forecaster._future_rows(horizon, X)
        steps = forecaster._on_history_axis(steps)
        future, rows = build_future(forecaster._history, ids, steps, frame)
        stops = forecaster._history.offsets[future.ids + 1]
        future, _, rows = forecaster._from_last_values(
            forecaster._ready_for_model(future), stops, rows
        )
        return future, rows

    def terms(self, history: Panel, future: Panel) -> dict[str, np.ndarray] | None:
        """The named parts of its forecast, on the transformed scale; None if it has none."""
        return self.forecaster._explain(history, future)

    # Sharing another's Panel. It may hold any of its layout's series, each up to any row.

    def can_fit(self, history: Panel) -> bool:
        """Whether `fit` gives the same as a fit on the Panel's frames."""
        kind = type(self.forecaster)
        # A hierarchy answers for other series than it was given.
        if kind.forecast is not BaseForecaster.forecast:
            return False
        # A user's own version of a public method must be called.
        if not all(getattr(kind, name).__module__.startswith("skts.") for name in _PUBLIC_METHODS):
            return False
        takes_irregular_time = self.forecaster._allows_irregular_time
        return history.axis.is_regular or (
            takes_irregular_time and not self.forecaster.target_transformer
        )

    def shares(self, panel: Panel) -> bool:
        """Whether it was fitted by `fit`, on the same axis as `panel`."""
        return self.forecaster._shares_panel and _same_steps(self.layout.axis, panel.axis)

    def fit(self, history: Panel) -> None:
        with muted(EMPTY_CELLS):
            self.forecaster._fit_panel(_standing_alone(history))

    def can_update(self, history: Panel) -> bool:
        return self.shares(history) and (self._match(history) >= 0).sum() == self.layout.n_series

    def update(self, history: Panel) -> None:
        """Replace its data with `history`, which has grown, and keep its parameters."""
        ids = self._match(history)
        known = np.flatnonzero(ids >= 0)
        new = np.flatnonzero(ids < 0)
        if len(new):
            new = new[history.count(history.y)[new] > 0]
        order = np.concatenate([known[np.argsort(ids[known])], new])
        self.forecaster._update_panel(_standing_alone(history.select(order)))

    def ends_at(self, history: Panel, positions: np.ndarray) -> bool:
        """Whether it knows the series at `positions`, up to their last row in `history`."""
        ids = self._match(history)[positions]
        last_steps = history.steps[history.offsets[positions + 1] - 1]
        return bool((ids >= 0).all() and (self.layout.last[ids] == last_steps).all())

    def answer(self, future: Panel, request: Request) -> np.ndarray:
        """Answer the rows where `future.given`, each segment from the rows before its first."""
        X = future.X if self.uses_covariates else pd.DataFrame(index=future.X.index)
        own = replace(future, layout=self.layout, ids=self.ids_of(future), X=_from_zero(X))
        if request.n_paths is None:
            request = replace(request, seed=self.forecaster._seed)
        with muted(EMPTY_CELLS):
            return self.forecaster._answer_panel(own, request)

    def knows(self, panel: Panel) -> bool:
        return bool((self._match(panel) >= 0).all())

    def ids_of(self, panel: Panel) -> np.ndarray:
        """Its own id for each segment of `panel`, matched by label."""
        ids = self._match(panel)
        if (ids < 0).any():
            labels = first_few(panel.layout.label(series) for series in panel.ids[ids < 0])
            raise ValueError(f"These series were not in the training data: {labels}.")
        return ids

    def _match(self, panel: Panel) -> np.ndarray:
        keys = self.layout.keys
        if keys is None or panel.layout.keys is None:
            return np.zeros(panel.n_series, dtype=np.int64)
        if keys is panel.layout.keys:
            return panel.ids
        return keys.get_indexer(panel.layout.keys.take(panel.ids)).astype(np.int64)


def _standing_alone(panel: Panel) -> Panel:
    """The same arrays, under a layout that has just these series and ends where they do."""
    layout = panel.layout
    ids = np.arange(panel.n_series)
    if layout.keys is None:
        # As in `Panel.to_xy`, rows without dates get a series label, so that they keep their steps.
        keys = None if panel.axis.has_dates else pd.Index([0])
        covariates = layout.covariates.never_supplying(list(layout.covariates.static))
        layout = replace(layout, keys=keys, covariates=covariates, has_time=True)
    elif panel.n_series != layout.n_series or not np.array_equal(panel.ids, ids):
        covariates = layout.covariates.of_series(panel.ids)
        layout = replace(layout, keys=layout.keys.take(panel.ids), covariates=covariates)
    layout = replace(layout, axis=panel.axis, last=panel.steps[panel.offsets[1:] - 1])
    return replace(panel, layout=layout, ids=ids, X=_from_zero(panel.X))


def _from_zero(frame: pd.DataFrame) -> pd.DataFrame:
    is_from_zero = frame.index.equals(pd.RangeIndex(len(frame)))
    return frame if is_from_zero else frame.reset_index(drop=True)


def _same_steps(first: TimeAxis, second: TimeAxis) -> bool:
    # A copy from a worker process is another object, so the fields are compared.
    fields = ("kind", "stride", "phase", "time_of_day", "anchor", "positions", "holidays")
    return all(getattr(first, name) == getattr(second, name) for name in fields)
