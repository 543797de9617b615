"""Take a RecursiveForecaster apart, so that its regressor can be trained on many partitions."""

# A handle on the forecaster's own state: as methods, these functions would be public.
# ruff: noqa: SLF001

from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.base import clone

from skts.core._panel import Panel
from skts.models.reduction._encoding import Encoding
from skts.models.reduction._inspection import labelled_matrix
from skts.models.reduction._neighbours import warn_of_neighbours
from skts.models.reduction._recursive import RecursiveForecaster


def fit_features(
    model: RecursiveForecaster, X: Any, y: Any, like: RecursiveForecaster | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Fit all of `model` but its regressor, and return the regressor's training matrix.

    With `like`, the columns, their encoding and the regressor are those of that forecaster.
    """
    matrices = []

    def fit_partition(history: Panel) -> None:
        if like is None:
            source = model._fit_design(history, is_whole=False)
            model._learners = [model._blank.unfitted()]
        else:
            source = model._adopt(like._design.with_series(history), history)
            model._learners = list(like._learners)
        if model._design.group_windows:
            raise ValueError(
                "A window with groupby needs all series of a group, and Dask spreads them over "
                "partitions. Fit and forecast in one process, or leave groupby out."
            )
        if model.new_series == "pool":
            raise ValueError(
                'new_series="pool" needs all series, and Dask spreads them over partitions. Fit '
                "and forecast in one process, or leave it out."
            )
        learner = model._learners[0]
        examples = source.examples(model._schedule.tasks[0], learner, report=True, compact=False)
        if like is None:
            prepared = learner.fit_transformers(examples)
            warn_of_neighbours(source, model._schedule.tasks[0], learner)
        else:
            prepared = learner.prepare(examples.features)
        matrices.append(labelled_matrix(learner, prepared, examples, history))

    model.__dict__["_fit_partition"] = fit_partition
    try:
        model.fit(X, y)
    finally:
        del model.__dict__["_fit_partition"]
    return matrices[0]


def install(model: RecursiveForecaster, regressor: Any) -> RecursiveForecaster:
    """Complete `fit_features` with the regressor that was trained on the matrices."""
    model._learners[0] = replace(model._learners[0], regressor=regressor)
    model._check_engine()
    return model


def without_history(model: RecursiveForecaster) -> RecursiveForecaster:
    """What the partitions share of a fitted model, to be passed as `like`."""
    like = clone(model)
    like._design = model._design
    like._learners = model._learners
    return like


def encoding_of(model: RecursiveForecaster) -> Encoding | None:
    """How the model hands text columns to its regressor."""
    return model._learners[0].encoding
