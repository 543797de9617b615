"""Migrations of the recursive and direct forecasters, and of the window features."""

from collections.abc import Callable
from typing import Any

Attributes = dict[str, Any]


def _forecaster_1(attributes: Attributes) -> Attributes:
    from skts.models.reduction._schedule import Schedule

    attributes = {"past_covariates": None, **attributes}
    if "_learners" in attributes:
        attributes["_schedule"] = Schedule(len(attributes["_learners"]), [0])
    return attributes


def _design_1(attributes: Attributes) -> Attributes:
    from skts.models.reduction._past_covariates import PastCovariates

    return {**attributes, "past": PastCovariates.none(), "constants": {}}


def _learner_1(attributes: Attributes) -> Attributes:
    return {**attributes, "fit_params": {}}


MIGRATIONS: dict[str, list[Callable[[Attributes], Attributes]]] = {
    "skts.reduction.ReductionForecaster": [_forecaster_1],
    "skts.reduction.Design": [_design_1],
    "skts.reduction.Learner": [_learner_1],
}
RETIRED: dict[str, Callable[[Attributes], Any]] = {}
