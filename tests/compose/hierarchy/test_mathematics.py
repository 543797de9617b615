"""The sparse mathematics against plain dense versions."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from skts.compose.hierarchy._least_squares import mean_squares, reconcile, shrunk_covariance
from skts.compose.hierarchy._structure import Hierarchy, find_groupings
from skts.compose.hierarchy._top_down import lift_to_zero, split_by_forecasts
from skts.core._dependence import coupled_steps


def build(labels, names, levels=None):
    keys = pd.MultiIndex.from_tuples(labels, names=names)
    return Hierarchy.build(keys, find_groupings(keys, levels))


def random_hierarchy(rng):
    """Regions nested in states, crossed with products, with some pairs left out."""
    labels = [(f"s{r % 3}", f"r{r}", p) for r, p in product(range(7), "xyz") if rng.random() < 0.8]
    return build(sorted(labels), ["state", "region", "product"])


def random_residuals(rng, hierarchy, n_steps):
    sums = hierarchy.summing_matrix()
    bottom = rng.normal(size=(sums.shape[1], n_steps)) + rng.normal(size=n_steps)
    return sums @ bottom + rng.normal(size=(sums.shape[0], n_steps))


def dense(covariance):
    return np.diag(covariance.diagonal) + covariance.factor @ covariance.factor.T


def test_nested_and_crossed_levels_are_found():
    labels = [(f"s{r // 2}", f"r{r}", p) for r, p in product(range(4), "xy")]
    hierarchy = build(labels, ["state", "region", "product"])
    names = ["Total", "state", "product", "state/region", "state/product", "state/region/product"]
    assert hierarchy.level_names() == names
    assert np.diff(hierarchy.offsets).tolist() == [1, 2, 2, 4, 4, 8]
    assert hierarchy.tree() == [0, 1, 3, 5]
    for node, row in zip(hierarchy.keys, hierarchy.summing_matrix().toarray(), strict=True):
        holds = [all(n in ("Total", b) for n, b in zip(node, key, strict=True)) for key in labels]
        assert_array_equal(row, holds)


def test_a_level_with_one_label_adds_no_sums():
    hierarchy = build([("uk", "a", 1), ("uk", "a", 2), ("uk", "b", 3)], ["land", "brand", "item"])
    assert hierarchy.level_names() == ["Total", "land/brand", "land/brand/item"]


def test_too_many_crossings_are_refused():
    with pytest.raises(ValueError, match="levels="):
        build(list(product("ab", repeat=9)), list("123456789"))


@pytest.mark.parametrize("n_steps", [12, 90])
def test_shrinkage_matches_the_formula(n_steps):
    rng = np.random.default_rng(n_steps)
    hierarchy = random_hierarchy(rng)
    residuals = random_residuals(rng, hierarchy, n_steps)
    scores = residuals - residuals.mean(axis=1, keepdims=True)
    scores /= residuals.std(axis=1, ddof=1, keepdims=True)
    products = scores[:, None] * scores[None]
    variance = n_steps**2 / (n_steps - 1) ** 3 * products.var(axis=2)
    apart = ~np.eye(len(residuals), dtype=bool)
    shrinkage = variance[apart].sum() / (np.corrcoef(residuals)[apart] ** 2).sum()
    assert 0 < shrinkage < 1
    expected = np.cov(residuals) * np.where(apart, 1 - shrinkage, 1)
    assert_allclose(dense(shrunk_covariance(residuals, hierarchy)), expected, atol=1e-10)


@pytest.mark.parametrize("estimate", [mean_squares, shrunk_covariance])
@pytest.mark.parametrize("seed", range(6))
def test_least_squares_matches_dense_solutions(estimate, seed):
    rng = np.random.default_rng(seed)
    hierarchy = random_hierarchy(rng)
    residuals = random_residuals(rng, hierarchy, rng.integers(8, 80))
    residuals[rng.random(residuals.shape) < 0.2] = np.nan
    covariance, sums = estimate(residuals, hierarchy), hierarchy.summing_matrix().toarray()
    base = sums @ rng.normal(0.5, 1, (sums.shape[1], 4)) + rng.normal(size=(len(sums), 4))
    whiten = np.linalg.inv(np.linalg.cholesky(dense(covariance)))

    free = np.linalg.lstsq(whiten @ sums, whiten @ base)[0]
    assert (free < 0).any()
    assert_allclose(reconcile(hierarchy, covariance, base, False), free, atol=1e-9)
    bounded = np.transpose([nnls(whiten @ sums, column)[0] for column in (whiten @ base).T])
    assert_allclose(reconcile(hierarchy, covariance, base, True), bounded, atol=1e-9)


def test_children_forecast_at_zero_split_their_parent_evenly():
    hierarchy = build([("a", 1), ("a", 2), ("b", 3), ("b", 4)], ["brand", "item"])
    base = np.array([[20.0, 3, 1, 0, 0, 1, 4]]).T
    assert_allclose(split_by_forecasts(hierarchy, hierarchy.tree(), base)[:, 0], [7.5, 7.5, 1, 4])


@pytest.mark.parametrize("seed", range(3))
def test_lifting_paths_keeps_the_total(seed):
    rng = np.random.default_rng(seed)
    hierarchy = random_hierarchy(rng)
    paths = rng.normal(0.3, 1, (hierarchy.groups.shape[1], 200))
    paths[:, 0] = np.abs(paths[:, 0])
    lifted = lift_to_zero(hierarchy, paths)
    assert lifted.min() == 0
    assert_allclose(lifted.sum(axis=0), np.maximum(paths.sum(axis=0), 0), atol=1e-9)
    assert_allclose(lifted[:, 0], paths[:, 0])


def test_coupling_keeps_each_series_and_adds_their_correlation():
    rng = np.random.default_rng(0)
    loadings = np.linalg.cholesky([[1, 0.8], [0.8, 1]])
    paths = rng.normal(size=(8, 2, 5000))
    paths[:, 0] = paths[:, 0].cumsum(axis=0)  # a random walk, beside white noise
    coupled = np.array(list(coupled_steps(paths, loadings, 1, seed=1)))
    assert_array_equal(np.sort(coupled), np.sort(paths))
    for series in range(2):
        assert_allclose(np.corrcoef(coupled[:, series]), np.corrcoef(paths[:, series]), atol=0.07)
    # The noise shares one of the walk's t shocks.
    across = [np.corrcoef(step)[0, 1] for step in coupled]
    assert_allclose(across, 0.8 / np.sqrt(np.arange(1, 9)), atol=0.05)
