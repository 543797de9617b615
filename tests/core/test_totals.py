"""forecast(aggregate=...), against closed forms and pandas' resample."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, poisson
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skts
from skts.core import _limits

pytestmark = pytest.mark.filterwarnings("ignore:The horizon covers only part")


def walk(index, seed=0):
    return pd.Series(100 + np.random.default_rng(seed).normal(size=len(index)).cumsum(), index)


def days(n=70):
    """They end on a Sunday."""
    return pd.date_range(end="2024-03-17", periods=n, name="day")


def test_the_total_of_a_random_walk_has_its_known_spread():
    model = skts.Naive().fit(None, walk(days()))
    one = model.forecast(1, level=80).iloc[0]
    sigma = (one["upper_80"] - one["forecast"]) / norm.ppf(0.9)
    totals = model.forecast(14, level=80, aggregate="cumulative")
    h = np.arange(1, 15)
    np.testing.assert_allclose(totals["forecast"], h * one["forecast"])
    width = 2 * norm.ppf(0.9) * sigma * np.sqrt(h * (h + 1) * (2 * h + 1) / 6)
    np.testing.assert_allclose(totals["upper_80"] - totals["lower_80"], width, rtol=0.07)
    # The second week also holds the first seven shocks, seven times each.
    week = model.forecast(14, level=80, aggregate="W").iloc[1]
    width = 2 * norm.ppf(0.9) * sigma * np.sqrt(7 * 49 + 140)
    assert week["upper_80"] - week["lower_80"] == pytest.approx(width, rel=0.07)


@pytest.mark.parametrize(
    ("index", "horizon", "frequency"),
    [
        (days(), 45, "W"),
        (days(), 45, "W-WED"),
        (days(), 45, "2W"),
        (days(), 45, "MS"),
        (days(), 45, "ME"),
        (days(), 45, "10D"),
        (pd.bdate_range(end="2024-03-15", periods=50), 23, "W"),
        (pd.date_range(end="2024-03-29 23:00", periods=99, freq="h", tz="Europe/Berlin"), 99, "D"),
        (pd.date_range(end="2024-10-26 23:00", periods=99, freq="h", tz="Europe/Berlin"), 50, "D"),
        (pd.date_range(end="2024-10-26", periods=99, freq="15min", tz="Europe/Berlin"), 150, "h"),
        (pd.date_range(end="2024-02-01", periods=30, freq="MS"), 14, "QS"),
    ],
)
def test_totals_are_those_of_resample(index, horizon, frequency):
    model = skts.Drift().fit(None, walk(index))
    expected = model.forecast(horizon).resample(frequency).sum()
    totals = model.forecast(horizon, aggregate=frequency)
    pd.testing.assert_frame_equal(totals, expected, check_freq=False)


@pytest.mark.parametrize(("unit", "frequency"), [("M", "Q"), ("M", "Y"), ("D", "W"), ("D", "M")])
def test_periods_give_periods(unit, frequency):
    model = skts.Drift().fit(None, walk(pd.period_range("2020-01-01", periods=40, freq=unit)))
    steps = model.forecast(30)
    expected = steps.groupby(steps.index.asfreq(frequency)).sum()
    pd.testing.assert_frame_equal(model.forecast(30, aggregate=frequency), expected)


@pytest.mark.parametrize(
    ("horizon", "frequency", "named"),
    [
        (14, "W", None),
        (14, "7D", None),
        (10, "W", r": 2024-03-31 \(3 steps\)\."),
        (44, "MS", r": 2024-03-01 \(14 steps\)\."),
        (45, "ME", r": 2024-03-31 \(14 steps\), 2024-05-31 \(1 step\)\."),
    ],
)
def test_partial_periods_are_named(horizon, frequency, named):
    model = skts.Naive().fit(None, walk(days()))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        if named is None:
            model.forecast(horizon, aggregate=frequency)
        else:
            with pytest.raises(skts.FallbackWarning, match=named):
                model.forecast(horizon, aggregate=frequency)


def test_series_with_their_own_cutoffs_are_added_up_apart():
    series = {("a", 1): walk(days()), ("b", 2): walk(days()[:-3], 1)}
    y = pd.concat(series, names=["shop", "item"])
    model = make_pipeline(skts.CalendarFeatures(), skts.RecursiveForecaster(LinearRegression(), 2))
    steps = skts.forecast(model.fit(None, y), 9)
    weekly = steps.groupby(["shop", "item", pd.Grouper(level="day", freq="W")]).sum()
    pd.testing.assert_frame_equal(skts.forecast(model, 9, aggregate="W"), weekly)
    running = steps.groupby(["shop", "item"]).cumsum()
    pd.testing.assert_frame_equal(skts.forecast(model, 9, aggregate="cumulative"), running)


def test_many_series_are_simulated_a_few_at_a_time(monkeypatch):
    y = pd.concat({i: walk(days(20), i) for i in range(200)})
    model = skts.Naive().fit(None, y)
    at_once = model.forecast(14, level=80, aggregate="W")
    monkeypatch.setattr(_limits, "_VALUES_PER_BATCH", 200_000)
    tracemalloc.start()
    in_batches = model.forecast(14, level=80, aggregate="W")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pd.testing.assert_frame_equal(in_batches, at_once)
    assert peak < 200 * 14 * 2000 * 8 / 3


def test_a_hierarchy_gives_totals_of_every_node():
    X, y = skts.datasets.load_tourism()
    model = skts.HierarchicalForecaster(skts.SeasonalNaive(), "bottom_up").fit(X, y)
    totals = model.forecast(4, level=80, aggregate="YS")
    expected = model.forecast(4)["forecast"].groupby(["state", "zone"], sort=False).sum()
    np.testing.assert_allclose(totals["forecast"], expected)
    assert totals["forecast"].between(totals["lower_80"], totals["upper_80"]).all()


class PoissonDemand:
    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), 3.0)

    def simulate(self, X, n_paths, random_state):
        return np.random.default_rng(random_state).poisson(3, (len(X), n_paths))


def test_another_librarys_paths_give_the_quantiles_of_their_total():
    future = pd.DataFrame(index=pd.date_range("2024-03-18", periods=14))
    totals = skts.forecast(PoissonDemand(), 14, future, level=80, aggregate="W")
    expected = [21, *poisson.ppf([0.1, 0.9], 21)]
    np.testing.assert_allclose(totals, [expected, expected], atol=1)


def test_a_plain_regressor_gives_totals_but_no_intervals():
    model = make_pipeline(skts.TrendFeatures(), LinearRegression()).fit(None, walk(days()))
    expected = skts.forecast(model, 7)["forecast"].sum()
    assert skts.forecast(model, 7, aggregate="W")["forecast"].item() == pytest.approx(expected)
    with pytest.raises(ValueError, match="intervals of totals"):
        skts.forecast(model, 7, level=80, aggregate="W")


def test_data_without_dates_has_running_totals_only():
    model = skts.Naive().fit(None, np.array([1.0, 3, 2]))
    assert model.forecast(3, aggregate="cumulative")["forecast"].tolist() == [2, 4, 6]
    with pytest.raises(ValueError, match="needs dates"):
        model.forecast(3, aggregate="W")


@pytest.mark.parametrize("aggregate", ["sum", 7, True, "-1W", "h", ""])
def test_what_is_no_coarser_frequency_is_refused(aggregate):
    with pytest.raises(ValueError, match="aggregate"):
        skts.Naive().fit(None, walk(days())).forecast(3, aggregate=aggregate)


def test_a_period_may_be_named_by_a_word():
    y = pd.Series(1.0, pd.date_range("2024-01-01", "2024-01-31"))
    totals = skts.Naive().fit(None, y).forecast(60, aggregate="month")["forecast"]
    assert totals.to_dict() == {pd.Timestamp("2024-02-01"): 29, pd.Timestamp("2024-03-01"): 31}
