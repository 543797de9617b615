"""Intervals of a global recursive model beside mlforecast.

Both libraries fit LightGBM, with its default settings on one thread, to lags 1 to 7, 14 and 28 of
1,000 simulated daily series of 730 days. They then forecast 28 steps with 80% and 95% intervals;
mlforecast's are conformal, from two windows. The series differ in level, weekly pattern and
persistence. "In all" is the fit and the first forecast, after a warm-up. The pinball loss is the
mean over the four bounds and the 28 days that follow. The row "paths" reads the bounds off 1,000
recursions of each series, as a small panel does; it is scored on the first 100 series only.

The last table repeats skts's part with 10 trees on ever more series of 230 days.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks._harness import Options, timed

LAGS = [*range(1, 8), 14, 28]
HORIZON = 28
LEVELS = [80, 95]
QUANTILES = np.array([0.1, 0.9, 0.025, 0.975])


def run(options: Options) -> dict[str, pd.DataFrame]:
    return beside_mlforecast(options) | scale(options)


def beside_mlforecast(options: Options) -> dict[str, pd.DataFrame]:
    n_series, length, n_trees = (100, 300, 10) if options.quick else (1000, 730, 100)
    warm = _simulate(200, 200)[0]
    _skts(warm, 10)
    _mlforecast(warm, 2)
    y, actual = _simulate(n_series, length)
    ours, bounds, model = _skts(y, n_trees)
    peer, peer_bounds = _mlforecast(y, n_trees)
    speed = pd.DataFrame({"skts, s": ours, "mlforecast, s": peer})
    speed["times faster"] = speed["mlforecast, s"] / speed["skts, s"]

    first = slice(n_series // 10 * HORIZON)
    model._errors().trajectories = None
    by_paths = model.predict_quantiles(actual[first].to_frame()[[]], QUANTILES)
    accuracy = {
        "skts": _accuracy(actual, bounds),
        "mlforecast": _accuracy(actual, peer_bounds),
        "skts, the first series": _accuracy(actual[first], bounds[first]),
        "paths, the first series": _accuracy(actual[first], by_paths),
    }
    return {"Speed": speed, "Accuracy": pd.DataFrame.from_dict(accuracy, orient="index")}


def scale(options: Options) -> dict[str, pd.DataFrame]:
    rows = {}
    for n_series in (100, 300) if options.quick else (1000, 10_000, 30_000):
        seconds = _skts(_simulate(n_series, 230)[0], 10, repeats=1)[0]
        rows[f"{n_series:,}"] = {
            f"{task}, µs a series": 1e6 * seconds[task] / n_series
            for task in ("in all", "a later call")
        }
    return {"Scale": pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")}


def _simulate(n_series: int, length: int) -> tuple[pd.Series, pd.Series]:
    """The training data, and the `HORIZON` days after it."""
    rng = np.random.default_rng(1)
    days = np.arange(length + HORIZON)
    noise = rng.normal(size=(n_series, len(days)))
    for start, persistence in enumerate([0, 0.5, 0.9, 0.98]):
        noise[start::4] = lfilter([1], [1, -persistence], noise[start::4])
    phases = rng.uniform(0, 7, (n_series, 1))
    week = rng.uniform(0, 0.3, (n_series, 1)) * np.sin(2 * np.pi * (days + phases) / 7)
    values = rng.lognormal(3, 0.7, (n_series, 1)) * np.exp(week + 0.06 * noise)
    dates = pd.date_range("2020-01-01", periods=len(days))
    index = pd.MultiIndex.from_product([range(n_series), dates], names=["unique_id", "ds"])
    y = pd.Series(values.ravel(), index, name="y")
    is_past = np.tile(days < length, n_series)
    return y[is_past], y[~is_past]


def _regressor(n_trees: int) -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(n_estimators=n_trees, n_jobs=1, verbose=-1)


def _skts(y: pd.Series, n_trees: int, repeats: int = 3) -> tuple[dict[str, float], np.ndarray, Any]:
    import skts

    model = skts.RecursiveForecaster(_regressor(n_trees), LAGS)
    in_all, frame = timed(lambda: model.fit(None, y).forecast(HORIZON, level=LEVELS))
    seconds = {
        "in all": in_all,
        "a later call": timed(lambda: model.forecast(HORIZON, level=LEVELS), repeats)[0],
        "point forecast": timed(lambda: model.forecast(HORIZON), repeats)[0],
    }
    return seconds, frame.drop(columns="forecast").to_numpy(), model


def _mlforecast(y: pd.Series, n_trees: int) -> tuple[dict[str, float], np.ndarray]:
    from mlforecast import MLForecast
    from mlforecast.utils import PredictionIntervals

    table = y.reset_index()
    model = MLForecast({"model": _regressor(n_trees)}, freq="D", lags=LAGS)
    windows = PredictionIntervals(n_windows=2, h=HORIZON)
    with warnings.catch_warnings(action="ignore"):
        in_all, frame = timed(
            lambda: model.fit(table, prediction_intervals=windows).predict(HORIZON, level=LEVELS)
        )
        seconds = {
            "in all": in_all,
            "a later call": timed(lambda: model.predict(HORIZON, level=LEVELS), 3)[0],
            "point forecast": timed(lambda: model.predict(HORIZON), 3)[0],
        }
    return seconds, frame[[f"model-{s}-{n}" for n in LEVELS for s in ("lo", "hi")]].to_numpy()


def _accuracy(actual: pd.Series, bounds: np.ndarray) -> dict[str, float]:
    errors = actual.to_numpy()[:, None] - bounds
    return {
        "pinball loss": float(np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean()),
        "80% covers, %": 100 * float(((errors[:, 0] >= 0) & (errors[:, 1] <= 0)).mean()),
        "95% covers, %": 100 * float(((errors[:, 2] >= 0) & (errors[:, 3] <= 0)).mean()),
    }
