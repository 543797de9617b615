"""Putting a model to the test on the past, when the user has not said how."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from skts.core._layout import extreme_steps
from skts.core._timeline import Timeline
from skts.model_selection._split import RollingOriginSplit

_FEWEST_STEPS = 6
_MOST_WINDOWS, _MOST_WINDOWS_OF_LARGE_DATA = 12, 4
_LARGE_ROWS, _LARGE_SERIES = 50_000, 30
_MOST_FITS = 4


def plan_windows(
    timeline: Timeline, horizon: int, n_splits: int | None = None, most: int = _MOST_WINDOWS
) -> RollingOriginSplit | None:
    """Windows within the last third of a typical series; None if it is too short for any."""
    known = ~np.isnan(timeline.y)
    ids, steps, n_series = timeline.ids[known], timeline.steps[known], len(timeline.series)
    present = np.unique(ids)
    ends = extreme_steps(ids, steps, n_series)[present]
    starts = extreme_steps(ids, steps, n_series, largest=False)[present]
    # Cutting by date would test few series if most have ended.
    align = "end" if np.median(ends) <= ends.max() - horizon else "date"
    if n_splits is not None:
        return RollingOriginSplit(horizon, n_splits, align=align)
    if (length := int(np.median(ends - starts + 1))) < _FEWEST_STEPS:
        return None
    horizon = min(horizon, length // 3)
    most = min(most, _MOST_WINDOWS_OF_LARGE_DATA) if _is_large(timeline) else most
    return RollingOriginSplit(horizon, min(length // 3 // horizon, most), align=align)


def plan_refits(timeline: Timeline, cv: Any, model: Any = None) -> bool | int:
    """Fit a few times, or just once where the data is large or a fit is a whole search."""
    last = model[-1] if isinstance(model, Pipeline) else model
    if _is_large(timeline) or hasattr(last, "refit"):
        return False
    return -(-cv.n_splits // _MOST_FITS)


def _is_large(timeline: Timeline) -> bool:
    return len(timeline.y) > _LARGE_ROWS or len(timeline.series) > _LARGE_SERIES
