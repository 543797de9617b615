"""AutoForecaster's intervals: a first guess at each error's size, corrected by the backtest."""

from dataclasses import dataclass, field

import numpy as np

from skts.core._dependence import Dependence
from skts.core._panel import Panel
from skts.diagnostics._profile import ever
from skts.io._saving._first_auto._members import Cutoffs
from skts.io._saving._first_auto._survey import RunningMean, Survey

# The powers of the models' own deviation, the recent change and the members' disagreement.
_POWERS = (0.55, 0.2, 0.25)
# The constants below are typical of held-out ends of many public series.
_DEGREES_OF_FREEDOM = 4
# The shape is kept at these normal scores.
_SCORES = np.linspace(-5, 5, 101)


@dataclass
class Guess:
    """For each future row. `size` is 0 where the series has never moved."""

    forecast: np.ndarray
    size: np.ndarray
    ahead: np.ndarray
    relative_level: np.ndarray
    demand: np.ndarray  # recent mean and variance over mean, as columns, for intermittent series

    @classmethod
    def of(
        cls,
        history: Panel,
        cutoffs: Cutoffs,
        survey: Survey,
        forecast: np.ndarray,
        disagreement: np.ndarray,
        deviations: list[np.ndarray],
    ) -> "Guess":
        future, y, season = cutoffs.future, history.y, survey.season
        first = history.first_values()[cutoffs.positions]
        last = np.maximum(history.last_seen(y)[cutoffs.stops - 1], first)
        ahead = future.row_numbers() + future.per_row(np.maximum(cutoffs.stops - last, 1))

        def recent(values: np.ndarray, span: int) -> np.ndarray:
            starts = np.maximum(last + 1 - span, first)
            return future.per_row(RunningMean(history, values).between(starts, last + 1))

        span = max(survey.horizon, 2 * season, 6)
        level = recent(np.abs(y), 2 * span)
        views = _naive_errors(history, survey)
        usual, slow, fast = (
            np.fmin.reduce([recent(errors, steps) for errors in views])
            for steps in (len(history), 3 * span, max(2 * span // 3, 4))
        )
        usual = np.where(np.isnan(usual), level, usual)  # one value: a step may be as large
        change = np.fmax(fast, 0.1 * usual)

        # A seasonal random walk stands in where no model gives a deviation.
        walk = 1.25 * np.fmax(slow, 0.1 * usual) * np.sqrt(np.ceil(ahead / season))
        logs = np.log(np.column_stack([walk, *deviations]) + 0.02 * walk[:, None] + 1e-300)
        known = np.isfinite(logs)
        known[:, 0] = ~known[:, 1:].any(axis=1)
        deviation = np.exp(np.where(known, logs, 0).sum(axis=1) / known.sum(axis=1))
        # Members that cross at one step do not agree for that.
        so_far = RunningMean(future, disagreement).between(
            future.per_row(future.offsets[:-1]), np.arange(1, len(future) + 1)
        )
        apart = np.nan_to_num(disagreement + so_far) + 0.1 * deviation
        size = deviation ** _POWERS[0] * change ** _POWERS[1] * apart ** _POWERS[2]

        signed = ever(history, y < 0)[cutoffs.stops - 1]
        relative = (np.abs(forecast) + 0.2 * level) / np.where(level > 0, 1.2 * level, np.nan)
        relative = np.where(future.per_row(signed) | np.isnan(relative), 1.0, relative)
        mean, square = (
            0.8 * recent(values, max(4 * span, 50)) + 0.2 * recent(values, len(history))
            for values in (y, y**2)
        )
        dispersion = square / np.where(mean > 0, mean, np.inf) - mean
        return cls(forecast, size, ahead, relative, np.column_stack([mean, dispersion]))

    def take(self, rows: np.ndarray) -> "Guess":
        return Guess(*(values[rows] for values in vars(self).values()))


def _naive_errors(history: Panel, survey: Survey) -> list[np.ndarray]:
    """Absolute changes over the season, and what a longer season leaves of them."""
    y, season = history.y, survey.season
    changes = y - history.shift(history.fill_from_past(y, season), season)
    changes = np.where(np.isnan(changes), y - history.shift(y, 1), changes)
    left = [changes - history.shift(changes, longer) for longer in survey.short_cycles]
    return [np.abs(values) for values in (changes, *left)]


@dataclass
class Spread:
    """For steady series: errors are the corrected size times a draw from one pooled shape."""

    coefficients: np.ndarray
    shape: np.ndarray | None = None
    measured_steps: int = 0
    dependence: Dependence = field(default_factory=Dependence)

    def quantiles(self, guess: Guess, shares: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """`shares` has a row for each future row, or one for all."""
        from scipy.special import ndtri

        shape = _prior_shape() if self.shape is None else self.shape
        scores = np.interp(ndtri(shares), _SCORES, shape)
        return guess.forecast[:, None] + self._sizes(guess)[:, None] * scores

    def _sizes(self, guess: Guess) -> np.ndarray:
        return guess.size * np.exp(self._design(guess) @ self.coefficients)

    def _design(self, guess: Guess) -> np.ndarray:
        # Past the steps that were measured, the models' own deviations carry the growth.
        step = np.log(np.minimum(guess.ahead, max(self.measured_steps, 20))) - 1.5
        return np.column_stack([np.ones(len(step)), step, step**2, np.log(guess.relative_level)])


@dataclass
class DemandSpread:
    """For intermittent series: a skewed law with the forecast as mean, never below zero."""

    factor: float = 1.1
    dependence: Dependence = field(default_factory=lambda: Dependence(0.0, 0.0))

    def quantiles(self, guess: Guess, shares: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Negative binomial for the `whole` rows, whose series are counts; otherwise gamma."""
        from scipy.stats import gamma, nbinom

        mean, variance = (moment[:, None] for moment in _demand_moments(guess))
        variance = variance * self.factor
        result = np.repeat(mean, shares.shape[1], axis=1)
        shares = np.broadcast_to(np.clip(shares, 1e-12, 1 - 1e-12), result.shape)
        counts = whole & (variance > 1.01 * mean)[:, 0]
        m, v = mean[counts], variance[counts]
        result[counts] = nbinom.ppf(shares[counts], m**2 / (v - m), m / v)
        others = ~counts & (variance > 0)[:, 0]
        m, v = mean[others], variance[others]
        result[others] = gamma.ppf(shares[others], m**2 / v, scale=v / m)
        # Gamma's lower bounds are tiny but not zero, and would leave every zero outside.
        result[result < 0.05 * mean] = 0
        return np.where(whole[:, None], np.round(result), result)


def _demand_moments(guess: Guess) -> tuple[np.ndarray, np.ndarray]:
    usual, dispersion = guess.demand.T
    mean = np.maximum(guess.forecast, 0.02 * usual)
    return mean, np.maximum(dispersion, 0) * mean


def _prior_shape() -> np.ndarray:
    from scipy.special import ndtr, stdtrit

    return stdtrit(_DEGREES_OF_FREEDOM, ndtr(_SCORES))
