"""A forecaster's extra methods, reached through Pipelines and fitted searches."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skts.core._base import BaseForecaster
from skts.core._covariates import Covariates
from skts.core._features import DateFeatures, FrameTransformer, TransformerHandle
from skts.core._future import is_table
from skts.core._handle import ForecasterHandle
from skts.core._horizon import N_PATHS, Horizon
from skts.core._introspection import (
    check_fitted,
    children,
    gives,
    is_skipped,
    layout_of,
    past_only_covariates,
    skts_parts,
    takes_unseen_series,
    unwrap,
    uses_covariates,
)
from skts.core._layout import Layout, extreme_steps
from skts.core._pipeline_future import future_input, input_layout, with_known_categories
from skts.core._request import Request
from skts.core._rows import aligned, read_rows, read_target
from skts.core._uncertainty import check_quantiles, interval_quantiles, path_quantiles
from skts.core._unseen import has_unseen_series, introduce_series

_Model = TypeVar("_Model")


def forecast(
    model: Any,
    horizon: int,
    X: Any = None,
    level: float | Iterable[float] | None = None,
    *,
    aggregate: str | None = None,
) -> pd.DataFrame:
    """Forecast the steps after the training data, through a Pipeline or a fitted search.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search
    horizon : int
        How many steps.
    X : DataFrame, optional
        Future covariates, as the first step takes them. On a panel, only the series that it
        holds are forecast.
    level : float or list of float, optional
        Interval levels in percent.
    aggregate : str, optional
        "cumulative" for running totals, or a pandas frequency such as "W" for the total of each
        period. Their intervals come from simulated paths.

    Returns
    -------
    DataFrame
        Indexed by time, or by series and time, with the column `forecast` and, for each level,
        columns such as `lower_80` and `upper_80`.

    Examples
    --------
    >>> import skts
    >>> from sklearn.pipeline import make_pipeline
    >>> X, y = skts.datasets.load_airline()
    >>> model = make_pipeline(skts.CalendarFeatures(), skts.SeasonalNaive()).fit(X, y)
    >>> skts.forecast(model, 2, level=80).round().to_numpy()
    array([[417., 370., 464.],
           [391., 344., 438.]])
    """
    model = knowing_series(model, X)
    final, index, frame = final_future(model, horizon, X, aggregate is not None)
    if isinstance(final, BaseForecaster):
        # A user's own version of `forecast` need not know of totals.
        totals = {} if aggregate is None else {"aggregate": aggregate}
        return final.forecast(horizon, frame, level, **totals)
    bounds = interval_quantiles(level)
    if aggregate is not None:
        if bounds:
            _require(final, "simulate", "paths, which intervals of totals need")
        return _foreign_horizon(model, index, frame).table(level, aggregate)
    if bounds:
        _require(final, "predict_quantiles", "intervals")
    columns = {"forecast": np.ravel(final.predict(frame))}
    if bounds:
        values = _quantiles_of(final, frame, list(bounds.values()))
        columns.update(zip(bounds, values.T, strict=True))
    return pd.DataFrame(columns, index=index)


def knowing_series(model: Any, X: Any) -> Any:
    """The model, or a copy in which every step also knows the new series that `X` names."""
    if not takes_unseen_series(model) or not is_table(X):
        return model
    layout = layout_of(model)
    rows = read_rows(X)
    if layout is None or not has_unseen_series(layout, rows):
        return model
    steps, final = unwrap(model)
    if not steps:
        return ForecasterHandle(final).knowing(rows)
    informed = copy_to_update(model)
    if steps[0] is not next(skts_parts(model)):
        layout = input_layout(steps[0], layout, [final], X)

    def take_in(first_rows: pd.DataFrame, y: pd.Series) -> None:
        first_rows = first_rows.reindex(columns=layout.covariates.names)
        update(informed, with_known_categories(model, first_rows), y)

    introduce_series(layout, rows, past_only_covariates(model), take_in)
    return informed


def copy_to_update(model: Any) -> Any:
    # skts estimators replace their attributes when updated, so shallow copies of them will do.
    return copy.deepcopy(model, {id(part): copy.copy(part) for part in skts_parts(model)})


def final_future(
    model: Any, horizon: int, X: Any, for_totals: bool = False
) -> tuple[Any, pd.Index | None, Any]:
    """A model's last estimator, with the labels and the input that it needs for a horizon.

    A forecaster that is handed `X` itself finds the labels on its own, so they are None.
    """
    steps, final = unwrap(model)
    if isinstance(final, BaseForecaster) and not (steps and uses_covariates(final)):
        return final, None, X
    index, frame = future_input(model, horizon, X, for_totals)
    return final, index, transform_through(steps, frame, final)


def _foreign_horizon(model: Any, index: pd.Index, frame: Any) -> Horizon:
    final = unwrap(model)[1]
    rows = read_rows(index)
    layout = layout_of(model)
    if layout is None:
        layout, ids, steps = Layout.learn(rows, Covariates.none(), allow_irregular=True)
        # Its cutoffs are not known, so each series is taken to start one usual step earlier.
        first_steps = extreme_steps(ids, steps, layout.n_series, largest=False)
        spacing = 1 if layout.axis.is_regular else layout.axis.stride
        layout = replace(layout, last=first_steps - spacing)
    else:
        ids, steps = layout.locate(rows)

    def answer(chosen: slice, request: Request) -> np.ndarray:
        X = frame.iloc[chosen] if isinstance(frame, pd.DataFrame) else frame[chosen]
        if request.n_paths is None:
            return np.ravel(final.predict(X))[:, None]
        paths = final.simulate(X, request.n_paths, request.seed)
        return _checked_table(paths, final, "simulate", X, request.n_paths)

    return Horizon(layout, ids, steps, answer)


def predict_quantiles(model: Any, X: Any, quantiles: Iterable[float]) -> np.ndarray:
    """A forecaster's `predict_quantiles`, through a Pipeline or a fitted search.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.Naive().fit(X[:-3], y[:-3])
    >>> skts.predict_quantiles(model, X[-3:], [0.1, 0.9]).shape
    (3, 2)
    """
    final = unwrap(model)[1]
    _require(final, "predict_quantiles", "quantiles")
    return _quantiles_of(final, _final_input(model, X), quantiles)


def simulate(model: Any, X: Any, n_paths: int = 1000, random_state: Any = 0) -> np.ndarray:
    """A forecaster's `simulate`, through a Pipeline or a fitted search.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.simulate(skts.Naive().fit(X[:-3], y[:-3]), X[-3:], n_paths=50).shape
    (3, 50)
    """
    final = unwrap(model)[1]
    _require(final, "simulate", "paths")
    X = _final_input(model, X)
    return _checked_table(final.simulate(X, n_paths, random_state), final, "simulate", X, n_paths)


def update(model: _Model, X: Any, y: Any) -> _Model:
    """Give new observations to every step that remembers data, without estimating again.

    Returns `model`, which is changed in place. After an error it is as it was.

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


