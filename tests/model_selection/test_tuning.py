import pickle
from functools import partial

import numpy as np
import optuna
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import skts
from skts import FallbackWarning, RollingOriginSplit, TunedForecaster
from skts.model_selection import _search
from skts.model_selection._fingerprint import fingerprint

X, y = skts.datasets.load_airline()
CV = RollingOriginSplit(12, 2)
RIDGE = skts.RecursiveForecaster(Ridge(), lags=2)


def season(trial):
    return {"season_length": trial.suggest_int("season_length", 2, 60)}


def tune(space=season, n_trials=6, model=None, **params):
    params.setdefault("cv", CV)
    model = skts.SeasonalNaive(5) if model is None else model
    return TunedForecaster(model, space, n_trials=n_trials, **params)


def test_a_small_grid_is_tried_in_full_and_agrees_with_grid_search():
    grid = {"lags": [3, [1, 12], [1, 12, 13]], "target_transformer": [None, skts.BoxCox(0)]}
    tuned = tune(grid, 30, RIDGE, prune=False).fit(X, y)
    search = GridSearchCV(RIDGE, grid, cv=CV, scoring="neg_mean_absolute_error").fit(X, y)
    assert_allclose(tuned.trials_["score"][1:], -search.cv_results_["mean_test_score"])
    assert tuned.best_params_ == search.best_params_
    assert tuned.best_score_ == pytest.approx(-search.best_score_)
    assert_allclose(tuned.forecast(3, level=80), skts.forecast(search, 3, level=80))


def test_the_untuned_model_is_the_first_trial_and_can_win():
    tuned = tune({"season_length": [5, 7]}, model=skts.SeasonalNaive(12)).fit(X, y)
    expected = skts.backtest(skts.SeasonalNaive(12), X, y, CV).score("mae")["mae"]
    assert tuned.trials_["score"][0] == tuned.best_score_ == pytest.approx(expected)
    assert tuned.best_params_ == {"season_length": 12}


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (
            make_pipeline(
                skts.CalendarFeatures(),
                skts.RecursiveForecaster(LGBMRegressor(n_estimators=5, n_jobs=1)),
            ),
            {"recursiveforecaster__lags", "recursiveforecaster__estimator__num_leaves"},
        ),
        (
            make_pipeline(skts.TrendFeatures(), DecisionTreeRegressor(random_state=0)),
            {"decisiontreeregressor__max_depth"},
        ),
        (
            VotingRegressor([("a", RIDGE), ("b", clone(RIDGE))]),
            {"a__estimator__alpha", "b__estimator__alpha"},
        ),
        (TransformedTargetRegressor(RIDGE, func=np.log, inverse_func=np.exp), {"regressor__lags"}),
    ],
)
def test_built_in_spaces_are_found_inside_scikit_learn_models(model, names):
    tuned = tune(None, 3, model).fit(X, y)
    assert names <= {name.removeprefix("param_") for name in tuned.trials_} | {*tuned.best_params_}
    assert tuned.trials_["score"].nunique() > 1
    winner = clone(model).set_params(**tuned.best_params_)
    assert skts.backtest(winner, X, y, CV).score("mae")["mae"] == pytest.approx(tuned.best_score_)


def test_distributions():
    space = {
        "lags": stats.randint(1, 14),
        "estimator__alpha": optuna.distributions.FloatDistribution(0.1, 10, log=True),
        "estimator__tol": stats.loguniform(1e-5, 1e-3),
        "estimator__max_iter": optuna.distributions.IntDistribution(100, 200, step=50),
        "estimator__fit_intercept": optuna.distributions.CategoricalDistribution([True, False]),
    }
    params = tune(space, 5, RIDGE).fit(X, y).best_params_
    assert params["lags"] in range(3, 14)
    assert 0.1 <= params["estimator__alpha"] <= 10
    assert 1e-5 <= params["estimator__tol"] <= 1e-3
    assert params["estimator__max_iter"] in (100, 150, 200)


def test_a_seed_repeats_and_poor_trials_are_pruned():
    first, again, other = (tune(n_trials=14, random_state=s).fit(X, y).trials_ for s in (0, 0, 1))
    pd.testing.assert_frame_equal(first.drop(columns="seconds"), again.drop(columns="seconds"))
    assert not first["param_season_length"].equals(other["param_season_length"])
    pruned = first[first["outcome"] == "pruned"]
    assert len(pruned) > 0
    assert (pruned["windows"] == 1).all()


def test_a_repeated_draw_is_not_run_again():
    trials = tune({"season_length": optuna.distributions.IntDistribution(11, 12)}).fit(X, y).trials_
    assert len(trials) == 6
    assert (trials["seconds"] > 0).sum() == 3
    assert trials["score"].nunique() == 3


def test_the_time_budget_stops_the_search_once_a_trial_is_complete():
    tuned = tune(n_trials=None, time_budget=1e-9).fit(X, y)
    assert tuned.trials_["outcome"].tolist() == ["complete"]
    assert_allclose(tuned.predict(X[-3:]), y[-8:-5])


