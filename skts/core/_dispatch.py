"""A forecaster's extra methods, reached through Pipelines and fitted searches."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline

from skts.core._base import BaseForecaster
from skts.core._covariates import Covariates
from skts.core._errors import NoDistributionError, warn_fallback
from skts.core._features import FrameTransformer
from skts.core._future import is_table
from skts.core._handle import ForecasterHandle
from skts.core._horizon import N_PATHS, Horizon
from skts.core._introspection import (
    gives,
    layout_of,
    past_only_covariates,
    skts_parts,
    supervised_selectors,
    takes_unseen_series,
    unwrap,
    uses_covariates,
)
from skts.core._layout import Layout, extreme_steps
from skts.core._means import MEDIAN, check_point, mean_levels, mean_of_paths, mean_of_quantiles
from skts.core._other_rows import has_rows_at_hand, rows_at_hand
from skts.core._pipeline_future import (
    future_input,
    input_layout,
    input_with_other_rows,
    reads_other_rows,
    with_known_categories,
)
from skts.core._request import Request
from skts.core._rows import read_rows
from skts.core._uncertainty import check_quantiles, interval_quantiles, path_quantiles
from skts.core._unseen import has_unseen_series, introduce_series
from skts.core._updating import copy_to_update, update


def forecast(
    model: Any,
    horizon: int,
    X: Any = None,
    level: float | Iterable[float] | None = None,
    *,
    aggregate: str | None = None,
    point: str | None = None,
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
        "cumulative" for running totals, or a period, such as "week" or the pandas frequency "W",
        for the total of each. Their intervals come from simulated paths.
    point : {"mean", "median"}, optional
        What the column `forecast` is. Means add up, over steps and over series; medians do not.
        By default it is the model's own point, as from `predict`, and for totals the mean.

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
    check_point(point)
    model = knowing_series(model, X)
    final, index, frame = final_future(model, horizon, X, aggregate is not None)
    if isinstance(final, BaseForecaster):
        if interval_quantiles(level):
            _warn_if_calibration_was_seen(model)
        # A user's own version of `forecast` need not know of these.
        options = {"aggregate": aggregate, "point": point}
        given = {name: value for name, value in options.items() if value is not None}
        return final.forecast(horizon, frame, level, **given)
    bounds = interval_quantiles(level)
    if aggregate is not None:
        if bounds or point == MEDIAN:
            _require(final, "simulate", "paths, which intervals of totals need")
        return _foreign_horizon(model, index, frame).table(level, aggregate, point)
    if bounds:
        _require(final, "predict_quantiles", "intervals")
    if point == MEDIAN:
        _require(final, "predict_quantiles", "median")
        columns = {"forecast": _quantiles_of(final, frame, [0.5])[:, 0]}
    else:
        columns = {"forecast": _means_of(final, frame) if point else np.ravel(final.predict(frame))}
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


def final_future(
    model: Any, horizon: int, X: Any, for_totals: bool = False
) -> tuple[Any, pd.Index | None, Any]:
    """A model's last estimator, with the labels and the input that it needs for a horizon.

    A forecaster that is handed `X` itself finds the labels on its own, so they are None.
    """
    steps, final = unwrap(model)
    if isinstance(final, BaseForecaster) and not (steps and uses_covariates(final)):
        return final, None, X
    index, frame, places = future_input(model, horizon, X, for_totals)
    frame = transform_through(steps, frame, final)
    # A forecaster picks the rows of the horizon itself, and may read the others.
    if places is not None and not isinstance(final, BaseForecaster):
        frame = _take(frame, places)
    return final, index, frame


def _take(X: Any, rows: np.ndarray | slice) -> Any:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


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
        X = _take(frame, chosen)
        if request.n_paths is None:
            return _means_of(final, X)[:, None]
        paths = final.simulate(X, request.n_paths, request.seed)
        return _checked_table(paths, final, "simulate", X, request.n_paths)

    return Horizon(layout, ids, steps, answer)


def predict_quantiles(model: Any, X: Any, quantiles: Iterable[float]) -> np.ndarray:
    """A forecaster's `predict_quantiles`, through a Pipeline or a fitted search.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search
    X : DataFrame or array
        The rows to answer, as the first step takes them.
    quantiles : list of float
        Quantile levels, above 0 and below 1.

    Returns
    -------
    ndarray of shape (n_rows, n_quantiles)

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
    _warn_if_calibration_was_seen(model)
    with _final_input(model, X) as rows:
        return _quantiles_of(final, rows, quantiles)


