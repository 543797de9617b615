"""A backtest never shows a model what it would not have had."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

import skts
from skts import FallbackWarning, RollingOriginSplit, backtest

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")

DAYS = pd.date_range("2024-01-01", periods=70)
CV = RollingOriginSplit(3, 2)


def shops():
    """Visits lead sales by a day."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["a", "b"], DAYS], names=["shop", "day"])
    X = pd.DataFrame({"visits": rng.normal(size=140), "promo": rng.integers(2, size=140)}, index)
    return X, 50 + 5 * X["visits"].shift(fill_value=0) + X["promo"] + rng.normal(size=140)


def reader():
    return skts.RecursiveForecaster(Ridge(), lags=1, past_covariates=["visits"])


class Peeking(RegressorMixin, BaseEstimator):
    """Inherits nothing from skts, and reads any visits that it is shown."""

    def __init__(self, past_covariates=("visits",)):
        self.past_covariates = past_covariates

    def fit(self, X, y):
        self.level_ = y.iloc[-1]
        return self

    update = fit

    def predict(self, X):
        return self.level_ + X["visits"].fillna(0).to_numpy()

    def predict_quantiles(self, X, quantiles):
        return self.predict(X)[:, None] + np.asarray(quantiles)


def encoded():
    steps = make_column_transformer(
        (TargetEncoder(target_type="continuous", cv=KFold(2)), ["promo"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    return make_pipeline(steps.set_output(transform="pandas"), reader())


MODELS = {
    "forecaster": reader,
    "scaled": lambda: make_pipeline(StandardScaler().set_output(transform="pandas"), reader()),
    "encoded": encoded,
    "foreign": Peeking,
    "conformal": lambda: skts.ConformalForecaster(reader(), 3, target_transformer=StandardScaler()),
    "ensemble": lambda: skts.EnsembleForecaster([reader(), Peeking()], method="learned", cv=2),
    "residual": lambda: skts.ResidualForecaster(skts.HistoricMean(), reader()),
    "per series": lambda: skts.PerSeriesForecaster(reader()),
    "hierarchy": lambda: skts.HierarchicalForecaster(reader(), "wls_var"),
    "tuned": lambda: skts.TunedForecaster(reader(), {"lags": [1]}, 1),
}


@pytest.mark.parametrize("name", MODELS)
def test_later_values_and_past_covariates_change_no_forecast_or_interval(name):
    X, y = shops()
    cutoff = DAYS[-7]
    later = X.index.get_level_values("day") > cutoff
    changed = X.assign(visits=X["visits"] + 3 * later), y + 20 * later
    tables = [
        backtest(MODELS[name](), *data, CV, refit=False, level=80).predictions
        for data in [(X, y), changed]
    ]
    first = tables[0]["window"] == 0
    columns = ["forecast", "lower_80", "upper_80"]
    assert_allclose(tables[0][first][columns], tables[1][first][columns])
    assert not np.allclose(tables[0][~first]["forecast"], tables[1][~first]["forecast"])
    if name not in ("foreign", "ensemble"):
        fitted = MODELS[name]().fit(X[~later], y[~later])
        frame = skts.forecast(fitted, 3, X.loc[tables[0][first].index, ["promo"]])
        assert_allclose(frame["forecast"].iloc[-6:], tables[0][first]["forecast"])


def test_a_users_own_update_and_quantiles_are_used():
    X, y = (part.loc["a"] for part in shops())
    comparison = skts.compare(
        {"own": Peeking()}, X, y, RollingOriginSplit(3, 4), refit=False, level=80
    )
    own = comparison.backtests["own"].predictions
    assert_allclose(own["forecast"], comparison.backtests["Naive"].predictions["forecast"])
    assert_allclose(own["upper_80"], own["forecast"] + 0.9)


@pytest.mark.parametrize("freq", ["h", "30min"])
def test_the_hour_that_autumn_repeats(freq):
    index = pd.date_range("2023-10-26", "2023-10-29 05:00", freq=freq, tz="Europe/Berlin")
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)).cumsum(), index)
    model = skts.RecursiveForecaster(Ridge(), lags=3)
    result = backtest(model, None, y, RollingOriginSplit(2, 12, step=1), refit=False)
    fitted = model.fit(None, y[: result.predictions["cutoff"].iloc[0]])
    for cutoff, rows in result.predictions.groupby("cutoff"):
        assert_allclose(rows["forecast"], fitted.update(None, y[:cutoff]).predict(rows.index))


