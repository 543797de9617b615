"""Penalised regression whose smoothness is chosen by restricted maximum likelihood (REML).

Every penalty is diagonal (see `_splines`), so the criterion's gradient and Hessian are a few
products with the covariance matrix. Counts are fitted by iteratively reweighted least squares,
with the smoothness chosen again on each working model (Wood, Goude and Shaw, 2015).
"""

import math
from dataclasses import dataclass

import numpy as np

from skts.models.additive._design import BlockedDesign, covariance_root

_MAX_ITERATIONS = 100
_LOG_WEIGHT_RANGE = 20.0
_LOG_DISPERSION_BOUNDS = (-14.0, 7.0)
_LEAST_VARIANCE = 1e-12
MAX_LOG_MEAN = 60.0


@dataclass(frozen=True)
class Penalties:
    """The prior precision of the coefficients is ``fixed + weights @ learned``."""

    fixed: np.ndarray
    learned: np.ndarray

    def precision(self, log_weights: np.ndarray) -> np.ndarray:
        return self.fixed + np.exp(log_weights) @ self.learned


@dataclass(frozen=True)
class Smoothed:
    """A fit. Its variance is `scale` (Gaussian) or ``mean + dispersion * mean**2`` (counts)."""

    coefficients: np.ndarray
    covariance_root: np.ndarray
    effective_df: np.ndarray
    scale: float
    dispersion: float
    converged: bool = True


@dataclass(frozen=True)
class _Moments:
    """A weighted least-squares problem. `n` is None when its variance is known to be 1."""

    gram: np.ndarray
    moment: np.ndarray
    total: float
    n: int | None


def smooth_gaussian(
    design: BlockedDesign,
    y: np.ndarray,
    penalties: Penalties,
    row_weights: np.ndarray | None = None,
) -> Smoothed:
    """Fit a target of about unit variance, in one pass over the rows."""
    moments = _accumulate(design, y, row_weights, len(y))
    log_weights = _choose_weights(moments, penalties, None)
    coefficients, root, effective_df = _solve(moments, penalties.precision(log_weights))
    error = moments.total - coefficients @ (2 * moments.moment - moments.gram @ coefficients)
    scale = max(error / max(len(y) - effective_df.sum(), 1.0), _LEAST_VARIANCE)
    return Smoothed(coefficients, root * np.sqrt(scale), effective_df, scale, 0.0)


def smooth_counts(
    design: BlockedDesign,
    y: np.ndarray,
    penalties: Penalties,
    row_weights: np.ndarray | None = None,
    *,
    overdispersed: bool,
) -> Smoothed:
    """Fit Poisson or negative binomial counts with a log link."""
    log_mean = np.log(0.9 * y + 0.1 * max(y.mean(), 1e-3))
    coefficients = log_weights = None
    dispersion = 0.0
    converged = False
    for _ in range(_MAX_ITERATIONS):
        mean = np.exp(log_mean)
        working_weights = mean / (1 + dispersion * mean)
        if row_weights is not None:
            working_weights *= row_weights
        moments = _accumulate(design, log_mean + y / mean - 1, working_weights, None)
        log_weights = _choose_weights(moments, penalties, log_weights)
        precision = penalties.precision(log_weights)
        goal, root, effective_df = _solve(moments, precision)
        goal_log_mean = design.map(goal.__rmatmul__)
        length = 1.0
        if coefficients is None:
            coefficients = goal
        else:
            fit = count_log_likelihood(y, log_mean, dispersion, row_weights)
            loss = precision @ coefficients**2 / 2 - fit
            for length in 0.5 ** np.arange(25):
                trial = coefficients + length * (goal - coefficients)
                trial_log_mean = log_mean + length * (goal_log_mean - log_mean)
                fit = count_log_likelihood(y, trial_log_mean, dispersion, row_weights)
                if precision @ trial**2 / 2 - fit <= loss + 1e-9 * abs(loss):
                    break
            coefficients = trial
        log_mean = np.clip(
            log_mean + length * (goal_log_mean - log_mean), -MAX_LOG_MEAN, MAX_LOG_MEAN
        )
        previous = dispersion
        if overdispersed:
            dispersion = _choose_dispersion(y, log_mean, effective_df.sum(), row_weights)
        change = np.abs(np.exp(log_mean) - mean) / (mean + 0.1 * y.mean() + 1e-3)
        converged = change.max() < 1e-4 and abs(dispersion - previous) <= 1e-2 * previous + 1e-5
        if converged:
            break
    assert coefficients is not None
    return Smoothed(coefficients, root, effective_df, 1.0, dispersion, bool(converged))


