"""Tuning beside skforecast.

Both libraries search LightGBM's leaves (8 to 64), learning rate (0.02 to 0.3) and rounds (30 to
200) in 20 trials, on the last 17,500 half hours of `vic_electricity.csv` with 48 lags, on one
thread. A trial's score is the MAE over four day-ahead windows, with a fit for each. Times include
the winner's final fit. skforecast's `bayesian_search_forecaster` makes all 80 fits.
`TunedForecaster` gives a trial further fits only while its first one, forecasting all four windows,
shows that it may still win; the score of a complete trial means the same in both. Its first trial
is the untuned model. Each seed is one search by each library. A recursive forecast's score on four
days is noisy, so single seeds differ widely in either direction.
"""

import warnings
from typing import Any

import pandas as pd

import skts
from benchmarks._harness import Options, timed

N_VALUES = 17_500
LAGS = HORIZON = 48
N_WINDOWS = 4
N_TRIALS = 20
SEEDS = (0, 1, 2)


def run(options: Options) -> dict[str, pd.DataFrame]:
    values = pd.read_csv(options.data / "vic_electricity.csv")["Demand"].to_numpy()
    values = values[-(1000 if options.quick else N_VALUES) :]
    y = pd.Series(values, pd.date_range("2014", periods=len(values), freq="30min"), name="demand")
    rows = {}
    with warnings.catch_warnings(action="ignore"):
        for search in (_skts, _skforecast):
            search(y[:500], 0, n_trials=2)  # imports, and loads the kernels
        for seed in SEEDS[: 1 if options.quick else None]:
            seconds, score = timed(lambda: _skts(y, seed))  # noqa: B023
            peer_seconds, peer_score = timed(lambda: _skforecast(y, seed))  # noqa: B023
            rows[str(seed)] = {
                "skts, s": seconds,
                "skforecast, s": peer_seconds,
                "skts, MAE": score,
                "skforecast, MAE": peer_score,
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table.mean()
    table["speed-up"] = table["skforecast, s"] / table["skts, s"]
    table["MAE against skforecast, %"] = 100 * (table["skts, MAE"] / table["skforecast, MAE"] - 1)
    return {"Twenty trials of LightGBM": table.rename_axis("seed")}


def _draw(trial: Any) -> dict[str, Any]:
    return {
        "num_leaves": trial.suggest_int("num_leaves", 8, 64),
        "learning_rate": trial.suggest_float("learning_rate", 0.02, 0.3, log=True),
        "n_estimators": trial.suggest_int("n_estimators", 30, 200),
    }


def _trees() -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(n_jobs=1, verbose=-1)


def _skts(y: pd.Series, seed: int, n_trials: int = N_TRIALS) -> float:
    search = skts.TunedForecaster(
        skts.RecursiveForecaster(_trees(), lags=LAGS),
        lambda trial: {f"estimator__{name}": value for name, value in _draw(trial).items()},
        skts.RollingOriginSplit(HORIZON, N_WINDOWS),
        n_trials,
        progress=False,
        random_state=seed,
    )
    return search.fit(None, y).best_score_


def _skforecast(y: pd.Series, seed: int, n_trials: int = N_TRIALS) -> float:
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
    return float(results["mean_absolute_error"].min())
