"""Use an installed skts that has no extras, from a folder outside the checkout."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from lightgbm import LGBMRegressor
from sklearn.pipeline import make_pipeline

import skts


def assert_names_extra(extra: str, action: Callable[[], object]) -> None:
    try:
        action()
    except ImportError as error:
        assert f"[{extra}]" in str(error), error
    else:
        raise AssertionError(f"the {extra} extra is not installed, yet nothing said so")


assert Path(skts.__file__).is_relative_to(sys.prefix), skts.__file__
X, y = skts.datasets.load_airline()
model = make_pipeline(skts.CalendarFeatures(), skts.RecursiveForecaster(LGBMRegressor(), lags=12))
skts.save(model.fit(X, y), "model.skts")
assert skts.forecast(skts.load("model.skts"), 12, level=80).notna().all(axis=None)

y.to_csv("airline.csv")
command = [str(Path(sys.executable).with_name("skts")), "forecast", "airline.csv", "--horizon", "3"]
printed = subprocess.run([*command, "--report", "report.html"], check=True, stdout=subprocess.PIPE)
assert len(printed.stdout.splitlines()) == 4, printed.stdout
refused = subprocess.run([*command, "--output", "out.xlsx"], capture_output=True, text=True)
assert refused.returncode != 0 and "[excel]" in refused.stderr, refused.stderr

assert_names_extra("skforecast", lambda: skts.SkforecastRegressor(skts.Naive()).fit(X, y))
print("The installed package forecasts.")
