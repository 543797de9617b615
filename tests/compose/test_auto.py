import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts

pytestmark = pytest.mark.filterwarnings("error")


def as_panel(values, freq="QS"):
    times = pd.date_range("2000-01-01", periods=values.shape[1], freq=freq)
    index = pd.MultiIndex.from_product([range(len(values)), times], names=["series", "time"])
    return pd.Series(values.ravel().astype(float), index)


def daily(values):
    return pd.Series(values, pd.date_range("2020-01-06", periods=len(values)), dtype=float)


def covered(frame, actual, level):
    return np.mean((frame[f"lower_{level}"] <= actual) & (actual <= frame[f"upper_{level}"]))


@pytest.fixture(scope="module")
def airline():
    X, y = skts.datasets.load_airline()
    return skts.AutoForecaster(12).fit(X[:-12], y[:-12]), y


@pytest.fixture(scope="module")
def shops():
    """Quarterly series of very different sizes, with one rule that a global model can learn."""
    rng, n = np.random.default_rng(0), 120
    logs = np.zeros((n, 32))
    for t in range(1, 32):
        logs[:, t] = 0.7 * logs[:, t - 1] + 0.05 * rng.normal(size=n)
    values = 10 ** rng.uniform(-2, 8, (n, 1)) * np.exp(logs + np.tile([0.2, 0, -0.3, 0.1], 8))
    train = as_panel(values[:, :-4])
    return skts.AutoForecaster(4).fit(None, train), train, values[:, -4:].ravel()


def test_it_beats_the_baseline_on_the_airline_data(airline):
    model, y = airline
    error = np.abs(model.forecast(12)["forecast"] - y[-12:]).mean()
    assert error < 0.5 * np.abs(y.diff(12)[-12:]).mean()


def test_the_leaderboard_agrees_with_the_backtest_and_the_explanation(airline):
    model, y = airline
    board, rows = model.leaderboard_, model.backtest_.predictions
    assert board["score"].is_monotonic_increasing
    assert board.loc["Combination", "score"] == pytest.approx(model.backtest_.score("mase").iloc[0])
    assert_allclose(rows["actual"], y[rows.index])
    scales = y.diff(12).abs().expanding().mean()[rows["cutoff"]].to_numpy()
    naive = np.mean(np.abs(y.diff(12)[rows.index]) / scales)
    assert board.loc[model.baseline_, "score"] == pytest.approx(naive)
    assert model.weights_.sum() == pytest.approx(1)
    skill = 1 - board.loc["Combination", "score"] / naive
    assert f"{skill:.0%} less error than the best baseline, SeasonalNaive" in model.explanation_
    assert all(name in model.explanation_ for name in model.weights_.index)


def test_it_admits_losing_to_a_baseline():
    values = np.r_[np.arange(28.0), np.full(12, 27.0)] + 0.01 * np.sin(np.arange(40))
    model = skts.AutoForecaster(6, season_length=1).fit(None, values)
    assert "did not beat the best baseline, Naive" in model.explanation_


def test_a_panel_gets_global_models_and_honest_intervals(shops):
    model, train, actual = shops
    assert {"GlobalBoosting", "GlobalNetwork"} <= set(model.weights_.index)
    frame = model.forecast(4, level=[80, 95])
    assert covered(frame, actual, 80) == pytest.approx(0.8, abs=0.07)
    assert covered(frame, actual, 95) == pytest.approx(0.95, abs=0.04)
    ours, naive = frame["forecast"], skts.SeasonalNaive().fit(None, train).forecast(4)["forecast"]
    assert np.abs(ours / actual - 1).mean() < 0.9 * np.abs(naive / actual - 1).mean()


def test_later_steps_and_other_series_leave_a_forecast_as_it_is(shops):
    model = shops[0]
    short, long = model.forecast(2, level=80), model.forecast(11, level=80)
    assert np.isfinite(long).all(axis=None)
    assert_allclose(long.loc[short.index], short)
    one = long.loc[[7]]
    assert_allclose(model.predict(one[[]]), one["forecast"])


def test_update_takes_new_series_and_a_first_zero(shops):
    model, train, _ = shops
    newcomer = pd.concat({500: 3 * train[5], 501: train[5][-2:]}, names=["series"])
    zero = pd.concat({5: pd.Series(0.0, [pd.Timestamp("2007-01-01")])}, names=["series", "time"])
    expected = model.forecast(4, level=80)
    updated = copy.copy(model).update(None, pd.concat([newcomer, zero])).forecast(4, level=80)
    assert_allclose(updated.loc[500], 3 * expected.loc[5], rtol=1e-3)
    assert (updated >= 0).all(axis=None)
    assert_allclose(updated.loc[6], expected.loc[6])


