"""Naming the terms of a local model's forecast, and joining those of several series."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._series import encoded_names
from skts.features._calendar import CalendarFeatures
from skts.features._fourier import FourierFeatures
from skts.features._trend import TrendFeatures

LEVEL = "level"
TREND = "trend"
SEASON = "season"
HISTORY = "recent history"

# The terms of one series. Several may have the same name.
Terms = list[tuple[str, np.ndarray]]


def covariate_cause(name: str) -> str:
    """A covariate's name, kept apart from those of the model's own terms."""
    return f"{name} (covariate)" if name in (LEVEL, TREND, SEASON, HISTORY) else name


def date_cause(step: Any, column: str) -> str:
    """The cause of a date transformer's column. Each holiday and event keeps its own name."""
    if isinstance(step, TrendFeatures) or column == "year":
        return TREND
    return SEASON if isinstance(step, CalendarFeatures | FourierFeatures) else column


def covariate_causes(levels: dict[str, list[Any] | None]) -> list[str]:
    """The cause of each column of `SeriesData.X`: all flags of a text covariate have its name."""
    return [covariate_cause(name) for name in levels for _ in encoded_names(name, levels[name])]


def join_terms(each: Iterable[Terms], future: Panel) -> dict[str, np.ndarray]:
    """Add up terms by name, for every row of `future`; 0 where a series has no such term."""
    causes: dict[str, np.ndarray] = {}
    for terms, rows in zip(each, future.slices(), strict=True):
        for name, values in terms:
            if name not in causes:
                causes[name] = np.zeros(len(future))
            causes[name][rows] += values
    return causes
