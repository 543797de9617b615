"""Migrations of tuning, and of the forecasters that wrap others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skts.core._calibration import Calibration


def _conformal(attributes: dict[str, Any]) -> dict[str, Any]:
    if "_trail" in attributes:
        attributes["_pending"] = attributes.pop("_trail")
    return attributes


def _hierarchical(attributes: dict[str, Any]) -> dict[str, Any]:
    """The first release did not widen intervals."""
    if "_reconciler" in attributes:
        attributes["_widening"] = np.ones(1)
    return attributes


def _hold_widening(attributes: dict[str, Any]) -> dict[str, Any]:
    if "_widening" in attributes:
        attributes["_widening"] = Calibration(attributes["_widening"])
    return attributes


def _residual(attributes: dict[str, Any]) -> dict[str, Any]:
    """The first release took the mean squared residual alone for the first model's noise."""
    if "_noise" in attributes:
        attributes["_first_step_is_noise"] = False
    return attributes


MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], dict[str, Any]]]] = {
    "skts.ConformalForecaster": [_conformal],
    "skts.HierarchicalForecaster": [_hierarchical, _hold_widening],
    "skts.ResidualForecaster": [_residual],
}
RETIRED: dict[str, Callable[[dict[str, Any]], Any]] = {}
