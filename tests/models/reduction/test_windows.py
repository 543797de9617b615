"""Quantiles, seasonal and expanding windows, and the means of groups, inside a forecaster."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge

import skts
from skts import DirectForecaster, RecursiveForecaster, RollingFeatures

OWN_WINDOWS = [
    RollingFeatures(9, statistics=[], quantiles=[0.1, 0.75]),
    RollingFeatures(4, statistics=["mean", "std", "max"], quantiles=0.3, season_length=7),
    RollingFeatures("expanding", statistics=["mean", "std", "min", "max"], lag=2),
]
BY_STORE = RollingFeatures(3, groupby="store")


@pytest.fixture
def items():
    """Two stores of three items, each store with a level that wanders."""
    rng = np.random.default_rng(0)
    levels = [["a", "b"], range(3), pd.date_range("2024", periods=90)]
    index = pd.MultiIndex.from_product(levels, names=["store", "item", "day"])
    values = 50 + rng.normal(size=(2, 1, 90)).cumsum(axis=2) + 3 * rng.normal(size=(2, 3, 90))
    return pd.Series(values.ravel(), index, name="y")


def expected_windows(y):
    def of_series(y):
        mondays = pd.concat([y.shift(7 * n) for n in (1, 2, 3, 4)], axis=1)
        so_far = y.shift(2).expanding()
        return pd.DataFrame(
            {
                "rolling_q10_9": y.shift().rolling(9).quantile(0.1),
                "rolling_q75_9": y.shift().rolling(9).quantile(0.75),
                **{f"seasonal_{s}_4x7": mondays.agg(s, axis=1) for s in ("mean", "std", "max")},
                "seasonal_q30_4x7": mondays.quantile(0.3, axis=1),
                **{f"expanding_{s}_lag_2": so_far.agg(s) for s in ("mean", "std", "min", "max")},
            }
        )

    table = y.groupby(["store", "item"], group_keys=False).apply(of_series)
    means = y.groupby(["store", "day"]).transform("mean").groupby(["store", "item"])
    return table.assign(store_rolling_mean_3=sum(means.shift(n) for n in (1, 2, 3)) / 3)


def test_windows_equal_those_of_pandas_in_a_forecaster_and_alone(items):
    steps = [*OWN_WINDOWS, BY_STORE]
    features, _ = RecursiveForecaster(Ridge(), 0, rolling=steps).fit(None, items).training_matrix()
    expected = expected_windows(items).loc[features.index]
    assert len(features) == 6 * (90 - 28)
    pd.testing.assert_frame_equal(features, expected)
    alone = pd.concat([clone(step).fit_transform(None, items) for step in steps], axis=1)
    pd.testing.assert_frame_equal(alone.loc[features.index], expected)


@pytest.mark.parametrize("engine", ["compiled", "general"])
@pytest.mark.parametrize("steps", [OWN_WINDOWS[:2], OWN_WINDOWS])
def test_a_recursion_equals_one_step_at_a_time(items, lightgbm, engine, steps):
    model = RecursiveForecaster(lightgbm, 1, rolling=steps, engine=engine).fit(None, items)
    forecast = model.forecast(9)["forecast"]
    for _ in range(9):
        following = model.forecast(1)["forecast"]
        assert_array_equal(following, forecast.loc[following.index])
        model.update(None, following)
    assert_array_equal(model.predict(forecast.to_frame()[[]]), forecast)


def test_windows_and_forecasts_equal_those_of_mlforecast(items):
    mlforecast = pytest.importorskip("mlforecast")
    from mlforecast import lag_transforms as t

    table = items.reset_index().rename(columns={"day": "ds"})
    table["unique_id"] = table["store"] + table.pop("item").astype(str)
    seasonal = [t.SeasonalRollingMean(7, 4), t.SeasonalRollingStd(7, 4), t.SeasonalRollingMax(7, 4)]
    transforms = {
        1: [t.RollingQuantile(0.1, 9), t.RollingQuantile(0.75, 9)],
        7: [*seasonal, t.SeasonalRollingQuantile(0.3, 7, 4)],
        2: [t.ExpandingMean(), t.ExpandingStd(), t.ExpandingMin(), t.ExpandingMax()],
    }
    peer = mlforecast.MLForecast(Ridge(), "D", lag_transforms=transforms)
    model = RecursiveForecaster(Ridge(), 0, rolling=OWN_WINDOWS).fit(None, items)
    plain = table.drop(columns="store")
    assert_allclose(model.training_matrix()[0], peer.preprocess(plain).iloc[:, 3:], rtol=1e-9)
    assert_allclose(model.forecast(10)["forecast"], peer.fit(plain).predict(10)["Ridge"], rtol=1e-9)

    peer = mlforecast.MLForecast([], "D", lag_transforms={1: [t.RollingMean(3, groupby=["store"])]})
    expected = peer.preprocess(table, static_features=["store"]).iloc[:, -1]
    ours = clone(BY_STORE).fit_transform(None, items).iloc[:, 0]
    assert_allclose(
        ours.to_numpy()[expected.index][ours.notna().to_numpy()[expected.index]],
        expected[ours.notna().to_numpy()[expected.index]],
    )


@pytest.mark.parametrize("horizon", [None, 5])
def test_no_later_value_of_any_series_reaches_a_forecast(items, horizon):
    settings = {"lags": 1, "rolling": [*OWN_WINDOWS, BY_STORE]}
    model = RecursiveForecaster(Ridge(), **settings)
    if horizon:
        model = DirectForecaster(Ridge(), horizon, **settings)
    day = items.groupby(["store", "item"]).cumcount()
    tested = skts.backtest(model, None, items, skts.RollingOriginSplit(5, 2), refit=False)
    first = model.fit(None, items[day < 80]).forecast(5)["forecast"]
    second = model.update(None, items[day.between(80, 84)]).forecast(5, level=80)["forecast"]
    assert_allclose(np.sort(tested.predictions["forecast"]), np.sort([*first, *second]))
    assert_allclose(model.predict(second.to_frame()[[]][:5]), second[:5])


def test_a_forecast_reads_the_other_series_of_its_group(items):
    region = pd.DataFrame({"region": items.index.get_level_values("store")}, items.index)
    model = RecursiveForecaster(Ridge(), 0, rolling=RollingFeatures(3, groupby="region"))
    model.fit(region, items)
    slope, *flags = model.estimator_.coef_
    means = items["a"].groupby("day").mean()
    expected = model.estimator_.intercept_ + flags[0] + slope * means[-3:].mean()
    assert_allclose(model.forecast(1).loc["a"], expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"windows": 3, "groupby": "shop"}, "'shop'.*'store', 'item'"),
        ({"windows": "expanding", "quantiles": 0.5}, "long rolling window"),
        ({"windows": "expanding", "statistics": "ewm"}, "Give alpha"),
        ({"windows": 3, "statistics": []}, "Name a statistic"),
    ],
)
def test_bad_windows_are_named(items, settings, message):
    with pytest.raises(ValueError, match=message):
        RecursiveForecaster(Ridge(), 1, rolling=RollingFeatures(**settings)).fit(None, items)
