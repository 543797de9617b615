"""Declared parameter constraints.

An estimator maps each parameter to a list of alternatives in `_parameter_constraints`. An
alternative is `None`, a type, `callable`, or one of the classes below.
"""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


class Real:
    """A number in an interval; `closed` is "both", "left", "right" or "neither"."""

    _type: type = numbers.Real
    _noun = "a number"

    def __init__(
        self, low: float | None = None, high: float | None = None, closed: str = "both"
    ) -> None:
        self.low = low
        self.high = high
        self.with_low = closed in ("both", "left")
        self.with_high = closed in ("both", "right")

    def accepts(self, value: Any) -> bool:
        number: Any = value
        if isinstance(value, bool) or not isinstance(value, self._type) or math.isnan(number):
            return False
        above = self.low is None or number > self.low or (self.with_low and number == self.low)
        below = self.high is None or number < self.high or (self.with_high and number == self.high)
        return above and below

    def __str__(self) -> str:
        bounds = []
        if self.low is not None:
            bounds.append(f" {'>=' if self.with_low else '>'} {self.low}")
        if self.high is not None:
            bounds.append(f" {'<=' if self.with_high else '<'} {self.high}")
        return self._noun + " and".join(bounds)


class Integer(Real):
    """An integer in an interval."""

    _type = numbers.Integral
    _noun = "an integer"


class Options:
    """One of a few strings or numbers."""

    def __init__(self, *values: Any) -> None:
        self.values = values

    def accepts(self, value: Any) -> bool:
        return (value is None or np.isscalar(value)) and value in self.values

    def __str__(self) -> str:
        return "one of " + ", ".join(map(repr, self.values))


class HasMethods:
    """An instance that has these methods."""

    def __init__(self, *methods: str) -> None:
        self.methods = methods

    def accepts(self, value: Any) -> bool:
        return not isinstance(value, type) and all(hasattr(value, m) for m in self.methods)

    def __str__(self) -> str:
        return "an instance with " + " and ".join(self.methods)


class _Estimator(HasMethods):
    """An instance with `fit`, and with `predict` at the latest when it is fitted."""

    def __init__(self) -> None:
        super().__init__("fit", "predict")

    def accepts(self, value: Any) -> bool:
        return HasMethods("fit").accepts(value) and _will_predict(value)


def _will_predict(estimator: Any) -> bool:
    """A meta-estimator has `predict` only if its last part has, which stacking chooses at fit."""
    if hasattr(estimator, "predict"):
        return True
    if not hasattr(type(estimator), "predict"):
        return False
    if hasattr(estimator, "final_estimator"):
        return estimator.final_estimator is None or _will_predict(estimator.final_estimator)
    if getattr(estimator, "steps", None):
        return _will_predict(estimator.steps[-1][1])
    is_refitted = bool(getattr(estimator, "refit", True))
    return is_refitted and _will_predict(getattr(estimator, "estimator", None))


class ListOf:
    """A list, tuple, range or array whose items each meet one of the alternatives."""

    def __init__(self, *alternatives: Any, allow_empty: bool = False) -> None:
        self.alternatives = alternatives
        self.allow_empty = allow_empty

    def accepts(self, value: Any) -> bool:
        return (
            isinstance(value, list | tuple | range | np.ndarray | pd.Index)
            and (self.allow_empty or len(value) > 0)
            and all(any(_accepts(a, item) for a in self.alternatives) for item in value)
        )

    def __str__(self) -> str:
        kind = "a list" if self.allow_empty else "a non-empty list"
        return f"{kind} in which each item is {' or '.join(map(_describe, self.alternatives))}"


ESTIMATOR = [_Estimator()]
N_JOBS = [None, Integer(1), Integer(None, -1)]
RANDOM_STATE = [None, Integer(0), np.random.RandomState, np.random.Generator]
SEASON_LENGTH = [None, Integer(1)]
_INVERTIBLE = HasMethods("fit", "transform", "inverse_transform")
TARGET_TRANSFORMER = [None, _INVERTIBLE, ListOf(_INVERTIBLE, allow_empty=True)]
AUTO_TARGET_TRANSFORMER = [
    None,
    Options("auto"),
    _INVERTIBLE,
    ListOf(Options("auto"), _INVERTIBLE, allow_empty=True),
]


def _accepts(alternative: Any, value: Any) -> bool:
    if alternative is None:
        return value is None
    if alternative is callable:
        return callable(value)
    if alternative is bool:
        return isinstance(value, bool | np.bool_)
    if isinstance(alternative, type):
        return isinstance(value, alternative)
    return alternative.accepts(value)


def _describe(alternative: Any) -> str:
    if alternative is callable:
        return "a function"
    return f"a {alternative.__name__}" if isinstance(alternative, type) else str(alternative)


def check_value(name: str, value: Any, alternatives: Sequence[Any], owner: str = "") -> None:
    """Raise unless `value` meets one of the alternatives."""
    if not any(_accepts(alternative, value) for alternative in alternatives):
        subject = f"The '{name}' parameter" + (f" of {owner}" if owner else "")
        wanted = ", or ".join(map(_describe, alternatives))
        raise ValueError(f"{subject} must be {wanted}. Got {value!r}.")


def check_params(estimator: Any) -> None:
    """Check an estimator against the constraints that its class and its bases declare."""
    constraints: dict[str, Sequence[Any]] = {}
    for base in reversed(type(estimator).__mro__):
        constraints |= vars(base).get("_parameter_constraints", {})
    for name, value in estimator.get_params(deep=False).items():
        if name in constraints:
            check_value(name, value, constraints[name], type(estimator).__name__)
