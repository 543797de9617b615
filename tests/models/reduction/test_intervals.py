import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, Ridge

import skts
from skts import DirectForecaster, RecursiveForecaster


def autoregression(n, seed=0, phi=0.8):
    values = lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=n))
    return pd.Series(values, pd.date_range("2000", periods=n))


@pytest.mark.parametrize(
    "model",
    [RecursiveForecaster(LinearRegression(), 1), DirectForecaster(LinearRegression(), 8, 1)],
)
def test_the_spread_is_that_of_the_true_process(model):
    paths = model.fit(None, autoregression(60_000)).simulate(np.empty((8, 0)), 4000)
    assert_allclose(paths.std(axis=1), np.sqrt(np.cumsum(0.64 ** np.arange(8))), rtol=0.1)
    assert np.corrcoef(paths[0], paths[1])[0, 1] == pytest.approx(0.8 / np.sqrt(1.64), abs=0.08)


def test_a_forest_that_memorises_its_rows_still_covers():
    y = autoregression(2400)
    model = RecursiveForecaster(ExtraTreesRegressor(8), 3)
    assert clone(model).fit(None, y[:1200]).residuals_.abs().max() < 1e-5
    split = skts.RollingOriginSplit(4, 150, step=8)
    rows = skts.backtest(model, None, y, split, refit=False, level=80).predictions
    assert 0.74 < rows["actual"].between(rows["lower_80"], rows["upper_80"]).mean() < 0.86


def test_each_series_has_its_own_spread():
    y = pd.concat({"small": autoregression(300, 1), "large": 50 * autoregression(300, 2)})
    frame = RecursiveForecaster(LinearRegression(), 1).fit(None, y).forecast(1, level=80)
    widths = (frame["upper_80"] - frame["lower_80"]).droplevel(1)
    assert_allclose(widths[["small", "large"]], [2.563, 50 * 2.563], rtol=0.2)


def test_intervals_do_not_depend_on_when_they_are_first_asked_for():
    y = autoregression(200)
    early, late = (RecursiveForecaster(Ridge(), 2).fit(None, y[:150]) for _ in range(2))
    early.forecast(1, level=80)
    frames = [model.update(None, y[150:]).forecast(5, level=80) for model in (early, late)]
    assert_array_equal(*frames)


def test_counts_near_zero_can_be_kept_from_going_negative(lightgbm):
    y = pd.Series(np.random.default_rng(0).poisson(0.4, 300), pd.date_range("2020", periods=300))
    model = RecursiveForecaster(lightgbm, 7)
    assert model.fit(None, y).forecast(7, level=95)["lower_95"].min() < 0
    frame = model.set_params(target_transformer=skts.Clipper()).fit(None, y).forecast(7, level=95)
    assert frame.min(axis=None) == 0
    assert frame["upper_95"].min() > 1


def test_too_few_rows_to_hold_any_out():
    model = RecursiveForecaster(Ridge(), 1).fit(None, autoregression(3))
    with pytest.raises(ValueError, match=r"3 sample\(s\) are too few"):
        model.forecast(1, level=80)