def test_an_interrupted_search_resumes(tmp_path, monkeypatch):
    path, calls, run = tmp_path / "trials.db", [], _search.try_windows

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(_search, "try_windows", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tune(n_trials=4, storage=path).fit(X, y)
    resumed = tune(n_trials=4, storage=path).fit(X, y)
    assert resumed.trials_.index.tolist() == [0, 1, 3, 4]
    assert resumed.trials_["param_season_length"].nunique() == 3
    assert len(calls) == 10
    assert tune(n_trials=4, storage=path).fit(X, y).best_params_ == resumed.best_params_
    assert len(calls) == 10
    assert tune(n_trials=1, storage=path).fit(X, y + 1).trials_.index.tolist() == [0]


def test_a_named_study_refuses_other_data():
    tuned = tune(n_trials=1, storage=optuna.storages.InMemoryStorage(), study_name="air").fit(X, y)
    with pytest.raises(ValueError, match="another estimator, space, metric"):
        tuned.fit(X[:-1], y[:-1])


def test_failed_trials_are_reported():
    with pytest.warns(FallbackWarning, match="1 of 3 trials failed"):
        tuned = tune({"season_length": [500, 12]}).fit(X, y)
    assert tuned.best_params_ == {"season_length": 12}
    assert "at least 500" in tuned.trials_["error"][1]


def test_scaled_and_interval_metrics_on_a_panel():
    panel = skts.datasets.load_tourism()
    for scoring, name in [(None, "mase"), ("interval_score_80", "interval_score_80")]:
        tuned = tune({"season_length": [3, 4]}, scoring=scoring, refit=False).fit(*panel)
        result = skts.backtest(skts.SeasonalNaive(4), *panel, CV, refit=False, level=80)
        assert (tuned.metric_, tuned.best_params_) == (name, {"season_length": 4})
        assert tuned.best_score_ == pytest.approx(result.score(name)[name])


def test_it_is_silent_and_keeps_no_optuna_object(capfd):
    verbosity = optuna.logging.get_verbosity()
    tuned = tune().fit(X, y)
    assert capfd.readouterr() == ("", "")
    assert optuna.logging.get_verbosity() == verbosity
    assert b"optuna" not in pickle.dumps({k: v for k, v in vars(tuned).items() if k != "space"})
    tune(progress=True).fit(X, y)
    assert "Tuning" in capfd.readouterr().err


def test_a_backtest_of_a_search_tunes_on_training_data_only():
    model, cv = tune({"season_length": [6, 12]}), RollingOriginSplit(6, 2)
    result = skts.backtest(model, X, y, cv, refit=False)
    assert_allclose(result.predictions["forecast"], y[-24:-12])
    assert np.shape(result.fit_seconds) == (1,)


@pytest.mark.parametrize(
    ("tuned", "message"),
    [
        (tune(None, model=skts.Naive()), "nothing to tune"),
        (tune({"lag": [1]}), "Invalid parameter 'lag'"),
        (tune({"season_length": 12}), "list of choices"),
        (tune({"season_length": []}), "is empty"),
        (tune(lambda trial: None), "must return a dict"),
        (tune(n_trials=None), "time_budget"),
        (tune(storage="no/such/folder/trials.db"), "does not exist"),
        (tune({"season_length": [400]}, model=skts.SeasonalNaive(500)), "Every trial failed"),
        (tune(None, model=Ridge(), target_transformer=skts.BoxCox()), "needs a forecaster"),
    ],
)
def test_errors_name_the_fix(tuned, message):
    with pytest.raises(ValueError, match=message):
        tuned.fit(X, y)


def scaled_error(factor):
    return lambda actual, forecast: np.abs(actual - factor * forecast).mean()


def weighted_by(position):
    weights = np.ones(5000)
    weights[position] = 2  # in the part that repr leaves out
    return Ridge(alpha=weights)


@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (lambda alpha: make_scorer(mean_pinball_loss, alpha=alpha), 0.1, 0.9),
        (scaled_error, 1, 2),
        (lambda code: eval(code), "lambda a, f: abs(a - f)", "lambda a, f: abs(a + f)"),
        (lambda alpha: partial(mean_pinball_loss, alpha=alpha), 0.1, 0.9),
        (weighted_by, 2000, 2001),
        (lambda n: FrozenEstimator(Ridge().fit(np.eye(n), np.arange(n))), 3, 4),
        (lambda high: {"lags": stats.randint(1, high)}, 5, 6),
        (lambda high: optuna.distributions.IntDistribution(1, high), 5, 6),
        (lambda day: skts.HolidayFeatures(events={"sale": pd.to_datetime([day])}), "2020", "2021"),
        (np.random.RandomState, 0, 1),
    ],
)
def test_the_fingerprint_follows_the_content(make, first, second):
    assert fingerprint(make(first)) == fingerprint(make(first)) != fingerprint(make(second))


