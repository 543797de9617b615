import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts

AIR = skts.datasets.load_airline()[1].astype(float)


def test_matches_r():
    # thetaf(AirPassengers, 12): $mean[c(1, 7, 12)] and $model
    model = skts.Theta().fit(None, AIR)
    expected = [440.0781911, 602.7520018, 447.6449087]
    assert_allclose(model.forecast(12)["forecast"].iloc[[0, 6, 11]], expected, rtol=2e-5)
    assert_allclose(model.params_[["alpha", "drift"]], [0.8377520899, 1.323069629], rtol=1e-3)
    assert_allclose(model.variance_, 115.6926324, rtol=1e-4)
    assert model.summary().startswith("Theta with multiplicative season")


@pytest.mark.parametrize(("theta", "slope"), [(1, 0), (2, 1.5), (4, 2.25)])
def test_theta_sets_the_share_of_the_slope(theta, slope):
    y = np.arange(30.0) * 3
    y[[4, 11]] = np.nan
    forecast = skts.Theta(theta=theta).fit(None, y).forecast(4)["forecast"]
    assert_allclose(np.diff(forecast), slope, atol=1e-9)


def test_the_kind_of_season_follows_the_data():
    noise = np.random.default_rng(0).normal(10, 1, 100)
    assert skts.Theta(12).fit(None, noise).model_ == "Theta"
    assert skts.Theta().fit(None, AIR - 104).model_ == "Theta with additive season"
    assert skts.Theta(seasonal=None).fit(None, AIR).model_ == "Theta"
    with pytest.raises(ValueError, match="above zero"):
        skts.Theta(seasonal="multiplicative").fit(None, AIR - 104)


def test_short_series():
    with pytest.warns(skts.FallbackWarning, match="105 points"):
        assert skts.Theta(52).fit(None, AIR[:39]).model_ == "Theta"
    with pytest.raises(ValueError, match="at least 104 points"):
        skts.Theta(52, seasonal="additive").fit(None, AIR[:39])
    with pytest.raises(ValueError, match="at least 3 points"):
        skts.Theta().fit(None, [1.0])


def test_intervals_agree_with_simulated_paths():
    model = skts.Theta().fit(None, AIR)
    table = model.forecast(20, level=68.2689492)
    paths = model.simulate(pd.DataFrame(index=table.index), 30_000)
    assert_allclose(paths.std(axis=1), table.iloc[:, 2] - table["forecast"], rtol=0.02)
    assert_allclose(paths.mean(axis=1), table["forecast"], rtol=0.003)
