"""AutoETS, AutoSARIMA and Theta on business data, with and without automatic transformers.

The 11 tasks are cut from public data: shop sales, spare parts, calls, bikes, solar power, servers,
weather and economic series. Up to 15 series of each are used, evenly spaced. A model is fitted at
the first and the middle window, and takes `update` at the others. "auto" stands for
`target_transformer="auto"`. `AutoSARIMA` gets the known covariates.

**The tasks shaped the automatic choice.** It was designed on windows that end before the first
scored one, on such windows of the 30 leaderboard tasks, and on simulated series. That
`AutoETS` keeps its own forms on long monthly data was decided on the airline series and the
training parts of M3, with the scores below known.

statsforecast's MSTL runs on the tasks within the day, with the day and the week as seasons, its
default trend model, and gaps interpolated. Between fits it takes `forward`, which decomposes the
whole history again.

Errors are a share of the seasonal naive forecast's on the same series. Skill is 100 x (1 - the
geometric mean of those shares). The quantile loss is each task's own, over nine quantiles. Coverage
counts a value on a bound as inside. Costs are CPU time on one thread; a forecast's is the least of
three runs, summed over the windows.

The tasks are in the folder `business` beside `DATA`, and are scored by the code in `leaderboards`.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import Options
from benchmarks.leaderboards import LEVELS, load_board

_MOST_SERIES = 15
_MODELS = [skts.AutoETS, skts.AutoSARIMA, skts.Theta]
_QUICK_TASKS = ["own_stallion_1M", "own_seoul_bikes_1H"]
_KEYS = ["series", "time"]
_MSTL_LEVELS = [20, 40, 60, 80]
_MSTL_COLUMNS = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]

Task = dict[str, Any]


def run(options: Options) -> dict[str, pd.DataFrame]:
    folder = options.business
    board = load_board(options.leaderboards, folder)
    tasks = board.load_tasks()
    # Compile and import before anything is timed.
    for kind in _MODELS:
        kind(target_transformer="auto").fit(*skts.datasets.load_airline()).forecast(3, level=80)
    rows = []
    for name in _QUICK_TASKS if options.quick else tasks:
        task = _sampled(tasks[name], pd.read_parquet(folder / "tasks" / tasks[name]["file"]))
        if options.quick:
            task = board.earlier(task) | {"n_windows": 2}
        with warnings.catch_warnings():
            # The plain models report closed hours and short series.
            warnings.simplefilter("ignore", skts.FallbackWarning)
            rows += _results(board, task)
    return _tables(pd.DataFrame(rows))


def _sampled(task: Task, data: pd.DataFrame) -> Task:
    labels = data["series"].unique()
    kept = labels[np.linspace(0, len(labels) - 1, _MOST_SERIES).round().astype(int)]
    return task | {"data": data[data["series"].isin(kept)].reset_index(drop=True)}


def _results(board: Any, task: Task) -> Iterator[dict[str, Any]]:
    runs: dict[str, Callable[[], Any]] = {}
    for kind in _MODELS:
        runs[kind.__name__] = partial(_forecast, board, task, kind())
        automatic = kind(target_transformer="auto")
        runs[f"{kind.__name__}, auto"] = partial(_forecast, board, task, automatic)
    times = task["data"]["time"]
    steps_per_day = pd.Timedelta(days=1) // (times[1] - times[0])
    if steps_per_day > 1:
        runs["MSTL"] = partial(_forecast_mstl, board, task, steps_per_day)
    naive = board.baseline(task, task["baseline_season"])
    actual = np.concatenate([held_out["target"] for _, held_out in board._splits(task)])
    for name, forecast in runs.items():
        forecasts, seconds = forecast()
        scores = board.score(task, forecasts)
        quantiles = np.concatenate(forecasts)
        inside = (quantiles[:, 0] <= actual) & (actual <= quantiles[:, -1])
        yield {
            "task": task["name"],
            "model": name,
            **{metric: scores[metric] / naive[metric] for metric in scores},
            "coverage": 100 * inside[~np.isnan(actual)].mean(),
            **seconds,
        }


def _seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def _forecast(board: Any, task: Task, model: Any) -> tuple[list[np.ndarray], dict[str, float]]:
    forecasts = []
    seconds = dict.fromkeys(["fit", "predict", "quantiles"], 0.0)
    seen = None
    for number, (history, future) in enumerate(board.windows(task)):
        history = history.set_index(_KEYS)
        X = history[task["known_covariates"]]
        y = history["target"]
        if number in (0, task["n_windows"] // 2):
            seconds["fit"] += _seconds(partial(model.fit, X, y))
        else:
            is_new = ~X.index.isin(seen)
            model.update(X[is_new], y[is_new])
        seen = X.index
        ahead = future.set_index(_KEYS)[task["known_covariates"]]
        forecasts.append(model.predict_quantiles(ahead, LEVELS))
        seconds["predict"] += _seconds(partial(model.predict, ahead), 3)
        seconds["quantiles"] += _seconds(partial(model.predict_quantiles, ahead, LEVELS), 3)
    return forecasts, seconds


def _forecast_mstl(board: Any, task: Task, day: int) -> tuple[list[np.ndarray], dict[str, float]]:
    from statsforecast.models import MSTL

    forecasts = []
    models = {}
    for number, (history, _) in enumerate(board.windows(task)):
        parts = []
        for label, target in history.groupby("series", sort=False)["target"]:
            y = target.interpolate(limit_direction="both").to_numpy(float)
            if number in (0, task["n_windows"] // 2):
                models[label] = MSTL([m for m in (day, 7 * day) if 2 * m <= len(y)]).fit(y)
                result = models[label].predict(task["horizon"], level=_MSTL_LEVELS)
            else:
                result = models[label].forward(y, task["horizon"], level=_MSTL_LEVELS)
            parts.append(np.column_stack([result[column] for column in _MSTL_COLUMNS]))
        forecasts.append(np.concatenate(parts))
    return forecasts, {}


def _tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def by_task(column: str) -> pd.DataFrame:
        table = results.pivot(index="task", columns="model", values=column)
        return table.loc[results["task"].unique(), results["model"].unique()]

    def skill(shares: pd.DataFrame) -> pd.Series:
        return 100 * (1 - np.exp(np.log(shares.clip(0.01, 100)).mean(skipna=False)))

    mase = by_task("mase")
    within_day = mase["MSTL"].notna()
    summary = {
        "by MASE": skill(mase),
        "by quantile loss": skill(by_task("prob")),
        "within the day, by MASE": skill(mase[within_day]),
        "within the day, by quantile loss": skill(by_task("prob")[within_day]),
    }
    costs = {}
    for name in (kind.__name__ for kind in _MODELS):
        for call in ("fit", "predict", "quantiles"):
            plain, automatic = (by_task(call)[column] for column in (name, f"{name}, auto"))
            costs[name, call] = {
                "plain, seconds": plain.sum(),
                "auto, seconds": automatic.sum(),
                "median task's ratio": round((automatic / plain).median(), 2),
                "highest ratio": round((automatic / plain).max(), 2),
            }
    return {
        "Skill": pd.DataFrame(summary).round(1),
        "MASE as a share of the seasonal naive forecast's": mase.round(3),
        "Coverage of 80% intervals, percent": by_task("coverage").round(1),
        "Cost of the automatic choice": pd.DataFrame(costs).T.rename_axis(["model", "call"]),
    }