def predict(model: Any, X: Any) -> np.ndarray:
    """`model.predict`, but rows keep their time where a scikit-learn step makes an array."""
    if not isinstance(model, Pipeline) and not hasattr(model, "best_estimator_"):
        return np.ravel(model.predict(X))
    return np.ravel(unwrap(model)[1].predict(_final_input(model, X)))


def transform_through(steps: list[Any], X: Any, final: Any = None) -> Any:
    """Run `X` through the steps of a Pipeline, and give the rows back any labels they lose."""
    given = X
    for step, following in zip(steps, [*steps[1:], final], strict=False):
        X = step.transform(X)
        if not isinstance(X, pd.DataFrame) and _reads_time(following):
            # Without their labels the rows would be taken for the next steps, whatever they are.
            index = read_rows(given).frame.index
            if read_rows(index).times is not None:
                X = read_rows(X).frame.set_axis(index)
    return X


def _final_input(model: Any, X: Any) -> Any:
    """`X` as the last estimator takes it. Columns whose future is not needed may be absent."""
    steps, final = unwrap(model)
    if steps:
        steps = unwrap(knowing_series(model, X))[0]
    if steps and isinstance(X, pd.DataFrame):
        names = list(getattr(steps[0], "feature_names_in_", []))
        absent = [name for name in names if name not in X]
        if absent and set(absent) <= set(past_only_covariates(model)):
            X = with_known_categories(model, X.reindex(columns=names))
    return transform_through(steps, X, final)


def _reads_time(step: Any) -> bool:
    layout = layout_of(step) if isinstance(step, BaseForecaster | FrameTransformer) else None
    return layout is not None and layout.has_time


def _quantiles_of(final: Any, X: Any, quantiles: Iterable[float]) -> np.ndarray:
    if isinstance(final, BaseForecaster):
        return final.predict_quantiles(X, quantiles)
    levels = check_quantiles(quantiles)
    if hasattr(final, "predict_quantiles"):
        values = final.predict_quantiles(X, levels.tolist())
        return _checked_table(values, final, "predict_quantiles", X, len(levels))
    paths = _checked_table(final.simulate(X, N_PATHS, 0), final, "simulate", X, N_PATHS)
    return path_quantiles(paths, levels)


def _checked_table(values: Any, final: Any, method: str, X: Any, width: int) -> np.ndarray:
    """What a user's own method returned, as an array with a row for each row of `X`."""
    values = np.asarray(values, dtype=np.float64)
    expected = (X.shape[0] if hasattr(X, "shape") else len(X), width)
    if values.shape != expected:
        raise ValueError(
            f"{type(final).__name__}.{method} must return a row for each row of X, in the shape "
            f"{expected}, but returned {values.shape}."
        )
    return values


def _require(final: Any, method: str, wanted: str) -> None:
    if gives(final, method):
        return
    if isinstance(final, TransformedTargetRegressor):
        raise ValueError(
            f"TransformedTargetRegressor passes no {wanted} on. Give the transformer to the "
            "forecaster as target_transformer=... instead."
        )
    raise ValueError(
        f"{type(final).__name__} is not a forecaster and gives no {wanted}, as it has no {method} "
        "method. Wrap the model in skts.ConformalForecaster, or the regressor in "
        "skts.RecursiveForecaster."
    )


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
    for step in steps:
        if not is_skipped(step):
            X = _update_and_transform(step, X, y)
    _update(final, X, y)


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
