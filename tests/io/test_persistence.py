import datetime as dt
import json
import os
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn import ensemble, gaussian_process, linear_model, neighbors, preprocessing, svm
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.model_selection import RandomizedSearchCV, TimeSeriesSplit
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline

import skts
from skts.io._saving import _allowed, _migrations
from skts.io._saving._allowed import Allowed


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skts"


@pytest.fixture
def drift(path):
    model = skts.Drift().fit(*skts.datasets.load_airline())
    skts.save(model, path)
    return model


def round_trip(model, path, **options):
    skts.save(model, path, **options)
    return skts.load(path, **options)


def carried(value, path):
    return round_trip(preprocessing.FunctionTransformer(kw_args=value), path).kw_args


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    contents[member] = json.dumps(change(json.loads(contents[member])))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


INDEXES = [
    pd.RangeIndex(2, 8, 2, name="step"),
    pd.Index(["a", None, "ü"]),
    pd.Index([1, "a", (2, 3)], dtype=object),
    pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Zurich"),
    pd.date_range("2024-01-01", periods=3, freq="QE-NOV", unit="s", tz="UTC"),
    pd.date_range("2024-01-01", periods=3, tz=dt.timezone(dt.timedelta(hours=-3.5))),
    pd.bdate_range("2024-01-01", periods=3, freq="C", holidays=["2024-01-02"]),
    pd.period_range("2024-01-01", periods=3, freq="W-WED"),
    pd.timedelta_range("1h", periods=3),
    pd.interval_range(0, 3),
    pd.CategoricalIndex(["b", "a", None], ["b", "z", "a"], ordered=True),
    pd.Index([1, None, 3], dtype="Int32"),
    pd.Index([True, None, False], dtype="boolean"),
    pd.Index(["a", None, "b"], dtype="string"),
    pd.Index([1, None, 3], dtype="int64[pyarrow]"),
    pd.MultiIndex.from_arrays([["b", "a", "a"], pd.date_range("2024", periods=3)], names=["s", 0]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_pandas_objects(index, path):
    frame = pd.DataFrame({"a": index.to_flat_index(), 1: [1.5, np.nan, 2]}).set_axis(index)
    loaded, series, empty, dtype, item = carried(
        (frame, frame["a"], frame.iloc[:0], index.dtype, index[0]), path
    )
    pd.testing.assert_frame_equal(loaded, frame, check_index_type=True)
    pd.testing.assert_series_equal(series, frame["a"])
    pd.testing.assert_frame_equal(empty, frame.iloc[:0])
    assert (dtype, item) == (index.dtype, index[0])


def test_plain_values_keep_their_types_and_sharing(path):
    shared = np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3))
    values = [
        np.nan,
        -np.inf,
        2**80,
        -0.0,
        np.float32(0.1),
        np.str_("x"),
        np.True_,
        b"\0",
        "\ud800",
    ]
    values += [{(1, 2): {3}, None: slice(1, None)}, dt.date(2024, 2, 29), pd.NaT, pd.NA, np.log1p]
    values += [np.array(3), np.array([[], [1]], object), np.array(["2024"], "M8[D]"), np.float64]
    loop = [shared, shared]
    loop.append(loop)
    loaded_values, loaded_loop = carried([values, loop], path)
    assert repr(loaded_values) == repr(values)
    first, second, inner = loaded_loop
    assert first is second and inner is loaded_loop
    assert_array_equal(first, shared, strict=True)
    assert first.flags.f_contiguous and first.flags.writeable


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        ensemble.GradientBoostingRegressor(n_estimators=3, loss="quantile"),
        ensemble.HistGradientBoostingRegressor(
            max_iter=3, loss="poisson", categorical_features=[1]
        ),
        ensemble.VotingRegressor([("a", linear_model.SGDRegressor()), ("b", svm.SVR())]),
        gaussian_process.GaussianProcessRegressor(),
        linear_model.TweedieRegressor(power=1.5),
        neighbors.KNeighborsRegressor(),
        MLPRegressor(hidden_layer_sizes=(3,), max_iter=3),
        TransformedTargetRegressor(func=np.log1p, inverse_func=np.expm1),
        make_pipeline(
            make_column_transformer(
                (preprocessing.SplineTransformer(), make_column_selector("a")),
                (preprocessing.OneHotEncoder(), ["b"]),
            ),
            linear_model.Ridge(),
        ),
        RandomizedSearchCV(
            linear_model.Ridge(),
            {"alpha": stats.loguniform(0.1, 10)},
            n_iter=2,
            cv=TimeSeriesSplit(2),
            scoring=["r2", "neg_mean_absolute_error"],
            refit="r2",
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_scikit_learn_estimators(model, path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=60), "b": rng.integers(3, size=60)})
    y = rng.gamma(2, size=60)
    loaded = round_trip(model.fit(X, y), path)
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert np.isfinite(clone(loaded).fit(X, y).predict(X)).all()


