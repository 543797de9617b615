"""Regular and seasonal differences."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skts.core._errors import first_few, warn_fallback
from skts.core._layout import ranges
from skts.core._panel import Panel
from skts.core._params import Integer, ListOf
from skts.core._target import TargetTransformer
from skts.diagnostics._leap_days import warn_if_season_slips


class Differencer(TargetTransformer):
    """Subtract the value some steps earlier.

    The first `sum(lags)` values have no difference and become NaN, as do those that reach back to
    a gap. When a forecast has to build on a missing value, the latest value of the same season
    stands in for it, with a warning.

    Parameters
    ----------
    lags : int or list of int, default=1
        One difference at each lag: `12` is one seasonal difference, and `[1, 12]` adds a regular
        one.
    columns : list of str, optional
        As a Pipeline step, the covariates to difference. By default, all numeric ones.

    Examples
    --------
    >>> import pandas as pd, skts
    >>> skts.Differencer(1).fit_transform(pd.Series([1.0, 4.0, 9.0])).tolist()
    [nan, 3.0, 5.0]
    >>> model = skts.Naive(target_transformer=skts.Differencer(1)).fit(None, [1.0, 4.0, 9.0])
    >>> model.forecast(2)["forecast"].tolist()
    [14.0, 19.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "lags": [Integer(1), ListOf(Integer(1))],
        "columns": [None, ListOf(str)],
    }
    _is_rowwise = False
    _keeps_means = True

    def __init__(
        self, lags: int | Sequence[int] = 1, *, columns: Sequence[str] | None = None
    ) -> None:
        self.lags = lags
        self.columns = columns

    def _lags(self) -> list[int]:
        return np.atleast_1d(np.asarray(self.lags)).tolist()

    def _memory(self) -> int:
        return sum(self._lags())

    def _columns(self, numeric: list[str]) -> list[str]:
        if self.columns is None:
            return numeric
        if unknown := [name for name in self.columns if name not in numeric]:
            raise ValueError(
                f"Differencer cannot find the numeric columns {first_few(map(repr, unknown))}. "
                f"Choose from: {first_few(map(repr, numeric), limit=20)}."
            )
        return list(self.columns)

    def _learn(self, history: Panel) -> dict[int, str]:
        counts = history.count(history.y)
        short = np.flatnonzero(history.count(self._forward(history)) == 0)
        return {
            int(history.ids[i]): f"Differencer({self.lags}) needs at least {self._memory() + 1} "
            f"points without a gap, but the series has {counts[i]} sample(s). Use shorter lags."
            for i in short
        }

    def _forward(self, history: Panel) -> np.ndarray:
        return self._stages(history, history.y)[-1]

    def _inverse_fitted(self, values: np.ndarray, history: Panel) -> np.ndarray:
        filled = self._filled(history)
        return values + (filled - self._stages(history, filled)[-1])[:, None]

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        for lag in self._lags():
            warn_if_season_slips("Differencer", lag, history, future)
        tail = np.minimum(history.lengths, self._memory())
        rows = ranges(history.offsets[1:] - tail, tail)
        missing = rows[np.isnan(history.y[rows])]
        if history.axis.kind != history.layout.axis.kind:
            # The hour that spring skips was never missing.
            missing = missing[history.axis.exists(history.steps[missing])]
        if len(missing):
            warn_fallback(
                f"Differencer builds on {len(missing)} missing value(s), the first at "
                f"{history.describe_row(missing[0])}. Earlier values stand in for them."
            )
        stages = self._stages(history, self._filled(history))[:-1]
        for lag, stage in reversed(list(zip(self._lags(), stages, strict=True))):
            values = _integrate(values, lag, stage, history, future)
        return values

    def _filled(self, history: Panel) -> np.ndarray:
        return history.fill_from_past(history.y, max(self._lags()))

    def _stages(self, history: Panel, y: np.ndarray) -> list[np.ndarray]:
        stages = [y]
        for lag in self._lags():
            stages.append(stages[-1] - history.shift(stages[-1], lag))
        return stages


def _integrate(
    changes: np.ndarray, lag: int, past: np.ndarray, history: Panel, future: Panel
) -> np.ndarray:
    """Add up changes at one lag, starting from the end of `past`."""
    result = np.empty_like(changes)
    for horizon in np.unique(future.lengths).tolist():
        segments = np.flatnonzero(future.lengths == horizon)
        rows = future.offsets[segments, None] + np.arange(horizon)
        width = min(lag, horizon)
        block = np.zeros((len(segments), math.ceil(horizon / width) * width, changes.shape[1]))
        block[:, :horizon] = changes[rows]
        block[:, :width] += past[history.offsets[segments + 1, None] - lag + np.arange(width), None]
        seasons = block.reshape(len(segments), -1, width, changes.shape[1])
        result[rows] = np.cumsum(seasons, axis=1).reshape(block.shape)[:, :horizon]
    return result