def count_log_likelihood(
    y: np.ndarray, log_mean: np.ndarray, dispersion: float, row_weights: np.ndarray | None = None
) -> float:
    from scipy.special import gammaln

    log_mean = np.clip(log_mean, -MAX_LOG_MEAN, MAX_LOG_MEAN)
    mean = np.exp(log_mean)
    shared = y * log_mean - gammaln(y + 1)
    if dispersion == 0:
        each = shared - mean
    else:
        size = 1 / dispersion
        ways = gammaln(y + size) - gammaln(size) - y * np.log(size)
        each = shared + ways - (y + size) * np.log1p(mean / size)
    return float(each.sum() if row_weights is None else each @ row_weights)


def _choose_dispersion(
    y: np.ndarray, log_mean: np.ndarray, effective_df: float, row_weights: np.ndarray | None
) -> float:
    from scipy.optimize import minimize_scalar

    typical = y.mean()

    def loss(log_dispersion: float) -> float:
        dispersion = math.exp(log_dispersion)
        # As in REML: each degree of freedom spent on the mean hides some of the variance.
        spent = effective_df / 2 * np.log1p(dispersion * typical)
        return -count_log_likelihood(y, log_mean, dispersion, row_weights) - spent

    best = minimize_scalar(loss, bounds=_LOG_DISPERSION_BOUNDS, options={"xatol": 1e-3})
    return math.exp(best.x) if best.fun < loss(-math.inf) else 0.0


def _accumulate(
    design: BlockedDesign, y: np.ndarray, weights: np.ndarray | None, n: int | None
) -> _Moments:
    gram = moment = np.zeros(())
    total = 0.0
    for rows, part in design:
        target = y[rows]
        if weights is not None:
            root = np.sqrt(weights[rows])
            part = part * root[:, None]
            target = target * root
        gram = gram + part.T @ part
        moment = moment + target @ part
        total = total + target @ target
    return _Moments(gram, moment, total, n)


def _solve(moments: _Moments, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    root = covariance_root(moments.gram + np.diag(precision))
    effective_df = np.clip(1 - precision * np.einsum("ij,ij->i", root, root), 0, 1)
    return root @ (moments.moment @ root), root, effective_df


def _choose_weights(
    moments: _Moments, penalties: Penalties, start: np.ndarray | None
) -> np.ndarray:
    """Minimise the REML criterion over the logarithms of the penalties' weights, by Newton."""
    if not len(penalties.learned):
        return np.zeros(0)
    covered = penalties.learned > 0
    balance = np.log((covered @ np.diag(moments.gram) + 1e-8) / penalties.learned.sum(axis=1))
    lower = balance - _LOG_WEIGHT_RANGE
    upper = balance + _LOG_WEIGHT_RANGE
    position = balance - 2 if start is None else np.clip(start, lower, upper)
    value, gradient, hessian = _criterion(moments, penalties, position)
    for _ in range(_MAX_ITERATIONS):
        pinned = ((position <= lower) & (gradient > 0)) | ((position >= upper) & (gradient < 0))
        free = np.flatnonzero(~pinned & (np.abs(gradient) > 2e-3))
        if not len(free):
            break
        curvatures, directions = np.linalg.eigh(hessian[free][:, free])
        step = np.zeros_like(position)
        step[free] = -directions @ (gradient[free] @ directions / (np.abs(curvatures) + 1e-6))
        step *= min(1.0, 4 / np.abs(step).max())
        for length in 0.5 ** np.arange(8):
            trial = np.clip(position + length * step, lower, upper)
            outcome = _criterion(moments, penalties, trial)
            if outcome[0] < value:
                break
        else:
            break
        position = trial
        (value, gradient, hessian) = outcome
    return position


def _criterion(
    moments: _Moments, penalties: Penalties, log_weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus twice the restricted log-likelihood, its gradient and its Hessian."""
    parts = np.exp(log_weights)[:, None] * penalties.learned
    precision = penalties.fixed + parts.sum(axis=0)
    root = covariance_root(moments.gram + np.diag(precision))
    covariance = root @ root.T
    coefficients = covariance @ moments.moment

    misfit = -moments.moment @ coefficients
    pulls = parts * coefficients
    misfit_gradient = pulls @ coefficients
    misfit_hessian = np.diag(misfit_gradient) - 2 * pulls @ covariance @ pulls.T
    if moments.n is not None:  # The variance is unknown: profile it out.
        free = max(moments.n - np.sum(~penalties.learned.any(axis=0)), 1)
        error = max(moments.total + misfit, 0.0) + moments.n * _LEAST_VARIANCE
        relative = misfit_gradient / error
        misfit_hessian = free * (misfit_hessian / error - np.outer(relative, relative))
        misfit = free * np.log(error)
        misfit_gradient = free * relative

    shares = parts / precision
    volume = -2 * np.log(np.diag(root)).sum() - np.log(precision).sum()
    volume_gradient = parts @ np.diag(covariance) - shares.sum(axis=1)
    volume_hessian = np.diag(volume_gradient) - parts @ covariance**2 @ parts.T + shares @ shares.T
    return misfit + volume, misfit_gradient + volume_gradient, misfit_hessian + volume_hessian
