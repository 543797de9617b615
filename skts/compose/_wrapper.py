"""What forecasters that wrap other estimators share.

A member is a forecaster, a Pipeline, a fitted search or a plain regressor. It is addressed by
labels, and answers on the rows of the wrapper's panels.
"""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skts.core import _dispatch
from skts.core._answers import Question, answer_history
from skts.core._base import BaseForecaster
from skts.core._covariates import unusable_cells
from skts.core._panel import Panel
from skts.core._params import ESTIMATOR
from skts.core._rows import read_rows
from skts.core._uncertainty import series_seeds


class WrapperForecaster(BaseForecaster):
    """Hands everything on to `estimator`. Subclasses override what they do differently."""

    estimator: Any
    _parameter_constraints = {"estimator": ESTIMATOR}
    _replays_history = False
    _needs_skipped_covariates = False

    def __init__(self, estimator: Any, *, target_transformer: Any = None) -> None:
        self.estimator = estimator
        self.target_transformer = target_transformer

    def _templates(self) -> list[Any]:
        """The unfitted members."""
        return [self.estimator]

    @property
    def _uses_covariates(self) -> bool:  # type: ignore[override]
        return any(getattr(member, "_uses_covariates", True) for member in self._templates())

    def _past_only_covariates(self) -> list[str]:
        return past_only_covariates(getattr(self, "estimator_", None))

    def _fit(self, history: Panel) -> None:
        self.estimator_ = fit_member(self.estimator, history)

    def _fitted(self, history: Panel) -> np.ndarray:
        return member_fitted(self.estimator_, history)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return member_forecast(self.estimator_, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray | None:
        return member_quantiles(self.estimator_, future, quantiles)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        return member_paths(self.estimator_, future, n_paths, common_seed(future, seeds))

    def _update(self, history: Panel, before: Panel) -> None:
        self.estimator_ = updated_member(self.estimator_, history, added_rows(history, before))


def last_estimator(model: Any) -> Any:
    """The estimator at the end of Pipelines and searches, fitted or not."""
    if isinstance(model, Pipeline):
        return last_estimator(model.steps[-1][1])
    if isinstance(model, BaseForecaster) or not (
        hasattr(model, "cv") and hasattr(model, "estimator")
    ):
        return model
    return last_estimator(getattr(model, "best_estimator_", model.estimator))


def past_only_covariates(member: Any) -> list[str]:
    """The columns whose future a fitted member does not need, or checks for itself."""
    if isinstance(member, BaseForecaster):
        return member._past_only_covariates()
    first = next(_dispatch._parts(member), None)
    return first._dropped() if first is not None and hasattr(first, "_dropped") else []


def past_only_in_all(members: list[Any], names: list[str]) -> list[str]:
    """Those of the columns `names` whose future none of the fitted members needs."""
    readers = [member for member in members if getattr(member, "_uses_covariates", True)]
    return [name for name in names if all(name in past_only_covariates(m) for m in readers)]


def member_xy(member: Any, history: Panel, rows: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
    """Frames of some rows of a history. A plain regressor cannot take a missing target."""
    if not isinstance(last_estimator(member), BaseForecaster):
        rows = rows[~np.isnan(history.y[rows])]
    return history.to_xy(rows)


def fit_member(template: Any, history: Panel) -> Any:
    """A clone of `template`, fitted on the history."""
    return clone(template).fit(*member_xy(template, history, np.flatnonzero(history.given)))


def member_fitted(member: Any, history: Panel) -> np.ndarray:
    """One-step predictions of the history's rows, without warnings; NaN where there is none."""
    fitted, final = np.full(len(history), np.nan), last_estimator(member)
    if not isinstance(final, BaseForecaster):
        rows = np.flatnonzero(~np.isnan(history.y))
        fitted[rows] = np.ravel(member.predict(history.to_xy(rows)[0]))
        return fitted
    own, layout = final._history, final._layout
    starts = history.to_xy(history.offsets[:-1])[0].iloc[:, :0]
    ids = layout.series_ids(read_rows(starts)) if layout.n_series > 1 else history.ids * 0
    codes, steps = pd.factorize(history.steps)
    steps = own.axis.floor(own.axis.conform(history.axis.to_times(steps)))[0][codes]
    series, positions = np.unique(ids, return_inverse=True)
    places = own.select(series).find(history.per_row(positions), steps)
    values = answer_history(final, series, Question())[:, 0]
    return np.where(places >= 0, values[places], np.nan)


def member_forecast(member: Any, future: Panel) -> np.ndarray:
    """The point forecast of each future row; NaN at skipped steps that lack covariates."""
    rows = answerable_rows(future)
    return _placed(_dispatch.predict(member, future.to_xy(rows)[0]), rows, future)


def member_quantiles(member: Any, future: Panel, quantiles: np.ndarray) -> np.ndarray:
    rows = answerable_rows(future)
    values = _dispatch.predict_quantiles(member, future.to_xy(rows)[0], quantiles)
    return _placed(values, rows, future)


def member_paths(member: Any, future: Panel, n_paths: int, seed: int) -> np.ndarray:
    rows = answerable_rows(future)
    return _placed(_dispatch.simulate(member, future.to_xy(rows)[0], n_paths, seed), rows, future)


def common_seed(future: Panel, seeds: np.ndarray) -> int:
    """The part of the series' seeds that they share; a member mixes the labels in again."""
    return int(seeds[0] ^ series_seeds(future, 0)[0])


def answerable_rows(panel: Panel) -> np.ndarray:
    """The rows given, and those between them whose covariates are known."""
    return np.flatnonzero(panel.given | ~unusable_cells(panel.X).any(axis=1))


def added_rows(history: Panel, before: Panel) -> np.ndarray:
    """The rows that an update brought or gave a value, in series that have any value."""
    old = np.flatnonzero(before.given)
    rows = history.find(before.per_row(before.ids)[old], before.steps[old])
    added = history.given & history.per_row(history.count(history.y) > 0)
    added[rows] &= np.isnan(before.y[old]) & ~np.isnan(history.y[rows])
    return np.flatnonzero(added)


def updated_member(member: Any, history: Panel, rows: np.ndarray) -> Any:
    """A copy of `member` that has taken in these rows; `member` stays as it is."""
    X, y = member_xy(member, history, rows) if len(rows) else (None, ())
    if not len(y):
        return member
    # skts estimators replace their attributes when updated, so shallow copies of them will do.
    shared = {id(part): copy.copy(part) for part in _dispatch._parts(member)}
    return _dispatch.update(copy.deepcopy(member, shared), X, y)


def _placed(values: np.ndarray, rows: np.ndarray, future: Panel) -> np.ndarray:
    if len(rows) == len(future):
        return values.astype(np.float64, copy=False)
    result = np.full((len(future), *values.shape[1:]), np.nan)
    result[rows] = values
    return result
