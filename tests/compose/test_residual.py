import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import skts


@pytest.fixture
def rising():
    index = pd.date_range("2022-01-03", periods=240, freq="D")
    noise = np.random.default_rng(0).normal(0, 0.5, 240)
    y = pd.Series(np.arange(240) + 20 * (index.day_of_week >= 5) + noise, index)
    return pd.DataFrame(index=index), y


def line():
    return skts.AdditiveForecaster(changepoints=0, seasonalities=None, damping_half_life=None)


def weekday_tree():
    return make_pipeline(skts.CalendarFeatures("day_of_week"), DecisionTreeRegressor())


@pytest.mark.parametrize("trend", [line(), make_pipeline(skts.TrendFeatures(), LinearRegression())])
def test_trees_follow_a_trend(rising, trend):
    X, y = rising
    trees = skts.RecursiveForecaster(DecisionTreeRegressor(max_depth=3), lags=[7])
    alone = clone(trees).fit(X[:210], y[:210]).predict(X[210:])
    boosted = skts.ResidualForecaster(trend, trees).fit(X[:210], y[:210]).predict(X[210:])
    assert np.abs(boosted - y[210:]).mean() < 1 < 15 < np.abs(alone - y[210:]).mean()


def test_equals_the_two_steps_by_hand_before_and_after_an_update(rising):
    X, y = rising
    model = skts.ResidualForecaster(skts.Drift(), skts.SeasonalNaive()).fit(X[:200], y[:200])
    first = skts.Drift().fit(X[:200], y[:200])
    second = skts.SeasonalNaive().fit(None, first.residuals_)
    assert_allclose(model.forecast(9), first.forecast(9) + second.forecast(9))
    model.update(X[200:], y[200:])
    second.update(None, first.update(X[200:], y[200:]).residuals_[200:])
    assert_allclose(model.forecast(9), first.forecast(9) + second.forecast(9))
    assert_allclose(model.residuals_[10:], second.residuals_[10:])


def spread(model, horizon):
    frame = model.forecast(horizon, level=68.27)
    return (frame.iloc[:, 2] - frame.iloc[:, 1]).to_numpy() / 2


def test_noise_is_counted_once_and_the_first_models_growth_is_kept():
    walk = np.random.default_rng(0).normal(size=600).cumsum()
    model = skts.ResidualForecaster(skts.Naive(), skts.HistoricMean()).fit(None, walk)
    assert_allclose(spread(model, 25), np.sqrt(np.arange(1, 26)), rtol=0.12)


def test_what_the_second_model_explains_leaves_the_interval(rising):
    alone = spread(line().fit(*rising), 7)
    boosted = spread(skts.ResidualForecaster(line(), skts.SeasonalNaive()).fit(*rising), 7)
    assert (boosted < alone / 4).all()


def test_intervals_need_one_forecaster(rising):
    model = skts.ResidualForecaster(line(), weekday_tree()).fit(*rising)
    assert_allclose(spread(model, 7), spread(line().fit(*rising), 7), rtol=0.1)
    model.set_params(estimator=weekday_tree()).fit(*rising)
    with pytest.raises(ValueError, match="ConformalForecaster"):
        model.forecast(7, level=80)


def test_both_models_are_tuned(rising):
    model = skts.ResidualForecaster(skts.AdditiveForecaster(), skts.GAMForecaster())
    tuned = skts.TunedForecaster(model, cv=skts.RollingOriginSplit(7, 2), n_trials=3).fit(*rising)
    names = " ".join(tuned.trials_.columns)
    assert "estimator__changepoint_prior_scale" in names
    assert "residual_estimator__trend_size" in names
