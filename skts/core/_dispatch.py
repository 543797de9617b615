"""A forecaster's extra methods, reached through Pipelines and fitted searches."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from skts.core._base import BaseForecaster
from skts.core._covariates import unusable_cells
from skts.core._errors import first_few
from skts.core._features import FrameTransformer
from skts.core._future import future_rows
from skts.core._layout import Layout
from skts.core._rows import read_rows, read_target

_Model = TypeVar("_Model")


def forecast(
    model: Any, horizon: int, X: Any = None, level: float | Iterable[float] | None = None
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
    steps, final = unwrap(model)
    if isinstance(final, BaseForecaster) and not (steps and final._uses_covariates):
        return final.forecast(horizon, X, level)
    index, frame = _future_frame(steps, final, horizon, X)
    frame = _transform(steps, frame, final)
    if isinstance(final, BaseForecaster):
        return final.forecast(horizon, frame, level)
    if level is not None:
        _require_forecaster(final, "intervals")
    return pd.DataFrame({"forecast": np.ravel(final.predict(frame))}, index=index)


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
    steps, final = unwrap(model)
    _require_forecaster(final, "quantiles")
    return final.predict_quantiles(_transform(steps, X, final), quantiles)


def simulate(model: Any, X: Any, n_paths: int = 1000, random_state: Any = 0) -> np.ndarray:
    """A forecaster's `simulate`, through a Pipeline or a fitted search.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.simulate(skts.Naive().fit(X[:-3], y[:-3]), X[-3:], n_paths=50).shape
    (3, 50)
    """
    steps, final = unwrap(model)
    _require_forecaster(final, "paths")
    return final.simulate(_transform(steps, X, final), n_paths, random_state)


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
    check_is_fitted(model)
    if X is None:
        X = read_rows(None, y).frame
    # Estimators replace their attributes when updated, so shallow copies can undo it.
    snapshots = [(part, copy.copy(vars(part))) for part in _parts(model)]
    try:
        _update(model, X, y)
    except Exception:
        for part, attributes in snapshots:
            part.__dict__ = attributes
        raise
    return model


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """The transformers in front of a fitted model's last estimator, and that estimator."""
    check_is_fitted(model)
    steps: list[Any] = []
    while not isinstance(model, BaseForecaster):
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
            model = model.steps[-1][1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            break
    return steps, model


def predict(model: Any, X: Any) -> np.ndarray:
    """`model.predict`, but rows keep their time where a scikit-learn step makes an array."""
    if not isinstance(model, Pipeline) and not hasattr(model, "best_estimator_"):
        return np.ravel(model.predict(X))
    steps, final = unwrap(model)
    return np.ravel(final.predict(_transform(steps, X, final)))


def _transform(steps: list[Any], X: Any, final: Any = None) -> Any:
    given = X
    for step, following in zip(steps, [*steps[1:], final], strict=False):
        X = step.transform(X)
        if not isinstance(X, pd.DataFrame) and _reads_time(following):
            # Without their labels the rows would be taken for the next steps, whatever they are.
            rows = read_rows(given)
            if rows.times is not None and read_rows(rows.frame.index).times is not None:
                X = read_rows(X).frame.set_axis(rows.frame.index)
    return X


def _reads_time(step: Any) -> bool:
    layout = getattr(step, "_layout", None)
    return isinstance(layout, Layout) and layout.has_time


def _require_forecaster(final: Any, wanted: str) -> None:
    if isinstance(final, TransformedTargetRegressor):
        raise ValueError(
            f"TransformedTargetRegressor passes no {wanted} on. Give the transformer to the "
            "forecaster as target_transformer=... instead."
        )
    if not isinstance(final, BaseForecaster):
        raise ValueError(
            f"{type(final).__name__} is not a forecaster and gives no {wanted}. Wrap the model "
            "in skts.ConformalForecaster, or the regressor in skts.RecursiveForecaster."
        )


def _children(model: Any) -> list[Any]:
    if isinstance(model, BaseForecaster | FrameTransformer):
        return []
    if isinstance(model, Pipeline):
        return [step for _, step in model.steps]
    if isinstance(model, ColumnTransformer):
        return [transformer for _, transformer, _ in model.transformers_]
    if isinstance(model, FeatureUnion):
        return [transformer for _, transformer in model.transformer_list]
    if isinstance(model, VotingRegressor):
        return list(model.estimators_)
    if isinstance(model, TransformedTargetRegressor):
        return [model.regressor_]
    return [model.best_estimator_] if hasattr(model, "best_estimator_") else []


def _parts(model: Any) -> Iterator[Any]:
    """The fitted skts estimators inside a scikit-learn model, in the order data reaches them."""
    if isinstance(model, BaseForecaster | FrameTransformer) and hasattr(model, "_layout"):
        yield model
    for child in _children(model):
        yield from _parts(child)


def _update(model: Any, X: Any, y: Any) -> None:
    if isinstance(model, BaseForecaster | FrameTransformer):
        model.update(X, y)
    elif isinstance(model, Pipeline):
        for step in _children(model)[:-1]:
            X = _update_transform(step, X, y)
        _update(model.steps[-1][1], X, y)
    elif isinstance(model, ColumnTransformer):
        for _, transformer, columns in model.transformers_:
            if list(_parts(transformer)):
                by_name = np.asarray(columns).dtype.kind in "OU"
                frame = X if isinstance(X, pd.DataFrame) else read_rows(X).frame
                _update(transformer, frame[columns] if by_name else frame.iloc[:, columns], y)
    elif isinstance(model, TransformedTargetRegressor):
        _update(
            model.regressor_, X, np.ravel(model.transformer_.transform(read_target(y)[:, None]))
        )
    else:
        for child in _children(model):
            _update(child, X, y)


def _update_transform(step: Any, X: Any, y: Any) -> Any:
    if step in (None, "passthrough"):
        return X
    if hasattr(step, "_update_transform"):
        return step._update_transform(X, y)
    if read_rows(X).times is None:
        # Rows without time mean "the next steps", which they are only until the update.
        transformed = step.transform(X)
        _update(step, X, y)
        return transformed
    _update(step, X, y)
    return step.transform(X)


def _future_frame(steps: list[Any], final: Any, horizon: int, X: Any) -> tuple[pd.Index, Any]:
    """The future's labels, and the frame that the first step needs for them."""
    parts = [part for step in (*steps, final) for part in _parts(step)]
    if not parts:
        raise ValueError(
            f"{type(final).__name__} knows nothing of time, and no step before it does. Wrap it "
            "in skts.RecursiveForecaster, or put skts.CalendarFeatures() in front."
        )
    first = steps[0] if steps else final
    layout = _input_layout(first, parts, X)
    ids, future_steps, frame = future_rows(layout, horizon, X, type(first).__name__)
    index = layout.index(ids, future_steps)
    given = [] if X is None else list(read_rows(X).frame.columns)
    # A forecaster checks values itself, and lags of a covariate may not need its future.
    reads_future = [
        name
        for name in frame
        if not any(name in part._dropped() for part in parts if hasattr(part, "_dropped"))
        and not (isinstance(final, BaseForecaster) and name in given)
    ]
    if (missing := unusable_cells(frame[reads_future])).any():
        names = np.array(reads_future)[missing.any(axis=0)].tolist()
        raise ValueError(
            f"Covariates are missing or NaN: {first_few(map(repr, names), limit=8)}, at "
            f"{first_few(index[missing.any(axis=1)])}. Give X a value of each for every step."
        )
    frame = frame.set_axis(index)
    names = list(getattr(first, "feature_names_in_", []))
    if first is not parts[0] and len(time_column := [n for n in names if n not in frame]) == 1:
        frame = frame.assign(**{time_column[0]: index.get_level_values(-1)})[names]
    is_array = not hasattr(first, "feature_names_in_") and first is not parts[0] and frame.shape[1]
    return index, frame.to_numpy() if is_array else frame


def _input_layout(first: Any, parts: list[Any], X: Any) -> Layout:
    """The first skts step's layout, with the covariates that the very first step takes."""
    layout = parts[0]._layout
    if first is parts[0]:
        return layout
    names = list(getattr(first, "feature_names_in_", []))
    names = names or [f"x{i}" for i in range(getattr(first, "n_features_in_", 0))]
    names = [name for name in names if name != layout.axis.template.name]
    known = layout.covariates
    if isinstance(first, VotingRegressor | TransformedTargetRegressor):
        if not any(getattr(part, "_uses_covariates", True) for part in parts):
            return replace(layout, covariates=known.none())
        if known.names == names:
            return layout
    template = pd.DataFrame(columns=names, dtype=object)
    if X is not None:
        given = read_rows(X).covariates.iloc[:0]
        template = template.assign(**{name: given[name] for name in names if name in given})
    return replace(layout, covariates=replace(known.none(), template=template))
