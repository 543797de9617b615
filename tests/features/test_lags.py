import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

import skts
from skts import LagFeatures


def daily(n=20, start="2024-01-01"):
    index = pd.date_range(start, periods=n, name="date")
    return pd.DataFrame({"temp": np.arange(n) * 10.0}, index), pd.Series(np.arange(n) + 0.5, index)


@pytest.mark.parametrize("seed", range(5))
def test_lags_go_by_time_within_each_series(seed):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-01", periods=30)
    index = pd.MultiIndex.from_product([list("abc"), dates])
    y = pd.Series(rng.normal(size=len(index)), index).sample(frac=0.8, random_state=seed)
    result = LagFeatures([1, 7]).fit_transform(None, y)
    assert result.index.equals(y.index)
    for lag in (1, 7):
        expected = [y.get((name, date - pd.Timedelta(days=lag)), np.nan) for name, date in y.index]
        assert_array_equal(result[f"lag_{lag}"], expected)


def test_an_integer_means_every_lag_up_to_it():
    assert list(LagFeatures(3).fit_transform(*daily())) == ["temp", "lag_1", "lag_2", "lag_3"]


def test_the_adjoining_rows_use_the_remembered_tail():
    X, y = daily()
    result = LagFeatures([5, 6]).fit(X[:15], y[:15]).transform(X[15:].iloc[[4, 0, 0]])
    assert result["lag_5"].tolist() == [14.5, 10.5, 10.5]


def test_a_lag_after_the_data_is_refused_with_the_recursive_form():
    X, y = daily()
    lags = LagFeatures([2, 9]).fit(X[:15], y[:15])
    with pytest.raises(
        ValueError, match=r"(?s)lag_2 at 2024-01-18.*RecursiveForecaster\(make_pipe"
    ):
        lags.transform(X[15:])
    assert lags.update(X[15:18], y[15:18]).transform(X[18:])["lag_2"].tolist() == [16.5, 17.5]


def test_missing_values_at_the_end_are_not_known_data():
    X, y = daily()
    lags = LagFeatures([2]).fit(X[:15], y[:15].mask(y[:15] > 13))
    with pytest.raises(ValueError, match="after the known data"):
        lags.transform(X[15:16])


def test_a_plain_pipeline_forecasts_up_to_its_shortest_lag():
    index = pd.date_range("2024-01-01", periods=400)
    y = pd.Series(index.day_of_week * 1.0, index)
    regressor = HistGradientBoostingRegressor(learning_rate=0.5, max_iter=20)
    model = make_pipeline(LagFeatures([28, 35]), regressor).fit(y.to_frame()[[]], y)
    forecast = skts.forecast(model, 28)["forecast"]
    np.testing.assert_allclose(forecast, forecast.index.day_of_week, atol=0.01)
    with pytest.raises(ValueError, match="RecursiveForecaster"):
        skts.forecast(model, 29)


def test_covariates_are_lagged_through_the_rows_given():
    X, _ = daily()
    lags = LagFeatures([1], columns="temp").fit(X[:15])
    assert lags.transform(X[15:])["temp_lag_1"].tolist() == [140, 150, 160, 170, 180]
    with pytest.raises(ValueError, match="'temp' is missing or NaN at 2024-01-17"):
        lags.transform(X[17:])


def test_a_dropped_covariate_needs_no_future():
    X, y = daily()
    model = make_pipeline(LagFeatures([3], columns=["temp"], drop=True), skts.Naive()).fit(X, y)
    future = pd.DataFrame({"temp": np.nan}, pd.date_range("2024-01-21", periods=3))
    assert model[0].transform(future).to_dict("list") == {"temp_lag_3": [170, 180, 190]}
    assert list(model[0].get_feature_names_out()) == ["temp_lag_3"]


def test_rows_without_time_are_the_next_steps():
    lags = LagFeatures([2]).fit(np.zeros((5, 1)), np.arange(5))
    assert lags.transform(np.zeros((2, 1)))["lag_2"].tolist() == [3, 4]
    with pytest.raises(ValueError, match="after the known data"):
        lags.transform(np.zeros((5, 1)))


@pytest.mark.parametrize(
    ("lags", "message"),
    [
        (LagFeatures([0, 1]), "'lags' parameter"),
        (LagFeatures(10**9), "limit"),
        (LagFeatures(1, columns="rain"), "'rain', but X has 'temp', 'shop'"),
        (LagFeatures(1, columns="shop"), "'shop' is not numeric"),
    ],
)
def test_bad_settings_are_named(lags, message):
    X, y = daily()
    with pytest.raises(ValueError, match=message):
        lags.fit(X.assign(shop="a"), y)
