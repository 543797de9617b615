"""Theta, Croston and the baselines on many short series.

Each library fits 20,000 monthly series of 60 values and forecasts 12 steps with 80% intervals, on
one thread, after a warm-up. Times include the handling of frames. The series are random walks with
noise and a season; Croston gets intermittent counts. statsforecast's Croston gives points alone, as
its intervals need a backtest. Its other models run on a tenth of the series, to keep the run short.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import Options, timed

_LENGTH = 60
_HORIZON = 12
# The name of each model in statsforecast, and its arguments there.
_PEERS: dict[str, tuple[str, dict[str, int]]] = {
    "Theta": ("Theta", {"season_length": 12}),
    "Croston": ("CrostonClassic", {}),
    "Naive": ("Naive", {}),
    "SeasonalNaive": ("SeasonalNaive", {"season_length": 12}),
    "Drift": ("RandomWalkWithDrift", {}),
    "HistoricMean": ("HistoricAverage", {}),
}


def run(options: Options) -> dict[str, pd.DataFrame]:
    n_series = 200 if options.quick else 20_000
    smooth, intermittent = _panels(n_series)
    rows = {}
    for name in _PEERS:
        y = intermittent if name == "Croston" else smooth
        sample = y if name == "Croston" else y.iloc[: len(y) // 10]
        ours = _microseconds(partial(_forecast, name), y, repeats=3)
        table = sample.rename("y").reset_index()
        theirs = _microseconds(partial(_peer_forecast, name), table, repeats=1)
        rows[name] = {"skts": ours, "statsforecast": theirs, "times faster": theirs / ours}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return {"Microseconds a series": table}


def _panels(n_series: int) -> tuple[pd.Series, pd.Series]:
    rng = np.random.default_rng(0)
    shape = (n_series, _LENGTH)
    walk = rng.normal(0, 2, shape).cumsum(axis=1) * rng.random((n_series, 1))
    season = 10 * rng.random((n_series, 1)) * np.sin(np.arange(_LENGTH) * np.pi / 6)
    smooth = 100 + walk + season + rng.normal(0, 3, shape)
    intermittent = rng.poisson(4, shape) * (rng.random(shape) < 0.3)
    months = pd.date_range("2020-01-01", periods=_LENGTH, freq="MS")
    index = pd.MultiIndex.from_product([range(n_series), months], names=["unique_id", "ds"])
    return pd.Series(smooth.ravel(), index), pd.Series(intermittent.ravel(), index, float)


def _microseconds(forecast: Any, data: Any, repeats: int) -> float:
    forecast(data.iloc[: 5 * _LENGTH])
    seconds, _ = timed(lambda: forecast(data), repeats)
    return 1e6 * seconds * _LENGTH / len(data)


def _forecast(name: str, y: pd.Series) -> pd.DataFrame:
    return getattr(skts, name)().fit(None, y).forecast(_HORIZON, level=80)


def _peer_forecast(name: str, table: pd.DataFrame) -> pd.DataFrame:
    from statsforecast import StatsForecast, models

    peer, arguments = _PEERS[name]
    level = None if name == "Croston" else [80]
    runner = StatsForecast([getattr(models, peer)(**arguments)], freq="MS")
    return runner.forecast(df=table, h=_HORIZON, level=level)
