import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skts


@pytest.mark.parametrize("freq", ["h", "D", "B", "W", "ME", "QS"])
def test_counts_steps_by_time(freq):
    index = pd.date_range("2021-03-27", periods=60, freq=freq, tz="Europe/London")
    X = pd.DataFrame(index=index)
    fitted = skts.TrendFeatures(2).fit(X.drop(index[[3, 4]])[:40])
    result = fitted.transform(X.iloc[[55, 0, 5]])
    assert result.to_dict("list") == {"trend": [55, 0, 5], "trend_2": [3025, 0, 25]}


def test_a_linear_model_extends_a_broken_line():
    steps = np.arange(50)
    y = pd.Series(
        3 + 2 * steps - 5 * np.maximum(steps - 20, 0), pd.date_range("2020", periods=50, tz="UTC")
    )
    model = make_pipeline(skts.TrendFeatures(changepoints=["2020-01-21"]), LinearRegression())
    model.fit(pd.DataFrame(index=y.index[:40]), y[:40])
    assert_allclose(skts.forecast(model, 10)["forecast"], y[40:])


def test_rows_without_time_follow_the_training_data():
    fitted = skts.TrendFeatures(changepoints=[5]).fit(np.zeros((5, 1)))
    result = fitted.transform(np.zeros((2, 1)))
    assert result.to_dict("list") == {"x0": [0, 0], "trend": [5, 6], "trend_after_5": [0, 1]}


def test_a_number_is_not_read_as_a_date():
    with pytest.raises(ValueError, match="must be dates"):
        skts.TrendFeatures(changepoints=[1955]).fit(skts.datasets.load_airline()[0])
