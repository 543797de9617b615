import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts
from skts.core._handle import ForecasterHandle
from skts.models.window._idle_spells import without_idle_spells

pytestmark = pytest.mark.filterwarnings("error")


def panel_index(n_series, n_steps, freq="D"):
    times = pd.date_range("2022-01-02", periods=n_steps, freq=freq)
    return pd.MultiIndex.from_product([range(n_series), times], names=["item", "time"])


def lift(model, future, **values):
    """The ratio of the forecasts with these covariates and with those of `future`."""
    return model.predict(future.assign(**values)) / model.predict(future)


def last_rows(X):
    ahead = X.groupby("item").tail(1)
    return X.drop(ahead.index), ahead


def test_sparse_counts_give_the_true_lift_and_elasticity():
    rng = np.random.default_rng(0)
    index = panel_index(60, 301)
    usual_price = np.repeat(rng.lognormal(1, 1, 60), 301)
    ratio = rng.uniform(0.7, 1.2, len(index))
    X = pd.DataFrame({"promo": 1.0 * (rng.random(len(index)) < 0.2)}, index)
    X["price"] = usual_price * ratio
    y = pd.Series(rng.poisson(0.6 * np.exp(0.7 * X["promo"]) * ratio**-1.5), index)
    past, future = last_rows(X)
    model = skts.AdjustedForecaster(skts.HistoricMean()).fit(past, y[past.index])
    future = future.assign(promo=0.0)
    assert np.log(lift(model, future, promo=1.0)).mean() == pytest.approx(0.7, abs=0.07)
    elasticity = np.log(lift(model, future, price=0.9 * future["price"])).mean() / np.log(0.9)
    assert elasticity == pytest.approx(-1.5, abs=0.2)


def test_each_series_keeps_its_own_lift_and_a_first_promotion_gets_the_usual_one():
    rng = np.random.default_rng(0)
    index = panel_index(12, 101)
    lifts = np.linspace(1.5, 2.5, 12)
    promo = rng.random((12, 101)) < 0.2
    promo[0] = False
    X = pd.DataFrame({"promo": 1.0 * promo.ravel()}, index)
    y = pd.Series(
        (np.where(promo, lifts[:, None], 1) * rng.normal(100, 3, promo.shape)).ravel(), index
    )
    past, future = last_rows(X)
    model = skts.AdjustedForecaster(skts.HistoricMean()).fit(past, y[past.index])
    assert_allclose(lift(model, future.assign(promo=0.0), promo=1.0), [2, *lifts[1:]], rtol=0.05)


def test_an_effect_that_adds_is_not_made_to_multiply():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"event": 1.0 * (rng.random(204) < 0.2)}, pd.date_range("2022", periods=204))
    y = np.resize([20, 30, 40, 60, 90, 150, 200], 204) + 25 * X["event"] + rng.normal(size=204)
    model = skts.AdjustedForecaster(skts.SeasonalNaive()).fit(X[:197], y[:197])
    with_event, without = (model.predict(X[197:].assign(event=flag)) for flag in (1.0, 0.0))
    assert_allclose(with_event - without, 25, atol=1)


def test_a_shared_trend_is_no_effect():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"index": rng.normal(0.5, 1, 301).cumsum()})
    y = 100 + rng.normal(0.5, 1, 300).cumsum()
    model = skts.AdjustedForecaster(skts.Naive()).fit(X[:300], y)
    assert model.predict(X[300:] + 30) == pytest.approx(y[-1], abs=1)


def test_a_covariate_far_outside_its_range_is_named_and_held_back():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.uniform(9, 11, 200)})
    y = 1000 - 50 * X["price"] + rng.normal(size=200)
    model = skts.AdjustedForecaster(skts.HistoricMean()).fit(X, y)
    with pytest.warns(skts.FallbackWarning, match="'price'"):
        forecast = model.predict(pd.DataFrame({"price": [-1e6]}))
    assert forecast == pytest.approx(600, abs=10)


