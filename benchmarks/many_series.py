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

Scale: 3,000 simulated items in 30 departments, crossed with 10 stores, over 200 days. The time
covers everything from the frame to a 28-day forecast of every node: the sums, the base model
(`Drift`), the weights and the reconciliation. Memory is the peak of the whole process.

Parallel fits: `AutoSARIMA` and a Ridge for each series, on M3 monthly series, with one worker and
with two. Times are the median of five fits, taken in turns. The first call in a process also
starts the workers, and is shown apart.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import skts
from benchmarks._harness import Options, in_fresh_process, resident_megabytes, timed
from benchmarks._m3 import load_m3

HORIZON = 8
LEVELS = ["State", "Region", "Purpose"]
LEAST_SQUARES = ["ols", "wls_struct", "wls_var", "mint_shrink"]
PROPORTIONS = ["forecast_proportions", "average_proportions", "proportion_averages"]


def run(options: Options) -> dict[str, pd.DataFrame]:
    table = pd.read_csv(options.data / "australia_tourism.csv")
    _, y = skts.to_xy(table, "date_time", "Trips", LEVELS)
    if options.quick:
        y = y.loc[["Tasmania", "Western Australia"]]
    with warnings.catch_warnings(action="ignore"):
        return {
            "Agreement with hierarchicalforecast": agreement(y),
            "Accuracy by level, and coverage": accuracy(y),
            "Reconciling many series": scale(300 if options.quick else 3000),
            "Two workers against one": parallel(options.quick),
        }


def summed(y: pd.Series, nodes: pd.Index) -> tuple[pd.DataFrame, np.ndarray]:
    """Nodes by time, and the summing matrix, worked out from the labels alone."""
    bottom = y.unstack()
    labels = nodes.to_frame().to_numpy(object)[:, None]
    holds = (labels == "Total") | (labels == bottom.index.to_frame().to_numpy(object))
    sums = holds.all(axis=2).astype(float)
    return pd.DataFrame(sums @ bottom.to_numpy(), nodes, bottom.columns), sums


def agreement(y: pd.Series) -> pd.DataFrame:
    from hierarchicalforecast import methods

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
    rows, inputs = {}, {}
    for settings, peer in cases:
        model = skts.HierarchicalForecaster(skts.Theta(), **settings).fit(None, y)
        nodes = model.nodes_
        if len(nodes) not in inputs:
            inputs[len(nodes)] = _peer_inputs(y, nodes)
        given, taken = inputs[len(nodes)], peer.fit_predict.__code__.co_varnames
        expected = peer.fit_predict(**{k: v for k, v in given.items() if k in taken})["mean"]
        ours = model.forecast(HORIZON)["forecast"].unstack().loc[nodes.index]
        size = np.maximum(np.abs(expected), 1)
        bottom = nodes.index.get_indexer(y.unstack().index)
        misses = [np.abs(v - given["S"] @ v[bottom]).max() for v in (ours.to_numpy(), expected)]
        rows[", ".join(filter(None, [settings["method"], settings.get("proportions")]))] = {
            "nodes": len(nodes),
            "largest difference": (np.abs(ours.to_numpy() - expected) / size).max(),
            "target": 1e-6,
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


def accuracy(y: pd.Series) -> pd.DataFrame:
    times = y.index.get_level_values(-1)
    train = y[times < times.unique()[-HORIZON]]
    frames = {}
    for method in ["bottom_up", "top_down", *LEAST_SQUARES]:
        model = skts.HierarchicalForecaster(skts.AutoETS(), method).fit(None, train)
        frames[method] = model.forecast(HORIZON, level=80)
    frames = {"unreconciled": model.estimator_.forecast(HORIZON, level=80), **frames}
    actual, levels = summed(y, model.nodes_.index)[0].iloc[:, -HORIZON:], model.nodes_.to_numpy()
    errors, coverage = {}, {}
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


def scale(n_items: int) -> pd.DataFrame:
    rows = []
    for method, non_negative in [("wls_var", False), ("mint_shrink", False), ("wls_var", True)]:
        row = in_fresh_process(_reconcile, n_items, method, non_negative)
        is_target = method == "wls_var" and not non_negative
        rows.append(row | {"target": "10 s, 2,000 MB" if is_target else None})
    return pd.DataFrame(rows)


def _reconcile(n_items: int, method: str, non_negative: bool) -> dict[str, Any]:
    rng, n_stores, n_days = np.random.default_rng(0), 10, 200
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
        one, two = np.median(turns[::2]), np.median(turns[1::2])
        get_reusable_executor().shutdown()
        rows[name] = {
            "series": len(y.index.unique(0)),
            "one worker, s": one,
            "two workers, s": two,
            "speed-up": one / two,
            "target": 1.6,
            "first call with two, s": first,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
