"""Record what this release saves, so that tests can hold later releases to it.

    python tests/io/saved/write_missing.py

adds what is missing and changes nothing else: new classes in skts/io/_saving/_allowed.toml, the
attributes of each class and version in attributes.json, and a fixture with its forecast for each
entry of `FIXTURES`. Run it under pandas 3, then under pandas 2 with the skforecast extra for the
fixtures named pandas2-*.

`--reset` first forgets all three. Use it only while no release has written the files.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import sys
import textwrap
import warnings
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

import skts
from skts.io._saving import _allowed
from skts.io._saving._graph import Encoder
from skts.io._saving._migrations import version_of

FOLDER = Path(__file__).parent
ATTRIBUTES = FOLDER / "attributes.json"
HORIZON = 4
MODEL_PACKAGES = (
    "core",
    "features",
    "transforms",
    "metrics",
    "models",
    "model_selection",
    "compose",
)
# Dataclasses that live only during a call. Any other is taken to be part of the format.
NEVER_SAVED = set(
    re.findall(
        r"\S+",
        """
        _answers.Question _calendar._DateField _candidates.Candidate _compare.Comparison
        _compiled.Compiled _contest.Contest _contest.Entry _definitions.Groups _definitions.Outcomes
        _estimate.Fixed _examples.ExampleSource _experiment.Run _flat_model.Tree _formula.Formula
        _formula.Part _hints.SearchHints _holdout.Holdout _inference_tree._Split _judge.Judge
        _learner.Examples _least_squares.Projection _likelihood.Climb _likelihood.Profile
        _local.SeriesData _members.Cutoffs _node_answers.NodeAnswers _outliers.Fit
        _outliers.OutlierSearch _posterior_mode.Mode _prediction.Filter _regression.Regression
        _result.BacktestResult _rows.Rows _search._Candidate _search._Running _search.Search
        _smoothing._Moments _smoothing.Penalties _smoothing.Smoothed _space.Space _split.Window
        _spread.Guess _steps.Steps _timeline.Timeline _windows.Windows
        """,
    )
)


def data(length=56):
    """Training rows and future covariates. Fixtures were fitted on these: never change them."""
    days = pd.date_range(end="2024-04-29", periods=length + HORIZON, tz="Europe/Zurich", name="day")
    index = pd.MultiIndex.from_product([["north", "south"], days], names=["store", "day"])
    step = np.arange(len(index))
    X = pd.DataFrame({"price": 2 + np.cos(step * 1.7)}, index)
    noise = np.sin(step**2.0)
    y = 30 + step / 9 + 4 * np.sin(step * 2 * np.pi / 7) - 2 * X["price"] + noise
    y.iloc[20] += 25
    past = np.tile(np.arange(len(days)) < length, 2)
    return X[past], y[past].rename("sales"), X[~past]


def split():
    return skts.RollingOriginSplit(HORIZON, 2)


def linear(**settings):
    return skts.RecursiveForecaster(Ridge(), lags=3, **settings)


def lightgbm():
    from lightgbm import LGBMRegressor

    return make_pipeline(
        skts.CalendarFeatures(),
        skts.HolidayFeatures("CH"),
        skts.FourierFeatures({"week": 1}),
        skts.TrendFeatures(),
        skts.RecursiveForecaster(
            LGBMRegressor(n_estimators=4, min_child_samples=5, verbose=-1),
            lags=7,
            rolling=[3],
            series_feature=True,
            target_transformer=skts.Differencer(7),
        ),
    )


def xgboost():
    from xgboost import XGBRegressor

    return skts.RecursiveForecaster(XGBRegressor(n_estimators=3, max_depth=2), lags=3)


def tuned():
    from optuna.distributions import FloatDistribution

    space = {"estimator__alpha": FloatDistribution(0.1, 10, log=True)}
    return skts.TunedForecaster(linear(), space, cv=split(), n_trials=2)


def skforecast():
    from skforecast.recursive import ForecasterRecursive

    return skts.SkforecastRegressor(ForecasterRecursive(Ridge(), lags=3))


FIXTURES = {
    "naive": lambda: skts.Naive(
        target_transformer=[skts.BoxCox(), skts.SeriesScaler(), MinMaxScaler()]
    ),
    "seasonal-naive": lambda: skts.SeasonalNaive(target_transformer=skts.OutlierCleaner()),
    "drift": lambda: skts.Drift(target_transformer=[skts.Clipper(), skts.Deseasonalizer()]),
    "mean": lambda: skts.HistoricMean(target_transformer=skts.Detrender()),
    "sarima": lambda: skts.SARIMA((1, 0, 1), (0, 1, 0)),
    "auto-sarima": lambda: skts.AutoSARIMA(season_length=1),
    "ets": lambda: skts.ETS(),
    "auto-ets": lambda: skts.AutoETS(),
    "theta": lambda: skts.Theta(),
    "croston": lambda: skts.Croston(),
    "additive": lambda: skts.AdditiveForecaster(),
    "gam": lambda: skts.GAMForecaster(),
    "lightgbm": lightgbm,
    "xgboost": xgboost,
    "forest": lambda: skts.RecursiveForecaster(
        make_pipeline(
            skts.LagFeatures([1, 7]),
            skts.RollingFeatures([3]),
            RandomForestRegressor(2, max_depth=2, random_state=0),
        )
    ),
    "direct": lambda: skts.DirectForecaster(
        HistGradientBoostingRegressor(max_iter=2), HORIZON, lags=2
    ),
    "inference-tree": lambda: skts.RecursiveForecaster(skts.ConditionalInferenceTree(), lags=3),
    "ensemble": lambda: skts.EnsembleForecaster([("drift", skts.Drift()), ("linear", linear())]),
    "conformal": lambda: skts.ConformalForecaster(skts.Drift(), skts.RollingOriginSplit(4, 8)),
    "hierarchical": lambda: skts.HierarchicalForecaster(
        skts.Drift(), "mint_shrink", target_transformer=skts.BoxCox(0)
    ),
    "per-series": lambda: skts.PerSeriesForecaster(linear()),
    "residual": lambda: skts.ResidualForecaster(skts.Drift(), linear()),
    "auto": lambda: skts.AutoForecaster(HORIZON),
    "auto-learners": lambda: skts.AutoForecaster(HORIZON),
    "tuned": tuned,
    "grid-search": lambda: GridSearchCV(
        linear(), {"lags": [1, 7]}, cv=split(), scoring=skts.metrics.scorer("mase")
    ),
    "pandas2-lightgbm": lightgbm,
    "pandas2-skforecast": skforecast,
}


LENGTHS = {"auto-learners": 560}  # enough for its trees and its network


def fitted(name):
    X, y, _ = data(LENGTHS.get(name, 56))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return FIXTURES[name]().fit(X, y)


def public_classes():
    things = [getattr(skts, name, None) for name in skts.__all__ if _exists(name)]
    return [t for t in things if inspect.isclass(t) and not issubclass(t, Warning)]


def _exists(name):
    try:
        return name != "dask" and bool(getattr(skts, name))
    except ImportError:
        return False


@cache
def declared_attributes(cls):
    """The fields of a class and all that its methods assign, read from the source."""
    if dataclasses.is_dataclass(cls):
        names = {field.name for field in dataclasses.fields(cls)}
    else:
        names = set(getattr(cls, "_fields", ()))
    for base in cls.__mro__:
        if base.__module__.startswith("skts."):
            names |= {
                node.attr
                for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base))))
                if isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and getattr(node.value, "id", None) == "self"
            }
    if issubclass(cls, BaseEstimator):  # these two are set from outside the class
        names |= {"n_features_in_", "feature_names_in_"}
    return sorted(names)


def _is_own(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("skts.")


def objects_in(model):
    """The objects of skts's own classes in a model, whether or not they are listed yet."""

    class Anything(_allowed.Allowed):
        def name_of(self, thing):
            return super().name_of(thing) or ("trusted:own" if _is_own(thing) else None)

    encoder = Encoder(Anything(None))
    encoder.encode(model)
    return [value for _, value in encoder._seen.values() if _is_own(type(value))]


