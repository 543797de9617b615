"""Fitted values, forecasts and sample paths of an estimated model, given any history."""

from dataclasses import dataclass

import numpy as np

from skts.models.sarima._filter_kernel import innovate, integrate
from skts.models.sarima._likelihood import apply_lags, with_placeholders
from skts.models.sarima._likelihood_kernel import expand
from skts.models.sarima._regression import constant_row, outlier_shape
from skts.models.sarima._state import ARIMAState, Orders


@dataclass
class Filter:
    """The polynomials of a model, multiplied out, lowest power first."""

    ar: np.ndarray
    ma: np.ndarray
    delta: np.ndarray

    @classmethod
    def of(cls, orders: Orders, coefficients: np.ndarray) -> "Filter":
        sizes = orders.for_kernel()
        ar = expand(coefficients, sizes, 0)
        ma = expand(coefficients, sizes, 1)
        return cls(ar, ma, orders.differencing())

    @property
    def n_starting(self) -> int:
        return len(self.delta) - 1

    @property
    def integrated_ar(self) -> np.ndarray:
        return np.convolve(self.ar, self.delta)

    def prepare(self, levels: np.ndarray) -> np.ndarray:
        """Difference rows and apply the autoregression, as `errors` expects."""
        return apply_lags(self.ar, apply_lags(self.delta, levels)[..., self.n_starting :])

    def errors(
        self, prepared: np.ndarray, gaps: np.ndarray, n_tracked: int, n_gains: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the errors, their signed variances and the last gains: see `innovate`."""
        n = prepared.shape[1]
        rows = np.zeros((len(prepared), n + len(self.ar) + len(self.ma) + len(self.delta)))
        rows[:, :n] = prepared
        variance = np.zeros(n)
        width = max(len(self.ar) + self.n_starting, len(self.ma)) - 1
        gains = np.zeros((n_gains, width))
        if not innovate(self.ar, self.ma, self.delta, gaps, rows, variance, gains, n_tracked):
            raise ValueError(
                "The autoregressive part is too close to a unit root. Difference the series."
            )
        return rows[:, :n], variance, gains


def power_series(numerator: np.ndarray, denominator: np.ndarray, n: int) -> np.ndarray:
    """Return the first `n` weights of the ratio of two lag polynomials."""
    weights = np.zeros((n, 1))
    weights[: len(numerator), 0] = numerator[:n]
    integrate(weights, np.zeros((0, 0)), denominator)
    return weights[:, 0]


def outlier_effect(state: ARIMAState, positions: np.ndarray) -> np.ndarray:
    """Return what the outliers add at ascending `positions`."""
    total = np.zeros(len(positions))
    effects = state.values[len(state.values) - len(state.outliers) :]
    response = None
    for outlier, effect in zip(state.outliers, effects, strict=True):
        elapsed = positions - outlier.position
        if outlier.kind != "innovational":
            total += effect * outlier_shape(outlier.kind, elapsed)
            continue
        if response is None:
            lags = Filter.of(state.orders, state.coefficients)
            response = power_series(lags.ma, lags.integrated_ar, max(positions[-1], 0) + 1)
        total[elapsed >= 0] += effect * response[elapsed[elapsed >= 0]]
    return total


def regression_effect(state: ARIMAState, X: np.ndarray, first_step: int) -> np.ndarray:
    """Return the constant, covariate and outlier terms for the rows of `X` from `first_step`."""
    positions = np.arange(len(X)) + (first_step - state.first_step)
    beta = state.values[sum(state.orders.sizes) :]
    total = outlier_effect(state, positions)
    if state.constant:
        total += beta[0] * constant_row(state.orders, positions)
    if state.columns:
        total += X[:, state.columns] @ beta[int(state.constant) :][: len(state.columns)]
    return total


def predict_noise(
    state: ARIMAState, noise: np.ndarray, horizon: int, spread: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Predict each value of the ARIMA `noise`, and `horizon` more, from the values before it.

    Returns means and standard deviations; the latter hold after the last value only if `spread`.
    Both are NaN at the values that start the differencing.
    """
    lags = Filter.of(state.orders, state.coefficients)
    extended = np.concatenate([noise, np.full(horizon, np.nan)])
    means, deviations = np.full((2, len(extended)), np.nan)
    d = lags.n_starting
    if len(extended) <= d:
        return means, deviations
    filled = with_placeholders(extended)
    scale = np.abs(filled).max() or 1.0
    n_tracked = (len(extended) if spread else len(noise)) - d
    gaps = np.flatnonzero(np.isnan(extended))
    errors, variance, _ = lags.errors(lags.prepare(filled[None] / scale), gaps, n_tracked)
    means[d:] = filled[d:] - scale * errors[0]
    deviations[d:] = state.deviation * np.sqrt(np.abs(variance))
    starting = d + np.flatnonzero((variance < 0) & ~np.isnan(extended[d:]))
    means[starting] = deviations[starting] = np.nan
    return means, deviations


def simulate_deviations(state: ARIMAState, noise: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Turn standard normal `shocks` (steps x paths) into departures from the forecast."""
    lags = Filter.of(state.orders, state.coefficients)
    horizon = len(shocks)
    n = len(noise) + horizon - lags.n_starting
    # Each future value counts as seen once it is drawn, and gains do not depend on the values.
    gaps = np.flatnonzero(np.isnan(noise))
    _, variance, gains = lags.errors(np.zeros((0, n)), gaps, n, horizon)
    paths = np.array(shocks * np.sqrt(np.abs(variance[n - horizon :]))[:, None], order="C")
    integrate(paths, gains, lags.integrated_ar)
    return state.deviation * paths
