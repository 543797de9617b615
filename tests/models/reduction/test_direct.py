import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from skts import DirectForecaster, RecursiveForecaster


def test_each_step_has_its_own_regression(sales):
    X, y = sales()
    model = DirectForecaster(Ridge(), 3, [1, 7]).fit(X[["price"]][:297], y[:297])
    expected = []
    for ahead in range(3):
        table = np.column_stack([y.shift(1 + ahead), y.shift(7 + ahead), X["price"]])
        rows = slice(7 + ahead, 295 + ahead)
        expected.append(Ridge().fit(table[rows], y[rows]).predict(table[[297 + ahead]])[0])
        assert_array_equal(model.training_matrix(ahead + 1)[0], table[rows])
    assert_allclose(model.predict(X[297:]), expected)


def test_a_promotion_counts_on_its_own_day(sales):
    X, y = sales(2000)
    model = DirectForecaster(LinearRegression(), 5, 7).fit(X[:-5], y[:-5])
    plain = X[-5:].assign(promo=0)
    lift = model.predict(plain.assign(promo=[0, 0, 1, 0, 0])) - model.predict(plain)
    assert_allclose(lift, [0, 0, 4, 0, 0], atol=0.4)
    assert not lift[[0, 1, 3, 4]].any()
    assert_array_equal(model.predict(plain[3:4]), model.predict(plain)[3:4])


def test_steps_past_the_horizon(sales):
    _, y = sales()
    model = DirectForecaster(Ridge(), 3, 7).fit(None, y)
    with pytest.raises(ValueError, match=r"2022-11-02 lies 4 steps ahead.*horizon=3"):
        model.forecast(4)
    first = model.forecast(3)["forecast"]
    longer = model.set_params(beyond_horizon="recurse").forecast(5)["forecast"]
    assert_allclose(longer, pd.concat([first, model.update(None, first).forecast(2)["forecast"]]))


def test_a_horizon_of_one_is_the_recursive_strategy(sales, lightgbm):
    _, y = sales()
    direct = DirectForecaster(lightgbm, 1, 7, beyond_horizon="recurse").fit(None, y)
    expected = RecursiveForecaster(lightgbm, 7).fit(None, y).forecast(9)
    pd.testing.assert_frame_equal(direct.forecast(9), expected)


def test_engines_and_threads_agree_on_a_panel(shops, lightgbm):
    X, y = shops
    test = y.groupby(level="shop").cumcount(ascending=False) < 3
    model = DirectForecaster(lightgbm, 3, 7, rolling=4, series_feature=True, engine="compiled")
    other = clone(model).set_params(engine="general", n_jobs=2)
    expected = model.fit(X[~test], y[~test]).predict(X[test])
    assert_array_equal(other.fit(X[~test], y[~test]).predict(X[test]), expected)
    assert_allclose(expected, y[test], atol=8)


def test_too_few_rows_for_the_horizon(sales):
    with pytest.raises(ValueError, match=r"horizon of 20.*at least 28 observations"):
        DirectForecaster(Ridge(), 20, 7).fit(*sales(25))


@pytest.mark.parametrize("past", [None, ["wind"]])
def test_the_horizon_counts_real_hours_when_the_clocks_go_forward(past):
    hours = pd.date_range("2023-03-10", "2023-03-27", freq="h", tz="Europe/Berlin")
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(len(hours), 2)), hours, ["heat", "wind"])
    y = hours.hour + X["heat"] / 10
    model = DirectForecaster(LinearRegression(), 24, 24, past_covariates=past)
    model.fit(X[:-24], y[:-24])
    assert_allclose(
        model.forecast(24, X[-24:], level=None if past else 80)["forecast"], y[-24:], atol=0.4
    )
    with pytest.raises(ValueError, match="clock change"):
        model.predict(X[-1:])
    with pytest.raises(ValueError, match="25 steps ahead"):
        model.predict(X[-1:].shift(1, "h"))