def test_a_backtest_without_refits_sees_no_later_value():
    y = daily(np.random.default_rng(0).normal(100, 5, 90))
    cv = skts.RollingOriginSplit(14, 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skts.FallbackWarning)
        plain, changed = (
            skts.backtest(skts.AutoForecaster(14), None, values, cv, refit=False, level=80)
            for values in (y, y.where(y.index < y.index[-14], -9 * y))
        )
    assert plain.predictions.drop(columns="actual").equals(
        changed.predictions.drop(columns="actual")
    )


def test_a_saved_model_gives_the_same_answers(shops, tmp_path):
    skts.save(shops[0], tmp_path / "model.skts")
    loaded = skts.load(tmp_path / "model.skts")
    assert loaded.forecast(4, level=80).equals(shops[0].forecast(4, level=80))
    assert loaded.backtest_.predictions.equals(shops[0].backtest_.predictions)


def test_the_seed_makes_it_repeat():
    y = as_panel(np.random.default_rng(0).normal(size=(3, 110)).cumsum(axis=1), "YS")
    first, again, other = (
        skts.AutoForecaster(3, random_state=seed).fit(None, y).forecast(3) for seed in (0, 0, 1)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_intermittent_counts_get_their_mean_and_whole_bounds():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.1, 0.6, (12, 1))
    counts = rng.poisson(rates * rng.gamma(1, 1, (12, 132)))
    model = skts.AutoForecaster(12).fit(None, as_panel(counts[:, :-12], "MS"))
    frame = model.forecast(12, level=90)
    assert model.metric_ == "rmsse"
    assert "Croston TSB" in model.weights_
    assert frame["forecast"].mean() == pytest.approx(rates.mean(), rel=0.15)
    assert (frame["lower_90"] == 0).all()
    assert (frame["upper_90"] % 1 == 0).all()
    assert 0.9 <= covered(frame, counts[:, -12:].ravel(), 90) < 1


def test_only_data_that_was_never_negative_is_held_at_zero():
    falling = np.linspace(30, 1, 30) + np.random.default_rng(0).uniform(size=30)
    model = skts.AutoForecaster(10).fit(None, as_panel(np.array([falling, falling - 5]), "YS"))
    frame = model.forecast(10, level=99)
    assert frame.loc[0].min(axis=None) == 0
    assert model.simulate(frame.loc[[0], []], 50).min() == 0
    assert frame.loc[1, "forecast"].min() < -5


def test_covariates_move_the_forecast_by_their_effect():
    rng = np.random.default_rng(0)
    X = daily(rng.uniform(0, 30, 207)).to_frame("degrees")
    X["offer"] = rng.choice(["none", "half price"], 207, p=[0.85, 0.15])
    effect = 20 * (X["offer"] != "none") + 2 * np.maximum(X["degrees"] - 20, 0)
    y = 100 + effect + daily(np.resize([0, 1, 2, 3, 4, 15, 20], 207) + rng.normal(size=207))
    model = skts.AutoForecaster(7).fit(X[:200], y[:200])
    assert np.abs(model.predict(X[200:]) - y[200:]).mean() < 2
    plain, offered, unseen = (
        model.predict(X[200:].assign(offer=offer)) for offer in ("none", "half price", "new")
    )
    assert_allclose(offered - plain, 20, atol=3)
    assert_allclose(unseen, plain, atol=1)


def test_closed_days_are_zero_and_leave_the_others_alone():
    rng = np.random.default_rng(0)
    X = daily(np.zeros(154)).to_frame()[[]]
    X["open"] = (X.index.day_of_week != 6) & (X.index.day != 3)
    y = daily(rng.poisson(30, 154) * X["open"].to_numpy())
    model = skts.AutoForecaster(14).fit(X[:140], y[:140])
    frame, is_open = model.forecast(14, X[140:], level=80), X["open"][140:]
    assert (frame[~is_open] == 0).all(axis=None)
    assert_allclose(frame[is_open], [[30, 23, 37]] * is_open.sum(), atol=4)
    assert (model.residuals_[~X["open"]] == 0).all()
    assert "always zero with open = 0" in model.explanation_


def test_holidays_come_through_a_pipeline():
    y = skts.datasets.load_births()[1]["1987-10-01":"1988-07-01"]
    pipeline = make_pipeline(skts.HolidayFeatures("US"), skts.AutoForecaster(14))
    forecast = skts.forecast(pipeline.fit(y.to_frame()[[]], y), 14)["forecast"]
    assert forecast["1988-07-04"] < forecast["1988-07-11"] - 1000


