import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import skts

X, Y = skts.datasets.load_electricity()
X = X[["temperature"]]


def recursive():
    return skts.RecursiveForecaster(Ridge(), lags=3)


def tree():
    return DecisionTreeRegressor(max_depth=4, random_state=0)


MODELS = {
    "date features": make_pipeline(skts.CalendarFeatures(), recursive()),
    "array in front": make_pipeline(StandardScaler(), recursive()),
    "array between": make_pipeline(skts.CalendarFeatures(), StandardScaler(), recursive()),
    "columns": make_pipeline(
        skts.CalendarFeatures(["day_of_week"]),
        make_column_transformer((OneHotEncoder(), ["day_of_week"]), remainder="passthrough"),
        recursive(),
    ),
    "plain regressor": make_pipeline(skts.LagFeatures([7, 14]), tree()),
    "search": GridSearchCV(recursive(), {"lags": [1, 2]}, cv=skts.RollingOriginSplit(7, 2)),
    "voting": VotingRegressor([("naive", skts.Naive()), ("ridge", recursive())]),
    "log": TransformedTargetRegressor(recursive(), func=np.log, inverse_func=np.exp),
}


@pytest.mark.parametrize("name", MODELS)
def test_forecast_and_update_reach_through(name):
    model = MODELS[name].fit(X[:300], Y[:300])
    frame = skts.forecast(model, 7, X[300:])
    assert frame.index.equals(X.index[300:307])
    assert_allclose(frame["forecast"], model.predict(X[300:307]))
    with pytest.raises(ValueError, match=r"'temperature'.*2014-10-28"):
        skts.forecast(model, 7)

    assert skts.update(model, X[300:320], Y[300:320]) is model
    frame = skts.forecast(model, 7, X[300:])
    assert frame.index.equals(X.index[320:327])
    assert_allclose(frame["forecast"], model.predict(X[320:327]))


def test_a_failed_update_changes_no_step():
    model = make_pipeline(
        skts.TrendFeatures(), skts.RecursiveForecaster(Ridge(), 3, target_transformer=skts.BoxCox())
    ).fit(X[:300], Y[:300])
    before = skts.forecast(model, 3, X)
    with pytest.raises(ValueError, match="positive"):
        skts.update(model, X[300:310], -Y[300:310])
    pd.testing.assert_frame_equal(skts.forecast(model, 3, X), before)


def test_static_covariates_need_not_be_given_again():
    y = pd.concat({"a": Y[:50], "b": Y[:50] + 100})
    static = pd.DataFrame({"region": np.repeat(["north", "south"], 50)}, index=y.index)
    model = make_pipeline(skts.CalendarFeatures(), recursive()).fit(static, y)
    frame = skts.forecast(model, 2)
    given = pd.DataFrame({"region": np.repeat(["north", "south"], 2)}, index=frame.index)
    assert_allclose(frame["forecast"], model.predict(given))
    assert skts.forecast(model, 2, given[2:]).index.equals(frame.index[2:])


def test_date_features_that_a_later_step_changed_are_not_made_up():
    scaler = StandardScaler().set_output(transform="pandas")
    model = make_pipeline(skts.TrendFeatures(), scaler, recursive()).fit(X[[]][:300], Y[:300])
    with pytest.raises(ValueError, match="rolls through"):
        model.predict(X[[]][305:])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LinearRegression(), "knows nothing of time"),
        (MODELS["plain regressor"], "ConformalForecaster"),
        (MODELS["log"], "target_transformer"),
    ],
)
def test_models_without_intervals_say_what_to_use(model, message):
    with pytest.raises(ValueError, match=message):
        skts.forecast(model.fit(X[:300], Y[:300]), 7, X[300:], level=80)


def test_predict_does_not_take_a_horizon():
    with pytest.raises(ValueError, match=r"skts.forecast\(model, 7\)"):
        skts.Naive().fit(X, Y).predict(7)


def test_rows_keep_their_time_behind_a_step_that_returns_an_array():
    bare, framed = (
        make_pipeline(StandardScaler().set_output(transform=output), skts.SARIMA())
        for output in ("default", "pandas")
    )
    kept = np.delete(np.arange(100), [95, 96])
    first, second = (
        skts.backtest(model, X.iloc[kept], Y.iloc[kept], skts.RollingOriginSplit(7, 1)).predictions
        for model in (bare, framed)
    )
    assert_allclose(first["forecast"], second["forecast"])
    first, second = (
        skts.predict_quantiles(model.fit(X[:90], Y[:90]), X[95:97], 0.9) for model in (bare, framed)
    )
    assert_allclose(first, second)


@pytest.mark.filterwarnings("error")
def test_a_selector_that_saw_the_calibration_windows_is_reported():
    from sklearn.feature_selection import SelectKBest, VarianceThreshold, f_regression
    from sklearn.linear_model import LinearRegression

    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(62, 3)), pd.date_range("2024", periods=62), list("abc"))
    y = X["a"] + rng.normal(size=62)

    def fitted(selector):
        model = make_pipeline(selector, skts.ConformalForecaster(LinearRegression()))
        return model.set_output(transform="pandas").fit(X[:60], y[:60])

    skts.forecast(fitted(VarianceThreshold()), 2, X[60:], level=50)
    model = fitted(SelectKBest(f_regression, k=1))
    skts.forecast(model, 2, X[60:])
    with pytest.warns(skts.FallbackWarning, match="SelectKBest chose its columns"):
        skts.forecast(model, 2, X[60:], level=50)
    with pytest.warns(skts.FallbackWarning, match="may be too narrow"):
        skts.simulate(model, X[60:], 5)
