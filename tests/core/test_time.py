"""Time that must be neither lost nor invented."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts
from skts.testing._data import daily, panel, split


def test_irregular_dates_come_from_x():
    weeks = np.tile([4, 4, 5], 12)
    starts = pd.Timestamp("2020-02-02") + pd.to_timedelta(7 * weeks.cumsum(), "D")
    y = pd.Series(np.random.default_rng(0).normal(100, 5, len(starts)), starts)
    model = skts.AdditiveForecaster().fit(None, y[:-3])
    with pytest.raises(ValueError, match=r"no frequency.*future dates in X"):
        model.forecast(3)
    dates = pd.DataFrame(index=starts[::-1])
    table = model.forecast(2, dates)
    assert table.index.equals(starts[-3:-1])
    assert_allclose(table["forecast"], model.predict(starts[-3:-1]))
    with pytest.raises(ValueError, match="has 3 after the cutoff"):
        model.forecast(4, dates)


@pytest.mark.parametrize("data", [daily(), panel()], ids=["single", "panel"])
def test_polars_output_keeps_the_time(data):
    pytest.importorskip("polars")
    X, y, future, _ = split(data[0][[]], data[1])
    answers = []
    for output in ("default", "polars"):
        forecaster = skts.RecursiveForecaster(Ridge(), lags=2)
        model = make_pipeline(skts.TrendFeatures(), skts.FourierFeatures({7: 1}), forecaster)
        model.set_output(transform=output).fit(X, y)
        answers.append(np.append(model.predict(future[-2:]), skts.forecast(model, 3)))
    assert_allclose(*answers)


def test_time_that_another_step_drops_is_restored_or_reported():
    pytest.importorskip("polars")
    X, y, future, _ = split(*daily())
    model = make_pipeline(StandardScaler(), skts.SeasonalNaive()).set_output(transform="polars")
    model.fit(X, y)
    with pytest.warns(skts.FallbackWarning, match="polars output drops the time"):
        model.predict(future[-2:])
    assert_allclose(skts.predict_quantiles(model, future[-2:], [0.5])[:, 0], y[-3:-1])
