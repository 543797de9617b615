"""Series whose last rows have no value yet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts.testing._data import panel

pytestmark = pytest.mark.filterwarnings("ignore:.* of y are missing")
RECURSIVE = skts.RecursiveForecaster(Ridge(), lags=2)
CV = skts.RollingOriginSplit(2, 10)


def dated(values):
    return pd.Series(values, pd.date_range("2021-01-01", periods=len(values)), float)


@pytest.mark.parametrize(
    "model",
    [
        skts.RecursiveForecaster(Ridge(), lags=1),
        skts.DirectForecaster(Ridge(), 1, lags=1),
        skts.ConformalForecaster(skts.Naive(), skts.RollingOriginSplit(1, 400)),
        skts.ConformalForecaster(
            skts.DirectForecaster(Ridge(), 1, lags=1), skts.RollingOriginSplit(1, 400)
        ),
    ],
    ids=["recursive", "direct", "conformal", "both"],
)
@pytest.mark.filterwarnings("error:The backtest measured")
def test_the_interval_of_a_random_walk_grows_from_its_last_value(model):
    y = dated(100 + np.random.default_rng(0).normal(size=2000).cumsum())
    y.iloc[-8:] = np.nan
    row = model.fit(None, y).forecast(1, level=80).iloc[0]
    assert row["upper_80"] - row["lower_80"] == pytest.approx(2 * 1.2816 * np.sqrt(9), rel=0.15)


def driven():
    """y[t] = 0.9 * y[t - 1] + 5 * driver[t], exactly."""
    driver = np.random.default_rng(0).normal(size=60)
    values = np.zeros(60)
    for t in range(1, 60):
        values[t] = 0.9 * values[t - 1] + 5 * driver[t]
    return dated(driver).to_frame("driver"), dated(values)


def test_a_recursion_crosses_late_rows_with_their_covariates():
    X, y = driven()
    late = y[:58].mask(np.arange(58) >= 54)
    model = skts.RecursiveForecaster(LinearRegression(), lags=1).fit(X[:58], late)
    assert_allclose(model.predict(X[50:]), y[50:])
    causes = skts.explain(model, 2, X[58:])
    on_time = clone(model).fit(X[:54], y[:54])
    assert_frame_equal(causes, skts.explain(on_time, 6, X[54:])[4:], check_freq=False)


def test_an_empty_covariate_of_a_late_row_keeps_its_last_value():
    X, y = driven()
    model = skts.RecursiveForecaster(LinearRegression(), lags=1).fit(X[:58], y[:58])
    model.update(X[58:59] * np.nan, y[58:59] * np.nan)
    bridged = 0.9 * y.iloc[57] + 5 * X["driver"].iloc[57]
    assert_allclose(model.predict(X[59:]), 0.9 * bridged + 5 * X["driver"].iloc[59])


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize(
    "model",
    [
        RECURSIVE,
        skts.RecursiveForecaster(Ridge(), lags=2, target_transformer="auto"),
        skts.ConformalForecaster(make_pipeline(skts.CalendarFeatures(), RECURSIVE), CV),
        skts.ConformalForecaster(RECURSIVE, CV, target_transformer=skts.Differencer()),
        skts.StackedForecaster([RECURSIVE, skts.Drift()], 2),
    ],
    ids=["recursive", "automatic", "pipeline", "differences", "stack"],
)
def test_each_series_of_a_panel_is_as_late_as_it_is(model):
    X, y = panel()
    days = X.index.get_level_values("date")
    days_left = (days.max() - days).days
    n_late = X.index.get_level_values("shop").map({"a": 0, "b": 3, "c": 20})
    is_future = days_left < 2
    is_known = days_left >= 2 + n_late
    late = clone(model).fit(X[~is_future], y.where(is_known)[~is_future])
    absent = clone(model).fit(X[is_known], y[is_known])
    asked = is_future[~is_known]
    assert_allclose(late.predict(X[is_future]), absent.predict(X[~is_known])[asked])
    expected = absent.predict_quantiles(X[~is_known], [0.1, 0.9])[asked]
    assert_allclose(late.predict_quantiles(X[is_future], [0.1, 0.9]), expected)


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("start", ["2021-03-20", "2021-10-23"], ids=["spring", "autumn"])
@pytest.mark.parametrize("wrap", [clone, lambda model: skts.EnsembleForecaster([model])])
def test_late_hours_may_span_a_clock_change(start, wrap):
    times = pd.date_range(start, periods=202, freq="h", tz="Europe/Berlin")
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"sky": rng.choice(["sun", "rain"], 202), "staff": rng.integers(9, size=202)}, times
    )
    y = 3 * X["staff"] + 5 * (X["sky"] == "sun") + rng.normal(size=202).cumsum()
    late = wrap(RECURSIVE).fit(X[:200], y[:200].mask(np.arange(200) >= 190))
    absent = wrap(RECURSIVE).fit(X[:190], y[:190])
    expected = absent.forecast(12, X[190:], level=80)[10:]
    assert_allclose(late.forecast(2, X[200:], level=80), expected)


def test_late_rows_are_not_zeros_in_a_hierarchy():
    y = panel()[1]
    days = y.index.get_level_values("date")
    y = y.mask((days > days.max() - pd.Timedelta(days=3)) & (y.index.get_level_values(0) == "a"))
    model = skts.HierarchicalForecaster(skts.Naive(), "bottom_up", absent_rows="zero")
    with pytest.warns(skts.FallbackWarning, match="3 values are missing"):
        model.fit(None, y)
    assert model.forecast(1)["forecast"]["a"].item() == y["a"].dropna().iloc[-1]


def test_a_model_for_chosen_steps_still_counts_them_from_the_cutoff():
    X, y = driven()
    model = skts.DirectForecaster(Ridge(), lags=1, steps=[2])
    with pytest.warns(skts.FallbackWarning, match="of y are missing"):
        model.fit(None, y.mask(np.arange(60) >= 57))
    assert model.forecast(2).index.tolist() == [X.index[-1] + pd.Timedelta(days=2)]
