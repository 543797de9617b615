import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts

AIR = skts.datasets.load_airline()[1].astype(float)


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_the_trend_is_least_squares_in_time_not_in_rows(degree):
    steps = np.delete(np.arange(144), [3, 40, 41, 42])
    expected = np.polyfit(steps, AIR.iloc[steps], degree)
    model = skts.HistoricMean(target_transformer=skts.Detrender(degree)).fit(None, AIR.iloc[steps])
    assert_allclose(model.target_transformer_.coefficients_, expected[::-1])
    assert_allclose(model.forecast(3)["forecast"], np.polyval(expected, [144, 145, 146]))


def test_it_is_accurate_far_from_1970():
    times = pd.date_range("2024", periods=500, freq="s")
    y = pd.Series((np.arange(500.0) - 200) ** 3, times)
    assert_allclose(skts.Detrender(3).fit(y[:400]).transform(y[400:]), 0, atol=1e-5)


def test_too_few_points():
    with pytest.raises(ValueError, match="at least 3 points"):
        skts.Detrender(2).fit(AIR[:2])
