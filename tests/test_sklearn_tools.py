"""Forecasters inside the real tools of scikit-learn and optuna."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skts

X, y = (part[-500:] for part in skts.datasets.load_births())
CV = skts.RollingOriginSplit(14, 2)
MAE = "neg_mean_absolute_error"


def recursive(lags=7):
    return skts.RecursiveForecaster(Ridge(), lags=lags)


def dated():
    return make_pipeline(skts.CalendarFeatures(), skts.HolidayFeatures("US"), recursive())


def backtest_errors(model, cv=CV):
    return skts.backtest(model, X, y, cv).score("mae", by="window")["mae"].to_numpy()


def test_pipeline_equals_its_steps_by_hand():
    columns = skts.HolidayFeatures("US").fit_transform(skts.CalendarFeatures().fit_transform(X))
    expected = recursive().fit(columns[:-14], y[:-14]).predict(columns[-14:])
    model = dated().fit(X[:-14], y[:-14])
    assert_allclose(model.predict(X[-14:]), expected)
    assert_allclose(skts.forecast(model, 14)["forecast"], expected)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[-14:]), expected)
    assert_allclose(clone(model).fit(X[:-14], y[:-14]).predict(X[-14:]), expected)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_column_transformer_in_front(output):
    covariates, demand = skts.datasets.load_electricity()
    text = covariates.assign(workday=np.where(covariates["workday"], "yes", "no"))
    encoder = ColumnTransformer(
        [
            ("scale", StandardScaler(), ["temperature"]),
            ("flag", OneHotEncoder(drop="first", sparse_output=False), ["workday"]),
        ]
    ).set_output(transform=output)
    model = make_pipeline(encoder, recursive()).fit(text[:-7], demand[:-7])
    past = covariates["temperature"][:-7]
    scaled = covariates.assign(
        temperature=(covariates["temperature"] - past.mean()) / past.std(ddof=0)
    )
    expected = recursive().fit(scaled[:-7], demand[:-7]).predict(scaled[-7:])
    assert_allclose(model.predict(text[-7:]), expected)
    assert_allclose(skts.forecast(model, 7, text[-7:])["forecast"], expected)


def test_column_transformer_inside_the_recursion():
    names = pd.DataFrame({"day": X.index.day_name()}, index=X.index)
    encoder = ColumnTransformer([("day", OneHotEncoder(), ["day"])], remainder="passthrough")
    inner = make_pipeline(skts.LagFeatures(7), encoder.set_params(sparse_threshold=0), Ridge())
    model = skts.RecursiveForecaster(inner).fit(names[:-7], y[:-7])
    flags = pd.get_dummies(names, dtype=float)
    expected = recursive().fit(flags[:-7], y[:-7]).predict(flags[-7:])
    assert_allclose(model.predict(names[-7:]), expected)


def test_grid_search_in_two_processes():
    grid = {"recursiveforecaster__lags": [1, 14]}
    scoring = {"mae": MAE, "mase": skts.metrics.scorer("mase")}
    search = GridSearchCV(dated(), grid, cv=CV, scoring=scoring, refit="mase", n_jobs=2).fit(X, y)
    models = [dated().set_params(**params) for params in search.cv_results_["params"]]
    expected = pd.DataFrame([skts.backtest(m, X, y, CV).score(["mae", "mase"]) for m in models])
    assert_allclose(-search.cv_results_["mean_test_mae"], expected["mae"])
    assert_allclose(-search.cv_results_["mean_test_mase"], expected["mase"])
    best = models[expected["mase"].argmin()].fit(X, y)
    assert_allclose(skts.forecast(search, 5), skts.forecast(best, 5))


@pytest.mark.parametrize("gap", [0, 5])
@pytest.mark.parametrize("model", [recursive(), dated()], ids=["bare", "date features"])
def test_time_series_split(model, gap):
    scores = cross_val_score(model, X, y, cv=TimeSeriesSplit(2, test_size=9, gap=gap), scoring=MAE)
    cutoff = len(y) - 9 - gap
    whole = skts.forecast(clone(model).fit(X[:cutoff], y[:cutoff]), gap + 9)["forecast"]
    assert -scores[-1] == pytest.approx((whole - y)[-9:].abs().mean())


def test_cross_validate_on_a_panel():
    panel, cv = skts.datasets.load_tourism(), skts.RollingOriginSplit(4, 2)
    scores = cross_validate(recursive(4), *panel, cv=cv, scoring=MAE, return_estimator=True)
    expected = skts.backtest(recursive(4), *panel, cv).score("mae", by="window")["mae"]
    assert_allclose(-scores["test_score"], expected)
    assert (scores["estimator"][-1].cutoff_ == "2015-10-01").all()


@pytest.mark.filterwarnings("ignore:OptunaSearchCV is experimental", "ignore:.*terminator")
def test_optuna_search():
    integration = pytest.importorskip("optuna_integration")
    from optuna.distributions import IntDistribution

    space = {"recursiveforecaster__lags": IntDistribution(1, 21)}
    search = integration.OptunaSearchCV(
        dated(), space, cv=CV, n_trials=3, scoring=skts.metrics.scorer("mae"), random_state=0
    ).fit(X, y)
    best = dated().set_params(**search.best_params_)
    assert -search.best_score_ == pytest.approx(backtest_errors(best).mean())
    assert_allclose(skts.forecast(search, 5, level=80), skts.forecast(best.fit(X, y), 5, level=80))


def test_voting_regressor():
    members = [("dated", dated()), ("naive", skts.SeasonalNaive())]
    vote = VotingRegressor(members, weights=[3, 1]).fit(X[:-7], y[:-7])
    first, second = (member.fit(X[:-7], y[:-7]).predict(X[-7:]) for _, member in members)
    assert_allclose(vote.predict(X[-7:]), 0.75 * first + 0.25 * second)
    assert_allclose(skts.forecast(vote, 7)["forecast"], 0.75 * first + 0.25 * second)


def test_transformed_target_regressor():
    outside = TransformedTargetRegressor(dated(), func=np.log, inverse_func=np.exp)
    inside = dated().set_params(recursiveforecaster__target_transformer=skts.BoxCox(0))
    for refit in (True, False):
        tables = [skts.backtest(m, X, y, CV, refit).predictions for m in (outside, inside)]
        assert_allclose(tables[0]["forecast"], tables[1]["forecast"])
    assert_allclose(-cross_val_score(outside, X, y, cv=CV, scoring=MAE), backtest_errors(inside))


def test_the_whole_workflow():
    table = skts.datasets.load_births()[1][-500:].reset_index()
    X, y = skts.to_xy(table, time="date", target="births")
    booster = LGBMRegressor(n_estimators=30, learning_rate=0.15, n_jobs=1)
    trees = make_pipeline(
        skts.CalendarFeatures(),
        skts.HolidayFeatures("US"),
        skts.FourierFeatures({"year": 4}),
        skts.RecursiveForecaster(booster, lags=14, target_transformer=skts.Differencer(7)),
    )
    classic = make_pipeline(
        skts.HolidayFeatures("US"), skts.SARIMA((1, 0, 1), (0, 1, 1), season_length=7)
    )
    custom = skts.RecursiveForecaster(
        make_pipeline(
            skts.LagFeatures([1, 2, 7]),
            skts.RollingFeatures([7, 28]),
            skts.CalendarFeatures(),
            booster,
        )
    )
    cv = skts.RollingOriginSplit(horizon=28, n_splits=2)
    search = GridSearchCV(trees, {"recursiveforecaster__lags": [7, 28]}, cv=cv).fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()

    tuned = skts.TunedForecaster(trees, cv=cv, n_trials=3).fit(X, y)
    models = {"trees": trees, "custom": custom, "sarima": classic, "ets": skts.AutoETS()}
    comparison = skts.compare(models, X, y, cv=cv)
    assert comparison.failures == {}
    assert comparison.best in models
    assert tuned.best_score_ <= comparison.scores.loc["trees", "mean"] + 1e-9

    frame = skts.forecast(tuned, 28, level=[80, 95])
    assert list(frame) == ["forecast", "lower_80", "upper_80", "lower_95", "upper_95"]
    assert frame.index.equals(pd.date_range("1989-01-01", periods=28))
    assert tuned.best_estimator_[-1].engine_ == custom.fit(X, y).engine_ == "compiled"
