"""Means and medians, against distributions whose own are known."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts.cli import main

LOG = skts.BoxCox(0)


def dated(values):
    return pd.Series(values, pd.date_range("2021-01-01", periods=len(values), name="day"), float)


def panel(values):
    return pd.concat({f"s{i}": dated(row) for i, row in enumerate(values)}, names=["item"])


def skewed(*shape):
    values = np.random.default_rng(0).lognormal(3, 1, shape)
    return dated(values) if len(shape) == 1 else panel(values)


def logged():
    return skts.HistoricMean(target_transformer=LOG)


@pytest.mark.parametrize(
    "model",
    [
        logged(),
        make_pipeline(skts.CalendarFeatures(), logged()),
        skts.EnsembleForecaster([logged(), make_pipeline(skts.CalendarFeatures(), logged())]),
        skts.EnsembleForecaster([skts.HistoricMean()], target_transformer=LOG),
        skts.PerSeriesForecaster(logged()),
        skts.TunedForecaster(logged(), {"target_transformer": [LOG]}, cv=2, n_trials=1),
    ],
    ids=["alone", "pipeline", "members", "wrapper", "per-series", "search"],
)
def test_the_points_of_a_lognormal_forecast(model):
    y = skewed(400)
    logs = np.log(y)
    mean = np.exp(logs.mean() + logs.var() * (1 + 1 / len(y)) / 2)
    model.fit(y.to_frame()[[]], y)
    assert_allclose(skts.forecast(model, 3)["forecast"], np.exp(logs.mean()))
    assert_allclose(skts.forecast(model, 3, point="median")["forecast"], np.exp(logs.mean()))
    assert_allclose(skts.forecast(model, 3, point="mean")["forecast"], mean, rtol=0.01)
    total = skts.forecast(model, 28, level=50, aggregate="cumulative").iloc[-1]
    assert total["forecast"] == pytest.approx(28 * mean, rel=0.01)
    assert total["lower_50"] < total["forecast"] < total["upper_50"]


def test_the_median_of_a_total_is_not_the_total_of_medians():
    y = skewed(400)
    draws = np.random.default_rng(1).lognormal(np.log(y).mean(), np.log(y).std(), (20_000, 7))
    found = logged().fit(None, y).forecast(7, aggregate="cumulative", point="median")
    assert found["forecast"].iloc[-1] == pytest.approx(np.median(draws.sum(axis=1)), rel=0.04)


@pytest.mark.parametrize("rate", [0.1, 0.7])
@pytest.mark.parametrize(
    "model",
    [
        skts.Theta(target_transformer="auto"),
        skts.AutoETS(target_transformer="auto"),
        skts.AutoSARIMA(target_transformer="auto"),
        skts.RecursiveForecaster(
            LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1), target_transformer="auto"
        ),
        skts.DirectForecaster(Ridge(), 14, target_transformer="auto"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_slow_movers_get_their_mean_behind_automatic_transformers(model, rate):
    model.fit(None, panel(np.random.default_rng(1).poisson(rate, (20, 300))))
    assert model.forecast(14, point="mean")["forecast"].mean() == pytest.approx(rate, rel=0.15)


@pytest.mark.parametrize(
    "model",
    [skts.GlobalRidge(7, log=True), skts.AdaptiveSmoothing(7, log=True)],
    ids=["residuals", "quantiles"],
)
def test_global_models_give_the_mean_of_skewed_demand(model):
    means = model.fit(None, skewed(8, 300)).forecast(7, point="mean")
    assert means["forecast"].mean() == pytest.approx(np.exp(3.5), rel=0.15)


def test_a_total_stays_within_its_interval_when_normal_paths_are_cut_off_at_zero():
    y = dated(np.random.default_rng(0).poisson(0.1, 1000))
    model = skts.HistoricMean(target_transformer=skts.Clipper(0)).fit(None, y)
    total = model.forecast(365, level=50, aggregate="cumulative").iloc[-1]
    assert total["forecast"] == pytest.approx(365 * y.mean())
    assert total["lower_50"] < total["forecast"] < total["upper_50"]


def test_a_hierarchy_sums_means_or_says_that_it_does_not():
    y = skewed(10, 300)
    model = skts.HierarchicalForecaster(logged(), "bottom_up").fit(None, y)
    with pytest.warns(UserWarning, match='point="mean"'):
        model.forecast(1)
    means = model.forecast(1, point="mean")["forecast"]
    assert means["Total"].item() == pytest.approx(10 * np.exp(3.5), rel=0.06)
    assert means["Total"].item() == pytest.approx(means.drop("Total").sum())
    assert_allclose(model.forecast(1, aggregate="cumulative")["forecast"], means)


class Exponential(BaseEstimator):
    """Forecasts the median, log 2, of a distribution whose mean is 1."""

    def fit(self, X, y):
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.full(len(X), np.log(2))

    def predict_quantiles(self, X, quantiles):
        return np.tile(-np.log1p(-np.array(quantiles)), (len(X), 1))


def test_the_mean_of_a_users_own_estimator():
    y = skewed(30)
    model = make_pipeline(skts.CalendarFeatures(), Exponential()).fit(y.to_frame()[[]], y)
    assert_allclose(skts.forecast(model, 2, point="mean")["forecast"], 1, rtol=0.01)
    assert_allclose(skts.forecast(model, 2, point="median")["forecast"], np.log(2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [{"target_transformer": LOG}, {"symmetric": False}])
def test_conformal_errors_give_a_mean_without_warning_of_bounds(settings):
    member = skts.HistoricMean() if "target_transformer" in settings else logged()
    model = skts.ConformalForecaster(member, skts.RollingOriginSplit(1, 900), **settings)
    total = model.fit(None, skewed(1000)).forecast(1, aggregate="cumulative")
    assert total["forecast"].item() == pytest.approx(np.exp(3.5), rel=0.15)


def test_totals_say_so_if_the_means_are_out_of_reach():
    y = skewed(50)
    X = pd.DataFrame({"price": np.arange(50.0) % 3}, y.index)
    model = skts.EnsembleForecaster([Ridge()], target_transformer=LOG).fit(X[:48], y[:48])
    with pytest.warns(skts.FallbackWarning, match="below the means"):
        totals = model.forecast(2, X[48:], aggregate="cumulative")
    assert_allclose(totals["forecast"], model.predict(X[48:]).cumsum())
    with pytest.raises(ValueError, match="gives no quantiles"):
        model.forecast(2, X[48:], point="mean")


def test_dask_passes_the_point_on():
    frames = pytest.importorskip("dask.dataframe")
    y = skewed(2, 100).rename("sold")
    table = frames.from_pandas(y.reset_index(), npartitions=1)
    found = skts.dask.forecast(
        logged(), table, 2, time="day", target="sold", series="item", point="mean"
    )
    expected = logged().fit(None, y).forecast(2, point="mean")
    assert_allclose(found.compute(scheduler="sync")["forecast"], expected["forecast"])


def test_another_point_is_refused():
    with pytest.raises(ValueError, match=r"point.*'mean'"):
        skts.Naive().fit(None, skewed(30)).forecast(2, point="mode")


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize(("word", "alias"), [("month", "M"), ("quarter", "Q"), ("year", "Y")])
def test_totals_of_periods_are_periods(word, alias):
    model = skts.Drift().fit(None, skewed(60).to_period())
    steps = model.forecast(400)["forecast"]
    expected = steps.groupby(steps.index.asfreq(alias)).sum()
    pd.testing.assert_series_equal(model.forecast(400, aggregate=word)["forecast"], expected)


def test_the_command_gives_and_names_the_point(tmp_path, capsys):
    y = skewed(400).rename("sold")
    y.to_csv(tmp_path / "sales.csv")
    skts.save(model := logged().fit(None, y), tmp_path / "model.skts")
    outputs = ["--output", tmp_path / "out.csv", "--explain", tmp_path / "why.csv"]
    arguments = ["predict", tmp_path / "model.skts", "--horizon", 2, "--point", "mean", *outputs]
    assert main(list(map(str, arguments))) == 0
    assert "is a mean" in capsys.readouterr().err
    expected = model.forecast(2, point="mean")["forecast"]
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["forecast"], expected, rtol=1e-4)
    assert_allclose(pd.read_csv(tmp_path / "why.csv", index_col=0).sum(axis=1), expected, rtol=1e-4)
