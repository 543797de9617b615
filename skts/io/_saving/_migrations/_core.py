"""Migrations of the base classes and the data that they hold."""

from collections.abc import Callable
from typing import Any

from skts.core._covariate_checks import learn_ranges


def _add_training_summary(attributes: dict[str, Any]) -> dict[str, Any]:
    """The first release kept no record of the training rows, so its whole history stands in."""
    if "_history" not in attributes:  # not fitted
        return attributes
    history = attributes["_history"]
    return attributes | {
        "_training_last": history.steps[history.offsets[1:] - 1],
        "_covariate_ranges": learn_ranges(history),
        "_shares_panel": False,
    }


MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], dict[str, Any]]]] = {
    "skts.core.BaseForecaster": [_add_training_summary],
}
RETIRED: dict[str, Callable[[dict[str, Any]], Any]] = {}
