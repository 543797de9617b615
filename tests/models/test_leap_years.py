"""A season of 365 days keeps its dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts


def by_date(times):
    """A value for each date, with a peak at Christmas. 29 February is like the 28th."""
    day = np.where((times.month == 2) & (times.day == 29), 28, times.day)
    peak = 80 * ((times.month == 12) & (times.day == 25))
    return pd.Series(100.0 + times.month + day % 5 + peak + times.hour, times)


MODELS = [
    skts.SeasonalNaive(365),
    skts.Theta(365, seasonal="additive"),
    skts.ETS(seasonal="additive", season_length=365),
    skts.HistoricMean(target_transformer=skts.Deseasonalizer(365)),
    skts.HistoricMean(target_transformer=skts.Deseasonalizer(365, method="stl")),
]


@pytest.mark.parametrize("cutoff", ["2023-12-31", "2024-02-29", "2024-06-30"])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_forecasts_and_fitted_values_keep_their_dates(model, cutoff):
    y = by_date(pd.date_range("2018-07-01", cutoff))
    table = model.fit(None, y).forecast(800, level=80)
    expected = by_date(table.index)
    assert_allclose(table, np.column_stack([expected] * 3), atol=0.05)
    assert_allclose(model.simulate(table[[]], 2)[:, 0], expected, atol=0.05)
    assert_allclose(model.residuals_[366:], 0, atol=0.05)


@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
def test_a_forecast_that_starts_on_the_leap_day(model):
    y = by_date(pd.date_range("2020-02-29", "2024-02-28"))
    forecast = model.fit(None, y).forecast(400)["forecast"]
    assert_allclose(forecast[1:], by_date(forecast.index[1:]), atol=0.05)
    assert forecast.iloc[0] == forecast.iloc[1]


def test_hours_keep_their_dates_in_a_panel_and_after_an_update():
    y = by_date(pd.date_range("2023-02-01", "2024-03-05", freq="6h"))
    panel = pd.concat({"a": y, "b": 2 * y[9:]})
    times = panel.index.get_level_values(1)
    model = skts.SeasonalNaive(4 * 365).fit(None, panel[times < "2024-02-29 07:00"])
    for _ in range(2):
        forecast = model.forecast(12)["forecast"]["b"]["2024-03-01":]
        assert_allclose(forecast, 2 * by_date(forecast.index))
        model.update(None, panel[times >= "2024-02-29 07:00"])


def test_the_week_and_the_year_are_told_apart():
    days = pd.date_range("2015-01-01", "2021-12-31")
    weekend = 20.0 * (days.day_of_week >= 5)
    parts = skts.diagnostics.decompose(by_date(days) + weekend, method="mstl")
    christmas = parts["seasonal_365"][(days.month == 12) & (days.day == 25)]
    assert christmas.min() > 70
    assert np.abs(parts["seasonal_7"] - (weekend - weekend.mean())).median() < 1


def test_one_year_is_too_short_if_it_holds_a_leap_day():
    with pytest.raises(ValueError, match="at least 365"):
        skts.SeasonalNaive(365).fit(None, by_date(pd.date_range("2024-01-01", periods=365)))


@pytest.mark.parametrize(
    "model",
    [skts.SARIMA((0, 0, 0), (0, 1, 0), 365), skts.Naive(target_transformer=skts.Differencer(365))],
    ids=repr,
)
def test_lags_of_365_steps_say_that_they_slip(model):
    y = by_date(pd.date_range("2022-06-01", "2024-06-30"))
    with pytest.warns(skts.FallbackWarning, match="29 February"):
        model.fit(None, y).forecast(7)
    forecast = model.fit(None, y[:"2023-12-01"]).forecast(30)["forecast"]
    assert_allclose(forecast, by_date(forecast.index), atol=1e-6)
