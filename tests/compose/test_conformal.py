import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skts
from skts.compose._conformal_scores import conformal_quantiles, errors_needed

pytestmark = pytest.mark.filterwarnings("error::skts.FallbackWarning")


def daily(values):
    return pd.Series(values, pd.date_range("2020", periods=len(values), name="day"))


def walk(n=200, seed=0):
    return daily(np.random.default_rng(seed).normal(size=n).cumsum())


def half_width(model, horizon, level=80):
    frame = model.forecast(horizon, level=level)
    return frame[f"upper_{level}"] - frame["forecast"]


def test_bounds_are_order_statistics_of_each_steps_errors():
    y, cv = walk(), skts.RollingOriginSplit(3, 19, step=1)
    values = y.to_numpy()
    errors = np.sort([values[c + 1 : c + 4] - values[c] for c in range(178, 197)], axis=0)
    model = skts.ConformalForecaster(skts.Naive(), cv).fit(None, y)
    assert_allclose(half_width(model, 3), np.sort(np.abs(errors), axis=0)[15])
    assert_allclose(half_width(model, 3, 95), np.abs(errors).max(axis=0))
    assert model.n_errors_.to_dict() == {1: 19, 2: 19, 3: 19}

    frame = model.set_params(symmetric=False).fit(None, y).forecast(3, level=80)
    assert_allclose(frame[["lower_80", "upper_80"]].T - values[-1], errors[[1, 17]])


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("n", [1, 2, 7, 60])
def test_quantiles_never_cross(n, symmetric):
    rng = np.random.default_rng(n)
    for shift in (-5, 0, 5):
        scores = rng.standard_t(2, n) + shift
        values = conformal_quantiles(scores, np.linspace(0.001, 0.999, 999), symmetric)
        assert (np.diff(values) >= 0).all()


@pytest.mark.parametrize("symmetric", [True, False])
def test_coverage_is_exact_for_exchangeable_errors(symmetric):
    draws = np.random.default_rng(0).exponential(size=(3000, 10)) - 0.5
    bounds = np.array([conformal_quantiles(d[1:], np.array([0.1, 0.9]), symmetric) for d in draws])
    inside = (bounds[:, 0] <= draws[:, 0]) & (draws[:, 0] <= bounds[:, 1])
    assert inside.mean() == pytest.approx(0.8, abs=0.02)
    assert errors_needed(np.array([0.1, 0.9]), symmetric) == (4 if symmetric else 9)


def test_too_few_errors_and_untested_steps_are_reported():
    model = skts.ConformalForecaster(skts.Naive(), skts.RollingOriginSplit(2, 5)).fit(None, walk())
    with pytest.warns(skts.FallbackWarning, match=r"95% interval\) needs at least 19 .* have 5"):
        assert (half_width(model, 2, 95) >= half_width(model, 2)).all()
    with pytest.warns(skts.FallbackWarning, match="up to 2 steps ahead, but 8"):
        widths = half_width(model, 8)
    assert widths.iloc[7] == pytest.approx(2 * widths.iloc[1])


def test_short_series_of_any_size_share_their_errors():
    rng = np.random.default_rng(0)
    sizes = 10.0 ** rng.uniform(-3, 6, 600)
    values = sizes[:, None] * rng.normal(size=(600, 24)).cumsum(axis=1)
    y = pd.Series(values[:, :-2].ravel(), pd.MultiIndex.from_product([range(600), range(22)]))
    model = skts.ConformalForecaster(skts.Naive(), skts.RollingOriginSplit(2, 2)).fit(None, y)
    frame, actual = model.forecast(2, level=90), values[:, -2:].ravel()
    inside = ((frame["lower_90"] <= actual) & (actual <= frame["upper_90"])).to_numpy()
    for group in (sizes < 30, sizes >= 30):
        assert inside[np.repeat(group, 2)].mean() == pytest.approx(0.9, abs=0.05)


def test_pool_false_keeps_series_apart():
    parts, cv = {"a": walk(seed=1), "b": walk(seed=2)}, skts.RollingOriginSplit(2, 10)
    model = skts.ConformalForecaster(skts.Naive(), cv, pool=False)
    alone = half_width(clone(model).fit(None, parts["b"]), 2)
    assert_allclose(half_width(model.fit(None, pd.concat(parts)), 2)["b"], alone)


