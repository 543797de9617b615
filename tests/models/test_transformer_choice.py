"""target_transformer="auto" on AutoETS, Theta and AutoSARIMA."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skts

pytestmark = pytest.mark.filterwarnings("error::skts.FallbackWarning")

# Low orders keep the searches quick.
MODELS = [skts.AutoETS(), skts.Theta(), skts.AutoSARIMA(max_p=1, max_q=1, max_P=1, max_Q=1)]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
SARIMA = MODELS[-1]


def automatic(model, **params):
    return clone(model).set_params(target_transformer="auto", **params)


def chosen(model):
    return {type(step).__name__: step for step in model.target_transformer_}


def hourly(n_weeks, seed=0):
    """The mean and the values of a day that is flatter and lower at weekends. The noise is 2."""
    times = pd.date_range("2025-01-06", periods=168 * n_weeks, freq="h")
    day = np.sin((times.hour.to_numpy() - 6) * np.pi / 12)
    mean = pd.Series(np.where(times.day_of_week < 5, 100 + 30 * day, 70 + 10 * day), times)
    return mean, mean + np.random.default_rng(seed).normal(0, 2, len(times))


def is_open(times):
    return (times.hour >= 8) & (times.hour < 19) & (times.day_of_week < 6)


def growing(n=96, seed=0):
    rng = np.random.default_rng(seed)
    logs = 0.03 * np.arange(n) + 0.3 * np.sin(np.arange(n) * np.pi / 6) + rng.normal(0, 0.05, n)
    return pd.Series(100 * np.exp(logs), pd.date_range("2015-01", periods=n, freq="MS"))


@each_model
def test_the_week_is_forecast_beside_the_day(model):
    mean, y = hourly(6)
    forecast = automatic(model).fit(None, y[:-168]).forecast(168, level=80)
    assert (forecast["forecast"] - mean[-168:]).abs().mean() < 1.5
    assert 0.7 < y[-168:].between(forecast["lower_80"], forecast["upper_80"]).mean() < 0.95


@each_model
@pytest.mark.parametrize("closed_value", [0.0, np.nan])
def test_closed_hours_may_be_zeros_or_gaps(model, closed_value):
    mean, y = hourly(5)
    y = y.where(is_open(y.index), closed_value)
    future = y.index[-168:]
    fitted = automatic(model).fit(None, y[:-168])
    opened = future[is_open(future)]
    assert np.abs(fitted.predict(pd.DataFrame(index=opened)) - mean[opened]).mean() < 2
    if closed_value == 0:
        assert (fitted.forecast(168, level=95)[~is_open(future)] == 0).all(axis=None)


@each_model
def test_a_power_is_chosen_only_where_the_spread_grows(model):
    y = growing(84)  # from eight years on, AutoETS would keep its own forms
    assert chosen(automatic(model).fit(None, y))["BoxCox"].lmbda <= 0.25
    steady = 20 + 5 * np.arange(84) + np.random.default_rng(0).normal(0, 3, 84)
    assert "BoxCox" not in chosen(automatic(model).fit(None, pd.Series(steady, y.index)))


@each_model
def test_the_choice_could_have_been_passed(model, tmp_path):
    days = pd.date_range("2025-01-06", periods=150)
    rng = np.random.default_rng(0)
    shop = np.exp(0.02 * np.arange(150) + rng.normal(0, 0.1, 150)) * (days.day_of_week < 6)
    series = {"shop": shop, "balance": rng.normal(size=150), "new": shop[::-1] + 1}
    y = pd.DataFrame(series, days).unstack()
    is_early = (y.index.get_level_values(1) < days[120]) & (y.index.get_level_values(0) != "new")
    fitted = automatic(model).fit(None, y[is_early])
    assert {"Clipper", "ClosureMasker", "BoxCox", "Deseasonalizer"} <= set(chosen(fitted))
    by_hand = clone(model).set_params(target_transformer=fitted.target_transformer_)
    skts.save(by_hand.fit(None, y[is_early]), tmp_path / "model.skts")
    by_hand = skts.load(tmp_path / "model.skts").update(None, y[~is_early])
    forecast = fitted.update(None, y[~is_early]).forecast(14, level=80)
    pd.testing.assert_frame_equal(by_hand.forecast(14, level=80), forecast)
    assert fitted.failures_.empty
    assert_allclose(skts.explain(fitted, 14).sum(axis=1), forecast["forecast"], atol=1e-9)


@each_model
@pytest.mark.parametrize("late", [0.0, -50.0])
def test_later_zeros_and_negatives_are_taken(model, late):
    y = growing()
    fitted = automatic(model).fit(None, y[:-1]).update(None, pd.Series(late, y.index[-1:]))
    assert fitted.failures_.empty
    assert (fitted.forecast(12, level=80).abs() < 5 * y.max()).all(axis=None)


@each_model
def test_a_series_that_turns_negative_is_followed(model):
    y = pd.Series(np.linspace(60, -30, 90) + np.random.default_rng(0).normal(0, 1, 90))
    fitted = automatic(model).fit(None, y[:50]).update(None, y[50:])
    assert_allclose(fitted.forecast(1)["forecast"], -31, atol=4)


@each_model
def test_a_shop_that_starts_to_open_on_sundays_is_followed(model):
    days = pd.date_range("2025-01-06", periods=140)
    y = pd.Series(np.random.default_rng(0).normal(100, 3, 140), days)
    y[(days.day_of_week == 6) & (days < days[112])] = 0
    fitted = automatic(model).fit(None, y[:112])
    assert fitted.forecast(7)["forecast"].iloc[-1] == 0
    assert_allclose(fitted.update(None, y[112:]).forecast(7)["forecast"], 100, rtol=0.1)


@each_model
def test_no_series_fails_that_the_plain_model_takes(model):
    days = pd.date_range("2025-01-06", periods=70)
    rng = np.random.default_rng(0)
    sundays_off = 1.0 * (days.day_of_week < 6)
    series = {
        "empty": np.full(70, np.nan),
        "zeros": np.zeros(70),
        "constant when open": 0.1 * sundays_off,
        "one sale": 1.0 * (np.arange(70) == 30),
        "short": np.where(np.arange(70) > 50, rng.lognormal(size=70), np.nan),
        "gappy": np.where(rng.random(70) < 0.5, rng.lognormal(size=70), np.nan),
        "tiny": 1e-40 * rng.lognormal(size=70),
        **{f"skewed {i}": rng.lognormal(size=70) for i in range(16)},
    }
    y = pd.DataFrame(series, days).unstack()
    is_early = y.index.get_level_values(1) < days[-1]
    with pytest.warns(skts.FallbackWarning, match="cannot take 1 of"):
        fitted = automatic(model).fit(None, y[is_early])
    fitted.update(None, -y[~is_early] - 1e-41 * y[~is_early].notna())
    assert fitted.failures_.index.tolist() == ["empty"]
    forecast = fitted.forecast(7, level=80).drop("empty")
    assert np.isfinite(forecast).all(axis=None)
    assert 1e-41 < forecast.loc["tiny", "upper_80"].median() < 1e-38


@pytest.mark.parametrize("model", [skts.AutoETS(error="M"), skts.Theta(seasonal="mul")])
def test_multiplicative_settings_keep_their_positive_values(model):
    assert automatic(model).fit(None, growing()).target_transformer_ == []


def test_a_stated_season_is_used_without_dates():
    pattern = np.random.default_rng(0).normal(50, 10, 30)
    fitted = automatic(skts.AutoETS(30)).fit(None, np.tile(pattern, 4))
    assert chosen(fitted)["Deseasonalizer"].season_length == [30]
    assert_allclose(fitted.forecast(30)["forecast"], pattern, rtol=1e-6)


def test_sarima_keeps_a_short_season_that_it_has_many_cycles_of():
    X, y = skts.datasets.load_airline()
    fitted = automatic(SARIMA).fit(X, y)
    assert list(chosen(fitted)) == ["Clipper", "BoxCox"]
    assert fitted.seasonal_order_ == (0, 1, 1)


def test_a_covariate_that_causes_the_season_and_the_skew_keeps_its_effect():
    mean, _ = hourly(4)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": (mean / 50) ** 3 * rng.lognormal(0, 0.3, len(mean))})
    fitted = automatic(SARIMA).fit(X, 10 + 5 * X["load"] + rng.normal(0, 0.5, len(X)))
    assert list(chosen(fitted)) == ["Clipper"]
    assert_allclose(fitted.params_["load"], 5, rtol=0.01)


def test_closures_stay_in_sight_only_of_a_covariate_that_marks_them():
    days = pd.date_range("2025-01-06", periods=84)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"open": 1.0 * (days.day_of_week < 6), "rain": rng.random(84)}, days)
    y = X["open"] * (100 - 20 * X["rain"] + rng.normal(0, 2, 84))
    assert "ClosureMasker" in chosen(automatic(SARIMA).fit(X[["rain"]], y))
    assert "ClosureMasker" not in chosen(automatic(SARIMA).fit(X, y))
    assert "ClosureMasker" not in chosen(automatic(SARIMA, D=1).fit(None, y))


def test_ets_follows_a_season_that_grows_with_the_level():
    X, y = skts.datasets.load_airline()
    model = skts.AutoETS(target_transformer="auto")
    scores = skts.compare({"ets": model}, X, y, skts.RollingOriginSplit(12, 3)).scores["mean"]
    assert scores["ets"] < 0.8 * scores["SeasonalNaive"]
