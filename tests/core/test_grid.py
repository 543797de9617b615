"""Laying rows out: sorted rows take a short cut, which must give what any other order gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import skts
from skts.core._handle import ForecasterHandle


def shops(seed):
    """Four series with their own starts and ends, and a covariate."""
    rng = np.random.default_rng(seed)
    days = pd.date_range("2024-01-01", periods=30)
    parts = {}
    for shop in "abcd":
        own = days[rng.integers(5) : rng.integers(25, 30)]
        parts[shop] = pd.DataFrame(rng.normal(size=(len(own), 2)), own, ["price", "sales"])
    return pd.concat(parts, names=["shop", "day"])


@pytest.mark.parametrize("dropped", [[], [7], [0, 40]])
def test_sorted_and_shuffled_rows_give_the_same_panel(dropped):
    table = shops(0)
    table = table.drop(table.index[dropped])
    panels = []
    for rows in (table, table.sample(frac=1, random_state=0), table.iloc[::-1]):
        model = skts.SARIMA((0, 0, 0)).fit(rows[["price"]], rows["sales"])
        panels.append(ForecasterHandle(model).observed)
    for panel in panels[1:]:
        for name in ("ids", "offsets", "steps", "y", "given"):
            assert_array_equal(getattr(panel, name), getattr(panels[0], name))
        assert_frame_equal(panel.X, panels[0].X)


def test_a_repeated_time_cannot_pass_for_the_step_that_is_missing():
    days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-02", "2024-01-04"])
    with pytest.raises(ValueError, match="may appear once"):
        skts.Naive().fit(None, pd.Series(1.0, days))


def test_the_model_keeps_its_own_copy_of_sorted_data():
    y = shops(1)["sales"].copy()
    model = skts.Naive().fit(None, y)
    expected = y.groupby("shop").last().to_numpy(copy=True)
    y.iloc[:] = 0.0
    assert_array_equal(model.forecast(1)["forecast"], expected)


@pytest.mark.parametrize("season", [1, 7])
def test_the_spread_of_complete_series_is_that_of_their_changes(season):
    y = shops(2)["sales"]
    table = skts.SeasonalNaive(season).fit(None, y).forecast(1, level=100 * 0.6826894921370859)
    changes = y.groupby("shop").diff(season)
    expected = np.sqrt((changes**2).groupby("shop").mean())
    assert_allclose(table.iloc[:, 2] - table["forecast"], expected)


def test_a_future_may_lack_a_level_that_follows_from_the_others():
    y = shops(3)["sales"].to_frame()
    y["region"] = y.index.get_level_values("shop").map(dict(zip("abcd", "SSNN", strict=True)))
    y = y.set_index("region", append=True).reorder_levels(["region", "shop", "day"])["sales"]
    model = skts.Drift().fit(None, y)
    expected = model.forecast(2)
    assert_frame_equal(model.forecast(2, expected[[]].droplevel("region")), expected)
    with pytest.raises(ValueError, match="lacks the index level 'shop'"):
        model.predict(expected[[]].droplevel("shop"))
    unknown = expected[[]].droplevel("region").rename({"a": "z"})
    with pytest.raises(ValueError, match="lacks the index level 'region'"):
        model.predict(unknown)
