import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skts
from skts.compose._combine import trimmed_mean
from skts.compose._simplex import simplex_weights

X, y = skts.datasets.load_airline()
BASELINES = [skts.Naive(), skts.SeasonalNaive(), skts.Drift(), skts.HistoricMean()]


@pytest.mark.parametrize(
    ("method", "reference"),
    [
        ("mean", lambda values: np.mean(values, axis=0)),
        ("median", lambda values: np.median(values, axis=0)),
        ("trimmed_mean", lambda values: stats.trim_mean(values, 0.25)),
    ],
)
def test_points_and_bounds_are_those_of_the_members_combined(method, reference):
    alone = [clone(member).fit(X, y).forecast(6, level=[50, 95]) for member in BASELINES]
    ensemble = skts.EnsembleForecaster(BASELINES, method=method).fit(X, y)
    assert_allclose(ensemble.forecast(6, level=[50, 95]), reference(np.array(alone)))


def test_weights_act_as_in_scikit_learn_and_plain_regressors_join():
    line = make_pipeline(skts.TrendFeatures(), LinearRegression())
    members, weights = [("line", line), ("season", skts.SeasonalNaive())], [1, 3]
    ours = skts.EnsembleForecaster(dict(members), weights=weights).fit(X[:-12], y[:-12])
    theirs = VotingRegressor(members, weights=weights).fit(X[:-12], y[:-12])
    assert_allclose(ours.predict(X[-12:]), theirs.predict(X[-12:]))
    assert ours.weights_.to_dict() == {"line": 0.25, "season": 0.75}
    with pytest.raises(ValueError, match="ConformalForecaster"):
        ours.forecast(2, level=80)


@pytest.mark.parametrize("trim", [0, 0.1, 0.25, 0.5])
def test_a_weight_counts_as_copies_and_nan_as_absent(trim):
    rng = np.random.default_rng(0)
    for _ in range(30):
        values, copies = rng.normal(size=5), rng.multinomial(20, np.full(5, 0.2))
        repeated = np.repeat(values, copies)
        expected = np.median(repeated) if trim == 0.5 else stats.trim_mean(repeated, trim)
        assert_allclose(
            trimmed_mean(np.append(values, np.nan), np.append(copies, 7), trim), expected
        )


def test_weights_solve_the_stated_problem():
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(200, 4)) @ rng.normal(size=(4, 4)) + [0, 0, 0, 9]
    prior, best = np.full(4, 0.25), (errors**2).mean(axis=0).min()
    expected = optimize.minimize(
        lambda w: np.mean((errors @ w) ** 2) / best + 0.3 * np.sum((w - prior) ** 2),
        prior,
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(simplex_weights(errors, prior, 0.3), expected.x, atol=1e-5)


def test_learned_weights_follow_the_evidence():
    rng = np.random.default_rng(0)
    noise = pd.Series(rng.normal(size=400), pd.date_range("2020", periods=400))

    def weight_of_mean(n_splits):
        cv = skts.RollingOriginSplit(3, n_splits)
        members = [skts.HistoricMean(), skts.Naive()]
        model = skts.EnsembleForecaster(members, method="learned", cv=cv).fit(None, noise)
        assert model.weights_.sum() == pytest.approx(1)
        return model.weights_["historicmean"]

    # The mean is the best forecast of noise, so its weight would be 1 without shrinking.
    assert 0.5 < weight_of_mean(1) < 0.7
    assert weight_of_mean(30) > 0.8


def test_learned_weights_drop_a_hopeless_member_on_a_ragged_panel():
    panel = pd.concat({"a": y, "b": 1000 * y[:-30], "c": y[20:-40]}, names=["series"])
    members = [skts.HistoricMean(), skts.Theta()]
    model = skts.EnsembleForecaster(members, method="learned").fit(None, panel)
    assert model.weights_["historicmean"] < 0.1


def test_paths_have_the_combined_quantiles_and_persist():
    model = skts.EnsembleForecaster([skts.Naive(), skts.Drift()]).fit(X[:-4], y[:-4])
    paths = model.simulate(X[-4:], 20_000)
    expected = model.predict_quantiles(X[-4:], [0.1, 0.9])
    assert_allclose(np.quantile(paths, [0.1, 0.9], axis=1).T, expected, atol=3)
    assert np.corrcoef(paths[0], paths[3])[0, 1] == pytest.approx(0.5, abs=0.05)


def test_members_are_searched_and_replaced_by_name():
    model = skts.EnsembleForecaster([skts.Naive(), skts.SeasonalNaive(), skts.Naive()])
    grid = {"seasonalnaive__season_length": [5, 12], "naive-2": [skts.Drift()]}
    search = GridSearchCV(model, grid, cv=skts.RollingOriginSplit(12, 2)).fit(X, y)
    members = search.best_estimator_.named_estimators_
    assert members["seasonalnaive"].season_length_ == 12
    assert isinstance(members["naive-2"], skts.Drift)
    assert isinstance(model.estimators[2], skts.Naive)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimators": []}, "non-empty"),
        ({"estimators": {}}, "empty"),
        ({"estimators": [("a", skts.Naive), ("b", skts.Drift())]}, r"estimators\[0\]"),
        ({"estimators": [("a", skts.Naive()), ("a", skts.Drift())]}, "used twice"),
        ({"estimators": [("cv", skts.Naive())]}, "that of a parameter"),
        ({"estimators": BASELINES, "weights": [1, 2]}, "each of the 4"),
        ({"estimators": BASELINES, "weights": [0, 0, 0, 0]}, "not all zero"),
        ({"estimators": BASELINES, "weights": [1, 1, 1, -1]}, "weights"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        skts.EnsembleForecaster(**settings).fit(X, y)


def test_a_covariate_that_members_only_lag_needs_no_future():
    lags = [skts.LagFeatures([1]), skts.LagFeatures([4], columns=["price"], drop=True)]
    member = skts.RecursiveForecaster(make_pipeline(*lags, LinearRegression()))
    prices = X.assign(price=np.sin(np.arange(len(X))))
    expected = (clone(member).fit(prices, y).forecast(2) + y.iloc[-1]) / 2
    assert_allclose(
        skts.EnsembleForecaster([member, skts.Naive()]).fit(prices, y).forecast(2), expected
    )


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_weights_are_matched_by_name(form):
    members = [skts.Naive(), skts.Drift()]
    model = skts.EnsembleForecaster(members, weights=form({"drift": 1, "naive": 3}))
    assert model.fit(None, [2.0, 6.0, 10.0]).forecast(2)["forecast"].tolist() == [11.0, 12.0]
    with pytest.raises(ValueError, match="the estimators are named"):
        model.set_params(weights=form({"drift": 1, "theta": 3})).fit(None, [2.0, 6.0, 10.0])