def test_frozen_estimators():
    X, y = (part.loc["a"] for part in shops())
    early = reader().fit(X[:40], y[:40])
    result = backtest(FrozenEstimator(early), X, y, CV).predictions
    assert early.cutoff_ == DAYS[39]
    assert_allclose(result["forecast"][3:], early.update(X[:-3], y[:-3]).predict(X[-3:]))

    seen = FrozenEstimator(reader().fit(X, y))
    with pytest.raises(ValueError, match="has seen the answers"):
        backtest(seen, X, y, CV)
    assert "has seen the answers" in skts.compare({"frozen": seen}, X, y, CV).failures["frozen"]
    lags = make_pipeline(FrozenEstimator(skts.LagFeatures(1).fit(X, y)), skts.Naive())
    with pytest.raises(ValueError, match="has seen the answers"):
        backtest(lags, X, y, CV)
    with pytest.raises(ValueError, match="Remove FrozenEstimator"):
        skts.ConformalForecaster(seen).fit(X, y)
    with pytest.warns(FallbackWarning, match="frozen Ridge"):
        backtest(FrozenEstimator(Ridge().fit(X, y)), X, y, CV)


@pytest.mark.parametrize("transformer", [skts.Deseasonalizer(), StandardScaler(), skts.Detrender()])
def test_a_wrappers_transformer_is_fitted_on_each_training_set(transformer):
    # These maps are linear, so errors must be those of a member that has the transformer itself.
    y = shops()[1].loc["a"] + 10 * (DAYS.day_of_week > 4) + np.arange(70) ** 2 / 100
    cv = RollingOriginSplit(4, 9)
    inside = skts.HistoricMean(target_transformer=transformer)
    inner = skts.ConformalForecaster(inside, cv).fit(None, y)
    outer = skts.ConformalForecaster(skts.HistoricMean(), cv, target_transformer=transformer)
    assert_allclose(
        outer.fit(None, y).forecast(4, level=80), inner.forecast(4, level=80), rtol=1e-6
    )

    members = [skts.HistoricMean(), skts.Naive()]
    outer = skts.EnsembleForecaster(
        members, method="learned", cv=cv, target_transformer=transformer
    )
    members = [clone(member).set_params(target_transformer=transformer) for member in members]
    inner = skts.EnsembleForecaster(members, method="learned", cv=cv)
    assert_allclose(outer.fit(None, y).weights_, inner.fit(None, y).weights_, rtol=1e-6)


WRAPPERS = {
    "conformal": lambda model: skts.ConformalForecaster(model, 2),
    "ensemble": lambda model: skts.EnsembleForecaster([model], method="learned", cv=2),
    "per series": skts.PerSeriesForecaster,
    "residual": lambda model: skts.ResidualForecaster(model, model),
    "hierarchy": lambda model: skts.HierarchicalForecaster(model, "bottom_up"),
    "tuned": lambda model: skts.TunedForecaster(model, lambda trial: {}, 1, 1),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_weights_reach_the_wrapped_model(name):
    X, y = shops()
    spoiled = X.index.get_level_values("day").isin(DAYS[10:40])
    weights = pd.Series(1.0 * ~spoiled, y.index)[::-1]
    member = make_pipeline(skts.CalendarFeatures("day_of_week"), Ridge())
    model = WRAPPERS[name](member)
    comparison = skts.compare({"m": model}, X, y + 100 * spoiled, CV, sample_weight=weights)
    assert comparison.backtests["m"].score("mae")["mae"] < 10


@pytest.mark.parametrize("name", WRAPPERS)
def test_empty_cells_pass_with_one_warning(name):
    X, y = shops()
    X["promo"] = X["promo"].mask(np.arange(140) % 4 == 0)
    member = skts.RecursiveForecaster(LGBMRegressor(n_estimators=3, n_jobs=1), lags=2)
    with pytest.warns(FallbackWarning) as caught:
        result = backtest(WRAPPERS[name](member), X, y, CV, refit=False, level=80)
    assert np.isfinite(result.predictions[["forecast", "lower_80"]]).all(axis=None)
    assert sum("'promo'" in str(warning.message) for warning in caught) == 1
    fitted = WRAPPERS[name](member).fit(X, y)
    future = X.rename(lambda day: day + pd.Timedelta(days=70), level="day")
    with pytest.raises(ValueError, match="'promo'"):
        fitted.predict(future[["visits"]])
