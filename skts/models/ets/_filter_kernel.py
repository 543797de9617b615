"""The ETS recursions and their maximum likelihood fit.

Equations follow Hyndman, Koehler, Ord and Snyder (2008), tables 2.2 and 2.3. All 30 forms share
one recursion: an absent trend or season is an additive one that stays at zero.

`form` holds three flags: multiplicative error, trend, season. `theta` holds alpha, beta,
gamma, phi, then the level, the trend and one seasonal state per phase, first step first.

Everything is in one file because numba's cache does not notice edits to a callee elsewhere.
Flags are passed as `np.bool_`, since numba would compile the callee again for a literal.
"""

from typing import Any

import numpy as np

from skts.core._jit import LEAN, NOT_FROM_PYTHON, kernel
from skts.models.ets._positions import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND

# Errors below 1e-10 of the scaled data are rounding; a floor lets exact fits tie.
_MIN_VARIANCE = 1e-20
_TOLERANCE = 1e-4  # in units of -2 log-likelihood
_MAX_TRIALS = 200

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp"},
    **LEAN,
}
_kernel = kernel(**_OPTIONS)
_inner = kernel(**_OPTIONS, **NOT_FROM_PYTHON)


@_kernel
def run_filter(
    y: np.ndarray, form: np.ndarray, theta: np.ndarray, path: np.ndarray, simulate: bool
) -> float:
    """Fill `path` with each step's forecast, level, trend and season; return the deviance.

    A NaN in `y` is a step without news, as are rows of `path` beyond `y`. With `simulate`,
    `y` holds innovations. The deviance is -2 log-likelihood without its constant, or infinite
    if a multiplicative form leaves the positive numbers.
    """
    alpha = theta[ALPHA]
    beta = theta[BETA]
    gamma = theta[GAMMA]
    phi = theta[PHI]
    level = theta[LEVEL]
    trend = theta[TREND]
    seasons = np.zeros(len(theta) - SEASON)
    for phase in range(len(seasons)):
        seasons[phase] = theta[SEASON + phase]
    relative_error = form[0]
    growth = form[1]
    seasonal_factor = form[2]
    count = 0
    squares = 0.0
    log_means = 0.0
    product = 1.0
    valid = True
    phase = 0
    for t in range(len(path)):
        season = seasons[phase]
        if growth:
            valid &= level > 0 and trend > 0
            # Growth has no meaning once a path is not positive; it is then held flat.
            trend = 1.0 if trend <= 0 or level <= 0 else trend if phi == 1 else trend**phi
            base = level * trend
        else:
            trend *= phi
            base = level + trend
        mean = base * season if seasonal_factor else base + season
        surprise = 0.0
        if simulate:
            surprise = y[t] * mean if relative_error else y[t]
        elif t < len(y) and not np.isnan(y[t]):
            surprise = y[t] - mean
            count += 1
            if relative_error or seasonal_factor:
                valid &= mean > 0
            if relative_error:
                squares += (surprise / mean) ** 2
                product *= abs(mean)  # one logarithm for many steps
                if not 1e-100 < product < 1e100:
                    log_means += np.log(product)
                    product = 1.0
            else:
                squares += surprise**2
        if seasonal_factor:
            season += gamma * surprise / base if base != 0 else 0.0
            surprise = surprise / seasons[phase] if seasons[phase] != 0 else 0.0
        else:
            season += gamma * surprise
        if not growth:
            trend += beta * surprise
        elif level > 0:
            trend += beta * surprise / level
        level = base + alpha * surprise
        seasons[phase] = season
        path[t, 0] = mean
        path[t, 1] = level
        path[t, 2] = trend
        path[t, 3] = season
        phase = phase + 1 if phase + 1 < len(seasons) else 0
    if not (valid and count > 0 and squares < np.inf):
        return np.inf
    return count * np.log(squares / count + _MIN_VARIANCE) + 2 * (log_means + np.log(product))


