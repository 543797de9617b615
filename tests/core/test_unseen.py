"""Forecasting and scoring series that a model has never seen."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skts

DAYS = pd.date_range("2024-01-01", periods=77, name="day")


def shops():
    """Large shops sell 200 and small ones 50. Shop 24, a large one, opens for the last week."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(25), DAYS], names=["shop", "day"])
    is_large = index.get_level_values("shop") % 2 == 0
    X = pd.DataFrame(
        {"size": np.where(is_large, "large", "small"), "promo": rng.random(len(index)) < 0.2}, index
    )
    y = np.where(is_large, 200, 50) * (1 + 0.1 * X["promo"]) * rng.normal(1, 0.02, len(index))
    is_future = index.get_level_values("day") >= DAYS[-7]
    is_past = ~is_future & (index.get_level_values("shop") < 24)
    return X[is_past], y[is_past], X[is_future], y[is_future]


def pooled(**settings):
    return skts.RecursiveForecaster(Ridge(), lags=7, new_series="pool", **settings)


def encoded():
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["size"]), remainder="passthrough"
    )
    return make_pipeline(encoder, pooled()).set_output(transform="pandas")


MODELS = {
    "plain": pooled,
    "dates": lambda: make_pipeline(skts.CalendarFeatures(["day_of_week"]), pooled()),
    "encoded": encoded,
    "conformal": lambda: skts.ConformalForecaster(pooled()),
    "ensemble": lambda: skts.EnsembleForecaster([pooled(), encoded()], weights=[1, 3]),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_unseen_series_is_forecast_from_its_static_covariates(name):
    X, y, future, actual = shops()
    model = MODELS[name]().fit(X, y)
    known = skts.forecast(model, 7, future.loc[:23])
    forecast = skts.forecast(model, 7, future, level=80)
    new = forecast.loc[24]
    np.testing.assert_allclose(new["forecast"], actual[24], rtol=0.15)
    assert new["forecast"].between(new["lower_80"], new["upper_80"]).all()
    np.testing.assert_allclose(model.predict(future[::-1])[::-1], forecast["forecast"])
    assert np.isfinite(skts.simulate(model, future, 5)).all()
    total = skts.forecast(model, 7, future, level=80, aggregate="W").loc[24]
    assert total["forecast"].item() == pytest.approx(new["forecast"].sum())
    causes = skts.explain(model, 7, future.loc[[24]])
    np.testing.assert_allclose(causes.sum(axis=1), new["forecast"])
    # The other series get what they got before, and the model has learned nothing.
    np.testing.assert_allclose(forecast["forecast"].loc[:23], known["forecast"])
    assert 24 not in (model[-1] if hasattr(model, "steps") else model).cutoff_


def test_it_is_the_series_that_an_empty_row_would_bring():
    X, y, future, _ = shops()
    model = pooled(past_covariates=["visits"]).fit(X.assign(visits=y), y)
    launch = future.loc[[24]][2:]
    forecast = model.forecast(5, launch, level=80)
    row = future.loc[[24]][1:2].assign(visits=np.nan)
    model.update(row, pd.Series(np.nan, row.index))
    pd.testing.assert_frame_equal(forecast, model.forecast(5, launch, level=80))


def test_lags_in_front_learn_of_it_too():
    X, y, future, actual = shops()
    model = make_pipeline(skts.LagFeatures(1, columns=["promo"]), pooled())
    model[-1].set_params(estimator=make_pipeline(SimpleImputer(), Ridge()))
    X, future = (frame.assign(size=frame["size"] == "large") for frame in (X, future))
    forecast = skts.forecast(model.fit(X, y), 7, future)
    np.testing.assert_allclose(forecast.loc[24, "forecast"], actual[24], rtol=0.15)


def test_a_promotion_on_its_first_day_is_not_taken_for_usual():
    X, y, future, _ = shops()
    launch = future.loc[[24]].assign(promo=np.arange(7) < 2)
    promo = skts.explain(pooled().fit(X, y), 7, launch)["promo"]
    np.testing.assert_allclose(promo, 20 * launch["promo"], atol=3)


def test_it_needs_its_static_covariates():
    X, y, future, _ = shops()
    with pytest.raises(ValueError, match=r"new series 24 .* Add 'size'"):
        pooled().fit(X, y).forecast(7, future[["promo"]])


def test_without_pooling_it_is_an_error_that_names_the_setting():
    X, y, future, _ = shops()
    with pytest.raises(ValueError, match="new_series='pool'"):
        skts.RecursiveForecaster(Ridge(), lags=7).fit(X, y).predict(future)


def whole():
    X, y, future, actual = shops()
    return pd.concat([X, future]), pd.concat([y, actual])


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_scores_it_where_the_model_pools(refit):
    X, y = whole()
    cv = skts.RollingOriginSplit(7, 2)
    rows = skts.backtest(pooled(), X, y, cv, refit, level=80).predictions
    assert rows.loc[24, "step"].tolist() == list(range(1, 8))
    np.testing.assert_allclose(rows.loc[24, "forecast"], rows.loc[24, "actual"], rtol=0.15)
    assert 24 not in skts.backtest(skts.Naive(), X, y, cv, refit).predictions.index


def test_compare_gives_other_models_the_mean_of_all_series():
    X, y = whole()
    with pytest.warns(skts.FallbackWarning, match="mean of all series"):
        comparison = skts.compare({"pooled": pooled()}, X, y, skts.RollingOriginSplit(7, 1))
    assert comparison.metric == "mae"
    last_week = y[y.index.get_level_values("day").isin(DAYS[-14:-7])]
    naive = comparison.backtests["Naive"].predictions
    np.testing.assert_allclose(naive.loc[24, "forecast"], last_week.mean())
    assert comparison.best == "pooled"


def test_whole_series_can_be_held_out():
    X, y, _, _ = shops()
    is_held_out = X.index.get_level_values("shop") >= 20
    cv = [(np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out))]
    assert skts.backtest(pooled(), X, y, cv).score("mape").item() < 15
    with pytest.raises(ValueError, match="after training rows of the same series"):
        skts.backtest(skts.Naive(), X, y, cv)
