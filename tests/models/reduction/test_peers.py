"""Given the same features and estimator, forecasts equal those of skforecast and mlforecast."""

import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import skts

pytestmark = pytest.mark.oracle


@pytest.fixture(params=["lightgbm", "xgboost", "forest", "ridge"])
def regressor(request, lightgbm):
    if request.param == "xgboost":
        return pytest.importorskip("xgboost").XGBRegressor(n_estimators=20, n_jobs=1)
    others = {"forest": RandomForestRegressor(5, random_state=0), "ridge": Ridge()}
    return others.get(request.param, lightgbm.set_params(verbose=-1))


def test_recursive_equals_skforecast(sales, regressor):
    recursive = pytest.importorskip("skforecast.recursive")
    from skforecast.preprocessing import RollingFeatures

    X, y = sales()
    X, statistics = X[["price", "promo"]], ["mean", "std", "max", "median", "ewm"]
    windows = RollingFeatures(statistics, 5, kwargs_stats={"ewm": {"alpha": 0.3}})
    peer = recursive.ForecasterRecursive(regressor, lags=[1, 2, 7], window_features=windows)
    peer.fit(y[:270], exog=X[:270])
    rolling = skts.RollingFeatures(5, statistics=statistics, alpha=0.3)
    model = skts.RecursiveForecaster(regressor, [1, 2, 7], rolling=rolling, engine="compiled")
    expected = peer.predict(30, exog=X[270:])
    assert_allclose(model.fit(X[:270], y[:270]).predict(X[270:]), expected, rtol=1e-9)


def test_direct_equals_skforecast(sales, regressor):
    direct = pytest.importorskip("skforecast.direct")
    X, y = sales()
    X = X[["price", "promo"]]
    peer = direct.ForecasterDirect(estimator=regressor, steps=4, lags=7, n_jobs=1)
    peer.fit(y[:296], exog=X[:296])
    model = skts.DirectForecaster(regressor, 4, 7).fit(X[:296], y[:296])
    assert_allclose(model.predict(X[296:]), peer.predict(exog=X[296:]), rtol=1e-9)


def test_a_global_model_equals_mlforecast(shops, lightgbm):
    mlforecast = pytest.importorskip("mlforecast")
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import Differences

    y, regressor = shops[1], lightgbm.set_params(verbose=-1)
    peer = mlforecast.MLForecast(
        {"model": regressor},
        freq="D",
        lags=[1, 2, 7],
        lag_transforms={1: [RollingMean(4)]},
        date_features=["dayofweek"],
        target_transforms=[Differences([7])],
    )
    table = y.rename("y").reset_index().astype({"shop": "category"})
    peer.fit(table, id_col="shop", time_col="date", static_features=["shop"])
    steps = [skts.LagFeatures([1, 2, 7]), skts.RollingFeatures(4)]
    model = skts.RecursiveForecaster(
        make_pipeline(*steps, skts.CalendarFeatures(["day_of_week"]), regressor),
        series_feature=True,
        engine="compiled",
        target_transformer=skts.Differencer(7),
    )
    assert_allclose(
        model.fit(None, y).forecast(20)["forecast"], peer.predict(20)["model"], rtol=1e-9
    )
