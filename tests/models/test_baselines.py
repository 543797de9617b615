import numpy as np
import pytest
from numpy.testing import assert_allclose

import skts

_, AIRLINE = skts.datasets.load_airline()
BASELINES = [skts.Naive(), skts.SeasonalNaive(), skts.Drift(), skts.HistoricMean()]


# R 4.2, forecast 8.20: naive, snaive, rwf(drift=TRUE) and meanf of AirPassengers, steps 1 and 14.
@pytest.mark.parametrize(
    ("model", "mean", "upper", "tolerance"),
    [
        (skts.Naive(), [432, 432], [498.0712, 679.2157], 1e-6),
        (skts.SeasonalNaive(), [417, 391], [488.1776, 491.6603], 1e-6),
        (skts.Drift(), [434.2378, 463.3287], [500.6259, 722.7005], 1e-6),
        # R takes the quantile of Student's t.
        (skts.HistoricMean(), [280.2986, 280.2986], [518.2571, 518.2571], 5e-3),
    ],
)
def test_equal_to_r(model, mean, upper, tolerance):
    frame = model.fit(None, AIRLINE).forecast(14, level=95).iloc[[0, -1]]
    assert_allclose(frame["forecast"], mean, rtol=1e-6)
    assert_allclose(frame["upper_95"], upper, rtol=tolerance)


@pytest.mark.parametrize("model", BASELINES)
def test_paths_agree_with_the_intervals(model):
    y = AIRLINE[:40].copy()
    y.iloc[[20, -3, -1]] = np.nan
    frame = model.fit(None, y).forecast(30, level=68.27)
    paths = model.simulate(frame[[]], 20_000)
    spread = frame["upper_68.27"] - frame["forecast"]
    assert_allclose(paths.std(axis=1), spread, rtol=0.03)
    assert (np.abs(paths.mean(axis=1) - frame["forecast"]) < 0.04 * spread).all()


def test_gaps_count_as_time():
    y = [0.0, np.nan, np.nan, 3.0, 4.0, np.nan]
    assert_allclose(skts.Drift().fit(None, y).forecast(2)["forecast"], [6, 7])
    assert_allclose(skts.SeasonalNaive(2).fit(None, y).forecast(2)["forecast"], [4, 3])


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(ValueError, match="at least 52 points"):
        skts.SeasonalNaive(52).fit(None, np.arange(39.0))
    with pytest.raises(ValueError, match="at least 2 observations"):
        skts.Naive().fit(None, [1.0]).forecast(1, level=80)
