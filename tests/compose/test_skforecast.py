import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts

pytestmark = [pytest.mark.oracle, pytest.mark.filterwarnings("ignore")]
recursive = pytest.importorskip("skforecast.recursive")
direct = pytest.importorskip("skforecast.direct")
stats = pytest.importorskip("skforecast.stats")

X, Y = (part.asfreq("D") for part in skts.datasets.load_electricity())
X = X.astype(float)
UPDATABLE = [
    recursive.ForecasterRecursive(Ridge(), lags=7, differentiation=1),
    direct.ForecasterDirect(Ridge(), steps=5, lags=7, transformer_y=StandardScaler()),
    recursive.ForecasterEquivalentDate(offset=7, n_offsets=2),
]
STATISTICAL = [
    recursive.ForecasterStats(stats.Sarimax(order=(1, 0, 0)), transformer_y=StandardScaler()),
    recursive.ForecasterStats(stats.Arar()),
]


def name(forecaster):
    return type(forecaster).__name__


def fitted_pair(forecaster):
    original = copy.deepcopy(forecaster)
    original.fit(y=Y[:100], exog=X[:100])
    return skts.SkforecastRegressor(forecaster).fit(X[:100], Y[:100]), original


@pytest.mark.parametrize("forecaster", UPDATABLE + STATISTICAL, ids=name)
def test_forecasts_are_skforecasts_own(forecaster):
    model, original = fitted_pair(forecaster)
    assert not forecaster.is_fitted
    frame = model.forecast(5, X[100:105], level=80)
    assert_allclose(frame["forecast"], original.predict(steps=5, exog=X[100:105]))
    paths = model.simulate(X[100:105], 400)
    assert frame["lower_80"].lt(frame["upper_80"]).all()
    assert np.mean(paths < frame[["upper_80"]].to_numpy()) == pytest.approx(0.9, abs=0.06)
    assert 0 < model.residuals_.abs().mean() < 1.5 * Y[:100].std()


@pytest.mark.parametrize("forecaster", UPDATABLE, ids=name)
def test_update_moves_the_window(forecaster):
    model, original = fitted_pair(forecaster)
    expected = original.predict(steps=5, last_window=Y[:110], exog=X[110:115])
    assert_allclose(model.update(X[100:110], Y[100:110]).predict(X[110:115]), expected)
    assert_allclose(model.update(X[110:115], Y[110:115]).predict(X[110:111]), expected[:1])


def test_in_a_pipeline_a_search_and_a_comparison():
    wrapped = skts.SkforecastRegressor(recursive.ForecasterRecursive(Ridge(), lags=1))
    grid = {"forecaster__lags": [1, 8], "forecaster__estimator__alpha": [1, 1e12]}
    cv = skts.RollingOriginSplit(7, 3)
    search = GridSearchCV(wrapped, grid, cv=cv, scoring="neg_mean_absolute_error").fit(X, Y)
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert wrapped.forecaster.max_lag == 1
    models = {
        "theirs": make_pipeline(skts.FourierFeatures({7: 1}), wrapped),
        "ours": make_pipeline(skts.FourierFeatures({7: 1}), skts.RecursiveForecaster(Ridge(), 1)),
    }
    scores = skts.compare(models, X, Y, cv).scores["mean"]
    assert scores["theirs"] == pytest.approx(scores["ours"])


def test_panels_gaps_and_arrays():
    model = skts.SkforecastRegressor(recursive.ForecasterRecursive(Ridge(), lags=3))
    alone = model.fit(None, Y.to_numpy()).forecast(2)["forecast"]
    with pytest.warns(skts.FallbackWarning, match="1 gaps"):
        model.fit(None, pd.concat({"a": Y, "b": Y.drop(Y.index[9])}))
    assert_allclose(model.forecast(2)["forecast"]["a"], alone)


def test_what_it_cannot_do_is_said():
    with pytest.raises(ValueError, match=r"skts\.RecursiveForecaster"):
        skts.SkforecastRegressor(recursive.ForecasterRecursiveMultiSeries(Ridge(), 2)).fit(X, Y)
    with pytest.raises(ValueError, match="without a refit"):
        fitted_pair(STATISTICAL[1])[0].update(X[100:], Y[100:])


@pytest.mark.parametrize("offset", [pd.DateOffset(weeks=1), pd.DateOffset(months=1)])
def test_an_offset_in_dates(offset):
    forecaster = recursive.ForecasterEquivalentDate(offset=offset)
    model = skts.SkforecastRegressor(forecaster).fit(None, Y)
    forecaster.fit(Y)
    assert_allclose(model.forecast(5)["forecast"], forecaster.predict(5))
    residuals = model.residuals_.dropna()
    assert len(residuals) > len(Y) - 40
    assert_allclose(residuals, Y[residuals.index] - Y[residuals.index - offset].to_numpy())


def test_weights_reach_the_regressor():
    weights = np.linspace(0.01, 1, len(Y)) ** 4
    forecaster = recursive.ForecasterRecursive(Ridge(), lags=3)
    model = skts.SkforecastRegressor(forecaster).fit(None, Y, sample_weight=weights)
    own = skts.RecursiveForecaster(Ridge(), lags=3).fit(None, Y, sample_weight=weights)
    assert_allclose(model.forecast(5), own.forecast(5), rtol=1e-6)
    assert model.forecaster_.weight_func is None


def test_a_stored_study_resumes_with_a_forecaster_made_later():
    import optuna

    storage = optuna.storages.InMemoryStorage()
    for created in ("2020-01-01 00:00:00", "2021-01-01 00:00:00"):
        forecaster = recursive.ForecasterRecursive(Ridge(), lags=3)
        forecaster.creation_date = created
        space = {"forecaster__lags": [2, 7]}
        model = skts.SkforecastRegressor(forecaster)
        tuned = skts.TunedForecaster(model, space, 2, storage=storage, study_name="s").fit(None, Y)
    assert tuned.trials_.index.tolist() == [0, 1, 2]
