"""Forecasts at covariates and times unlike those of training are sane, or come with a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skts

DAYS = pd.date_range("2023-01-01", periods=153)
UNITS = pd.Series(np.random.default_rng(0).poisson(100, 150), DAYS[:150])
REGRESSIONS = [
    skts.AdditiveForecaster(),
    skts.GAMForecaster(),
    skts.GAMForecaster("poisson"),
    skts.SARIMA((1, 0, 0)),
    skts.SARIMA((0, 1, 1)),
    skts.AutoSARIMA(season_length=1),
]
CURVES = [skts.AdditiveForecaster(), skts.GAMForecaster()]


def opening_hours(weeks=7):
    hours = pd.date_range("2024-01-01", periods=24 * 7 * weeks, freq="h")
    hours = hours[(hours.hour >= 8) & (hours.hour < 18) & (hours.day_of_week < 6)]
    mean = pd.Series(40 + 200 * np.sin((hours.hour - 8) / 9 * np.pi), hours)
    return mean, mean + np.random.default_rng(0).normal(0, 3, len(hours))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("model", REGRESSIONS, ids=repr)
def test_a_price_that_is_constant_up_to_rounding_has_no_effect(model, dtype):
    units = UNITS.astype(dtype)
    X = pd.DataFrame({"price": units * dtype(9.99) / units})
    assert X["price"].nunique() > 1
    with pytest.warns(skts.FallbackWarning, match="price"):
        model.fit(X, UNITS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        usual, raised = (model.predict(pd.DataFrame({"price": p}, DAYS[150:])) for p in (9.99, 11))
    assert_allclose(raised, usual)


@pytest.mark.parametrize("model", REGRESSIONS[:2] + REGRESSIONS[3:], ids=repr)
def test_a_price_that_barely_varied_gives_a_warning_and_an_interval_that_holds_the_level(model):
    X = pd.DataFrame({"price": np.random.default_rng(1).normal(9.99, 1e-3, 150)}, DAYS[:150])
    model.fit(X, UNITS)
    with pytest.warns(UserWarning, match="price"):
        table = model.forecast(3, pd.DataFrame({"price": 10.99}, DAYS[150:]), level=99)
    assert (table["lower_99"] < 100).all() and (table["upper_99"] > 100).all()


@pytest.mark.filterwarnings("ignore")
def test_sarima_far_from_its_covariates_has_the_spread_of_least_squares():
    X = pd.DataFrame(np.random.default_rng(1).normal(size=(150, 2)), DAYS[:150], ["a", "b"])
    X["b"] += X["a"]
    future = pd.DataFrame({"a": [0.0, 900, -700], "b": [0.0, 0, 500]}, DAYS[150:])
    model = skts.SARIMA((0, 0, 0)).fit(X, UNITS)
    std = np.diff(model.predict_quantiles(future, [0.5, 0.8413447])).ravel()
    theirs = sm.OLS(UNITS, sm.add_constant(X)).fit().get_prediction(sm.add_constant(future))
    assert_allclose(std, theirs.se_obs, rtol=0.02)
    assert_allclose(std[0], np.sqrt(model.variance_), rtol=1e-6)
    assert_allclose(model.simulate(future, 20_000).std(axis=1), std, rtol=0.02)


def test_sarima_notices_fourier_terms_at_hours_it_never_saw():
    y = opening_hours(3)[1]
    model = make_pipeline(skts.FourierFeatures({"day": 4}), skts.SARIMA((0, 0, 0))).fit(
        y.to_frame()[[]], y
    )
    with pytest.warns(skts.FallbackWarning, match="_day_"):
        skts.forecast(model, 24)


@pytest.mark.filterwarnings("ignore:'day_of_week' is 6")
@pytest.mark.parametrize("model", CURVES, ids=repr)
def test_a_season_is_bridged_across_closed_hours(model):
    mean, y = opening_hours()
    model.fit(None, y[:-60])
    with pytest.warns(skts.FallbackWarning, match="never observed"):
        forecast = model.forecast(168)["forecast"]
    assert forecast.between(25, 250).all()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(model.predict(pd.DataFrame(index=y.index[-60:])), mean[-60:], atol=5)


@pytest.mark.parametrize(
    "model",
    [
        skts.AdditiveForecaster(seasonalities={"year": 10}),
        skts.GAMForecaster(formula="cyclic(year, 20)"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("seed", range(3))
def test_a_year_that_was_seen_in_part_stays_in_range(model, seed):
    noise = np.random.default_rng(seed).normal(0, 5, 150)
    y = pd.Series(100 + 30 * np.sin(np.arange(150) / 20) + noise, DAYS[:150])
    with pytest.warns(skts.FallbackWarning, match="never observed"):
        assert model.fit(None, y).forecast(200)["forecast"].between(40, 160).all()


@pytest.mark.parametrize("model", CURVES, ids=repr)
def test_scattered_missing_values_are_no_gap_in_the_season(model):
    y = UNITS.mask(np.random.default_rng(0).random(150) < 0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.fit(None, y).forecast(14)["forecast"].between(85, 115).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [skts.AutoETS(), skts.Theta(), skts.ETS(seasonal="additive"), skts.SeasonalNaive()],
    ids=repr,
)
def test_smoothing_stays_in_range_at_closed_hours(model):
    y = opening_hours(4)[1]
    assert model.fit(None, y).forecast(48)["forecast"].between(-y.max(), 2 * y.max()).all()
