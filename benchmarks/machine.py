"""Machine and versions.

What the figures on this page were measured with.
"""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from benchmarks._harness import Options

OURS = ["scikit-learn", "pandas", "numpy", "numba", "lightgbm", "statsmodels"]
PEERS = ["skforecast", "statsforecast", "mlforecast", "hierarchicalforecast", "prophet"]


def run(options: Options) -> dict[str, pd.DataFrame]:
    import xgboost

    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    libraries = [f"{name} {version(name)}" for name in OURS] + [f"xgboost {xgboost.__version__}"]
    rows = {
        "Machine": f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}",
        "Libraries": ", ".join([f"Python {platform.python_version()}", *libraries]),
        "Peers": ", ".join(f"{name} {version(name)}" for name in PEERS),
    }
    return {"Environment": pd.DataFrame(rows.items(), columns=["Part", "Value"])}
