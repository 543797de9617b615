"""Hierarchies and parallel fits.

Agreement: the 304 series of `australia_tourism.csv` and their sums get base forecasts from Theta,
two years ahead. hierarchicalforecast reconciles those same forecasts. Top-down and middle-out
need a tree, so they use state, region and purpose nested; the others use purpose crossed with
the rest. Differences are relative to the forecast, or absolute where it is below 1.
hierarchicalforecast 1.5's middle-out by forecast proportions returns zeros for ACT, a state with
one region, and then does not add up. That method is compared both with and without ACT.

Accuracy: the same crossed hierarchy with `AutoETS`, trained up to the last two years and scored
on them. Each figure is the mean RMSE of a level's series, relative to the unreconciled
forecasts'. Coverage is that of the 80% intervals over the same rows.

Coverage over rolling origins: 80% intervals from six cutoffs in about the last third of each data
set, as the mean over nodes and steps. Tourism is summed to states and purposes. The others need the
folder `leaderboards/tasks` beside the data, with fev-bench's tables: Favorita's stores by type,
every fourth pasta item by brand, every sixth country's CO2 in arbitrary groups, 30 Rossmann stores
by type, and the departments of two Walmart stores. The first five data sets were looked at while
the method was written, and the last two were not.

Scale: 3,000 simulated items in 30 departments, crossed with 10 stores, over 200 days. The time
covers everything from the frame to a 28-day forecast of every node: the sums, the base model
(`Drift`), the weights and the reconciliation. Memory is the peak of the whole process.

Parallel fits: `AutoSARIMA` and a Ridge for each series, on M3 monthly series, with one worker and
with two. Times are the median of five fits, taken in turns. The first call in a process also
starts the workers, and is shown apart.

Dask: `Theta` forecasts 12 steps for random walks of 60 months, from Parquet files of 50,000 series
to Parquet. One process reads each file, fits and forecasts it without Dask. The cluster has two
worker processes of one thread and 2 GB each; its start and imports are not timed. Memory is the
highest peak of a worker. There are a million series; `SKTS_DASK_SERIES` sets another number.
By default Dask has its workers hand freed memory back to the system at once, so that each large
array is paged in anew. The row "without trimming" unsets `MALLOC_TRIM_THRESHOLD_`, which does that.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import skts
from benchmarks._dask import dask_scaling
from benchmarks._harness import Options, Tables, in_fresh_process, resident_megabytes, timed
from benchmarks._hierarchies import hierarchies
from benchmarks._m3 import load_m3

HORIZON = 8
N_CUTOFFS = 6
LEVELS = ["State", "Region", "Purpose"]
LEAST_SQUARES = ["ols", "wls_struct", "wls_var", "mint_shrink"]
PROPORTIONS = ["forecast_proportions", "average_proportions", "proportion_averages"]


def run(options: Options) -> Tables:
    return {
        "Agreement with hierarchicalforecast": partial(_quietly, agreement, options),
        "Accuracy by level, and coverage": partial(_quietly, accuracy, options),
        "Coverage of 80% intervals over rolling origins, %": partial(
            _quietly, rolling_coverage, options
        ),
        "Reconciling many series": partial(_quietly, scale, 300 if options.quick else 3000),
        "Two workers against one": partial(_quietly, parallel, options.quick),
        "Dask against one process": partial(dask_scaling, options.quick),
    }


def _tourism(options: Options) -> pd.Series:
    table = pd.read_csv(options.data / "australia_tourism.csv")
    _, y = skts.to_xy(table, "date_time", "Trips", LEVELS)
    return y.loc[["Tasmania", "Western Australia"]] if options.quick else y


def _quietly(table: Callable[..., pd.DataFrame], *arguments: Any) -> pd.DataFrame:
    """Short and sparse series give many warnings, which would bury the tables."""
    with warnings.catch_warnings(action="ignore"):
        return table(*arguments)


def summed(y: pd.Series, nodes: pd.Index) -> tuple[pd.DataFrame, np.ndarray]:
    """Nodes by time, and the summing matrix, worked out from the labels alone."""
    bottom = y.unstack(fill_value=0)
    labels = nodes.to_frame().to_numpy(object)[:, None]
    holds = (labels == "Total") | (labels == bottom.index.to_frame().to_numpy(object))
    sums = holds.all(axis=2).astype(float)
    return pd.DataFrame(sums @ bottom.to_numpy(), nodes, bottom.columns), sums


def agreement(options: Options) -> pd.DataFrame:
    from hierarchicalforecast import methods

    y = _tourism(options)
    crossed = {"bottom_up": methods.BottomUp()} | {m: methods.MinTrace(m) for m in LEAST_SQUARES}
    cases: list[tuple[dict[str, Any], Any]] = [({"method": m}, p) for m, p in crossed.items()]
    tree = {"levels": [LEVELS[:1], LEVELS[:2]], "middle_level": "State"}
    for shares in PROPORTIONS:
        for method, peer in {
            "top_down": methods.TopDown(shares),
            "middle_out": methods.MiddleOut("State", shares),
        }.items():
            cases.append(({"method": method, "proportions": shares, **tree}, peer))
    rows = _compare(y, cases)
    without = _compare(y.drop("ACT", errors="ignore"), cases[len(crossed) + 1 :][:1])
    rows |= {f"{name}, without ACT": row for name, row in without.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")


def _compare(y: pd.Series, cases: list[tuple[dict[str, Any], Any]]) -> dict[str, dict[str, Any]]:
    rows = {}
    inputs = {}
    for settings, peer in cases:
        model = skts.HierarchicalForecaster(skts.Theta(), **settings).fit(None, y)
        nodes = model.nodes_
        if len(nodes) not in inputs:
            inputs[len(nodes)] = _peer_inputs(y, nodes)
        given = inputs[len(nodes)]
        taken = peer.fit_predict.__code__.co_varnames
        expected = peer.fit_predict(**{k: v for k, v in given.items() if k in taken})["mean"]
        ours = model.forecast(HORIZON)["forecast"].unstack().loc[nodes.index]
        size = np.maximum(np.abs(expected), 1)
        bottom = nodes.index.get_indexer(y.unstack().index)
        misses = [np.abs(v - given["S"] @ v[bottom]).max() for v in (ours.to_numpy(), expected)]
        rows[", ".join(filter(None, [settings["method"], settings.get("proportions")]))] = {
            "nodes": len(nodes),
            "largest difference": (np.abs(ours.to_numpy() - expected) / size).max(),
            "largest miss of a sum": misses[0],
            "the peer's": misses[1],
        }
    return rows


def _peer_inputs(y: pd.Series, nodes: pd.Series) -> dict[str, Any]:
    actual, sums = summed(y, nodes.index)
    base = skts.Theta().fit(None, actual.stack())
    return {
        "S": sums,
        "y_hat": base.forecast(HORIZON)["forecast"].unstack().loc[nodes.index].to_numpy(),
        "y_insample": actual.to_numpy(),
        "y_hat_insample": (actual - base.residuals_.unstack().loc[nodes.index]).to_numpy(),
        "tags": {level: np.flatnonzero(nodes == level) for level in nodes.unique()},
    }


def accuracy(options: Options) -> pd.DataFrame:
    y = _tourism(options)
    times = y.index.get_level_values(-1)
    train = y[times < times.unique()[-HORIZON]]
    frames = {}
    for method in ["bottom_up", "top_down", *LEAST_SQUARES]:
        model = skts.HierarchicalForecaster(skts.AutoETS(), method).fit(None, train)
        frames[method] = model.forecast(HORIZON, level=80)
    frames = {"unreconciled": model.estimator_.forecast(HORIZON, level=80), **frames}
    actual = summed(y, model.nodes_.index)[0].iloc[:, -HORIZON:]
    levels = model.nodes_.to_numpy()
    errors = {}
    coverage = {}
    for method, frame in frames.items():
        point, lower, upper = (frame[name].unstack().loc[actual.index].to_numpy() for name in frame)
        rmse = np.sqrt(((actual - point) ** 2).mean(axis=1))
        errors[method] = rmse.groupby(levels, sort=False).mean()
        inside = ((actual >= lower) & (actual <= upper)).mean(axis=1)
        is_bottom = levels == levels[-1]
        coverage[method] = {
            "coverage of sums, %": 100 * inside[~is_bottom].mean(),
            "coverage of bottom, %": 100 * inside[is_bottom].mean(),
        }
    relative = pd.DataFrame(errors).T / errors["unreconciled"]
    return relative.join(pd.DataFrame(coverage).T).round(2).rename_axis("method")


def rolling_coverage(options: Options) -> pd.DataFrame:
    rows = {}
    data_sets = list(hierarchies(options).items())
    for name, (y, horizon) in data_sets[: 1 if options.quick else None]:
        rows[name] = {}
        for method in ("mint_shrink", "bottom_up"):
            model = skts.HierarchicalForecaster(skts.AutoETS(), method)
            of_sums, of_bottom = _coverage(model, y, horizon)
            rows[name] |= {f"{method}, sums": of_sums, f"{method}, bottom": of_bottom}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table.mean()
    return table.round(1).rename_axis("data")


def _coverage(model: Any, y: pd.Series, horizon: int) -> np.ndarray:
    times = y.index.get_level_values(-1)
    distinct = times.unique().sort_values()
    spacing = max(horizon // 2 + 1, len(distinct) // 18)
    covered = []
    for window in range(N_CUTOFFS):
        first = len(distinct) - horizon - window * spacing
        bounds = model.fit(None, y[times < distinct[first]]).forecast(horizon, level=80)
        nodes = model.nodes_
        actual = summed(y.fillna(0), nodes.index)[0].iloc[:, first : first + horizon].to_numpy()
        lower = bounds["lower_80"].to_numpy().reshape(-1, horizon)
        upper = bounds["upper_80"].to_numpy().reshape(-1, horizon)
        inside = ((lower <= actual) & (actual <= upper)).mean(axis=1)
        is_bottom = (nodes == nodes.iloc[-1]).to_numpy()
        covered.append([inside[~is_bottom].mean(), inside[is_bottom].mean()])
    return 100 * np.mean(covered, axis=0)


def scale(n_items: int) -> pd.DataFrame:
    cases = [("wls_var", False), ("mint_shrink", False), ("wls_var", True)]
    return pd.DataFrame([in_fresh_process(_reconcile, n_items, *case) for case in cases])


def _reconcile(n_items: int, method: str, non_negative: bool) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    n_stores = 10
    n_days = 200
    days = pd.date_range("2024-01-01", periods=n_days)
    item, store, day = np.indices((n_items, n_stores, n_days)).reshape(3, -1)
    index = pd.MultiIndex(
        [range(30), range(n_items), range(n_stores), days],
        [item % 30, item, store, day],
        names=["department", "item", "store", "day"],
    )
    rates = rng.lognormal(size=(n_items * n_stores, 1)) * rng.lognormal(0, 0.2, n_days)
    y = pd.Series(rng.poisson(rates).ravel(), index)
    del item, store, day, rates
    model = skts.HierarchicalForecaster(skts.Drift(), method, non_negative=non_negative)
    seconds, _ = timed(lambda: model.fit(None, y).forecast(28))
    return {
        "method": method + ", non-negative" * non_negative,
        "bottom series": n_items * n_stores,
        "nodes": len(model.nodes_),
        "seconds": seconds,
        "peak MB": round(resident_megabytes()),
    }


def parallel(quick: bool) -> pd.DataFrame:
    from joblib.externals.loky import get_reusable_executor

    models = {
        "AutoSARIMA": (skts.AutoSARIMA(), 2),
        "PerSeriesForecaster, Ridge": (
            skts.PerSeriesForecaster(skts.RecursiveForecaster(Ridge(), lags=12)),
            4,
        ),
    }
    rows = {}
    for name, (model, every) in list(models.items())[: 1 if quick else None]:
        y = load_m3("monthly", every=40 if quick else every).train
        model.fit(None, y.loc[y.index.unique(0)[:10]])  # loads the kernels
        first, *turns = (
            timed(lambda: model.set_params(n_jobs=n_jobs).fit(None, y))[0]  # noqa: B023
            for n_jobs in (2, *(1, 2) * (1 if quick else 5))
        )
        one = np.median(turns[::2])
        two = np.median(turns[1::2])
        get_reusable_executor().shutdown()
        rows[name] = {
            "series": len(y.index.unique(0)),
            "one worker, s": one,
            "two workers, s": two,
            "speed-up": one / two,
            "first call with two, s": first,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
