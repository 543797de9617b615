"""AutoForecaster on tasks of the fev-bench and GIFT-Eval leaderboards.

The 30 tasks are a part of each board, not the whole, and **they shaped the defaults**: the models
and the combination were designed on windows that end before each task's first scored one.
The score is not wholly blind. The scored task `gift_ett2_W_short` prompted two guards, worth about
0.3 points of skill: stuck values are left out, and models without a season join where under two
seasons were seen. `PretrainedNetwork` saw no real series, but it was added because short series
scored worst. Expect a somewhat lower standing on other tasks.

`AutoForecaster(horizon)` gets the known and static covariates, the past ones as `past_covariates`,
and no other setting. A task of up to 15,000 rows is fitted at every window. A larger one is fitted
at its first and middle window, and takes `update` at the others.

The loss is the boards' own: scaled quantile loss on fev-bench and CRPS on GIFT-Eval, here as a
share of the seasonal naive forecast's. Skill is 100 x (1 - the geometric mean of those shares).
The pretrained models' figures are the boards' published ones. Coverage counts a value on a bound as
inside, so it runs high on counts that are mostly zero. Seconds are CPU time on one thread,
with two tasks running at once.

The ablation leaves out one candidate at a time, learns the combination again from the same
backtest, and scores the first and the middle window. It is the change in the loss, in percent.

The tasks are in the folder `leaderboards` beside `DATA`. To run any task of fev-bench from its own
definition instead, install `fev` and use `python -m benchmarks.leaderboards tasks.yaml`.
"""

import runpy
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import Options

LEVELS = np.arange(1, 10) / 10
_REFIT_UP_TO_ROWS = 15_000
_PEERS = ["Chronos-2", "TabPFN-TS", "TiRex", "AutoARIMA"]
_QUICK_TASKS = ["fev_ETT_1W", "gift_us_births_M_short"]
_KEYS = ["series", "time"]

Window = tuple[pd.DataFrame, pd.DataFrame]


def fitted_models(
    windows: Iterable[Window], horizon: int, past: list[str], refits: Iterable[int]
) -> Iterator[tuple[Any, pd.DataFrame]]:
    """The model at each window, and its future. Frames have series, time, target and covariates."""
    seen = None
    for number, (history, future) in enumerate(windows):
        history = history.set_index(_KEYS)
        X = history.drop(columns="target")
        y = history["target"]
        if number in refits:
            settings = {"past_covariates": past} if past else {}
            model = skts.AutoForecaster(horizon, **settings).fit(X, y)
        else:
            is_new = ~X.index.isin(seen)
            model.update(X[is_new], y[is_new])
        seen = X.index
        yield model, future.set_index(_KEYS)