@pytest.mark.filterwarnings("ignore:OptunaSearchCV is experimental")
def test_optuna_search_keeps_its_trials(path):
    integration = pytest.importorskip("optuna_integration")
    from optuna.distributions import IntDistribution

    model = skts.RecursiveForecaster(linear_model.Ridge())
    space, cv = {"lags": IntDistribution(1, 13)}, skts.RollingOriginSplit(6, 2)
    search = integration.OptunaSearchCV(model, space, cv=cv, n_trials=3, random_state=0)
    loaded = round_trip(search.fit(*skts.datasets.load_airline()), path)
    assert (loaded.best_params_, loaded.best_score_) == (search.best_params_, search.best_score_)
    assert skts.forecast(loaded, 3).equals(skts.forecast(search, 3))


@pytest.mark.oracle
def test_skforecast_statistical_model(path):
    arar = pytest.importorskip("skforecast.stats").Arar()
    from skforecast.recursive import ForecasterStats

    model = skts.SkforecastRegressor(ForecasterStats(arar)).fit(*skts.datasets.load_airline())
    assert round_trip(model, path).forecast(3).equals(model.forecast(3))


class Halved(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.mean_ = np.mean(y) / 2
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


def negate(values):
    return -values


def test_own_classes_and_functions_must_be_trusted(path):
    inner = make_pipeline(preprocessing.FunctionTransformer(negate), Halved())
    model = skts.RecursiveForecaster(inner, lags=2).fit(*skts.datasets.load_airline())
    with pytest.raises(ValueError, match=r"Forecaster\.estimator\.steps.*trusted=\[Halved\]"):
        skts.save(model, path, trusted=[negate])
    assert not path.exists()
    assert round_trip(model, path, trusted=[Halved, negate]).forecast(3).equals(model.forecast(3))
    with pytest.raises(ValueError, match=r"load\(path, trusted=\[negate\]\)"):
        skts.load(path, trusted=[Halved])
    with pytest.raises(TypeError, match="themselves"):
        skts.load(path, trusted=["os.system"])


@pytest.mark.parametrize(
    ("value", "cause"),
    [(lambda x: x, "a lambda"), (iter(x for x in ()), "a generator"), (os.getcwd, "getcwd")],
)
def test_a_refused_save_leaves_the_file_as_it_was(value, cause, drift, path):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"FunctionTransformer\.func: it holds .*{cause}"):
        skts.save(preprocessing.FunctionTransformer(value), path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    "nodes",
    [
        [["named", "os.getcwd"]],
        [["named", "trusted:this.s"]],
        [["object", "this.Anything"]],
        [["object", "numpy.sum"]],
        [["compiled", "sklearn.Ridge", None, None]],
        [["object", "skts.Drift", "predict", [1]], ["named", "numpy.sum"]],
        [
            ["object", "skts.Drift", "a", [1]],
            ["distribution", "test", [2], [3]],
            ["tuple"],
            ["dict"],
        ],
        [["object", "skts.Drift", "a", [1]], ["array", "|O8", "C", [2], 1], ["bytes", 0, 8]],
        [["object", "skts.Drift", "a", [1]], ["method", [0], "fit"]],
        [["tuple", [0]]],
    ],
    ids=str,
)
def test_only_listed_things_are_built(nodes, drift, path):
    rewrite(path, "nodes.json", lambda _: nodes)
    with pytest.raises(ValueError, match="Cannot load"):
        skts.load(path)
    assert "this" not in sys.modules


