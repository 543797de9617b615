"""Global models beside mlforecast.

**M4 Hourly.** Both libraries difference the 414 series at lag 24 and fit one LightGBM model of 100
trees, on one thread, to lags 1 to 24, the same hour of the last seven days, and the highest and
lowest value of the last day. They then forecast 48 steps. Times are the best of three, taken in
turns after a warm-up. Nearly all of a fit is LightGBM's own, so the rest is shown apart.

**Scale.** Simulated daily series of 200 points get lags 1 to 7, 14 and 28, a rolling mean of 28 and
the day of the week, and a forecast of 14 steps. To show the libraries' own work, LightGBM is handed
the whole matrix but grows 10 trees on its first 20,000 rows, and the time inside its `fit` and
`predict` is subtracted. skts never calls that `predict`, so its time still includes running the
trees. The ratio "with the trees" subtracts nothing from either library's forecast. Each size and
library runs in a fresh process after a warm-up, with the data in the form that the library takes.
Memory is the peak above the level before `fit`. Below 100,000 series, times are the best of three.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

from benchmarks._harness import Options, Tables, isolated, measured, timed

HOURLY_LAGS = [*range(1, 24), *range(24, 169, 24)]
DAILY_LAGS = [*range(1, 8), 14, 28]
LENGTH = 200
HORIZON = 14
SETTINGS = {"verbose": -1, "n_jobs": 1}

_seconds_inside: list[float] = []


class Timed(LGBMRegressor):
    """Notes how long its fit takes."""

    learned_rows: int | None = None

    def fit(self, X: Any, y: Any) -> "Timed":
        start = time.perf_counter()
        super().fit(X[: self.learned_rows], y[: self.learned_rows])
        _seconds_inside.append(time.perf_counter() - start)
        return self


class Brief(Timed):
    """Learns from the first rows only."""

    learned_rows = 20_000


class BriefWithTimedPredict(Brief):
    """Notes the time of `predict` too."""

    def predict(self, X: Any) -> np.ndarray:
        start = time.perf_counter()
        predictions = super().predict(X)
        _seconds_inside.append(time.perf_counter() - start)
        return predictions


def run(options: Options) -> Tables:
    return {
        "M4 Hourly": partial(_m4_hourly, options),
        "Work outside the estimator": partial(_scale, options),
    }


def _scale(options: Options) -> pd.DataFrame:
    rows = {}
    for n_series in (100, 1000) if options.quick else (1000, 10_000, 100_000):
        ours = isolated(options, _at_scale, "skts", n_series)
        peer = isolated(options, _at_scale, "mlforecast", n_series)
        rows[f"{n_series:,}"] = {
            "skts fit, s": ours["fit"],
            "mlforecast fit, s": peer["fit"],
            "skts predict, s": ours["predict"],
            "mlforecast predict, s": peer["predict"],
            "times faster in all": peer["all"] / ours["all"],
            "predict with the trees, times faster": peer["whole predict"] / ours["whole predict"],
            "skts, MB": ours["memory"],
            "mlforecast, MB": peer["memory"],
            "skts per series, µs": 1e6 * ours["all"] / n_series,
            "skts per series, kB": 1024 * ours["memory"] / n_series,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def _read_m4(path: Path) -> pd.DataFrame:
    wide = pd.read_csv(path, index_col=0).sort_index()
    wide.columns = range(wide.shape[1])
    return wide.stack().dropna().rename_axis(["unique_id", "ds"]).rename("y").reset_index()


def _m4_hourly(options: Options) -> pd.DataFrame:
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMax, RollingMin
    from mlforecast.target_transforms import Differences

    import skts

    table = _read_m4(options.data / "m4_hourly_train.csv")
    few = table[table["unique_id"].isin(table["unique_id"].unique()[:10])]
    regressor = Timed(**SETTINGS)
    ours = skts.RecursiveForecaster(
        regressor,
        HOURLY_LAGS,
        rolling=skts.RollingFeatures(24, statistics=["max", "min"]),
        engine="compiled",
        target_transformer=skts.Differencer(24),
    )
    peer = MLForecast(
        {"model": regressor},
        freq=1,
        lags=HOURLY_LAGS,
        lag_transforms={1: [RollingMax(24), RollingMin(24)]},
        target_transforms=[Differences([24])],
    )
    turns = []
    for data in (few, few) if options.quick else (few, table, table, table):
        y = data.set_index(["unique_id", "ds"])["y"]
        fits = _split(partial(ours.fit, None, y)), _split(partial(peer.fit, data))
        seconds, forecast = timed(lambda: ours.forecast(48))
        peer_seconds, expected = timed(lambda: peer.predict(48))
        turns.append([*np.transpose(fits), (seconds, peer_seconds)])
    result = pd.DataFrame(
        np.min(turns[1:], axis=0),
        index=["fit", "fit, outside LightGBM", "predict"],
        columns=["skts, s", "mlforecast, s"],
    )
    expected = expected.set_index(["unique_id", "ds"])["model"].loc[forecast.index]
    difference = float((forecast["forecast"] / expected - 1).abs().max())
    result["times faster"] = result["mlforecast, s"] / result["skts, s"]
    result["largest relative difference"] = [None, None, difference]
    return result


def _simulate(n_series: int) -> pd.Series:
    rng = np.random.default_rng(0)
    week = 1 + 0.2 * np.sin(2 * np.pi * np.arange(LENGTH) / 7)
    values = rng.lognormal(3, 1, (n_series, 1)) * week * rng.lognormal(0, 0.1, (n_series, LENGTH))
    dates = pd.date_range("2020-01-01", periods=LENGTH)
    index = pd.MultiIndex.from_product([range(n_series), dates], names=["unique_id", "ds"])
    return pd.Series(values.ravel(), index=index, name="y")


def _tasks(library: str, y: pd.Series) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """A library's fit and predict, with the data already in its form."""
    if library == "mlforecast":
        from mlforecast import MLForecast
        from mlforecast.lag_transforms import RollingMean

        table = y.reset_index()
        peer = MLForecast(
            {"model": BriefWithTimedPredict(n_estimators=10, **SETTINGS)},
            freq="D",
            lags=DAILY_LAGS,
            lag_transforms={1: [RollingMean(28)]},
            date_features=["dayofweek"],
        )
        return lambda: peer.fit(table), lambda: peer.predict(HORIZON)

    from sklearn.pipeline import make_pipeline

    import skts

    steps = [skts.LagFeatures(DAILY_LAGS), skts.RollingFeatures(28)]
    pipeline = make_pipeline(
        *steps, skts.CalendarFeatures(["day_of_week"]), Brief(n_estimators=10, **SETTINGS)
    )
    ours = skts.RecursiveForecaster(pipeline, engine="compiled")
    return lambda: ours.fit(None, y), lambda: ours.forecast(HORIZON)


def _at_scale(library: str, n_series: int) -> dict[str, float]:
    # Enough series to load the kernel that large panels use.
    for task in _tasks(library, _simulate(min(n_series, 4000))):
        task()
    fit, predict = _tasks(library, _simulate(n_series))

    def turn() -> tuple[float, ...]:
        return _split(fit)[1], *_split(predict)

    _, memory, first = measured(turn)
    again = [turn() for _ in range(2 if n_series < 100_000 else 0)]
    fitting, whole, predicting = np.min([first, *again], axis=0)
    seconds = {"fit": fitting, "predict": predicting, "whole predict": whole}
    return {**seconds, "all": fitting + predicting, "memory": memory}


def _split(task: Callable[[], Any]) -> tuple[float, float]:
    """The seconds of a task, in all and outside the estimator."""
    _seconds_inside.clear()
    seconds, _ = timed(task)
    return seconds, seconds - sum(_seconds_inside)
