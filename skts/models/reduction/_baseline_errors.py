"""The errors of forecasts that build on a running baseline, in the units before that baseline.

One-step errors that were fed back would pile up in the baseline, and spread far too widely. So
whole held-out forecasts are measured instead. The error h steps ahead is modelled as

    recent error * growth[h] * (1 - slope + slope * |forecast| / recent level) * z

where the recent error is that of the baseline alone, and all series and steps share the
distribution of z. Intervals therefore follow a series that grows or calms down after `update`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._dependence import Dependence
from skts.core._limits import memory_batches
from skts.core._means import skew_share
from skts.core._panel import Panel
from skts.core._target import TargetStep
from skts.models.reduction._baseline_choice import season_lengths
from skts.models.reduction._calibration import Fold, held_out_windows
from skts.models.reduction._trajectories import by_step, level_slope, relative_level
from skts.transforms._baseline import typical_size

# The quantiles of z that are kept.
_LEVELS = np.r_[0.0005, 0.001, 0.002, np.arange(1, 200) / 200, 0.998, 0.999, 0.9995]
# The standard deviation of a normal variable whose mean size is 1.
_MEAN_SIZE_ONE = np.sqrt(np.pi / 2)
# The baseline was chosen on the held-out rows too. On the training parts of the benchmark tasks,
# later errors were this much larger.
_OPTIMISM = 1.05
# "Recent" is four of the longest season, and enough steps to know a mean size within 10%.
_RECENT_SEASONS = 4
_FEWEST_RECENT = 56
# Rare sales need more steps to show their mean.
_FEWEST_FOR_MEANS = 168
# Means pool the steps within this factor of each other.
_POOLED_STEPS = 3
# These sizes keep the held-out forecasts cheaper than a fit.
_MOST_STEPS = 336
_ORIGINS_PER_SERIES = 4
_FEWEST_ORIGINS = 60
_USUAL_ORIGINS = 600
_MOST_HISTORY_ROWS = 8_000_000
# Past the measured steps, errors grow as a power of the step: at least a little, and at most
# somewhat faster than those of a random walk.
_POWERS = (0.1, 0.6)


@dataclass
class BaselineErrors:
    """The terms of the formula above."""

    growth: np.ndarray  # by step ahead, as far as it was measured
    power: float  # of the step, for the growth beyond
    slope: float
    shape: np.ndarray  # the quantiles of z at `_LEVELS`
    dependence: Dependence
    shifts: np.ndarray  # by step ahead: the mean less the forecast, in units of `_recent_miss`

    @classmethod
    def measure(
        cls, folds: list[Fold], training: Panel, step: TargetStep, before: Panel
    ) -> "BaselineErrors":
        """Learn from the folds' forecasts.

        `before` has the rows of `training`, with the target as it is before the baseline's `step`.
        """
        from scipy.special import ndtri

        horizon = _measured_steps(folds, training)
        tables = [_held_out(fold, training, step, before, horizon, len(folds)) for fold in folds]
        errors, levels, *misses = np.concatenate(tables, axis=1)
        is_known = np.isfinite(errors)
        if not is_known[:, 0].any():
            # No series had moved yet. One that starts to will be taken for a random walk.
            return cls(
                np.ones(1), 0.5, 0.0, _MEAN_SIZE_ONE * ndtri(_LEVELS), Dependence(), np.zeros(1)
            )
        growth = _growth(errors)
        slope = level_slope(levels[is_known], _capped(np.abs(errors / growth)[is_known]))
        errors = errors / (1 - slope + slope * levels)
        growth = _growth(errors)
        errors /= growth
        # The held-out bias shows how far off a model can be, but not in which direction next.
        known = errors[is_known]
        shape = np.quantile(np.concatenate([known, known - 2 * np.median(known)]), _LEVELS)
        dependence = Dependence.learn(errors)
        return cls(_OPTIMISM * growth, _power(growth), slope, shape, dependence, _shifts(*misses))

    def sizes(
        self, step: TargetStep, history: Panel, future: Panel, forecast: np.ndarray
    ) -> np.ndarray:
        """What z is multiplied by in each future row."""
        ahead = future.row_numbers()
        beyond = np.maximum((ahead + 1) / len(self.growth), 1) ** self.power
        units, levels = _recent(step, history, future, forecast)
        by_level = 1 - self.slope + self.slope * levels
        return np.nan_to_num(units) * self.growth.take(ahead, mode="clip") * beyond * by_level

    def means(
        self, step: TargetStep, history: Panel, future: Panel, forecast: np.ndarray
    ) -> np.ndarray:
        """The forecast plus the mean of its error."""
        shifts = self.shifts.take(future.row_numbers(), mode="clip")
        return forecast + shifts * np.nan_to_num(_recent_miss(step, history, future, forecast))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles of z."""
        return np.interp(levels, _LEVELS, self.shape)

    def draw(self, future: Panel, n_paths: int, seeds: np.ndarray) -> np.ndarray:
        """Draws of z, as future rows by paths."""
        return self.quantiles(self.dependence.draw(future, n_paths, seeds))


