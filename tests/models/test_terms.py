"""The terms that the statistical models give `explain`, on data with known effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts
from skts.core._grid import build_future

DAYS = pd.date_range("2020-01-01", "2023-12-31")
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {"price": RNG.normal(5, 1, len(DAYS)), "offer": RNG.choice(["none", "tv", "web"], len(DAYS))},
    DAYS,
)
WEEK = 10 * np.sin(2 * np.pi * DAYS.day_of_week.to_numpy() / 7)
PRICE = -4 * (X["price"] - X["price"][:-14].mean())
OFFER = X["offer"].map({"none": 0, "tv": 20, "web": 8}).astype(float)
NOISE = pd.Series(RNG.normal(0, 0.3, len(DAYS)), DAYS)


def terms(model, X, y):
    """The terms of the last 14 days, which must add up to the forecast."""
    model.fit(X[:-14], y[:-14])
    history = model._history
    frame = X[-14:].reset_index(drop=True)
    steps = history.steps[-1] + np.arange(1, 15)
    future = build_future(history, np.zeros(14, dtype=int), steps, frame)[0]
    table = pd.DataFrame(model._explain(history, future), DAYS[-14:])
    assert_allclose(table.sum(axis=1), model.predict(X[-14:]))
    return table


@pytest.mark.parametrize(
    "model", [skts.AdditiveForecaster(), skts.GAMForecaster(), skts.SARIMA((0, 0, 0))], ids=repr
)
def test_covariates_get_their_known_effects(model):
    table = terms(model, X, 200 + PRICE + OFFER + NOISE)
    assert_allclose(table["price"], PRICE[-14:], atol=0.2)
    assert_allclose(table["offer"], OFFER[-14:], atol=0.2)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_each_holiday_gets_its_whole_effect(multiplicative):
    christmas = 50.0 * (DAYS.strftime("%m-%d") == "12-25")
    eve = 15.0 * (DAYS.strftime("%m-%d") == "12-24")
    calendar = skts.HolidayFeatures("US", per_holiday=True, before=1, observed=False)
    model = skts.AdditiveForecaster(holidays=calendar, multiplicative=multiplicative)
    table = terms(model, X[[]], 200 + WEEK + christmas + eve + NOISE)
    assert_allclose(table["holiday_christmas_day"], christmas[-14:], atol=0.6)
    assert_allclose(table["holiday_christmas_day_before_1"], eve[-14:], atol=0.6)
    assert_allclose(table["season"], WEEK[-14:], atol=0.3)
    assert "holiday" not in table


def test_factors_of_counts_become_amounts():
    y = pd.Series(np.where(X["offer"] == "tv", 300.0, 200.0), DAYS)
    table = terms(skts.GAMForecaster("poisson", formula="factor(offer)"), X[["offer"]], y)
    assert_allclose(table["trend"], 200, atol=0.1)
    assert_allclose(table["offer"], y[-14:] - 200, atol=0.1)


@pytest.mark.parametrize(
    ("model", "kept_slope"), [(skts.ETS("A", "A", "A"), 1), (skts.Theta(seasonal="add"), 0.5)]
)
def test_smoothing_splits_into_level_trend_and_season(model, kept_slope):
    line = 200 + 0.5 * np.arange(len(DAYS))
    table = terms(model, X[[]], line + WEEK + NOISE / 10)
    assert_allclose(table["level"], line[-15], atol=0.2)
    assert_allclose(table["trend"], kept_slope * 0.5 * np.arange(1, 15), atol=0.1)
    assert_allclose(table["season"], WEEK[-14:], atol=0.1)
