"""Early stopping for LightGBM, XGBoost and CatBoost, whether subclassed or wrapped."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np
from joblib import parallel_config
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from skts.models.reduction._binned_data import can_share_bins, fit_on_shared_bins
from skts.models.reduction._booster_settings import booster_library, setting, setting_names

# The share of rows that decides when to stop, as in scikit-learn's `validation_fraction`.
_VALIDATION_SHARE = 0.1


def stops_early(estimator: Any, fit_params: Mapping[str, Any] | None = None) -> bool:
    """Whether a booster is set to stop early, by a parameter or by a callback."""
    library = booster_library(estimator)
    if library is None:
        return False
    patience = setting(estimator, "early_stopping_rounds", fit_params)
    if float(patience or 0) > 0:
        return True
    if library == "catboost" and _picks_best_iteration(estimator, fit_params):
        return True
    callbacks = setting(estimator, "callbacks", fit_params) or ()
    classes = [cls for item in callbacks for cls in type(item).__mro__]
    return any("EarlyStopping" in cls.__name__ for cls in classes)


def _picks_best_iteration(catboost: Any, fit_params: Mapping[str, Any] | None) -> bool:
    """The detector "Iter" has a default patience. The others are off until they get a p-value."""
    if setting(catboost, "od_type") == "Iter" or setting(catboost, "od_pval"):
        return True
    return bool(setting(catboost, "use_best_model", fit_params))


def fit_booster(booster: Any, X: Any, y: Any, offsets: np.ndarray, options: dict[str, Any]) -> None:
    """Fit on all rows, for as many rounds as early stopping finds, if it is on.

    The rows are in order of series and time, and `offsets` says where each series starts.
    """
    callbacks = booster.get_params().get("callbacks")
    if callbacks and booster_library(booster) == "lightgbm":
        # LightGBM ignores callbacks that are given to its constructor.
        options = {**options, "callbacks": [*callbacks, *options.get("callbacks", ())]}
        booster.set_params(callbacks=None)
    if stops_early(booster, options):
        held_out = _validation_rows(offsets)
        options = {**_validation_options(booster, X, y, held_out, options), **options}
        _set_best_rounds(booster, X, y, ~held_out, options)
    if not options and can_share_bins(booster, X):
        fit_on_shared_bins(booster, X, y)
        return
    # The validation set stays, so that `best_iteration` and the like are there afterwards.
    with _fresh_callbacks(booster):
        booster.fit(X, y, **options)


def _validation_rows(offsets: np.ndarray) -> np.ndarray:
    """A tenth of the rows, in runs that lie 1, 4, 9, 16... rows before the end of a series.

    If the latest rows were held out as one block, no round could improve on them after a recent
    change of level, and boosting would stop at once. These runs grow shorter and closer towards
    the cutoff, so recent data is on both sides of the split.
    """
    ages = np.repeat(offsets[1:] - 1, np.diff(offsets)) - np.arange(offsets[-1])
    held_out = (np.sqrt(ages) % 1 < _VALIDATION_SHARE) & (ages > 0)
    if not held_out.any() or np.count_nonzero(~held_out) < 2:
        raise ValueError(
            "Early stopping holds out some rows of each series, and these are too short for "
            "that. Turn it off."
        )
    return held_out


@contextmanager
def stopping_inside(boosters: list[Any], offsets: np.ndarray) -> Iterator[None]:
    """Make boosters inside a meta-estimator hold out their own validation rows when fitted.

    Only there are the rows in their final form, after the meta-estimator's transformations. For
    the length of the fit, each booster gets a subclass, which its clones inherit.
    """
    classes = [type(booster) for booster in boosters]
    for booster, cls in zip(boosters, classes, strict=True):
        booster.__class__ = _self_validating(cls, offsets)
    try:
        with parallel_config("sequential"):
            yield
    finally:
        for booster, cls in zip(boosters, classes, strict=True):
            booster.__class__ = cls


def _self_validating(cls: Any, offsets: np.ndarray) -> type:
    @wraps(cls.fit)
    def fit(self: Any, X: Any, y: Any, **options: Any) -> Any:
        self.__class__ = cls  # what is fitted is a plain booster again
        # A meta-estimator that splits the rows keeps their order, and no more is known of them.
        own_offsets = offsets if len(y) == offsets[-1] else np.array([0, len(y)])
        fit_booster(self, X, y, own_offsets, options)
        return self

    return type(cls.__name__, (cls,), {"fit": fit})


def _set_best_rounds(
    booster: Any, X: Any, y: Any, kept: np.ndarray, options: dict[str, Any]
) -> None:
    library = booster_library(booster)
    if (weight := options.get("sample_weight")) is not None:
        options = {**options, "sample_weight": np.asarray(weight)[kept]}
    trial = clone(booster).fit(_safe_indexing(X, kept), _safe_indexing(y, kept), **options)
    if library == "lightgbm":
        rounds = trial.best_iteration_ or trial.n_iter_  # dart has no best iteration
    elif library == "xgboost":
        rounds = trial.best_iteration + 1
    else:
        rounds = trial.get_best_iteration() + 1
        # CatBoost would choose another rate for another number of rounds.
        if setting(booster, "learning_rate") is None:
            booster.set_params(learning_rate=trial.learning_rate_)
    names = setting_names(booster, "n_estimators")
    used = [name for name in names if booster.get_params().get(name) is not None]
    booster.set_params(**dict.fromkeys(used or names[:1], rounds))


def _validation_options(
    booster: Any, X: Any, y: Any, held_out: np.ndarray, options: dict[str, Any]
) -> dict[str, Any]:
    library = booster_library(booster)
    features = _safe_indexing(X, held_out)
    target = _safe_indexing(y, held_out)
    weight = options.get("sample_weight")
    weight = None if weight is None else np.asarray(weight)[held_out]
    if library == "catboost":
        from catboost import Pool

        categories = list(setting(booster, "cat_features", options) or ())
        texts = list(setting(booster, "text_features", options) or ())
        return {"eval_set": Pool(features, target, categories, texts, weight=weight)}
    validation: dict[str, Any] = {"eval_set": [(features, target)]}
    if library == "xgboost":
        validation["verbose"] = False
    elif _takes_eval_x(booster):
        validation = {"eval_X": features, "eval_y": target}
    if weight is not None:
        name = "sample_weight_eval_set" if library == "xgboost" else "eval_sample_weight"
        validation[name] = [weight]
    return validation


def _takes_eval_x(booster: Any) -> bool:
    """LightGBM 4.7 replaced `eval_set`. A subclass may name either, or pass keywords on."""
    for cls in type(booster).__mro__:
        names = signature(cls.fit).parameters if "fit" in vars(cls) else {}  # type: ignore[attr-defined]
        if "eval_X" in names or "eval_set" in names:
            return "eval_X" in names
    return False


@contextmanager
def _fresh_callbacks(booster: Any) -> Iterator[None]:
    """XGBoost's callbacks keep the scores of a fit, which would mislead the fit of a clone."""
    if booster_library(booster) != "xgboost" or not booster.callbacks:
        yield
        return
    unused = copy.deepcopy(booster.callbacks)
    yield
    booster.callbacks = unused
