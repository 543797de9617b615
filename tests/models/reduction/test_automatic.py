import warnings

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts

N = 400
HORIZON = 28
STEPS = np.arange(N + HORIZON)
DAYS = pd.date_range("2023-01-02", periods=len(STEPS), name="day")
WEEK = np.array([0, 3, 6, 3, 12, 27, 15.0])[STEPS % 7]
AUTO = {"rolling": "auto", "target_transformer": "auto"}


def trees(**settings):
    return LGBMRegressor(**{"n_estimators": 50, "n_jobs": 1, **settings})


def noisy(mean, seed=0):
    return pd.Series(mean + np.random.default_rng(seed).normal(0, 2, len(STEPS)), DAYS)


def error(model, mean, y=None, X=None):
    """The mean distance of the forecast from the true mean."""
    X = pd.DataFrame(index=DAYS) if X is None else X
    y = noisy(mean) if y is None else y
    pipeline = make_pipeline(skts.CalendarFeatures(), model).fit(X[:N], y[:N])
    return np.abs(pipeline.predict(X[N:]) - mean[N:]).mean()


def panel(sizes, mean=100 + WEEK):
    index = pd.MultiIndex.from_product([range(len(sizes)), DAYS], names=["item", "day"])
    y = pd.Series(np.concatenate([s * noisy(mean, i) for i, s in enumerate(sizes)]), index)
    is_past = index.get_level_values("day") < DAYS[N]
    return y[is_past], y[~is_past]


# With noise of 2, the seasonal naive forecast of a steady series is 1.6 from the mean.
MEANS = {
    "steady": (100 + WEEK, 1.6),
    "rising": (100 + 0.5 * STEPS + WEEK, 4),
    "falling through zero": (50 - 0.3 * STEPS + WEEK, 4),
    "at a high level": (1e8 + WEEK, 1.6),
    "just after a jump": (100 + WEEK + 200 * (STEPS >= N - 10), 10),
}


@pytest.mark.parametrize("case", MEANS)
def test_trees_forecast_well_unprepared(case):
    mean, tolerance = MEANS[case]
    assert error(skts.RecursiveForecaster(trees(), **AUTO), mean) < tolerance


@pytest.mark.parametrize(
    "make",
    [
        lambda: skts.RecursiveForecaster(RandomForestRegressor(10, min_samples_leaf=5), **AUTO),
        lambda: skts.RecursiveForecaster(Ridge(), **AUTO),
        lambda: skts.DirectForecaster(trees(n_estimators=10), HORIZON, 7, **AUTO),
        lambda: skts.DirectForecaster(Ridge(), HORIZON, **AUTO),
    ],
)
def test_any_regressor_and_either_strategy_follows_a_trend(make):
    mean, tolerance = MEANS["rising"]
    model = make()
    assert error(model, mean) < tolerance
    assert model.engine_ == "compiled"


@pytest.mark.parametrize("steps_back", [1, 5, 100])
def test_a_value_typed_a_hundred_times_too_large_does_little_harm(steps_back):
    y = noisy(100 + WEEK)
    y.iloc[N - steps_back] *= 100
    assert error(skts.RecursiveForecaster(trees(), **AUTO), 100 + WEEK, y) < 3


def test_the_baseline_leaves_a_slow_covariate_to_the_regressor():
    X = pd.DataFrame({"temperature": np.sin(STEPS / 9) + np.sin(STEPS / 4)}, DAYS)
    mean = 100 + 20 * X["temperature"].to_numpy()
    assert error(skts.RecursiveForecaster(trees(), **AUTO), mean, X=X) < 3


def test_series_of_any_size_are_forecast_alike():
    y, later = panel([1e-3, 1, 1e6])
    forecast = skts.RecursiveForecaster(trees(), **AUTO).fit(None, y).forecast(HORIZON)["forecast"]
    assert ((forecast / later - 1).abs().groupby("item").mean() < 0.025).all()


def test_a_long_recursion_stays_near_the_data():
    y = noisy(100 + WEEK + np.random.default_rng(1).normal(size=len(STEPS)).cumsum())
    forecast = skts.RecursiveForecaster(trees(), **AUTO).fit(None, y).forecast(2000)["forecast"]
    assert forecast.between(y.min() - 3 * y.std(), y.max() + 3 * y.std()).all()


@pytest.mark.parametrize("make", [skts.RecursiveForecaster, skts.DirectForecaster])
def test_the_choice_can_be_passed_back(make):
    y, _ = panel([1, 30])
    model = make(trees(n_estimators=5), **AUTO, **({"horizon": 3} if "Direct" in str(make) else {}))
    model.fit(None, y)
    chosen = {"rolling": model.rolling_, "target_transformer": model.target_transformer_}
    explicit = clone(model).set_params(**chosen).fit(None, y)
    pd.testing.assert_frame_equal(explicit.forecast(3, level=80), model.forecast(3, level=80))


def test_the_regressor_keeps_its_settings():
    regressor = trees(objective="huber", num_leaves=5, verbose=-1)
    model = skts.RecursiveForecaster(regressor, **AUTO).fit(None, noisy(100 + WEEK))
    assert model.estimator_.get_params() == regressor.get_params()


