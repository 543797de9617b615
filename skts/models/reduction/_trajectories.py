"""The errors of whole held-out forecasts, pooled over the series of a large panel.

The error of series i, h steps ahead, is modelled as

    scale[i] * growth[i] ** w(h) * (1 - slope + slope * |forecast| / level[i]) * z[h]

where w(h) = log(h) / log(H) rises from 0 to 1 over the H steps that were measured, and all series
share the distribution of z. A quantile then costs one multiplication, not a thousand recursions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel

# Gives the bias of a step's errors.
Bias = Callable[[np.ndarray], np.ndarray]

# As many as the paths that the quantiles of a small panel are read off.
_N_TRAJECTORIES = 1000
# A series' own growth counts for as much as its held-out forecasts, against this many of none.
_PRIOR_FORECASTS = 1
# A forecast of zero keeps a tenth of the usual spread, and none gets more than three times it.
_STEEPEST_SLOPE = 0.9
_HIGHEST_LEVEL = 3


@dataclass
class Trajectories:
    """The terms of the formula above."""

    values: np.ndarray  # draws of z: a row for each trajectory, a column for each step
    growths: np.ndarray  # by series id
    levels: np.ndarray  # by series id: the mean absolute forecast; NaN if there is none
    slope: float

    @classmethod
    def measure(
        cls, held_out: Panel, forecast: np.ndarray, scales: np.ndarray, freedom: float, bias: Bias
    ) -> "Trajectories | None":
        """Learn from held-out forecasts: `held_out` has a segment of actual values for each.

        `scales` is by series id, and rests on about `freedom` errors each. The result is None if
        the errors are too few, or all zero.
        """
        horizon = int(held_out.lengths.max())
        units = scales[held_out.ids, None]
        errors = by_step(held_out, held_out.y - forecast, horizon)
        errors /= np.where(units > 0, units, np.nan)
        is_known = np.isfinite(errors)
        is_complete = (held_out.lengths == horizon) & (is_known.mean(axis=1) > 0.5)
        if not is_complete.any() or not is_known.any(axis=0).all() or not np.nansum(errors**2):
            return None
        errors[~is_known] = np.nan

        ids = held_out.per_row(held_out.ids)
        counts = np.bincount(ids, minlength=len(scales))
        totals = np.bincount(ids, np.abs(forecast), len(scales))
        levels = totals / np.where(totals > 0, counts, np.nan)
        relative = by_step(held_out, relative_level(forecast, levels[ids]), horizon)
        slope = level_slope(relative[is_known], _relative_sizes(errors)[is_known])
        errors /= 1 - slope + slope * relative

        growths, left_out = _growths(_relative_sizes(errors), held_out.ids, len(scales))
        errors /= left_out[:, None] ** _step_weights(horizon)
        return cls(_even_draws(errors, is_complete, freedom, bias), growths, levels, slope)

    @property
    def horizon(self) -> int:
        return self.values.shape[1]

    def sizes(self, future: Panel, forecast: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """What z is multiplied by in each future row. `scales` has a value for each segment."""
        # A series that came after the fit is an average one.
        ids = np.minimum(future.ids, len(self.growths))
        growths = future.per_row(np.append(self.growths, 1.0)[ids])
        levels = future.per_row(np.append(self.levels, np.nan)[ids])
        by_growth = growths ** _step_weights(self.horizon)[future.row_numbers()]
        by_level = 1 - self.slope + self.slope * relative_level(forecast, levels)
        return future.per_row(scales) * by_growth * by_level

    def quantiles(self, future: Panel, levels: np.ndarray) -> np.ndarray:
        """The quantiles of z, as future rows by levels."""
        measured = self.values[:, : future.lengths.max()]
        return np.quantile(measured, levels, axis=0, method="hazen").T[future.row_numbers()]

    def draw(self, future: Panel, n_paths: int, seeds: np.ndarray) -> np.ndarray:
        """Draws of z, as future rows by paths. More steps leave the first ones as they are."""
        draws = np.empty((len(future), n_paths))
        steps_first = np.ascontiguousarray(self.values.T)
        for rows, seed in zip(future.slices(), seeds.tolist(), strict=True):
            # Without replacement for as long as there are trajectories left.
            order = np.random.default_rng(seed).permutation(len(self.values))
            steps_first[: rows.stop - rows.start].take(
                np.resize(order, n_paths), 1, draws[rows], "clip"
            )
        return draws


def by_step(held_out: Panel, values: np.ndarray, horizon: int) -> np.ndarray:
    """A row for each forecast and a column for each step; NaN past a forecast's end."""
    table = np.full((held_out.n_series, horizon), np.nan)
    table[held_out.per_row(np.arange(held_out.n_series)), held_out.row_numbers()] = values
    return table


