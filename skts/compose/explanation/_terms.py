"""Explaining a forecaster by its own terms, mapped back through its target transformers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skts.compose.explanation._names import STARTING_POINT, ColumnCauses
from skts.compose.explanation._usual import usual_values, with_values
from skts.core._base import BaseForecaster
from skts.core._handle import ForecasterHandle
from skts.core._limits import memory_batches
from skts.core._panel import Panel
from skts.core._target import TargetStep
from skts.models._causes import HISTORY, LEVEL, SEASON, TREND
from skts.transforms._deseasonalize import Deseasonalizer
from skts.transforms._detrend import Detrender

Causes = dict[str, np.ndarray]

# A booster gives a value for each row and feature, and few models have more features than this.
_VALUES_PER_ROW = 200
# A slope is measured over at least this share of the values, to stay clear of rounding.
_SMALLEST_STEP = 1e-6
# Slopes are taken over this share of a cause, at this many points of Gauss-Legendre quadrature.
_NUDGE = 0.01
_N_NODES = 6


def causes_by_terms(
    forecaster: BaseForecaster, horizon: int, X: Any, names: ColumnCauses, expected: np.ndarray
) -> Causes | None:
    """Causes that add up to the forecast `expected`; None if the model has no terms."""
    handle = ForecasterHandle(forecaster)
    if not handle.may_have_terms:
        return None
    future, rows = handle.future(horizon, X)
    usable = np.flatnonzero(~np.isin(future.ids, list(handle.failures)))
    causes: Causes = {}
    for batch in memory_batches(future.lengths[usable] * _VALUES_PER_ROW) if len(usable) else ():
        part = _causes_of(handle, future.select(usable[batch]), names)
        if part is None:
            return None
        for name, values in part.items():
            causes.setdefault(name, np.zeros(len(future)))[future.rows_of(usable[batch])] = values
    causes = {name: values[rows] for name, values in causes.items()}
    has_failed = np.isin(future.per_row(future.ids)[rows], list(handle.failures))
    if has_failed.any():
        # The fallback is the last value.
        causes[HISTORY] = causes.get(HISTORY, 0.0) + np.where(has_failed, expected, 0.0)
    # What is left is rounding, or the lift of a bias adjustment.
    start = next((name for name in STARTING_POINT if name in causes), LEVEL)
    causes[start] = causes.get(start, 0.0) + (expected - sum(causes.values()))
    first = [name for name in (*STARTING_POINT, SEASON) if name in causes]
    return {name: causes[name] for name in dict.fromkeys([*first, *causes])}


def _causes_of(handle: ForecasterHandle, future: Panel, names: ColumnCauses) -> Causes | None:
    stages = handle.stages(future)
    causes = _terms(handle, stages[-1], future, names)
    if causes is not None and handle.target_steps:
        causes = _from_usual_values(causes, handle, stages[-1], future, names)
        for stage, step in reversed(list(enumerate(handle.target_steps))):
            causes = _undo(step, causes, stages[stage], future)
    return causes


def _terms(
    handle: ForecasterHandle, history: Panel, future: Panel, names: ColumnCauses
) -> Causes | None:
    terms = handle.terms(history, future)
    if terms is None:
        return None
    causes: Causes = {}
    for name, values in terms.items():
        cause = names.of_term(name)
        causes[cause] = causes.get(cause, 0.0) + values
    return causes


def _from_usual_values(
    causes: Causes, handle: ForecasterHandle, history: Panel, future: Panel, names: ColumnCauses
) -> Causes:
    """Measure each covariate's term from its usual value, and count the rest as level.

    On a curved scale, effects would otherwise be sized at a price of zero, far from any forecast.
    """
    columns_of: dict[str, list[str]] = {}
    for column in future.X:
        cause = names.of_column(column)
        is_covariate = cause in causes and cause not in (*STARTING_POINT, SEASON)
        if is_covariate and column not in handle.declared_past_covariates:
            columns_of.setdefault(cause, []).append(column)
    if not columns_of:
        return causes
    seen = history.X[history.given]
    seen_series = history.per_row(np.arange(history.n_series))[history.given]
    series = future.per_row(np.arange(future.n_series))
    X = future.X
    for columns in columns_of.values():
        usual = usual_values(
            seen[columns], seen_series, future.X, series, handle.allows_missing_covariates
        )
        X = with_values(X, usual)
    at_usual = _terms(handle, history, replace(future, X=X), names) or {}
    causes = dict(causes)
    start = next((name for name in STARTING_POINT if name in causes), LEVEL)
    for cause in columns_of.keys() & at_usual.keys():
        causes[cause] = causes[cause] - at_usual[cause]
        causes[start] = causes.get(start, 0.0) + at_usual[cause]
    return causes


def _undo(step: TargetStep, causes: Causes, history: Panel, future: Panel) -> Causes:
    """Causes on the scale before a transformer, whose inverse is g."""
    inverse = partial(_inverse, step, history, future)
    total = np.sum(list(causes.values()), axis=0)
    if not step.is_rowwise:
        return _undo_running(step, causes, history, future)
    if isinstance(step.transformer, Deseasonalizer | Detrender):
        name = SEASON if isinstance(step.transformer, Deseasonalizer) else TREND
        return causes | {name: causes.get(name, 0.0) + inverse(total) - total}
    # The starting point b is mapped back term by term. The other causes share g(total) - g(b) in
    # proportion, which is their Aumann-Shapley value.
    result: Causes = {}
    start = np.zeros(len(future))
    mapped = np.zeros(len(future))
    for name in (name for name in STARTING_POINT if name in causes):
        start = start + causes[name]
        result[name] = inverse(start) - mapped
        mapped = mapped + result[name]
    if not result:
        mapped = inverse(start)
        result[LEVEL] = mapped
    smallest = _SMALLEST_STEP * np.maximum(np.abs(start), _SMALLEST_STEP)
    distance = np.where(np.abs(total - start) < smallest, smallest, total - start)
    slope = (inverse(start + distance) - mapped) / distance
    return result | {name: slope * values for name, values in causes.items() if name not in result}


def _undo_running(step: TargetStep, causes: Causes, history: Panel, future: Panel) -> Causes:
    """Causes before a transformer whose inverse g carries earlier rows on.

    g(0) counts as history. A cause gets the slope of g in its direction, averaged along the way
    from 0 to the total: its Aumann-Shapley value. For differences, that is its running sum.
    """
    terms = np.column_stack(list(causes.values()))
    total = terms.sum(axis=1, keepdims=True)
    nodes, weights = np.polynomial.legendre.leggauss(_N_NODES)
    shares = np.zeros_like(terms)
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        above = step.inverse(node * total + _NUDGE * terms, history, future)
        below = step.inverse(node * total - _NUDGE * terms, history, future)
        shares += weight * (above - below) / (2 * _NUDGE)
    result = dict(zip(causes, shares.T, strict=True))
    carried = step.inverse(total, history, future)[:, 0] - shares.sum(axis=1)
    return result | {HISTORY: result.get(HISTORY, 0.0) + carried}


def _inverse(step: TargetStep, history: Panel, future: Panel, values: np.ndarray) -> np.ndarray:
    return step.inverse(values[:, None], history, future)[:, 0]
