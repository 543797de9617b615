"""Measures of forecast accuracy, as plain functions and as scorers for a search.

An error is the actual value less the forecast. Rows whose actual value is NaN are passed over.
"""

from skts.metrics._functions import (
    coverage,
    interval_score,
    mae,
    mape,
    mase,
    me,
    mse,
    pinball,
    rmse,
    rmsse,
    smape,
    wape,
)
from skts.metrics._scorer import scorer

__all__ = [
    "coverage",
    "interval_score",
    "mae",
    "mape",
    "mase",
    "me",
    "mse",
    "pinball",
    "rmse",
    "rmsse",
    "scorer",
    "smape",
    "wape",
]
