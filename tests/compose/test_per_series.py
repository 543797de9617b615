import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skts
from skts import FallbackWarning, PerSeriesForecaster

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2022-01-03", periods=60, name="day")


def shops(**days):
    """A panel whose series have the given days; by default a ragged one."""
    rng, parts = np.random.default_rng(0), {}
    for slope, (shop, index) in enumerate((days or {"a": DAYS, "b": DAYS[9:-4]}).items(), 1):
        price = rng.normal(size=len(index))
        sold = 50 + 3 * slope * price + rng.normal(size=len(index))
        parts[shop] = pd.DataFrame({"price": price, "sold": sold}, index)
    table = pd.concat(parts, names=["shop"])
    return table[["price"]], table["sold"]


def recursive():
    return skts.RecursiveForecaster(Ridge(), lags=3)


@pytest.mark.parametrize(
    "estimator",
    [
        recursive(),
        Ridge(),
        make_pipeline(skts.CalendarFeatures(), recursive()),
        make_pipeline(skts.LagFeatures([5]), LGBMRegressor(n_estimators=3, verbose=-1)),
        GridSearchCV(recursive(), {"lags": [1, 2]}, cv=skts.RollingOriginSplit(3, 2)),
    ],
    ids=["forecaster", "regressor", "pipeline", "lags", "search"],
)
def test_equals_a_loop_over_the_series(estimator):
    X, y = shops()
    left = y.groupby("shop").cumcount(ascending=False)
    train, new, test = left >= 8, (left < 8) & (left >= 4), left < 4
    model = PerSeriesForecaster(estimator).fit(X[train], y[train]).update(X[new], y[new])
    forecast = model.forecast(4, X[test])["forecast"]
    for shop in "ab":
        alone = clone(estimator).fit(X[train].loc[shop], y[train].loc[shop])
        skts.update(alone, X[new].loc[shop], y[new].loc[shop])
        assert_allclose(forecast[shop], alone.predict(X[test].loc[shop]))
    assert np.isfinite(model.residuals_[-5:]).all()
    assert list(model.estimators_) == ["a", "b"]


def test_bad_series_get_the_fallback_and_one_warning():
    _, y = shops(a=DAYS, b=DAYS[-2:], c=DAYS[-1:])
    with pytest.warns(FallbackWarning, match="2 of 3 series: 'b', 'c'") as caught:
        model = PerSeriesForecaster(recursive()).fit(None, y)
    assert len(caught) == 1
    assert model.failures_["fallback"].to_dict() == {"b": "Naive", "c": "Naive"}
    assert_allclose(model.forecast(2).loc["b"], y["b"].iloc[-1])


def test_a_sparse_series_keeps_the_frequency_of_the_panel():
    _, y = shops(a=DAYS, b=DAYS[1::2])
    frame = PerSeriesForecaster(skts.Drift()).fit(None, y).forecast(3)
    pd.testing.assert_frame_equal(frame, skts.Drift().fit(None, y).forecast(3))


def test_a_new_series_gets_its_own_model():
    _, y = shops()
    model = PerSeriesForecaster(recursive()).fit(None, y[["a"]]).update(None, y[["b"]])
    assert_allclose(model.forecast(3), PerSeriesForecaster(recursive()).fit(None, y).forecast(3))


def test_paths_of_like_series_are_independent():
    y = shops()[1]["a"]
    model = PerSeriesForecaster(skts.Naive()).fit(None, pd.concat({"a": y, "b": y}))
    assert abs(np.corrcoef(model.simulate(model.forecast(1).index, 1000))[0, 1]) < 0.1


def test_integer_steps_with_a_gap():
    steps = pd.Index(np.delete(np.arange(10, 40), 7))
    _, y = shops(a=steps, b=steps[3:])
    model, expected = PerSeriesForecaster(skts.Drift()).fit(None, y), skts.Drift().fit(None, y)
    pd.testing.assert_frame_equal(model.forecast(2, level=80), expected.forecast(2, level=80))
    pd.testing.assert_series_equal(model.residuals_, expected.residuals_)


def test_an_error_in_a_forecast_names_the_series():
    model = PerSeriesForecaster(make_pipeline(skts.LagFeatures([2]), LGBMRegressor(verbose=-1)))
    with pytest.raises(ValueError, match="The series was 'a'"):
        model.fit(None, shops()[1]).forecast(3)


def test_the_reason_is_given_when_every_series_fails():
    model = PerSeriesForecaster(skts.RecursiveForecaster(Ridge(), lags=500))
    with pytest.raises(ValueError, match=r"No series can be fitted.*reach 500"):
        model.fit(*shops())
