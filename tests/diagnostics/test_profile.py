import numpy as np
import pandas as pd
import pytest

from skts.core._timeline import Timeline
from skts.diagnostics._profile import DataProfile, panel_of


def profile(y, season_length=None):
    return DataProfile.of(panel_of(Timeline.read(None, y)), season_length)


@pytest.mark.parametrize(
    ("days", "seasons", "too_long"), [(7, (), 7), (8, (7,), None), (730, (7, 365), None)]
)
def test_seasons_of_the_frequency_need_enough_data(days, seasons, too_long):
    found = profile(pd.Series(1.0, pd.date_range("2020", periods=days)))
    assert (found.seasons, found.season_too_long) == (seasons, too_long)
    assert found.typical_length == days
    assert not found.seasons_detected


def test_day_and_week_are_found_in_values_without_dates():
    hours = np.arange(24 * 7 * 8)
    y = 10 * np.sin(2 * np.pi * hours / 24) - 6 * (hours // 24 % 7 > 4)
    y += np.random.default_rng(0).normal(size=len(y))
    found = profile(y)
    assert found.seasons == (24, 168)
    assert found.seasons_detected
    assert profile(y, [12, 1]).seasons == (12,)


def test_intermittency_counts_from_the_first_demand():
    series = {
        "lumpy": [1, 0, 0, 2, 0, 0, 3, 0],
        "launched": [0, 0, 0, 0, 0, 4, 5, 6],
        "returns": [1, 0, 0, -2, 0, 0, 3, 0],
        "two zeros": [np.nan, np.nan, np.nan, np.nan, 1, 0, 0, 1],
    }
    y = pd.concat({name: pd.Series(values, dtype=float) for name, values in series.items()})
    timeline = Timeline.read(None, y)
    flags = DataProfile.of(panel_of(timeline), 1).intermittent
    assert timeline.layout.keys[flags].tolist() == ["lumpy"]


def test_irregular_times_make_a_panel_of_the_rows_given():
    times = pd.to_datetime(
        ["2020-01-01 03:00", "2020-01-04 05:10", "2020-02-01 00:07:03"], format="ISO8601"
    )
    assert panel_of(Timeline.read(None, pd.Series([1.0, 2.0, 3.0], times))).times().equals(times)
