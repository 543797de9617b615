"""Awkward inputs and common slips, through Pipelines, wrappers and backtests."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def ridge(lags=2):
    return skts.RecursiveForecaster(Ridge(), lags=lags)


def dated():
    return make_pipeline(skts.CalendarFeatures(), ridge())


def priced(index, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"price": rng.normal(size=len(index))}, index=index)
    return X, (50 - 3 * X["price"] + rng.normal(size=len(index))).rename("sales")


def daily(n=60):
    return priced(pd.date_range("2021-01-04", periods=n, name="date"))


def shops(n=60):
    days = pd.date_range("2021-01-04", periods=n)
    return priced(pd.MultiIndex.from_product([["a", "b"], days], names=["shop", "date"]))


wrappers = pytest.mark.parametrize(
    "model",
    [
        dated(),
        skts.EnsembleForecaster([skts.Theta(), dated()]),
        skts.ConformalForecaster(dated(), skts.RollingOriginSplit(3, 3)),
        skts.TunedForecaster(dated(), cv=skts.RollingOriginSplit(3, 1), n_trials=1),
        skts.PerSeriesForecaster(dated()),
        skts.ResidualForecaster(skts.Drift(), dated()),
        skts.HierarchicalForecaster(dated()),
    ],
    ids=lambda model: type(model).__name__,
)


@wrappers
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-01", periods=33, freq="ME"),
        pd.date_range("2020-01-01", periods=33, freq="MS") + pd.Timedelta(days=14),
        pd.bdate_range("2021-01-04", periods=44).delete([10, 31]),
    ],
    ids=["month-end", "mid-month", "business"],
)
def test_future_dates_follow_the_pattern(model, times):
    X, y = priced(pd.DatetimeIndex(list(times[:-3])))
    frame = skts.forecast(clone(model).fit(X[[]], y), 3)
    assert list(frame.index) == list(times[-3:])
    assert_allclose(frame["forecast"], 50, atol=10)


@wrappers
def test_a_backtest_without_refits_equals_updating_by_hand(model):
    X, y = shops()
    y.iloc[[20, 53, 115]] = np.nan
    days = X.index.get_level_values("date")
    train, test = days <= days[50], days > days[56]
    by_hand = skts.update(
        clone(model).fit(X[train], y[train]), X[~train & ~test], y[~train & ~test]
    )
    cv = skts.RollingOriginSplit(3, 3)
    rows = skts.backtest(model, X, y.mask(test, 999), cv, refit=False).predictions
    assert_allclose(rows.loc[rows["window"] == 2, "forecast"], by_hand.predict(X[test]))


@pytest.mark.parametrize("freq", ["h", "30min"])
def test_covariates_reach_over_the_hour_that_spring_skips(freq):
    times = pd.date_range(end="2021-03-28 05:00", periods=100, freq=freq, tz="Europe/London")
    X, y = priced(times)
    rows = skts.backtest(ridge(), X, y, skts.RollingOriginSplit(12, 2), refit=False).predictions
    model = ridge().fit(X[:-24], y[:-24]).update(X[-24:-12], y[-24:-12])
    expected = model.predict(X[-12:])
    assert_allclose(rows["forecast"][-12:], expected)
    n_rows = times[-12:].get_loc("2021-03-28 02:00+01:00") + 1
    assert_allclose(model.predict(X[-12:][:n_rows]), expected[:n_rows])


@pytest.mark.parametrize("data", [daily(), shops()], ids=["single", "panel"])
def test_rows_keep_their_time_behind_a_step_that_makes_an_array(data):
    X, y = data
    X, y = X.drop(X.index[-2]), y.drop(y.index[-2])
    arrays = make_pipeline(StandardScaler(), skts.Drift())
    cv = skts.RollingOriginSplit(4, 2, gap=2)
    rows, expected = (skts.backtest(m, X, y, cv, level=80) for m in (arrays, skts.Drift()))
    pd.testing.assert_frame_equal(rows.predictions, expected.predictions)


@pytest.mark.parametrize("model", [ridge(), dated(), skts.SARIMA((1, 0, 0))])
def test_the_target_left_in_x_is_refused(model):
    X, y = daily()
    with pytest.raises(ValueError, match="X holds the target itself, 'sales'"):
        clone(model).fit(X.assign(sales=y), y)


def test_the_target_in_x_may_be_read_through_lags():
    X, y = daily()
    lags = skts.LagFeatures([3], columns=["sales"], drop=True)
    model = skts.RecursiveForecaster(make_pipeline(lags, Ridge()), lags=0)
    expected = ridge([3]).fit(X[[]], y).forecast(3)
    assert_allclose(model.fit(y.to_frame(), y).forecast(3), expected)
    boosted = skts.ResidualForecaster(skts.HistoricMean(), model)
    assert_allclose(boosted.fit(y.to_frame(), y).forecast(3), expected)


@pytest.mark.parametrize("model", [dated(), skts.SARIMA((1, 0, 0)), skts.GAMForecaster()])
def test_the_dtypes_of_a_database_change_nothing(model):
    pytest.importorskip("pyarrow")
    X, y = daily()
    X = X.round(1).assign(promo=np.resize(["none", "none", "tv"], len(X)), open=X["price"] < 1)
    expected = clone(model).fit(X[:-3], y[:-3]).predict(X[-3:])
    decimals = X.assign(price=[Decimal(str(price)) for price in X["price"]])
    for frame in (decimals, X.astype(object), X.convert_dtypes(dtype_backend="pyarrow")):
        assert_allclose(clone(model).fit(frame[:-3], y[:-3]).predict(frame[-3:]), expected)


def test_python_dates_are_time():
    X, y = daily()
    X, y = X.drop(X.index[-9]), y.drop(y.index[-9])
    expected = ridge(7).fit(X[:-3], y[:-3]).predict(X[-3:])
    days = X.index.date
    for frame in (X.set_axis(days), X.reset_index(drop=True).assign(day=days)):
        model = ridge(7).fit(frame[:-3], y.to_numpy()[:-3])
        assert_allclose(model.predict(frame[-3:][::-1]), expected[::-1])
    panel = pd.concat({"a": y.set_axis(days)})
    assert skts.Naive().fit(None, panel).cutoff_["a"] == X.index[-1]


def test_other_covariates_for_training_rows_are_reported():
    X, y = daily()
    model = skts.SARIMA((0, 0, 0)).fit(X, y)
    with warnings.catch_warnings(action="error"):
        fitted = model.predict(X.astype("float32"))
    with pytest.warns(skts.FallbackWarning, match="given for 'price' are not used"):
        assert_allclose(model.predict(X + 1), fitted)


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d"])
def test_dates_written_as_integers_are_not_counted_as_steps(form):
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    table = pd.DataFrame({"month": months.strftime(form).astype(int), "sales": 1.0})
    with pytest.raises(ValueError, match=f"format='{form}'"):
        skts.to_xy(table, time="month")
    assert len(skts.to_xy(table.assign(month=range(200_000, 200_024)), time="month")[1]) == 24


def test_years_that_do_not_choose_the_rows_are_reported():
    X, y = skts.to_xy(pd.DataFrame({"year": range(1990, 2010), "y": range(20)}), time="year")
    model = skts.Drift().fit(X[:-5], y[:-5])
    with warnings.catch_warnings(action="error"):
        assert_allclose(model.predict(X[-5:]), y[-5:])
    with pytest.warns(skts.FallbackWarning, match="2008, 2009 are taken as .* 2005, 2006"):
        model.predict(X[-2:])


def test_predict_takes_a_list_of_dates():
    X, y = daily()
    model = skts.Drift().fit(X[:-5], y[:-5])
    for dates in (list(X.index[-2:]), X.index[-2:].to_numpy(), list(X.index[-2:].date)):
        assert_allclose(model.predict(dates), model.predict(X[-2:]))


def test_slips_in_a_call_are_named():
    X, y = daily()
    model = dated().fit(X, y)
    with pytest.raises(ValueError, match=r"level=\[80, 95\]"):
        skts.forecast(model, 3, [80, 95])
    with pytest.raises(ValueError, match=r"pandas\.DataFrame"):
        skts.forecast(model, 1, {"price": [1.0]})
    with pytest.raises(ValueError, match="dates as text"):
        model.predict(["2021-04-01"])
    wide = pd.DataFrame({"a": y, "b": 2 * y})
    with pytest.raises(ValueError, match=r"y\.unstack\(\)"):
        skts.Naive().fit(None, wide)
    assert_allclose(skts.Naive().fit(None, wide.unstack()).forecast(1)["forecast"], wide.iloc[-1])


def test_a_series_too_short_for_intervals_does_not_sink_the_others():
    X, y = shops()
    X, y = X[[]].drop(X.index[60:-3]), y.drop(y.index[60:-3])
    model = skts.PerSeriesForecaster(ridge(1)).fit(X, y)
    with pytest.warns(skts.FallbackWarning, match="random walk around their forecast: 'b'"):
        frame = model.forecast(4, level=80)
    walk = skts.Naive().fit(None, y["b"]).forecast(4, level=80)
    reach = frame["upper_80"] - frame["forecast"]
    assert_allclose(reach["b"], walk["upper_80"] - walk["forecast"])
    paths = model.simulate(frame[[]], 4000)[4:]
    assert_allclose(np.quantile(paths, 0.9, axis=1) - frame["forecast"]["b"], reach["b"], rtol=0.1)


@pytest.mark.parametrize(
    "model", [skts.GAMForecaster(), skts.AdditiveForecaster(), skts.SARIMA((0, 0, 0))]
)
def test_a_label_that_only_other_series_had_does_not_sink_a_panel(model):
    X, y = shops()
    promo = np.resize(["none", "none", "flyer", "none", "tv"], len(X))
    promo[60:][promo[60:] == "tv"] = "none"
    model = clone(model).fit(X.assign(promo=promo), y + 20 * (promo == "tv"))
    future = shops(61)[0].iloc[[60, 121]].assign(price=0.0)
    assert_allclose(model.predict(future.assign(promo="tv")), [70, 50], atol=3)
    with pytest.raises(ValueError, match="training never saw"):
        model.predict(future.assign(promo="radio"))
