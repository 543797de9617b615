"""Where the intervals of models that measure their errors come from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge

import skts
from skts.models.window import _base

# The width of an 80% interval of standard normal errors.
WIDTH = 2.563


def panel(values, labels="abcdefgh"):
    days = pd.date_range("2023-01-02", periods=values.shape[1], name="day")
    index = pd.MultiIndex.from_product([list(labels[: len(values)]), days], names=["item", "day"])
    return pd.Series(values.ravel(), index)


def noise(n_series, length, seed=0):
    return np.random.default_rng(seed).normal(100, 1, (n_series, length))


def widths(table):
    return table["upper_80"] - table["lower_80"]


def curve():
    return skts.AdditiveForecaster(seasonalities=None)


@pytest.mark.parametrize(
    "model",
    [
        skts.GlobalRidge(7),
        skts.StackedForecaster([skts.AdaptiveSmoothing(7)], 7),
        skts.RecursiveForecaster(Ridge(), lags=2),
        skts.ConformalForecaster(curve()),
        skts.HierarchicalForecaster(curve(), "ols"),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
def test_rows_of_weight_zero_do_not_widen_intervals(model):
    y = panel(noise(2, 200))
    weights = np.tile(np.repeat([1, 0, 1], [165, 15, 20]), 2)
    disrupted = clone(model).fit(None, y - 10 * (weights == 0), sample_weight=weights)
    emptied = clone(model).fit(None, y.where(weights > 0))

    def sizes(fitted):
        past = fitted.predict_quantiles(pd.DataFrame(index=y.index[100:105]), [0.1, 0.9])
        steps = fitted.forecast(7, level=80)
        totals = fitted.forecast(7, level=80, aggregate="cumulative")
        return [np.diff(past).mean(), widths(steps).mean(), widths(totals).mean()]

    assert_allclose(sizes(disrupted), sizes(emptied), rtol=0.15)


@pytest.mark.parametrize("model", [skts.GlobalRidge(7), skts.CalendarBoosting(7)], ids=repr)
@pytest.mark.filterwarnings("error::skts.FallbackWarning")
def test_a_long_series_that_arrives_by_update_gets_the_width_of_its_own_noise(model):
    model = clone(model).fit(None, panel(noise(3, 140)))
    model.update(None, panel(5 * noise(4, 140, seed=1), "wxyz"))
    by_item = widths(model.forecast(7, level=80)).groupby("item").mean()
    assert by_item[list("wxyz")].mean() == pytest.approx(5 * WIDTH, rel=0.2)


@pytest.mark.filterwarnings("error::skts.FallbackWarning")
def test_a_series_that_was_short_at_the_fit_is_measured_once_it_has_grown():
    y = panel(noise(3, 200))
    days = y.index.get_level_values("day")
    y = y[(y.index.get_level_values("item") != "c") | (days >= days[97])]
    is_early = y.index.get_level_values("day") < days[100]
    model = skts.GlobalRidge(7).fit(None, y[is_early])
    with pytest.warns(skts.FallbackWarning, match="too little history"):
        model.forecast(7, level=80)
    model.update(None, y[~is_early])
    assert widths(model.forecast(7, level=80))["c"].mean() == pytest.approx(WIDTH, rel=0.25)


@pytest.mark.parametrize("is_walk", [False, True])
def test_steps_past_the_stored_ones_widen_as_measured_ones_do(is_walk, monkeypatch):
    values = noise(8, 300)
    y = panel(values.cumsum(axis=1) - 100 * np.arange(300) if is_walk else values)
    measured = widths(skts.GlobalRidge(7).fit(None, y).forecast(42, level=80))
    monkeypatch.setattr(_base, "_STORED_STEPS", 1)
    continued = widths(skts.GlobalRidge(7).fit(None, y).forecast(42, level=80))
    measured, continued = (table.to_numpy().reshape(8, 42) for table in (measured, continued))
    assert_allclose(continued[:, :7], measured[:, :7], rtol=1e-5)
    assert_allclose(continued.mean(axis=0), measured.mean(axis=0), rtol=0.1)
