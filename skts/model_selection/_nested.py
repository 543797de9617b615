"""Finding the estimators inside a model, through its parameters."""

from collections.abc import Mapping
from typing import Any


def nested_estimators(model: Any, opaque: type | tuple[type, ...] = ()) -> list[Any]:
    """The model and every estimator within it. Instances of `opaque` are not looked into."""
    found = [model]
    for part in found:
        if hasattr(part, "get_params") and not isinstance(part, opaque):
            found += _estimators_in(part.get_params(deep=False))
    return found


def _estimators_in(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [estimator for item in value for estimator in _estimators_in(item)]
    return [value] if hasattr(value, "fit") and not isinstance(value, type) else []
