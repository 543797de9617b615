"""Data that exists only at certain hours, days or dates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skts

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def opening_hours(tz=None):
    """Monday to Saturday, 08:00 to 17:00: five weeks to learn from, with a clock change."""
    hours = pd.date_range("2024-03-04", "2024-04-14", freq="h", tz=tz)
    hours = hours[(hours.hour >= 8) & (hours.hour < 18) & (hours.day_of_week < 6)]
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"promo": rng.random(len(hours)) < 0.3}, hours)
    y = 40 + 20 * X["promo"] + rng.normal(0, 0.5, len(hours))
    return X[:-60], y[:-60], X[-60:]


def closed_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught if "closed step" in str(warning.message)]


def linear():
    return skts.RecursiveForecaster(LinearRegression(), lags=1)


WITH_COVARIATES = {
    "additive": skts.AdditiveForecaster,
    "sarima": lambda: skts.SARIMA((1, 0, 0)),
    "linear": linear,
    "booster": lambda: skts.RecursiveForecaster(HistGradientBoostingRegressor(max_iter=40), 1),
    "pipeline": lambda: make_pipeline(skts.CalendarFeatures(["hour"]), linear()),
    "ensemble": lambda: skts.EnsembleForecaster([linear(), skts.AdditiveForecaster()]),
}


@pytest.mark.parametrize("tz", [None, "Europe/Berlin"])
@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_closed_steps_need_no_covariates(name, tz):
    X, y, future = opening_hours(tz)
    model = WITH_COVARIATES[name]().fit(X, y)
    forecast = skts.forecast(model, 168, future)["forecast"]
    assert forecast.index.equals(future.index)
    np.testing.assert_allclose(forecast, 40 + 20 * future["promo"], atol=1.5)
    np.testing.assert_allclose(model.predict(future), forecast)
    assert not closed_warnings(lambda: skts.forecast(model, 168, future, level=80))
    np.testing.assert_allclose(skts.explain(model, 168, future).sum(axis=1), forecast)


def test_an_open_step_still_needs_them():
    X, y, future = opening_hours()
    with pytest.raises(ValueError, match="'promo', at 2024-04-08 10:00"):
        linear().fit(X, y).forecast(168, future.drop(future.index[2]))


@pytest.mark.parametrize(
    "model",
    [skts.Naive(), skts.Theta(), linear(), skts.EnsembleForecaster([skts.Naive(), skts.Drift()])],
)
def test_a_forecast_of_closed_steps_warns_once(model):
    _, y, future = opening_hours("Europe/Berlin")
    model.fit(None, y)
    (message,) = closed_warnings(lambda: model.forecast(168, level=80))
    assert "108 closed steps, the first at 2024-04-06 18:00" in message
    assert not closed_warnings(lambda: model.predict(future.index))


def test_totals_leave_closed_steps_out():
    _, y, _ = opening_hours()
    model = skts.HistoricMean().fit(None, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        total = model.forecast(168, aggregate="W")["forecast"]
    assert total.item() == pytest.approx(60 * y.mean())


def test_each_series_has_its_own_closing_days():
    days = pd.date_range("2024-01-01", periods=56)
    always = pd.Series(5.0, days)
    y = pd.concat({"always": always, "weekdays": always[days.day_of_week != 2]})
    (message,) = closed_warnings(lambda: skts.Naive().fit(None, y).forecast(7))
    assert "1 closed step, the first at 2024-02-28 of series 'weekdays'" in message


def test_chance_gaps_are_no_closure():
    hours = pd.date_range("2024-01-01", periods=4 * 168, freq="h")
    y = pd.Series(1.0, hours).sample(frac=0.5, random_state=0).sort_index()
    assert y.groupby([y.index.day_of_week, y.index.hour]).ngroups < 168
    assert not closed_warnings(lambda: skts.Naive().fit(None, y).forecast(168))


@pytest.mark.parametrize("model", [skts.AdditiveForecaster(), skts.GAMForecaster()])
def test_retail_periods_are_forecast_at_the_dates_given(model):
    weeks = np.tile([4, 4, 5], 17)
    starts = pd.Timestamp("2020-02-02") + pd.to_timedelta(7 * (weeks.cumsum() - weeks), "D")
    X = pd.DataFrame({"long": weeks == 5}, starts)
    y = pd.Series(100.0 * weeks + np.random.default_rng(0).normal(0, 2, 51), starts)
    model.fit(X[:48], y[:48])
    forecast = model.forecast(3, X[48:])["forecast"]
    assert forecast.index.equals(starts[48:])
    np.testing.assert_allclose(forecast, [400, 400, 500], atol=10)
    totals = model.forecast(3, X[48:], level=80, aggregate="cumulative")
    assert totals["lower_80"].iloc[-1] < forecast.sum() < totals["upper_80"].iloc[-1]
    np.testing.assert_allclose(skts.explain(model, 3, X[48:]).sum(axis=1), forecast)


@pytest.mark.parametrize("member", [skts.AdditiveForecaster(), linear()])
def test_a_hierarchy_knows_its_closed_steps(member):
    X, y, future = (pd.concat({"a": p, "b": p}, names=["shop"]) for p in opening_hours())
    model = skts.HierarchicalForecaster(member, "bottom_up").fit(X, y)
    total = model.forecast(168, future)["forecast"]["Total"]
    np.testing.assert_allclose(total, 2 * (40 + 20 * future["promo"]["a"]), atol=3)
    model = skts.HierarchicalForecaster(skts.HistoricMean(), "bottom_up").fit(None, y)
    assert len(closed_warnings(lambda: model.forecast(168))) == 1
    week = model.forecast(168, aggregate="W")["forecast"]["Total"]
    assert week.item() == pytest.approx(120 * y.mean())
