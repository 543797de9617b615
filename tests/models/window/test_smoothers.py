import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skts
from skts.core._handle import ForecasterHandle
from skts.models.window import _smoothing_kernel as bank
from skts.models.window._adjustment import Adjustment
from skts.models.window._quantiles import LEVELS, interpolate, student_scores
from skts.models.window._rows import ForecastRows
from skts.models.window._smoothers import Smoothers


def panel_of(values):
    return ForecasterHandle(skts.Naive().fit(None, np.array(values, dtype=float))).observed


def run(values, stops, steps, seasons=(7,)):
    history = panel_of(values)
    adjustment = Adjustment.learn(history, [], 1, log=False)
    stops = np.array(stops)
    rows = ForecastRows(
        0 * stops, stops, np.full(len(stops), len(steps)), np.tile(steps, len(stops))
    )
    return Smoothers.of(7, seasons).run(history, rows, adjustment)


def noisy_weeks(n=200, seed=0):
    rng = np.random.default_rng(seed)
    return 50 + np.resize([0, 1, 2, 3, 4, 15, 20], n) + rng.normal(size=n).cumsum()


def plain_level(values, span):
    level = 0.0
    for count, value in enumerate(values[~np.isnan(values)], start=1):
        level += (value - level) / min(count, span)
    return level


def test_the_smoothers_are_what_a_plain_loop_gives():
    y = noisy_weeks()
    y[[20, 150, 197]] = np.nan
    blend, scale, features = run(y, [200], [3])
    # Undo the compression x / sqrt(1 + |x| / 2).
    f = features[0].astype(float)
    forecasts = blend + scale * (f * np.abs(f) / 4 + f * np.sqrt(f**2 / 16 + 1))
    assert_allclose(forecasts[:5], [plain_level(y, span) for span in (1, 2.5, 8, 30, 150)], 1e-5)
    same_weekday = y[(200 + 3 - 1) % 7 :: 7]
    seasonal = forecasts[bank.PLAIN_FORECASTS + 9 :]
    assert_allclose(seasonal[:3], [plain_level(same_weekday, span) for span in (1, 3, 12)], 1e-5)
    assert seasonal[3] == pytest.approx(np.nanmedian(same_weekday[-7:]), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_cutoff_reads_nothing_later_and_shares_no_state(seed):
    y = noisy_weeks(1300, seed)
    y[np.random.default_rng(seed).integers(1, 1300, 60)] = np.nan
    stops = [1, 6, 7, 8, 90, 900, 901, 1290]
    together = run(y, stops, [1, 9], (7, 28))
    for i, stop in enumerate(stops):
        alone = run(np.r_[y[:stop], np.full(9, 1e6)], [stop], [1, 9], (7, 28))
        for ours, expected in zip(together, alone, strict=True):
            assert_array_equal(ours[2 * i : 2 * i + 2], expected)


def test_the_blend_follows_the_smoother_that_suits_each_series():
    rng = np.random.default_rng(0)
    steps = np.arange(307)
    truths = {
        "noise": np.full(307, 50.0),
        "trend": 50 + 2.0 * steps,
        "season": 50 + 20.0 * (steps % 7 > 4),
    }
    y = pd.concat({name: pd.Series(t + rng.normal(size=307))[:300] for name, t in truths.items()})
    forecast = skts.AdaptiveSmoothing(7, season_length=7).fit(None, y).forecast(7)["forecast"]
    for name, truth in truths.items():
        assert np.abs(forecast[name] - truth[300:]).mean() < 1


def test_intervals_of_a_random_walk_grow_as_they_should():
    walks = np.random.default_rng(0).normal(size=(200, 216)).cumsum(axis=1)
    y = pd.DataFrame(walks[:, :200]).stack()
    frame = skts.AdaptiveSmoothing(16, season_length=1).fit(None, y).forecast(16, level=80)
    width = (frame["upper_80"] - frame["lower_80"]).groupby(level=1).mean().to_numpy()
    assert_allclose(width[[0, 3, 12]], 2 * 1.2816 * np.sqrt([1, 4, 13]), rtol=0.15)


def test_students_scores_and_their_interpolation_are_scipys():
    wanted = np.array([1e-4, 0.03, 0.5, 0.7, 0.999])
    assert_allclose(student_scores(wanted), stats.t(4).ppf(wanted), atol=1e-7)
    table = 10 + 3 * student_scores(LEVELS)[None, :]
    assert_allclose(interpolate(table, LEVELS, wanted)[0], stats.t(4, 10, 3).ppf(wanted))
