"""`skts.dask.forecast` on two workers against one process; `many_series` states the method."""

import importlib
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import resident_megabytes, timed


def dask_scaling(quick: bool = False) -> pd.DataFrame:
    from distributed import Client

    n_series = 2000 if quick else int(os.environ.get("SKTS_DASK_SERIES", "1000000"))
    columns: dict[str, Any] = {"time": "month", "target": "sales", "series": "item"}
    with tempfile.TemporaryDirectory() as folder:
        files = _write_walks(Path(folder, "history"), n_series)
        sample = pd.read_parquet(files[0])[:600]

        def in_this_process(table: pd.DataFrame) -> pd.DataFrame:
            return skts.Theta().fit(*skts.to_xy(table, **columns)).forecast(12)

        def one_process() -> None:
            for file in files:
                in_this_process(pd.read_parquet(file)).to_parquet(Path(folder, file.name))

        def on_cluster() -> None:
            result = skts.dask.forecast(skts.Theta(), files[0].parent, 12, **columns)
            result.to_parquet(Path(folder, "forecasts"), write_index=False)

        in_this_process(sample)  # loads the kernels
        alone, _ = timed(one_process)
        local = {"host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=2, threads_per_worker=1, memory_limit="2GB", **local) as client:
            client.run(in_this_process, sample)
            client.run(_import_what_tasks_need)
            together, _ = timed(on_cluster)
            peak = max(client.run(resident_megabytes).values())
        written = pd.read_parquet(Path(folder, "forecasts"), columns=["forecast"])
        assert written["forecast"].count() == 12 * n_series
    row = {
        "series": n_series,
        "one process, s": alone,
        "two workers, s": together,
        "speed-up": alone / together,
        "peak MB of a worker": round(peak),
    }
    return pd.DataFrame([row])


def _import_what_tasks_need() -> None:
    for module in ("dask.dataframe", "pyarrow.parquet", "skts.dask"):
        importlib.import_module(module)


def _write_walks(folder: Path, n_series: int, per_file: int = 50_000) -> list[Path]:
    folder.mkdir()
    rng = np.random.default_rng(0)
    months = pd.date_range("2020-01-01", periods=60, freq="MS")
    for first in range(0, n_series, per_file):
        items = [f"item{number:07d}" for number in range(first, min(first + per_file, n_series))]
        walks = 100 + rng.normal(size=(len(items), len(months))).cumsum(axis=1)
        table = pd.DataFrame(
            {
                "item": pd.Index(items).repeat(len(months)),
                "month": np.tile(months, len(items)),
                "sales": walks.ravel(),
            }
        )
        table.to_parquet(folder / f"{first:07d}.parquet")
    return sorted(folder.iterdir())
