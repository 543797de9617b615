"""A DirectForecaster with regressors for chosen steps only."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import skts

pytestmark = pytest.mark.filterwarnings("error::skts.FallbackWarning")

STEPS = [2, 5, 7]


def sales(n=130, freq="D", tz=None, start="2024-01-01"):
    rng = np.random.default_rng(0)
    index = pd.date_range(start, periods=n, freq=freq, tz=tz)
    X = pd.DataFrame({"price": rng.normal(size=n)}, index)
    return X, 50 + rng.normal(size=n).cumsum() - 3 * X["price"].rename(None)


def panel():
    X, y = sales()
    return pd.concat({"a": X, "b": -X}), pd.concat({"a": y, "b": 2 * y})


def test_each_regressor_is_a_regression_on_shifted_values():
    X, y = sales()
    model = skts.DirectForecaster(LinearRegression(), lags=3, steps=[7, 2, 5]).fit(X[:-7], y[:-7])

    table = model.forecast(7, X[-7:])

    assert len(model.estimators_) == 3
    assert table.index.equals(y.index[-7:][[1, 4, 6]])
    for step, regressor, forecast in zip(STEPS, model.estimators_, table["forecast"], strict=True):
        lags = pd.concat([y.shift(step + back) for back in range(3)], axis=1)
        features = np.column_stack([lags, X])
        rows = slice(step + 2, len(y) - 14 + step)
        plain = LinearRegression().fit(features[rows], y.to_numpy()[rows])
        assert regressor.coef_ == pytest.approx(plain.coef_)
        assert forecast == pytest.approx(plain.predict(features[-7:])[step - 1])
        assert model.training_matrix(step)[0].to_numpy() == pytest.approx(features[rows])
        if step == STEPS[0]:
            fitted = plain.predict(features[4:-7])
            assert model.predict(X[4:-7]) == pytest.approx(fitted)
            assert model.residuals_.isna().sum() == 4


def with_covariate_lags(**settings):
    inner = make_pipeline(skts.LagFeatures(2, columns="price"), Ridge())
    return skts.DirectForecaster(inner, lags=3, **settings)


MODELS = {
    "ridge": lambda **s: skts.DirectForecaster(Ridge(), lags=3, **s),
    "tree": lambda **s: skts.DirectForecaster(DecisionTreeRegressor(max_depth=3), lags=3, **s),
    "differenced": lambda **s: skts.DirectForecaster(
        Ridge(), lags=3, target_transformer=skts.Differencer(1), **s
    ),
    "scaled": lambda **s: skts.DirectForecaster(
        Ridge(), lags=3, target_transformer=StandardScaler(), **s
    ),
    "past": lambda **s: skts.DirectForecaster(Ridge(), lags=3, past_covariates="price", **s),
    "covariate_lags": with_covariate_lags,
    "pipeline": lambda **s: make_pipeline(
        skts.CalendarFeatures("day_of_week"), with_covariate_lags(**s)
    ),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_chosen_steps_are_those_of_the_whole_horizon(make):
    X, y = panel()
    times = X.index.get_level_values(-1)
    early, late = times < "2024-04-20", times >= "2024-04-25"
    whole, chosen = (make(**s).fit(X[early], y[early]) for s in ({"horizon": 7}, {"steps": STEPS}))
    for model in (whole, chosen):
        skts.update(model, X[~early & ~late], y[~early & ~late])

    table = skts.forecast(chosen, 7, X[late], level=80)

    expected = skts.forecast(whole, 7, X[late]).iloc[[1, 4, 6, 8, 11, 13]]
    assert_frame_equal(table[["forecast"]], expected)
    assert (table["lower_80"] < table["forecast"]).all()
    assert (table["upper_80"] > table["forecast"]).all()
    causes = skts.explain(chosen, 7, X[late])
    assert_frame_equal(causes, skts.explain(whole, 7, X[late]).loc[table.index])


@pytest.mark.parametrize("name", ["ridge", "differenced", "pipeline"])
def test_a_backtest_scores_the_chosen_steps(name):
    X, y = sales()
    cv = skts.RollingOriginSplit(7, 2)

    chosen = skts.backtest(MODELS[name](steps=STEPS), X, y, cv).predictions

    whole = skts.backtest(MODELS[name](horizon=7), X, y, cv).predictions
    assert_frame_equal(chosen, whole[whole["step"].isin(STEPS)], check_freq=False)


def test_backtests_without_dates_or_windows_and_searches():
    X, y = sales()
    dated = skts.backtest(with_covariate_lags(steps=STEPS), X, y, 2).predictions
    plain = skts.backtest(with_covariate_lags(steps=STEPS), X.reset_index(drop=True), y.array, 2)

    assert set(dated["step"]) == set(STEPS)
    assert plain.predictions["forecast"].to_numpy() == pytest.approx(dated["forecast"].to_numpy())
    search = skts.TunedForecaster(MODELS["ridge"](steps=STEPS), {"lags": [2, 3]}, cv=1, n_trials=2)
    assert len(search.fit(X[:-7], y[:-7]).forecast(7, X[-7:])) == 3


def test_only_the_chosen_rows_need_covariates(tmp_path):
    X, y = sales()
    model = make_pipeline(skts.CalendarFeatures(), MODELS["ridge"](steps=STEPS))
    model.fit(X[:-7], y[:-7])
    chosen = X[-7:].iloc[[1, 4, 6]]
    skts.save(model, tmp_path / "model.skts")

    table = skts.forecast(skts.load(tmp_path / "model.skts"), 7, chosen)

    assert_frame_equal(table, skts.forecast(model, 7, X[-7:]))
    assert model.predict(chosen) == pytest.approx(table["forecast"].to_numpy())
    assert_frame_equal(skts.forecast(model, 6, chosen), table[:2], check_freq=False)


def test_intervals_have_the_spread_of_their_own_step():
    y = pd.Series(np.random.default_rng(1).normal(size=3000).cumsum())
    model = skts.DirectForecaster(LinearRegression(), lags=1, steps=[4, 16]).fit(None, y)

    table = model.forecast(16, level=80)

    widths = (table["upper_80"] - table["lower_80"]).to_numpy()
    assert widths == pytest.approx(2 * 1.2816 * np.sqrt([4, 16]), rel=0.2)


@pytest.mark.parametrize("start", ["2024-03-20 18:00", "2024-10-16 18:00"])
def test_steps_count_elapsed_time_across_a_clock_change(start):
    _, y = sales(240, "h", "Europe/Berlin", start)
    model = skts.DirectForecaster(Ridge(), lags=3, steps=[12, 24]).fit(None, y)

    table = model.forecast(24)

    assert list(table.index - y.index[-1]) == [pd.Timedelta(hours=12), pd.Timedelta(hours=24)]
    whole = skts.DirectForecaster(Ridge(), horizon=25, lags=3).fit(None, y).forecast(24)
    assert_frame_equal(table, whole.loc[table.index], check_freq=False)
    assert len(model.estimators_) == 2


def test_a_number_of_steps_is_a_horizon():
    _, y = sales()
    by_steps = skts.DirectForecaster(Ridge(), lags=3, steps=4).fit(None, y)
    by_horizon = skts.DirectForecaster(Ridge(), 4, 3).fit(None, y)

    assert_frame_equal(by_steps.forecast(4, level=80), by_horizon.forecast(4, level=80))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs horizon"),
        ({"steps": [0, 1]}, "'steps' parameter"),
        ({"steps": [9], "horizon": 7}, "past horizon=7"),
        ({"steps": [3], "beyond_horizon": "recurse"}, "leaves some out"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        skts.DirectForecaster(Ridge(), **settings).fit(*sales())


def test_other_steps_are_refused():
    X, y = sales()
    model = MODELS["ridge"](steps=STEPS).fit(X[:-7], y[:-7])

    with pytest.raises(ValueError, match=r"steps 2, 5, 7 only, but 2024-05-03.* lies 1 step"):
        model.predict(X[-7:])
    for horizon in (1, 8):
        with pytest.raises(ValueError, match="horizon must be from 2 to 7"):
            model.forecast(horizon, X[-7:])
    with pytest.raises(ValueError, match="Totals add up every step"):
        model.forecast(7, X[-7:], aggregate="cumulative")
    with pytest.raises(ValueError, match="one of 2, 5, 7"):
        model.training_matrix(1)
    with pytest.raises(ValueError, match="cv tests none of them"):
        skts.backtest(model, X, y, skts.RollingOriginSplit(1))


@pytest.mark.oracle
def test_chosen_steps_equal_skforecast():
    direct = pytest.importorskip("skforecast.direct")
    X, y = sales()
    peer = direct.ForecasterDirect(estimator=Ridge(), steps=7, lags=3, n_jobs=1)
    peer.fit(y[:-7].rename("y"), exog=X[:-7])

    table = MODELS["ridge"](steps=STEPS).fit(X[:-7], y[:-7]).forecast(7, X[-7:])

    expected = peer.predict(steps=STEPS, exog=X[-7:])
    assert list(table.index) == list(expected.index)
    assert table["forecast"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9)
