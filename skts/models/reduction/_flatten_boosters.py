"""Read fitted LightGBM and XGBoost models from the formats in which they save themselves."""

import json
from typing import Any

import numpy as np

from skts.models.reduction._flat_model import (
    FLOORED,
    IDENTITY,
    LOG,
    LOGIT,
    SQRT,
    TRUNCATED,
    CategorySplit,
    FlatModel,
    NotCompilable,
    Tree,
    flat_model,
    set_bits,
)

_LIGHTGBM_LINKS = {
    **dict.fromkeys(
        ["regression", "regression_l1", "huber", "fair", "quantile", "mape", "custom"], IDENTITY
    ),
    **dict.fromkeys(["poisson", "gamma", "tweedie"], LOG),
    "cross_entropy": LOGIT,
}
_XGBOOST_LINKS = {
    **dict.fromkeys(
        [
            "reg:squarederror",
            "reg:squaredlogerror",
            "reg:absoluteerror",
            "reg:pseudohubererror",
            "reg:quantileerror",
        ],
        IDENTITY,
    ),
    **dict.fromkeys(["count:poisson", "reg:gamma", "reg:tweedie"], LOG),
    "reg:logistic": LOGIT,
}

# LightGBM's decision_type: bit 0 is "categorical", bit 1 "default left", bits 2-3 what is missing.
_CATEGORICAL = 1
_DEFAULT_LEFT = 2
_NOTHING_IS_MISSING = 0
_ZERO_IS_MISSING = 1
# LightGBM's kZeroThreshold.
_LIGHTGBM_ZERO = float(np.float32(1e-35))


def flatten_lightgbm(estimator: Any) -> FlatModel:
    """Flatten from the text model, which like ``predict`` stops at the best iteration."""
    text = estimator.booster_.model_to_string().partition("\nend of trees")[0]
    header, *blocks = map(_key_values, text.split("\nTree="))
    objective, *options = header.get("objective", "custom").split()
    if objective not in _LIGHTGBM_LINKS:
        raise NotCompilable(f"LightGBM's objective {objective!r} is not compiled")
    if any(block.get("is_linear") == "1" for block in blocks):
        raise NotCompilable("LightGBM's linear trees are not compiled")
    decisions = [_numbers(block, "decision_type", int) for block in blocks]
    zero_is_missing = any((kinds >> 2 == _ZERO_IS_MISSING).any() for kinds in decisions)
    return flat_model(
        int(header["max_feature_idx"]) + 1,
        list(map(_lightgbm_tree, blocks, decisions)),
        divisor=len(blocks) if "average_output" in header else 1,
        link=SQRT if "sqrt" in options else _LIGHTGBM_LINKS[objective],
        missing_value=0.0 if zero_is_missing else np.nan,
        zero_tolerance=_LIGHTGBM_ZERO,
        category_matching=TRUNCATED,
    )


def _key_values(block: str) -> dict[str, str]:
    return dict(line.partition("=")[::2] for line in block.split("\n"))


def _numbers(block: dict[str, str], key: str, dtype: type) -> np.ndarray:
    return np.array(block.get(key, "").split(), dtype)


def _lightgbm_tree(block: dict[str, str], decisions: np.ndarray) -> Tree:
    """LightGBM numbers splits and leaves apart, leaf i as ~i. Here leaves follow the splits."""
    leaves = _numbers(block, "leaf_value", float)
    thresholds = _numbers(block, "threshold", float)
    n_splits = len(decisions)
    at_leaves = np.full(len(leaves), -1)

    def children(key: str) -> np.ndarray:
        child = _numbers(block, key, int)
        return np.concatenate([np.where(child < 0, n_splits + ~child, child), at_leaves])

    # A feature that had no NaN in training reads NaN as zero.
    missing_left = np.where(
        decisions >> 2 == _NOTHING_IS_MISSING, thresholds >= 0, decisions & _DEFAULT_LEFT
    )
    splits = {}
    if "cat_threshold" in block:
        words = _numbers(block, "cat_threshold", int)
        bounds = _numbers(block, "cat_boundaries", int)
        for node in np.flatnonzero(decisions & _CATEGORICAL).tolist():
            number = int(thresholds[node])
            splits[node] = CategorySplit(set_bits(words[bounds[number] : bounds[number + 1]]), True)
            missing_left[node] = False
    return Tree(
        left=children("left_child"),
        right=children("right_child"),
        feature=np.concatenate([_numbers(block, "split_feature", int), at_leaves]),
        threshold=np.concatenate([thresholds, at_leaves]),
        missing_left=np.concatenate([missing_left, at_leaves]),
        value=np.concatenate([np.zeros(n_splits), leaves]),
        category_splits=splits,
    )


def flatten_xgboost(estimator: Any) -> FlatModel:
    """Flatten from the JSON model. XGBoost compares and adds in single precision."""
    learner = json.loads(estimator.get_booster().save_raw("json"))["learner"]
    booster = learner["gradient_booster"]
    objective = learner["objective"]["name"]
    if booster["name"] != "gbtree":
        raise NotCompilable(f"XGBoost's booster {booster['name']!r} is not compiled")
    if objective not in _XGBOOST_LINKS:
        raise NotCompilable(f"XGBoost's objective {objective!r} is not compiled")
    trees = booster["model"]["trees"]
    if hasattr(estimator, "best_iteration"):
        trees = trees[: booster["model"]["iteration_indptr"][estimator.best_iteration + 1]]

    # The intercept is saved on the scale of the target, and as a list since XGBoost 3.1.
    link = _XGBOOST_LINKS[objective]
    settings = learner["learner_model_param"]
    intercept = float(np.float32(settings["base_score"].strip("[]").split(",")[0]))
    if link != IDENTITY:
        intercept = np.log(intercept if link == LOG else intercept / (1 - intercept))
    missing = float(np.float32(estimator.missing))
    return flat_model(
        int(settings["num_feature"]),
        list(map(_xgboost_tree, trees)),
        intercept=intercept,
        link=link,
        single_precision=True,
        single_precision_sum=True,
        missing_value=missing,
        missing_category=missing,
        category_matching=FLOORED,
    )


def _xgboost_tree(tree: dict[str, Any]) -> Tree:
    conditions = np.array(tree["split_conditions"], np.float32)  # at a leaf, its value
    segments = zip(tree["categories_segments"], tree["categories_sizes"], strict=True)
    return Tree(
        left=np.array(tree["left_children"]),
        right=np.array(tree["right_children"]),
        feature=np.array(tree["split_indices"]),
        threshold=np.nextafter(conditions, np.float32(-np.inf)),  # XGBoost tests x < condition
        missing_left=np.array(tree["default_left"]),
        value=conditions,
        category_splits={
            node: CategorySplit(np.array(tree["categories"][start : start + size]), False)
            for node, (start, size) in zip(tree["categories_nodes"], segments, strict=True)
        },
    )