def relative_level(forecast: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(levels), 1.0, np.minimum(np.abs(forecast) / levels, _HIGHEST_LEVEL))


def _relative_sizes(errors: np.ndarray) -> np.ndarray:
    """The size of each error over the mean size at its step."""
    sizes = np.abs(errors)
    means = np.nanmean(sizes, axis=0)
    return sizes / np.where(means > 0, means, 1)


def level_slope(relative_levels: np.ndarray, sizes: np.ndarray) -> float:
    """The least-squares slope of the errors' size on the level of their forecast."""
    centred = relative_levels - relative_levels.mean()
    variation = centred @ centred
    return float(np.clip(centred @ sizes / variation, 0, _STEEPEST_SLOPE)) if variation else 0.0


def _step_weights(horizon: int) -> np.ndarray:
    return np.log(np.arange(1, horizon + 1)) / np.log(max(horizon, 2))


def _growths(sizes: np.ndarray, ids: np.ndarray, n_series: int) -> tuple[np.ndarray, np.ndarray]:
    """Each series' growth; and for each forecast, the growth that its series' other forecasts give.

    A forecast is divided by the second, since its own growth would make it look too predictable.
    """
    weights = _step_weights(sizes.shape[1])
    weights /= weights.sum() or 1
    own_sizes = np.nan_to_num(sizes) @ weights
    own_counts = np.isfinite(sizes) @ weights
    totals = np.bincount(ids, own_sizes, n_series) + _PRIOR_FORECASTS
    counts = np.bincount(ids, own_counts, n_series) + _PRIOR_FORECASTS
    return totals / counts, (totals[ids] - own_sizes) / (counts[ids] - own_counts)


def _even_draws(
    errors: np.ndarray, is_complete: np.ndarray, freedom: float, bias: Bias
) -> np.ndarray:
    """Trajectories whose steps hold evenly spaced quantiles of all errors at that step.

    They are put in the order of the complete forecasts' errors, which keeps the dependence between
    steps: the Schaake shuffle of Clark et al. (2004).
    """
    rng = np.random.default_rng(0)
    templates = errors[np.resize(rng.permutation(np.flatnonzero(is_complete)), _N_TRAJECTORIES)]
    levels = (np.arange(_N_TRAJECTORIES) + 0.5) / _N_TRAJECTORIES
    # Few errors leave the scale itself uncertain, which gives the tails of Student's t.
    inflation = np.sqrt(freedom / rng.chisquare(freedom, 2 * len(errors)))
    draws = np.empty_like(templates)
    for step, column in enumerate(errors.T):
        known = column[~np.isnan(column)]
        # The held-out bias shows how far off a model can be, but not in which direction next.
        sample = np.concatenate([known, known - 2 * bias(known)]) * inflation[: 2 * len(known)]
        template = templates[:, step]
        template = np.where(np.isnan(template), rng.choice(known, len(template)), template)
        draws[np.argsort(template, kind="stable"), step] = np.quantile(sample, levels)
    return draws
