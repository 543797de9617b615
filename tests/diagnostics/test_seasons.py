import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.seasonal import seasonal_decompose

import skts
from skts import diagnostics

AIR = skts.datasets.load_airline()[1].astype(float)


def test_stl_matches_r():
    # mstl(AirPassengers)[c(1, 70, 144), ]
    parts = diagnostics.decompose(AIR).iloc[[0, 69, 143]]
    assert_allclose(parts["trend"], [123.1450569, 251.1623084, 496.683254])
    assert_allclose(parts["seasonal"], [-16.97707409, -21.71100531, -44.19632498])


@pytest.mark.parametrize("method", ["additive", "multiplicative"])
def test_classical_decomposition_matches_statsmodels(method):
    theirs = seasonal_decompose(AIR, method)
    expected = [theirs.observed, theirs.trend, theirs.seasonal, theirs.resid]
    assert_allclose(diagnostics.decompose(AIR, method=method).T, expected)


def test_robust_stl_leaves_a_spike_in_the_remainder():
    y = np.tile([1.0, 4, 2, 9], 12) + np.random.default_rng(0).normal(0, 0.1, 48)
    y[20] += 50
    assert diagnostics.decompose(y, 4)["remainder"][20] < 45
    assert diagnostics.decompose(y, 4, robust=True)["remainder"][20] > 49.5


def test_mstl_across_a_gap_and_both_clock_changes():
    times = pd.date_range("2024-03-10", "2024-11-10", freq="h", tz="Europe/London").delete([99])
    y = pd.Series(3.0 * (times.hour == 8) + 2.0 * (times.day_of_week == 6), times)
    parts = diagnostics.decompose(y, method="mstl")
    assert parts.index.equals(times)
    assert list(parts)[2:4] == ["seasonal_24", "seasonal_168"]
    assert_allclose(parts.iloc[:, 1:].sum(axis=1), y, atol=1e-9)
    assert parts["remainder"].abs().max() < 0.3


@pytest.mark.parametrize("period", [2, 5, 7, 24, 52, 365])
def test_season_lengths_are_found(period):
    rng, steps = np.random.default_rng(period), np.arange(8 * period + 30)
    wave = np.sin(2 * np.pi * steps / period + 1)
    rough = rng.normal(0, 2, period)[steps % period] + 0.2 * rng.normal(size=len(steps)).cumsum()
    rough[[7, 19]] = np.nan
    for y in (wave, wave + steps / 50 + rng.normal(0, 0.3, len(steps)), rough):
        assert diagnostics.detect_season_length(y) == period


def test_noise_walks_and_trends_have_no_season():
    rng = np.random.default_rng(0)
    noises = rng.normal(size=(15, 150))
    found = [diagnostics.detect_season_length(y) for y in (*noises, *noises.cumsum(axis=1))]
    assert found.count(1) >= 29
    for y in (np.ones(40), np.arange(40.0), np.arange(40.0) ** 2):
        assert diagnostics.detect_season_length(y) == 1


def test_max_length_picks_the_shorter_of_nested_seasons():
    steps = np.arange(1200)
    y = np.sin(steps * np.pi / 12) + (steps % 168 < 48) + np.random.default_rng(0).random(1200)
    assert diagnostics.detect_season_length(y) == 168
    assert diagnostics.detect_season_length(y, max_length=100) == 24


def test_errors_name_the_cause():
    with pytest.raises(ValueError, match="detect_season_length"):
        diagnostics.decompose(AIR.to_numpy())
    with pytest.raises(ValueError, match="at least 24 points"):
        diagnostics.seasonal_strength(AIR[:20])
    with pytest.raises(ValueError, match="needs 10 values"):
        diagnostics.detect_season_length(AIR[:3])
