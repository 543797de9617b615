"""The built-in search of a recursive forecaster: where it starts, and how it picks its winner."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts.model_selection._more_cutoffs import with_more_cutoffs
from skts.model_selection._sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore:The target has a trend")
CV = skts.RollingOriginSplit(12, 2)


def growing(n=156, seed=0):
    steps = np.arange(n)
    values = (
        100 + steps + 10 * np.sin(steps * np.pi / 6) + np.random.default_rng(seed).normal(size=n)
    )
    return pd.Series(values, pd.date_range("2000-01-01", periods=n, freq="MS"))


def trees(**settings):
    return skts.RecursiveForecaster(LGBMRegressor(n_estimators=20, n_jobs=1, **settings))


def backtest_error(model, y):
    predictions = skts.backtest(model, None, y, CV).predictions
    return (predictions["actual"] - predictions["forecast"]).abs().mean()


def test_two_trials_reach_the_automatic_settings_through_a_pipeline():
    y = growing()
    model = make_pipeline(skts.CalendarFeatures(), trees())
    search = skts.TunedForecaster(model, cv=CV, n_trials=2).fit(y.to_frame()[[]][:-12], y[:-12])
    assert search.best_params_["recursiveforecaster__rolling"] == "auto"
    assert search.best_params_["recursiveforecaster__target_transformer"] == "auto"
    assert search.best_params_["recursiveforecaster__estimator__num_leaves"] == 31
    assert np.abs(search.forecast(12)["forecast"] - y[-12:]).mean() < 4


@pytest.mark.parametrize("seed", range(2))
def test_the_score_is_that_of_the_given_windows_and_no_worse_than_untuned(seed):
    y = growing(seed=seed)
    model = skts.RecursiveForecaster(Ridge())
    search = skts.TunedForecaster(model, cv=CV, n_trials=10, random_state=seed).fit(None, y)
    winner = clone(model).set_params(**search.best_params_)
    assert search.best_score_ == pytest.approx(backtest_error(winner, y))
    assert search.best_score_ <= backtest_error(model, y) * (1 + 1e-9)
    assert set(search.trials_.query("outcome == 'complete'")["windows"]) == {2}


def test_it_searches_only_what_was_left_unset():
    def searched(model):
        trials = skts.TunedForecaster(model, cv=CV, n_trials=4).fit(None, growing()).trials_
        assert "failed" not in trials["outcome"].tolist()
        return set(trials.columns.str.removeprefix("param_"))

    names = {"span", "rolling", "objective"}
    assert names | {"lags"} <= searched(trees())
    given = trees(objective="huber").set_params(rolling=3, target_transformer=skts.Differencer(12))
    assert not names & searched(given)
    assert "objective" not in searched(trees(linear_tree=True))
    assert "span" not in searched(trees(objective="poisson"))


def test_a_stored_search_resumes_after_its_starts(tmp_path):
    search = skts.TunedForecaster(trees(), cv=CV, n_trials=2, storage=tmp_path / "trials.db")
    search.fit(None, growing()).set_params(n_trials=5).fit(None, growing())
    assert search.trials_["param_span"].notna().tolist() == [False, False, False, True, True]


@pytest.mark.parametrize("gap", [0, 2])
@pytest.mark.parametrize("step", [3, 12, 20])
def test_further_cutoffs_test_only_the_given_rows_at_the_given_distances(step, gap):
    y = pd.concat({"long": growing(), "short": growing()[40:-5].drop("2011-06-01")})
    sample = Sample(None, y)
    given = sample.windows(skts.RollingOriginSplit(12, 3, step, gap), [])
    groups = with_more_cutoffs([[window] for window in given], sample.timeline)
    assert [group[0] for group in groups] == given
    windows = [window for group in groups for window in group]
    assert len(windows) > 6
    assert (np.diff([window.cutoffs[0] for window in windows]) > 0).all()
    for window in windows:
        assert np.isin(window.test, np.concatenate([own.test for own in given])).all()
        ahead = sample.timeline.steps[window.test] - window.cutoffs[0]
        assert gap < ahead.min() <= ahead.max() <= gap + 12
