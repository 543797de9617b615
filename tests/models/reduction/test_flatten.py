"""The kernel must give each library's own predictions, also on rows unlike the training rows."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor, early_stopping
from sklearn.base import clone
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.linear_model import (
    BayesianRidge,
    HuberRegressor,
    Lasso,
    LinearRegression,
    PoissonRegressor,
    Ridge,
    SGDRegressor,
    TweedieRegressor,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from skts.models.reduction._compiled import Compiled
from skts.models.reduction._flat_model import NotCompilable
from skts.models.reduction._flatten import flatten


def lightgbm(**params):
    return LGBMRegressor(**{"n_estimators": 15, "verbose": -1, "n_jobs": 1} | params)


def xgboost(**params):
    return pytest.importorskip("xgboost").XGBRegressor(**{"n_estimators": 15, "n_jobs": 1} | params)


def histogram(**params):
    return HistGradientBoostingRegressor(**{"max_iter": 15} | params)


def make_rows(seed, *, missing=(), labels=False):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(600, 4)), columns=list("abcd"))
    X["b"] = X["b"].round()  # zeros, and values that fall on XGBoost's thresholds
    y = X["a"] + np.abs(X["b"]) + X["c"] * X["d"] / 4
    if labels:
        codes = rng.integers(0, 40, len(X))
        X.insert(1, "shop", pd.Categorical.from_codes(codes, [f"s{40 - i}" for i in range(40)]))
        y += np.sin(codes)
    for name in missing:
        gone = rng.random(len(X)) < 0.2
        X.loc[gone, name] = np.nan
        y += gone
    return X, np.exp(y / 3)


def kernel_predictions(estimator, X):
    categories = {i: X[n].cat.categories for i, n in enumerate(X) if X[n].dtype == "category"}
    compiled = Compiled(flatten(estimator, categories), [None] * X.shape[1], categories)
    return compiled.predict(compiled.known_part(X), np.empty((len(X), 0)))


def assert_agrees(estimator, X, rtol=1e-12):
    np.testing.assert_allclose(kernel_predictions(estimator, X), estimator.predict(X), rtol=rtol)


@pytest.mark.parametrize(
    "estimator",
    [
        LinearRegression(),
        LinearRegression(fit_intercept=False),
        Ridge(),
        Lasso(0.01),
        BayesianRidge(),
        HuberRegressor(),
        SGDRegressor(),
        PoissonRegressor(),
        TweedieRegressor(power=0),
        TweedieRegressor(power=1.5),
        GradientBoostingRegressor(n_estimators=10),
        GradientBoostingRegressor(n_estimators=10, loss="quantile", init="zero"),
        GradientBoostingRegressor(learning_rate=0.9, n_iter_no_change=1, random_state=0),
    ],
    ids=repr,
)
def test_models_without_missing_values(estimator):
    assert_agrees(clone(estimator).fit(*make_rows(0)), make_rows(1)[0], rtol=1e-10)


@pytest.mark.parametrize(
    "estimator",
    [
        DecisionTreeRegressor(),
        DecisionTreeRegressor(min_samples_leaf=1000),
        RandomForestRegressor(5),
        ExtraTreesRegressor(5),
        histogram(),
        histogram(loss="poisson"),
        histogram(loss="gamma"),
        histogram(max_iter=50, learning_rate=0.9, early_stopping=True, n_iter_no_change=1),
        lightgbm(),
        lightgbm(zero_as_missing=True),
        lightgbm(use_missing=False),
        lightgbm(reg_sqrt=True),
        lightgbm(min_child_samples=1000),
        lightgbm(boosting_type="dart"),
        lightgbm(boosting_type="rf", subsample=0.5, subsample_freq=1),
        lightgbm(objective=lambda y, p: (p - y, np.ones_like(y))),
        *(lightgbm(objective=name) for name in ["l1", "quantile", "poisson", "gamma", "tweedie"]),
    ],
)
def test_missing_values_seen_and_unseen_in_training(estimator):
    fitted = clone(estimator).fit(*make_rows(0, missing="a"))
    assert_agrees(fitted, make_rows(1, missing="abc")[0])


@pytest.mark.parametrize(
    ("params", "rtol"),
    [
        ({}, 0),
        ({"num_parallel_tree": 3, "subsample": 0.5}, 0),
        ({"tree_method": "exact", "gamma": 1}, 0),
        ({"objective": "reg:absoluteerror"}, 0),
        ({"objective": "reg:quantileerror", "quantile_alpha": 0.9}, 0),
        ({"missing": 0.0}, 0),
        ({"objective": "count:poisson"}, 1e-6),
        ({"objective": "reg:tweedie"}, 1e-6),
    ],
)
def test_xgboost(params, rtol):
    missing = "" if "missing" in params else "abc"
    fitted = xgboost(**params).fit(*make_rows(0, missing=missing[:1]))
    assert_agrees(fitted, make_rows(1, missing=missing)[0], rtol)


def test_logistic_links():
    X, y = make_rows(0)
    assert_agrees(lightgbm(objective="cross_entropy").fit(X, y / (1 + y)), X)
    assert_agrees(xgboost(objective="reg:logistic").fit(X, y / (1 + y)), X, 1e-6)


@pytest.mark.parametrize("missing", [(), ("shop",)])
@pytest.mark.parametrize(
    "make",
    [
        lambda: lightgbm(min_data_per_group=5, cat_smooth=1),
        lambda: xgboost(enable_categorical=True),
        lambda: xgboost(enable_categorical=True, max_cat_to_onehot=99),
        histogram,
    ],
)
def test_categorical_splits(make, missing):
    X, y = make_rows(0, missing=missing, labels=True)
    seen = ~X["shop"].isin(["s3", "s40"])
    fitted = make().fit(X[seen], y[seen])
    assert len(flatten(fitted, {1: X["shop"].cat.categories}).category_bits) > 1
    assert_agrees(fitted, make_rows(1, missing=["shop", "a"], labels=True)[0])


def test_values_that_single_precision_rounds_onto_a_threshold():
    tree = DecisionTreeRegressor().fit(pd.DataFrame({"a": [1.0, 2.0]}), [0, 1])
    rows = pd.DataFrame({"a": [1.5, 1.5 + 1e-9, 1.5 + 1e-6]})
    assert kernel_predictions(tree, rows).tolist() == tree.predict(rows).tolist() == [0, 0, 1]


@pytest.mark.filterwarnings("ignore:.*eval_set")
def test_early_stopping_uses_the_best_iteration():
    (X, y), held_out = make_rows(0), [make_rows(1)]
    params = {"n_estimators": 200, "learning_rate": 0.9}
    stop = early_stopping(5, verbose=False)
    assert_agrees(lightgbm(**params).fit(X, y, eval_set=held_out, callbacks=[stop]), X)
    fitted = xgboost(early_stopping_rounds=5, **params).fit(X, y, eval_set=held_out, verbose=False)
    assert fitted.best_iteration + 1 < fitted.get_booster().num_boosted_rounds()
    assert_agrees(fitted, X, 0)


class Rounded(Ridge):
    def predict(self, X):
        return super().predict(X).round()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (KNeighborsRegressor, "KNeighborsRegressor has no compiled form"),
        (Rounded, "Rounded has no compiled form"),
        (lambda: lightgbm(linear_tree=True), "linear trees"),
        (lambda: xgboost(booster="gblinear"), "gblinear"),
        (lambda: GradientBoostingRegressor(n_estimators=2, init=Ridge()), "another estimator"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(make, reason):
    with pytest.raises(NotCompilable, match=reason):
        flatten(make().fit(*make_rows(0)), {})
