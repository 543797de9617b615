"""The compiled engine on rows that are aimed at both sides of every split, and at the tie."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    MaxAbsScaler,
    MinMaxScaler,
    OneHotEncoder,
    RobustScaler,
    StandardScaler,
)

import skts
from skts import RecursiveForecaster
from skts.core._introspection import allows_missing_covariates
from skts.models.reduction import _compiled
from skts.models.reduction._engine import compiled_form


def xgboost(**params):
    return pytest.importorskip("xgboost").XGBRegressor(**{"n_estimators": 4, "n_jobs": 1} | params)


def sparse_flags():
    flags = [("sky", OneHotEncoder(), ["sky"])]
    return ColumnTransformer(flags, remainder="passthrough", sparse_threshold=1)


REGRESSORS = {
    "lightgbm": lambda: LGBMRegressor(n_estimators=4, min_child_samples=3, n_jobs=1),
    "xgboost": xgboost,
    "histogram": lambda: HistGradientBoostingRegressor(max_iter=3, min_samples_leaf=3),
    "forest": lambda: RandomForestRegressor(2, max_depth=5),
    "boosting": lambda: GradientBoostingRegressor(n_estimators=4),
    "inference": skts.ConditionalInferenceTree,
}
SCALERS = {
    "none": list,
    "standard": lambda: [StandardScaler()],
    "robust": lambda: [RobustScaler()],
    "minmax": lambda: [MinMaxScaler((-1, 3))],
    "maxabs": lambda: [MaxAbsScaler()],
    "chain": lambda: [RobustScaler(), MinMaxScaler(), StandardScaler(with_mean=False)],
}


def neighbours(value, dtype):
    found = [dtype(value)]
    for direction in (-np.inf, np.inf):
        near = dtype(value)
        for _ in range(4):
            near = np.nextafter(near, dtype(direction))
            found.append(near)
    return [float(number) for number in found]


def aimed_rows(learner, compiled, features):
    """For each split on a lag, a row that reaches it, with the lag around the threshold."""
    model = compiled.model
    prepared = learner.prepare(features)
    prepared = prepared.toarray() if hasattr(prepared, "toarray") else np.asarray(prepared, float)
    inputs = prepared[:, model.input_columns]
    inputs = inputs.astype(np.float32).astype(float) if model.single_precision else inputs
    reaching = {root: np.arange(len(features)) for root in range(len(model.tree_order))}
    tables = []
    for number, (threshold, source, left) in enumerate(model.nodes.tolist()):
        if left == number:
            continue
        rows = reaching[number]
        reaching[left] = rows[inputs[rows, source] <= threshold]
        reaching[left + 1] = rows[inputs[rows, source] > threshold]
        if (column := compiled.columns[model.input_columns[source]]) is None:
            continue
        # Single precision rounds at the midpoints between its own numbers.
        single = sorted(neighbours(threshold, np.float32))
        targets = np.array(
            [threshold, *single[3:6], *np.convolve(single[3:6], [0.5, 0.5], "valid")]
        )
        for subtract, divide, multiply, add in reversed(column.scalings):
            targets = (targets - add) / multiply * divide + subtract
        values = [near for target in targets for near in neighbours(target, np.float64)]
        table = features.iloc[[rows[0]] * len(values)]
        tables.append(table.assign(**{learner.lagged[column.window]: values}))
    assert len(tables) >= 3
    return pd.concat(tables)


def assert_exact(steps, regressor, X, y):
    model = RecursiveForecaster(make_pipeline(*steps, regressor), 3, engine="compiled").fit(X, y)
    (learner,) = model._learners
    compiled = compiled_form(learner)
    features = pd.concat([y.shift(i).rename(f"lag_{i}") for i in (1, 2, 3)] + [X], axis=1)[3:]
    rows = aimed_rows(learner, compiled, features)
    known = compiled.known_part(learner.prepare(rows))
    actual = compiled.predict(known, rows[learner.lagged].to_numpy())
    assert_allclose(actual, learner.predict(rows), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("scaler", SCALERS)
@pytest.mark.parametrize("regressor", REGRESSORS)
def test_both_sides_of_every_split(sales, regressor, scaler):
    X, y = sales(150)
    # Whole numbers around zero, for ties and for LightGBM's splits next to zero.
    assert_exact(SCALERS[scaler](), REGRESSORS[regressor](), X[["price"]], y.round() - 52)


@pytest.mark.parametrize("scaler", [MaxAbsScaler(), StandardScaler(with_mean=False)])
def test_both_sides_of_every_split_behind_a_sparse_scaler(sales, scaler):
    X, y = sales(150)
    assert_exact([sparse_flags(), scaler], REGRESSORS["lightgbm"](), X[["sky"]], y.round())


def engines_agree(model, future):
    assert model.engine_ == "compiled"
    compiled = model.predict(future)
    assert_array_equal(compiled, model.set_params(engine="general").predict(future))
    return compiled


def test_xgboost_can_take_the_first_label_as_missing(sales):
    X, y = sales()
    y = y - 40 * (X["sky"] == "rain")
    model = RecursiveForecaster(xgboost(missing=0, n_estimators=20), 1).fit(X[:280], y[:280])
    assert_allclose(engines_agree(model, X[280:]), y[280:], atol=12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [
        lambda: LGBMRegressor(n_estimators=5, categorical_column=[1], n_jobs=1),
        lambda: xgboost(feature_types=["q", "c"], enable_categorical=True),
        lambda: HistGradientBoostingRegressor(max_iter=3, categorical_features=[1]),
    ],
)
def test_fractions_in_a_column_of_categories(sales, make):
    _, y = sales()
    X = pd.DataFrame({"kind": np.arange(300) % 4 * 1.0}, y.index)
    model = RecursiveForecaster(make(), 1).fit(X[:292], (y + 30 * (X["kind"] % 2))[:292])
    engines_agree(model, X[292:].assign(kind=[0.5, 1.5, 2.9, 3.2, -0.5, -1, 9, np.nan]))


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (REGRESSORS["lightgbm"], lambda model, X, y: model.fit(X, y)),
        (xgboost, lambda model, X, y: model.fit(X, y)),
        (lambda: SGDRegressor(eta0=1e-5), lambda model, X, y: model.partial_fit(X, y)),
        (
            lambda: RandomForestRegressor(2, warm_start=True),
            lambda model, X, y: model.set_params(n_estimators=4).fit(X, y),
        ),
    ],
)
def test_the_engine_follows_an_estimator_that_is_fitted_again(sales, make, change):
    model = RecursiveForecaster(make(), 2).fit(None, sales()[1])
    before = model.forecast(3)
    features, target = model.training_matrix()
    change(model.estimator_, features, target + 20)
    after = model.forecast(3)
    assert (after > before + 1).all(axis=None)
    pd.testing.assert_frame_equal(after, pickle.loads(pickle.dumps(model)).forecast(3))


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize(
    "make",
    [
        *REGRESSORS.values(),
        lambda: LGBMRegressor(n_estimators=4, objective="poisson", zero_as_missing=True),
        lambda: make_pipeline(SimpleImputer(), StandardScaler(), MinMaxScaler(), Ridge()),
    ],
)
def test_the_two_kernels_give_the_same_bits(shops, make, monkeypatch):
    X, y = shops
    X = X[["price", "promo"]]
    is_test = y.groupby(level="shop").cumcount(ascending=False) < 9
    rolling = skts.RollingFeatures(3, statistics=["mean", "sum", "std", "max"], season_length=2)
    model = RecursiveForecaster(make(), 3, rolling=rolling, engine="compiled")
    model.fit(X[~is_test], y[~is_test])
    future = X[is_test][:-4]  # the last series ends early
    if allows_missing_covariates(model):
        future = future.mask(future > 1)
    one_by_one = model.simulate(future, 100)
    monkeypatch.setattr(_compiled, "_FEWEST_IN_BLOCKS", 0)
    assert_array_equal(model.simulate(future, 100), one_by_one)
