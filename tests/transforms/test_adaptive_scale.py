import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts

WEEK = np.array([0, 1, 2, 1, 4, 9, 5.0])


def daily(values):
    return pd.Series(values, pd.date_range("2023-01-02", periods=len(values)), dtype=float)


def weekly_pattern(n, seed=0, noise=1.0):
    return 100 + 3 * np.resize(WEEK, n) + np.random.default_rng(seed).normal(0, noise, n)


def baseline_forecast(y, horizon, new=None, **settings):
    """What the scaler forecasts by itself: every later value lies on its baseline."""
    scaler = skts.AdaptiveScaler(**settings).fit(y)
    if new is not None:
        scaler.update(new)
    last = (y if new is None else new).index[-1]
    days = pd.date_range(last, periods=horizon + 1)[1:]
    return scaler.inverse_transform(pd.Series(0.0, days)).to_numpy()


def plain_baseline(y, span, period, season_span, reversion):
    """The documented formula, for data without spikes or jumps."""

    def smoothed(values, span, start, start_weight):
        decay = 1 - 2 / (span + 1)
        weights = (
            decay ** np.arange(len(values) + 1)[::-1] * np.r_[start_weight, np.ones(len(values))]
        )
        return np.average(np.r_[start, values], weights=weights)

    seasons = np.zeros(len(y))
    for t in range(period, len(y)):
        earlier = range(t % period, t, period)
        lows = [max(i - period // 2, 0) for i in earlier]
        distances = [
            y[i] - y[low : low + period].mean() for i, low in zip(earlier, lows, strict=True)
        ]
        seasons[t] = smoothed(distances, season_span, 0, 0.3)
    levels = [
        [smoothed((y - seasons)[:t], n, y[:span].mean(), span / 2) for n in (span, 4 * span)]
        for t in range(len(y))
    ]
    return np.array(levels) @ [1 - reversion, reversion] + seasons


@pytest.mark.parametrize(("span", "season_span", "reversion"), [(1, 12, 0), (10, 3, 0.3)])
def test_it_matches_the_formula(span, season_span, reversion):
    y = weekly_pattern(90, noise=4)
    scaler = skts.AdaptiveScaler(span, season_span=season_span, reversion=reversion)
    scaled = scaler.fit_transform(daily(y))
    errors = y - plain_baseline(y, span, 7, season_span, reversion)
    assert scaler.scale_ == pytest.approx(np.abs(errors[errors != 0]).mean())
    assert_allclose(scaled, errors / scaler.scale_, atol=1e-9)


def test_the_level_tends_to_that_of_pandas():
    y = daily(np.random.default_rng(0).normal(size=300).cumsum())
    forecast = baseline_forecast(y, 1, span=9, season_length=1, reversion=0)
    assert forecast[0] == pytest.approx(y.ewm(span=9).mean().iloc[-1])


@pytest.mark.parametrize("seed", range(12))
def test_later_rows_come_back_exactly(seed):
    rng = np.random.default_rng(seed)
    y = weekly_pattern(150, seed) - rng.choice([0, 110])
    y[rng.integers(150, size=3)] *= 100
    y[rng.integers(60, 150) :] += rng.choice([0, 500])
    y[rng.integers(100, size=8)] = np.nan
    scaler = skts.AdaptiveScaler(
        rng.choice([1, 5, 300]),
        season_length=int(rng.choice([1, 7, 30])),
        power=rng.choice([0.5, 1]),
        compression=rng.choice([0, 3]),
    ).fit(daily(y)[:100])
    later = daily(y)[100:]
    assert_allclose(scaler.inverse_transform(scaler.transform(later)), later, rtol=1e-6)


@pytest.mark.parametrize("size", [3, 10, 100, 1e6])
@pytest.mark.parametrize("steps_back", [1, 5, 40])
def test_a_spike_of_any_size_hardly_moves_the_baseline(size, steps_back):
    y = weekly_pattern(200)
    clean = baseline_forecast(daily(y), 14, span=10)
    y[-steps_back] *= size
    assert np.abs(baseline_forecast(daily(y), 14, span=10) - clean).max() < 2


@pytest.mark.parametrize("span", [5, 50, 1000])
@pytest.mark.parametrize("jump", [-80, 30, 2000])
def test_a_jump_that_comes_by_update_is_followed_and_leaves_no_false_season(span, jump):
    y = daily(weekly_pattern(320) + jump * (np.arange(320) >= 300))
    forecast = baseline_forecast(y[:300], 14, y[300:], span=span)
    expected = weekly_pattern(334, noise=0)[320:] + jump
    assert np.abs(forecast - expected).mean() < max(3, 0.02 * abs(jump))


def test_a_peak_that_recurs_each_season_is_kept():
    y = 100 + 900.0 * (np.arange(72) % 12 == 11) + np.random.default_rng(0).normal(size=72)
    forecast = baseline_forecast(daily(y), 12, span=24, season_length=12)
    assert forecast[-1] == pytest.approx(1000, rel=0.1)


def test_a_huge_prediction_does_not_explode():
    y = daily(weekly_pattern(100))
    scaler = skts.AdaptiveScaler(compression=3).fit(y)
    wild = pd.Series(100.0, pd.date_range(y.index[-1], periods=2)[1:])
    assert scaler.inverse_transform(wild).iloc[0] < 1e5


def test_as_a_step_inside_a_forecaster_it_sees_the_updated_covariates():
    X = daily(np.random.default_rng(0).normal(size=130).cumsum()).to_frame("price")
    scaled = skts.AdaptiveScaler(20).fit(X[:100]).transform(X)
    y = 3 * scaled["price"].rename("sales")
    inner = make_pipeline(skts.AdaptiveScaler(20), Ridge(1e-9))
    model = skts.RecursiveForecaster(inner, lags=1).fit(X[:100], y[:100])
    assert_allclose(model.update(X[100:125], y[100:125]).predict(X[125:]), y[125:], atol=1e-6)


def far_errors(mean, n_known):
    """The baseline's mean error over each half year, a year and a half ahead."""
    y = daily(mean + weekly_pattern(len(mean)))
    expected = (mean + weekly_pattern(len(mean), noise=0))[n_known:]
    scaler = skts.AdaptiveScaler(5, compression=3)
    model = skts.HistoricMean(target_transformer=scaler).fit(None, y[:n_known])
    return np.abs(model.forecast(546)["forecast"] - expected).to_numpy().reshape(3, -1).mean(axis=1)


def test_a_long_forecast_returns_to_the_yearly_course_with_its_growth():
    steps = np.arange(800 + 546)
    assert far_errors(0.1 * steps + 30 * np.sin(steps * 2 * np.pi / 364), 800)[-1] < 4


@pytest.mark.parametrize("n_known", [200, 400, 800])
def test_a_long_forecast_keeps_a_recent_jump(n_known):
    assert far_errors(200.0 * (np.arange(n_known + 546) >= n_known - 10), n_known).max() < 20


def test_a_biased_model_stops_moving_the_baseline():
    y = daily(weekly_pattern(200) + 0.5 * np.arange(200))
    model = skts.HistoricMean(target_transformer=skts.AdaptiveScaler(5)).fit(None, y)
    forecast = model.forecast(1001)["forecast"].to_numpy()
    assert forecast[84:91].mean() > forecast[:7].mean() + 30
    assert_allclose(forecast[-7:], forecast[84:91])


def test_observations_far_past_the_cutoff_come_back_exactly():
    y = daily(weekly_pattern(400) + 0.5 * np.arange(400))
    scaler = skts.AdaptiveScaler().fit(y[:100])
    assert_allclose(scaler.inverse_transform(scaler.transform(y[100:])), y[100:])
