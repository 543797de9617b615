"""Tuning beside skforecast.

Both libraries search LightGBM's leaves (8 to 64), learning rate (0.02 to 0.3) and rounds (30 to
200) in 20 trials of optuna's TPE, on the last 17,500 half hours of `vic_electricity.csv` with 48
lags. A trial's score is the MAE over the same four day-ahead windows, with a fit for each.
skforecast's `bayesian_search_forecaster` makes all 80 fits. `TunedForecaster` gives a trial further
fits only while its first one, forecasting all four windows, shows that it may still win; the score
of a complete trial means the same in both. Its first trial is the untuned model.

Each seed is one search by each library, on one thread, and two searches run at a time. Times are
CPU time, and include the winner's final fit. "Boosting" is the part of skts's time that LightGBM
spends on its rounds. The libraries draw different trials from the same seed, and a recursive
forecast's score on four days is noisy, so read the mean and not single seeds.
"""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import pandas as pd

import skts
from benchmarks._boosting import timing_rounds
from benchmarks._harness import Options

N_VALUES = 17_500
LAGS = HORIZON = 48
N_WINDOWS = 4
N_TRIALS = 20
SEEDS = (0, 1, 2, 3, 4, 5)

# Takes the series, a seed and the number of trials. Returns the best score and the number of fits.
_Search = Callable[[pd.Series, int, int], tuple[float, int]]


class _Measured(NamedTuple):
    seconds: float
    boosting_seconds: float
    n_fits: int
    score: float


def run(options: Options) -> dict[str, pd.DataFrame]:
    values = pd.read_csv(options.data / "vic_electricity.csv")["Demand"].to_numpy()
    values = values[-(500 if options.quick else N_VALUES) :]
    y = pd.Series(values, pd.date_range("2014", periods=len(values), freq="30min"), name="demand")
    seeds = SEEDS[:1] if options.quick else SEEDS
    # The longer searches come first, so that both processes end at about the same time.
    tasks = [(search, seed) for search in (_skforecast, _skts) for seed in seeds]
    if options.quick:
        measured = {task: _measure(*task, y, n_trials=2) for task in tasks}
    else:
        n_processes = min(len(os.sched_getaffinity(0)), 2)
        with ProcessPoolExecutor(n_processes, multiprocessing.get_context("spawn")) as pool:
            futures = {task: pool.submit(_measure, *task, y, N_TRIALS) for task in tasks}
        measured = {task: future.result() for task, future in futures.items()}

    rows = {str(seed): _row(measured[_skts, seed], measured[_skforecast, seed]) for seed in seeds}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table.mean()
    table["times faster"] = table["skforecast, s"] / table["skts, s"]
    table["MAE against skforecast, %"] = 100 * (table["skts, MAE"] / table["skforecast, MAE"] - 1)
    return {"Twenty trials of LightGBM": table.rename_axis("seed")}


def _measure(search: _Search, seed: int, y: pd.Series, n_trials: int) -> _Measured:
    with warnings.catch_warnings(action="ignore"):
        search(y[:400], 0, 1)  # imports, and loads the kernels
        start = time.process_time()
        with timing_rounds() as boosting:
            score, n_fits = search(y, seed, n_trials)
        return _Measured(time.process_time() - start, boosting.seconds, n_fits, score)


def _row(ours: _Measured, peer: _Measured) -> dict[str, float]:
    return {
        "skts, s": ours.seconds,
        "boosting, %": 100 * ours.boosting_seconds / ours.seconds,
        "skts, fits": ours.n_fits,
        "skforecast, s": peer.seconds,
        "skforecast, fits": peer.n_fits,
        "skts, MAE": ours.score,
        "skforecast, MAE": peer.score,
    }


def _draw(trial: Any) -> dict[str, Any]:
    return {
        "num_leaves": trial.suggest_int("num_leaves", 8, 64),
        "learning_rate": trial.suggest_float("learning_rate", 0.02, 0.3, log=True),
        "n_estimators": trial.suggest_int("n_estimators", 30, 200),
    }


def _trees() -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(n_jobs=1, verbose=-1)


def _skts(y: pd.Series, seed: int, n_trials: int) -> tuple[float, int]:
    search = skts.TunedForecaster(
        skts.RecursiveForecaster(_trees(), lags=LAGS),
        lambda trial: {f"estimator__{name}": value for name, value in _draw(trial).items()},
        skts.RollingOriginSplit(HORIZON, N_WINDOWS),
        n_trials,
        progress=False,
        random_state=seed,
    )
    trials = search.fit(None, y).trials_
    # A trial that repeats an earlier draw takes no time, and copies that one's windows.
    return search.best_score_, int(trials["windows"][trials["seconds"] > 0].sum()) + 1


def _skforecast(y: pd.Series, seed: int, n_trials: int) -> tuple[float, int]:
    from skforecast.model_selection import TimeSeriesFold, bayesian_search_forecaster
    from skforecast.recursive import ForecasterRecursive

    folds = TimeSeriesFold(
        HORIZON, len(y) - N_WINDOWS * HORIZON, refit=True, fixed_train_size=False
    )
    results, _ = bayesian_search_forecaster(
        ForecasterRecursive(_trees(), lags=LAGS),
        y,
        folds,
        _draw,
        "mean_absolute_error",
        n_trials=n_trials,
        random_state=seed,
        n_jobs=1,
        verbose=False,
        show_progress=False,
    )
    return float(results["mean_absolute_error"].min()), N_WINDOWS * n_trials + 1
