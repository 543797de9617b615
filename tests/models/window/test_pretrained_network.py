import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts
from skts.models.window._past_statistics import FlatSeries, row_medians
from skts.models.window._pretrained_inputs import network_inputs, steps_read
from skts.models.window._rows import ForecastRows

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = np.arange(1, 10) / 10


def panel(values, freq):
    times = pd.date_range("2000-01-01", periods=values.shape[1], freq=freq)
    return pd.DataFrame(values.T, times, dtype=float).unstack()


def quantiles(values, freq, horizon):
    model = skts.PretrainedNetwork(horizon).fit(None, panel(values, freq))
    answers = model.predict_quantiles(model.forecast(horizon)[[]], LEVELS)
    return answers.reshape(len(values), horizon, len(LEVELS))


def pinball(answers, actual):
    errors = actual[..., None] - answers
    return (errors * (LEVELS - (errors < 0))).mean()


def inputs_at(values, stop, season, long_season):
    rows = ForecastRows(np.array([0]), np.array([stop]), np.array([3]), np.array([1, 5, 40]))
    series = FlatSeries(values, np.zeros(len(values), dtype=np.int64))
    inputs = network_inputs(series, rows, np.zeros(1), season, long_season)
    return np.concatenate([part.ravel() for part in vars(inputs).values()])


@pytest.mark.parametrize(("season", "long_season"), [(1, 0), (12, 0), (7, 364), (24, 168)])
def test_the_inputs_depend_on_the_steps_read_and_on_no_later_one(season, long_season):
    reach = steps_read(season, long_season)
    values = np.random.default_rng(0).gamma(2, size=reach + 500)
    whole = inputs_at(values, reach + 300, season, long_season)
    assert_allclose(inputs_at(values[300:-200], reach, season, long_season), whole, atol=1e-8)
    for stop in (2, season + 1, long_season + 3):
        alone = inputs_at(values[:stop], stop, season, long_season)
        assert_allclose(inputs_at(values, stop, season, long_season), alone, atol=1e-8)


def test_the_statistics_are_those_of_pandas():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(60) < 0.2, np.nan, rng.normal(size=60))
    series = FlatSeries(values, np.repeat([0, 30], 30))
    table = pd.DataFrame(values.reshape(2, 30).T)
    assert_allclose(series.changes_over_gaps(), (table - table.ffill().shift()).unstack())
    assert_allclose(
        row_medians(values.reshape(12, 5))[:, 0], pd.DataFrame(values.reshape(12, 5)).median(axis=1)
    )
    pattern = table - table.rolling(5, center=True, min_periods=1).mean()
    expected = (table - pattern.shift(5))[7:]
    (adjusted,) = series.deseasonalized(5, (1,))
    assert_allclose(adjusted.values.reshape(2, 30).T[7:], expected)


@pytest.mark.parametrize("kind", ["noise", "random walk", "season"])
def test_it_is_near_the_best_possible_forecast_of_a_known_process(kind):
    from scipy.stats import norm

    noise = np.random.default_rng(0).normal(size=(300, 106))
    spread = np.ones((6, 1))
    if kind == "random walk":
        values = 100 + noise.cumsum(axis=1)
        centre = values[:, [99]]
        spread = np.sqrt(np.arange(1, 7))[:, None]
    else:
        signal = 100 + (kind == "season") * (0.3 * np.arange(106) + 5 * (np.arange(106) % 12 == 7))
        values = signal + noise
        centre = signal[100:]
    best = centre[..., None] + spread * norm.ppf(LEVELS)
    ours = quantiles(values[:, :100], "MS", 6)
    actual = values[:, 100:]
    # The best forecast is told the slope and the twelve seasonal values; ours has to estimate them.
    assert pinball(ours, actual) < (1.35 if kind == "season" else 1.2) * pinball(best, actual)
    assert 0.74 < np.mean((ours[..., 0] <= actual) & (actual <= ours[..., -1])) < 0.9


def test_it_follows_the_units_and_ignores_the_other_series():
    values = np.random.default_rng(0).gamma(5, size=(3, 50)).cumsum(axis=1)
    together = quantiles(values, "QS", 4)
    assert_allclose(quantiles(1e9 * values, "QS", 4), 1e9 * together, rtol=1e-7)
    assert_allclose(quantiles(values[1:2], "QS", 4), together[1:2], rtol=1e-7)


def test_a_series_shorter_than_its_season_is_followed():
    values = 100 + 5.0 * np.arange(30) + np.random.default_rng(0).normal(size=(1, 30))
    assert_allclose(quantiles(values, "W", 3)[0, :, 4], [250, 255, 260], atol=5)


def test_gaps_between_all_values_and_at_the_end_leave_an_honest_interval():
    values = 50 + np.random.default_rng(0).normal(size=(1, 200))
    values[:, ::2] = np.nan
    values[:, -10:] = np.nan
    answers = quantiles(values, "D", 7)[0]
    assert_allclose(answers[:, 4], 50, atol=1)
    true_width = 2 * 1.28
    assert (np.ptp(answers, axis=1) > true_width).all()
    assert (np.ptp(answers, axis=1) < 1.6 * true_width).all()


@pytest.mark.parametrize("rate", [0.1, 0.8])
def test_intermittent_counts_get_their_mean_and_no_negative_quantile(rate):
    values = np.random.default_rng(0).poisson(rate, (40, 150))
    model = skts.PretrainedNetwork(7).fit(None, panel(values, "D"))
    forecast = model.forecast(7, level=80)
    assert forecast["forecast"].mean() == pytest.approx(rate, rel=0.2)
    assert forecast["lower_80"].min() == 0


def test_the_mean_of_intermittent_demand_does_not_vanish_after_a_sale():
    values = 5 * (np.random.default_rng(0).random((30, 120)) < 0.13)
    values[:, -1] = 5
    model = skts.PretrainedNetwork(3, season_length=1).fit(None, panel(values, "D"))
    assert 0.4 < model.forecast(3)["forecast"].mean() < 1.5


def test_counts_get_no_negative_path():
    y = panel(np.random.default_rng(0).poisson(2, (1, 100)), "D")
    model = skts.PretrainedNetwork(7).fit(None, y)
    assert model.simulate(model.forecast(7)[[]], n_paths=500).min() == 0


def test_small_passes_give_the_same_fitted_values(monkeypatch):
    values = np.random.default_rng(0).gamma(3, size=(2, 700))
    values[0, 560:580] = np.nan
    y = panel(values, "D")
    model = skts.PretrainedNetwork(3, season_length=1).fit(None, y)
    whole = model.predict(y.to_frame()[[]].groupby(level=0).tail(690))
    monkeypatch.setattr("skts.models.window._pretrained_network._ROWS_PER_PASS", 600)
    assert_allclose(model.predict(y.to_frame()[[]].groupby(level=0).tail(690)), whole, rtol=1e-7)
