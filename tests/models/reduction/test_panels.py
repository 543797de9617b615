import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts import FallbackWarning, RecursiveForecaster
from skts.models.reduction._distributed import fit_features, install


def test_one_model_learns_from_ragged_series(shops):
    _, y = shops
    model = RecursiveForecaster(Ridge(), [1, 7]).fit(None, y)
    table = pd.concat([y.groupby(level="shop").shift(lag) for lag in (1, 7)], axis=1).dropna()
    regressor = Ridge().fit(table.to_numpy(), y[table.index])
    for shop, forecast in model.forecast(1)["forecast"].groupby(level="shop"):
        assert forecast.index[0][1] == y[shop].index[-1] + pd.Timedelta(days=1)
        assert_allclose(forecast, regressor.predict([y[shop].iloc[[-1, -7]].to_numpy()]))


def test_static_covariates_are_carried_forward(shops, lightgbm):
    X, y = shops
    model = RecursiveForecaster(lightgbm, lags=0, engine="compiled").fit(X[["region"]], y)
    forecast = model.forecast(2)["forecast"]
    assert_allclose(forecast["b"], y["b"].mean(), rtol=0.01)
    assert_array_equal(forecast["a"], forecast["c"])


@pytest.mark.parametrize("linear", [True, False])
def test_series_identity_as_a_feature(shops, lightgbm, linear):
    _, y = shops
    regressor = Ridge(1e-6) if linear else lightgbm
    model = RecursiveForecaster(regressor, lags=0, series_feature=True, engine="compiled")
    forecast = model.fit(None, y).forecast(1)["forecast"]
    assert_allclose(forecast, y.groupby(level="shop").mean(), rtol=0.01)


def test_a_subset_and_threads_give_the_same_forecasts(shops, lightgbm):
    model = RecursiveForecaster(lightgbm, 7, series_feature=True).fit(None, shops[1])
    everything = model.forecast(20, level=80)
    pd.testing.assert_frame_equal(model.set_params(n_jobs=2).forecast(20, level=80), everything)
    rows = everything.loc[["b"]]
    pd.testing.assert_frame_equal(model.forecast(20, rows[[]], level=80), rows)


def test_a_new_series_is_forecast_by_the_fitted_model(shops):
    _, y = shops
    model = RecursiveForecaster(Ridge(), 7, target_transformer=skts.SeriesScaler()).fit(None, y)
    before = model.forecast(7, level=80)
    model.update(None, pd.concat({"new": 100 * y["a"]}, names=["shop"]))
    after = model.forecast(7, level=80)
    pd.testing.assert_frame_equal(after.loc[["a", "b", "c"]], before)
    assert_allclose(after.loc["new", "forecast"], 100 * before.loc["a", "forecast"])
    widths = (after["upper_80"] - after["lower_80"]).groupby(level="shop").mean()
    assert 70 < widths["new"] / widths["a"] < 140


def test_a_new_series_passes_through_steps_that_learn_per_series(shops, lightgbm):
    X, y = shops
    X = X[["price"]]
    pipeline = make_pipeline(skts.SeriesScaler(), lightgbm)
    model = RecursiveForecaster(pipeline, 7, series_feature=True).fit(X.loc[["a", "b"]], y[:350])
    future = X.loc[["c"]][-5:]
    model.update(X.loc[["c"]][:-5], y.loc[["c"]][:-5])
    assert np.isfinite(model.predict(future)).all()
    assert_array_equal(model.predict(future), model.set_params(engine="general").predict(future))


def test_a_series_shorter_than_the_lags_is_named_and_gets_the_naive_forecast(shops):
    _, y = shops
    short, just_enough = y["a"][:5], y["a"][:7]
    panel = pd.concat([y, pd.concat({"short": short, "enough": just_enough}, names=["shop"])])
    with pytest.warns(FallbackWarning, match="'short'.*naive"):
        model = RecursiveForecaster(Ridge(), 7).fit(None, panel)
    assert list(model.failures_.index) == ["short"]
    forecast = model.forecast(3, level=80)
    assert np.isfinite(forecast).all(axis=None)
    assert (forecast.loc["short", "forecast"] == short.iloc[-1]).all()
    assert_allclose(
        forecast.loc["enough", "forecast"].iloc[0],
        just_enough.to_numpy()[::-1] @ model.estimator_.coef_ + model.estimator_.intercept_,
    )
    model.update(None, pd.concat({"short": y["a"][5:9]}, names=["shop"]))
    assert model.failures_.empty


def test_a_regressor_trained_elsewhere_on_partitions(shops, lightgbm):
    X, y = shops
    X = X[["sky"]].astype("category")
    model = RecursiveForecaster(make_pipeline(skts.CalendarFeatures(["day_of_week"]), lightgbm), 7)
    first, second = clone(model), clone(model)
    parts = [fit_features(first, X[:200], y[:200]), fit_features(second, X[200:], y[200:], first)]
    regressor = lightgbm.set_params(verbose=-1).fit(*map(pd.concat, zip(*parts, strict=True)))
    future = model.fit(X[[]], y).forecast(5)[[]].assign(sky="sun")
    forecasts = [
        install(first, regressor).predict(future[:5]),
        install(second, regressor).predict(future[5:]),
    ]
    assert second.engine_ == "compiled"
    assert_array_equal(np.concatenate(forecasts), model.fit(X, y).predict(future))
