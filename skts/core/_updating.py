"""Giving new observations to every step of a Pipeline or a fitted search."""

import copy
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skts.core._base import BaseForecaster
from skts.core._features import (
    DateFeatures,
    FeatureTransformer,
    FrameTransformer,
    TransformerHandle,
)
from skts.core._introspection import check_fitted, children, is_skipped, skts_parts
from skts.core._rows import aligned, read_rows, read_target

_Model = TypeVar("_Model")


def update(model: _Model, X: Any, y: Any) -> _Model:
    """Give new observations to every step that remembers data, without estimating again.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search
        It is changed in place. After an error it is as it was.
    X : DataFrame, array or None
        Time, series and covariates, as the first step takes them.
    y : Series or array
        Their target. It may repeat known values, but not change them.

    Returns
    -------
    model

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.Naive().fit(X[:-3], y[:-3])
    >>> skts.update(model, X[-3:], y[-3:]).cutoff_ == y.index[-1]
    True
    """
    check_fitted(model)
    if X is None:
        X = read_rows(None, y).frame
    y = aligned(y, X, "y")
    # Estimators replace their attributes when updated, so shallow copies can undo it.
    snapshots = [(part, copy.copy(vars(part))) for part in _updatable_parts(model)]
    try:
        _update(model, X, y)
    except Exception:
        for part, attributes in snapshots:
            part.__dict__ = attributes
        raise
    return model


def copy_to_update(model: Any) -> Any:
    # skts estimators replace their attributes when updated, so shallow copies of them will do.
    return copy.deepcopy(model, {id(part): copy.copy(part) for part in skts_parts(model)})


def _has_own_update(model: Any) -> bool:
    # A frozen estimator shows the methods of the one inside it.
    return not isinstance(model, FrozenEstimator) and callable(getattr(model, "update", None))


def _updatable_parts(model: Any) -> Iterator[Any]:
    """The estimators in a model that have an `update` method: skts's, and the user's own."""
    if _has_own_update(model):
        yield model
    for child in children(model):
        yield from _updatable_parts(child)


def _update(model: Any, X: Any, y: Any) -> None:
    if _has_own_update(model):
        model.update(X, y)
    elif isinstance(model, FrozenEstimator):
        _refuse_frozen_history(model)
    elif isinstance(model, Pipeline):
        _update_pipeline(model, X, y)
    elif isinstance(model, ColumnTransformer):
        for _, transformer, columns in model.transformers_:
            if any(True for _ in _updatable_parts(transformer)):
                _update(transformer, _take_columns(X, columns), y)
    elif isinstance(model, TransformedTargetRegressor):
        transformed = np.ravel(model.transformer_.transform(read_target(y)[:, None]))
        if isinstance(y, pd.Series):
            transformed = pd.Series(transformed, index=y.index)
        _update(model.regressor_, X, transformed)
    else:
        for child in children(model):
            _update(child, X, y)


def _refuse_frozen_history(frozen: FrozenEstimator) -> None:
    for part in _updatable_parts(frozen):
        if not isinstance(part, DateFeatures):  # these remember no values
            raise ValueError(
                f"A frozen {type(part).__name__} cannot take new observations, and would forecast "
                "from its old ones. Take it out of the FrozenEstimator: update never estimates "
                "again."
            )


def _take_columns(X: Any, columns: Any) -> Any:
    frame = X if isinstance(X, pd.DataFrame) else read_rows(X).frame
    by_name = np.asarray(columns).dtype.kind in "OU"
    return frame[columns] if by_name else frame.iloc[:, columns]


def _update_pipeline(pipeline: Pipeline, X: Any, y: Any) -> None:
    *steps, final = children(pipeline)
    steps = [step for step in steps if not is_skipped(step)]
    for number, step in enumerate(steps):
        if isinstance(step, FeatureTransformer) and _take_rows_again(steps[number:], final):
            X, y = TransformerHandle(step).with_last_rows(X, y)
        X = _update_and_transform(step, X, y)
    _update(final, X, y)


def _take_rows_again(steps: list[Any], final: Any) -> bool:
    """Whether earlier rows may come again, with their empty cells filled in."""
    are_own = all(isinstance(step, FrameTransformer) for step in steps)
    return are_own and isinstance(final, BaseForecaster)


def _update_and_transform(step: Any, X: Any, y: Any) -> Any:
    if isinstance(step, FrameTransformer) and type(step).update.__module__.startswith("skts."):
        return TransformerHandle(step).update_transform(X, y)
    if read_rows(X).times is None:
        # Rows without time mean "the next steps", which they are only until the update.
        transformed = step.transform(X)
        _update(step, X, y)
        return transformed
    _update(step, X, y)
    return step.transform(X)
