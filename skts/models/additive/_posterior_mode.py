"""The posterior mode of Taylor and Letham's model, found on the Gram matrix.

The model is ``y = trend * (1 + multiplied terms) + added terms + noise``. Changes of slope have
a Laplace prior and all other coefficients a normal one, so a linear model is a lasso with a ridge
part. One that is not linear is a short sequence of such problems (Gauss-Newton).
"""

from dataclasses import dataclass

import numpy as np

from skts.models.additive._design import BlockedDesign, covariance_root

_NOISE_PRIOR_SCALE = 0.5
# On the scale where the largest value is 1. A perfect fit would otherwise have no mode.
_LEAST_VARIANCE = 1e-12
_MAX_ITERATIONS = 100


@dataclass(frozen=True)
class Structure:
    """What the columns of a design mean. The first `n_trend` belong to the trend."""

    n_trend: int
    logistic: bool
    prior_scales: np.ndarray
    sparse: np.ndarray
    multiplied: np.ndarray

    def trend(self, design: np.ndarray, cap: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return self.saturate(design[:, : self.n_trend] @ coefficients[: self.n_trend], cap)

    def saturate(self, line: np.ndarray, cap: np.ndarray) -> np.ndarray:
        return cap * (0.5 + 0.5 * np.tanh(line / 2)) if self.logistic else line

    def factor(self, design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return 1 + design @ (coefficients * self.multiplied)

    def added(self, design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return design[:, self.n_trend :] @ (coefficients * ~self.multiplied)[self.n_trend :]

    def mean(self, design: np.ndarray, cap: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        if self.is_linear():
            return design @ coefficients
        trend = self.trend(design, cap, coefficients)
        return trend * self.factor(design, coefficients) + self.added(design, coefficients)

    def jacobian(self, design: np.ndarray, cap: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        if self.is_linear():
            return design
        trend = self.trend(design, cap, coefficients)
        gain = self.factor(design, coefficients)
        if self.logistic:
            gain *= trend * (1 - trend / cap)
        jacobian = design * np.where(self.multiplied, trend[:, None], 1.0)
        jacobian[:, : self.n_trend] *= gain[:, None]
        return jacobian

    def is_linear(self) -> bool:
        return not (self.logistic or self.multiplied.any())

    def ridge(self) -> np.ndarray:
        return np.where(self.sparse, 0.0, self.prior_scales**-2.0)

    def lasso(self) -> np.ndarray:
        return np.where(self.sparse, 1 / self.prior_scales, 0.0)

    def penalty(self, coefficients: np.ndarray) -> float:
        return float(self.ridge() @ coefficients**2 / 2 + self.lasso() @ np.abs(coefficients))


@dataclass(frozen=True)
class Mode:
    """The fitted coefficients, a root of their covariance, and what the fit leaves and spends."""

    coefficients: np.ndarray
    covariance_root: np.ndarray
    squared_error: float
    effective_df: np.ndarray


def find_mode(
    structure: Structure,
    design: BlockedDesign,
    y: np.ndarray,
    cap: np.ndarray,
    start: np.ndarray,
    weights: np.ndarray | None = None,
    signs: np.ndarray | None = None,
) -> Mode:
    """Maximise the posterior over the coefficients and the noise variance, from `start`.

    `weights` multiply the squared errors. A coefficient whose entry in `signs` is 1 stays at or
    above zero, and one with -1 at or below.
    """
    n = len(y)
    signs = np.zeros(len(start)) if signs is None else signs
    roots = None if weights is None else np.sqrt(weights)

    def squared_error(coefficients: np.ndarray) -> float:
        errors = np.empty(n)
        for rows, part in design:
            errors[rows] = y[rows] - structure.mean(part, cap[rows], coefficients)
        if roots is not None:
            errors *= roots
        return float(errors @ errors)

    coefficients = start
    for _ in range(_MAX_ITERATIONS):
        gram, moment, error = _linearise(structure, design, y, cap, coefficients, roots)
        loss = _noise_loss(error, n) + structure.penalty(coefficients)
        target, predicted_error = _solve_linear(
            structure, gram, moment, error, n, coefficients, signs
        )
        if structure.is_linear():
            coefficients = target
            error = predicted_error
            break
        for length in 0.5 ** np.arange(20):
            trial = coefficients + length * (target - coefficients)
            trial_error = squared_error(trial)
            gain = loss - _noise_loss(trial_error, n) - structure.penalty(trial)
            if gain > 0:
                coefficients = trial
                error = trial_error
                break
        if gain < 1e-5 + 1e-8 * n:
            break
    return _describe(structure, gram, coefficients, error, n, signs)


def _linearise(
    structure: Structure,
    design: BlockedDesign,
    y: np.ndarray,
    cap: np.ndarray,
    at: np.ndarray,
    roots: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, float]:
    gram = np.zeros((len(at), len(at)))
    moment = np.zeros(len(at))
    error = 0.0
    for rows, part in design:
        jacobian = structure.jacobian(part, cap[rows], at)
        residuals = y[rows] - structure.mean(part, cap[rows], at)
        if roots is not None:
            jacobian = jacobian * roots[rows, None]
            residuals *= roots[rows]
        gram += jacobian.T @ jacobian
        moment += residuals @ jacobian
        error += residuals @ residuals
    return gram, moment, error


def _solve_linear(
    structure: Structure,
    gram: np.ndarray,
    moment: np.ndarray,
    error: float,
    n: int,
    at: np.ndarray,
    signs: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Alternate between the coefficients and the variance, which sets the priors' weight."""
    ridge = structure.ridge()
    lasso = structure.lasso()
    target = moment + gram @ at
    coefficients = at
    variance = _noise_variance(error, n)
    for _ in range(_MAX_ITERATIONS):
        coefficients = solve_lasso(
            gram + np.diag(variance * ridge), target, variance * lasso, coefficients, signs
        )
        step = coefficients - at
        left = max(error - 2 * moment @ step + step @ gram @ step, 0.0)
        previous = variance
        variance = _noise_variance(left, n)
        if abs(variance - previous) <= 1e-6 * previous:
            break
    return coefficients, left


def _noise_variance(squared_error: float, n: int) -> float:
    """The mode under a half-normal prior on the deviation: a root of a quadratic."""
    root = np.sqrt(n**2 + 4 * squared_error / _NOISE_PRIOR_SCALE**2)
    return max(2 * squared_error / (n + root), _LEAST_VARIANCE)


def _noise_loss(squared_error: float, n: int) -> float:
    variance = _noise_variance(squared_error, n)
    return (n * np.log(variance) + squared_error / variance + variance / _NOISE_PRIOR_SCALE**2) / 2


def solve_lasso(
    hessian: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    allowed_signs: np.ndarray | None = None,
) -> np.ndarray:
    """Minimise ``b'Hb / 2 - target'b + weights'|b|`` exactly, by an active-set method.

    Neighbouring changepoints are almost collinear, which makes coordinate descent crawl.
    `allowed_signs` has 1 or -1 for a coefficient that may leave zero in that direction only.
    """
    allowed_signs = np.zeros(len(start)) if allowed_signs is None else allowed_signs
    penalised = (weights > 0) | (allowed_signs != 0)
    coefficients = start.copy()
    signs = np.sign(start) * penalised
    for _ in range(20 * (penalised.sum() + 1)):
        active = np.flatnonzero(~penalised | (signs != 0))
        root = covariance_root(hessian[active][:, active])
        goal = np.zeros_like(coefficients)
        goal[active] = root @ ((target - weights * signs)[active] @ root)
        crossing = np.flatnonzero(goal * signs < 0)
        if len(crossing):
            shares = coefficients[crossing] / (coefficients[crossing] - goal[crossing])
            if shares.min() == 0:  # Only rounding can turn back a coefficient that just entered.
                break
            coefficients += shares.min() * (goal - coefficients)
            leaving = crossing[shares.argmin()]
            coefficients[leaving] = signs[leaving] = 0.0
            continue
        coefficients = goal
        pull = target - hessian @ coefficients
        may_enter = penalised & (signs == 0) & (pull * allowed_signs >= 0)
        excess = np.where(may_enter, np.abs(pull) - weights * (1 + 1e-8), 0.0)
        if excess.max() <= 0:
            break
        signs[excess.argmax()] = np.sign(pull[excess.argmax()])
    return coefficients


def _describe(
    structure: Structure,
    gram: np.ndarray,
    coefficients: np.ndarray,
    error: float,
    n: int,
    signs: np.ndarray,
) -> Mode:
    """Laplace's approximation, with the coefficients that were set to zero held there."""
    may_be_zero = structure.sparse | (signs != 0)
    active = np.flatnonzero(~may_be_zero | (coefficients != 0))
    gram = gram[active][:, active]
    # A normal prior with the variance of the Laplace one keeps collinear changes apart.
    prior = (structure.ridge() + structure.lasso() ** 2 / 2)[active]
    unit_root = covariance_root(gram + np.diag(_noise_variance(error, n) * prior))
    effective_df = np.zeros(len(coefficients))
    effective_df[active] = np.einsum("ij,ij->i", unit_root, gram @ unit_root)
    root = np.zeros((len(coefficients), len(active)))
    root[active] = unit_root
    return Mode(coefficients, root, float(error), effective_df)
