"""Running any model on a Panel, for wrappers and backtests.

A member is a forecaster, a Pipeline, a search or a plain regressor. A forecaster shares the
Panel's arrays; any other member gets frames. Series are matched by label, so the Panel may hold
any of its layout's series. Members do not warn of empty covariate cells: their caller does, once.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skts.core import _dispatch
from skts.core._base import BaseForecaster
from skts.core._covariate_checks import EMPTY_CELLS, muted
from skts.core._covariates import differing_rows
from skts.core._default_spread import PATH_LEVELS, paths_from_quantiles
from skts.core._grid import revisions_are_accepted
from skts.core._handle import ForecasterHandle
from skts.core._introspection import (
    gives,
    last_estimator,
    past_only_covariates,
    weight_arguments,
)
from skts.core._panel import Panel
from skts.core._request import Request
from skts.core._uncertainty import series_seeds
from skts.core._updating import copy_to_update, update

# Where one of these is False, a scikit-learn estimator writes into its input.
COPY_PARAMS = ("copy", "copy_X", "copy_x", "copy_X_train")


def clone_for_shared_rows(model: Any) -> Any:
    """A clone whose steps leave their input as it is, since other fits read the same rows."""
    model = clone(model, safe=False)
    params = model.get_params() if hasattr(model, "get_params") else {}
    is_off = [name for name, value in params.items() if value is False]
    if names := [name for name in is_off if name.rpartition("__")[2] in COPY_PARAMS]:
        model.set_params(**dict.fromkeys(names, True))
    return model


def fit_member(template: Any, history: Panel) -> Any:
    """A clone of `template`, fitted on the history with its weights."""
    member = clone_for_shared_rows(template)
    if isinstance(member, BaseForecaster) and ForecasterHandle(member).can_fit(history):
        if not weight_arguments(member, history.weight):
            history = replace(history, weight=None)
        ForecasterHandle(member).fit(history)
        return member
    rows = _takeable_rows(member, history, np.flatnonzero(history.given))
    weights = None if history.weight is None else history.weight[rows]
    with muted(EMPTY_CELLS):
        member.fit(*history.to_xy(rows), **weight_arguments(member, weights))
    return member


def updated_member(member: Any, history: Panel, rows: np.ndarray | None = None) -> Any:
    """A copy of `member` that has taken in these rows; `member` stays as it is.

    By default the rows are all of `history` that it lacks, which only a forecaster can tell.
    """
    if rows is not None and len(rows) == 0:
        return member
    if _shares(member, history) and _completes(ForecasterHandle(member), history, rows):
        member = copy.copy(member)
        ForecasterHandle(member).update(history)
        return member
    if rows is None:
        rows = _all_rows(member, history)
    rows = _takeable_rows(member, history, rows)
    if len(rows) == 0:
        return member
    with muted(EMPTY_CELLS):
        return update(copy_to_update(member), *history.to_xy(rows))


def can_replay(member: Any, history: Panel) -> bool:
    """Whether a fitted member takes futures that start inside its history.

    Each segment of such a future is forecast from the rows before its first.
    """
    return _shares(member, history) and ForecasterHandle(member).replays_history


def member_fitted(member: Any, history: Panel) -> np.ndarray:
    """One-step predictions of the history's rows, without warnings; NaN where there is none."""
    final = last_estimator(member)
    if not isinstance(final, BaseForecaster):
        rows = np.flatnonzero(~np.isnan(history.y))
        return history.scatter(np.ravel(member.predict(history.to_xy(rows)[0])), rows)
    handle = ForecasterHandle(final)
    own = handle.observed
    fitted = handle.fitted_values()
    if own.steps is history.steps:
        return fitted
    codes, distinct = pd.factorize(history.steps)
    steps = own.axis.floor(own.axis.conform(history.axis.to_times(distinct)))[0][codes]
    rows = own.find(history.per_row(handle.ids_of(history)), steps)
    return np.where(rows >= 0, fitted[rows], np.nan)


def member_forecast(member: Any, future: Panel) -> np.ndarray:
    """The point forecast of each future row; NaN at skipped steps that lack covariates."""
    return member_answer(member, future, Request())[:, 0]


