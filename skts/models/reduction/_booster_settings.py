"""Read the settings of LightGBM, XGBoost and CatBoost, under whichever name they were given."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

_BASE_CLASSES = {"LGBMModel": "lightgbm", "XGBModel": "xgboost", "CatBoost": "catboost"}

# Each setting goes by its name in LGBMRegressor. Where several of its names are given, the first
# listed counts. LightGBM prefers its main name and then the shortest, except that LGBMRegressor's
# `objective` and `n_estimators` yield to any other.
_NAMES = {
    "lightgbm": {
        "objective": "app loss application objective_type objective",
        "boosting_type": "boosting boost boosting_type",
        "n_estimators": (
            "num_iterations n_iter nrounds max_iter num_tree num_round num_trees num_rounds "
            "num_iteration num_boost_round n_estimators"
        ),
        "early_stopping_rounds": (
            "early_stopping_round early_stopping n_iter_no_change early_stopping_rounds"
        ),
        "learning_rate": "learning_rate eta shrinkage_rate",
        "num_leaves": "num_leaves max_leaf num_leaf max_leaves max_leaf_nodes",
        "min_child_samples": (
            "min_data_in_leaf min_data min_samples_leaf min_child_samples min_data_per_leaf"
        ),
        "colsample_bytree": "feature_fraction sub_feature colsample_bytree",
        "subsample": "bagging_fraction bagging sub_row subsample",
        "subsample_freq": "bagging_freq subsample_freq",
        "reg_alpha": "lambda_l1 reg_alpha l1_regularization",
        "reg_lambda": "lambda_l2 lambda reg_lambda l2_regularization",
        "linear_tree": "linear_tree linear_trees",
        "monotone_constraints": "monotone_constraints mc monotonic_cst monotone_constraint",
        "n_jobs": "num_threads n_jobs nthread nthreads num_thread",
        "verbose": "verbosity verbose",
    },
    "xgboost": {
        "boosting_type": "booster",
        "learning_rate": "learning_rate eta",
        "reg_alpha": "reg_alpha alpha",
        "reg_lambda": "reg_lambda lambda",
        "n_jobs": "n_jobs nthread",
    },
    "catboost": {
        "objective": "objective loss_function",
        "n_estimators": "iterations n_estimators num_boost_round num_trees",
        "early_stopping_rounds": "od_wait early_stopping_rounds",
        "learning_rate": "learning_rate eta",
        "n_jobs": "thread_count",
    },
}
# Other names for the values of `boosting_type`. GOSS is a way to sample rows for "gbdt".
_BOOSTING_TYPES = {"gbrt": "gbdt", "gbtree": "gbdt", "goss": "gbdt", "random_forest": "rf"}


def booster_library(estimator: Any) -> str | None:
    """The library whose booster `estimator` is or inherits from. None of them is imported."""
    for cls in type(estimator).__mro__:
        library = cls.__module__.partition(".")[0]
        if _BASE_CLASSES.get(cls.__name__) == library:
            return library
    return None


def setting_names(regressor: Any, name: str) -> list[str]:
    """All the names under which a regressor takes a setting, the one that prevails first."""
    names = _NAMES.get(booster_library(regressor) or "", {})
    return names.get(name, name).split()


def setting(regressor: Any, name: str, overrides: Mapping[str, Any] | None = None) -> Any:
    """The value that a regressor will use, or None if that is left to its library.

    `overrides` are arguments of `fit` that replace those of the constructor.
    """
    params = {**_given(regressor), **(overrides or {})}
    values = (params.get(alias) for alias in setting_names(regressor, name))
    return next((value for value in values if value is not None), None)


def _given(regressor: Any) -> Mapping[str, Any]:
    """A booster's `get_params` is too slow for every forecast, and its attributes hold the same."""
    library = booster_library(regressor)
    if library == "lightgbm":
        return vars(regressor)
    if library == "xgboost":
        return vars(regressor) | (vars(regressor).get("kwargs") or {})
    return regressor.get_params(deep=False)


def is_set(regressor: Any, name: str) -> bool:
    """Whether any regressor has a setting, under any of its names, that is not its default."""
    given = regressor.get_params(deep=False)
    defaults = _defaults(regressor)
    names = [alias for alias in setting_names(regressor, name) if alias in given]
    return any(repr(given[alias]) != repr(defaults.get(alias)) for alias in names)


def _defaults(regressor: Any) -> dict[str, Any]:
    """A subclass may require arguments, so its defaults come from the constructors' signatures."""
    defaults: dict[str, Any] = {}
    for cls in reversed(type(regressor).__mro__):
        if "__init__" in vars(cls):
            for name, parameter in signature(vars(cls)["__init__"]).parameters.items():
                if parameter.default is not parameter.empty:
                    defaults[name] = parameter.default
    return defaults


def boosting_type(regressor: Any) -> str | None:
    """How LightGBM or XGBoost combines its trees: "gbdt", "dart", "rf", or "gblinear" for none."""
    library = booster_library(regressor)
    if library not in ("lightgbm", "xgboost"):
        return None
    kind = str(setting(regressor, "boosting_type") or "gbdt").lower()
    is_forest = any(cls.__name__ == "XGBRFRegressor" for cls in type(regressor).__mro__)
    if is_forest and kind != "gblinear":
        return "rf"
    return _BOOSTING_TYPES.get(kind, kind)


def uses_goss(regressor: Any) -> bool:
    """Whether LightGBM samples rows by their gradients, which rules out bagging."""
    if booster_library(regressor) != "lightgbm":
        return False
    choices = [setting(regressor, name) for name in ("boosting_type", "data_sample_strategy")]
    return any(str(choice).lower() == "goss" for choice in choices)


def has_linear_leaves(regressor: Any) -> bool:
    """Whether LightGBM fits a linear model in each leaf. It also takes flags as text."""
    if booster_library(regressor) != "lightgbm":
        return False
    return str(setting(regressor, "linear_tree")).lower() in ("true", "+")