@pytest.mark.parametrize("objective", ["poisson", "tweedie"])
def test_a_loss_for_counts_gets_counts_and_forecasts_their_mean(objective):
    y = pd.Series(np.random.default_rng(0).poisson(0.4, len(DAYS)), DAYS, dtype=float)
    regressor = trees(objective=objective, num_leaves=3)
    forecast = skts.RecursiveForecaster(regressor, **AUTO).fit(None, y).forecast(HORIZON)
    assert forecast["forecast"].mean() == pytest.approx(0.4, abs=0.15)


def test_an_outer_quantile_stays_where_it_belongs():
    y = noisy(100.0)
    regressor = trees(objective="quantile", alpha=0.9, num_leaves=3)
    forecast = skts.RecursiveForecaster(regressor, **AUTO).fit(None, y).forecast(200)["forecast"]
    assert_allclose(forecast, y.quantile(0.9), atol=1.5)


def test_bounds_stay_at_zero_until_a_series_has_been_below_it():
    y = pd.Series(np.random.default_rng(0).poisson(1, len(DAYS)), DAYS, dtype=float)
    model = skts.RecursiveForecaster(trees(), **AUTO).fit(None, y[:N])
    assert model.forecast(7, level=95)["lower_95"].min() == 0
    model.update(None, y[N:] - 50)
    assert model.forecast(7)["forecast"].max() < -40


def test_automatic_windows_refuse_no_series_that_the_lags_take():
    y, _ = panel([1, 1, 1])
    y = y[(y.index.get_level_values("item") > 0) | (y.index.get_level_values("day") >= DAYS[N - 9])]
    assert skts.RecursiveForecaster(Ridge(), 7, **AUTO).fit(None, y).failures_.empty


def test_automatic_windows_leave_out_those_of_the_pipeline():
    inner = make_pipeline(skts.RollingFeatures(7), Ridge())
    model = skts.RecursiveForecaster(inner, rolling="auto").fit(None, noisy(100 + WEEK))
    assert sorted(model.training_matrix()[0]) == [
        "rolling_mean_28",
        "rolling_mean_3",
        "rolling_mean_7",
        "seasonal_mean_4x7",
    ]


def test_explain_gives_a_promotion_its_effect():
    X = pd.DataFrame({"promo": 1.0 * (np.random.default_rng(0).random(len(DAYS)) < 0.15)}, DAYS)
    y = noisy(100 + WEEK) + 40 * X["promo"]
    model = skts.RecursiveForecaster(trees(), **AUTO).fit(X[:N], y[:N])
    causes = skts.explain(model, HORIZON, X[N:])
    assert_allclose(causes.sum(axis=1), model.predict(X[N:]))
    effects = causes["promo"].groupby(X["promo"][N:]).mean()
    assert effects[1] - effects[0] == pytest.approx(40, rel=0.15)


def test_a_saved_model_goes_on_as_the_original(tmp_path):
    y, later = panel([1, 30])
    model = skts.RecursiveForecaster(trees(n_estimators=5), **AUTO).fit(None, y)
    skts.save(model, tmp_path / "model.skts")
    loaded = skts.load(tmp_path / "model.skts").update(None, later)
    expected = model.update(None, later).forecast(7, level=80)
    pd.testing.assert_frame_equal(loaded.forecast(7, level=80), expected)


def test_auto_may_follow_other_transformers_but_only_once():
    y = noisy(100 + 0.5 * STEPS)
    model = skts.RecursiveForecaster(Ridge(), target_transformer=[skts.Clipper(0, 315), "auto"])
    assert model.fit(None, y).forecast(50)["forecast"].max() == 315
    with pytest.raises(ValueError, match="more than once"):
        model.set_params(target_transformer=["auto", "auto"]).fit(None, y)


def advice(model, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(None, y)
    assert all(warning.category is UserWarning for warning in caught)
    return [str(warning.message) for warning in caught]


def test_explicit_settings_that_will_fail_give_one_warning_with_the_fix():
    y, _ = panel([1, 1000], 100 + 0.5 * STEPS)
    model = skts.RecursiveForecaster(trees(n_estimators=2), 3)
    for tried in (model, skts.ConformalForecaster(model, skts.RollingOriginSplit(3, 3))):
        (message,) = advice(tried, y)
        assert "1,000 times" in message and "trend" in message
        assert 'target_transformer="auto"' in message


@pytest.mark.parametrize(
    ("regressor", "sizes", "slope", "transformer"),
    [
        (trees(n_estimators=2), [1, 10], 0, None),
        (Ridge(), [1, 10], 0.5, None),
        (trees(n_estimators=2), [1, 1000], 0, skts.SeriesScaler()),
        (trees(n_estimators=2), [1], 0.5, skts.Differencer(7)),
        (trees(n_estimators=2), [1, 1000], 0.5, "auto"),
    ],
)
def test_settings_that_suit_the_data_give_no_warning(regressor, sizes, slope, transformer):
    y, _ = panel(sizes, 100 + WEEK + slope * STEPS)
    assert not advice(skts.RecursiveForecaster(regressor, 3, target_transformer=transformer), y)