@pytest.mark.parametrize(
    "values",
    [
        [7],
        [7, 9],
        [3, 1, 4, 1, 5],
        [0] * 30,
        [0] * 29 + [5],
        [5] + [0] * 29,
        [1, np.nan, np.nan, 2, np.nan, 4, 3, np.nan, np.nan],
        [np.nan] * 20 + [1, 2, 3, 2, 1, 2, 3],
        [1e-30, 3e-30] * 10,
        [1e30, -3e30, 2e30] * 10,
        [*range(1, 30), 1e9],
    ],
    ids=range(11),
)
def test_any_usable_series_gets_finite_ordered_answers(values):
    model = skts.AutoForecaster(8).fit(None, np.array(values, dtype=float))
    frame = model.forecast(10, level=[50, 95])
    assert np.isfinite(frame).all(axis=None)
    assert (np.diff(frame[["lower_95", "lower_50", "upper_50", "upper_95"]]) >= 0).all()
    assert (frame["upper_95"] > frame["lower_95"]).all() or not np.any(values[-20:])
    assert np.abs(frame["forecast"]).max() <= 10 * np.nanmax(np.abs(values))


def test_too_short_for_a_backtest_is_said():
    model = skts.AutoForecaster(3).fit(None, [3.0, 1, 4])
    assert (model.backtest_, model.baseline_) == (None, None)
    assert "too short for a backtest" in model.explanation_


def test_a_season_that_is_too_long_for_the_data_is_dropped():
    y = pd.Series(np.arange(39.0) % 5, pd.date_range("2020", periods=39, freq="W"))
    model = skts.AutoForecaster(4).fit(None, y)
    assert model.season_lengths_ == ()
    assert "too short for a season of 52" in model.explanation_


def test_the_daily_pattern_and_the_backtest_hold_across_a_clock_change():
    times = pd.date_range("2021-03-22", "2021-04-01", freq="h", tz="Europe/London")
    y = pd.Series(
        10.0 + times.hour + 0.01 * np.random.default_rng(0).normal(size=len(times)), times
    )
    model = skts.AutoForecaster(24).fit(None, y[:-60])
    assert_allclose(model.forecast(24)["forecast"], y[-60:-36], atol=0.1)
    rows = model.backtest_.predictions
    assert rows.index.min() < pd.Timestamp("2021-03-28", tz="UTC") < rows.index.max()
    assert_allclose(rows["forecast"], y[rows.index], atol=0.1)


def test_a_spent_budget_leaves_the_baselines_and_says_so():
    X, y = skts.datasets.load_airline()
    model = skts.AutoForecaster(12, time_budget=1e-9).fit(X, y)
    assert_allclose(model.forecast(12, level=80)["forecast"], y[-12:])
    assert "time_budget" in model.leaderboard_.loc["AutoETS", "note"]
    assert "Left out for lack of time: AdaptiveSmoothing" in model.explanation_


def test_a_candidate_that_breaks_is_reported_and_the_rest_go_on(monkeypatch):
    def broken(self, history):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(skts.AutoETS, "_fit", broken)
    with pytest.warns(skts.FallbackWarning, match="'AutoETS' could not be fitted.*singular"):
        model = skts.AutoForecaster(3).fit(None, daily(np.arange(30) % 7))
    assert model.leaderboard_.loc["AutoETS", "note"] == "failed: singular"
    assert "AutoETS" not in model.weights_
    assert "AutoETS failed" in model.explanation_
    assert_allclose(model.forecast(3)["forecast"], [2, 3, 4], atol=0.01)


def test_own_candidates_join_or_replace_the_built_in_ones(tmp_path):
    y = skts.datasets.load_births()[1]["1988-01-01":"1988-07-01"]
    holidays = make_pipeline(skts.HolidayFeatures("US"), skts.RecursiveForecaster(Ridge(), lags=7))
    joined = skts.AutoForecaster(14, extra_candidates=[("holidays", holidays)]).fit(None, y)
    assert {"holidays", "GlobalBoosting"} <= set(joined.estimators_)
    assert np.isfinite(joined.leaderboard_.loc["holidays", "score"])
    alone = skts.forecast(clone(holidays).fit(y.to_frame()[[]], y), 14)
    assert_allclose(skts.forecast(joined.estimators_["holidays"], 14), alone)
    replaced = skts.AutoForecaster(14, candidates=[("holidays", holidays)]).fit(None, y)
    assert list(replaced.estimators_) == ["holidays"]
    assert_allclose(replaced.forecast(14), alone)
    skts.save(replaced, tmp_path / "model.skts")
    assert_allclose(skts.load(tmp_path / "model.skts").forecast(14), alone)


