"""Turn a fitted regressor into arrays, or say why that cannot be done."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skts.models.reduction._flat_model import (
    IDENTITY,
    LOG,
    CategorySplit,
    FlatModel,
    NotCompilable,
    Tree,
    flat_model,
    set_bits,
)
from skts.models.reduction._flatten_boosters import flatten_lightgbm, flatten_xgboost

_LOG_LOSSES = ("poisson", "gamma")


def family(estimator: Any) -> str | None:
    """Name the kind of regressor by the class that its ``predict`` comes from.

    A subclass that overrides ``predict`` thus belongs to no family, and no library is imported.
    """
    owner = next((cls for cls in type(estimator).__mro__ if "predict" in vars(cls)), object)
    module = owner.__module__
    name = owner.__name__
    if module.startswith("sklearn.linear_model"):
        return None if name == "RANSACRegressor" else "linear"
    return {
        ("lightgbm", "LGBMModel"): "lightgbm",
        ("xgboost", "XGBModel"): "xgboost",
        ("sklearn", "BaseDecisionTree"): "tree",
        ("sklearn", "ForestRegressor"): "forest",
        ("sklearn", "GradientBoostingRegressor"): "boosting",
        ("sklearn", "HistGradientBoostingRegressor"): "histogram",
        ("skts", "ConditionalInferenceTree"): "inference_tree",
    }.get((module.partition(".")[0], name))


def has_log_link(estimator: Any) -> bool:
    """Whether this is one of scikit-learn's generalised linear models, with a log link."""
    classes = {cls.__name__ for cls in type(estimator).__mro__}
    if "TweedieRegressor" in classes:
        return bool(estimator.link == "log" or (estimator.link == "auto" and estimator.power > 0))
    return bool(classes & {"PoissonRegressor", "GammaRegressor"})


def flatten(estimator: Any, categories: Mapping[int, pd.Index]) -> FlatModel:
    """Flatten ``estimator`` for rows that hold column i as codes into ``categories[i]``."""
    kind = family(estimator)
    if kind == "lightgbm":
        return flatten_lightgbm(estimator)
    if kind == "xgboost":
        return flatten_xgboost(estimator)
    if kind == "histogram":
        return _flatten_histogram(estimator, categories)
    if kind == "boosting":
        return _flatten_boosting(estimator)
    if kind == "linear":
        return _flatten_linear(estimator)
    if kind is None:
        raise NotCompilable(f"{type(estimator).__name__} has no compiled form")
    members = estimator.estimators_ if kind == "forest" else [estimator]
    return flat_model(
        estimator.n_features_in_,
        [_tree(member.tree_) for member in members],
        divisor=len(members),
        single_precision=kind != "inference_tree",
    )


def _tree(tree: Any, weight: float = 1.0) -> Tree:
    return Tree(
        left=tree.children_left,
        right=tree.children_right,
        feature=tree.feature,
        threshold=tree.threshold,
        missing_left=tree.missing_go_to_left,
        value=np.ravel(tree.value) if weight == 1 else weight * np.ravel(tree.value),
    )


def _flatten_linear(estimator: Any) -> FlatModel:
    return flat_model(
        estimator.n_features_in_,
        intercept=np.ravel(estimator.intercept_)[0],
        coefficients=np.ravel(estimator.coef_),
        link=LOG if has_log_link(estimator) else IDENTITY,
    )


def _flatten_boosting(estimator: Any) -> FlatModel:
    if estimator.init not in (None, "zero"):
        raise NotCompilable("gradient boosting that starts from another estimator is not compiled")
    return flat_model(
        estimator.n_features_in_,
        [_tree(stage.tree_, estimator.learning_rate) for stage in estimator.estimators_[:, 0]],
        intercept=0.0 if estimator.init == "zero" else estimator.init_.constant_.item(),
        single_precision=True,
    )


def _flatten_histogram(estimator: Any, categories: Mapping[int, pd.Index]) -> FlatModel:
    """Histogram boosting has no public trees; the check at fit guards this reading of them."""
    columns = np.arange(estimator.n_features_in_)
    known: dict[int, np.ndarray] = {}
    if estimator.is_categorical_ is not None:
        # It encodes categorical columns itself, and moves them to the front.
        columns = np.argsort(~estimator.is_categorical_, kind="stable")
        encoder = estimator._preprocessor.named_transformers_["encoder"]  # noqa: SLF001
        for column, labels in zip(columns.tolist(), encoder.categories_, strict=False):
            labels = labels[~pd.isna(labels)]
            codes = categories[column].get_indexer(labels) if column in categories else labels
            known[column] = np.asarray(codes, float)
    trees = []
    for (predictor,) in estimator._predictors:  # noqa: SLF001
        nodes = predictor.nodes
        splits = {}
        features = columns[nodes["feature_idx"]]
        for node in np.flatnonzero(nodes["is_categorical"]).tolist():
            values = known[features[node]]
            listed = set_bits(predictor.raw_left_cat_bitsets[nodes["bitset_idx"][node]])
            splits[node] = CategorySplit(values[listed[listed < len(values)]], True, values)
        trees.append(
            Tree(
                left=np.where(nodes["is_leaf"], -1, nodes["left"].astype(int)),
                right=nodes["right"],
                feature=features,
                threshold=nodes["num_threshold"],
                missing_left=nodes["missing_go_to_left"],
                value=nodes["value"],
                category_splits=splits,
            )
        )
    return flat_model(
        len(columns),
        trees,
        intercept=estimator._baseline_prediction.item(),  # noqa: SLF001
        link=LOG if estimator.loss in _LOG_LOSSES else IDENTITY,
    )