def protocol(n_rows: int, n_windows: int) -> list[int]:
    """The windows at which the model is fitted."""
    return list(range(n_windows)) if n_rows <= _REFIT_UP_TO_ROWS else [0, n_windows // 2]


def load_board(folder: Path, tasks: Path | None = None) -> SimpleNamespace:
    """The scoring module in `folder`, set to read its own tasks or those in the folder `tasks`."""
    names = runpy.run_path(str(folder / "score.py"))
    names["load_tasks"].__globals__["HERE"] = tasks or folder
    return SimpleNamespace(**names)


def run_task(board: Any, task: dict[str, Any], refits: list[int] | None = None) -> dict[str, Any]:
    refits = refits or protocol(task["rows"], task["n_windows"])
    splits = list(board._splits(task))
    windows = list(board.windows(task))
    forecasts = []
    ablated: dict[str, list[float]] = {}
    seconds = 0.0
    started = time.process_time()
    models = fitted_models(windows, task["horizon"], task["past_covariates"], refits)
    for number, (model, future) in enumerate(models):
        forecasts.append(model.predict_quantiles(future, LEVELS))
        seconds += time.process_time() - started
        if number in (0, task["n_windows"] // 2):
            history, held_out = splits[number]
            scale = held_out["series"].map(board._scales(history, task["seasonality"]))
            scale = scale.where(scale > 0).to_numpy() if task["board"] == "fev" else 1.0
            actual = held_out.set_index(_KEYS)["target"]
            for name, change in _ablation(model, future, actual, scale).items():
                ablated.setdefault(name, []).append(change)
        started = time.process_time()
    quantiles = np.concatenate(forecasts)
    actual = np.concatenate([held_out["target"] for _, held_out in splits])
    inside = (quantiles[:, 0] <= actual) & (actual <= quantiles[:, -1])
    return board.score(task, forecasts) | {
        "coverage": 100 * inside[~np.isnan(actual)].mean(),
        "seconds": seconds,
        "ablation": {name: np.mean(changes) for name, changes in ablated.items()},
    }


def _ablation(model: Any, future: pd.DataFrame, actual: pd.Series, scale: Any) -> dict[str, float]:
    """For each candidate, the log of the ratio of the loss without it to that with it."""
    from skts.core._grid import build_future
    from skts.core._rows import read_rows

    stacked = model.estimator_
    stack = stacked._stack
    if stack.scored is None:
        return {}
    given = read_rows(future)
    layout = stacked._layout
    frame = layout.covariates.select(given, "AutoForecaster")
    ahead, rows = build_future(stacked._history, *layout.locate(given), frame)
    history = stacked._history.select(ahead.ids)
    table = replace(stack, combinations=stack.priors).ask(history, ahead, with_quantiles=True)

    def loss(some: Any) -> float:
        errors = actual.to_numpy()[:, None] - some.quantiles(table, ahead, LEVELS[None, :])[rows]
        return float(np.nanmean((errors * (LEVELS - (errors < 0))).mean(axis=1) / scale))

    changes = {}
    for i, member in enumerate(stack.members[:-1]):
        prior = np.where(np.arange(len(stack.members)) == i, 0, stack.priors[0].point_weights[0])
        says = np.where(stack.with_quantiles == i, 0, stack.priors[0].offset_weights)
        if prior.any():
            priors = [p.expected(p.horizon, p.is_intermittent, prior, says) for p in stack.priors]
            without = replace(stack, priors=tuple(priors)).weighed_on(stack.scored)
            changes[member.name] = np.log(loss(without) / loss(stack))
    return changes


def run(options: Options) -> dict[str, pd.DataFrame]:
    folder = options.leaderboards
    board = load_board(folder)
    tasks = board.load_tasks()
    # Compile and import before anything is timed.
    skts.AutoForecaster(12).fit(*skts.datasets.load_airline()).forecast(12, level=80)
    with warnings.catch_warnings():
        # Several tasks have empty cells, which the model reports.
        warnings.simplefilter("ignore", skts.FallbackWarning)
        names = _QUICK_TASKS if options.quick else tasks
        results = {name: run_task(board, tasks[name]) for name in names}
    return tables(results, tasks, folder)


def tables(results: dict[str, Any], tasks: dict[str, Any], folder: Path) -> dict[str, pd.DataFrame]:
    ours = pd.DataFrame(results).T.rename_axis("task")
    published = pd.read_csv(folder / "published.csv")
    shares = {}
    for metric in ("prob", "mase"):
        theirs = published.pivot(index="task", columns="model", values=metric).loc[ours.index]
        losses = theirs[_PEERS].assign(skts=ours[metric].astype(float))[["skts", *_PEERS]]
        shares[metric] = losses.div(theirs["Seasonal Naive"], axis=0).clip(0.01, 100)
    with_known = [name for name in ours.index if tasks[name]["known_covariates"]]

    def skill(table: pd.DataFrame) -> pd.Series:
        return 100 * (1 - np.exp(np.log(table).mean()))

    summary = {
        f"all {len(ours)} tasks": skill(shares["prob"]),
        f"the {len(with_known)} with known covariates": skill(shares["prob"].loc[with_known]),
        "all, by MASE": skill(shares["mase"]),
    }
    per_task = shares["prob"].round(3)
    per_task["80% coverage"] = ours["coverage"].astype(float).round(1)
    per_task["seconds"] = ours["seconds"].astype(float).round(1)
    changes = 100 * np.expm1(pd.DataFrame(ours["ablation"].tolist()))
    ablation = changes.agg(["count", "mean", "min", "max"]).T.rename(columns={"count": "tasks"})
    return {
        "Skill": pd.DataFrame(summary).round(1).rename_axis(index="model", columns=None),
        "Loss as a share of the seasonal naive forecast's": per_task,
        "Ablation": ablation.sort_values("mean", ascending=False).round(1).rename_axis("left out"),
    }


def run_fev_task(task: Any) -> dict[str, Any]:
    """Score a `fev.Task`, and return fev's own summary. Each target column is a series."""
    import fev

    def long_form(frame: pd.DataFrame, static: pd.DataFrame | None) -> pd.DataFrame:
        frame = frame if static is None else frame.merge(static, on=task.id_column, how="left")
        covariates = frame.drop(columns=[task.id_column, task.timestamp_column])
        covariates = covariates.drop(columns=task.target_columns, errors="ignore")
        parts = []
        for column in task.target_columns:
            part = covariates.assign(
                series=frame[task.id_column].astype(str) + f"|{column}",
                time=frame[task.timestamp_column],
            )
            parts.append(part.assign(target=frame[column]) if column in frame else part)
        return pd.concat(parts, ignore_index=True)

    windows = []
    for window in task.iter_windows(num_proc=1):
        past, future, static = fev.convert_input_data(window, adapter="pandas")
        windows.append((long_form(past, static), long_form(future, static)))
    refits = protocol(sum(map(len, windows[-1])), len(windows))
    levels = [0.5, *task.quantile_levels]
    names = ["predictions", *map(str, task.quantile_levels)]
    predictions = []
    for model, future in fitted_models(windows, task.horizon, task.past_dynamic_columns, refits):
        shape = len(task.target_columns), -1, task.horizon, len(levels)
        quantiles = model.predict_quantiles(future, levels).reshape(shape)
        predictions.append(
            {
                column: [dict(zip(names, item.T, strict=True)) for item in items]
                for column, items in zip(task.target_columns, quantiles, strict=True)
            }
        )
    return task.evaluation_summary(predictions, model_name="skts")


if __name__ == "__main__":
    import fev

    summaries = [run_fev_task(task) for task in fev.Benchmark.from_yaml(sys.argv[1]).tasks]
    print(pd.DataFrame(summaries).to_csv(index=False))