def test_a_stored_study_resumes_only_with_the_same_scorer():
    storage = optuna.storages.InMemoryStorage()
    calls = []

    def counting(factor):
        def error(actual, forecast):
            calls.append(factor)
            return np.abs(actual - factor * forecast).mean()

        return error

    def best_score(scoring, storage):
        return tune(n_trials=2, scoring=scoring, storage=storage).fit(X, y).best_score_

    first = best_score(counting(1), storage)
    n_calls = len(calls)
    assert best_score(counting(1), storage) == first
    assert len(calls) == n_calls
    assert best_score(counting(2), storage) == best_score(scaled_error(2), None) != first


def test_a_space_may_give_up_a_trial():
    def space(trial):
        if (length := trial.suggest_int("season_length", 2, 60)) > 20:
            raise optuna.TrialPruned
        return {"season_length": length}

    trials = tune(space, 8, skts.SeasonalNaive(12)).fit(X, y).trials_
    too_long = trials[trials["param_season_length"] > 20]
    assert len(trials) == 8
    assert set(too_long["outcome"]) == {"pruned"}
    assert set(too_long["windows"]) == {0}


def test_screening_saves_fits_and_leaves_scores_exact():
    cv = RollingOriginSplit(12, 3)
    space = {"lags": optuna.distributions.IntDistribution(1, 16)}
    tuned = tune(space, 10, RIDGE, cv=cv).fit(X, y)
    unpruned = tune(space, 10, RIDGE, cv=cv, prune=False).fit(X, y)
    assert tuned.trials_["windows"].sum() < unpruned.trials_["windows"].sum()
    result = skts.backtest(tuned.best_estimator_, X, y, cv)
    assert tuned.best_score_ == pytest.approx(result.score("mae")["mae"])
    assert tuned.best_params_ == unpruned.best_params_


def test_a_trial_cannot_escape_a_window_by_making_the_metric_nan():
    def strict(actual, forecast):
        errors = np.abs(actual - forecast)
        return np.nan if errors.max() > 150 else errors.mean()

    with pytest.warns(FallbackWarning, match="The metric is NaN for the forecasts"):
        tuned = tune({"season_length": [1]}, model=skts.SeasonalNaive(12), scoring=strict).fit(X, y)
    assert tuned.trials_["outcome"].tolist() == ["complete", "failed"]


@pytest.mark.filterwarnings("ignore:.*no fitted value")
def test_a_halving_search_trains_on_the_latest_rows():
    from sklearn.experimental import enable_halving_search_cv  # noqa: F401
    from sklearn.model_selection import HalvingGridSearchCV

    trend = X.assign(trend=np.arange(len(X)))
    cv = RollingOriginSplit(12, 1)
    scoring = skts.metrics.scorer("mae")
    search = HalvingGridSearchCV(RIDGE, {"lags": [1, 2, 3]}, cv=cv, scoring=scoring)
    with pytest.warns(FallbackWarning, match="subsamples rows"):
        scores = search.fit(trend, y).cv_results_["mean_test_score"]
    by_hand = clone(RIDGE).fit(trend[88:132], y[88:132])  # a third of the 132 training rows
    assert scores[1] == pytest.approx(scoring(by_hand, trend[132:], y[132:]))
    assert np.isfinite(scores).all()


@pytest.mark.filterwarnings("ignore:The scoring")
def test_a_search_with_several_scorers_takes_weights():
    weights = np.linspace(0.01, 1, len(y)) ** 4
    scoring = {name: skts.metrics.scorer(name) for name in ("mase", "mae")}
    search = GridSearchCV(RIDGE, {"lags": [2]}, cv=CV, scoring=scoring, refit="mae")
    search.fit(X, y, sample_weight=weights)
    result = skts.backtest(RIDGE, X, y, CV, sample_weight=weights)
    assert -search.best_score_ == pytest.approx(result.score("mae")["mae"])


def test_the_winner_matches_rows_by_label_as_its_trials_did():
    trend = X.assign(trend=np.arange(len(X)))
    shuffled = y.sample(frac=1, random_state=0)
    tuned = tune({"alpha": [0.1]}, model=Ridge()).fit(trend, shuffled)
    assert_allclose(tuned.best_estimator_.coef_, Ridge(**tuned.best_params_).fit(trend, y).coef_)


def test_screening_allows_for_a_first_fit_that_goes_stale():
    # A tree cannot follow the trend, so every trial gains much from its refits.
    steps = np.arange(200)
    growing = pd.Series(steps + 5.0 * (steps % 2), pd.date_range("2020", periods=200))
    model = skts.RecursiveForecaster(DecisionTreeRegressor(max_depth=3), lags=2)
    space = {"estimator__max_depth": optuna.distributions.IntDistribution(2, 9)}
    settings = {"cv": RollingOriginSplit(10, 6), "random_state": 1}
    screened = tune(space, 10, model, **settings).fit(None, growing)
    assert screened.best_score_ < screened.trials_["score"][0] / 2