def member_means(member: Any, future: Panel) -> np.ndarray:
    return member_answer(member, future, Request(is_mean=True))[:, 0]


def member_quantiles(member: Any, future: Panel, quantiles: np.ndarray) -> np.ndarray:
    return member_answer(member, future, Request(np.asarray(quantiles, dtype=np.float64)))


def member_paths(member: Any, future: Panel, n_paths: int, seed: int) -> np.ndarray:
    if gives(member, "predict_quantiles") and not gives(member, "simulate"):
        table = member_quantiles(member, future, PATH_LEVELS)
        return paths_from_quantiles(table, future, n_paths, series_seeds(future, seed))
    return member_answer(member, future, Request(n_paths=n_paths, seed=seed))


def member_xy(member: Any, history: Panel, rows: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
    """Frames of those of the rows that the member can take."""
    return history.to_xy(_takeable_rows(member, history, rows))


def answerable_rows(panel: Panel, member: Any = None) -> np.ndarray:
    """The rows given, and those between them that have the covariates which `member` needs."""
    if panel.given.all():
        return np.arange(len(panel))
    return np.flatnonzero(panel.given | panel.has_covariates(past_only_covariates(member)))


def added_rows(history: Panel, before: Panel) -> np.ndarray:
    """The rows that an update brought, filled or revised, in series that have any value."""
    old = np.flatnonzero(before.given)
    rows = history.find(before.per_row(before.ids)[old], before.steps[old])
    has_changed = np.isnan(before.y[old]) & ~np.isnan(history.y[rows])
    if revisions_are_accepted():
        has_changed |= ~np.isnan(before.y[old]) & (before.y[old] != history.y[rows])
        has_changed |= differing_rows(before.X.take(old), history.X.take(rows))
    added = history.given & history.per_row(history.count(history.y) > 0)
    added[rows] &= has_changed
    return np.flatnonzero(added)


def member_answer(member: Any, future: Panel, request: Request) -> np.ndarray:
    """Future rows by the columns that `request` asks for."""
    rows = answerable_rows(future, member)
    if _shares(member, future) and ForecasterHandle(member).knows(future):
        asked = np.zeros(len(future), dtype=bool)
        asked[rows] = True
        return ForecasterHandle(member).answer(replace(future, given=asked), request)
    X = future.to_xy(rows)[0]
    with muted(EMPTY_CELLS):
        if request.quantiles is not None:
            values = _dispatch.predict_quantiles(member, X, request.quantiles)
        elif request.n_paths is not None:
            values = _dispatch.simulate(member, X, request.n_paths, request.seed)
        elif request.is_mean:
            values = _dispatch.predict_means(member, X)[:, None]
        else:
            values = _dispatch.predict(member, X)[:, None]
    return future.scatter(values, rows)


def _shares(member: Any, panel: Panel) -> bool:
    return isinstance(member, BaseForecaster) and ForecasterHandle(member).shares(panel)


def _completes(handle: ForecasterHandle, history: Panel, rows: np.ndarray | None) -> bool:
    """Whether the forecaster's data, with `rows` added, is all of `history`."""
    if not handle.can_update(history):
        return False
    if rows is None:
        return True
    # Each series with values must end in a row that is added, or where it ended before.
    has_values = history.count(history.y) > 0
    ends = history.offsets[1:] - 1
    unchanged = np.flatnonzero(has_values & ~np.isin(ends, rows))
    return handle.ends_at(history, unchanged)


def _all_rows(member: Any, history: Panel) -> np.ndarray:
    final = last_estimator(member)
    if not isinstance(final, BaseForecaster):
        raise TypeError(f"Say which rows are new to the {type(final).__name__}.")
    # A forecaster takes known rows again without harm.
    return np.flatnonzero(history.given & history.per_row(history.count(history.y) > 0))


def _takeable_rows(member: Any, history: Panel, rows: np.ndarray) -> np.ndarray:
    """Only a forecaster can take a row whose target is missing."""
    if isinstance(last_estimator(member), BaseForecaster):
        return rows
    return rows[~np.isnan(history.y[rows])]
