"""Versions.

The libraries that the figures were measured with, unless a caption names another version.
"""

import platform
from importlib.metadata import version

import pandas as pd

from benchmarks._harness import Options

OURS = ["scikit-learn", "pandas", "numpy", "numba", "lightgbm", "statsmodels"]
PEERS = ["skforecast", "statsforecast", "mlforecast", "hierarchicalforecast", "prophet"]


def run(options: Options) -> dict[str, pd.DataFrame]:
    import xgboost

    libraries = [f"{name} {version(name)}" for name in OURS] + [f"xgboost {xgboost.__version__}"]
    rows = {
        "Libraries": ", ".join([f"Python {platform.python_version()}", *libraries]),
        "Peers": ", ".join(f"{name} {version(name)}" for name in PEERS),
    }
    return {"Environment": pd.DataFrame(rows.items(), columns=["Part", "Value"])}
