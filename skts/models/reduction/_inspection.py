"""A fitted learner's training matrix and feature importances, under the features' names."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skts.core._panel import Panel
from skts.models.reduction._booster_settings import booster_library
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._learner import Examples, Learner
from skts.models.reduction._rollout import Rollout
from skts.models.reduction._traits import learns_from_target


def training_matrix(rollout: Rollout, panel: Panel, number: int) -> tuple[pd.DataFrame, pd.Series]:
    """What the regressor of task `number` took, when it was fitted on `panel`."""
    design = rollout.design
    learner = rollout.learners[number]
    known = None
    # `fit_transform` of a step that reads the target differs from its `transform`, so such steps
    # are fitted again. They are seeded, and give what they gave.
    if any(map(learns_from_target, design.front)):
        design = design.unfitted()
        known = design.fit(panel)
    source = ExampleSource.of(design, panel, rollout.schedule.round_length, known)
    examples = source.examples(rollout.schedule.tasks[number], learner, compact=False)
    if any(map(learns_from_target, learner.transformers)):
        prepared = learner.unfitted().fit_transformers(examples)
    else:
        prepared = learner.prepare(examples.features)
    return labelled_matrix(learner, prepared, examples, panel)


def labelled_matrix(
    learner: Learner, prepared: Any, examples: Examples, panel: Panel
) -> tuple[pd.DataFrame, pd.Series]:
    """The regressor's input and target, indexed like the rows that they predict."""
    index = panel.index(examples.rows)
    features = named_table(learner, prepared)
    features.index = index
    return features, pd.Series(examples.target, index=index, name="target")


def importances(learner: Learner) -> pd.Series:
    """Shares that add up to one, or zeros for a model that uses no feature."""
    regressor = learner.regressor
    probe = named_table(learner, learner.prepare(learner.probe))
    kind = booster_library(regressor)
    if kind == "lightgbm":
        values = regressor.booster_.feature_importance("gain")
    elif kind == "xgboost" and regressor.booster != "gblinear":
        gains = regressor.get_booster().get_score(importance_type="total_gain")
        names = regressor.get_booster().feature_names or [f"f{i}" for i in range(probe.shape[1])]
        values = np.array([gains.get(name, 0.0) for name in names])
    elif hasattr(regressor, "coef_") and learner.spreads is not None:
        values = np.abs(np.ravel(regressor.coef_)) * learner.spreads
    elif hasattr(regressor, "feature_importances_"):
        values = regressor.feature_importances_
    else:
        raise AttributeError(
            f"{type(regressor).__name__} has no feature importances. Give it and the result of "
            "training_matrix() to sklearn.inspection.permutation_importance."
        )
    return pd.Series(values / (values.sum() or 1), index=probe.columns)


def named_table(learner: Learner, prepared: Any) -> pd.DataFrame:
    """The regressor's input as a frame; with x0, x1 and so on if a transformer gives no names."""
    if isinstance(prepared, pd.DataFrame):
        return prepared
    names = learner.probe.columns.drop(learner.deferred)
    try:
        for transformer in learner.transformers:
            names = transformer.get_feature_names_out(names)
    except (AttributeError, ValueError):
        names = [f"x{i}" for i in range(prepared.shape[1])]
    dense = prepared.toarray() if sparse.issparse(prepared) else prepared
    return pd.DataFrame(dense, columns=names)
