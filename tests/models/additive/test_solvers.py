import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.optimize import approx_fprime, minimize
from sklearn.linear_model import LassoLars

from skts.models.additive import _design, _smoothing
from skts.models.additive._drift import Drift, level_rate
from skts.models.additive._posterior_mode import Structure, find_mode, solve_lasso
from skts.models.additive._splines import cyclic_spline, open_spline


@pytest.mark.parametrize("seed", range(8))
def test_the_lasso_on_collinear_hinges_equals_lars(seed):
    rng = np.random.default_rng(seed)
    X = np.maximum(np.linspace(0, 1, 200)[:, None] - np.linspace(0, 0.8, 25), 0)
    y, weight = rng.normal(size=200).cumsum(), 10 ** rng.uniform(-2, 1)
    expected = LassoLars(weight / 200, fit_intercept=False).fit(X, y).coef_
    found = solve_lasso(X.T @ X, X.T @ y, np.full(25, weight), rng.normal(size=25))
    ours, theirs = (
        np.sum((y - X @ b) ** 2) / 2 + weight * np.abs(b).sum() for b in (found, expected)
    )
    assert theirs * (1 - 1e-6) < ours < theirs * (1 + 1e-10)


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("multiplied", [False, True])
def test_no_optimiser_improves_on_the_mode(logistic, multiplied):
    t, rng = np.linspace(0, 1, 120), np.random.default_rng(0)
    X = np.column_stack([t**0, t, np.maximum(t - 0.3, 0), np.maximum(t - 0.6, 0), np.sin(40 * t)])
    y = (0.3 + 0.6 * np.minimum(t, 0.6)) * (1 + 0.2 * X[:, 4]) + rng.normal(0, 0.03, 120)

    def loss(values):
        b, sigma = values[:5], np.exp(values[5])
        trend = 1 / (1 + np.exp(-X[:, :4] @ b[:4])) if logistic else X[:, :4] @ b[:4]
        mean = trend + b[4] * X[:, 4] * (trend if multiplied else 1)
        prior = b[:2] @ b[:2] / 50 + np.abs(b[2:4]).sum() / 0.05 + b[4] ** 2 / 200 + 2 * sigma**2
        return 120 * np.log(sigma) + np.sum((y - mean) ** 2) / (2 * sigma**2) + prior

    kinds = np.arange(5)
    scales = np.array([5, 5, 0.05, 0.05, 10])
    structure = Structure(4, logistic, scales, np.isin(kinds, [2, 3]), (kinds == 4) & multiplied)
    design = _design.BlockedDesign(X.__getitem__, 120, cache=False)
    mode = find_mode(structure, design, y, np.ones(120), np.array([0.3, 0, 0, 0, 0]))
    found = np.r_[mode.coefficients, np.log(mode.squared_error / 120) / 2]
    assert loss(found) - minimize(loss, found, method="Powell").fun < 1e-3


@pytest.mark.parametrize("n", [None, 60])
def test_reml_derivatives_equal_differences(n):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 6)), rng.normal(size=60)
    moments = _smoothing._Moments(X.T @ X, y @ X, y @ y, n)
    penalties = _smoothing.Penalties(np.full(6, 1e-3), rng.random((2, 6)) * [0, 1, 1, 1, 1, 1])
    at = np.array([2.0, 4.0])
    _, *derivatives = _smoothing._criterion(moments, penalties, at)
    for order, exact in enumerate(derivatives):
        lower = lambda x, order=order: _smoothing._criterion(moments, penalties, x)[order]  # noqa: E731
        assert_allclose(exact, approx_fprime(at, lower, 1e-6), atol=1e-5)


@pytest.mark.parametrize("cyclic", [False, True])
def test_spline_bases_are_centred_and_their_penalty_is_diagonal(cyclic):
    x = np.random.default_rng(0).random(300) ** 2
    spline = cyclic_spline(x, 7, 1.0) if cyclic else open_spline(x, 7, 0.0)
    assert_allclose(spline.basis(x).mean(axis=0), 0, atol=1e-12)
    grid = np.linspace(spline.knots[0], spline.knots[-1], 100_001)
    bends = CubicSpline(grid, spline.basis(grid))(grid[1:-1], 2)
    penalty = bends.T @ bends
    assert_allclose(penalty / penalty.max(), np.diag(spline.roughness), atol=2e-3)


def test_blocks_beyond_the_cache_are_built_again(monkeypatch):
    monkeypatch.setattr(_design, "_BLOCK_ROWS", 4)
    monkeypatch.setattr(_design, "_CACHE_BYTES", 4 * 8)
    built = []

    def build(rows):
        built.append(rows.start)
        return np.arange(10.0)[rows, None]

    design = _design.BlockedDesign(build, 10, cache=True)
    for _ in range(2):
        assert design.map(np.ravel).tolist() == list(range(10))
    assert built == [0, 4, 8, 4, 8]


def test_drift_paths_have_the_stated_variance_at_any_spacing():
    drift, time = Drift(1.0, 0.5, 2.0, 3.0, 0.7), np.array([0.5, 1.1, 1.15, 3.0, 3.2])
    paths = drift.paths(time, 40_000, np.random.default_rng(0))
    assert_allclose(paths.var(axis=1), drift.variance(time), rtol=0.03)


def test_the_speed_of_a_random_walk_is_found_under_noise_and_a_slope():
    rng, time = np.random.default_rng(0), np.arange(600.0)
    walks = rng.normal(0, 0.5, (300, 600)).cumsum(axis=1) + time + rng.normal(0, 4, (300, 600))
    rates = [level_rate(time, walk, np.full(600, 1 / 16)) for walk in walks]
    assert np.mean(rates) == pytest.approx(0.25, rel=0.12)
