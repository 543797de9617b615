"""One series prepared for the likelihood kernels: filled, scaled and differenced once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skts.models.sarima._likelihood_kernel import maximise, profile
from skts.models.sarima._state import Orders

_NO_COEFFICIENTS = np.zeros(0)
_WHITE_NOISE = Orders().for_kernel()
_COSTLY_GAP_WORK = 2_000_000


def apply_lags(poly: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Apply a lag polynomial along the last axis, taking values before the start as zero."""
    n = rows.shape[-1]
    result = np.zeros(rows.shape)
    for lag in np.flatnonzero(poly[:n]):
        result[..., lag:] += poly[lag] * rows[..., : n - lag]
    return result


def with_placeholders(values: np.ndarray) -> np.ndarray:
    """Replace NaN by nearby values. The filter ignores them; being near only saves precision."""
    known = ~np.isnan(values)
    if known.all():
        return values
    if not known.any():
        return np.zeros(len(values))
    steps = np.arange(len(values))
    return np.interp(steps, steps[known], values[known])


@dataclass
class Climb:
    """The end of one run of the optimiser; `point` is in its own coordinates."""

    log_likelihood: float
    coefficients: np.ndarray
    point: np.ndarray
    converged: bool


@dataclass
class Profile:
    """The regression at given ARMA coefficients.

    `basis` (the whitened regressors, orthogonal) and `residuals` are in scaled units.
    """

    log_likelihood: float
    variance: float
    beta: np.ndarray
    basis: np.ndarray
    residuals: np.ndarray
    triangle: np.ndarray


class Likelihood:
    """The likelihood of `y` on `regressors` (one to a row) under the differencing `delta`.

    `pulses` are the positions of innovational outliers; their effects follow the regressors'.
    """

    def __init__(
        self, y: np.ndarray, regressors: np.ndarray, delta: np.ndarray, pulses: Sequence[int] = ()
    ) -> None:
        n_starting = len(delta) - 1
        self.delta = delta
        self.gaps = np.flatnonzero(np.isnan(y))
        self.pulses = np.array(pulses, dtype=np.int64) - n_starting
        levels = np.vstack([regressors, y])
        if len(self.gaps):
            levels = np.array([with_placeholders(row) for row in levels])
        sizes = np.abs(levels).max(axis=1)
        sizes[sizes == 0] = 1.0
        self.scale = float(sizes[-1])
        self.data = np.array(apply_lags(delta, levels / sizes[:, None])[:, n_starting:], order="C")
        # What one unit of each scaled effect is worth in the data's own units.
        self.units = np.concatenate([self.scale / sizes[:-1], np.full(len(pulses), self.scale)])

        k = len(regressors)
        self._least_squares = np.zeros(k + len(pulses))
        _, variance, self.n_observations, _, triangle = profile(
            _NO_COEFFICIENTS,
            _WHITE_NOISE,
            delta,
            self.gaps,
            self.data.shape[1],
            self.data,
            self.pulses,
            self._least_squares,
            True,
        )
        self.fits_perfectly = variance < 1e-25
        floor = 1e-14 * np.einsum("ij,ij->i", self.data[:k], self.data[:k]) + 1e-22 * len(y)
        self.redundant = triangle.diagonal()[:k] <= floor
        # With the least-squares fit taken out, a high level cannot drown the derivatives.
        self._least_squares[k:] = 0.0
        self.data[-1] -= self._least_squares[:k] @ self.data[:-1]

    @property
    def n_effects(self) -> int:
        return len(self.units)

    def has_costly_gaps(self, n_lags: int) -> bool:
        """Whether the gaps make one exact evaluation take about a millisecond or more."""
        width = len(self.delta) + n_lags
        return self.data.shape[1] * width * min(len(self.gaps), width) > _COSTLY_GAP_WORK

    def climb(
        self,
        orders: Orders,
        start: np.ndarray,
        free: np.ndarray,
        tolerance: float,
        exact: bool = True,
    ) -> Climb:
        """Maximise over the `free` ARMA coefficients.

        Unless `exact`, a gap is taken to equal its prediction, which costs no more than no gap.
        """
        point = start.copy()
        value, coefficients, converged = maximise(
            point,
            free,
            orders.for_kernel(),
            self.delta,
            self.gaps if exact else self.gaps[self.gaps >= len(self.delta) - 1],
            self.data.shape[1] if exact else 0,
            self.data,
            self.pulses,
            np.inf if self.fits_perfectly else tolerance,
        )
        value -= self.n_observations * np.log(self.scale)
        return Climb(value, coefficients, point, converged or self.fits_perfectly)

    def at(self, orders: Orders, coefficients: np.ndarray) -> Profile:
        """Solve the regression at the given ARMA coefficients."""
        beta = np.zeros(self.n_effects)
        value, variance, _, rows, triangle = profile(
            coefficients,
            orders.for_kernel(),
            self.delta,
            self.gaps,
            self.data.shape[1],
            self.data,
            self.pulses,
            beta,
            True,
        )
        rows = rows[:, : self.data.shape[1]]
        beta = (beta + self._least_squares) * self.units
        value -= self.n_observations * np.log(self.scale)
        return Profile(value, variance, beta, rows[:-1], rows[-1], triangle)

    def effect_errors(self, fit: Profile) -> np.ndarray:
        """Return the standard errors of the effects, were the ARMA coefficients known."""
        return np.hypot.reduce(self.effect_root(fit), axis=1, initial=0.0)

    def effect_root(self, fit: Profile) -> np.ndarray:
        """Return `R` with `R @ R.T` the effects' covariance, were the ARMA coefficients known."""
        if not self.n_effects:
            return np.zeros((0, 0))
        upper = fit.triangle[:-1, :-1].copy()
        norms = np.maximum(upper.diagonal(), 1e-200)
        np.fill_diagonal(upper, 1.0)
        return self.units[:, None] * np.linalg.inv(upper) * np.sqrt(fit.variance / norms)
