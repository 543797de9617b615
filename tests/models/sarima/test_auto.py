import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skts


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


@pytest.fixture(scope="module")
def airline():
    return np.log(skts.datasets.load_airline()[1])


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_candidates_share_their_differences_and_are_ranked(airline, criterion):
    model = skts.AutoSARIMA(criterion=criterion).fit(None, airline)
    table = model.candidates_
    assert {order[1] for order in [*table["order"], *table["seasonal_order"]]} == {1}
    assert table.loc[1, "model"] == model.model_
    usable = table[table["usable"]]
    assert list(usable.index) == list(range(1, len(usable) + 1))
    assert usable[criterion].is_monotonic_increasing
    best = getattr(model, f"{criterion}_")
    assert_allclose(table["delta"], table[criterion] - best, atol=0.01)
    assert table["within_2"].equals(table["usable"] & (table["delta"] <= 2))
    third = table.loc[3]
    alone = skts.SARIMA(third["order"], third["seasonal_order"]).fit(None, airline)
    assert third[criterion] == pytest.approx(getattr(alone, f"{criterion}_"), abs=0.01)


def test_the_full_search_fits_every_model_within_the_limits():
    y = 3 + lfilter([1], [1, -0.5, 0.4], noise(300))
    model = skts.AutoSARIMA(method="full", max_q=1, max_order=3, criterion="bic").fit(None, y)
    tried = set(zip(model.candidates_["order"], model.candidates_["constant"], strict=True))
    orders = [(p, 0, q) for p in range(4) for q in range(2) if p + q <= 3]
    assert tried == {(order, constant) for order in orders for constant in (True, False)}
    assert model.model_ == "ARIMA(2,0,0) with mean"


def test_settings_override_the_tests(airline):
    model = skts.AutoSARIMA(d=0, D=1, max_p=1, max_q=0, max_P=0, constant=True).fit(None, airline)
    assert model.model_ == "SARIMA(1,0,0)(0,1,1)[12] with drift"
    assert skts.AutoSARIMA(max_D=0).fit(None, airline).seasonal_order_[1] == 0


def test_differences_are_tested_on_what_covariates_leave():
    x = noise(200, 1).cumsum() + np.arange(200)
    model = skts.AutoSARIMA().fit(x[:, None], 2 * x + noise(200))
    assert model.order_[1] == 0
    assert model.params_["x0"] == pytest.approx(2, abs=0.01)


def test_constant_and_collinear_regressors_are_dropped_with_a_warning():
    price = noise(110, 1)
    X = pd.DataFrame({"one": 1.0, "zero": 0.0, "price": price, "in_cents": 100 * price + 3})
    y = 10 + 2 * price[:100] + lfilter([1], [1, -0.5], noise(100))
    with pytest.warns(skts.FallbackWarning, match="'one', 'zero', 'in_cents'"):
        model = skts.AutoSARIMA().fit(X[:100], y)
    expected = skts.AutoSARIMA().fit(X[["price"]][:100], y)
    assert_allclose(model.predict(X[100:]), expected.predict(X[["price"]][100:]))


def test_too_few_weeks_for_a_season_give_a_plain_model_and_a_warning():
    y = pd.Series(5 + noise(39), pd.date_range("2021-01-03", periods=39, freq="W"))
    with pytest.warns(skts.FallbackWarning, match="at least 105 points"):
        assert skts.AutoSARIMA().fit(None, y).seasonal_order_ == (0, 0, 0)


def test_three_points_and_one():
    forecast = skts.AutoSARIMA().fit(None, [10.0, 12.0, 11.0]).forecast(1)["forecast"]
    assert forecast.item() == pytest.approx(11)
    with pytest.raises(ValueError, match="at least 2 points"):
        skts.AutoSARIMA().fit(None, [10.0])


@pytest.mark.parametrize(
    "pattern",
    [
        lambda t: 0 * t,
        lambda t: 0 * t + 3.3,
        lambda t: 0.1 * t,
        lambda t: t % 4 + t,
    ],
)
def test_exact_patterns_are_continued(pattern):
    values = pattern(np.arange(46.0))
    table = skts.AutoSARIMA(4, outliers=True).fit(None, values[:40]).forecast(6, level=95)
    assert_allclose(table, np.tile(values[40:, None], 3), atol=1e-8)


def test_with_costly_gaps_the_chosen_model_is_still_fitted_exactly():
    y = lfilter([1], np.convolve([1, -0.6], np.r_[1, np.zeros(23), -0.5]), noise(1500))
    y[1:][np.random.default_rng(1).random(1499) < 0.1] = np.nan
    model = skts.AutoSARIMA(24, d=0, D=0, criterion="bic", constant=False).fit(None, y)
    assert model.model_ == "SARIMA(1,0,0)(1,0,0)[24]"
    assert "each gap set to its prediction" in model.summary()
    held = skts.SARIMA((1, 0, 0), (1, 0, 0), 24, constant=False, fixed=model.params_.to_dict())
    assert model.log_likelihood_ == pytest.approx(held.fit(None, y).log_likelihood_)
    assert_allclose(model.params_, [0.6, 0.5], atol=0.05)


def test_each_series_of_a_panel_gets_its_own_search():
    X, y = skts.datasets.load_tourism()
    model = skts.AutoSARIMA().fit(X, y)
    label = model.model_.index[5]
    alone = skts.AutoSARIMA().fit(None, y.loc[label])
    pd.testing.assert_frame_equal(model.candidates_.sort_index().loc[label], alone.candidates_)
    assert model.summary(label) == alone.summary()
