"""The metrics as functions of arrays or Series."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skts.core._rows import is_time, read_rows, read_target
from skts.core._timeline import Timeline
from skts.core._uncertainty import check_quantiles
from skts.metrics import _definitions
from skts.metrics._definitions import (
    Groups,
    Outcomes,
    interval_bounds,
    quantile_key,
    quantile_of_column,
)
from skts.metrics._naive_errors import NaiveErrors


def me(y_true: Any, y_pred: Any) -> float:
    """Mean error, or bias: positive when the forecasts are too low.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        In the units of the target.

    Examples
    --------
    >>> from skts.metrics import me
    >>> me([10, 20], [9, 23])
    -1.0
    """
    return _overall(_definitions.me, _point_outcomes(y_true, y_pred))


def mae(y_true: Any, y_pred: Any) -> float:
    """Mean absolute error.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        In the units of the target.

    Examples
    --------
    >>> from skts.metrics import mae
    >>> mae([10, 20], [9, 23])
    2.0
    """
    return _overall(_definitions.mae, _point_outcomes(y_true, y_pred))


def mse(y_true: Any, y_pred: Any) -> float:
    """Mean squared error.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        In the square of the target's units.

    Examples
    --------
    >>> from skts.metrics import mse
    >>> mse([10, 20], [9, 23])
    5.0
    """
    return _overall(_definitions.mse, _point_outcomes(y_true, y_pred))


def rmse(y_true: Any, y_pred: Any) -> float:
    """Root mean squared error.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        In the units of the target.

    Examples
    --------
    >>> from skts.metrics import rmse
    >>> rmse([10, 20], [9, 27])
    5.0
    """
    return _overall(_definitions.rmse, _point_outcomes(y_true, y_pred))


def mape(y_true: Any, y_pred: Any) -> float:
    """Mean absolute percentage error, in percent. An actual value of zero is an error.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        In percent.

    Examples
    --------
    >>> from skts.metrics import mape
    >>> mape([10, 20], [5, 25])
    37.5
    """
    return _overall(_definitions.mape, _point_outcomes(y_true, y_pred))


def smape(y_true: Any, y_pred: Any) -> float:
    """Symmetric MAPE: the mean of 200 |error| / (|actual| + |forecast|), from 0 to 200.

    A zero that was forecast as zero counts as no error.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        From 0 to 200.

    Examples
    --------
    >>> from skts.metrics import smape
    >>> smape([10, 0], [30, 0])
    50.0
    """
    return _overall(_definitions.smape, _point_outcomes(y_true, y_pred))


def wape(y_true: Any, y_pred: Any) -> float:
    """Weighted absolute percentage error: total |error| over total |actual|, in percent.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label.

    Returns
    -------
    float
        In percent.

    Examples
    --------
    >>> from skts.metrics import wape
    >>> wape([0, 20], [2, 23])
    25.0
    """
    return _overall(_definitions.wape, _point_outcomes(y_true, y_pred))


def mase(y_true: Any, y_pred: Any, *, y_train: Any, season_length: int | None = None) -> float:
    """Mean absolute scaled error: the MAE over the seasonal naive method's in training.

    On a panel it is the mean over the series, each on its own scale.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label. For a panel, `y_true` is
        indexed by series and time.
    y_train : array or Series
        The training target. A series too short to have two values a season apart is scaled by
        its changes from one value to the next.
    season_length : int, optional
        By default it follows from the frequency of `y_train`, and is 1 without dates.

    Returns
    -------
    float
        Below 1, the forecasts miss by less than the seasonal naive method did in training.

    References
    ----------
    Hyndman and Koehler (2006). Another look at measures of forecast accuracy. International
    Journal of Forecasting 22(4).

    Examples
    --------
    >>> from skts.metrics import mase
    >>> mase([10, 12], [9, 13], y_train=[4, 6, 8])
    0.5
    """
    return _overall(_definitions.mase, _scaled_outcomes(y_true, y_pred, y_train, season_length))


def rmsse(y_true: Any, y_pred: Any, *, y_train: Any, season_length: int | None = None) -> float:
    """Root mean squared scaled error: the RMSE over the seasonal naive method's in training.

    On a panel it is the mean over the series, each on its own scale.

    Parameters
    ----------
    y_true, y_pred : array or Series
        Actual values and forecasts. Two Series are matched by label. For a panel, `y_true` is
        indexed by series and time.
    y_train : array or Series
        The training target. A series too short to have two values a season apart is scaled by
        its changes from one value to the next.
    season_length : int, optional
        By default it follows from the frequency of `y_train`, and is 1 without dates.

    Returns
    -------
    float
        Below 1, the forecasts miss by less than the seasonal naive method did in training.

    References
    ----------
    Hyndman and Koehler (2006). Another look at measures of forecast accuracy. International
    Journal of Forecasting 22(4).

    Examples
    --------
    >>> from skts.metrics import rmsse
    >>> rmsse([10, 12], [9, 13], y_train=[4, 6, 8])
    0.5
    """
    return _overall(_definitions.rmsse, _scaled_outcomes(y_true, y_pred, y_train, season_length))


def pinball(y_true: Any, y_quantiles: Any, quantiles: float | Iterable[float]) -> float:
    """Pinball loss of quantile forecasts, averaged over the rows and the quantiles.

    Parameters
    ----------
    y_true : array or Series
        Actual values.
    y_quantiles : array of shape (rows, quantiles)
        As `predict_quantiles` returns it. For one quantile it may be one-dimensional.
    quantiles : float or list of float
        Between 0 and 1.

    Returns
    -------
    float
        The mean of max(q * error, (q - 1) * error), for each quantile level q.

    References
    ----------
    Koenker and Bassett (1978). Regression quantiles. Econometrica 46(1).

    Examples
    --------
    >>> from skts.metrics import pinball
    >>> pinball([10, 20], [6, 24], 0.75)
    2.0
    """
    probabilities = tuple(map(quantile_key, check_quantiles(quantiles)))
    y_quantiles = _in_order_of(y_true, y_quantiles, "y_quantiles")
    table = np.asarray(_quantile_columns(y_quantiles, probabilities), dtype=np.float64)
    table = table[:, None] if table.ndim == 1 else table
    if table.shape[1:] != (len(probabilities),):
        raise ValueError(
            f"y_quantiles has the shape {table.shape}, but needs a column for each of the "
            f"{len(probabilities)} quantiles."
        )
    columns = [_read_forecast(y_true, column, "y_quantiles") for column in table.T]
    outcomes = Outcomes(
        read_target(y_true), quantiles=dict(zip(probabilities, columns, strict=True))
    )
    return _overall(partial(_definitions.pinball, probabilities=probabilities), outcomes)


def coverage(y_true: Any, lower: Any, upper: Any) -> float:
    """The share of actual values within their interval, bounds included, in percent.

    Parameters
    ----------
    y_true, lower, upper : array or Series
        Actual values and the bounds of their intervals, row by row.

    Returns
    -------
    float
        From 0 to 100.

    Examples
    --------
    >>> from skts.metrics import coverage
    >>> coverage([10, 20], [8, 21], [12, 25])
    50.0
    """
    any_level = 50
    outcomes = _interval_outcomes(y_true, lower, upper, any_level)
    return _overall(partial(_definitions.coverage, level=any_level), outcomes)


def interval_score(y_true: Any, lower: Any, upper: Any, level: float) -> float:
    """Winkler's score: an interval's width, plus a penalty for how far the actual value is outside.

    The penalty is 2 / (1 - level / 100) times that distance. Less is better.

    Parameters
    ----------
    y_true, lower, upper : array or Series
        Actual values and the bounds of their intervals, row by row.
    level : float
        The level that the intervals claim, in percent.

    Returns
    -------
    float
        The mean over the rows, in the units of the target.

    References
    ----------
    Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal
    of the American Statistical Association 102(477).

    Examples
    --------
    >>> from skts.metrics import interval_score
    >>> interval_score([10, 20], [8, 21], [12, 25], level=50)
    6.0
    """
    outcomes = _interval_outcomes(y_true, lower, upper, level)
    return _overall(partial(_definitions.interval_score, level=level), outcomes)


def _overall(definition: Callable[[Outcomes, Groups], np.ndarray], outcomes: Outcomes) -> float:
    outcomes.check()
    return float(definition(outcomes, Groups.single(len(outcomes.actual)))[0])


def _point_outcomes(y_true: Any, y_pred: Any) -> Outcomes:
    return Outcomes(read_target(y_true), _read_forecast(y_true, y_pred, "y_pred"))


def _scaled_outcomes(y_true: Any, y_pred: Any, y_train: Any, season_length: int | None) -> Outcomes:
    outcomes = _point_outcomes(y_true, y_pred)
    training = Timeline.read(None, y_train)
    if training.layout.n_series > 1 and not isinstance(y_true, pd.Series):
        raise ValueError("y_train is a panel, so y_true must be a Series indexed like it.")
    outcomes.units = training.layout.series_ids(read_rows(None, y_true))
    errors = NaiveErrors(training, season_length)
    outcomes.naive_errors = partial(errors.up_to, training.series, training.last_step)
    return outcomes


def _interval_outcomes(y_true: Any, lower: Any, upper: Any, level: float) -> Outcomes:
    low = _read_forecast(y_true, lower, "lower")
    high = _read_forecast(y_true, upper, "upper")
    if (low > high).any():
        raise ValueError(
            f"lower is above upper, first in row {(low > high).argmax()}. Are the two swapped?"
        )
    bounds = dict(zip(interval_bounds(level), (low, high), strict=True))
    return Outcomes(read_target(y_true), quantiles=bounds)


def _read_forecast(y_true: Any, forecast: Any, name: str) -> np.ndarray:
    values = np.asarray(_in_order_of(y_true, forecast, name), dtype=np.float64)
    if values.shape not in ((len(y_true),), (len(y_true), 1)):
        raise ValueError(
            f"{name} has the shape {values.shape}, but needs one value for each of the "
            f"{len(y_true)} rows of y_true."
        )
    return values.ravel()


def _in_order_of(y_true: Any, forecast: Any, name: str) -> Any:
    """Match labelled rows by label. Arrays, and rows that are only numbered, go by position."""
    if not all(isinstance(values, pd.Series | pd.DataFrame) for values in (y_true, forecast)):
        return forecast
    wanted = y_true.index
    given = forecast.index
    if len(wanted) != len(given) or wanted.equals(given):
        return forecast
    if any(index.equals(pd.RangeIndex(len(index))) for index in (wanted, given)):
        return forecast
    if wanted.nlevels == given.nlevels:
        if len(set(wanted.names)) == wanted.nlevels > 1 and set(wanted.names) == set(given.names):
            given = given.reorder_levels(wanted.names)
        if (wanted.to_flat_index().astype(object) == given.to_flat_index().astype(object)).all():
            return forecast
        if wanted.is_unique and given.is_unique:
            rows = given.get_indexer(wanted)
            if (rows >= 0).all():
                return forecast.iloc[rows]
    if all(index.nlevels > 1 or is_time(index) for index in (wanted, given)):
        raise ValueError(
            f"y_true and {name} have different indexes, so their rows do not match. Align them "
            f"first, for example with {name}.loc[y_true.index]."
        )
    return forecast


def _quantile_columns(table: Any, probabilities: tuple[float, ...]) -> Any:
    """Pick columns by label, if each is named for its quantile."""
    if not isinstance(table, pd.DataFrame):
        return table
    labelled = [quantile_of_column(name) for name in table.columns]
    if None in labelled:
        return table
    if absent := [probability for probability in probabilities if probability not in labelled]:
        raise ValueError(
            f"y_quantiles has columns for the quantiles {labelled}, and none for {absent[0]:g}. "
            "Give the quantiles that were forecast."
        )
    return table.iloc[:, [labelled.index(probability) for probability in probabilities]]
