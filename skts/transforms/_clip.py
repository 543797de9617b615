"""Bounds on forecasts."""

from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._params import Options, Real
from skts.core._target import TargetTransformer


class Clipper(TargetTransformer):
    """Keep forecasts, intervals and paths within bounds; by default, at or above zero.

    The model still sees the target as it is. Put this first in a list of target transformers, so
    that the bounds are in the target's own units.

    Parameters
    ----------
    lower : float, "auto" or None, default=0
        The lowest value allowed; None for no bound. "auto" is zero for each series that has had
        no negative value, in `fit` or in `update`.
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
        "lower": [None, Real(), Options("auto")],
        "upper": [None, Real()],
    }
    _is_bound = True
    _keeps_means = True

    def __init__(self, lower: float | str | None = 0, upper: float | None = None) -> None:
        self.lower = lower
        self.upper = upper

    def _learn(self, history: Panel) -> dict[int, str]:
        lower = 0 if isinstance(self.lower, str) else self.lower
        if lower is not None and self.upper is not None and lower > self.upper:
            raise ValueError(
                f"Clipper's lower bound {lower} is above its upper bound {self.upper}. Swap them."
            )
        if isinstance(self.lower, str):
            is_negative = np.fmin.reduceat(history.y, history.offsets[:-1]) < 0
            self._states |= zip(history.ids.tolist(), is_negative.tolist(), strict=True)
        return {}

    def _forward(self, history: Panel) -> np.ndarray:
        return history.y

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        lower: Any = -np.inf if self.lower is None else self.lower
        if isinstance(self.lower, str):
            lower = future.per_row(self._automatic_bounds(history))[:, None]
        return np.clip(values, lower, np.inf if self.upper is None else self.upper)

    def _automatic_bounds(self, history: Panel) -> np.ndarray:
        """The lower bound of each segment. A history may be only the latest of a series' rows."""
        was_negative = np.array([self._states.get(i, True) for i in history.ids.tolist()])
        is_bounded = ~was_negative & (np.fmin.reduceat(history.y, history.offsets[:-1]) >= 0)
        return np.where(is_bounded, 0.0, -np.inf)
