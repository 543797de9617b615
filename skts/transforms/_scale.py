"""Scaling series by series."""

from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._params import Options
from skts.core._rounding import exceeds_rounding
from skts.core._target import TargetTransformer


class SeriesScaler(TargetTransformer):
    """Bring each series to a common scale, so that one model can learn from all of them.

    A series with no spread is left at its size.

    Parameters
    ----------
    method : {"standard", "mean_abs", "robust", "minmax"}, default="standard"
        "standard" subtracts the mean and divides by the standard deviation; "mean_abs" only
        divides by the mean absolute value, so zeros stay zero; "robust" uses the median and the
        interquartile range; "minmax" maps the training range to [0, 1].

    Attributes
    ----------
    center_ : float, or Series for several series
    scale_ : float, or Series for several series

    Examples
    --------
    >>> import pandas as pd, skts
    >>> skts.SeriesScaler("minmax").fit_transform(pd.Series([2.0, 4.0, 10.0])).tolist()
    [0.0, 0.25, 1.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "method": [Options("standard", "mean_abs", "robust", "minmax")]
    }
    _keeps_means = True

    def __init__(self, method: str = "standard") -> None:
        self.method = method

    @property
    def center_(self) -> Any:
        return self._per_series([state[0] for state in self._states.values()], "center")

    @property
    def scale_(self) -> Any:
        return self._per_series([state[1] for state in self._states.values()], "scale")

    def _learn(self, history: Panel) -> dict[int, str]:
        y = history.y
        starts = history.offsets[:-1]
        if self.method == "standard":
            center = history.mean(y)
            scale = np.sqrt(history.mean((y - history.per_row(center)) ** 2))
        elif self.method == "mean_abs":
            center = np.zeros(history.n_series)
            scale = history.mean(np.abs(y))
        elif self.method == "minmax":
            center = np.fmin.reduceat(y, starts)
            scale = np.fmax.reduceat(y, starts) - center
        else:
            quartiles = [_quartiles(y[rows]) for rows in history.slices()]
            lower, center, upper = np.transpose(quartiles)
            scale = upper - lower
        scale = np.where(exceeds_rounding(scale, center), scale, 1.0)
        states = zip(center.tolist(), scale.tolist(), strict=True)
        self._states |= zip(history.ids.tolist(), states, strict=True)
        return {}

    def _center_and_scale(self, rows: Panel) -> tuple[np.ndarray, np.ndarray]:
        center, scale = np.array([self._states[i] for i in rows.ids.tolist()]).T
        return rows.per_row(center), rows.per_row(scale)

    def _forward(self, history: Panel) -> np.ndarray:
        center, scale = self._center_and_scale(history)
        return (history.y - center) / scale

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        center, scale = self._center_and_scale(future)
        return values * scale[:, None] + center[:, None]


def _quartiles(y: np.ndarray) -> np.ndarray:
    known = y[~np.isnan(y)]
    return np.quantile(known, [0.25, 0.5, 0.75]) if len(known) else np.full(3, np.nan)
