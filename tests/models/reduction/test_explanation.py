import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, PoissonRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.svm import SVR

import skts
from skts import DirectForecaster, RecursiveForecaster


def causes(model, X, y, n=10):
    """What the model makes of the last `n` rows, which it was not fitted on, and its forecast."""
    forecast = model.fit(X[:-n], y[:-n]).predict(X[-n:])
    whole = model.update(X[-n:], y[-n:])._transformed_history()
    series, cut, end = (np.array([value]) for value in (0, len(y) - n, len(y)))
    parts = model._explain(whole.windows(series, series, cut), whole.as_future(series, cut, end))
    return None if parts is None else pd.DataFrame(parts, X.index[-n:]), forecast


def one_hot():
    return ColumnTransformer([("flags", OneHotEncoder(), ["sky"])], remainder=StandardScaler())


@pytest.mark.parametrize(
    "make",
    [
        Ridge,
        lambda: make_pipeline(one_hot(), PoissonRegressor(alpha=0)),
        lambda: LGBMRegressor(n_estimators=40, objective="tweedie", n_jobs=1),
        lambda: pytest.importorskip("xgboost").XGBRegressor(early_stopping_rounds=5, n_jobs=1),
        lambda: pytest.importorskip("catboost").CatBoostRegressor(
            40, depth=3, verbose=0, thread_count=1, allow_writing_files=False
        ),
    ],
)
def test_causes_add_up_and_find_a_known_effect(sales, make):
    X, y = sales(600)
    steps = make_pipeline(skts.CalendarFeatures(["day_of_week"]), make())
    table, forecast = causes(RecursiveForecaster(steps, 7, rolling=3), X, y + 16 * X["promo"])
    assert set(table) == {"level", "recent history", "season", "price", "promo", "sky"}
    assert_allclose(table.sum(axis=1), forecast)
    lift = table["promo"].groupby(X["promo"]).mean().diff().iloc[-1]
    assert lift == pytest.approx(20, abs=2.5)


def test_they_are_the_shap_values_of_the_rows_that_the_recursion_saw(sales, lightgbm):
    shap = pytest.importorskip("shap")
    X, y = sales()
    X = X[["price", "promo"]]
    model = RecursiveForecaster(lightgbm, 2)
    table, forecast = causes(model, X, y)
    path = np.concatenate([y[-12:-10], forecast])
    rows = np.column_stack([path[1:-1], path[:-2], X[-10:]])
    expected = shap.TreeExplainer(model.estimator_).shap_values(rows)
    assert_allclose(table["recent history"], expected[:, :2].sum(axis=1))
    assert_allclose(table[["price", "promo"]], expected[:, 2:])


def test_each_direct_step_has_its_own_terms(sales):
    X, y = sales()
    model = DirectForecaster(LinearRegression(), 10, 2, past_covariates=["sky"])
    table, _ = causes(model, X, y)
    assert set(table) == {"level", "recent history", "price", "promo", "sky"}
    coefficients = np.array([regressor.coef_ for regressor in model.estimators_])
    assert_allclose(table["recent history"], coefficients[:, :2] @ y.iloc[[-11, -12]])
    assert_allclose(table["price"], coefficients[:, 2] * X["price"][-10:])


@pytest.mark.parametrize(
    "regressor",
    [SVR(), make_pipeline(PCA(2), Ridge()), make_pipeline(PolynomialFeatures(), Ridge())],
)
def test_a_model_that_mixes_its_columns_has_no_terms(sales, regressor):
    X, y = sales()
    assert causes(RecursiveForecaster(regressor, 2), X[["price"]], y)[0] is None
