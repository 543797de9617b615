"""Time as a number, and the date features of one series."""

from typing import TypeVar

import numpy as np
import pandas as pd

from skts.core._axis import DAY, TimeAxis, microseconds
from skts.core._features import DateFeatures, TransformerHandle
from skts.core._local import SeriesData

_Features = TypeVar("_Features", bound=DateFeatures)


def elapsed(times: pd.Index) -> np.ndarray:
    """Days since 1970, or the labels themselves where there are no dates."""
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return microseconds(times, wall=False) / DAY
    return times.to_numpy(np.float64)


def step_length(axis: TimeAxis) -> float:
    """One step, in the unit of `elapsed`."""
    return axis.days_per_step if axis.has_dates else float(axis.stride)


def shown_cycles(axis: TimeAxis, times: pd.Index) -> dict[str, float]:
    """The calendar's cycles that the data runs through twice, with their lengths in steps."""
    if not axis.has_dates:
        return {}
    span = np.ptp(elapsed(times[[0, -1]])) + axis.days_per_step
    needed = {"day": 2, "week": 14, "year": 726}  # Two years of 52 weeks will do.
    lengths = {cycle: axis.steps_per(cycle) for cycle, days in needed.items() if span >= days}
    return {cycle: length for cycle, length in lengths.items() if length >= 2}


def fit_on_axis(transformer: _Features, series: SeriesData) -> _Features:
    """Ready a transformer for `date_columns`, on the series' own axis and without reading rows."""
    TransformerHandle(transformer).fit_on_axis(series.axis, series.steps)
    return transformer
