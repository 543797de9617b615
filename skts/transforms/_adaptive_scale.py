"""Measuring each value from a baseline that follows its series."""

from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Real
from skts.core._rounding import exceeds_rounding
from skts.core._target import TargetTransformer
from skts.transforms._baseline import (
    Baseline,
    error_limits,
    signed_power,
    starting_levels,
    typical_size,
)
from skts.transforms._far_baseline import far_baseline, handover_step

# The span for data whose season is shorter, or that has none.
_SHORTEST_SPAN = 4
# The scale of a series that has never moved, as a share of its size. A panel's regressor then
# leaves it where it is.
_UNMOVED_SCALE = 1e-3
# The curve of asinh ends at a series' largest error in training, but not before this one.
_SHORTEST_CURVE = 20.0


class AdaptiveScaler(TargetTransformer):
    """Measure each value from its series' recent level and season, in units of its usual error.

    This gives trees a target that stays in one range, whatever a series' size, trend or season.
    `target_transformer="auto"` chooses its settings for a recursive or direct forecaster.

    With ``x = sign(y) * |y| ** power``, the result is ``(x - baseline) / scale``. The baseline is
    an exponentially smoothed level and season of the earlier values, and the scale is the mean
    absolute error of that baseline in training. A lone spike hardly moves the baseline, and a
    large jump is followed at once when it has lasted a quarter of the span, from three steps to two
    seasons. No rows are lost to a warm-up.

    In a forecast, the baseline takes in predictions for 13 weeks of daily data, or two weeks of
    hours. From there it repeats its last week, or returns to last year's course.

    Parameters
    ----------
    span : float, optional
        How many steps the level averages over, as in pandas' `ewm`; 1 is the last value. By
        default one season, and at least 4.
    season_length : int, optional
        Steps per season; 1 for none. By default it follows from the frequency.
    season_span : float, default=12
        How many seasons each seasonal index averages over.
    reversion : float, default=0.2
        The share of the level that comes from a mean four times as long. It keeps a long
        recursion from drifting away.
    power : float, default=1
        0.5 suits a series whose swings grow with its level.
    compression : float, default=0
        With c above 0, the result z becomes ``asinh(c * z) / c``. A regressor that minimises
        squared errors then resists outliers, and forecasts nearer the median than the mean.

    Attributes
    ----------
    scale_ : float, or Series for several series

    Examples
    --------
    >>> import pandas as pd, skts
    >>> scaler = skts.AdaptiveScaler(1, reversion=0)
    >>> scaler.fit_transform(pd.Series([10.0, 12.0, 11.0, 14.0])).round(2).tolist()
    [0.0, 1.0, -0.5, 1.5]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "span": [None, Real(1)],
        "season_length": SEASON_LENGTH,
        "season_span": [Real(1)],
        "reversion": [Real(0, 1)],
        "power": [Real(0, 1, closed="right")],
        "compression": [Real(0)],
    }
    _is_rowwise = False
    _reads_whole_history = True
    _uses_wall_clock = True

    def __init__(
        self,
        span: float | None = None,
        *,
        season_length: int | None = None,
        season_span: float = 12,
        reversion: float = 0.2,
        power: float = 1,
        compression: float = 0,
    ) -> None:
        self.span = span
        self.season_length = season_length
        self.season_span = season_span
        self.reversion = reversion
        self.power = power
        self.compression = compression

    @property
    def scale_(self) -> Any:
        return self._per_series([state[0] for state in self._states.values()], "scale")

    def _memory(self) -> int:
        return 1

    def _span(self, rows: Panel) -> float:
        return self.span or max(self.season_length or rows.season_length, _SHORTEST_SPAN)

    def _baseline(self, rows: Panel, *learned: np.ndarray) -> Baseline:
        season_length = self.season_length or rows.season_length
        return Baseline(self._span(rows), season_length, self.season_span, self.reversion, *learned)

    def _powered(self, history: Panel) -> Panel:
        return history.with_y(signed_power(history.y, self.power))

    def _learn(self, history: Panel) -> dict[int, str]:
        history = self._powered(history)
        starts = starting_levels(history, self._span(history))
        limits = error_limits(history, self.season_length or history.season_length)
        errors = np.abs(history.y - self._baseline(history, starts, limits).values(history))
        scales = typical_size(history, errors)
        sizes = history.mean(np.abs(history.y))
        unmoved = _UNMOVED_SCALE * np.where(sizes > 0, sizes, 1.0)
        scales = np.where(exceeds_rounding(scales, sizes), scales, unmoved)
        largest = np.fmax.reduceat(errors, history.offsets[:-1]) / scales
        curve_ends = np.fmax(largest, _SHORTEST_CURVE)
        states = map(tuple, np.column_stack([scales, curve_ends, limits, starts]).tolist())
        self._states |= zip(history.ids.tolist(), states, strict=True)
        return {}

    def _learned(self, rows: Panel) -> tuple[Baseline, np.ndarray, np.ndarray]:
        """The baseline of these segments, and each row's scale and end of the curve."""
        states = np.array([self._states[i] for i in rows.ids.tolist()])
        scales, curve_ends, limits = states[:, :3].T
        baseline = self._baseline(rows, states[:, 3:], limits, scales)
        return baseline, rows.per_row(scales), rows.per_row(curve_ends)

    def _forward(self, history: Panel) -> np.ndarray:
        baseline, scales, curve_ends = self._learned(history)
        history = self._powered(history)
        errors = history.y - baseline.values(history)
        return _compressed(errors / scales, self.compression, curve_ends)

    def _undo_scaling(self, values: np.ndarray, rows: Panel) -> tuple[Baseline, np.ndarray]:
        """The baseline of these rows' series, and the errors of it that `values` stand for."""
        baseline, scales, curve_ends = self._learned(rows)
        return baseline, _expanded(values, self.compression, curve_ends[:, None]) * scales[:, None]

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        if future.lengths.max() <= handover_step(future.axis):
            return self._inverse_known(values, history, future)
        baseline, errors = self._undo_scaling(values, future)
        history = self._powered(history)
        near = baseline.continued(history, errors, future) - errors
        return signed_power(far_baseline(near, history, future) + errors, 1 / self.power)

    def _inverse_known(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        baseline, errors = self._undo_scaling(values, future)
        paths = baseline.continued(self._powered(history), errors, future)
        return signed_power(paths, 1 / self.power)

    def _inverse_fitted(self, values: np.ndarray, history: Panel) -> np.ndarray:
        baseline, errors = self._undo_scaling(values, history)
        powered = baseline.values(self._powered(history))[:, None] + errors
        return signed_power(powered, 1 / self.power)


def _compressed(errors: np.ndarray, compression: float, ends: np.ndarray) -> np.ndarray:
    """asinh up to `ends`, and its tangent from there, so that the inverse cannot explode."""
    if not compression:
        return errors
    curved = np.clip(errors, -ends, ends)
    beyond = (errors - curved) / np.hypot(1, compression * ends)
    return np.arcsinh(compression * curved) / compression + beyond


def _expanded(values: np.ndarray, compression: float, ends: np.ndarray) -> np.ndarray:
    """The inverse of `_compressed`."""
    if not compression:
        return values
    edges = np.arcsinh(compression * ends) / compression
    curved = np.clip(values, -edges, edges)
    beyond = (values - curved) * np.hypot(1, compression * ends)
    return np.sinh(compression * curved) / compression + beyond
