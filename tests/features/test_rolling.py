import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skts import RollingFeatures
from skts.features._window_kernel import fill_gaps


def series(seed=0, n=120):
    values = np.random.default_rng(seed).normal(size=n).round(1)  # rounded, for ties
    return pd.Series(values, pd.date_range("2024-01-01", periods=n))


@pytest.mark.parametrize("statistic", ["mean", "std", "min", "max", "median", "sum"])
@pytest.mark.parametrize(("size", "lag"), [(2, 1), (7, 1), (10, 3)])
def test_statistics_equal_those_of_pandas_and_skip_gaps(statistic, size, lag):
    y = series(size)
    y.iloc[[20, 40, 41, 42, 43, 80]] = np.nan
    expected = y.shift(lag).rolling(size, min_periods=1).agg(statistic)
    expected.iloc[: size + lag - 1] = np.nan
    y = y.dropna()
    result = RollingFeatures(size, statistics=statistic, lag=lag).fit_transform(None, y)
    assert_allclose(result.iloc[:, 0], expected[y.index], atol=1e-7)


@pytest.mark.parametrize("alpha", [None, 0.3])
def test_the_weighted_mean_equals_that_of_pandas_over_the_window(alpha):
    y = series()
    settings = {"span": 6} if alpha is None else {"alpha": alpha}
    expected = y.shift().rolling(6).apply(lambda w: w.ewm(**settings).mean().iloc[-1])
    result = RollingFeatures(6, statistics="ewm", alpha=alpha).fit_transform(None, y)
    assert_allclose(result["rolling_ewm_6"], expected, atol=1e-12)


def test_a_window_of_zeros_is_exactly_zero():
    y = series() * 1e6 / 7
    y.iloc[-20:] = 0
    result = RollingFeatures(7, statistics=["mean", "std"]).fit_transform(None, y)
    assert (result[-10:] == 0).all(axis=None)


def test_covariates_may_include_their_own_row():
    X = series().to_frame("temp")
    result = RollingFeatures(3, statistics="max", lag=0, columns="temp").fit_transform(X)
    assert_array_equal(result["temp_rolling_max_3_lag_0"], X["temp"].rolling(3).max())


def test_a_window_after_the_data_is_refused():
    y = series()
    rolling = RollingFeatures(7).fit(None, y[:-2])
    assert_allclose(rolling.transform(y[-2:-1].index), [[y[-9:-2].mean()]])
    with pytest.raises(ValueError, match="RecursiveForecaster"):
        rolling.transform(y[-2:].index)


@pytest.mark.parametrize(
    ("rolling", "message"),
    [
        (RollingFeatures(3, lag=0), "the very value"),
        (RollingFeatures(1, statistics="std"), "no standard deviation"),
        (RollingFeatures(3, statistics="mode"), "'statistics' parameter"),
    ],
)
def test_bad_settings_are_named(rolling, message):
    with pytest.raises(ValueError, match=message):
        rolling.fit(None, series())


def test_a_gap_takes_the_season_or_the_last_value_whichever_was_closer():
    seasonal, trending = np.tile([1.0, 9, 4, 2], 10), np.arange(40.0)
    values = np.concatenate([seasonal, trending])
    values[[29, 40, 69]] = np.nan
    filled = fill_gaps(values, np.array([0, 40, 80]), 4)
    assert_array_equal(filled[[29, 40, 69]], [9, np.nan, 28])


@pytest.mark.parametrize("seed", range(5))
def test_filling_never_looks_ahead(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(200) < 0.3, np.nan, rng.normal(size=200))
    whole, cut = fill_gaps(values, np.array([0, 200]), 7), rng.integers(20, 180)
    assert_array_equal(whole[:cut], fill_gaps(values[:cut], np.array([0, cut]), 7))
