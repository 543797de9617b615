"""The plain Pipeline on leaderboard and business tasks.

The model is `make_pipeline(CalendarFeatures(), RecursiveForecaster(regressor, rolling="auto",
target_transformer="auto"))`, with the known and static covariates and no other setting. It is
fitted at each task's first and middle window, and takes `update` at the others. The automatic
settings and the built-in search were designed on windows of these same tasks that end before the
first scored one, so expect somewhat less on other data.

- LightGBM and XGBoost have their defaults. The forest has 50 trees, each on up to 10,000 rows and
  a third of the features, with leaves of 5 rows.
- "Plain" is LightGBM with neither automatic setting.
- "Tuned" is `TunedForecaster` with its built-in space, 30 trials and up to three windows. It
  searches on a sample of about 15,000 rows: whole series, or the end of a few long ones. Its best
  settings are fitted on all rows. A task larger than the sample is searched at its first window
  only. On intermittent demand it is told to score by MASE, in place of squared errors.
- The peers follow their guides for global models, with the same LightGBM, lags, covariates and
  calendar: mlforecast with a seasonal difference, `LocalStandardScaler` and rolling means, and
  skforecast with `StandardScaler` and rolling means. They take no gaps, so those are filled from
  the past. A series that they cannot take gets its last value.

Errors are MASE, as a share of the seasonal naive forecast's. Skill is 100 x (1 - the geometric mean
of those shares). Coverage counts a value on a bound as inside, so it runs high on counts that are
mostly zero. Times are CPU seconds on one thread, the best of three runs at the first window.

The tasks are in the folders `leaderboards` and `business` beside `DATA`.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline

import skts
from benchmarks._harness import Options, Tables
from benchmarks._recipes import MlforecastRecipe, SkforecastRecipe
from benchmarks.leaderboards import load_board
from skts.core._timeline import Timeline
from skts.model_selection._default_metric import is_mostly_intermittent

Task = dict[str, Any]

AUTOMATIC = {"rolling": "auto", "target_transformer": "auto"}
_KEYS = ["series", "time"]
_QUICK_TASKS = ["fev_ETT_1W", "own_raf_parts_1M"]
_SEARCHED_ROWS = 15_000
_FEWEST_SEARCHED_SERIES = 3


def pipeline(regressor: Any, **settings: Any) -> Any:
    return make_pipeline(skts.CalendarFeatures(), skts.RecursiveForecaster(regressor, **settings))


def lightgbm() -> LGBMRegressor:
    return LGBMRegressor(n_jobs=1, verbose=-1)


def _xgboost(task: Task, X: pd.DataFrame, y: pd.Series) -> Any:
    from xgboost import XGBRegressor

    return pipeline(XGBRegressor(n_jobs=1), **AUTOMATIC).fit(X, y)


def _forest(task: Task, X: pd.DataFrame, y: pd.Series) -> Any:
    share = min(10_000 / len(y), 1.0)
    forest = RandomForestRegressor(50, max_features=1 / 3, min_samples_leaf=5, max_samples=share)
    return pipeline(forest, **AUTOMATIC).fit(X, y)


def _tuned(task: Task, X: pd.DataFrame, y: pd.Series, n_trials: int = 30) -> Any:
    model = pipeline(lightgbm(), **AUTOMATIC)
    if len(y) <= _SEARCHED_ROWS or "best_params" not in task:
        rows = _searched_rows(y)
        length = int(y[rows].groupby(level="series").size().median())
        horizon = min(task["horizon"], length // 3)
        cv = skts.RollingOriginSplit(horizon, min(length // 2 // horizon, 3), align="end")
        scoring = "mase" if is_mostly_intermittent(Timeline.read(None, y[rows])) else None
        search = skts.TunedForecaster(model, None, cv, n_trials, scoring=scoring, progress=False)
        task["best_params"] = search.fit(X[rows], y[rows]).best_params_
    return model.set_params(**clone(task["best_params"], safe=False)).fit(X, y)


def _searched_rows(y: pd.Series) -> np.ndarray:
    by_series = y.groupby(level="series", sort=False)
    count = max(round(_SEARCHED_ROWS / by_series.size().mean()), _FEWEST_SEARCHED_SERIES)
    chosen = np.random.default_rng(0).permutation(by_series.ngroups)[:count]
    is_recent = by_series.cumcount(ascending=False) < _SEARCHED_ROWS * 2 / len(chosen)
    return (by_series.ngroup().isin(chosen) & is_recent).to_numpy()


MODELS: dict[str, Callable[[Task, pd.DataFrame, pd.Series], Any]] = {
    "LightGBM": lambda task, X, y: pipeline(lightgbm(), **AUTOMATIC).fit(X, y),
    "tuned": _tuned,
    "XGBoost": _xgboost,
    "forest": _forest,
    "plain": lambda task, X, y: pipeline(lightgbm()).fit(X, y),
    "mlforecast": lambda task, X, y: MlforecastRecipe(lightgbm()).fit(X, y),
    "skforecast": lambda task, X, y: SkforecastRecipe(lightgbm()).fit(X, y),
}


def _frames(board: Any, task: Task) -> Iterator[tuple[pd.DataFrame, pd.Series, pd.DataFrame]]:
    """The covariates, the target and the future of each window."""
    columns = [*task["known_covariates"], *task["static_covariates"]]
    for history, future in board.windows(task):
        history = history.set_index(_KEYS)
        yield history[columns], history["target"].astype(float), future.set_index(_KEYS)[columns]


def run_task(board: Any, task: Task, fit: Any, with_intervals: bool = False) -> dict[str, float]:
    """The MASE of a model, and the share of values within its 80% intervals."""
    task = dict(task)
    forecasts = []
    bounds = []
    seen = None
    for number, (X, y, future) in enumerate(_frames(board, task)):
        if number in (0, task["n_windows"] // 2):
            model = fit(task, X, y)
        elif isinstance(model, MlforecastRecipe | SkforecastRecipe):
            model.remember(X, y)
        else:
            is_new = ~X.index.isin(seen)
            skts.update(model, X[is_new], y[is_new])
        seen = X.index
        forecasts.append(np.tile(model.predict(future)[:, None], len(board.LEVELS)))
        if with_intervals:
            bounds.append(skts.predict_quantiles(model, future, [0.1, 0.9]))
    result = {"mase": board.score(task, forecasts)["mase"]}
    if with_intervals:
        lower, upper = np.concatenate(bounds).T
        actual = np.concatenate([held_out["target"] for _, held_out in board._splits(task)])
        is_inside = (lower <= actual) & (actual <= upper)
        result["coverage"] = 100 * is_inside[~np.isnan(actual)].mean()
    return result


def cost_of_task(board: Any, task: Task, repeats: int = 3) -> dict[str, float]:
    """The time of the automatic settings over that of the plain ones."""
    X, y, future = next(_frames(board, task))
    seconds: dict[str, list[float]] = {}
    for _ in range(repeats):
        for name in ("plain", "LightGBM"):
            started = time.process_time()
            model = MODELS[name](task, X, y)
            seconds.setdefault(f"{name} fit", []).append(time.process_time() - started)
            model.predict(future)  # the first call compiles the trees
            started = time.process_time()
            model.predict(future)
            seconds.setdefault(f"{name} predict", []).append(time.process_time() - started)
    return {
        call: min(seconds[f"LightGBM {call}"]) / min(seconds[f"plain {call}"])
        for call in ("fit", "predict")
    }


def load_tasks(options: Options) -> tuple[dict[str, tuple[Any, Task]], pd.DataFrame]:
    """Each task with the module that scores it, and the published MASE by task and model."""
    tasks = {}
    published = []
    for folder in (options.leaderboards, options.business):
        board = load_board(options.leaderboards, folder)
        for name, task in board.load_tasks().items():
            if not options.quick or name in _QUICK_TASKS:
                tasks[name] = board, task | {"is_business": folder == options.business}
        published.append(pd.read_csv(folder / "published.csv"))
    table = pd.concat(published).pivot(index="task", columns="model", values="mase")
    return tasks, table.loc[list(tasks)]


def run(options: Options) -> Tables:
    tasks, published = load_tasks(options)
    models = MODELS | ({"tuned": partial(_tuned, n_trials=3)} if options.quick else {})

    def for_each_task(measure: Any, *arguments: Any) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore"):  # of gaps and empty cells, for all alike
            rows = {name: measure(*task, *arguments) for name, task in tasks.items()}
        return pd.DataFrame(rows).T

    @cache
    def results() -> dict[str, pd.DataFrame]:
        return {
            name: for_each_task(run_task, fit, name == "LightGBM") for name, fit in models.items()
        }

    return {
        "Skill by MASE": lambda: skill_table(results(), tasks, published),
        "Error as a share of the seasonal naive forecast's": lambda: task_table(
            results(), published
        ),
        "Time as a multiple of the plain Pipeline's": lambda: cost_table(
            for_each_task(cost_of_task, 1 if options.quick else 3)
        ),
    }


def _shares(results: dict[str, pd.DataFrame], published: pd.DataFrame) -> pd.DataFrame:
    errors = pd.DataFrame({name: result["mase"] for name, result in results.items()})
    return errors.div(published["Seasonal Naive"], axis=0).loc[published.index]


def skill_table(results: Any, tasks: Any, published: pd.DataFrame) -> pd.DataFrame:
    shares = _shares(results, published)
    shares["fev-bench's LightGBM"] = published["LightGBM"] / published["Seasonal Naive"]
    is_business = np.array([task["is_business"] for _, task in tasks.values()])
    groups = {
        "leaderboard tasks": ~is_business,
        "of them in fev-bench": published["LightGBM"].notna().to_numpy(),
        "business tasks": is_business,
    }
    logs = np.log(shares.clip(0.01, 100))
    table = pd.DataFrame(
        {
            f"{rows.sum()} {name}": (100 * (1 - np.exp(logs[rows].mean(skipna=False)))).round(1)
            for name, rows in groups.items()
        }
    )
    table["tasks lost"] = (shares > 1).sum()
    table["worst share"] = shares.max().round(2)
    return table.rename_axis("model")


def task_table(results: Any, published: pd.DataFrame) -> pd.DataFrame:
    table = _shares(results, published).round(2)
    table["LightGBM's 80% coverage"] = results["LightGBM"]["coverage"].round(0)
    return table.rename_axis("task")


def cost_table(ratios: pd.DataFrame) -> pd.DataFrame:
    summary = {"median": ratios.median(), "least": ratios.min(), "most": ratios.max()}
    return pd.DataFrame(summary).round(2).rename_axis("call")