def test_empty_cells_of_every_kind_give_one_warning_and_a_sane_forecast():
    rng = np.random.default_rng(0)
    y = as_panel(rng.normal(100, 5, (4, 64)), "W")
    X = pd.DataFrame({"markdown": rng.uniform(0, 9, len(y))}, y.index).mask(
        rng.random((len(y), 1)) < 0.7
    )
    X["sky"] = rng.choice(["sun", "rain", None], len(y))
    X["size"] = np.repeat([1, 2, np.nan, 4], 64)
    past = np.tile(np.arange(64) < 60, 4)
    with pytest.warns(skts.FallbackWarning, match="'markdown'.*'sky'.*'size'") as caught:
        model = skts.AutoForecaster(4).fit(X[past], y[past])
    with pytest.warns(skts.FallbackWarning, match="'markdown'") as caught_later:
        frame = model.forecast(4, X[~past], level=80)
    assert len(caught) == len(caught_later) == 1
    assert_allclose(frame, 100, atol=20)
    with pytest.raises(ValueError, match="'sky'"):
        model.forecast(4, X[~past].drop(columns="sky"))


def test_the_season_survives_a_lockdown():
    months = pd.date_range("2015-01-01", "2022-12-01", freq="MS")
    normal = 1000 + 300 * np.sin(2 * np.pi * months.month.to_numpy() / 12)
    y = pd.Series(normal * np.random.default_rng(1).normal(1, 0.03, len(months)), months)
    y["2020-03":"2021-04"] *= np.r_[0.02, 0.02, np.linspace(0.1, 0.9, 12)]
    forecast = skts.AutoForecaster(12).fit(None, y).forecast(12)["forecast"]
    assert np.abs(forecast / normal[:12] - 1).mean() < 0.08


def test_a_new_product_is_forecast_from_the_others():
    rng = np.random.default_rng(0)
    y = as_panel(rng.normal(1, 0.05, (12, 40)) * np.repeat([10, 100], 6)[:, None], "W")
    X = pd.DataFrame({"range": np.repeat(["small", "large"], 6 * 40)}, y.index)
    model = skts.AutoForecaster(4, new_series="pool").fit(X, y)
    launch = pd.MultiIndex.from_tuples([(99, y.index[-1][1])], names=y.index.names)
    model.update(pd.DataFrame({"range": "large"}, launch), pd.Series(np.nan, launch))
    assert_allclose(model.forecast(4).loc[99, "forecast"], 100, rtol=0.3)


def scaled_pinball_loss(model, y, horizon):
    train = y.groupby(level=0).head(-horizon)
    test = y.drop(train.index)
    levels = np.arange(1, 10) / 10
    errors = test.to_numpy()[:, None] - model.fit(None, train).predict_quantiles(
        test.to_frame()[[]], levels
    )
    losses = pd.Series((errors * (levels - (errors < 0))).mean(axis=1), test.index)
    return (losses.groupby(level=0).mean() / train.groupby(level=0).mean()).mean()


def several_origins(y, length, stride, count):
    """One series as a panel of its own pieces, which do not overlap."""
    return pd.concat({i: y.iloc[: len(y) - i * stride].iloc[-length:] for i in range(count)})


@pytest.mark.parametrize("name", ["births", "tourism", "counts"])
def test_accuracy_does_not_slip(name):
    if name == "births":
        y, horizon, limit = several_origins(skts.datasets.load_births()[1], 300, 317, 8), 28, 0.8
    elif name == "tourism":
        y, horizon, limit = skts.datasets.load_tourism()[1], 8, 0.9
        y = y.groupby([y.index.droplevel(-1).map(str), y.index.get_level_values(-1)]).sum()
        y = y.groupby(level=0).head(60)
    else:
        rng = np.random.default_rng(0)
        rates = rng.lognormal(0, 1.2, (20, 1)) * np.resize([1, 1, 1, 1, 1.5, 2, 0.5], 150)
        y, horizon, limit = as_panel(rng.poisson(rates), "D"), 14, 0.65
    ours = scaled_pinball_loss(skts.AutoForecaster(horizon), y, horizon)
    assert ours < limit * scaled_pinball_loss(skts.SeasonalNaive(), y, horizon)


def test_rows_of_weight_zero_are_not_learned():
    y = daily(np.random.default_rng(0).normal(100, 5, 200))
    stock_out = (y.index >= y.index[170]) & (y.index < y.index[198])
    model = skts.AutoForecaster(7).fit(None, y.mask(stock_out, 20), sample_weight=1.0 * ~stock_out)
    assert_allclose(model.forecast(7)["forecast"], 100, atol=8)


def test_a_target_transformer_does_not_see_the_backtest():
    y = as_panel(np.random.default_rng(0).normal(100, 1, (40, 60)), "MS")
    settings = {"target_transformer": skts.Deseasonalizer(), "season_length": 1}

    def backtest_error(values):
        model = skts.AutoForecaster(6, candidates=[("mean", skts.HistoricMean())], **settings)
        rows = model.fit(None, values).backtest_.predictions
        return (rows["actual"] - rows["forecast"]).std()

    # Seasonal indices that had seen the test values would leave less error than the noise has.
    assert backtest_error(y) > 1
