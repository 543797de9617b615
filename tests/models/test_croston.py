import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts

DEMAND = np.array([0, 2, 0, 1, 0, 11, 0, 0, 0, 0, 2, 0, 6, 3, 0, 0, 0, 0, 0, 7, 0, 0, 0, 0.0])


def rate(model, y):
    return model.fit(None, y).forecast(1)["forecast"].item()


def test_matches_r():
    # croston(demand, 1)$mean, and with alpha=0.3
    assert_allclose(rate(skts.Croston(), DEMAND), 1.362534504)
    assert_allclose(rate(skts.Croston(alpha=0.3, beta=0.3), DEMAND), 1.484175281)
    assert_allclose(rate(skts.Croston("sba"), DEMAND), 0.95 * 1.362534504)
    assert "1.363" in skts.Croston().fit(None, DEMAND).summary()


def test_tsb_matches_a_plain_loop():
    size, chance, fitted = DEMAND[DEMAND > 0].mean(), (DEMAND > 0).mean(), []
    for value in DEMAND:
        fitted.append(size * chance)
        size += 0.2 * (value - size) if value else 0
        chance += 0.3 * ((value > 0) - chance)
    model = skts.Croston("tsb", alpha=0.2, beta=0.3, initial="mean")
    assert_allclose(rate(model, DEMAND), size * chance)
    assert_allclose(DEMAND - model.residuals_, fitted)


@pytest.mark.oracle
def test_matches_statsforecast():
    models = pytest.importorskip("statsforecast.models")
    peers = {"croston": models.CrostonClassic(), "sba": models.CrostonSBA()}
    for method, peer in (peers | {"tsb": models.TSB(0.1, 0.1)}).items():
        assert_allclose(rate(skts.Croston(method), DEMAND), peer.forecast(DEMAND, 1)["mean"], 1e-6)


@pytest.mark.parametrize("method", ["croston", "sba", "tsb"])
def test_a_gap_is_not_a_zero(method):
    gappy = np.insert(DEMAND, [3, 3, 15], np.nan)
    assert_allclose(rate(skts.Croston(method), gappy), rate(skts.Croston(method), DEMAND))


def test_estimated_weights_have_the_least_squared_error():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.linspace(3, 30, 200)) * (rng.random(200) < 0.5)

    def loss(alpha, beta):
        return (skts.Croston("tsb", alpha=alpha, beta=beta).fit(None, y).residuals_ ** 2).sum()

    assert loss(None, None) <= min(loss(a, b) for a in (0.01, 0.1, 0.3) for b in (0.02, 0.1, 0.5))
    assert loss(None, None) < loss(0.1, 0.1)


def test_paths_are_counts_whose_mean_is_the_forecast():
    model = skts.Croston("sba").fit(None, DEMAND)
    paths = model.simulate(np.empty((3, 0)), 40_000)
    assert paths.min() == 0 and (paths == paths.round()).all()
    assert_allclose(paths.mean(), 0.95 * 1.362534504, rtol=0.02)


@pytest.mark.parametrize("initial", ["first", "mean"])
def test_no_demand_forecasts_zero_until_some_comes(initial):
    model = skts.Croston(initial=initial).fit(None, pd.Series(np.zeros(7)))
    assert (model.forecast(2, level=95) == 0).all(axis=None)
    assert_allclose(model.update(None, [4.0]).forecast(1)["forecast"], 4 / 8)


def test_negative_demand_is_refused():
    with pytest.raises(ValueError, match=r"zero or more.*-11"):
        skts.Croston().fit(None, -DEMAND)


@pytest.mark.parametrize("initial", ["first", "mean"])
@pytest.mark.parametrize("method", ["croston", "sba", "tsb"])
def test_zeros_before_a_launch_are_not_demand_history(method, initial):
    model = skts.Croston(method, initial=initial, alpha=None, beta=None)
    for sales in (np.random.default_rng(0).poisson(200, 14), DEMAND[1:]):
        expected = model.fit(None, sales).forecast(2, level=80).to_numpy()
        launched = np.r_[np.zeros(46), sales]
        assert_allclose(model.fit(None, launched).forecast(2, level=80), expected)


def test_a_launch_that_comes_with_an_update():
    model = skts.Croston().fit(None, np.zeros(40)).update(None, np.full(5, 200.0))
    assert_allclose(model.forecast(1)["forecast"], 200)


@pytest.mark.parametrize("scale", [1, 0.37])
def test_quantiles_are_those_of_the_paths(scale):
    rng = np.random.default_rng(0)
    demand = scale * rng.poisson(5, (8, 40)) * (rng.random((8, 40)) < np.linspace(0, 1, 8)[:, None])
    model = skts.Croston("sba").fit(None, pd.DataFrame(demand).stack())
    future = model.forecast(1)[[]]
    levels = np.array([0.05, 0.3, 0.5, 0.8, 0.97])
    quantiles = model.predict_quantiles(future, levels)[:, :, None]
    paths = model.simulate(future, 40_000)[:, None]
    assert ((paths < quantiles - 1e-9).mean(axis=2) < levels + 0.01).all()
    assert ((paths <= quantiles + 1e-9).mean(axis=2) > levels - 0.01).all()
