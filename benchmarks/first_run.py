"""The first run, with an empty kernel cache.

`skts forecast` reads the 144 airline passengers and forecasts 12 months with `AutoForecaster`, in
a new interpreter: first with an empty cache, then again. The first run compiles the kernels of
ETS and of the smoothers in a process each, so it can use three cores.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import skts
from benchmarks._harness import Options, timed


def run(options: Options) -> dict[str, pd.DataFrame]:
    """A smoke run keeps the present cache, and so measures no compile time."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "airline.csv")
        skts.datasets.load_airline()[1].to_csv(data)
        cache = {} if options.quick else {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        command = [sys.executable, "-m", "skts", "forecast", str(data), "--horizon", "12"]
        forecast = partial(
            subprocess.run, command, env=os.environ | cache, check=True, capture_output=True
        )
        first = timed(forecast)[0]
        later = timed(forecast, 1 if options.quick else 3)[0]
    table = pd.DataFrame({"run": ["Empty cache", "Later"], "seconds": [first, later]})
    return {"skts forecast on 144 months": table}