def state_classes():
    """Every dataclass that a model might hold, though no fixture happens to."""
    found = []
    for module in pkgutil.walk_packages(skts.__path__, "skts."):
        if module.name.split(".")[1] in MODEL_PACKAGES and not module.name.endswith("_kernel"):
            found += [
                cls
                for cls in vars(importlib.import_module(module.name)).values()
                if _is_own(cls) and cls.__module__ == module.name and dataclasses.is_dataclass(cls)
            ]
    return [c for c in found if f"{c.__module__.split('.')[-1]}.{c.__name__}" not in NEVER_SAVED]


def list_classes(classes, reset):
    path = Path(str(files("skts.io._saving") / "_allowed.toml"))
    head, mark, lines = path.read_text().partition("\n[skts]\n")
    places = {} if reset else dict(re.findall(r'"(.+)" = "(.+)"', lines))
    for cls in classes:
        place = f"{cls.__module__}:{cls.__name__}"
        if place not in places.values():
            package = cls.__module__.split(".")[-2]
            name = cls.__name__ if cls in public_classes() else f"{package}.{cls.__name__}"
            if places.setdefault(name.replace("._", "."), place) != place:
                sys.exit(f"{name} is taken. If the class has moved, edit its place in {path}.")
    listed = "".join(f'"{name}" = "{places[name]}"\n' for name in sorted(places))
    path.write_text(head + mark + listed)
    _allowed.entries.cache_clear()
    _allowed._names_by_attribute.cache_clear()


def listed_classes():
    allowed = _allowed.Allowed(None)
    return {
        name: allowed.find(name, "classes")
        for name, entry in _allowed.entries().items()
        if name.startswith("skts.") and entry.section == "classes"
    }


def _shorten_boosters(model):
    """AutoForecaster's hundreds of trees would make its fixture large."""
    for value in objects_in(model):
        if (booster := getattr(value, "booster", None)) is not None:
            value.booster = type(booster)(model_str=booster.model_to_string(num_iteration=3))


def main(reset):
    if reset:
        for path in FOLDER.iterdir():
            if path.suffix in (".skts", ".json"):
                path.unlink()
    models = {}
    for name in FIXTURES:
        is_for_here = name.startswith("pandas2-") == pd.__version__.startswith("2.")
        if is_for_here and not (FOLDER / f"{name}.skts").exists():
            try:
                models[name] = fitted(name)
            except ImportError as error:
                print(f"{name}: skipped, {error}")
    held = [type(value) for model in models.values() for value in objects_in(model)]
    list_classes(public_classes() + state_classes() + held, reset)

    recorded = json.loads(ATTRIBUTES.read_text()) if ATTRIBUTES.exists() else {}
    for name, cls in listed_classes().items():
        recorded.setdefault(f"{name} {version_of(name)}", " ".join(declared_attributes(cls)))
    ATTRIBUTES.write_text(json.dumps(recorded, indent=1, sort_keys=True) + "\n")

    for name, model in models.items():
        _shorten_boosters(model)
        forecast = skts.forecast(model, HORIZON, data()[2])["forecast"]
        skts.save(model, FOLDER / f"{name}.skts")
        (FOLDER / f"{name}.json").write_text(json.dumps(forecast.tolist()) + "\n")
        print(f"{name}: written")


if __name__ == "__main__":
    main("--reset" in sys.argv[1:])
