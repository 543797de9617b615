"""Replacing spikes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Real
from skts.core._target import TargetTransformer
from skts.diagnostics._seasonal import centered_average, interpolate_gaps

_NEIGHBOURS = 3  # on each side, in steps and in seasons
_MIN_VALUES = 8
_SPREAD_WINDOW = 25
# Quantiles of the absolute value of a standard normal, at 0.5 and 0.9.
_MEDIAN_DEVIATION = 0.6745
_WIDE_DEVIATION = 1.6449


@dataclass(frozen=True)
class Spikes:
    steps: np.ndarray
    values: np.ndarray
    replacements: np.ndarray


class OutlierCleaner(TargetTransformer):
    """Replace spikes in the training data with what their neighbours and the season suggest.

    A spike stands out, in the same direction, from the values before it and from those after it,
    once the season is taken out. So level shifts and peaks that return each season stay, while
    holidays and promotions go: do not clean what a covariate explains. Series that are mostly
    zeros, or have fewer than 8 values, are left alone.

    Only the data given to `fit` is cleaned, never rows from `update`. Forecasts pass through
    unchanged, and their intervals describe a future without spikes.

    Parameters
    ----------
    threshold : float, default=5
        How far a spike stands out, in robust standard deviations.
    season_length : int, optional
        By default it follows from the frequency; for data within the day, it is the week once
        there are four of them.

    Attributes
    ----------
    outliers_ : DataFrame
        The `value` and the `replacement` of each spike, by time, or by series and time.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> y = y.mask(y.index == "1955-03-01", 900)
    >>> skts.OutlierCleaner().fit(y).outliers_["value"].tolist()
    [900.0]
    """

    _uses_wall_clock = True
    _parameter_constraints: dict[str, list[Any]] = {
        "threshold": [Real(0, closed="neither")],
        "season_length": SEASON_LENGTH,
    }
    _keeps_means = True

    def __init__(self, *, threshold: float = 5.0, season_length: int | None = None) -> None:
        self.threshold = threshold
        self.season_length = season_length

    @property
    def outliers_(self) -> pd.DataFrame:
        spikes = list(self._states.values())
        ids = np.repeat(list(self._states), [len(found.steps) for found in spikes])
        steps, values, replacements = (
            np.concatenate([getattr(found, part) for found in spikes])
            for part in ("steps", "values", "replacements")
        )
        index = self._state_layout.index(ids, steps, self._spike_axis)
        return pd.DataFrame({"value": values, "replacement": replacements}, index=index)

    def _learn(self, history: Panel) -> dict[int, str]:
        self._spike_axis = history.axis
        return super()._learn(history)

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> Spikes:
        known = y[~np.isnan(y)]
        if len(known) < _MIN_VALUES or np.mean(known == 0) > 0.5:
            return Spikes(steps[:0], y[:0], y[:0])
        period = self.season_length or _default_period(axis, len(known))
        floor = 1e-3 * np.median(np.abs(known - np.median(known))) + 1e-9 * np.abs(known).mean()
        # With few seasons, a spike echoes in the others through the seasonal estimate.
        possible = len(known) >= 4 * period or _stands_out(y, self.threshold / 2, floor)
        season = np.zeros(len(y))
        is_spike = np.zeros(len(y), dtype=bool)
        for _ in range(2):  # the second season is estimated without the spikes of the first pass
            if 1 < period <= len(known) / 2:
                season = _season(np.where(is_spike, np.nan, y), period)
            is_spike = possible & _stands_out(y - season, self.threshold, floor)
            if is_spike.sum() > len(known) / 2:
                raise ValueError(f"threshold={self.threshold} marks most values. Raise it.")
            if not is_spike.any():
                break
        cleaned = interpolate_gaps(np.where(is_spike, np.nan, y - season)) + season
        replacements = cleaned[is_spike]
        if known.min() >= 0:  # keep what is positive so, for logarithms and multiplicative models
            replacements = np.where(replacements > 0, replacements, np.nanmin(y[~is_spike]))
        return Spikes(steps[is_spike], y[is_spike], replacements)

    def _forward_series(self, state: Spikes, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        rows = np.minimum(np.searchsorted(steps, state.steps), len(steps) - 1)
        unchanged = (steps[rows] == state.steps) & (y[rows] == state.values)
        cleaned = y.copy()
        cleaned[rows[unchanged]] = state.replacements[unchanged]
        return cleaned

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        return values


def _default_period(axis: TimeAxis, n: int) -> int:
    main = axis.season_length
    return max([main, *(m for m in axis.season_lengths[:2] if m % main == 0 and 4 * m <= n)])


def _neighbours(values: np.ndarray, lag: int) -> np.ndarray:
    """For each value, a row of those at multiples of `lag` before it, and then after it."""
    reach = _NEIGHBOURS * lag
    padded = np.pad(values, reach, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)[:, ::lag]
    return np.delete(windows, _NEIGHBOURS, axis=1)


def _row_medians(rows: np.ndarray) -> np.ndarray:
    """Like `nanmedian`, but quick, and quiet about empty rows."""
    ordered = np.sort(rows, axis=1)
    count = (~np.isnan(rows)).sum(axis=1)
    return np.take_along_axis(ordered, np.c_[(count - 1) // 2, count // 2], axis=1).mean(axis=1)


def _season(y: np.ndarray, period: int) -> np.ndarray:
    """Each step's season as the nearby cycles show it. The step itself has no say."""
    detrended = y - interpolate_gaps(centered_average(interpolate_gaps(y, period), period))
    season = _row_medians(_neighbours(detrended, period))
    return np.nan_to_num(np.where(np.isnan(season), detrended, season))


def _stands_out(values: np.ndarray, threshold: float, floor: float) -> np.ndarray:
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows]
    # Without the local slope, a trend would make the first and last values stand out.
    slopes = pd.Series(np.diff(known) / np.diff(rows)).rolling(_SPREAD_WINDOW, 1, center=True)
    known = known - np.r_[0.0, np.cumsum(slopes.median().to_numpy() * np.diff(rows))]
    around = _neighbours(known, 1)
    deviation = np.abs(known - _row_medians(around))
    spread = np.median(deviation) / _MEDIAN_DEVIATION
    if spread <= floor:  # counts and rounded values often equal their neighbours
        spread = np.quantile(deviation, 0.9, method="lower") / _WIDE_DEVIATION
    local = pd.Series(deviation).rolling(_SPREAD_WINDOW, 1, center=True).median().to_numpy()
    limit = threshold * np.maximum(max(spread, floor), local / _MEDIAN_DEVIATION)
    # At a level shift, a value agrees with one of its sides.
    before = _row_medians(around[:, :_NEIGHBOURS])
    after = _row_medians(around[:, _NEIGHBOURS:])
    beyond_both = np.maximum(known - np.fmax(before, after), np.fmin(before, after) - known)
    result = np.zeros(len(values), dtype=bool)
    result[rows] = (deviation > limit) & (beyond_both > limit / 2)
    return result