@_kernel
def simulate_paths(innovations: np.ndarray, form: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Turn each row of innovations into a future path from the states in `theta`."""
    n_paths, horizon = innovations.shape
    paths = np.zeros((n_paths, horizon))
    path = np.zeros((horizon, 4))
    for row in range(n_paths):
        run_filter(innovations[row], form, theta, path, np.bool_(True))
        for t in range(horizon):
            paths[row, t] = path[t, 0] + innovations[row, t] * (path[t, 0] if form[0] else 1.0)
    return paths


@_inner
def _linearize(
    y: np.ndarray,
    form: np.ndarray,
    theta: np.ndarray,
    x: np.ndarray,
    floors: np.ndarray,
    path: np.ndarray,
    jacobian: np.ndarray,
    normal: np.ndarray,
) -> None:
    """Fill `normal` with the Gauss-Newton curvature of half the deviance, and then its gradient.

    Derivatives of the states by `x` are carried forward along `path`. Relative errors times
    the geometric mean of the forecasts turn that likelihood into least squares too.
    """
    size = jacobian.shape[1] - 1
    period = len(theta) - SEASON
    alpha = theta[ALPHA]
    beta = theta[BETA]
    gamma = theta[GAMMA]
    phi = theta[PHI]
    d_level = np.zeros(size)
    d_trend = np.zeros(size)
    d_log_mean = np.zeros(size)
    d_seasons = np.zeros((period, size))
    d_level[LEVEL] = d_trend[TREND] = 1.0
    for column in range(SEASON, size):
        d_seasons[column - SEASON, column] = 1.0
        d_seasons[period - 1, column] = -1.0
    level = theta[LEVEL]
    trend = theta[TREND]
    count = 0.0
    phase = 0
    for t in range(len(y)):
        mean = path[t, 0]
        season = theta[SEASON + t] if t < period else path[t - period, 3]
        # Each derivative of the next state is a mix of those of this one; first the weights.
        if form[1]:
            damped = trend if phi == 1 else trend**phi
            by_trend = phi * damped / trend
            by_phi = damped * np.log(trend)
            base = level * damped
            base_by_level = damped
            base_by_damped = level
        else:
            by_trend = phi
            by_phi = trend
            base = level + phi * trend
            base_by_level = 1.0
            base_by_damped = 1.0
        mean_by_base = season if form[2] else 1.0
        mean_by_season = base if form[2] else 1.0
        seen = 0.0 if np.isnan(y[t]) else 1.0
        surprise = y[t] - mean if seen else 0.0
        level_news = surprise / mean_by_base
        season_news = surprise / mean_by_season
        trend_news = level_news / base_by_damped
        level_news_by_season = -(seen * base + level_news) / season if form[2] else -seen
        season_news_by_base = -(seen * season + season_news) / base if form[2] else -seen
        trend_by_news = beta / base_by_damped
        trend_by_level = -beta * trend_news / level if form[1] else 0.0
        log_by_mean = seen / mean if form[0] else 0.0
        error = surprise * log_by_mean if form[0] else surprise
        error_by_mean = -(1 + error) * log_by_mean if form[0] else -seen
        d_trend[PHI] += by_phi / by_trend
        for j in range(size):
            d_damped = by_trend * d_trend[j]
            d_season = d_seasons[phase, j]
            d_base = base_by_level * d_level[j] + base_by_damped * d_damped
            d_mean = mean_by_base * d_base + mean_by_season * d_season
            d_news = level_news_by_season * d_season - seen * d_base
            d_trend[j] = d_damped + trend_by_news * d_news + trend_by_level * d_level[j]
            d_level[j] = d_base + alpha * d_news
            d_seasons[phase, j] += gamma * (season_news_by_base * d_base - seen * d_season)
            d_log_mean[j] += log_by_mean * d_mean
            jacobian[t, j] = error_by_mean * d_mean
        jacobian[t, size] = error
        d_level[ALPHA] += level_news
        d_trend[ALPHA] += trend_news * x[BETA]
        d_trend[BETA] += trend_news * (alpha - floors[BETA])
        d_seasons[phase, ALPHA] -= season_news * x[GAMMA]
        d_seasons[phase, GAMMA] += season_news * (1 - alpha - floors[GAMMA])
        level = path[t, 1]
        trend = path[t, 2]
        count = count + seen
        phase = phase + 1 if phase + 1 < period else 0
    np.dot(jacobian.T, jacobian, normal)
    squares = normal[size, size]
    precision = 1 / (squares / count + _MIN_VARIANCE)
    for i in range(size):
        shift = d_log_mean[i] / count
        slope = normal[size, i] + squares * shift
        for j in range(size):
            normal[i, j] += shift * normal[size, j] + slope * d_log_mean[j] / count
            normal[i, j] *= precision
        normal[i, size] = slope * precision


@_inner
def _linearize_simple(y: np.ndarray, alpha: float, path: np.ndarray, normal: np.ndarray) -> None:
    """`_linearize` for simple smoothing, in which only alpha and the level move; in place."""
    level_by_alpha = 0.0
    level_by_start = 1.0
    alpha_alpha = alpha_start = start_start = alpha_error = start_error = squares = count = 0.0
    for t in range(len(y)):
        if np.isnan(y[t]):
            continue
        error = y[t] - path[t, 0]
        alpha_alpha += level_by_alpha * level_by_alpha
        alpha_start += level_by_alpha * level_by_start
        start_start += level_by_start * level_by_start
        alpha_error += level_by_alpha * error
        start_error += level_by_start * error
        squares += error * error
        count += 1.0
        level_by_alpha = (1 - alpha) * level_by_alpha + error
        # The start is soon forgotten; the floor keeps it out of slow subnormal arithmetic.
        level_by_start = (1 - alpha) * level_by_start if level_by_start > 1e-100 else 0.0
    precision = 1 / (squares / count + _MIN_VARIANCE)
    normal[ALPHA, ALPHA] = alpha_alpha * precision
    normal[ALPHA, LEVEL] = normal[LEVEL, ALPHA] = alpha_start * precision
    normal[LEVEL, LEVEL] = start_start * precision
    normal[ALPHA, -1] = -alpha_error * precision
    normal[LEVEL, -1] = -start_error * precision


@_inner
def _bounded_step(
    normal: np.ndarray, damping: np.ndarray, x: np.ndarray, bounds: np.ndarray, trial: np.ndarray
) -> float:
    """Write the damped step into `trial`; return the fall in deviance that it promises."""
    size = len(normal) - 1
    step = np.zeros(size)
    work = np.zeros(size)
    factor = np.zeros((size, size))
    free = np.zeros(size, np.int64)
    n_free = 0
    for i in range(size):
        room = x[i] > bounds[0, i] if normal[i, size] > 0 else x[i] < bounds[1, i]
        if room and normal[i, i] > 0:
            free[n_free] = i
            n_free += 1
    while n_free:
        for a in range(n_free):  # Cholesky, and the forward substitution beside it
            i = free[a]
            for b in range(a + 1):
                value = normal[i, free[b]]
                for c in range(b):
                    value -= factor[a, c] * factor[b, c]
                if b < a:
                    factor[a, b] = value * factor[b, b]
                else:
                    factor[a, a] = 1 / np.sqrt(value + damping[i] * normal[i, i])
            value = -normal[i, size]
            for j in range(SEASON - 1):
                value -= normal[i, j] * step[j]
            for c in range(a):
                value -= factor[a, c] * work[c]
            work[a] = value * factor[a, a]
        blocked = -1
        share = 1.0
        for a in range(n_free - 1, -1, -1):
            work[a] *= factor[a, a]
            for c in range(a):
                work[c] -= factor[a, c] * work[a]
            room_left = bounds[1 if work[a] > 0 else 0, free[a]] - x[free[a]]
            if work[a] != 0 and room_left / work[a] < share:
                blocked = a
                share = room_left / work[a]
        if blocked < 0:
            for a in range(n_free):
                step[free[a]] = work[a]
            break
        # Pin the parameter that meets its bound first, and solve again for the others.
        step[free[blocked]] = work[blocked] * share
        n_free -= 1
        free[blocked] = free[n_free]
    promised = 0.0
    for i in range(size):
        value = x[i] + step[i]
        low = bounds[0, i]
        high = bounds[1, i]
        trial[i] = low if value < low + 1e-14 else high if value > high - 1e-14 else value
        promised -= 2 * normal[i, size] * step[i]
        for j in range(size):
            promised -= step[i] * normal[i, j] * step[j]
    return promised


@_kernel
def is_forecastable(theta: np.ndarray) -> bool:
    """Whether old observations lose weight, by the Schur-Cohn test on the discount polynomial.

    Within the usual bounds only a model with both trend and season can fail.
    """
    alpha = theta[ALPHA]
    beta = theta[BETA]
    gamma = theta[GAMMA]
    phi = theta[PHI]
    period = len(theta) - SEASON
    if period == 1 or beta == 0 or gamma == 0:
        return True
    poly = np.zeros(period + 2)
    for power in range(period + 2):
        poly[power] = alpha + beta * phi - alpha * phi
    poly[0] = 1.0
    poly[1] = alpha + beta * phi - phi
    poly[period] += gamma - 1
    poly[period + 1] = phi * (1 - alpha - gamma)
    shrink = 1.0
    for power in range(period + 2):  # roots on the unit circle pass
        poly[power] *= shrink
        shrink *= 1 - 1e-8
    for degree in range(period + 1, 0, -1):
        reflection = poly[degree] / poly[0]
        if not abs(reflection) < 1:
            return False
        for low in range(degree // 2 + 1):
            first = poly[low]
            last = poly[degree - low]
            poly[low] = first - reflection * last
            poly[degree - low] = last - reflection * first
    return True


@_kernel
def maximize_likelihood(
    y: np.ndarray,
    form: np.ndarray,
    x: np.ndarray,
    bounds: np.ndarray,
    floors: np.ndarray,
    best: np.ndarray,
) -> float:
    """Run Levenberg-Marquardt from `x`, write theta into `best` and return the deviance.

    `x` is theta with beta and gamma as shares of the room above `floors` that alpha leaves,
    which makes the usual region a box. Only the entries that `bounds` covers move; the last
    seasonal state keeps the sum of all.
    """
    size = bounds.shape[1]
    trial = np.zeros(len(x))
    theta = np.zeros(len(x))
    damping = np.zeros(size)
    path = np.zeros((len(y), 4))
    jacobian = np.zeros((len(y), size + 1))
    normal = np.zeros((size + 1, size + 1))
    is_simple = len(x) == SEASON + 1 and not (form[0] or form[1] or form[2])
    is_simple &= bounds[0, BETA] == 0 and bounds[1, BETA] == 0
    is_simple &= bounds[0, TREND] == 0 and bounds[1, TREND] == 0
    is_simple &= floors[BETA] == 0 and floors[GAMMA] == 0
    for i in range(len(x)):
        trial[i] = x[i]
    deviance = np.inf
    promised = np.inf
    caution = 0.03
    smoothing_caution = 0.0
    constrained = bounds[0, BETA] < bounds[1, BETA] or bounds[0, GAMMA] < bounds[1, GAMMA]
    for attempt in range(_MAX_TRIALS):
        trial[-1] = x[-1]
        for i in range(SEASON, size):
            trial[-1] -= trial[i] - x[i]
        for i in range(len(x)):
            theta[i] = trial[i]
        theta[BETA] = floors[BETA] + trial[BETA] * (trial[ALPHA] - floors[BETA])
        theta[GAMMA] = floors[GAMMA] + trial[GAMMA] * (1 - trial[ALPHA] - floors[GAMMA])
        if constrained and attempt > 0 and not is_forecastable(theta):
            # Slow only the smoothing parameters, so that the states still converge.
            smoothing_caution = 8 * smoothing_caution + 0.1
        else:
            candidate = run_filter(y, form, theta, path, np.bool_(False))
            if candidate < deviance:
                gain = deviance - candidate
                deviance = candidate
                for i in range(len(x)):
                    x[i] = trial[i]
                    best[i] = theta[i]
                if gain < _TOLERANCE and caution < 1:
                    break
                if attempt > 0:
                    caution *= 0.2 if gain > 0.7 * promised else 3 if gain < 0.3 * promised else 1
                smoothing_caution *= 0.5
                if is_simple:
                    _linearize_simple(y, theta[ALPHA], path, normal)
                else:
                    _linearize(y, form, theta, x, floors, path, jacobian, normal)
            elif attempt == 0:
                break
            else:
                caution = 5 * caution + 0.003
        for i in range(size):
            damping[i] = 1e-10 + caution + (smoothing_caution if i < LEVEL else 0.0)
        promised = _bounded_step(normal, damping, x, bounds, trial)
        if abs(promised) < _TOLERANCE / 10:
            break
    return deviance
