"""AutoForecaster in the M3 and M4 competitions.

`AutoForecaster(horizon)` is fitted with no other setting, on each set as one panel. M4 Hourly has
no dates, so its seasons are detected. The defaults were designed on training parts alone, those of
these four sets among them, by holding out their ends. The M3 scores are not blind: its test periods
were seen during the design, and the quarterly set prompted changes, chosen on the training parts.

sMAPE and MASE are the competitions' own. Coverage is in percent. The interval score is scaled as
MASE is (M4's MSIS); lower is better. statsforecast's `AutoETS` is told the season; it runs in two
processes, and its forecasts are kept in the user's cache folder, so its figures may come from
an earlier run. Published figures are from Hyndman's 2018 M3 benchmark, the N-BEATS
authors' rerun, and the M4 results.

statsforecast's `AutoARIMA` takes the M3 series in random order, and is stopped once it has used
more time than skts took for all three sets, intervals included. Both run on one thread.
"""

import os
import time
import warnings
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import skts
from benchmarks._harness import Options, timed
from benchmarks._m3 import load_m3

_LEVELS = [80, 95]
_COLUMNS = {
    "mean": "forecast",
    **{f"{a}-{n}": f"{b}_{n}" for n in _LEVELS for a, b in (("lo", "lower"), ("hi", "upper"))},
}
_HOURLY = "M4 Hourly"
_PUBLISHED: dict[str, dict[str, tuple[float, float]]] = {
    "M3 yearly": {"Mean of ETS, ARIMA and Theta": (16.03, np.nan), "N-BEATS": (15.92, np.nan)},
    "M3 quarterly": {"Mean of ETS, ARIMA and Theta": (9.01, np.nan), "N-BEATS": (8.80, np.nan)},
    "M3 monthly": {"Mean of ETS, ARIMA and Theta": (13.53, np.nan), "N-BEATS": (13.24, np.nan)},
    _HOURLY: {"M4 winner": (9.33, 0.893), "Best M4 entry on this set": (8.91, 0.801)},
}
_OURS, _PEER = "skts AutoForecaster", "statsforecast AutoETS"
_SERIES_PER_FILE = 20


@dataclass
class Task:
    """`train` is indexed by series and time; `test` is series by steps."""

    name: str
    train: pd.Series
    test: np.ndarray
    season_length: int

    @property
    def horizon(self) -> int:
        return self.test.shape[1]

    def arrays(self) -> list[np.ndarray]:
        return [part.to_numpy() for _, part in self.train.groupby(level=0)]

    def score(self, frame: pd.DataFrame, seconds: float) -> dict[str, float]:
        season, actual = self.season_length, self.test.ravel()
        scales = [np.abs(y[season:] - y[:-season]).mean() for y in self.arrays()]
        scale, forecast = np.repeat(scales, self.horizon), frame["forecast"].to_numpy()
        error = np.abs(actual - forecast)
        scores = {
            "sMAPE": np.mean(200 * error / (np.abs(actual) + np.abs(forecast))),
            "MASE": np.mean(error / scale),
        }
        for level in _LEVELS:
            lower, upper = (frame[f"{side}_{level}"].to_numpy() for side in ("lower", "upper"))
            miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
            scores[f"{level}% coverage"] = 100 * np.mean(miss == 0)
            scores[f"{level}% score"] = np.mean(
                (upper - lower + 200 / (100 - level) * miss) / scale
            )
        return scores | {"seconds": seconds}


def run(options: Options) -> dict[str, pd.DataFrame]:
    tasks = load_tasks(options)
    # Compile and import before anything is timed.
    skts.AutoForecaster(12).fit(*skts.datasets.load_airline()).forecast(12, level=_LEVELS)
    results = {}
    for task in tasks:
        seconds, frame = timed(partial(forecast_with_skts, task))
        results[task.name, _OURS] = task.score(frame, seconds)
        results[task.name, _PEER] = task.score(*forecast_with_peer(task, 1 if options.quick else 2))
        for name, (smape, mase) in _PUBLISHED[task.name].items():
            results[task.name, f"{name} (published)"] = {"sMAPE": smape, "MASE": mase}
    table = pd.DataFrame(list(results.values()), pd.MultiIndex.from_tuples(results), dtype=float)
    m3 = [task for task in tasks if task.name != _HOURLY]
    race = _race_arima(m3, sum(results[task.name, _OURS]["seconds"] for task in m3))
    return {
        "Accuracy and intervals": table.rename_axis(["set", "model"]),
        "Time for all of M3": race,
    }


def load_tasks(options: Options) -> list[Task]:
    tasks = []
    for frequency in ("yearly", "quarterly", "monthly"):
        m3 = load_m3(frequency, every=200 if options.quick else 1)
        test = m3.test.to_numpy().reshape(-1, m3.horizon)
        tasks.append(Task(f"M3 {frequency}", m3.train, test, m3.season_length))
    train, test = (
        pd.read_csv(options.data / f"m4_hourly_{part}.csv", index_col=0).to_numpy()
        for part in ("train", "test")
    )
    if options.quick:
        train, test = train[:1], test[:1]
    series = {i: pd.Series(row[~np.isnan(row)]) for i, row in enumerate(train)}
    return [*tasks, Task(_HOURLY, pd.concat(series, names=["series", "hour"]), test, 24)]


def forecast_with_skts(task: Task) -> pd.DataFrame:
    model = skts.AutoForecaster(task.horizon).fit(None, task.train)
    return model.forecast(task.horizon, level=_LEVELS)


def forecast_with_peer(task: Task, n_jobs: int) -> tuple[pd.DataFrame, float]:
    arrays, size = task.arrays(), _SERIES_PER_FILE
    parts = joblib.Parallel(n_jobs)(
        joblib.delayed(_cached_ets)(arrays[i : i + size], task.horizon, task.season_length)
        for i in range(0, len(arrays), size)
    )
    values = np.concatenate([values for values, _ in parts])
    return pd.DataFrame(values, columns=list(_COLUMNS.values())), sum(cpu for _, cpu in parts)


def _cached_ets(arrays: list[np.ndarray], horizon: int, season: int) -> tuple[np.ndarray, float]:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = home / "skts-benchmarks" / f"statsforecast-{version('statsforecast')}"
    path = folder / f"ets-{joblib.hash(([y.tolist() for y in arrays], horizon, season))}.npz"
    if not path.exists():
        from statsforecast.models import AutoETS

        started, rows = time.process_time(), []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for y in arrays:
                answer = AutoETS(season_length=season).forecast(y, horizon, level=_LEVELS)
                rows.append(np.column_stack([answer[name] for name in _COLUMNS]))
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, values=np.concatenate(rows), seconds=time.process_time() - started)
        unfinished.replace(path)
    with np.load(path) as saved:
        return saved["values"], float(saved["seconds"])


def _race_arima(tasks: list[Task], allowed: float) -> pd.DataFrame:
    from statsforecast.models import AutoARIMA

    queue = [(y, task) for task in tasks for y in task.arrays()]
    order, done = np.random.default_rng(0).permutation(len(queue)), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        AutoARIMA().forecast(queue[0][0], 1)
        started = time.perf_counter()
        while done < len(queue) and time.perf_counter() - started <= allowed:
            y, task = queue[order[done]]
            AutoARIMA(season_length=task.season_length).forecast(y, task.horizon, level=_LEVELS)
            done += 1
    rows = {
        _OURS: (allowed, len(queue), 100.0),
        "statsforecast AutoARIMA": (time.perf_counter() - started, done, 100 * done / len(queue)),
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["seconds", "series done", "percent done"])
