"""Split a forecast into the contributions of its features, on the rows that the regressor saw.

Boosters give their own SHAP values (Lundberg et al., 2020), and linear models their terms.
A lag holds earlier predictions, so the lasting effect of an earlier promotion counts as history.
"""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._features import DateFeatures
from skts.core._panel import Panel
from skts.core._recipes import date_columns
from skts.features._window_features import windows_of
from skts.models._causes import HISTORY, LEVEL, covariate_cause, date_cause
from skts.models.reduction._booster_settings import booster_library, has_linear_leaves, setting
from skts.models.reduction._design import Design
from skts.models.reduction._flatten import family
from skts.models.reduction._front import FrontRows
from skts.models.reduction._inspection import named_table
from skts.models.reduction._learner import Learner
from skts.models.reduction._rollout import Rollout
from skts.models.reduction._steps import reads_covariates

# XGBoost adds its contributions up in single precision.
_TOLERANCE = 1e-4


def explain(rollout: Rollout, history: Panel, future: Panel) -> dict[str, np.ndarray] | None:
    """For each cause, its part of each row's forecast; None if the regressor has no such parts."""
    first = rollout.learners[0]
    if not _has_terms(first.regressor) or first.deferred:
        return None
    features, forecast = rollout.features(history, future)
    cause_of = _causes(rollout.design, future)
    numbers = rollout.schedule.regressor_of(future.row_numbers())
    causes = {LEVEL: np.zeros(len(future))}
    for number in np.unique(numbers[numbers >= 0]).tolist():
        learner = rollout.learners[number]
        rows = np.flatnonzero(numbers == number)
        prepared = learner.prepare(features.take(rows))
        names = [_match(name, cause_of) for name in _input_names(learner, prepared)]
        terms = _in_units_of(forecast[rows], _terms(learner, prepared))
        if terms is None or None in names:
            return None
        for name, values in zip([*names, LEVEL], terms.T, strict=True):
            causes.setdefault(str(name), np.zeros(len(future)))[rows] += values
    return causes


def _has_terms(regressor: Any) -> bool:
    """LightGBM has no SHAP values for linear leaves, nor XGBoost for leaves that hold vectors."""
    if booster_library(regressor) is None:
        return family(regressor) == "linear"
    has_vector_leaves = setting(regressor, "multi_strategy") == "multi_output_tree"
    return not has_vector_leaves and not has_linear_leaves(regressor)


def _terms(learner: Learner, prepared: Any) -> np.ndarray:
    """Rows by the regressor's columns and then its base value, before any link function."""
    regressor = learner.regressor
    library = booster_library(regressor)
    if library == "lightgbm":
        terms = regressor.booster_.predict(prepared, pred_contrib=True)
        return terms.toarray() if hasattr(terms, "toarray") else terms
    if library == "xgboost":
        from xgboost import DMatrix

        rows = DMatrix(prepared, missing=regressor.missing, enable_categorical=True)
        n_rounds = getattr(regressor, "best_iteration", -1) + 1  # 0 stands for all
        booster = regressor.get_booster()
        return booster.predict(rows, pred_contribs=True, iteration_range=(0, n_rounds))
    if library == "catboost":
        from catboost import Pool

        categories = regressor.get_cat_feature_indices()
        texts = regressor.get_text_feature_indices()
        pool = Pool(prepared, cat_features=categories, text_features=texts)
        return regressor.get_feature_importance(pool, type="ShapValues")
    products = named_table(learner, prepared).to_numpy(float) * np.ravel(regressor.coef_)
    return np.column_stack([products, np.full(len(products), np.ravel(regressor.intercept_)[0])])


def _in_units_of(forecast: np.ndarray, terms: np.ndarray) -> np.ndarray | None:
    """Terms that add up to `forecast`; None if its link is neither the identity nor the log.

    Under a log link, the distance from exp(base) to the forecast is divided in proportion to them.
    """
    terms = terms.astype(np.float64)
    total = terms.sum(axis=1)
    if not np.allclose(total, forecast, 0, _TOLERANCE * np.abs(terms).max()):
        if (forecast <= 0).any() or not np.allclose(total, np.log(forecast), 0, _TOLERANCE):
            return None
        from scipy.special import exprel

        base = terms[:, -1]
        terms = terms * (np.exp(base) * exprel(total - base))[:, None]
    terms[:, -1] = forecast - terms[:, :-1].sum(axis=1)
    return terms


def _causes(design: Design, future: Panel) -> dict[str, str]:
    """The cause of each column that goes into the front steps or comes out of them."""
    covariates = future.layout.covariates
    causes = {name: covariate_cause(name) for name in covariates.names}
    if design.series_feature and future.layout.keys is not None:
        labels = FrontRows(future, np.arange(1), []).series_labels(pd.Index(covariates.names))
        causes |= dict.fromkeys(labels.columns, LEVEL)
    for step in [*(recipe.transformer for recipe in covariates.recipes), *design.front]:
        if isinstance(step, DateFeatures):
            names = date_columns(step, future.axis.to_times(future.steps[:1])).columns
            causes |= {name: date_cause(step, name) for name in names}
        elif reads_covariates(step):
            causes |= {w.name: causes.get(str(w.source), str(w.source)) for w in windows_of(step)}
    for window in design.past.windows:
        source = str(window.source)
        name = design.past.flags[source][0] if source in design.past.flags else source
        causes[window.name] = covariate_cause(name)
    return causes | {window.name: HISTORY for window in [*design.windows, *design.group_windows]}


def _input_names(learner: Learner, prepared: Any) -> list[str]:
    if learner.encoding is not None:
        return learner.encoding.sources(list(learner.probe.columns))
    return list(map(str, named_table(learner, prepared).columns))


def _match(name: str, causes: dict[str, str]) -> str | None:
    """The cause of a transformer's output, by its name: "onehot__sky_sun" comes from "sky".

    None for one that mixes columns, such as "pca0" or the product "lag_1 promo".
    """
    while name not in causes and "__" in name:
        name = name.partition("__")[2]
    name = name if name in causes else name.removeprefix("missingindicator_")
    if name in causes:
        return causes[name]
    is_product = any(f" {column}" in name for column in causes)
    sources = [column for column in causes if name.startswith(f"{column}_")]
    return causes[max(sources, key=len)] if sources and not is_product else None
