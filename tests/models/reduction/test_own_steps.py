"""Steps that read other rows than their own, or write into the rows that they are given."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import skts

rng = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=63)
ROWS = pd.MultiIndex.from_product([["north", "south"], DAYS], names=["shop", "day"])
ALL = pd.DataFrame({"price": rng.uniform(2, 4, 126), "promo": 0.0}, ROWS)
ALL.iloc[[9, 30, 41, 80, 95, 100], 1] = 1.0
IS_PAST = ROWS.get_level_values("day") < DAYS[60]
X, FUTURE = ALL[IS_PAST], ALL[~IS_PAST]
y = 1e6 - 9 * X["price"] + rng.normal(size=120)


def adding(column):
    return FunctionTransformer(lambda table: table.assign(extra=column(table)))


def inside(*steps, **options):
    return skts.RecursiveForecaster(make_pipeline(*steps, Ridge()), engine="general", **options)


def fit_warnings(model, X=X, y=y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
    return [w for w in caught if "mixes series" in str(w.message)]


READS_NEIGHBOURS = {
    "rolling": lambda t: t["lag_1"].rolling(3, min_periods=1).mean(),
    "rare flag": lambda t: t["promo"].shift(fill_value=0),
    "far lead": lambda t: t["price"].shift(-50, fill_value=3),
    "by series": lambda t: t["price"].groupby(level="shop").diff().fillna(0),
    "by date": lambda t: t["lag_1"].groupby(level="day").transform("mean"),
    "largest": lambda t: t["price"] / t["price"].max(),
    "counter": lambda t: np.arange(len(t)),
    "labels": lambda t: t["promo"].cumsum().astype(str).str.contains("3"),
}


@pytest.mark.parametrize("kind", READS_NEIGHBOURS)
def test_a_step_that_reads_other_rows_gets_a_plain_warning(kind):
    model = inside(adding(READS_NEIGHBOURS[kind]), lags=2, series_feature=False)
    (warning,) = fit_warnings(model)
    assert warning.category is UserWarning
    assert warning.filename == __file__
    assert "RollingFeatures" in str(warning.message)


def shifted():
    return adding(lambda table: table["price"].shift(fill_value=3))


@pytest.mark.parametrize(
    "model",
    [
        inside(shifted(), lags=0),
        inside(shifted(), skts.LagFeatures(2)),
        inside(make_union(shifted(), skts.LagFeatures(2))),
        skts.DirectForecaster(make_pipeline(shifted(), Ridge()), horizon=3, lags=2),
        skts.RecursiveForecaster(TransformedTargetRegressor(make_pipeline(shifted(), Ridge())), 2),
    ],
    ids=["without lags", "ahead of the lags", "in a union", "direct", "in the regressor"],
)
def test_the_warning_comes_once_wherever_the_step_lies(model):
    assert len(fit_warnings(model, X.loc["north"], y.loc["north"])) == 1


def test_the_warning_names_the_step():
    def smooth(table):
        return table.ewm(span=3).mean()

    steps = [adding(lambda t: t["price"] ** 2), FunctionTransformer(smooth)]
    (warning,) = fit_warnings(inside(*steps, lags=2, series_feature=False))
    assert str(warning.message).startswith("FunctionTransformer(smooth) gives")


def test_a_step_that_fails_on_some_rows_still_forecasts():
    def checked_price(table):
        if (table.index[-1] - table.index[0]).days >= len(table):
            raise ValueError("Days are missing")
        return table["price"]

    model = inside(adding(checked_price), skts.LagFeatures(2))
    (warning,) = fit_warnings(model, X.loc["north"], y.loc["north"])
    assert "Days are missing" in str(warning.message)
    assert np.isfinite(model.predict(FUTURE.loc["north"])).all()


@pytest.mark.parametrize(
    "step",
    [
        adding(lambda t: np.log(t["lag_1"]) * t.index.get_level_values("day").dayofweek),
        adding(lambda t: t[["lag_1", "lag_2"]].to_numpy(np.float32) @ np.float32([0.3, 0.7])),
        adding(lambda t: rng.normal(size=len(t))),
        make_column_transformer(
            (OneHotEncoder(), ["promo"]),
            (FunctionTransformer(np.sqrt), ["lag_1", "lag_2"]),
            sparse_threshold=1,
        ),
    ],
    ids=["formula", "single precision", "noise", "sparse"],
)
def test_a_step_that_works_row_by_row_gets_none(step):
    assert not fit_warnings(inside(step, lags=2, series_feature=False))


def scaler(copy):
    return StandardScaler(copy=copy).set_output(transform="pandas")


@pytest.mark.parametrize(
    "make",
    [
        lambda copy: inside(scaler(copy), skts.LagFeatures(2)),
        lambda copy: make_pipeline(scaler(copy), inside(lags=2)),
        lambda copy: skts.ResidualForecaster(skts.Naive(), make_pipeline(scaler(copy), Ridge())),
    ],
    ids=["ahead of the lags", "ahead of the forecaster", "in a member"],
)
def test_a_backtest_survives_a_step_that_works_in_place(make):
    given = X.loc["north"].copy()
    cv = skts.RollingOriginSplit(3, 2)
    expected = skts.backtest(make(True), given, y.loc["north"], cv).predictions
    actual = skts.backtest(make(False), given, y.loc["north"], cv).predictions
    pd.testing.assert_frame_equal(actual, expected)
    pd.testing.assert_frame_equal(given, X.loc["north"])
