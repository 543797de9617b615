"""What a user's regressor or transformer can do, as far as its class and settings tell."""

import re
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from skts.core._members import COPY_PARAMS
from skts.core._target_chain import is_linear_scaler
from skts.models.reduction._booster_settings import (
    booster_library,
    boosting_type,
    has_linear_leaves,
    setting,
)
from skts.models.reduction._flatten import family, has_log_link
from skts.models.reduction._steps import frozen_parts, parts

_LOSS_PARAMS = ("objective", "application", "loss", "loss_function", "criterion")
# These discount large errors, so on skewed data they aim at neither the mean nor a set quantile.
_ROBUST_LOSSES = ("huber", "fair", "mape", "percentage", "squaredlog", "epsilon_insensitive")
_ROBUST_REGRESSORS = ("HuberRegressor", "RANSACRegressor", "TheilSenRegressor", "SVR", "NuSVR")


def takes_missing(regressor: Any) -> bool:
    """Whether a regressor, or the one that it hands its rows to unchecked, takes NaN."""
    regressor = _innermost(regressor, ("Pipeline", "BaseSearchCV", "TransformedTargetRegressor"))
    if booster_library(regressor) is not None or not hasattr(regressor, "__sklearn_tags__"):
        return True
    return bool(get_tags(regressor).input_tags.allow_nan)


def is_non_negative(regressor: Any) -> bool:
    """Whether a regressor has a Poisson, Tweedie or gamma loss, and so cannot predict below 0."""
    regressor = _innermost(regressor, ("Pipeline", "BaseSearchCV", "FrozenEstimator"))
    return has_log_link(regressor) or _has_loss(regressor, "poisson", "tweedie", "gamma")


def needs_own_units(regressor: Any) -> bool:
    """Whether a regressor's loss is meant for the values, and not their distance from a baseline.

    Some losses need values above zero. The forecasts of an outer quantile would drag the baseline
    further out at each step.
    """
    regressor = _innermost(regressor, ("Pipeline", "BaseSearchCV", "FrozenEstimator"))
    if is_non_negative(regressor) or _has_loss(regressor, "mape", "percentage", "squaredlog"):
        return True
    return predicted_quantile(regressor) not in (None, 0.5)


def predicted_quantile(regressor: Any) -> float | None:
    """The level of the quantile that a regressor's loss aims at; None if it aims at none."""
    regressor = _innermost(regressor, ("Pipeline", "BaseSearchCV", "FrozenEstimator"))
    is_linear = any(cls.__name__ == "QuantileRegressor" for cls in type(regressor).__mro__)
    if is_linear or _has_loss(regressor, "quantile"):
        return _quantile_level(regressor)
    is_absolute = _has_loss(regressor, "l1", "mae", "absolute")
    return 0.5 if is_absolute and not _has_loss(regressor, "percentage") else None


def _quantile_level(regressor: Any) -> float:
    params = regressor.get_params(deep=False)
    # CatBoost has the level in the name of its loss, as in "Quantile:alpha=0.9".
    if match := re.search(r"alpha=([\d.]+)", _loss(regressor)):
        return float(match[1])
    levels = [params.get(name) for name in ("quantile", "quantile_alpha", "alpha")]
    default = 0.9 if booster_library(regressor) == "lightgbm" else 0.5
    return float(np.ravel(next((level for level in levels if level is not None), default))[0])


def predicts_mean(regressor: Any) -> bool:
    """Whether a regressor aims at the mean. One whose loss cannot be told is taken to."""
    regressor = _innermost(regressor, ("Pipeline", "BaseSearchCV", "FrozenEstimator"))
    if isinstance(regressor, TransformedTargetRegressor):
        is_linear = regressor.func is None and (
            regressor.transformer is None or is_linear_scaler(regressor.transformer)
        )
        return is_linear and predicts_mean(regressor.regressor)
    is_robust = any(cls.__name__ in _ROBUST_REGRESSORS for cls in type(regressor).__mro__)
    if is_robust or _has_loss(regressor, *_ROBUST_LOSSES):
        return False
    return predicted_quantile(regressor) is None


def held_out_bias(regressor: Any, errors: np.ndarray) -> np.ndarray:
    """For each column of errors, how far the regressor was from what it aims at.

    Skewed errors around a median have a mean above zero, and those of an outer quantile lie mostly
    on one side. That is by design, and no bias.
    """
    if predicts_mean(regressor):
        return errors.mean(axis=0)
    if predicted_quantile(regressor) == 0.5:
        return np.median(errors, axis=0)
    return np.zeros(errors.shape[1:])


def _has_loss(regressor: Any, *words: str) -> bool:
    return any(word in _loss(regressor) for word in words)


def _loss(regressor: Any) -> str:
    if booster_library(regressor) is None:
        losses = [getattr(regressor, "__dict__", {}).get(name) for name in _LOSS_PARAMS]
    else:
        losses = [setting(regressor, "objective")]
    return " ".join(loss.lower() for loss in losses if isinstance(loss, str))


def is_piecewise_constant(regressor: Any) -> bool:
    """Whether a regressor is made of trees with constant leaves, and so cannot extrapolate."""
    regressor = _innermost(regressor, ("Pipeline", "BaseSearchCV", "TransformedTargetRegressor"))
    if booster_library(regressor) is None:
        return family(regressor) not in (None, "linear")
    return not has_linear_leaves(regressor) and boosting_type(regressor) != "gblinear"


def _innermost(regressor: Any, wrappers: tuple[str, ...]) -> Any:
    """The regressor inside meta-estimators of the classes named in `wrappers`."""
    while any(cls.__name__ in wrappers for cls in type(regressor).__mro__):
        if isinstance(regressor, Pipeline):
            regressor = regressor[-1]
            continue
        names = ("best_estimator_", "estimator", "regressor")
        inner = [vars(regressor)[name] for name in names if vars(regressor).get(name) is not None]
        if not inner:
            break
        regressor = inner[0]
    return regressor


def imputes(step: Any) -> bool:
    """Whether a step is or holds an imputer."""
    return any("Imputer" in type(part).__name__ for _, part in parts(step))


def has_own_code(estimator: Any) -> bool:
    """Whether any part is a function, or a class from outside scikit-learn, skts and boosters."""
    for _, part in parts(estimator):
        is_known = type(part).__module__.startswith(("sklearn.", "skts.")) or booster_library(part)
        if not is_known or (isinstance(part, FunctionTransformer) and part.func is not None):
            return True
    return False


def is_opaque(step: Any) -> bool:
    """Whether a step may do anything: it has the user's own code, or frozen parts that hide it."""
    return has_own_code(step) or bool(frozen_parts(step))


def may_overwrite(step: Any) -> bool:
    """Whether a step may write into its input, as scikit-learn's do with `copy=False`."""
    states = [getattr(part, "__dict__", {}) for _, part in parts(step)]
    declines_copy = any(state.get(name) is False for state in states for name in COPY_PARAMS)
    return declines_copy or is_opaque(step)


def learns_from_target(step: Any) -> bool:
    """Whether a transformer may have read `y`. One from another library is assumed to have."""
    for _, part in parts(step):
        module = type(part).__module__
        if module.startswith("skts."):
            continue
        # A selector's tags say that it can do without the target, not that it does.
        is_sklearn = module.startswith("sklearn.") and not hasattr(part, "get_support")
        if not is_sklearn or get_tags(part).target_tags.required:
            return True
    return False