def simulate(model: Any, X: Any, n_paths: int = 1000, random_state: Any = 0) -> np.ndarray:
    """A forecaster's `simulate`, through a Pipeline or a fitted search.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search
    X : DataFrame or array
        The rows to answer, as the first step takes them.
    n_paths : int, default=1000
        How many futures.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the draws.

    Returns
    -------
    ndarray of shape (n_rows, n_paths)

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.simulate(skts.Naive().fit(X[:-3], y[:-3]), X[-3:], n_paths=50).shape
    (3, 50)
    """
    final = unwrap(model)[1]
    _require(final, "simulate", "paths")
    _warn_if_calibration_was_seen(model)
    with _final_input(model, X) as rows:
        paths = final.simulate(rows, n_paths, random_state)
    return _checked_table(paths, final, "simulate", rows, n_paths)


def predict(model: Any, X: Any) -> np.ndarray:
    """`model.predict`, but rows keep their time where a scikit-learn step makes an array."""
    if not isinstance(model, Pipeline) and not hasattr(model, "best_estimator_"):
        return np.ravel(model.predict(X))
    with _final_input(model, X) as rows:
        return np.ravel(unwrap(model)[1].predict(rows))


def predict_means(model: Any, X: Any) -> np.ndarray:
    """Like `predict`, but the mean of each row's distribution."""
    if point_is_mean(model):
        return predict(model, X)
    with _final_input(model, X) as rows:
        return _means_of(unwrap(model)[1], rows)


def point_is_mean(model: Any) -> bool:
    """Whether a fitted model's point is known to be its mean, as a plain regressor's is."""
    final = unwrap(model)[1]
    if isinstance(final, BaseForecaster):
        return ForecasterHandle(final).point_is_mean
    return not gives(final, "predict_quantiles")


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


@contextmanager
def _final_input(model: Any, X: Any) -> Iterator[Any]:
    """`X` as the last estimator takes it. Columns whose future is not needed may be absent.

    Within the block, the rows at hand have been through the same steps.
    """
    steps, final = unwrap(model)
    if steps:
        model = knowing_series(model, X)
        steps = unwrap(model)[0]
    if steps and has_rows_at_hand() and reads_other_rows(model):
        joined, places = input_with_other_rows(model, X)
        joined = transform_through(steps, joined, final)
        with rows_at_hand(joined):
            yield _take(joined, places)
        return
    if steps and isinstance(X, pd.DataFrame):
        names = list(getattr(steps[0], "feature_names_in_", []))
        absent = [name for name in names if name not in X]
        if absent and set(absent) <= set(past_only_covariates(model)):
            X = with_known_categories(model, X.reindex(columns=names))
    yield transform_through(steps, X, final)


def _warn_if_calibration_was_seen(model: Any) -> None:
    """A forecaster cannot see the steps in front of it, which were fitted on its test windows."""
    steps, final = unwrap(model)
    if not isinstance(final, BaseForecaster) or not ForecasterHandle(final).calibrates_on_backtest:
        return
    selectors = [selector for step in steps for selector in supervised_selectors(step)]
    if selectors:
        warn_fallback(
            f"{type(selectors[0]).__name__} chose its columns with the target of the windows on "
            f"which {type(final).__name__} measures its errors, so the intervals may be too "
            "narrow. Put that step inside the forecaster's estimator."
        )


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


def _means_of(final: Any, X: Any) -> np.ndarray:
    if isinstance(final, BaseForecaster):
        return ForecasterHandle(final).means(X)
    if gives(final, "simulate"):
        paths = _checked_table(final.simulate(X, N_PATHS, 0), final, "simulate", X, N_PATHS)
        return mean_of_paths(paths, np.ravel(final.predict(X)))
    if gives(final, "predict_quantiles"):
        return mean_of_quantiles(_quantiles_of(final, X, mean_levels()))
    return np.ravel(final.predict(X))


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
        raise NoDistributionError(
            f"TransformedTargetRegressor passes no {wanted} on. Give the transformer to the "
            "forecaster as target_transformer=... instead."
        )
    raise NoDistributionError(
        f"{type(final).__name__} is not a forecaster and gives no {wanted}, as it has no {method} "
        "method. Wrap the model in skts.ConformalForecaster, or the regressor in "
        "skts.RecursiveForecaster."
    )