def test_everything_listed_exists():
    allowed = Allowed(None)
    for name, entry in _allowed.entries().items():
        if entry.module.startswith(("skts", "sklearn", "scipy", "pandas", "lightgbm")):
            assert allowed.name_of(allowed.find(name, entry.section)) == name


def test_damage_is_reported_and_never_changes_a_forecast(drift, path):
    whole, expected = path.read_bytes(), drift.forecast(3)
    rng, refused = np.random.default_rng(0), 0
    for position in rng.integers(len(whole), size=60):
        path.write_bytes(whole[:position])
        with pytest.raises(ValueError, match=r"damaged|empty|not a saved"):
            skts.load(path)
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :])
        try:
            assert skts.load(path).forecast(3).equals(expected)
        except ValueError as error:
            assert "damaged" in str(error) or "not a saved" in str(error)
            refused += 1
    assert refused > 40


def test_a_pickle_is_not_opened(drift, path):
    path.write_bytes(pickle.dumps(drift))
    with pytest.raises(ValueError, match=r"not a saved skts model.*pickle"):
        skts.load(path)


@pytest.mark.parametrize(
    ("change", "cause"), [({"format": 2}, "format 2"), ({"classes": {"skts.Drift": 99}}, "newer")]
)
def test_files_from_a_later_release(change, cause, drift, path):
    rewrite(path, "skts.json", lambda old: old | change | {"libraries": {"skts": "9.0"}})
    with pytest.raises(ValueError, match=rf"{cause}.*Upgrade skts to 9\.0"):
        skts.load(path)


def test_migrations_bring_older_files_up_to_date_once(drift, path, monkeypatch):
    def count(attributes):
        return attributes | {"_migrated": attributes.get("_migrated", 0) + 1}

    steps = [*_migrations.MIGRATIONS.get("skts.Drift", []), count]
    monkeypatch.setitem(_migrations.MIGRATIONS, "skts.Drift", steps)
    loaded = skts.load(path)
    assert loaded._migrated == round_trip(loaded, path)._migrated == 1


class OwnDrift(skts.Drift):
    """A user's subclass, which has no migrations of its own."""


def test_a_base_class_migrates_its_subclasses_before_they_do(tmp_path, monkeypatch):
    path, trusted = tmp_path / "own.skts", [OwnDrift]
    skts.save(OwnDrift().fit(None, [1.0, 2.0, 4.0]), path, trusted=trusted)
    for name in ("skts.Drift", "skts.core.BaseForecaster"):

        def sign(attributes, name=name):
            return attributes | {"_signed": [*attributes.get("_signed", []), name]}

        steps = [*_migrations.MIGRATIONS.get(name, []), sign]
        monkeypatch.setitem(_migrations.MIGRATIONS, name, steps)
    loaded = skts.load(path, trusted=trusted)
    assert loaded._signed == ["skts.core.BaseForecaster", "skts.Drift"]
    skts.save(loaded, path, trusted=trusted)
    assert skts.load(path, trusted=trusted)._signed == loaded._signed


def test_a_retired_class_is_built_as_its_successor(tmp_path, monkeypatch):
    skts.save(skts.SeasonalNaive(season_length=5), tmp_path / "old.skts")

    def successor(attributes):
        return skts.Theta(attributes["season_length"])

    monkeypatch.setitem(_migrations.RETIRED, "skts.SeasonalNaive", successor)
    assert repr(skts.load(tmp_path / "old.skts")) == "Theta(season_length=5)"