def test_a_plain_regressor_with_gaps_gets_intervals():
    rng = np.random.default_rng(0)
    X = daily(rng.normal(size=900)).to_frame("price")
    y = (3 * X["price"] + rng.normal(size=900)).mask(rng.random(900) < 0.05)
    model = skts.ConformalForecaster(LinearRegression()).fit(X[:-10], y[:-10])
    frame = model.forecast(10, X[-10:], level=80)
    assert_allclose(frame["forecast"], 3 * X["price"][-10:], atol=0.3)
    assert (frame["upper_80"] - frame["forecast"]).mean() == pytest.approx(1.28, abs=0.2)


def test_intervals_follow_a_change_in_noise():
    noise = np.random.default_rng(0).normal(size=560)
    y, cv = daily(noise * np.repeat([1, 4], [500, 60])), skts.RollingOriginSplit(1, 300)

    def widths(rate):
        model = skts.ConformalForecaster(skts.HistoricMean(), cv, adaptation_rate=rate)
        before = half_width(model.fit(None, y[:500]), 1).iloc[0]
        return before, half_width(model.update(None, y[500:]), 1).iloc[0]

    assert widths(0.05) == pytest.approx((1.28, 4 * 1.28), rel=0.25)
    assert widths(0)[1] < 2


LAGS = make_pipeline(skts.LagFeatures([3, 4]), SimpleImputer(), LinearRegression())


@pytest.mark.parametrize("estimator", [skts.Drift(), LAGS], ids=["replayed", "walked"])
def test_updates_score_every_step_however_they_are_cut(estimator):
    y = pd.concat({"a": walk(70, 1), "b": walk(70, 2)}, names=["series"])
    day = np.tile(np.arange(70), 2)
    model = skts.ConformalForecaster(estimator, skts.RollingOriginSplit(3, 4), refit=False)
    whole, pieces = (clone(model).fit(None, y[day < 64]) for _ in range(2))
    whole.update(None, y[day >= 64])
    for start, stop in ((64, 65), (65, 66), (66, 70)):
        pieces.update(None, y[(day >= start) & (day < stop)])
    assert whole.n_errors_.tolist() == [2 * (4 + 6), 2 * (4 + 5), 2 * (4 + 4)]
    assert_allclose(pieces.forecast(3, level=80), whole.forecast(3, level=80))


def test_a_new_series_borrows_the_errors_at_its_own_size():
    y = pd.concat({"a": walk(seed=1), "b": walk(seed=2)}, names=["series"])
    model = skts.ConformalForecaster(skts.Naive(), skts.RollingOriginSplit(2, 5)).fit(None, y)
    model.update(None, pd.concat({"c": 100 * y["a"]}, names=["series"]))
    widths = half_width(model, 2)
    assert_allclose(widths["c"], 100 * widths["a"])


def test_paths_move_together_as_the_errors_did():
    future = pd.DataFrame(index=pd.date_range("2021-08-23", periods=6))
    for y, (low, high) in ((walk(600), (0.6, 1)), (walk(600).diff(), (-0.1, 0.2))):
        estimator = skts.Naive() if low > 0 else skts.HistoricMean()
        model = skts.ConformalForecaster(estimator, skts.RollingOriginSplit(6, 40)).fit(None, y)
        assert low < np.corrcoef(model.simulate(future)[-2:])[0, 1] < high


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_windows_stop_at_a_gap_that_a_recursion_cannot_cross(in_pipeline):
    warnings.filterwarnings("ignore", ".*are missing")
    X, y = walk(60, 1).to_frame("price"), walk(60)
    X, y = (data.drop(y.index[[47, 52]]) for data in (X, y))
    estimator = skts.RecursiveForecaster(LinearRegression(), lags=2)
    estimator = make_pipeline(estimator) if in_pipeline else estimator
    model = skts.ConformalForecaster(estimator, skts.RollingOriginSplit(2, 4)).fit(X[:49], y[:49])
    assert model.n_errors_.tolist() == [3, 2]
    assert model.update(X[49:54], y[49:54]).n_errors_.tolist() == [3 + 4, 2 + 2]
