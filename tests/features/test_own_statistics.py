"""A user's own statistic of a window."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts


def rise(values):
    return values[-1] - values[0]


def spread(values):
    values.sort()
    return values[-1] - values[0]


def average(values):
    return values.sum() / len(values)


def shops(n=90):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2024-01-01", periods=n)
    index = pd.MultiIndex.from_product([["a", "b"], dates], names=["shop", "day"])
    X = pd.DataFrame({"price": rng.normal(size=2 * n)}, index)
    return X, pd.Series(20 + rng.normal(size=2 * n).cumsum(), index)


@pytest.mark.parametrize("function", [rise, spread, np.ptp])
def test_a_function_gives_what_pandas_gives(function):
    X, y = shops()
    y.iloc[[20, 21, 22, 23, 24, 130]] = np.nan
    before = y.copy()

    result = skts.RollingFeatures(4, statistics=["max", function], lag=2).fit_transform(X, y)

    def plain(series):
        rolling = series.shift(2).rolling(4, min_periods=1)
        values = rolling.apply(lambda window: function(window[~np.isnan(window)]), raw=True)
        return values.where(np.arange(len(series)) >= 5)

    expected = y.groupby("shop").transform(plain).to_numpy()
    column = result[f"rolling_{function.__name__}_4_lag_2"].to_numpy()
    assert column == pytest.approx(expected, nan_ok=True)
    assert y.equals(before)


def test_a_recursion_equals_a_plain_loop():
    y = shops()[1].loc["a"]
    rolling = skts.RollingFeatures(5, statistics=spread)
    model = skts.RecursiveForecaster(LinearRegression(), lags=1, rolling=rolling).fit(None, y)

    values = list(y)
    table = [[values[t - 1], np.ptp(values[t - 5 : t])] for t in range(5, len(values))]
    plain = LinearRegression().fit(table, values[5:])
    for _ in range(8):
        values.append(plain.predict([[values[-1], np.ptp(values[-5:])]])[0])
    assert model.forecast(8)["forecast"].to_numpy() == pytest.approx(values[-8:])


def behind_a_scaler(rolling):
    inner = make_pipeline(skts.LagFeatures(1), scaler(), rolling, Ridge())
    return skts.RecursiveForecaster(inner)


def scaler():
    return StandardScaler().set_output(transform="pandas")


def recursive(rolling):
    return skts.RecursiveForecaster(Ridge(), lags=2, rolling=rolling)


def direct(rolling):
    return skts.DirectForecaster(Ridge(), 3, lags=2, rolling=rolling)


def of_the_past(rolling):
    return skts.RecursiveForecaster(make_pipeline(rolling, Ridge()), 2, past_covariates="price")


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (recursive, {}),
        (direct, {}),
        (behind_a_scaler, {}),
        (recursive, {"season_length": 7}),
        (recursive, {"groupby": []}),
        (direct, {"columns": "price", "lag": 0}),
        (of_the_past, {"columns": "price"}),
    ],
    ids=["recursive", "direct", "deferred", "seasonal", "grouped", "covariate", "past"],
)
def test_an_own_mean_forecasts_as_the_built_in_one(make, settings, tmp_path):
    X, y = shops()
    y.iloc[[30, 171]] = np.nan
    day = X.groupby("shop").cumcount()
    answers = []
    for statistic in (average, "mean"):
        model = make(skts.RollingFeatures(3, statistics=[statistic], **settings))
        model.fit(X[day < 80], y[day < 80])
        skts.save(model, tmp_path / "model.skts", trusted=[average])
        model = skts.load(tmp_path / "model.skts", trusted=[average])
        model.update(X[day.between(80, 84)], y[day.between(80, 84)])
        table = model.forecast(2, X[day > 84], level=None if make is behind_a_scaler else 80)
        answers.append(table.join(skts.explain(model, 2, X[day > 84])))

    assert_frame_equal(*answers)


def test_saving_needs_the_function_trusted(tmp_path):
    model = recursive(skts.RollingFeatures(3, statistics=rise)).fit(*shops())

    with pytest.raises(ValueError, match="trusted"):
        skts.save(model, tmp_path / "model.skts")


def test_columns_are_named_after_the_functions():
    statistics = [lambda values: values[0], partial(np.quantile, q=0.2), rise, rise]

    step = skts.RollingFeatures(3, statistics=statistics).fit(None, shops()[1])

    names = ["rolling_lambda_3", "rolling_quantile_3", "rolling_rise_3"]
    assert list(step.get_feature_names_out()) == names


@pytest.mark.parametrize(
    ("windows", "statistics", "message"),
    [
        (3, [lambda v: v[0], lambda v: v[1]], "both make the column 'rolling_lambda_3'"),
        (3, ["mean", np.mean], "both make the column 'rolling_mean_3'"),
        ("expanding", [rise], "expanding window cannot take a function"),
        (3, [np.diff], "diff must return one number"),
        (3, [lambda v: None], "must return one number, but gave None"),
        (3, [lambda v: v.iloc[0]], r"failed on the window \[.*AttributeError.*NumPy array"),
        (3, [lambda v: np.nan], "gave nan for the window"),
        (3, [lambda v: np.inf], "gave inf for the window"),
    ],
)
def test_functions_that_misbehave(windows, statistics, message):
    with pytest.raises(ValueError, match=message):
        recursive(skts.RollingFeatures(windows, statistics=statistics)).fit(*shops())
