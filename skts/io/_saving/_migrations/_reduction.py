"""Migrations of the recursive and direct forecasters, and of the window features."""

from collections.abc import Callable
from typing import Any

from skts.core._calibration import Calibration

Attributes = dict[str, Any]


def _forecaster_1(attributes: Attributes) -> Attributes:
    from skts.models.reduction._schedule import Schedule

    attributes = {"past_covariates": None, "new_series": "naive", **attributes}
    if "_learners" in attributes:
        attributes["_schedule"] = Schedule(len(attributes["_learners"]), [0])
        attributes["_pooled"] = None
        attributes["_handover_steps"] = 0
    return attributes


def _design_1(attributes: Attributes) -> Attributes:
    from skts.models.reduction._past_covariates import PastCovariates

    return {**attributes, "past": PastCovariates.none(), "constants": {}, "group_windows": []}


def _direct_1(attributes: Attributes) -> Attributes:
    return {**attributes, "steps": None}


def _schedule_1(attributes: Attributes) -> Attributes:
    return {**attributes, "steps": None, "learned": None}


def _learner_1(attributes: Attributes) -> Attributes:
    return {**attributes, "fit_params": {}}


def _training_1(attributes: Attributes) -> Attributes:
    return {**attributes, "pools_series": False}


def _training_2(attributes: Attributes) -> Attributes:
    kept = {name: value for name, value in attributes.items() if name != "errors"}
    return {**kept, "calibration": Calibration(attributes["errors"])}


def _errors_1(attributes: Attributes) -> Attributes:
    return {**attributes, "trajectories": None}


def _window_1(attributes: Attributes) -> Attributes:
    kept = {name: value for name, value in attributes.items() if name != "alpha"}
    return {**kept, "parameter": attributes["alpha"], "spacing": 1, "group": None}


def _window_2(attributes: Attributes) -> Attributes:
    return {**attributes, "function": None}


def _rolling_features_1(attributes: Attributes) -> Attributes:
    return {**attributes, "quantiles": None, "season_length": None, "groupby": None}


MIGRATIONS: dict[str, list[Callable[[Attributes], Attributes]]] = {
    "skts.reduction.ReductionForecaster": [_forecaster_1],
    "skts.DirectForecaster": [_direct_1],
    "skts.reduction.Schedule": [_schedule_1],
    "skts.reduction.Design": [_design_1],
    "skts.reduction.Learner": [_learner_1],
    "skts.reduction.Training": [_training_1, _training_2],
    "skts.reduction.Errors": [_errors_1],
    "skts.features.Window": [_window_1, _window_2],
    "skts.RollingFeatures": [_rolling_features_1],
}
RETIRED: dict[str, Callable[[Attributes], Any]] = {}
