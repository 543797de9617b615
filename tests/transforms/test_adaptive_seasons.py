import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts


def adaptive(season_length=None):
    return skts.Deseasonalizer(season_length, method="adaptive")


def coming(transformer, y, n):
    """The season of the next n steps."""
    times = pd.date_range(y.index[-1], periods=n + 1, freq=y.index.freq)[1:]
    return transformer.inverse_transform(pd.Series(0.0, times)).to_numpy()


def daily(values, start="2025-01-06"):
    return pd.Series(values, pd.date_range(start, periods=len(values)))


WEEK = np.array([3.0, -1, 4, -1, 5, -9, -1])


@pytest.mark.parametrize("n", [14, 17, 70])
def test_an_exact_season_is_found_under_a_trend(n):
    y = daily(np.resize(WEEK, n) + 2 * np.arange(n))
    transformer = adaptive().fit(y)
    assert_allclose(transformer.transform(y), 2 * np.arange(n), atol=1e-9)
    assert_allclose(coming(transformer, y, 7), np.roll(WEEK, -n), atol=1e-9)


def test_a_series_too_short_for_a_season_is_left_as_it_is():
    y = daily(np.resize(WEEK, 13))
    assert_allclose(adaptive([7, 30]).fit_transform(y), y)


def test_noise_gives_less_season_than_its_means_do():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(4 * 48, 50))).add_prefix("s")
    indices = adaptive(48).fit(noise).seasonal_indices_.to_numpy()
    assert indices.std() < 0.25 * noise.groupby(noise.index % 48).mean().to_numpy().std()


@pytest.mark.parametrize("spike", [100, 114, 139])
def test_a_spike_and_a_gap_leave_the_season(spike):
    y = daily(np.resize(WEEK, 140) + np.random.default_rng(0).normal(0, 0.2, 140))
    y.iloc[spike] = 1e6
    y.iloc[115:135] = np.nan
    assert_allclose(coming(adaptive().fit(y), y, 7), WEEK, atol=1)


@pytest.mark.parametrize("rows", [slice(130, 131), slice(69, 70), slice(122, None)])
def test_a_later_spike_or_shift_leaves_the_season(rows):
    y = daily(np.resize(WEEK, 140) + np.random.default_rng(0).normal(0, 0.2, 140))
    y.iloc[rows] += 1e6
    assert_allclose(coming(adaptive().fit(y[:70]).update(y[70:]), y, 7), WEEK, atol=1)


def test_what_is_left_is_as_noisy_in_training_as_later():
    rng = np.random.default_rng(0)
    y = daily(np.tile(rng.normal(0, 10, 500), 4) + rng.normal(size=2000))
    left = adaptive(500).fit(y[:1500]).transform(y)
    assert 0.9 < left[:1500].std() / left[1500:].std() < 1.2


def test_a_year_keeps_its_dates_through_leap_days():
    days = pd.date_range("2021-01-01", "2028-12-31")
    y = pd.Series(50.0 * (days.month == 12), days)
    model = skts.Naive(target_transformer=adaptive(365)).fit(None, y[:"2024-06"])
    model.update(None, y["2024-07":"2028-06"])
    assert_allclose(model.forecast(184)["forecast"], y["2028-07":], atol=1)


def drifting():
    """A weekly season that triples in 60 weeks."""
    return daily(100 + np.resize(WEEK, 420) * np.linspace(1, 3, 420))


def test_update_follows_a_season_that_changes():
    y = drifting()
    model = skts.HistoricMean(target_transformer=adaptive()).fit(None, y[:140])
    assert_allclose(model.update(None, y[140:]).forecast(7)["forecast"] - 100, 3 * WEEK, rtol=0.1)


def test_other_rows_over_the_same_steps_give_their_own_season():
    y = drifting()
    transformer = adaptive().fit(y[:140])
    transformer.transform(y[140:])
    assert_allclose(transformer.transform(-y[140:]), adaptive().fit(y[:140]).transform(-y[140:]))


@pytest.mark.parametrize("model", [skts.Naive(), skts.AutoETS()])
def test_later_rows_are_never_read_early(model):
    y = drifting()
    model.set_params(target_transformer=adaptive())
    stepwise = model.fit(None, y[:140])
    forecasts = []
    for end in range(140, 170):
        forecasts.append(stepwise.forecast(1)["forecast"].item())
        stepwise.update(None, y[end : end + 1])
    at_once = model.fit(None, y[:140]).update(None, y[140:])
    assert_allclose(y[140:170] - at_once.residuals_[140:170], forecasts)