def _recent(
    step: TargetStep, history: Panel, future: Panel, forecast: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each future row, its series' recent error; and its forecast over the recent level."""
    longest = max(season_lengths(history.axis, np.inf), default=1)
    n_recent = max(_RECENT_SEASONS * longest, _FEWEST_RECENT)
    is_recent = np.arange(len(history)) > history.per_row(history.last_values() - n_recent)
    recent = np.where(is_recent, history.y, np.nan)
    baseline = step.inverse_fitted(np.zeros((len(history), 1)), history)[:, 0]
    units = future.per_row(typical_size(history, recent - baseline))
    return units, relative_level(forecast, future.per_row(_above_zero(history.mean(abs(recent)))))


def _recent_miss(
    step: TargetStep, history: Panel, future: Panel, forecast: np.ndarray
) -> np.ndarray:
    """For each future row, the baseline's recent mean absolute error, at the level of the forecast.

    Zeros and spikes count in full, as they do in a mean.
    """
    longest = max(season_lengths(history.axis, np.inf), default=1)
    n_recent = max(_RECENT_SEASONS * longest, _FEWEST_FOR_MEANS)
    is_recent = np.arange(len(history)) > history.per_row(history.last_values() - n_recent)
    baseline = step.inverse_fitted(np.zeros((len(history), 1)), history)[:, 0]
    misses = history.mean(np.where(is_recent, np.abs(history.y - baseline), np.nan))
    # The miss is added, as a slow mover's baseline is near zero and its ratios mean nothing.
    usual = future.per_row(history.mean(np.where(is_recent, np.abs(baseline), np.nan)) + misses)
    misses = future.per_row(misses)
    return misses * (np.abs(forecast) + misses) / _above_zero(usual)


def _shifts(errors: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """By step, the total of the held-out errors over that of the baseline's `misses` there."""
    is_known = np.isfinite(errors + misses)
    ahead = np.arange(1, errors.shape[1] + 1)
    is_near = np.abs(np.log(ahead / ahead[:, None])) < np.log(_POOLED_STEPS)
    totals = is_near @ np.where(is_known, errors, 0).sum(axis=0)
    shifts = totals / _above_zero(is_near @ np.where(is_known, misses, 0).sum(axis=0))
    # A mean error beyond the baseline's absolute one is a fault of the refit, and no skew.
    return np.clip(np.nan_to_num(shifts), -1, 1) * skew_share(errors[is_known])


def _above_zero(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _measured_steps(folds: list[Fold], training: Panel) -> int:
    """Half of what a typical series holds out, so that no step rests on a few dates alone."""
    origins = folds[0].origins[0]
    series, firsts = np.unique(training.offsets.searchsorted(origins, "right"), return_index=True)
    n_held_out = int(np.median(training.offsets[series] - origins[firsts]))
    round_length = folds[0].rollout.schedule.round_length
    return int(np.clip(n_held_out // 2, 1, _MOST_STEPS if round_length == 1 else round_length))


def _held_out(
    fold: Fold, training: Panel, step: TargetStep, before: Panel, horizon: int, n_folds: int
) -> np.ndarray:
    """By origin and step: a fold's scaled errors, their relative levels, and `_shifts`' input."""
    affordable = max(_MOST_HISTORY_ROWS * training.n_series // len(training), _FEWEST_ORIGINS)
    count = min(max(_ORIGINS_PER_SERIES * training.n_series, _USUAL_ORIGINS), affordable)
    origins = np.sort(np.random.default_rng(0).permutation(fold.origins[0])[: count // n_folds])
    before = replace(before, X=pd.DataFrame(index=before.X.index))
    misses = np.abs(before.y - step.inverse_fitted(np.zeros((len(before), 1)), before)[:, 0])
    series_sizes = _above_zero(before.mean(misses))
    tables = [np.empty((4, 0, horizon))]
    for batch in memory_batches(training.row_numbers()[origins]):
        history, future = held_out_windows(fold.rollout, training, origins[batch], horizon)
        if not future.n_series:
            continue
        series = training.ids.searchsorted(future.ids)
        rows = training.find(future.per_row(series), future.steps)
        past = before.windows(series, before.offsets[series], rows[future.offsets[:-1]])
        forecast = step.inverse(fold.rollout.forecast(history, future)[:, None], past, future)[:, 0]
        units, levels = _recent(step, past, future, forecast)
        errors = before.y[rows] - forecast
        if future.weight is not None:
            errors[future.weight == 0] = np.nan
        sizes = future.per_row(series_sizes[series])
        columns = (errors / units, levels, errors / sizes, misses[rows] / sizes)
        tables.append(np.stack([by_step(future, column, horizon) for column in columns]))
    return np.concatenate(tables, axis=1)


def _capped(sizes: np.ndarray) -> np.ndarray:
    """Sizes of which the largest few, which are spikes, count as the next."""
    return np.minimum(sizes, np.nanquantile(sizes, 0.98))


def _growth(errors: np.ndarray) -> np.ndarray:
    """The mean size of the errors by step. Steps within a factor of 1.5 are pooled."""
    sizes = _capped(np.abs(errors))
    ahead = np.arange(1, errors.shape[1] + 1)
    is_near = np.abs(np.log(ahead / ahead[:, None])) < np.log(1.5)
    counts = _above_zero(is_near @ np.isfinite(sizes).sum(axis=0))
    growth = np.fmax.accumulate(is_near @ np.nansum(sizes, axis=0) / counts)
    return np.where(growth > 0, growth, growth[-1] or 1.0)


def _power(growth: np.ndarray) -> float:
    """The power of the step that gives the growth over the measured steps."""
    if len(growth) == 1:
        return 0.5
    return float(np.clip(np.log(growth[-1] / growth[0]) / np.log(len(growth)), *_POWERS))
