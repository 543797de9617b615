"""Prepare a user's estimator, and hand it weights and other parameters of `fit`."""

import copy
import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from inspect import signature
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.preprocessing import TargetEncoder
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object

from skts.core._errors import first_few
from skts.models.reduction._booster_settings import booster_library, setting
from skts.models.reduction._boosters import fit_booster, stopping_inside, stops_early
from skts.models.reduction._steps import frozen_parts, parts
from skts.models.reduction._traits import may_overwrite

_OLD_SEED_PARAMS = ("random_state", "shuffle")
_VALIDATION_PARAMS = ("eval_set", "eval_X", "eval_y", "X_val", "y_val")
# Copying this many cells is quicker than reading the settings of a step.
_CELLS_TO_COPY_UNASKED = 50_000


def configured(estimator: Any, seed: int) -> Any:
    """A clone that repeats its results and keeps quiet, unless told otherwise."""
    estimator = clone(estimator)
    for part in _unfrozen_parts(estimator):
        params = part.get_params(deep=False) if hasattr(part, "get_params") else {}
        library = booster_library(part)
        if library == "lightgbm" and setting(part, "verbose") is None:
            part.set_params(verbose=-1)
        # Boosters have fixed seeds of their own.
        if library is None and params.get("random_state", 0) is None:
            part.set_params(random_state=seed % 2**32)
        if isinstance(part, TargetEncoder):
            _configure_target_encoder(part, seed % 2**32)
    return estimator


def _configure_target_encoder(encoder: TargetEncoder, seed: int) -> None:
    from sklearn.model_selection import KFold

    # It would take whole numbers, such as units sold, for the classes of a classifier.
    if encoder.target_type == "auto":
        encoder.set_params(target_type="continuous")
    # Since scikit-learn 1.9, its seed goes in through `cv`.
    params = encoder.get_params()
    is_unset = all(params.get(name, "deprecated") == "deprecated" for name in _OLD_SEED_PARAMS)
    if is_unset and isinstance(encoder.cv, int):
        encoder.set_params(cv=KFold(encoder.cv, shuffle=True, random_state=seed))


def _unfrozen_parts(estimator: Any) -> Iterator[Any]:
    """A frozen estimator is not cloned, so what is inside it is still the user's own object."""
    frozen = tuple(path for path, _ in frozen_parts(estimator))
    return (part for path, part in parts(estimator) if not path.startswith(frozen))


def check_fit_params(fit_params: Mapping[str, Any], n_rows: int) -> None:
    """Refuse what refers to the rows of X, since the regressor is fitted on other rows."""
    if given := [name for name in _VALIDATION_PARAMS if name in fit_params]:
        raise ValueError(
            f"{given[0]} cannot be passed on, because the regressor learns from a table of lags. "
            "Leave it out: with early stopping on, the forecaster holds out rows by itself."
        )
    shapes = {name: getattr(value, "shape", ()) for name, value in fit_params.items()}
    if per_row := [name for name, shape in shapes.items() if shape[:1] == (n_rows,)]:
        raise ValueError(
            f"{first_few(per_row)} has a value for each row, and only sample_weight can follow "
            "the rows into the table of lags. Make it a column of X, or leave it out."
        )


def check_single_output(regressor: Any) -> None:
    """Refuse a regressor that can only learn several targets."""
    if hasattr(regressor, "__sklearn_tags__") and booster_library(regressor) is None:
        try:
            is_single = get_tags(regressor).target_tags.single_output
        except AttributeError:  # a mixin without BaseEstimator has no tags, and so claims nothing
            return
        if not is_single:
            raise ValueError(
                f"{type(regressor).__name__} learns several outputs, and a forecaster's regressor "
                "predicts one value per row. Give it the single-output regressor itself; "
                "DirectForecaster fits one for each step ahead."
            )


def fit_regressor(
    regressor: Any,
    X: Any,
    y: np.ndarray,
    weight: np.ndarray | None,
    offsets: np.ndarray,
    fit_params: Mapping[str, Any],
) -> None:
    """Fit in place. `offsets` says where the rows of each series start, for early stopping."""
    if may_overwrite(regressor):
        X, y = copy.deepcopy((X, y))
    options = dict(fit_params)
    is_requested = weight is not None and _requests_weights(regressor)
    if weight is not None and (is_requested or not _declines_weights(regressor)):
        _check_takes_weights(regressor)
        options["sample_weight"] = weight
    if booster_library(regressor) is not None:
        fit_booster(regressor, X, y, offsets, options)
        return
    boosters = [part for part in _unfrozen_parts(regressor) if stops_early(part, fit_params)]
    stopping = stopping_inside(boosters, offsets) if boosters else nullcontext()
    with _routing(is_requested), stopping:
        regressor.fit(X, y, **options)


def fit_transform(step: Any, X: Any, y: np.ndarray, weight: np.ndarray | None) -> Any:
    """Fit and apply a transformer. It gets the weights only if it has requested them."""
    if may_overwrite(step):
        X, y = copy.deepcopy((X, y))
    if weight is None or not _requests_weights(step):
        return step.fit_transform(X, y)
    with _routing(True):
        return step.fit_transform(X, y, sample_weight=weight)


def transform(step: Any, X: Any) -> Any:
    """Apply a fitted transformer, and leave `X` as it is."""
    return step.transform(safe_input(step, X))


def safe_input(step: Any, X: Any) -> Any:
    """A copy of `X` if the step may overwrite it, since the forecaster reads its rows again."""
    is_small = hasattr(X, "shape") and math.prod(X.shape) <= _CELLS_TO_COPY_UNASKED
    return copy.deepcopy(X) if is_small or may_overwrite(step) else X


def _routing(enable: bool) -> AbstractContextManager[Any]:
    """Requests hold even when intervals refit the estimator later, outside the user's context."""
    return config_context(enable_metadata_routing=True) if enable else nullcontext()


def _weight_requests(estimator: Any) -> list[Any]:
    """What each part said in `set_fit_request(sample_weight=...)`: True, False, alias or None."""
    requests = []
    for _, part in parts(estimator):
        if hasattr(part, "set_fit_request"):
            routing = get_routing_for_object(part)
            if hasattr(routing, "fit"):  # a meta-estimator only routes
                requests.append(routing.fit.requests.get("sample_weight"))
    return requests


def _requests_weights(estimator: Any) -> bool:
    return any(request in (True, "sample_weight") for request in _weight_requests(estimator))


def _declines_weights(estimator: Any) -> bool:
    return any(request is not None for request in _weight_requests(estimator))


def _check_takes_weights(regressor: Any) -> None:
    accepted = signature(regressor.fit).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    if "sample_weight" not in accepted and not takes_any:
        raise ValueError(
            f"{type(regressor).__name__} takes no sample_weight. Leave the weights out, "
            "or use a regressor that takes them."
        )
