"""The filter against dense Gaussian algebra, on random models with random gaps."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space, toeplitz
from scipy.signal import lfilter

from skts.models.sarima._likelihood import Likelihood
from skts.models.sarima._prediction import predict_noise, simulate_deviations
from skts.models.sarima._state import Orders

HORIZON = 9


def stable_polynomial(rng, order):
    return np.atleast_1d(np.poly(rng.uniform(-0.85, 0.85, order)))


def seasonal(poly, season_length):
    spread = np.zeros((len(poly) - 1) * season_length + 1)
    spread[::season_length] = poly
    return spread


def random_case(seed):
    """Return a model, a series, and the series as `starts @ free values + noise of covariance`."""
    rng = np.random.default_rng(seed)
    p, q, P, Q = (int(size) for size in rng.integers(0, [4, 4, 3, 3]))
    m = int(rng.choice([2, 4, 7]))
    orders = Orders(p, int(rng.integers(3)), q, P, int(rng.integers(2)), Q, m)
    ar, ma, sar, sma = (stable_polynomial(rng, size) for size in orders.sizes)
    n, d = 130, orders.n_starting
    impulse = np.eye(1, 6000)[0]
    psi = lfilter(np.convolve(ma, seasonal(sma, m)), np.convolve(ar, seasonal(sar, m)), impulse)
    total = n + HORIZON
    gamma = [psi[lag:] @ psi[: len(psi) - lag] for lag in range(total - d)]
    integration = np.tril(toeplitz(lfilter([1.0], orders.differencing(), impulse[:total])))
    root = integration[:, d:] @ np.linalg.cholesky(toeplitz(gamma))
    y = (root @ rng.normal(size=total - d))[:n]
    y[1:][rng.random(n - 1) < [0.0, 0.03, 0.3, 0.5][seed % 4]] = np.nan
    coefficients = np.concatenate([-ar[1:], ma[1:], -sar[1:], sma[1:]])
    state = SimpleNamespace(orders=orders, coefficients=coefficients, deviation=1.0)
    return state, y, integration[:, :d], root


def dense_fit(y, regressors, starts, root):
    """Return the log-likelihood up to a constant, and beta, from contrasts free of the start."""
    seen = np.flatnonzero(~np.isnan(y))
    contrasts = null_space(starts[seen].T).T if starts.shape[1] else np.eye(len(seen))
    factor = np.linalg.qr((contrasts @ root[seen]).T, mode="r").T
    white = np.linalg.solve(factor, contrasts @ np.vstack([regressors, y]).T[seen])
    beta, (squares,) = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[:2]
    count = len(contrasts)
    log_determinant = 2 * np.log(np.abs(factor.diagonal())).sum()
    return -0.5 * (count * np.log(squares / count) + log_determinant), beta, count


@pytest.mark.parametrize("seed", range(32))
def test_likelihood_and_regression_match_dense_algebra(seed):
    state, y, starts, root = random_case(seed)
    orders = state.orders
    regressors = np.random.default_rng(seed).normal(size=(2, len(y)))
    likelihood = Likelihood(y, regressors, orders.differencing())
    fit = likelihood.at(orders, state.coefficients)
    white = likelihood.at(orders, 0 * state.coefficients)

    expected, beta, count = dense_fit(y, regressors, starts, root)
    weights = lfilter([1.0], orders.differencing(), np.eye(1, len(root))[0])
    white_root = np.tril(toeplitz(weights))[:, orders.n_starting :]
    expected_white = dense_fit(y, regressors, starts, white_root)[0]
    assert likelihood.n_observations == count
    assert fit.log_likelihood - white.log_likelihood == pytest.approx(
        expected - expected_white, abs=1e-4
    )
    assert_allclose(fit.beta, beta, atol=1e-5)


@pytest.mark.parametrize("seed", range(32))
def test_forecast_distribution_matches_dense_conditioning(seed):
    state, y, starts, root = random_case(seed)
    seen, future = np.flatnonzero(~np.isnan(y)), np.arange(len(y), len(root))
    # Future values less a combination of seen ones, and the contrasts, do not involve the start.
    carry = starts[future] @ np.linalg.pinv(starts[seen])
    contrasts = null_space(starts[seen].T).T if starts.shape[1] else np.eye(len(seen))
    known, unknown = contrasts @ root[seen], root[future] - carry @ root[seen]
    slopes = np.linalg.lstsq(known.T, unknown.T, rcond=None)[0].T
    remainder = unknown - slopes @ known
    covariance = remainder @ remainder.T

    means, deviations = predict_noise(state, y, HORIZON, spread=True)
    assert_allclose(means[future], (carry + slopes @ contrasts) @ y[seen], rtol=1e-6, atol=1e-5)
    assert_allclose(predict_noise(state, y, HORIZON)[0][future], means[future])
    assert_allclose(deviations[future] ** 2, covariance.diagonal(), rtol=1e-5)
    response = simulate_deviations(state, y, np.eye(HORIZON))
    assert_allclose(response @ response.T, covariance, rtol=1e-5, atol=1e-6)
