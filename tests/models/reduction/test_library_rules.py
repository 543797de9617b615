"""Regressors and transformers that are set up in their own libraries' less usual ways."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, QuantileTransformer, StandardScaler
from xgboost import XGBRegressor

import skts
from skts.models.reduction._binned_data import shared_training_data
from skts.models.reduction._boosters import stops_early
from skts.models.reduction._traits import is_non_negative, is_piecewise_constant

pytestmark = pytest.mark.filterwarnings("ignore:Found '.*' in params")

rng = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=123)
ALL = pd.DataFrame({"price": rng.uniform(2, 4, 123), "heat": rng.uniform(10, 30, 123)}, DAYS)
X, FUTURE = ALL[:120], ALL[120:]
y = 60 - 9 * X["price"] + rng.normal(size=120)
FEW = {"n_estimators": 5, "n_jobs": 1}
CATBOOST = {"depth": 2, "verbose": 0, "thread_count": 1, "allow_writing_files": False}


def recursive(regressor):
    return skts.RecursiveForecaster(regressor, lags=2, engine="general")


@pytest.mark.parametrize("name", ["objective", "objective_type", "app", "application", "loss"])
def test_the_objective_is_read_under_any_name(name):
    assert is_non_negative(LGBMRegressor(**{name: "Tweedie"}))
    assert not is_non_negative(LGBMRegressor(**{"objective": "poisson", name: "l1"}))


def test_lightgbm_takes_values_as_text():
    assert not is_piecewise_constant(LGBMRegressor(linear_trees="true"))
    assert is_piecewise_constant(LGBMRegressor(linear_tree="false"))
    assert stops_early(LGBMRegressor(n_iter_no_change="5"))


def test_an_own_objective_under_another_name_works_in_a_search():
    def squared(actual, predicted):
        return predicted - actual, np.ones(len(actual))

    expected = recursive(LGBMRegressor(objective=squared, **FEW)).fit(X, y).predict(FUTURE)
    with shared_training_data():
        model = recursive(LGBMRegressor(loss=squared, **FEW)).fit(X, y)
    np.testing.assert_allclose(model.predict(FUTURE), expected)


@pytest.mark.parametrize(
    "regressor",
    [
        LGBMRegressor(linear_trees=True, **FEW),
        XGBRegressor(multi_strategy="multi_output_tree", **FEW),
    ],
)
def test_trees_without_shap_values_are_explained(regressor):
    model = recursive(regressor).fit(X, y)
    future = FUTURE.assign(price=[2.1, 3.9, 2.1])
    causes = skts.explain(model, 3, future)
    np.testing.assert_allclose(causes.sum(axis=1), model.predict(future))
    assert np.sign(causes["price"]).tolist() == [1, -1, 1]


def test_catboosts_detector_has_a_default_patience():
    catboost = pytest.importorskip("catboost")

    def n_trees(**detector):
        regressor = catboost.CatBoostRegressor(150, 0.7, **CATBOOST, **detector)
        return recursive(regressor).fit(X, y).estimator_.tree_count_

    assert n_trees(od_type="Iter") == n_trees(early_stopping_rounds=20) < 150
    assert n_trees(od_type="IncToDec") == 150


def test_catboosts_text_features_stop_early_and_are_explained():
    catboost = pytest.importorskip("catboost")
    notes = ALL[[]].assign(note=np.where(ALL["price"] < 3, "big sale today", "nothing new here"))
    regressor = catboost.CatBoostRegressor(5, od_wait=2, text_features=("note",), **CATBOOST)
    model = recursive(regressor).fit(notes[:120], y)
    causes = skts.explain(model, 3, notes[120:])
    assert ((causes["note"] > 0) == (FUTURE["price"] < 3)).all()


@pytest.mark.parametrize(
    "wrap",
    [
        lambda stack: stack,
        lambda stack: make_pipeline(StandardScaler(), stack),
        lambda stack: GridSearchCV(stack, {"passthrough": [False]}, cv=2),
    ],
)
def test_stacking_has_a_default_final_estimator(wrap):
    stacks = [StackingRegressor([("ridge", Ridge())], final, cv=2) for final in (None, RidgeCV())]
    forecasts = [recursive(wrap(stack)).fit(X, y).predict(FUTURE) for stack in stacks]
    np.testing.assert_allclose(*forecasts)


@pytest.mark.parametrize(
    "estimator", [make_pipeline(StandardScaler()), GridSearchCV(Ridge(), {}, refit=False)]
)
def test_what_will_never_predict_is_refused(estimator):
    with pytest.raises(ValueError, match="an instance with fit and predict"):
        recursive(estimator).fit(X, y)


def doubled(table, copy):
    table = table.copy() if copy else table
    table["lag_1"] *= 2
    table["gap"] = table["lag_1"] - table["lag_2"]
    return table


IN_PLACE = {
    "scaler": lambda copy: make_pipeline(StandardScaler(copy=copy), Ridge()),
    "ranks": lambda copy: make_pipeline(QuantileTransformer(n_quantiles=20, copy=copy), Ridge()),
    "function": lambda copy: make_pipeline(
        FunctionTransformer(doubled, kw_args={"copy": copy}), Ridge()
    ),
    "nested": lambda copy: TransformedTargetRegressor(
        make_pipeline(StandardScaler(copy=copy), Ridge()), transformer=StandardScaler(copy=copy)
    ),
    "regressor": lambda copy: Ridge(copy_X=copy),
}


@pytest.mark.parametrize("kind", IN_PLACE)
def test_working_in_place_changes_nothing(kind):
    weights = np.linspace(1, 3, 120) if kind == "regressor" else None
    models = [skts.RecursiveForecaster(IN_PLACE[kind](copy), lags=2) for copy in (True, False)]
    plain, in_place = (model.fit(X, y, sample_weight=weights) for model in models)
    np.testing.assert_allclose(in_place.predict(FUTURE), plain.predict(FUTURE))
    np.testing.assert_allclose(in_place.residuals_, plain.residuals_)
    assert in_place.engine_reason_ == plain.engine_reason_
    if kind != "nested":
        np.testing.assert_allclose(in_place.feature_importances_, plain.feature_importances_)


def test_explain_transforms_the_future_once_in_place():
    scaler = StandardScaler().set_output(transform="pandas")
    plain = make_pipeline(scaler, recursive(Ridge())).fit(X, y)
    in_place = clone(plain).set_params(standardscaler__copy=False).fit(X.copy(), y)
    expected = skts.explain(plain, 3, FUTURE)
    pd.testing.assert_frame_equal(skts.explain(in_place, 3, FUTURE.copy()), expected)
