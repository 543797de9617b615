"""`skts.dask.forecast` on two workers against one process; `many_series` states the method."""

import importlib
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import skts
from benchmarks._harness import resident_megabytes, timed

_COLUMNS: dict[str, Any] = {"time": "month", "target": "sales", "series": "item"}
_HORIZON = 12
# Dask leaves its own setting in this process's environment, so its defaults have to come last.
_CLUSTERS: dict[str, dict[str, Any]] = {
    "without trimming": {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None},
    "Dask's defaults": {},
}


def dask_scaling(quick: bool = False) -> pd.DataFrame:
    n_series = 2000 if quick else int(os.environ.get("SKTS_DASK_SERIES", "1000000"))
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        files = _write_walks(Path(folder, "history"), n_series)
        sample = pd.read_parquet(files[0])[:600]
        _import_what_tasks_need()
        _forecast(sample)  # loads the kernels
        alone, _ = timed(partial(_in_one_process, files, Path(folder)))
        for name, settings in list(_CLUSTERS.items())[: 1 if quick else None]:
            output = Path(folder, f"forecasts{len(rows)}")
            together, peak = _on_two_workers(files[0].parent, output, sample, settings)
            written = pd.read_parquet(output, columns=["forecast"])
            assert written["forecast"].count() == _HORIZON * n_series
            rows[name] = {
                "series": n_series,
                "one process, s": alone,
                "two workers, s": together,
                "speed-up": alone / together,
                "peak MB of a worker": round(peak),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("cluster")


def _forecast(table: pd.DataFrame) -> pd.DataFrame:
    return skts.Theta().fit(*skts.to_xy(table, **_COLUMNS)).forecast(_HORIZON)


def _in_one_process(files: list[Path], output: Path) -> None:
    for file in files:
        _forecast(pd.read_parquet(file)).to_parquet(output / file.name)


def _on_two_workers(
    history: Path, output: Path, sample: pd.DataFrame, settings: dict[str, Any]
) -> tuple[float, float]:
    """The seconds that the job takes, and the highest peak of a worker's memory in MB."""
    import dask
    from distributed import Client

    def job() -> None:
        result = skts.dask.forecast(skts.Theta(), history, _HORIZON, **_COLUMNS)
        result.to_parquet(output, write_index=False)

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set(settings),
        Client(n_workers=2, threads_per_worker=1, memory_limit="2GB", **local) as client,
    ):
        client.run(_forecast, sample)
        client.run(_import_what_tasks_need)
        seconds, _ = timed(job)
        return seconds, max(client.run(resident_megabytes).values())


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
