"""The exact likelihood of a regression with seasonal ARIMA errors, and its maximiser.

`orders` is (p, q, P, Q, season length) and `coefficients` follows it: ar, ma, sar, sma. `data` has
one differenced series to a row: the regressors, then the target. `pulses` are the steps, after
differencing, of innovational outliers, whose effects come last in `beta`. `gaps` and `n_tracked`
are as for `innovate`.

Constants are passed as numpy scalars, since numba would compile the callee again for a literal.
"""

import numpy as np
from numba import uint64

from skts.core._jit import kernel
from skts.models.sarima._filter_kernel import (
    INNER,
    OPTIONS,
    from_reflections,
    innovate,
    multiply,
    to_reflections,
)

# The largest reflection coefficient: roots stay strictly outside the unit circle.
EDGE = 1.0 - 1e-6
_DERIVATIVE_STEP = 1e-6
_LONGEST_STEP = 0.6
_MAX_ITERATIONS = 300


@kernel(**INNER)
def _factor(
    coefficients: np.ndarray, orders: np.ndarray, which: int, spacing: int, radius: float
) -> np.ndarray:
    """Return one of the four polynomials, with its roots divided by `radius`."""
    start = 0
    for before in range(which):
        start += orders[before]
    poly = np.zeros(orders[which] * spacing + 1)
    poly[0] = 1.0
    weight = 1.0 if which % 2 else -1.0
    for i in range(orders[which]):
        weight *= radius
        poly[(i + 1) * spacing] = weight * coefficients[start + i]
    return poly


@kernel(**OPTIONS)
def expand(coefficients: np.ndarray, orders: np.ndarray, side: int) -> np.ndarray:
    """Return the whole autoregressive (`side` 0) or moving-average (1) polynomial."""
    return multiply(
        _factor(coefficients, orders, side + 2, orders[4], 1.0),
        _factor(coefficients, orders, side, np.int64(1), 1.0),
    )


@kernel(**OPTIONS)
def roots_exceed(coefficients: np.ndarray, orders: np.ndarray, which: int, radius: float) -> bool:
    """Tell whether all roots of one of the four polynomials lie beyond `radius`."""
    return to_reflections(_factor(coefficients, orders, which, np.int64(1), radius))


