"""Fitted values, forecasts, variances and sample paths of a fitted form, on arrays."""

import numpy as np

from skts.models.ets._form import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND, Form


def run_model(form: Form, theta: np.ndarray, y: np.ndarray, horizon: int = 0) -> np.ndarray:
    """One row per step, `horizon` more than `y`: its forecast, then level, trend and season."""
    from skts.models.ets._filter_kernel import run_filter

    path = np.empty((len(y) + horizon, 4))
    run_filter(np.concatenate([y, np.full(horizon, np.nan)]), form.flags, theta, path, False)
    return path


def innovation_variance(form: Form, theta: np.ndarray, y: np.ndarray, n_estimated: int) -> float:
    """Variance of the errors (relative ones if multiplicative), less the degrees of freedom."""
    fitted = run_model(form, theta, y)[:, 0]
    errors = y / fitted - 1 if form.error == "multiplicative" else y - fitted
    errors = errors[~np.isnan(y)]
    return float(errors @ errors) / max(len(errors) - (n_estimated - 1), 1)


def final_theta(form: Form, theta: np.ndarray, y: np.ndarray) -> np.ndarray:
    """`theta` with the states after `y`, the next step's season first."""
    path = run_model(form, theta, y)
    seasons = np.concatenate([theta[SEASON:], path[-form.season_length :, 3]])
    seasons = seasons[min(len(y), form.season_length) :]
    return np.concatenate([theta[:LEVEL], path[-1, 1:3], seasons])


def sample_paths(form: Form, theta: np.ndarray, y: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Continue `y` once for each row of `errors`."""
    from skts.models.ets._filter_kernel import simulate_paths

    return simulate_paths(np.ascontiguousarray(errors), form.flags, final_theta(form, theta, y))


def has_analytic_variance(form: Form) -> bool:
    """Whether the form is in classes 1 to 3 of Hyndman et al. (2008), chapter 6."""
    mixed = form.seasonal == "multiplicative" and form.error == "additive"
    return form.trend != "multiplicative" and not mixed


def forecast_variance(
    form: Form, theta: np.ndarray, variance: float, y: np.ndarray, horizon: int
) -> np.ndarray:
    """Exact variance of each of the next `horizon` values."""
    if form.seasonal == "multiplicative":
        return _product_variance(final_theta(form, theta, y), variance, horizon)
    lags = np.arange(1, horizon)
    impact = theta[ALPHA] + theta[BETA] * np.cumsum(theta[PHI] ** lags)
    impact += theta[GAMMA] * (lags % form.season_length == 0)
    if form.error == "additive":
        return variance * (1 + np.concatenate([[0.0], np.cumsum(impact**2)]))
    squared_means = run_model(form, theta, y, horizon)[len(y) :, 0] ** 2
    weights = variance * impact[::-1] ** 2
    second_moments = squared_means.copy()
    for step in range(1, horizon):
        second_moments[step] += weights[-step:] @ second_moments[:step]
    return variance * second_moments + (second_moments - squared_means)


def _product_variance(theta: np.ndarray, variance: float, horizon: int) -> np.ndarray:
    """Carry the first two moments of (level, trend) x season forward, for each phase."""
    gamma, period = theta[GAMMA], len(theta) - SEASON
    loading = np.array([1.0, theta[PHI]])
    move = np.array([loading, [0.0, theta[PHI]]])
    shock = np.outer(theta[[ALPHA, BETA]], loading)
    # On its own phase, a season is multiplied by 1 + gamma * error as well.
    own_shock, cross = shock + gamma * move, gamma * shock
    other_step = _kron(move, move) + variance * _kron(shock, shock)
    own_step = _kron(move, move) + 3 * variance**2 * _kron(cross, cross)
    own_step += variance * (_kron(own_shock, own_shock) + _kron(move, cross) + _kron(cross, move))
    own_move, squared_loading = move + variance * cross, np.outer(loading, loading).ravel()

    means = np.outer(theta[SEASON:][:horizon], theta[[LEVEL, TREND]])
    squares = (means[:, :, None] * means[:, None, :]).reshape(-1, 4)
    result = np.empty(horizon)
    for step in range(horizon):
        phase = step % period
        mean, square = means[phase], squares[phase]
        result[step] = (1 + variance) * (squared_loading @ square) - (loading @ mean) ** 2
        means, squares = means @ move.T, squares @ other_step.T
        means[phase], squares[phase] = own_move @ mean, own_step @ square
    return np.maximum(result, 0.0)


def _kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    # np.kron's generality costs more than the whole recursion at usual horizons.
    return (left[:, None, :, None] * right[None, :, None, :]).reshape(4, 4)
