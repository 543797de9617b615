"""Bounds on forecasts."""

from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._params import Real
from skts.core._target import TargetTransformer


class Clipper(TargetTransformer):
    """Keep forecasts, intervals and paths within bounds; by default, at or above zero.

    The model still sees the target as it is. Put this first in a list of target transformers, so
    that the bounds are in the target's own units.

    Parameters
    ----------
    lower : float or None, default=0
        The lowest value allowed; None for no bound.
    upper : float, optional
        The highest value allowed.

    Examples
    --------
    >>> import skts
    >>> model = skts.Drift(target_transformer=skts.Clipper()).fit(None, [5.0, 3.0, 1.0])
    >>> model.forecast(2)["forecast"].tolist()
    [0.0, 0.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "lower": [None, Real()],
        "upper": [None, Real()],
    }
    _is_bound = True

    def __init__(self, lower: float | None = 0, upper: float | None = None) -> None:
        self.lower = lower
        self.upper = upper

    def _learn(self, history: Panel) -> dict[int, str]:
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(
                f"Clipper's lower bound {self.lower} is above its upper bound {self.upper}. "
                "Swap them."
            )
        return {}

    def _forward(self, history: Panel) -> np.ndarray:
        return history.y

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        lower = -np.inf if self.lower is None else self.lower
        return np.clip(values, lower, np.inf if self.upper is None else self.upper)
