"""scikit-learn's selectors around a forecaster, and inside its Pipeline."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SequentialFeatureSelector
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts

CV = skts.RollingOriginSplit(3, 2)


def driven(n=300):
    """The target follows `driver`, which comes in thousands, and its own lag 3."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-01-01", periods=n)
    X = pd.DataFrame(rng.normal(size=(n, 3)) * [1, 1000, 0.01], index, ["a", "driver", "b"])
    y = X["driver"].to_numpy() / 200 + rng.normal(size=n)
    for t in range(3, n):
        y[t] += 0.8 * y[t - 3]
    return X, pd.Series(y, index)


AROUND = {
    "rfe": lambda model: RFE(model, n_features_to_select=1),
    "rfecv": lambda model: RFECV(model, cv=CV),
    "from_model": SelectFromModel,
    "sequential": lambda model: SequentialFeatureSelector(model, n_features_to_select=1, cv=CV),
}


MODELS = {
    "recursive": skts.RecursiveForecaster(Ridge(), lags=7),
    "direct": skts.DirectForecaster(make_pipeline(StandardScaler(), Ridge()), steps=[3], lags=3),
}


@pytest.mark.parametrize(
    ("select", "model"), [*((select, "recursive") for select in AROUND), ("rfe", "direct")]
)
def test_a_selector_around_a_forecaster_finds_the_driver(select, model):
    selector = AROUND[select](MODELS[model]).fit(*driven())

    chosen = list(selector.get_feature_names_out())
    if isinstance(selector, RFECV):  # the scores decide how many columns stay
        assert "driver" in chosen
        assert all(split[1] == 1 for split in selector.cv_results_["split0_ranking"])
    else:
        assert chosen == ["driver"]


def test_the_effects_of_a_linear_model_are_its_standardised_coefficients():
    X, y = driven(3000)
    model = skts.RecursiveForecaster(LinearRegression(), lags=3).fit(X, y)

    expected = np.abs(model.estimator_.coef_[3:]) * X.std().to_numpy()
    assert model.coef_ == pytest.approx(expected, rel=0.03)
    assert set(model.feature_importances_.index) == {*X, "lag_1", "lag_2", "lag_3"}


def test_a_panel_with_text_a_past_covariate_and_a_regressor_without_importances():
    X, y = driven()
    X = X.assign(sky=np.where(X["a"] > 0, "sun", "rain"), a=X["a"].to_numpy()[::-1])
    y = y + 12 * (X["sky"] == "sun") + 600 * X["b"].shift(2, fill_value=0)
    X, y = pd.concat({"north": X, "south": X}), pd.concat({"north": y, "south": y + 5})
    trees = HistGradientBoostingRegressor(max_iter=10)
    model = skts.RecursiveForecaster(trees, lags=3, past_covariates="b")

    selector = SelectFromModel(model, max_features=3, threshold=0).fit(X, y)

    assert list(selector.get_feature_names_out()) == ["driver", "b", "sky"]


def test_the_time_column_is_kept():
    X, y = driven()
    model = skts.RecursiveForecaster(Ridge(), lags=3)

    selector = SelectFromModel(model).fit(X.reset_index(names="day"), y.to_numpy())

    assert list(selector.get_feature_names_out()) == ["day", "driver"]


@pytest.mark.parametrize(
    "selector",
    [
        RFE(Ridge(), n_features_to_select=2),
        RFECV(Ridge(), cv=TimeSeriesSplit(3)),
        SelectFromModel(Ridge()),
        SequentialFeatureSelector(Ridge(), n_features_to_select=2, cv=TimeSeriesSplit(2)),
    ],
    ids=lambda selector: type(selector).__name__,
)
def test_a_selector_inside_chooses_lags_and_covariates(selector):
    X, y = driven()
    inner = make_pipeline(StandardScaler(), selector, LinearRegression())

    model = skts.RecursiveForecaster(inner, lags=3).fit(X[:-9], y[:-9])

    assert list(model.training_matrix()[0]) == ["lag_3", "driver"]
    plain = skts.RecursiveForecaster(LinearRegression(), lags=[3]).fit(X[["driver"]][:-9], y[:-9])
    assert model.predict(X[-9:]) == pytest.approx(plain.predict(X[-9:]))
