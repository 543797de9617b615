import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts

pytestmark = pytest.mark.filterwarnings("error")


class Constant(RegressorMixin, BaseEstimator):
    """Inherits nothing from skts, and has no quantiles."""

    def __init__(self, value=0.0, fewest=0):
        self.value = value
        self.fewest = fewest

    def fit(self, X, y):
        if len(y) < self.fewest:
            raise np.linalg.LinAlgError("singular")
        self.columns_ = list(X.columns)
        return self

    def predict(self, X):
        return np.full(len(X), self.value)


class Overconfident(skts.HistoricMean):
    def _quantiles(self, history, future, quantiles):
        return self._forecast(history, future)[:, None] + 0.3 * stats.norm.ppf(quantiles)


def daily(values):
    days = pd.date_range("2020-01-06", periods=len(values), name="day")
    return pd.DataFrame(values, days).unstack() if np.ndim(values) > 1 else pd.Series(values, days)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(100, 1, shape)


def test_weights_find_the_mean_that_is_right():
    models = {"low": Constant(97.0), "high": Constant(101.0), "far": Constant(140.0)}
    model = skts.StackedForecaster(models, 4).fit(None, daily(noise(300, 10)))
    assert_allclose(model.forecast(4)["forecast"], 100, atol=0.25)
    assert model.weights_.get("far", 0) < 0.05


def test_weights_move_from_the_first_step_to_the_last():
    shocks = np.random.default_rng(0).normal(size=(400, 20))
    y = daily(100 + pd.DataFrame(shocks).ewm(alpha=0.15, adjust=False).mean().to_numpy())
    model = skts.StackedForecaster([skts.Naive(), skts.HistoricMean()], 20).fit(None, y)
    forecast = model.forecast(20)["forecast"].unstack() - 100
    last = y.groupby(level=0).last() - 100
    slopes = last @ forecast / (last @ last)
    assert slopes.iloc[0] > slopes.iloc[-1] + 0.1


def test_intervals_that_are_too_narrow_are_calibrated():
    model = skts.StackedForecaster([Overconfident()], 5).fit(None, daily(noise(300, 30)))
    frame = model.forecast(5, level=80)
    # The model's own are 0.77 wide.
    assert (frame["upper_80"] - frame["lower_80"]).mean() == pytest.approx(2 * 1.2816, rel=0.2)


def test_models_without_quantiles_still_get_intervals():
    model = skts.StackedForecaster([Constant(100.0)], 5).fit(None, daily(noise(300, 30)))
    frame = model.forecast(5, level=80)
    assert (frame["upper_80"] - frame["lower_80"]).mean() == pytest.approx(2 * 1.2816, rel=0.25)


def test_one_model_is_forecast_as_it_is():
    y = skts.datasets.load_airline()[1]
    model = skts.StackedForecaster([skts.Theta()], 12).fit(None, y)
    assert_allclose(model.forecast(12), skts.Theta().fit(None, y).forecast(12))


def test_a_failed_model_is_reported_and_an_untested_one_gets_no_weight():
    models = {
        "mean": skts.HistoricMean(),
        "broken": Constant(fewest=1000),
        "untested": Constant(500.0, fewest=100),
    }
    with pytest.warns(skts.FallbackWarning, match="'broken' could not be fitted.*singular"):
        model = skts.StackedForecaster(models, 5).fit(None, daily(noise(100)))
    assert model.weights_.to_dict() == {"mean": 1}
    assert model.leaderboard_.loc["broken", "note"] == "failed: singular"
    assert model.leaderboard_.loc["untested", "note"] == "untested: singular"
    with pytest.raises(ValueError, match=r"No candidate can be fitted.*singular"):
        skts.StackedForecaster([Constant(fewest=1000)], 5).fit(None, daily(noise(100)))


def test_names_decide_nothing():
    y = daily(noise(80))
    forecasts = [
        skts.StackedForecaster(
            dict(zip(names, [skts.Drift(), skts.HistoricMean()], strict=True)), 5
        )
        .fit(None, y)
        .forecast(5, level=80)
        for names in (["a", "b"], ["Naive", "Theta"])
    ]
    pd.testing.assert_frame_equal(*forecasts)


