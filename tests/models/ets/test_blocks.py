import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts


def ragged_panel():
    rng = np.random.default_rng(0)
    season = np.tile([6, -2, -5, 1], 8) * rng.integers(0, 2, (24, 1))
    values = 30 + rng.normal(size=(24, 32)).cumsum(axis=1) + season
    values[:4] -= 40
    values[4:7, :9] = np.nan
    values[7:10, -2:] = np.nan
    values[10, 5] = values[11, 20] = np.nan
    values[12] = 7.0
    values[13:15, :-8] = np.nan
    index = pd.MultiIndex.from_product([range(24), pd.date_range("2015", periods=32, freq="QS")])
    return pd.Series(values.ravel(), index)


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("model", [skts.Theta(), skts.AutoETS(), skts.ETS("A", "A")], ids=repr)
def test_a_series_gets_the_same_forecast_alone_as_in_a_panel(model):
    y = ragged_panel()
    together = model.fit(None, y).forecast(6, level=80)
    for label in range(24):
        alone = model.fit(None, y[label]).forecast(6, level=80)
        assert_allclose(together.loc[label], alone, rtol=1e-7)


def test_each_refused_series_of_a_block_gets_its_own_reason():
    y = ragged_panel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reasons = skts.ETS("M").fit(None, y).failures_["reason"]
    assert reasons.index.tolist() == [0, 1, 2, 3]
    for label, reason in reasons.items():
        assert f"the lowest is {y[label].min():g}" in reason
