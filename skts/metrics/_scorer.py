"""The metrics in the form that scikit-learn's searches take as `scoring`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import VotingRegressor

from skts.core._base import BaseForecaster
from skts.core._covariates import emptied
from skts.core._dispatch import predict, predict_quantiles
from skts.core._handle import ForecasterHandle
from skts.core._introspection import declared_past_covariates, unwrap
from skts.core._layout import extreme_steps
from skts.core._params import SEASON_LENGTH, check_value
from skts.core._rows import read_rows
from skts.core._timeline import Timeline
from skts.metrics._definitions import Groups, Outcomes
from skts.metrics._metric import Metric, resolve_metric
from skts.metrics._naive_errors import NaiveErrors


def scorer(metric: Any, *, season_length: int | None = None, y_train: Any = None) -> "Scorer":
    """Make a metric into `scoring` for `GridSearchCV`, `cross_validate` and the like.

    Searches look for the greatest score, so it is the negative of the metric. For "me" it is the
    negative of the absolute bias, and for coverage that of the distance from the level.

    Parameters
    ----------
    metric : str or function
        "me", "mae", "mse", "rmse", "mape", "smape", "wape", "mase" or "rmsse"; "pinball" (over the
        nine deciles) or, for one quantile, "pinball_0.9"; "coverage_80" or "interval_score_80",
        at any level; or a function of `(y_true, y_pred)` of which less is better.
    season_length : int, optional
        For "mase" and "rmsse". By default it follows from the frequency.
    y_train : Series, optional
        For "mase" and "rmsse" of a model that is not a forecaster, and so keeps no training data.
        The whole target will do: only what precedes the scored rows is used.

    Returns
    -------
    callable
        Takes a fitted model, `X` and `y`.

    Examples
    --------
    >>> import skts
    >>> from sklearn.model_selection import cross_val_score
    >>> X, y = skts.datasets.load_airline()
    >>> cv, scoring = skts.RollingOriginSplit(12, 2), skts.metrics.scorer("mase")
    >>> cross_val_score(skts.SeasonalNaive(), X, y, cv=cv, scoring=scoring).round(2)
    array([-1.66, -1.57])
    """
    check_value("season_length", season_length, SEASON_LENGTH)
    metric = resolve_metric(metric)
    return Scorer(replace(metric, season_length=season_length or metric.season_length), y_train)


class Scorer:
    """What `scorer` returns."""

    def __init__(self, metric: Metric, y_train: Any = None) -> None:
        self._metric = metric
        self._y_train = y_train

    @property
    def metric(self) -> Metric:
        return self._metric

    def _accept_sample_weight(self) -> bool:
        # A search with several scorers asks each of them this. Weights are for fitting only.
        return False

    def __repr__(self) -> str:
        season = self._metric.season_length
        extra = "" if season is None else f", season_length={season}"
        return f"scorer({self._metric.name!r}{extra})"

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        metric = self._metric
        rows = read_rows(X, y)
        outcomes = Outcomes(np.asarray(rows.y))
        asked = rows.frame if X is None else X
        # A step in front of the forecaster could pass their future on under another name.
        past = [name for name in declared_past_covariates(estimator) if name in rows.frame]
        if past and rows.named:
            asked = emptied(rows.frame, past)
        if metric.quantiles:
            table = predict_quantiles(estimator, asked, metric.quantiles)
            outcomes.quantiles = dict(zip(metric.quantiles, table.T, strict=True))
        else:
            outcomes.forecast = predict(estimator, asked)
        if metric.is_scaled:
            training = self._training_data(estimator)
            outcomes.units = training.layout.series_ids(rows)
            cutoffs: Any = training.last_step
            if self._y_train is not None and rows.times is not None:
                steps = training.floor(rows.times)[rows.time_codes]
                cutoffs = extreme_steps(outcomes.units, steps, len(training.series), False) - 1
            errors = NaiveErrors(training, metric.season_length)
            outcomes.naive_errors = partial(errors.up_to, training.series, cutoffs)
        return -float(metric.loss(metric(outcomes, Groups.single(len(rows)))[0]))

    def _training_data(self, estimator: Any) -> Timeline:
        if self._y_train is not None:
            return Timeline.read(None, self._y_train)
        if (forecaster := _find_forecaster(estimator)) is None:
            name = self._metric.name
            raise ValueError(
                f"{name!r} is scaled by the training data, which {type(estimator).__name__} does "
                f"not keep. Use skts.metrics.scorer({name!r}, y_train=y)."
            )
        seen = ForecasterHandle(forecaster).observed
        return Timeline(seen.layout, seen.per_row(seen.ids), seen.steps, seen.y)


def _find_forecaster(model: Any) -> BaseForecaster | None:
    """A forecaster inside the model that was given the target in its own units."""
    final = unwrap(model)[1]
    if isinstance(final, VotingRegressor):
        return next((f for f in map(_find_forecaster, final.estimators_) if f is not None), None)
    return final if isinstance(final, BaseForecaster) else None
