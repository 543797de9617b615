"""Turn whatever a user passes as `scoring` into one kind of object."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from skts.core._uncertainty import check_quantiles
from skts.metrics import _definitions
from skts.metrics._definitions import Groups, Outcomes, interval_bounds, quantile_key

POINT_METRICS = ("me", "mae", "mse", "rmse", "mape", "smape", "wape", "mase", "rmsse")
_DECILES = tuple(tenth / 10 for tenth in range(1, 10))
_WITH_NUMBER = re.compile(r"(pinball|coverage|interval_score)_(\d*\.?\d+)")


@dataclass(frozen=True)
class Metric:
    """A metric, with what it needs and which values of it are good."""

    name: str
    kind: str
    level: float | None = None
    quantiles: tuple[float, ...] = ()
    function: Callable[..., float] | None = None
    season_length: int | None = None

    @property
    def is_scaled(self) -> bool:
        return self.kind in ("mase", "rmsse")

    def __call__(self, outcomes: Outcomes, groups: Groups) -> np.ndarray:
        outcomes.check()
        if self.function is not None:
            return self._call_on_each_group(outcomes, groups)
        definition = getattr(_definitions, self.kind)
        if self.kind == "pinball":
            available = tuple(outcomes.quantiles) if self.name == "pinball" else ()
            return definition(outcomes, groups, available or self.quantiles)
        if self.level is not None:
            return definition(outcomes, groups, self.level)
        return definition(outcomes, groups)

    def loss(self, values: Any) -> Any:
        """Recast values of the metric so that less is better."""
        if self.kind == "me":
            return abs(values)
        if self.kind == "coverage":
            return abs(values - self.level)
        return -values if self.kind == "scorer" else values

    def _call_on_each_group(self, outcomes: Outcomes, groups: Groups) -> np.ndarray:
        assert self.function is not None
        known = np.flatnonzero(~np.isnan(outcomes.actual))
        known = known[np.argsort(groups.codes[known], kind="stable")]
        edges = np.searchsorted(groups.codes[known], np.arange(1, groups.count))
        scores = np.full(groups.count, np.nan)
        for group, rows in enumerate(np.split(known, edges)):
            actual = outcomes.actual[rows]
            forecast = outcomes.forecast[rows]
            if len(rows) and self.kind == "scorer":
                scores[group] = self.function(_Echo(), forecast[:, None], actual)
            elif len(rows):
                scores[group] = self.function(actual, forecast)
        return scores


class _Echo(RegressorMixin, BaseEstimator):
    """Hands forecasts that are already made to a scorer, which expects to call `predict`."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X[:, 0]


def resolve_metric(scoring: Any) -> Metric:
    """Read a metric's name, a function of (y_true, y_pred), or a scikit-learn scorer."""
    if isinstance(scoring, Metric):
        return scoring
    if isinstance(getattr(scoring, "metric", None), Metric):
        return scoring.metric
    if isinstance(scoring, str):
        return _from_name(scoring)
    if not callable(scoring):
        raise TypeError(
            "scoring must be a metric's name such as 'mae', a function of (y_true, y_pred) or "
            f"a scikit-learn scorer; got {scoring!r}."
        )
    if getattr(scoring, "__module__", "") == f"{__package__}._functions":
        return _from_name(scoring.__name__)
    required = [
        parameter
        for parameter in inspect.signature(scoring).parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    ]
    name = getattr(scoring, "__name__", "score")
    if len(required) == 3:
        return Metric(name, "scorer", function=scoring)
    if name.endswith("_score") and scoring.__module__.startswith("sklearn."):
        from sklearn.metrics import make_scorer

        # By scikit-learn's convention, more of a *_score is better.
        return Metric(name, "scorer", function=make_scorer(scoring))
    return Metric(name, "loss", function=scoring)


def _from_name(text: str) -> Metric:
    name = text.lower()
    if name in POINT_METRICS:
        return Metric(name, name)
    if name == "pinball":
        return Metric(name, name, quantiles=_DECILES)
    if name in ("coverage", "interval_score"):
        raise ValueError(f"Name the interval's level too, as in '{name}_80'.")
    if match := _WITH_NUMBER.fullmatch(name):
        kind = match[1]
        number = float(match[2])
        if kind == "pinball":
            return Metric(name, kind, quantiles=(quantile_key(check_quantiles(number)[0]),))
        return Metric(name, kind, level=number, quantiles=interval_bounds(number))

    from sklearn.metrics import get_scorer, get_scorer_names

    if name in get_scorer_names():
        return Metric(name, "scorer", function=get_scorer(name))
    raise ValueError(
        f"There is no metric {text!r}. Choose from {', '.join(POINT_METRICS)}, pinball, "
        "pinball_0.9, coverage_80 and interval_score_80 (with any quantile or level), or name a "
        "scikit-learn scorer."
    )
