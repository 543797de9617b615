"""AutoForecaster's totals for many series.

The data is a simulated year of daily counts with a weekly season. A saved model is loaded in a
fresh process, and asked for 14 running totals of each series with their 80% intervals. The time is
CPU time, and the memory is the peak of that process. The aim is under 4.5 seconds and 1 GB.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._harness import Options, isolated, resident_megabytes

HORIZON = 14
DAYS = 365


def run(options: Options) -> dict[str, pd.DataFrame]:
    import skts

    n_series = 20 if options.quick else 2000
    model = skts.AutoForecaster(HORIZON).fit(None, _sales(n_series))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.skts")
        skts.save(model, path)
        row = isolated(options, _measure, path)
    return {"Running totals": pd.DataFrame([{"series": n_series, **row}])}


def _sales(n_series: int) -> pd.Series:
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(3.5, 0.5, (n_series, 1))
    week = np.resize([1, 1, 1, 1, 1.2, 1.6, 1.5], DAYS)
    drift = np.exp(rng.normal(0, 0.01, (n_series, DAYS)).cumsum(axis=1))
    days = pd.date_range("2023-01-02", periods=DAYS)
    index = pd.MultiIndex.from_product([range(n_series), days], names=["item", "day"])
    return pd.Series(rng.poisson(sizes * week * drift).ravel(), index, dtype=float)


def _measure(path: Path) -> dict[str, float]:
    import skts

    model = skts.load(path)
    model.forecast(1)  # loads the kernels
    start = time.process_time()
    model.forecast(HORIZON, level=80, aggregate="cumulative")
    return {"seconds": time.process_time() - start, "peak GB": resident_megabytes() / 1024}
