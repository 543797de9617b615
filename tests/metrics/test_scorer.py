import pickle

import numpy as np
import pytest
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skts
from skts import metrics

NAMES = [
    *("me", "mae", "mse", "rmse", "mape", "smape", "wape", "mase", "rmsse"),
    *("pinball_0.9", "coverage_80", "interval_score_80"),
]


@pytest.mark.parametrize("load", [skts.datasets.load_airline, skts.datasets.load_tourism])
def test_every_scorer_is_its_function_negated(load):
    X, y = load()
    model = make_pipeline(skts.CalendarFeatures(), skts.Drift())
    cv = skts.RollingOriginSplit(6, 1)
    scoring = {name: metrics.scorer(name) for name in [*NAMES, "pinball"]}
    scores = cross_validate(model, X, y, cv=cv, scoring=scoring, error_score="raise")

    ((train, test),) = cv.split(X)
    model.fit(X.iloc[train], y.iloc[train])
    actual, forecast = y.iloc[test], model.predict(X.iloc[test])
    deciles = np.arange(1, 10) / 10
    table = skts.predict_quantiles(model, X.iloc[test], deciles)
    expected = {name: getattr(metrics, name)(actual, forecast) for name in NAMES[:7]} | {
        "me": abs(metrics.me(actual, forecast)),
        "mase": metrics.mase(actual, forecast, y_train=y.iloc[train]),
        "rmsse": metrics.rmsse(actual, forecast, y_train=y.iloc[train]),
        "pinball": metrics.pinball(actual, table, deciles),
        "pinball_0.9": metrics.pinball(actual, table[:, -1], 0.9),
        "coverage_80": abs(metrics.coverage(actual, table[:, 0], table[:, -1]) - 80),
        "interval_score_80": metrics.interval_score(actual, table[:, 0], table[:, -1], 80),
    }
    assert {name: -scores[f"test_{name}"][0] for name in scoring} == pytest.approx(expected)


def test_a_plain_regressor_is_scaled_by_what_precedes_the_test_rows():
    X, y = skts.datasets.load_airline()
    model = make_pipeline(skts.TrendFeatures(), Ridge()).fit(X[:100], y[:100])
    with pytest.raises(ValueError, match="y_train=y"):
        metrics.scorer("mase")(model, X[100:110], y[100:110])
    scorer = pickle.loads(pickle.dumps(metrics.scorer(metrics.mase, season_length=3, y_train=y)))
    assert -scorer(model, X[100:110], y[100:110]) == pytest.approx(
        metrics.mase(y[100:110], model.predict(X[100:110]), y_train=y[:100], season_length=3)
    )


def test_training_data_is_found_inside_a_vote():
    X, y = skts.datasets.load_airline()
    vote = VotingRegressor([("a", skts.Naive()), ("b", skts.Drift())]).fit(X[:100], y[:100])
    assert -metrics.scorer("mase")(vote, X[100:], y[100:]) == pytest.approx(
        metrics.mase(y[100:], vote.predict(X[100:]), y_train=y[:100])
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [("mad", "Choose from me, mae"), ("coverage", "coverage_80"), ("coverage_0.8", "percent")],
)
def test_a_wrong_name_shows_a_right_one(name, message):
    with pytest.raises(ValueError, match=message):
        metrics.scorer(name)


def test_a_scorer_of_a_scorer_keeps_its_season():
    assert metrics.scorer(metrics.scorer("mase", season_length=3)).metric.season_length == 3


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
def test_a_scorer_hides_the_future_of_past_covariates_as_a_backtest_does():
    X, y = skts.datasets.load_airline()
    X = X.assign(visits=y / 2)
    copying = FunctionTransformer(lambda X: X.assign(copy=X["visits"].fillna(0)))
    forecaster = skts.RecursiveForecaster(Ridge(), 2, past_covariates=["visits"])
    model = make_pipeline(copying, forecaster)
    expected = skts.backtest(model, X, y, skts.RollingOriginSplit(6, 1)).score("mae")["mae"]
    model.fit(X[:-6], y[:-6])
    assert -metrics.scorer("mae")(model, X[-6:], y[-6:]) == pytest.approx(expected)
