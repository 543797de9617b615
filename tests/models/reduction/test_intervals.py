import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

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


def autoregressions(phis, n, scales=None):
    scales = np.ones(len(phis)) if scales is None else scales
    pairs = enumerate(zip(phis, scales, strict=True))
    return pd.concat({i: scale * autoregression(n, i, phi) for i, (phi, scale) in pairs})


@pytest.mark.parametrize(
    "model",
    [RecursiveForecaster(LinearRegression(), 1), DirectForecaster(LinearRegression(), 8, 1)],
)
def test_a_large_panel_gets_the_spread_and_dependence_of_the_true_process(model):
    scales = np.geomspace(1, 100, 60)
    model.fit(None, autoregressions([0.8] * 60, 500, scales))
    frame = model.forecast(8, level=80)
    assert model._errors().trajectories.horizon >= 8
    widths = (frame["upper_80"] - frame["lower_80"]).to_numpy().reshape(60, 8) / scales[:, None]
    assert_allclose(widths.mean(axis=0), 2.563 * np.sqrt(np.cumsum(0.64 ** np.arange(8))), rtol=0.1)
    rows = frame.loc[[7]]
    paths = model.simulate(rows[[]], 1000)
    assert np.corrcoef(paths[0], paths[1])[0, 1] == pytest.approx(0.8 / np.sqrt(1.64), abs=0.08)
    assert_allclose(np.quantile(paths, 0.9, axis=1, method="hazen"), rows["upper_80"])
    assert_array_equal(model.simulate(rows[[]][:3], 1000), paths[:3])
    pd.testing.assert_frame_equal(model.forecast(8, rows[[]], level=80), rows)


def test_in_a_large_panel_the_spread_follows_each_series_and_its_level(lightgbm):
    model = RecursiveForecaster(LinearRegression(), 3)
    frame = model.fit(None, autoregressions([0, 0.99] * 20, 400)).forecast(20, level=80)
    widths = (frame["upper_80"] - frame["lower_80"]).to_numpy().reshape(20, 2, 20).mean(axis=0)
    growths = widths[:, -1] / widths[:, 0]
    assert growths[1] > 1.5 * growths[0]

    noise = autoregressions([0] * 40, 200)
    is_sunday = noise.index.get_level_values(1).day_of_week == 6
    model = RecursiveForecaster(lightgbm, [7]).fit(None, (100 + 10 * noise) * ~is_sunday)
    frame = model.forecast(7, level=80)
    widths = (frame["upper_80"] - frame["lower_80"]).groupby(level=1).mean()
    assert widths.idxmin().day_of_week == 6
    assert widths.min() < 0.3 * widths.median()


def test_past_the_measured_steps_a_large_panel_gets_paths():
    model = RecursiveForecaster(LinearRegression(), 1).fit(None, autoregressions([0.8] * 40, 100))
    frame = model.forecast(30, level=80)
    widths = (frame["upper_80"] - frame["lower_80"]).groupby(level=1).mean()
    assert model._errors().trajectories.horizon < 30
    assert_allclose(widths.iloc[-1], 2.563 / 0.6, rtol=0.15)


@pytest.mark.parametrize("n_series", [1, 40])
@pytest.mark.parametrize(
    "regressor",
    [
        LGBMRegressor(objective="tweedie", n_estimators=5, n_jobs=1),
        make_pipeline(PolynomialFeatures(), PoissonRegressor()),
        HistGradientBoostingRegressor(loss="poisson", max_iter=3),
    ],
)
def test_a_regressor_of_counts_has_no_negative_bound_or_path(regressor, n_series):
    index = pd.MultiIndex.from_product([range(n_series), pd.date_range("2020", periods=100)])
    y = pd.Series(np.random.default_rng(0).poisson(0.4, len(index)), index)
    for model in (RecursiveForecaster(regressor, 2), DirectForecaster(regressor, 3, 2)):
        frame = model.fit(None, y).forecast(3, level=90)
        assert (frame["lower_90"] == 0).mean() > 0.9
        assert frame.min(axis=None) == model.simulate(frame[[]], 50).min() == 0
        assert frame["upper_90"].mean() > 1
