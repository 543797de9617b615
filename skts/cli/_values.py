"""The values that flags take: models by name, counts, periods and levels."""

import argparse
import difflib
import math
from collections.abc import Callable
from typing import Any

# The name on the command line, and in tables and on the page.
MODELS = {
    "auto": "AutoForecaster",
    "ets": "AutoETS",
    "sarima": "AutoSARIMA",
    "theta": "Theta",
    "croston": "Croston",
    "additive": "AdditiveForecaster",
    "gam": "GAMForecaster",
    "lightgbm": "LightGBM",
    "xgboost": "XGBoost",
    "forest": "RandomForest",
    "linear": "Ridge",
    "naive": "Naive",
    "seasonal-naive": "SeasonalNaive",
    "drift": "Drift",
    "mean": "HistoricMean",
}
# What people type who know other tools.
_MODEL_SYNONYMS = {
    "prophet": "additive",
    "holtwinters": "ets",
    "holt": "ets",
    "ses": "ets",
    "exponentialsmoothing": "ets",
    "lgbm": "lightgbm",
    "lgb": "lightgbm",
    "xgb": "xgboost",
    "rf": "forest",
    "snaive": "seasonal-naive",
    "average": "mean",
    "regression": "linear",
}


def parse_model(text: str) -> str:
    def folded(name: str) -> str:
        return "".join(filter(str.isalnum, name.lower()))

    known = {folded(name): key for key, label in MODELS.items() for name in (key, label)}
    known["arima"] = "sarima"
    if folded(text) in known:
        return known[folded(text)]
    known |= _MODEL_SYNONYMS
    close = difflib.get_close_matches(folded(text), known, 1, cutoff=0.7)
    advice = f"Did you mean {known[close[0]]}? " if close else ""
    raise argparse.ArgumentTypeError(
        f"there is no model {text!r}. {advice}Choose from {', '.join(MODELS)}"
    )


def _number(text: str, kind: type, accepts: Callable[[Any], bool], wanted: str) -> Any:
    try:
        if accepts(value := kind(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give {wanted}, not {text!r}")


def parse_count(text: str) -> int:
    return _number(text, int, lambda n: n > 0, "a whole number from 1")


def parse_totals(text: str) -> str:
    """A period by its name, such as week or weekly, or else as pandas spells it."""
    name = text.lower().replace("daily", "day").removesuffix("ly")
    return name if name in ("hour", "day", "week", "month", "quarter", "year") else text


def parse_decimals(text: str) -> int:
    return _number(text, int, lambda n: 0 <= n <= 20, "a number of decimals from 0 to 20")


def parse_jobs(text: str) -> int:
    return _number(text, int, lambda n: n != 0, "a whole number other than 0")


def parse_seconds(text: str) -> float:
    return _number(text, float, lambda n: 0 < n < math.inf, "a number of seconds above 0")


def parse_levels(text: str) -> list[float]:
    parts = [] if text.lower() == "none" else text.split(",")
    wanted = "a percentage from 1 to under 100, such as 80"
    return [_number(part.rstrip("%"), float, lambda n: 1 <= n < 100, wanted) for part in parts]