def test_a_past_covariate_reaches_only_the_models_that_declare_it():
    y = daily(noise(120))
    X = y.to_frame("leak")
    models = {
        "plain": make_pipeline(skts.CalendarFeatures(), skts.RecursiveForecaster(Ridge(), lags=2)),
        "declared": skts.DirectForecaster(Ridge(), 5, lags=2, past_covariates=["leak"]),
        "foreign": Constant(100.0),
    }
    model = skts.StackedForecaster(models, 5, past_covariates=["leak"]).fit(X[:100], y[:100])
    assert model.estimators_["foreign"].columns_ == []
    assert model.leaderboard_["score"].min() > 0.4
    assert np.isfinite(model.update(X[100:], y[100:]).forecast(5, level=80)).all(axis=None)


def test_a_model_that_cannot_take_an_empty_cell_is_named_and_the_others_answer():
    y = daily(noise(105))
    X = pd.DataFrame({"price": noise(105, seed=1)}, y.index)
    models = {"linear": skts.RecursiveForecaster(Ridge(), lags=2), "mean": skts.HistoricMean()}
    model = skts.StackedForecaster(models, 5).fit(X[:100], y[:100])
    with pytest.warns(skts.FallbackWarning) as caught:
        forecast = model.predict(X[100:].assign(price=[100, np.nan, 100, 100, 100]))
    assert any("'linear' cannot forecast" in str(warning.message) for warning in caught)
    assert_allclose(forecast, y[:100].mean())


def test_update_weighs_again_fits_quick_models_again_and_warns_when_behind():
    y = daily(np.r_[noise(100), noise(60) + 30])
    models = {"old": Constant(100.0), "new": Constant(130.0), "mean": skts.HistoricMean()}
    model = skts.StackedForecaster(models, 5, refit_on_update=["mean"]).fit(None, y[:100])
    assert model.forecast(1).iloc[0, 0] == pytest.approx(100, abs=1)
    before = model.weights_
    assert copy.copy(model).update(None, y[100:105]).weights_.equals(before)
    model.update(None, y[100:])
    assert model.weights_["new"] > before.get("new", 0) + 0.3
    assert model.estimators_["mean"].forecast(1).iloc[0, 0] == pytest.approx(y.mean())

    walk = daily(np.r_[100 + np.sin(np.arange(100) / 9), np.linspace(100, 160, 60)])
    stale = skts.StackedForecaster([Constant(100.0)], 5).fit(None, walk[:100])
    with pytest.warns(skts.FallbackWarning, match="fallen behind its baseline"):
        stale.update(None, walk[100:])


@pytest.mark.parametrize("kind", ["intermittent", "noise", "walk"])
def test_paths_give_the_true_range_of_a_total(kind):
    def draw(rng, n_steps, n_series):
        shape = n_steps, n_series
        if kind == "intermittent":
            return rng.poisson(4, shape) * (rng.random(shape) < 0.2) * 1.0
        shocks = rng.normal(size=shape)
        return 500 + (shocks.cumsum(axis=0) if kind == "walk" else shocks)

    rng = np.random.default_rng(0)
    member = skts.Naive() if kind == "walk" else skts.HistoricMean()
    model = skts.StackedForecaster([member], 14).fit(None, daily(draw(rng, 400, 20)))
    paths = model.simulate(model.forecast(14)[[]], 500).reshape(20, 14, -1)
    ours = np.diff(np.quantile(paths.sum(axis=1), [0.1, 0.9], axis=1), axis=0).mean()
    true = np.diff(np.quantile(draw(rng, 14, 20_000).sum(axis=0), [0.1, 0.9]))
    assert ours == pytest.approx(true[0], rel=0.2)


def test_threads_change_no_answer():
    y = daily(noise(120, 3))
    models = [skts.GlobalBoosting(5), skts.Theta(), skts.GlobalNetwork(5)]
    one, two = (skts.StackedForecaster(models, 5, n_jobs=n).fit(None, y) for n in (1, 2))
    assert one.forecast(5, level=80).equals(two.forecast(5, level=80))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior_weights": {"niave": 1}}, "weights names 'niave'"),
        ({"prior_weights": {"naive": -1}}, "at least 0"),
        ({"prior_weights": {"naive": 0}}, "all zero"),
        ({"refit_on_update": ["theta"]}, "refit_on_update names 'theta'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        skts.StackedForecaster([skts.Naive()], 3, **settings).fit(None, noise(30))
