"""Fitted values, forecasts, variances and sample paths of a fitted form, on arrays."""

import numpy as np

from skts.features._windows import kernel_array
from skts.models.ets._form import Form
from skts.models.ets._positions import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND

# The columns of what `run_model` returns.
MEANS, LEVELS, TRENDS, SEASONS = range(4)
# Compounding has doubled the variance once the standard deviation is about 1.6 times the forecast.
_MOST_COMPOUNDING = 2.0
# Relative errors of this variance do not compound, yet stay well clear of rounding.
_SLIGHT_VARIANCE = 1e-7


def run_model(form: Form, theta: np.ndarray, y: np.ndarray, horizon: int = 0) -> np.ndarray:
    """One row per step, `horizon` more than `y`: its forecast, then level, trend and season."""
    from skts.models.ets._filter_kernel import run_filter

    path = np.empty((len(y) + horizon, 4))
    run_filter(kernel_array(y, float), form.flags, kernel_array(theta, float), path, False)
    return path


def one_step_means(form: Form, thetas: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The fitted values of each series, where `thetas` and `y` have a row for each."""
    from skts.models.ets._filter_kernel import run_filter

    paths = np.empty((*y.shape, 4))
    rows = zip(kernel_array(y, float), kernel_array(thetas, float), paths, strict=True)
    for values, theta, path in rows:
        run_filter(values, form.flags, theta, path, False)
    return paths[:, :, MEANS]


def innovation_variance(
    form: Form, thetas: np.ndarray, y: np.ndarray, n_estimated: int
) -> np.ndarray:
    """Each series' variance of errors (relative if multiplicative), less the degrees of freedom."""
    fitted = one_step_means(form, thetas, y)
    errors = y / fitted - 1 if form.error == "multiplicative" else y - fitted
    known = ~np.isnan(y)
    squares = np.where(known, errors**2, 0.0).sum(axis=1)
    return squares / np.maximum(known.sum(axis=1) - (n_estimated - 1), 1)


def final_theta(theta: np.ndarray, path: np.ndarray) -> np.ndarray:
    """`theta` with the states at the end of `path`, the next step's season first."""
    period = len(theta) - SEASON
    unvisited = theta[SEASON + len(path) :]
    states = path[-1, LEVELS:SEASONS]
    return np.concatenate([theta[:LEVEL], states, unvisited, path[-period:, SEASONS]])


def sample_paths(form: Form, theta: np.ndarray, y: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Continue `y` once for each row of `errors`."""
    from skts.models.ets._filter_kernel import simulate_paths

    end = final_theta(theta, run_model(form, theta, y))
    return simulate_paths(np.ascontiguousarray(errors), form.flags, end)


def has_analytic_variance(form: Form) -> bool:
    """Whether the form is in classes 1 to 3 of Hyndman et al. (2008), chapter 6."""
    mixed = form.seasonal == "multiplicative" and form.error == "additive"
    return form.trend != "multiplicative" and not mixed


def forecast_variance(
    form: Form, thetas: np.ndarray, variances: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """The variance behind the normal intervals of `means`, series by steps.

    It is exact until relative errors compound. From there the exact variance grows exponentially,
    but only through a few paths far out in the tail, and says nothing of the quantiles. So it is
    held to twice its term of first order, which grows as that of additive errors does.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        result = _exact_variance(form, thetas, variances, means)
    if form.error == "additive":
        return result
    # While the deviation is below the forecast, compounding is far from that limit.
    wide = np.flatnonzero(~(result <= means**2).all(axis=1))
    if len(wide):
        slight = np.full(len(wide), _SLIGHT_VARIANCE)
        slope = _exact_variance(form, thetas[wide], slight, means[wide]) / _SLIGHT_VARIANCE
        result[wide] = np.fmin(result[wide], _MOST_COMPOUNDING * variances[wide, None] * slope)
    return result


def _exact_variance(
    form: Form, thetas: np.ndarray, variances: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Hyndman et al. (2008), section 6.3, from each `final_theta`."""
    n_series, horizon = means.shape
    if form.seasonal == "multiplicative":
        return _product_variance(thetas, variances, horizon)
    variances = variances[:, None]
    lags = np.arange(1, horizon)
    # What a unit error adds to the forecast this many steps later.
    impact = thetas[:, [ALPHA]] + thetas[:, [BETA]] * np.cumsum(thetas[:, [PHI]] ** lags, axis=1)
    impact += thetas[:, [GAMMA]] * (lags % form.season_length == 0)
    if form.error == "additive":
        return variances * np.cumsum(np.column_stack([np.ones(n_series), impact**2]), axis=1)
    weights = variances * impact[:, ::-1] ** 2
    second_moments = means**2
    for step in range(1, horizon):
        second_moments[:, step] += np.einsum(
            "ij,ij->i", weights[:, -step:], second_moments[:, :step]
        )
    return variances * second_moments + (second_moments - means**2)


def _product_variance(thetas: np.ndarray, variances: np.ndarray, horizon: int) -> np.ndarray:
    """Carry the first two moments of (level, trend) x season forward, for each phase."""
    period = thetas.shape[1] - SEASON
    # Matrices are 2 by 2, or 4 by 4 for second moments, with the series along the first axis.
    gamma = thetas[:, GAMMA, None, None]
    variance = variances[:, None, None]
    loading = np.column_stack([np.ones(len(thetas)), thetas[:, PHI]])
    move = np.stack([loading, loading * [0, 1]], axis=1)
    shock = thetas[:, [ALPHA, BETA], None] * loading[:, None]
    # On its own phase, a season is multiplied by 1 + gamma * error as well.
    own_shock = shock + gamma * move
    cross = gamma * shock
    own_move = move + variance * cross
    other_step = _kron(move, move) + variance * _kron(shock, shock)
    own_step = _kron(move, move) + 3 * variance**2 * _kron(cross, cross)
    own_step += variance * (_kron(own_shock, own_shock) + _kron(move, cross) + _kron(cross, move))
    squared_loading = (loading[:, :, None] * loading[:, None]).reshape(-1, 4)

    # These have a column for each phase.
    means = thetas[:, [LEVEL, TREND], None] * thetas[:, None, SEASON : SEASON + horizon]
    squares = (means[:, :, None] * means[:, None]).reshape(len(thetas), 4, -1)
    result = np.empty((len(thetas), horizon))
    for step in range(horizon):
        phase = slice(step % period, step % period + 1)
        mean = means[:, :, phase]
        square = squares[:, :, phase]
        second_moment = (1 + variances) * (squared_loading[:, None] @ square).ravel()
        result[:, step] = second_moment - (loading[:, None] @ mean).ravel() ** 2
        means = move @ means
        means[:, :, phase] = own_move @ mean
        squares = other_step @ squares
        squares[:, :, phase] = own_step @ square
    return np.maximum(result, 0.0)


def _kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The Kronecker product of each pair of 2 by 2 matrices."""
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, 4, 4)
