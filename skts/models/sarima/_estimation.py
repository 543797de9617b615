"""Maximum likelihood for one model of given orders."""

from itertools import combinations

import numpy as np

from skts.models.sarima._extrapolation import CovariateSpread
from skts.models.sarima._likelihood import Climb, Likelihood, Profile
from skts.models.sarima._likelihood_kernel import EDGE, roots_exceed
from skts.models.sarima._regression import Regression
from skts.models.sarima._state import POLYNOMIALS, ARIMAState, Orders

# Tolerances on the log-likelihood: to rank models, and (per observation) to report one.
ROUGH = 1e-3
_FINE = 1e-10
# Above this many steps times lags, other starting points cost seconds and seldom help.
_MAX_RESTART_WORK = 200_000


def starting_point(orders: Orders, fixed: np.ndarray) -> np.ndarray:
    """Complete `fixed`, which is NaN where free, to a stationary and invertible model."""
    point = np.nan_to_num(fixed)
    kernel_orders = orders.for_kernel()
    stops = np.cumsum(orders.sizes)
    for which, (size, stop) in enumerate(zip(orders.sizes, stops, strict=True)):
        if roots_exceed(point, kernel_orders, which, 1.0):
            continue
        part = slice(stop - size, stop)
        point[part] = _most_stable(fixed[part], 1.0 if which % 2 else -1.0)
        if not roots_exceed(point, kernel_orders, which, 1.0):
            quality = "invertible" if which % 2 else "stationary"
            raise ValueError(
                f"The fixed {POLYNOMIALS[which]} coefficients allow no {quality} model: every root "
                "of their polynomial must lie outside the unit circle. Make them smaller"
                + ("." if which % 2 else ", or express a unit root as a difference.")
            )
    return point


def _most_stable(fixed: np.ndarray, sign: float) -> np.ndarray:
    from scipy.optimize import minimize

    free = np.isnan(fixed)
    coefficients = np.nan_to_num(fixed)

    def largest_inverse_root(values: np.ndarray) -> float:
        coefficients[free] = values
        return float(np.abs(np.roots(np.r_[1.0, sign * coefficients])).max())

    if free.any():
        coefficients[free] = minimize(largest_inverse_root, coefficients[free], method="Powell").x
    return coefficients


def best_climb(
    likelihood: Likelihood, orders: Orders, start: np.ndarray, free: np.ndarray
) -> Climb:
    """Climb from `start`, and from where a mixed model tends to have other peaks.

    Those lie along the ridge on which an autoregressive and a moving-average root cancel.
    """
    exact = not likelihood.has_costly_gaps(orders.n_lags)
    best = likelihood.climb(orders, start, free, ROUGH, exact)
    if likelihood.fits_perfectly or likelihood.data.size * orders.n_lags > _MAX_RESTART_WORK:
        return best
    first = 0
    for n_ar, n_ma in (orders.sizes[:2], orders.sizes[2:]):
        if n_ar and n_ma and free[first : first + n_ar + n_ma].all():
            for root in (0.85, -0.85):
                point = start.copy()
                point[first] = np.arctanh(root)
                point[first + n_ar] = -np.arcsin(root)
                other = likelihood.climb(orders, point, free, ROUGH, exact)
                if other.log_likelihood > best.log_likelihood + 10 * ROUGH:
                    best = other
        first += n_ar + n_ma
    return best


def finish(
    regression: Regression, likelihood: Likelihood, orders: Orders, climb: Climb, free: np.ndarray
) -> ARIMAState:
    """Refine a rough climb and gather the estimates."""
    if not np.isfinite(climb.log_likelihood):
        raise ValueError(
            f"The likelihood of {orders} cannot be computed: its autoregressive part is too close "
            "to a unit root. Difference the series instead."
        )
    costly = likelihood.has_costly_gaps(orders.n_lags)
    tolerance = ROUGH if costly else _FINE * likelihood.n_observations
    climb = likelihood.climb(orders, climb.point, free, tolerance)
    fit = likelihood.at(orders, climb.coefficients)
    return ARIMAState(
        orders=orders,
        constant=regression.constant,
        columns=list(regression.columns),
        outliers=list(regression.outliers),
        values=np.concatenate([climb.coefficients, fit.beta]),
        errors=standard_errors(likelihood, orders, climb, free, fit),
        free=np.concatenate([free, np.ones(len(fit.beta), dtype=bool)]),
        deviation=0.0
        if likelihood.fits_perfectly
        else float(np.sqrt(fit.variance) * likelihood.scale),
        log_likelihood=float(fit.log_likelihood),
        n_observations=int(likelihood.n_observations),
        converged=bool(climb.converged),
        spread=_covariate_spread(regression, likelihood, fit),
    )


def _covariate_spread(
    regression: Regression, likelihood: Likelihood, fit: Profile
) -> CovariateSpread | None:
    if not regression.columns or likelihood.fits_perfectly:
        return None
    columns = list(regression.columns)
    root = likelihood.effect_root(fit)[int(regression.constant) :][: len(columns)]
    training = regression.X[~np.isnan(regression.y)]
    noise_variance = fit.variance * likelihood.scale * likelihood.scale
    return CovariateSpread.learn(training, columns, root, noise_variance)


def standard_errors(
    likelihood: Likelihood, orders: Orders, climb: Climb, free: np.ndarray, fit: Profile
) -> np.ndarray:
    """Return those of the coefficients and the effects, from the observed information.

    NaN marks a fixed coefficient, or one that the data do not pin down.
    """
    k = len(free)
    errors = np.concatenate([np.full(k, np.nan), likelihood.effect_errors(fit)])
    if not free.any() or likelihood.fits_perfectly:
        return errors

    # Near a unit root, the curvature can be measured only in the optimiser's coordinates.
    seasonal = orders.p + orders.q
    parts = (slice(0, orders.p), slice(seasonal, seasonal + orders.P))
    reflected = [part for part in parts if free[part].all()]
    center = climb.coefficients.copy()
    steps = np.full(k, 1e-4)
    for part in reflected:
        center[part] = climb.point[part]
        steps[part] = 1e-3

    def evaluate(move: np.ndarray) -> np.ndarray:
        coefficients = center + move
        for part in reflected:
            coefficients[part] = _from_partial_correlations(EDGE * np.tanh(coefficients[part]))
        moved = likelihood.at(orders, coefficients)
        loss = fit.log_likelihood - moved.log_likelihood
        return np.concatenate([[loss], coefficients, moved.beta / likelihood.units])

    moves = np.diag(steps)[free]
    ahead = np.array([evaluate(move) for move in moves])
    behind = np.array([evaluate(-move) for move in moves])
    bends = ahead[:, 0] + behind[:, 0]
    if not np.isfinite(bends).all():
        return errors
    information = np.diag(bends)
    for i, j in combinations(range(len(moves)), 2):
        both = evaluate(moves[i] + moves[j])[0] + evaluate(-moves[i] - moves[j])[0]
        information[i, j] = information[j, i] = (both - bends[i] - bends[j]) / 2
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return errors
    slopes = (ahead - behind)[:, 1:] / 2
    spread = np.sqrt(np.abs(np.sum(slopes * np.linalg.solve(information, slopes), axis=0)))
    errors[:k] = np.where(free, spread[:k], np.nan)
    errors[k:] = np.hypot(errors[k:], spread[k:] * likelihood.units)
    return errors


def _from_partial_correlations(partial: np.ndarray) -> np.ndarray:
    for order in range(1, len(partial)):
        partial[:order] -= partial[order] * partial[:order][::-1]
    return partial