def test_a_flagged_week_moves_in_a_year_of_53_weeks():
    weeks = pd.date_range("2015-01-04", periods=52 * 5 + 3, freq="W")
    flag = np.zeros(len(weeks))
    flag[[*range(1, 52 * 5, 52), 52 * 5 + 2]] = 1
    X = pd.DataFrame({"rush": flag}, weeks)
    y = 100 + 200 * X["rush"] + np.random.default_rng(0).normal(0, 4, len(X))
    model = skts.AdjustedForecaster(skts.SeasonalNaive()).fit(X[:-3], y[:-3])
    assert_allclose(model.predict(X[-3:]), [100, 100, 300], rtol=0.15)


def test_a_few_zeros_of_sparse_demand_are_no_closure():
    X = pd.DataFrame({"flag": np.arange(100) % 10 == 1})
    sparse = 1.0 * (np.arange(100) % 5 == 0)
    flagged = pd.DataFrame({"flag": [True]})
    assert skts.AdjustedForecaster(skts.HistoricMean()).fit(X, sparse).predict(flagged) > 0
    assert (
        skts.AdjustedForecaster(skts.HistoricMean()).fit(X, 1.0 - X["flag"]).predict(flagged) == 0
    )


@pytest.mark.parametrize(
    ("values", "n_idle"),
    [
        ([0] * 20 + [5] * 30, 20),
        ([5] * 30 + [0] * 10 + [5] * 30, 10),
        ([5] * 30 + [0] * 20, 0),
        ([0] * 30 + [1, 0, 2], 0),
        ([1, 0, 0, 0, 0, 0, 0] * 10, 0),
        ([5] * 60 + ([0] * 8 + [5] * 16) * 5, 0),
        ([*range(1, 40), *[88] * 6, *range(1, 40)], 6),
    ],
    ids=["launch", "refit", "ongoing", "sparse", "weekly", "nightly", "stuck"],
)
def test_only_finished_and_unlikely_runs_are_left_out(values, n_idle):
    history = ForecasterHandle(skts.Naive().fit(None, np.array(values, dtype=float))).observed
    assert np.isnan(without_idle_spells(history).y).sum() == n_idle


def test_a_backtest_inside_an_outage_does_not_know_that_it_will_end():
    y = pd.Series(np.r_[np.full(60, 5.0), np.zeros(15), np.full(10, 5.0)])
    cv = skts.RollingOriginSplit(5, 6)
    result = skts.backtest(skts.AdjustedForecaster(skts.Naive()), None, y, cv, refit=False)
    assert result.predictions.groupby("window")["forecast"].first().tolist() == [5, 5, 0, 0, 0, 5]


def test_a_trend_on_logs_does_not_explode():
    y = 100 * 1.5 ** np.arange(12)
    model = skts.AdjustedForecaster(skts.Drift(), log=True).fit(None, y)
    assert y[-1] < model.forecast(50)["forecast"].iloc[-1] < 30 * y[-1]


@pytest.mark.parametrize("model", [skts.PretrainedNetwork(3), skts.GlobalRidge(3)], ids=repr)
def test_a_constant_series_that_starts_to_move_leaves_the_others_alone(model):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(100 + 5 * rng.normal(size=(200, 3)), pd.date_range("2024", periods=200))
    table.iloc[:100, 0] = 9.99
    model.fit(None, table[:100].unstack())
    moved = copy.deepcopy(model).update(None, table[100:].unstack()).forecast(3)
    table[0] = 9.99
    still = model.update(None, table[100:].unstack()).forecast(3)
    assert_allclose(moved.loc[[1, 2]], still.loc[[1, 2]], rtol=1e-6)


def test_a_series_of_zeros_gets_no_demand_from_a_promotion_but_the_usual_lift_later():
    rng = np.random.default_rng(0)
    promo = pd.DataFrame(rng.random((202, 6)) < 0.2, pd.date_range("2024", periods=202))
    promo.iloc[[100, 200]] = False
    promo.iloc[[101, 201]] = True
    sales = (100 + rng.normal(size=promo.shape)) * (1 + promo)
    sales.iloc[:100, 0] = 0

    def rows(start, stop):
        return promo[start:stop].unstack().to_frame("promo"), sales[start:stop].unstack()

    model = skts.PretrainedNetwork(2).fit(*rows(0, 100))
    assert model.predict(rows(100, 102)[0])[:2].tolist() == [0, 0]
    model.update(*rows(100, 200))
    assert_allclose(model.predict(rows(200, 202)[0])[:2], [100, 200], rtol=0.1)
