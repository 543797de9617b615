"""Record what this release saves, so that tests can hold later releases to it.

    python tests/io/saved/write_missing.py

adds what is missing and changes nothing else: new classes in skts/io/_saving/_allowed.toml, the
attributes of each class and version in attributes.json, and a fixture with its answers for each
entry of `FIXTURES`. Run it under pandas 3, then under pandas 2 with the skforecast extra for the
fixtures named pandas2-*.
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
from skts.io._saving._migrations import RETIRED, version_of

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
        _binned_data._BinnedTable _calendar._DateField _calibration.Fold _candidates.Candidate
        _compare.Comparison _compiled.Compiled _default_spread.StepErrors _definitions.Groups
        _definitions.Outcomes _effects._Regressions _engine.Run _engine._Snapshot
        _estimate.BlockFits _estimate.Fixed _examples.ExampleSource _flat_model.Tree
        _formula.Formula _formula.Part _front.FrontRows _hints.SearchHints _horizon.Horizon
        _inference_tree._Split _learner.Examples _likelihood.Climb _likelihood.Profile
        _node_answers.NodeAnswers _outliers.Fit _outliers.OutlierSearch _panel_backtest.Origins
        _panel_backtest.PanelBacktest _past_errors.WrapperTarget _past_errors._Fold
        _past_errors._MemberBacktest _periods.Periods _posterior_mode.Mode _prediction.Filter
        _reconcile._NodeTable _regression.Regression _request.Request _rollout.Rollout
        _rows.ForecastRows _rows.Rows _scenarios._Question _search.Search _search._Candidate
        _search._RunningTrial _series.SeriesData _smoothing.Penalties _smoothing.Smoothed
        _smoothing._Moments _split.Window _steps.Steps _table.FeatureTable _table.TrainingTargets
        _trials.CandidateTrial _window_groups.GroupMeans
        _past_statistics.SeasonalPattern _pretrained_inputs.NetworkInputs _scenarios._FinalStep
        _baseline.Baseline _baseline_choice.Choice _baseline_choice._Contest _totals.StackHorizon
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


def store_data():
    """Six products, two of them intermittent, with every kind of covariate. Never change them."""
    length, names = 420, ["apples", "bread", "cheese", "dates", "eels", "figs"]
    days = pd.date_range(end="2024-04-29", periods=length + HORIZON, name="day")
    index = pd.MultiIndex.from_product([names, days], names=["store", "day"])
    step, product = np.arange(len(index)), np.repeat(np.arange(6), len(days))
    X = pd.DataFrame(
        {
            "price": 2 + np.cos(step * 1.7) / 2,
            "offer": np.where(np.sin(step**1.5) > 0.8, "flyer", "none"),
            "open": 1 * (index.get_level_values("day").day != 27),
            "aisle": np.where(product < 3, "fresh", "dry"),
        },
        index,
    )
    usual = 30 + 10 * product + 4 * np.sin(step * 2 * np.pi / 7) - 4 * X["price"]
    steady = usual * np.where(X["offer"] == "flyer", 1.4, 1) + 2 * np.sin(step**2.0)
    sparse = np.where(np.sin(step**2.0) > 0.7, np.round(3 + 2 * np.cos(step**1.3)), 0)
    y = X["open"] * np.where(product < 4, steady, sparse)
    past = np.tile(np.arange(len(days)) < length, 6)
    return X[past], y[past].rename("sales"), X[~past]


def hourly_data():
    """Two seasons, so that STL and the additive model take part. Never change them."""
    hours = pd.date_range(end="2024-04-29", periods=720 + HORIZON, freq="h", name="hour")
    index = pd.MultiIndex.from_product([["north", "south"], hours], names=["store", "hour"])
    step = np.arange(len(index))
    X = pd.DataFrame({"price": 2 + np.cos(step * 1.7)}, index)
    seasons = 9 * np.sin(step * 2 * np.pi / 24) + 5 * np.sin(step * 2 * np.pi / 168)
    level = 200 + 4 * np.cumsum(np.sin(step**2.0))
    y = level + 2 * seasons - 2 * X["price"] + 5 * np.sin(step**1.5)
    past = np.tile(np.arange(len(hours)) < 720, 2)
    return X[past], y[past].rename("sales"), X[~past]


def many_data():
    """Enough series to pool errors, with a common drift that sums feel. Never change them."""
    length, names = 48, [f"store {number:02}" for number in range(32)]
    days = pd.date_range(end="2024-04-29", periods=length + HORIZON, name="day")
    index = pd.MultiIndex.from_product([names, days], names=["store", "day"])
    step = np.arange(len(index))
    X = pd.DataFrame({"price": np.round(2 + np.cos(step * 1.7), 1)}, index)
    common = 6 * np.sin(np.tile(np.arange(len(days)), len(names)) / 4)
    y = np.round(40 + common - 2 * X["price"] + 3 * np.sin(step**2.0))
    past = np.tile(np.arange(len(days)) < length, len(names))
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


def automatic_lightgbm():
    from lightgbm import LGBMRegressor

    trees = LGBMRegressor(n_estimators=4, min_child_samples=5, verbose=-1)
    return skts.RecursiveForecaster(trees, rolling="auto", target_transformer="auto")


def leads():
    trees = HistGradientBoostingRegressor(max_iter=2)
    return make_pipeline(skts.LeadFeatures(1, "price"), skts.RecursiveForecaster(trees, lags=2))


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
    "auto-panel": lambda: skts.AutoForecaster(HORIZON),
    "auto-hourly": lambda: skts.AutoForecaster(HORIZON),
    "adaptive-smoothing": lambda: skts.AdaptiveSmoothing(HORIZON, log=True),
    "global-boosting": lambda: skts.GlobalBoosting(HORIZON),
    "global-network": lambda: skts.GlobalNetwork(HORIZON),
    "pretrained-network": lambda: skts.PretrainedNetwork(HORIZON),
    "auto-stacked": lambda: skts.AutoForecaster(HORIZON),
    "global-ridge": lambda: skts.GlobalRidge(HORIZON, past_covariates=["price"]),
    "calendar-boosting": lambda: skts.CalendarBoosting(HORIZON),
    "adjusted": lambda: skts.AdjustedForecaster(skts.Theta()),
    "stacked": lambda: skts.StackedForecaster([skts.Drift(), linear()], HORIZON),
    "pooled": lambda: linear(new_series="pool", past_covariates=["price"]),
    "automatic-lightgbm": automatic_lightgbm,
    "automatic-ets": lambda: skts.AutoETS(target_transformer="auto"),
    "adaptive-scaler": lambda: linear(target_transformer=skts.AdaptiveScaler(5, power=0.5)),
    "closures": lambda: skts.Naive(target_transformer=skts.ClosureMasker()),
    "leads": leads,
    "recursive-uncalibrated": linear,
    "direct-uncalibrated": lambda: skts.DirectForecaster(
        Ridge(), HORIZON, lags=2, beyond_horizon="recurse"
    ),
    "hierarchical-uncalibrated": lambda: skts.HierarchicalForecaster(linear(), "mint_shrink"),
    "tuned": tuned,
    "grid-search": lambda: GridSearchCV(
        linear(), {"lags": [1, 7]}, cv=split(), scoring=skts.metrics.scorer("mase")
    ),
    "pandas2-lightgbm": lightgbm,
    "pandas2-skforecast": skforecast,
}


DATA = {
    "auto-learners": lambda: data(560),  # enough for its trees and its network
    "auto-panel": store_data,
    "auto-hourly": hourly_data,
    "recursive-uncalibrated": many_data,
    "hierarchical-uncalibrated": many_data,
}


def data_of(name):
    return DATA.get(name, data)()


def answers(model, name):
    """What a model answers, before and after an update. The update changes the model."""
    X, _, future = data_of(name)
    first = future.groupby("store").head(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = {
            "forecast": skts.forecast(model, HORIZON, future, level=[80, 95]),
            "fitted": model.predict(X.groupby("store").tail(3)),
        }
        skts.update(model, first, np.round(first["price"] + 30))
        later = future.drop(first.index)
        result["after update"] = skts.forecast(model, HORIZON - 1, later, level=[80, 95])
    return {key: np.asarray(values).tolist() for key, values in result.items()}


def distribution(model, name):
    """Far quantiles and the bounds of running totals, to three times the horizon."""
    future = data_of(name)[2]
    stores = future.index.unique("store")
    days = pd.date_range(future.index[0][1], periods=3 * HORIZON, name="day")
    index = pd.MultiIndex.from_product([stores, days])
    future = pd.DataFrame({"price": 2 + np.cos(np.arange(len(index)))}, index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        steps = skts.forecast(model, len(days), future, level=[20, 98])
        totals = skts.forecast(model, len(days), future, level=80, aggregate="cumulative")
    result = {"steps": steps, "totals": totals[["lower_80", "upper_80"]]}
    return {key: table[: 2 * len(days)].to_numpy().tolist() for key, table in result.items()}


def fitted(name):
    X, y, _ = data_of(name)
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


def _has_state(cls):
    return dataclasses.is_dataclass(cls) or issubclass(cls, BaseEstimator)


def record_key(name, cls):
    """The class and its version in attributes.json. Migrations of its bases count too."""
    lineage = [*_allowed.Allowed(None).bases_of(cls), name]
    return f"{name} {sum(map(version_of, lineage))}"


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


def list_classes(classes):
    path = Path(str(files("skts.io._saving") / "_allowed.toml"))
    head, mark, lines = path.read_text().partition("\n[skts]\n")
    places = dict(re.findall(r'"(.+)" = "(.+)"', lines))
    places = {name: place for name, place in places.items() if f"skts.{name}" not in RETIRED}
    # Base classes are listed too, so that they can have migrations.
    bases = [base for cls in classes for base in cls.__mro__ if _is_own(base) and _has_state(base)]
    for cls in dict.fromkeys([*classes, *bases]):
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


def main():
    models = {}
    for name in FIXTURES:
        is_for_here = name.startswith("pandas2-") == pd.__version__.startswith("2.")
        if is_for_here and not (FOLDER / f"{name}.skts").exists():
            try:
                models[name] = fitted(name)
            except ImportError as error:
                print(f"{name}: skipped, {error}")
    held = [type(value) for model in models.values() for value in objects_in(model)]
    list_classes(public_classes() + state_classes() + held)

    recorded = json.loads(ATTRIBUTES.read_text()) if ATTRIBUTES.exists() else {}
    for name, cls in listed_classes().items():
        recorded.setdefault(record_key(name, cls), " ".join(declared_attributes(cls)))
    ATTRIBUTES.write_text(json.dumps(recorded, indent=1, sort_keys=True) + "\n")

    for name, model in models.items():
        skts.save(model, FOLDER / f"{name}.skts")
        print(f"{name}: written")

    for name in FIXTURES:
        path = FOLDER / f"{name}.answers.json"
        if (FOLDER / f"{name}.skts").exists() and not path.exists():
            try:
                model = skts.load(FOLDER / f"{name}.skts")
            except ImportError as error:
                print(f"{name}: answers skipped, {error}")
                continue
            path.write_text(json.dumps(answers(model, name)) + "\n")


if __name__ == "__main__":
    main()
