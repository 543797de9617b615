import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skts


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def with_every_kind(n, seed=0):
    """Return an AR(1) series with four outliers, and their kinds by date."""
    steps, shocks = np.arange(n), noise(n, seed)
    shocks[150] -= 12
    y = lfilter([1], [1, 0.5], shocks) + 10 * (steps == 30) + 9 * (steps >= 70)
    y[110:] += 11 * 0.7 ** steps[: n - 110]
    index = pd.date_range("2020-01-01", periods=n)
    kinds = ["additive", "level_shift", "temporary_change", "innovational"]
    return pd.Series(y, index), dict(zip(index[[30, 70, 110, 150]], kinds, strict=True))


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("model", [skts.SARIMA(outliers=True), skts.AutoSARIMA(1, outliers=True)])
def test_each_kind_is_found_dated_and_measured(model, n):
    y, kinds = with_every_kind(n)
    y.iloc[[10, 90, 91]] = np.nan
    found = model.set_params(outlier_significance=0.01).fit(None, y).outliers_
    assert found["kind"].to_dict() == kinds
    assert (np.abs(found["effect"] - [10, 9, 11, -12]) < 3 * found["standard_error"]).all()
    assert model.order_[1] == 0
    assert model.params_["ar1"] == pytest.approx(-0.5, abs=0.15)
    assert model.residuals_.abs().max() < 4.5
    assert model.forecast(20)["forecast"].iloc[-1] == pytest.approx(9, abs=0.3)


def test_effects_are_those_of_a_regression_on_the_same_dummies():
    y = np.log(skts.datasets.load_airline()[1])
    steps = np.arange(len(y))
    X = pd.DataFrame({"spike": steps == 4, "shift": steps >= 100}, y.index).astype(float)
    y = y + X @ [0.5, -0.3]
    model = skts.SARIMA((0, 1, 1), (0, 1, 1), outliers=["additive", "level_shift"]).fit(None, y)
    manual = skts.SARIMA((0, 1, 1), (0, 1, 1)).fit(X, y)
    assert list(model.params_.index[2:]) == ["additive 1949-05-01", "level_shift 1957-05-01"]
    assert_allclose(model.params_, manual.params_, atol=1e-4)
    assert_allclose(model.standard_errors_, manual.standard_errors_, atol=1e-4)
    assert model.aicc_ == pytest.approx(manual.aicc_, abs=1e-4)


def test_an_innovational_outlier_is_a_pulse_in_the_innovations():
    shocks = noise(150)
    shocks[146] += 15
    y = lfilter([1], [1, -0.6], shocks)
    model = skts.SARIMA(constant=False, outliers="innovational").fit(None, y)
    phi = model.params_["ar1"]
    assert model.outliers_["effect"].to_dict() == pytest.approx({146: y[146] - phi * y[145]})
    assert_allclose(model.forecast(3)["forecast"], y[-1] * phi ** np.arange(1, 4))


def test_false_alarms_stay_near_the_significance():
    y = pd.concat({i: pd.Series(lfilter([1], [1, -0.6], noise(100, i))) for i in range(300)})
    found = skts.SARIMA(outliers=True).fit(None, y).outliers_
    assert 0 < found.index.get_level_values(0).nunique() / 300 < 0.08


def test_a_spike_in_a_flat_series():
    y = np.where(np.arange(40) == 17, 50.0, 3.0)
    model = skts.AutoSARIMA(outliers=True).fit(None, y)
    assert model.outliers_["effect"].to_dict() == pytest.approx({17: 47})
    assert_allclose(model.forecast(2)["forecast"], 3)


def test_nothing_is_sought_by_default():
    found = skts.SARIMA().fit(None, with_every_kind(200)[0]).outliers_
    assert found.empty
    assert list(found) == ["kind", "effect", "standard_error", "t"]
