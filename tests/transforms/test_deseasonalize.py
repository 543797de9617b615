import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.seasonal import seasonal_decompose

import skts

AIR = skts.datasets.load_airline()[1].astype(float)
# Monthly mean temperature in Palma, 2006 to 2014 (A. Horrach Morell, 2016).
PALMA = """
    8.8 9.4 12.7 16.1 19.0 22.8 26.4 25.1 23.3 20.9 16.6 12.1
    11.2 12.4 12.5 16.1 19.3 22.4 24.6 24.5 21.7 17.7 12.6 10.0
    10.9 10.7 12.5 15.1 17.8 21.6 24.9 25.1 22.1 18.8 12.9 9.9
    10.0 9.9 11.2 13.6 19.3 23.0 25.7 25.6 21.8 18.3 14.7 12.0
    10.1 10.8 10.9 14.1 17.1 21.1 25.5 24.8 21.9 17.6 13.5 10.0
    9.2 10.4 12.0 15.9 19.3 21.6 24.7 25.7 23.5 19.1 15.8 12.1
    9.3 7.0 12.2 15.1 18.9 24.0 25.2 26.9 22.6 19.7 15.2 12.0
    10.7 9.8 13.7 14.8 16.9 21.8 26.3 25.8 22.8 20.9 13.5 10.5
    11.7 11.4 12.0 16.2 18.0 23.1 24.8 25.6 24.2 20.6 16.3 11.0
"""


def test_palma_indices_match_r():
    y = pd.Series(np.array(PALMA.split(), float), pd.date_range("2006", periods=108, freq="MS"))
    expected = [-6.811936, -6.893707, -5.075998, -2.091623, 1.124002, 5.131293]
    expected += [8.227127, 8.226606, 5.244835, 1.910460, -2.859852, -6.131207]
    assert_allclose(skts.Deseasonalizer().fit(y).seasonal_indices_, expected, atol=1e-6)


@pytest.mark.parametrize("period", [7, 12])
@pytest.mark.parametrize("method", ["additive", "multiplicative"])
def test_classical_indices_match_statsmodels(method, period):
    expected = seasonal_decompose(AIR[3:], method, period=period).seasonal[:period]
    fitted = skts.Deseasonalizer(period, method=method).fit(AIR[3:])
    assert_allclose(fitted.seasonal_indices_, expected)


@pytest.mark.parametrize("method", ["additive", "multiplicative", "stl", "mstl"])
def test_forth_and_back_with_gaps_and_later_rows(method):
    y = AIR.drop(AIR.index[[4, 50, 51]])
    fitted = skts.Deseasonalizer(method=method).fit(y[:100])
    later = fitted.transform(y[100:])
    assert later.diff().std() < y[100:].diff().std() * 0.7
    assert_allclose(fitted.inverse_transform(later), y[100:])


def test_stl_repeats_its_last_cycle():
    y = AIR[:-5]
    season = skts.diagnostics.decompose(y)["seasonal"].to_numpy()
    model = skts.Naive(target_transformer=skts.Deseasonalizer(method="stl")).fit(None, y)
    expected = y.iloc[-1] - season[-1] + np.tile(season[-12:], 2)
    assert_allclose(model.forecast(24)["forecast"], expected)
    assert_allclose(
        model.target_transformer_.seasonal_indices_,
        [season[np.flatnonzero(y.index.month == month)[-1]] for month in range(1, 13)],
    )


def test_mstl_keeps_the_day_and_the_week_on_the_wall_clock():
    times = pd.date_range("2024-09-20", "2024-11-10", freq="h", tz="Europe/London")
    y = pd.Series(10 + 3.0 * (times.hour == 8) + 2.0 * (times.day_of_week == 6), times)
    model = skts.HistoricMean(target_transformer=skts.Deseasonalizer(method="mstl"))
    assert_allclose(model.fit(None, y[:-200]).forecast(200)["forecast"], y[-200:], atol=0.1)
    assert model.target_transformer_.seasonal_indices_.index.unique(0).tolist() == [24, 168]


def test_each_series_has_its_own_indices():
    panel = pd.concat({"a": AIR, "b": -2 * AIR})
    indices = skts.Deseasonalizer().fit(panel).seasonal_indices_
    assert_allclose(indices.loc["b"], -2 * indices.loc["a"])


def test_without_a_season_it_warns_and_changes_nothing():
    y = AIR.resample("YS").sum()
    with pytest.warns(skts.FallbackWarning, match="Give it a season_length"):
        assert_allclose(skts.Deseasonalizer().fit_transform(y), y)


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"season_length": 52}, AIR[:39], "at least 104 points"),
        ({"method": "multiplicative"}, AIR - 104, "Zeros in data"),
        ({"season_length": [3, 12]}, AIR, "more than one season"),
        ({"robust": True}, AIR, "method='stl'"),
    ],
)
def test_errors_name_the_cause(settings, y, message):
    with pytest.raises(ValueError, match=message):
        skts.Deseasonalizer(**settings).fit(y)
