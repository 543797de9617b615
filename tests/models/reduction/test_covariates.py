"""Empty cells, columns that never varied, and columns whose future is unknown."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import skts
from skts import DirectForecaster, FallbackWarning, LagFeatures, RecursiveForecaster

quiet = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def direct(regressor, lags, **settings):
    return DirectForecaster(regressor, 7, lags, **settings)


STRATEGIES = pytest.mark.parametrize("strategy", [RecursiveForecaster, direct])


@quiet
@STRATEGIES
def test_empty_cells_reach_a_regressor_that_takes_them(sales, lightgbm, strategy):
    X, y = sales()
    is_empty = np.random.default_rng(0).random(300) < 0.3
    X = X.assign(price=X["price"].mask(is_empty), sky=X["sky"].mask(is_empty))
    y = y + 40 * is_empty
    imputing = make_pipeline(SimpleImputer(add_indicator=True), Ridge())
    for regressor in (lightgbm, TransformedTargetRegressor(lightgbm), imputing):
        table = X[["price"]] if regressor is imputing else X
        model = strategy(regressor, [7]).fit(table[:293], y[:293])
        with pytest.warns(FallbackWarning, match="'price'"):
            forecast = model.predict(table[293:])
        assert_allclose(forecast, y[293:], atol=12)
    assert np.isfinite(model.forecast(7, table[293:], level=80)).all(axis=None)
    with pytest.raises(ValueError, match="'price'"):
        strategy(Ridge(), 1).fit(X[:293], y[:293]).predict(X[293:])


@quiet
def test_an_empty_cell_that_passes_by_the_imputer_is_refused(sales):
    X, y = sales()
    X = X[["price", "promo"]]
    imputer = ColumnTransformer([("i", SimpleImputer(), ["promo"])], remainder="passthrough")
    regressor = GradientBoostingRegressor(n_estimators=3)
    for steps in ([imputer, LagFeatures(1)], [LagFeatures(1), imputer]):
        model = RecursiveForecaster(make_pipeline(*steps, regressor)).fit(X[:297], y[:297])
        with pytest.raises(ValueError, match="takes no missing values"):
            model.predict(X[297:].assign(price=[0, np.nan, 0]))


@quiet
@pytest.mark.parametrize("past", [None, ["price"]])
@pytest.mark.parametrize("steps", [[], [MinMaxScaler()], [StandardScaler()]])
def test_a_column_that_is_constant_up_to_rounding_has_no_effect(sales, steps, past):
    _, y = sales()
    X = pd.DataFrame({"price": y * 999.99 / y})
    assert X["price"].nunique() > 1
    pipeline = make_pipeline(*steps, LinearRegression())
    model = RecursiveForecaster(pipeline, 7, past_covariates=past).fit(X[:290], y[:290])
    plain = RecursiveForecaster(pipeline, 7).fit(None, y[:290])
    dearer = X[290:].assign(price=1099.99)
    model.update(dearer[:5], y[290:295])
    plain.update(None, y[290:295])
    assert_allclose(model.predict(dearer[5:]), plain.forecast(5)["forecast"], rtol=1e-6)


def visits_and_sales(n=500, seed=0, lead=3):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"visits": rng.normal(size=n)}, pd.date_range("2023", periods=n))
    return X, 50 + 10 * X["visits"].shift(lead, fill_value=0) + rng.normal(0, 0.3, n)


@STRATEGIES
def test_a_leading_indicator_informs_the_steps_that_it_can(strategy):
    X, y = visits_and_sales(2500)
    model = strategy(Ridge(), 2, past_covariates=["visits"]).fit(X[:-7], y[:-7])
    frame = model.forecast(7, level=80)
    assert_allclose(frame["forecast"][:3], y[-7:-4], atol=1)
    assert_allclose(frame["forecast"][3:], 50, atol=2)
    true_widths = 2.563 * np.repeat([0.3, 10], [3, 4])
    assert_allclose(frame["upper_80"] - frame["lower_80"], true_widths, rtol=0.25)
    assert_array_equal(model.predict(X[-7:] * 100), frame["forecast"])


@STRATEGIES
@pytest.mark.parametrize(
    "steps",
    [
        [StandardScaler()],
        [StandardScaler(), LagFeatures(1)],
        [LagFeatures(3, columns="visits", drop=True), StandardScaler()],
    ],
)
def test_past_covariates_in_a_pipeline(strategy, steps):
    X, y = visits_and_sales()
    model = strategy(make_pipeline(*steps, Ridge()), 0, past_covariates=["visits"])
    assert_allclose(model.fit(X[:-7], y[:-7]).forecast(7)["forecast"][:3], y[-7:-4], atol=1)
    if len(steps) == 1:
        assert_allclose(model.training_matrix()[0].std(ddof=0), 1)


def test_each_step_of_a_recursion_is_trained_on_the_lags_that_it_knows():
    X, y = visits_and_sales(100)
    pipeline = make_pipeline(LagFeatures([1, 3], columns="visits"), LinearRegression())
    model = RecursiveForecaster(pipeline, 1, past_covariates=["visits"]).fit(X, y)
    visits = X["visits"].to_numpy()
    values = list(y)
    for step in range(5):
        lags = [lag for lag in (1, 3) if lag > step]
        rows = [[values[t - 1], *(visits[t - lag] for lag in lags)] for t in range(3, 100)]
        row = [values[-1], *(visits[100 + step - lag] for lag in lags)]
        values.append(LinearRegression().fit(rows, y[3:]).predict([row])[0])
    assert_allclose(model.forecast(5)["forecast"], values[100:])
    assert_allclose(model.set_params(engine="general").forecast(5)["forecast"], values[100:])


@quiet
def test_trees_do_not_take_an_unknown_label_for_an_event(lightgbm):
    rng = np.random.default_rng(0)
    weather = rng.choice(["storm", "calm"], 600, p=[0.1, 0.9])
    weather[-2:] = ["calm", "storm"]
    X = pd.DataFrame({"weather": weather}, pd.date_range("2023", periods=600))
    y = 100 - 50 * (X["weather"].shift(2) == "storm") + rng.normal(size=600)
    regressor = lightgbm.set_params(num_leaves=2)
    model = RecursiveForecaster(regressor, 1, past_covariates=["weather"]).fit(X, y)
    forecast = model.forecast(20)["forecast"]
    assert_allclose(forecast[:2], [100, 50], atol=2)
    assert_allclose(forecast[2:].mean(), 95, atol=5)


def test_past_covariates_beyond_the_direct_horizon():
    X, y = visits_and_sales()
    model = DirectForecaster(Ridge(), 2, 2, past_covariates=["visits"]).fit(X, y)
    with pytest.raises(ValueError, match="Fit again"):
        model.set_params(beyond_horizon="recurse").forecast(3)
    forecast = model.fit(X[:-9], y[:-9]).forecast(9)["forecast"]
    assert len(model.estimators_) == 2
    assert_allclose(forecast[:2], y[-9:-7], atol=1)
    assert_allclose(forecast[2:], 50, atol=3)


@quiet
@STRATEGIES
def test_a_backtest_and_updates_read_no_later_value(strategy):
    parts = {name: visits_and_sales(120, seed) for seed, name in enumerate("ab")}
    X, y = (pd.concat({k: v[i] for k, v in parts.items()}, names=["shop"]) for i in (0, 1))
    X.iloc[[0, 50, 105], 0] = np.nan
    day = y.groupby(level="shop").cumcount()
    forecaster = strategy(Ridge(), 2, past_covariates=["visits"])
    model = make_pipeline(skts.CalendarFeatures(["day_of_week"]), forecaster)
    split = skts.RollingOriginSplit(7, 2)
    tested = skts.backtest(model, X, y, split, refit=False, level=80).predictions
    model.fit(X[day < 106], y[day < 106])
    first = skts.forecast(model, 7, level=80)
    skts.update(model, X[day.between(106, 112)], y[day.between(106, 112)])
    expected = pd.concat([first, skts.forecast(model, 7, level=80)])
    for name in expected:
        assert_allclose(np.sort(tested[name]), np.sort(expected[name]))


@quiet
def test_past_covariates_are_tuned_and_saved(tmp_path):
    X, y = visits_and_sales(200)
    forecaster = RecursiveForecaster(Ridge(), 1, past_covariates=["visits"])
    space = {"estimator__alpha": [0.1, 1e5]}
    tuned = skts.TunedForecaster(forecaster, space, skts.RollingOriginSplit(3, 2)).fit(X, y)
    assert tuned.best_params_ == {"estimator__alpha": 0.1}
    skts.save(tuned, tmp_path / "model.skts")
    loaded = skts.load(tmp_path / "model.skts")
    pd.testing.assert_frame_equal(skts.forecast(loaded, 9), skts.forecast(tuned, 9))


def test_slips_with_past_covariates_are_named():
    X, y = visits_and_sales(50)
    model = RecursiveForecaster(Ridge(), 1, past_covariates=["visits"])
    with pytest.raises(ValueError, match="'vists'"):
        clone(model).set_params(past_covariates=["vists"]).fit(X, y)
    with pytest.warns(FallbackWarning, match="empty cells: 'visits'"):
        model.fit(X.mask(X > 1), y)
    today = make_pipeline(skts.RollingFeatures(3, lag=0, columns="visits"), Ridge())
    with pytest.raises(ValueError, match="Use lag=1"):
        model.set_params(estimator=today).fit(X, y)


def test_a_frozen_regressor_keeps_the_effect_of_a_covariate_that_is_constant_here(sales):
    X, y = sales()
    X = X[["promo"]]
    trained = RecursiveForecaster(Ridge(), 2).fit(X, y).estimator_
    model = RecursiveForecaster(FrozenEstimator(trained), 2).fit(0 * X[:-1], y[:-1])
    with pytest.warns(FallbackWarning, match="was always 0"):
        forecast = model.predict(X[-1:].assign(promo=1))
    assert_allclose(forecast, trained.intercept_ + trained.coef_ @ [y.iloc[-2], y.iloc[-3], 1])


@quiet
def test_a_tree_takes_a_lone_column_with_empty_cells():
    is_on = np.arange(40) % 3 == 0
    X = pd.DataFrame({"offer": np.where(is_on, 1, np.nan)}, pd.date_range("2024", periods=40))
    y = pd.Series(100 + 30 * is_on, X.index)
    model = RecursiveForecaster(DecisionTreeRegressor(), lags=0).fit(X[:34], y[:34])
    assert_allclose(model.predict(X[34:]), y[34:])


@quiet
def test_a_formula_keeps_the_effect_of_a_covariate_that_was_constant(sales):
    X = sales()[0][["price"]].assign(volume=2.0)
    revenue = FunctionTransformer(lambda X: (X["price"] * X["volume"]).to_frame("revenue"))
    model = RecursiveForecaster(make_pipeline(revenue, LinearRegression()), lags=0)
    model.fit(X[:290], X["price"][:290] * 2)
    assert_allclose(model.predict(X[290:].assign(volume=4.0)), X["price"][290:] * 4)
