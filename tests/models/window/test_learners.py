import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import skts
from skts.models.window._perceptron import Perceptron

pytestmark = pytest.mark.filterwarnings("error")


def test_the_networks_gradient_is_the_numerical_one():
    rng = np.random.default_rng(0)
    shapes = [(3, 4), (4, 5), (5, 2), (4,), (5,), (2,), (3, 1)]
    parameters = [rng.normal(size=shape) for shape in shapes]
    inputs = rng.normal(size=(6, 3))
    network = Perceptron((0.5,), parameters)
    layers = network.forward(inputs)
    gradients = [np.empty(shape) for shape in shapes]
    network.backward(layers, layers[-1], gradients)
    for i, gradient in enumerate(gradients):
        step = 1e-7 * rng.normal(size=gradient.shape)
        moved = Perceptron((0.5,), [*parameters[:i], parameters[i] + step, *parameters[i + 1 :]])
        change = ((moved.forward(inputs)[-1] ** 2).sum() - (layers[-1] ** 2).sum()) / 2
        assert change == pytest.approx((gradient * step).sum(), rel=1e-3)


def test_the_networks_intervals_follow_the_weekday_and_the_skew():
    days = pd.date_range("2020-01-06", periods=7 * 80)
    size = np.where(days.day_of_week > 4, 10, 2)
    noise = np.random.default_rng(0).exponential(size=(len(days), 8))
    y = pd.DataFrame(100 + size[:, None] * noise, days).unstack()
    model = skts.GlobalNetwork(7).fit(None, y)
    quantiles = model.predict_quantiles(model.forecast(7)[[]], [0.1, 0.5, 0.9])
    truth = size[:7, None] * -np.log([0.9, 0.5, 0.1])
    assert_allclose(quantiles.reshape(8, 7, 3).mean(axis=0) - 100, truth, rtol=0.2, atol=0.7)


def test_each_step_of_the_ridge_is_scikit_learns_on_the_inputs_up_to_that_step():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.normal(size=100)})
    model = skts.GlobalRidge(3).fit(X, rng.normal(size=100))
    inputs = rng.normal(size=(50, 8))
    targets = rng.normal(size=(50, 3))
    coefficients = model._solve(inputs.T @ inputs, inputs.T @ targets, 2.0)
    for step in range(3):
        expected = Ridge(2.0, fit_intercept=False).fit(inputs[:, : 6 + step], targets[:, step])
        assert_allclose(coefficients[:, step], np.pad(expected.coef_, (0, 2 - step)), atol=1e-12)


@pytest.mark.parametrize("model", [skts.GlobalRidge, skts.AutoForecaster])
def test_a_leading_indicator_is_used_up_to_the_cutoff_and_no_further(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"visits": rng.normal(size=407)}, pd.date_range("2023", periods=407))
    y = 50 + 10 * X["visits"].shift(3).fillna(0) + rng.normal(0, 0.3, 407)
    fitted = model(7, past_covariates=["visits"]).fit(X[:400], y[:400])
    forecast = fitted.forecast(7)["forecast"]
    assert np.abs(forecast[:3] - y[400:403]).max() < 2
    assert_allclose(fitted.predict(X[400:]), forecast)


def test_boosting_learns_from_all_series_what_one_is_too_short_to_show():
    rng = np.random.default_rng(0)
    values = np.zeros((300, 25))
    for t in range(1, 25):
        values[:, t] = -0.8 * values[:, t - 1] + rng.normal(size=300)
    y = pd.DataFrame(values[:, :24]).stack()
    forecast = skts.GlobalBoosting(1, season_length=1).fit(None, y).forecast(1)["forecast"]
    assert np.abs(forecast - -0.8 * values[:, 23]).mean() < 0.4


def test_boosting_finds_yearly_holidays_that_no_covariate_names():
    days = pd.date_range("2016-01-01", "2022-06-30")
    is_holiday = days.day == 11 - days.month
    noise = np.random.default_rng(0).normal(size=(len(days), 3))
    y = pd.DataFrame(100 - 8 * is_holiday[:, None] + noise, days).unstack()
    forecast = skts.GlobalBoosting(7).fit(None, y).forecast(7)["forecast"][1]
    assert forecast.idxmin() == pd.Timestamp("2022-07-04")
    assert forecast.min() < forecast.median() - 0.5


def test_calendar_boosting_learns_a_delayed_and_bent_response_to_the_weather():
    rng = np.random.default_rng(0)
    hours = pd.date_range("2022", periods=24 * 60, freq="h")
    degrees = pd.Series(rng.normal(size=len(hours)), hours).ewm(span=30).mean() * 40 + 15
    felt = degrees.ewm(alpha=1 / 12).mean()
    y = 100 + 3 * (felt - 15).abs() * (1 + (hours.hour > 7)) + rng.normal(size=len(hours))
    X = degrees.to_frame("degrees")
    model = skts.CalendarBoosting(48).fit(X[:-48], y[:-48])
    assert np.abs(model.predict(X[-48:]) - y[-48:]).mean() < 0.25 * np.abs(y - y.mean()).mean()


def test_intervals_backtest_once_until_the_data_changes(monkeypatch):
    y = skts.datasets.load_airline()[1]
    model = skts.GlobalRidge(3).fit(None, y[:100])
    fits = []
    train = skts.GlobalRidge._train
    monkeypatch.setattr(skts.GlobalRidge, "_train", lambda *args: fits.append(train(*args)))
    first = model.forecast(3, level=80)
    assert len(fits) == 10
    pd.testing.assert_frame_equal(model.forecast(3, level=80), first)
    assert len(fits) == 10
    model.fit(None, 5 * y[:100])
    assert_allclose(model.forecast(3, level=80), 5 * first, rtol=1e-3)
