"""Reading a CSV file of 5 million rows, beside `pandas.read_csv` with date parsing.

The files are generated. pandas is told the date column, the separator, the decimal mark and any
date format but ISO (pandas 3 is faster without that one), and returns a flat table. `skts.read` is
given only the path: it finds all of these, checks for repeated times, finds the frequency, and
returns `X` and `y` indexed and sorted. Each time is the better of two runs, and the readers must
agree on the count and sum of the values.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import skts
from benchmarks._harness import Options, timed


class _Form(NamedTuple):
    n_series: int
    step: str
    date_format: str
    separator: str
    decimal: str


_FILES = {
    "2,500 daily series, ISO dates": _Form(2500, "D", "%Y-%m-%d", ",", "."),
    "2,500 daily series, day first, decimal commas": _Form(2500, "D", "%d.%m.%Y", ";", ","),
    "One series by the minute, ISO times": _Form(1, "min", "%Y-%m-%d %H:%M:%S", ",", "."),
}


def _write(path: Path, n_rows: int, form: _Form) -> None:
    n_series, step, date_format, separator, decimal = form
    times = pa.array(pd.date_range("2015-01-01", periods=n_rows // n_series, freq=step, unit="s"))
    spelled = pc.strftime(times, date_format) if n_series > 1 else times.cast(pa.string())
    sales = pa.array(np.random.default_rng(0).gamma(2, 300, n_rows).round(2)).cast(pa.string())
    # Day after day, as an export lists them, so that skts has to sort by series.
    columns = {"date": spelled.take(np.arange(n_rows) // n_series)}
    if n_series > 1:
        names = pa.array([f"store {i}" for i in range(n_series)])
        columns["store"] = names.take(np.arange(n_rows) % n_series)
    columns["sales"] = pc.replace_substring(sales, ".", decimal)
    style = pyarrow.csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style="none"
    )
    with path.open("wb") as file:
        file.write(separator.join(columns).encode() + b"\n")
        pyarrow.csv.write_csv(pa.table(columns), file, style)


def _compare(path: Path, form: _Form) -> dict[str, float]:
    _, _, date_format, separator, decimal = form
    given = None if date_format.startswith("%Y-") else date_format
    peer, frame = timed(
        lambda: pd.read_csv(
            path, sep=separator, decimal=decimal, parse_dates=["date"], date_format=given
        ),
        repeats=2,
    )
    ours, (_, y) = timed(lambda: skts.read(path, verbose=False), repeats=2)
    if len(y) != len(frame) or not np.isclose(y.sum(), frame["sales"].sum(), rtol=1e-10):
        raise AssertionError("skts and pandas read different values")
    return {"skts (s)": ours, "pandas (s)": peer, "ratio": ours / peer}


def run(options: Options) -> dict[str, pd.DataFrame]:
    n_rows = 250_000 if options.quick else 5_000_000
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        for name, form in _FILES.items():
            _write(path, 50_000, form)
            _compare(path, form)  # imports are not timed
            _write(path, n_rows, form)
            rows[name] = _compare(path, form)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("file").round(2)
    return {f"Reading {n_rows:,} rows, beside pandas {pd.__version__}": table}