@kernel(**INNER)
def _dot(matrix: np.ndarray, first: int, second: int, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += matrix[first, t] * matrix[second, t]
    return total


@kernel(**OPTIONS)
def profile(
    coefficients: np.ndarray,
    orders: np.ndarray,
    delta: np.ndarray,
    gaps: np.ndarray,
    n_tracked: int,
    data: np.ndarray,
    pulses: np.ndarray,
    beta: np.ndarray,
    solve: bool,
) -> tuple[float, float, int, np.ndarray, np.ndarray]:
    """Evaluate the likelihood at its best variance and, if `solve`, its best `beta` (in place).

    Returns the log-likelihood, the variance, the number of observations, and two matrices. The
    first holds whitened rows: with `solve` the regressors, made orthogonal, and last of all the
    residuals. The second is the triangle of that Gram-Schmidt step, with squared norms on its
    diagonal.
    """
    ar = expand(coefficients, orders, np.int64(0))
    ma = expand(coefficients, orders, np.int64(1))
    n_plain = len(data) - 1
    n = data.shape[1]
    last = len(beta) if solve else 0
    rows = np.zeros((last + 1, n + len(ar) + len(ma) + len(delta)))
    for c in range(n_plain + 1):
        row = min(c, last) if c < n_plain else last
        scale = 1.0 if solve or c == n_plain else -beta[c]
        for lag in range(len(ar)):
            weight = scale * ar[lag]
            if weight != 0.0:
                for t in range(n - lag):
                    rows[row, uint64(t + lag)] += weight * data[c, t]
    for c in range(n_plain, len(beta)):
        for lag in range(len(ma)):
            rows[min(c, last), pulses[c - n_plain] + lag] += ma[lag] * (1.0 if solve else -beta[c])

    triangle = np.zeros((last + 1, last + 1))
    variance = np.zeros(n)
    if not innovate(ar, ma, delta, gaps, rows, variance, np.zeros((0, 0)), n_tracked):
        return -np.inf, np.nan, 0, rows, triangle

    log_determinant = 0.0
    product = 1.0
    count = 0
    for t in range(n):
        if variance[t] > 0.0:
            count += 1
            product *= variance[t]
            if product > 1e100:
                log_determinant += np.log(product)
                product = 1.0
    log_determinant += np.log(product)
    for t in range(n):
        variance[t] = 1.0 / np.sqrt(variance[t]) if variance[t] > 0.0 else 0.0
    for c in range(last + 1):
        for t in range(n):
            rows[c, t] *= variance[t]
        for j in range(c):
            if triangle[j, j] > 0.0:
                weight = triangle[j, c] = _dot(rows, j, c, n) / triangle[j, j]
                for t in range(n):
                    rows[c, t] -= weight * rows[j, t]
        triangle[c, c] = _dot(rows, c, c, n)
    for c in range(last - 1, -1, -1):
        beta[c] = triangle[c, last]
        for j in range(c + 1, last):
            beta[c] -= triangle[c, j] * beta[j]
    # The floor keeps a perfect fit finite; the caller scales the target to about 1.
    sigma2 = max(triangle[last, last] / max(count, 1), 1e-30)
    log_likelihood = -0.5 * (count * (np.log(2.0 * np.pi * sigma2) + 1.0) + log_determinant)
    return log_likelihood, sigma2, count, rows, triangle


@kernel(**INNER)
def _constrain(
    point: np.ndarray, orders: np.ndarray, free: np.ndarray, anchor: np.ndarray, out: np.ndarray
) -> float:
    """Map any `point` to stationary and invertible coefficients; return a penalty for straying.

    A polynomial that is wholly free is built from reflection coefficients. One with fixed terms
    cannot be, so its point is drawn back towards the admissible `anchor` as far as is needed.
    """
    penalty = 0.0
    start = 0
    for which in range(4):
        stop = start + orders[which]
        n_free = 0
        for i in range(start, stop):
            n_free += free[i]
            out[i] = point[i]
        if n_free and n_free == orders[which]:
            poly = np.zeros(n_free + 1)
            for i in range(n_free):
                # A moving average often peaks on the boundary, which a sine reaches in few steps.
                value = point[start + i]
                poly[i + 1] = EDGE * (np.sin(value) if which % 2 else -np.tanh(value))
            from_reflections(poly)
            for i in range(n_free):
                out[start + i] = poly[i + 1] if which % 2 else -poly[i + 1]
        elif n_free and not roots_exceed(out, orders, which, 1.0 / EDGE):
            inside = 0.0
            span = 1.0
            for halving in range(49):
                span = 0.5 * span if halving < 48 else 0.0
                for i in range(start, stop):
                    out[i] = anchor[i] + (inside + span) * (point[i] - anchor[i])
                if roots_exceed(out, orders, which, 1.0 / EDGE):
                    inside += span
            for i in range(start, stop):
                penalty += (out[i] - point[i]) * (out[i] - point[i])
        start = stop
    return penalty


@kernel(**INNER)
def _newton_step(hessian: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> float:
    """Solve for the descent step by elimination; return the slope along it."""
    k = len(gradient)
    system = np.zeros((k, k))
    for i in range(k):
        step[i] = -gradient[i]
        for j in range(k):
            system[i, j] = hessian[i, j]
    for i in range(k):
        system[i, i] = max(system[i, i], 1e-10)
        for j in range(i + 1, k):
            weight = system[j, i] / system[i, i]
            if weight != 0.0:
                step[j] -= weight * step[i]
                for m in range(i, k):
                    system[j, m] -= weight * system[i, m]
    slope = 0.0
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            step[i] -= system[i, j] * step[j]
        step[i] /= system[i, i]
        slope += step[i] * gradient[i]
    return slope


@kernel(**INNER)
def _update_hessian(
    hessian: np.ndarray, step: np.ndarray, gradient: np.ndarray, previous: np.ndarray
) -> None:
    """Apply the BFGS update, with Powell's damping to stay positive definite."""
    k = len(step)
    expected = np.zeros(k)
    seen = np.zeros(k)
    expected_curve = seen_curve = 0.0
    for i in range(k):
        for j in range(k):
            expected[i] += hessian[i, j] * step[j]
        seen[i] = gradient[i] - previous[i]
        expected_curve += expected[i] * step[i]
        seen_curve += seen[i] * step[i]
    if not expected_curve > 0.0:
        return
    if seen_curve < 0.2 * expected_curve:
        share = 0.8 * expected_curve / (expected_curve - seen_curve)
        seen_curve = 0.2 * expected_curve
        for i in range(k):
            seen[i] = share * seen[i] + (1.0 - share) * expected[i]
    for i in range(k):
        for j in range(k):
            hessian[i, j] += (
                seen[i] * seen[j] / seen_curve - expected[i] * expected[j] / expected_curve
            )


@kernel(**OPTIONS)
def maximise(
    point: np.ndarray,
    free: np.ndarray,
    orders: np.ndarray,
    delta: np.ndarray,
    gaps: np.ndarray,
    n_tracked: int,
    data: np.ndarray,
    pulses: np.ndarray,
    tolerance: float,
) -> tuple[float, np.ndarray, bool]:
    """Climb from `point`, in place, until the log-likelihood can gain less than `tolerance`.

    Returns the log-likelihood, the coefficients and whether the climb converged. Steps are
    Gauss-Newton while they gain much, then BFGS. Derivatives hold `beta` still, which at its
    optimum is exact, so they cost the same for any number of regressors.
    """
    k = len(point)
    n = data.shape[1]
    anchor = np.zeros(k)
    trial = np.zeros(k)
    coefficients = np.zeros(k)
    step = np.zeros(k)
    gradient = np.zeros(k)
    previous = np.zeros(k)
    for i in range(k):
        anchor[i] = point[i]
    beta = np.zeros(len(data) - 1 + len(pulses))
    hessian = np.zeros((k, k))
    jacobian = np.zeros((k + 1, n))
    loss = np.inf
    slope = 0.0
    converged = False

    for iteration in range(_MAX_ITERATIONS):
        # The first pass, with no step yet, evaluates the starting point.
        length = 1.0
        accepted = False
        for _ in range(12):
            for i in range(k):
                trial[i] = point[i] + length * step[i]
            penalty = n * _constrain(trial, orders, free, anchor, coefficients)
            value, sigma2, count, rows, _triangle = profile(
                coefficients, orders, delta, gaps, n_tracked, data, pulses, beta, np.bool_(True)
            )
            value = penalty - value
            accepted = value < loss + 1e-4 * length * slope
            if accepted or iteration == 0:
                break
            shrink = -0.5 * slope * length / (value - loss - slope * length)
            length *= min(shrink, 0.5) if shrink > 0.1 else 0.1
        if not accepted:
            # No descent is left at the precision of the derivatives.
            converged = iteration > 0
            break
        gained = loss - value
        loss = value
        for i in range(k):
            step[i] *= length
            point[i] = trial[i]
            previous[i] = gradient[i]

        # Residuals are scaled so that their sum of squares alone carries the likelihood.
        gauss_newton = iteration == 0 or (gained > 0.02 * count and length == 1.0)
        if gauss_newton:
            scale = 1.0 / np.sqrt(sigma2)
            for t in range(n):
                jacobian[k, t] = rows[len(rows) - 1, t] * scale
        for i in range(k):
            if not free[i]:
                continue
            shift = -_DERIVATIVE_STEP if point[i] > 0.0 else _DERIVATIVE_STEP
            trial[i] += shift
            penalty = n * _constrain(trial, orders, free, anchor, coefficients)
            trial[i] = point[i]
            value, sigma2, _count, rows, _triangle = profile(
                coefficients, orders, delta, gaps, n_tracked, data, pulses, beta, np.bool_(False)
            )
            if not value > -np.inf:
                gradient[i] = 0.0
                continue
            gradient[i] = (penalty - value - loss) / shift
            if gauss_newton:
                scale = np.exp(gradient[i] * shift / count) / np.sqrt(sigma2)
                for t in range(n):
                    jacobian[i, t] = (rows[0, t] * scale - jacobian[k, t]) / shift
        if gauss_newton:
            for i in range(k):
                for j in range(i + 1):
                    if free[i] and free[j]:
                        hessian[i, j] = hessian[j, i] = _dot(jacobian, i, j, n)
                hessian[i, i] += 0.01 * count
        else:
            _update_hessian(hessian, step, gradient, previous)

        slope = _newton_step(hessian, gradient, step)
        if -slope < tolerance and (gained < 10.0 * tolerance or -slope < 0.01 * tolerance):
            converged = True
            break
        longest = _LONGEST_STEP
        for i in range(k):
            longest = max(longest, abs(step[i]))
        slope *= _LONGEST_STEP / longest
        for i in range(k):
            step[i] *= _LONGEST_STEP / longest

    _constrain(point, orders, free, anchor, coefficients)
    # A point left outside the region could not anchor a later climb.
    start = 0
    for which in range(4):
        stop = start + orders[which]
        for i in range(start, stop):
            if not free[i]:
                for j in range(start, stop):
                    point[j] = coefficients[j]
        start = stop
    return -loss, coefficients, converged
