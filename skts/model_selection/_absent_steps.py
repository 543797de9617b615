"""Covariates for the steps of a test window that have no row.

A model that rolls through every step needs them on its way to the rows that are scored. They are
carried on from the row before. NaN would do worse: a step without a row is never learned from, so
the model has not met NaN there, and its prediction would go on to serve as a lag.
"""

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype

from skts.core._covariate_checks import unreported
from skts.core._errors import first_few, warn_fallback
from skts.core._layout import ranges
from skts.core._rows import is_time
from skts.core._timeline import Timeline

# How the warning starts, by which a search knows it.
ABSENT_STEPS = "Test windows have steps without a row"


def absent_steps(timeline: Timeline, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps without a row just before any of `rows`: the last row before each, and the step."""
    ids = timeline.ids[rows]
    steps = timeline.steps[rows]
    places = timeline.place_after(ids, steps - 1)
    has_earlier = places > timeline.start_of(ids)
    earlier = timeline.order[places[has_earlier] - 1]
    first = timeline.steps[earlier] + 1
    counts = steps[has_earlier] - first
    return np.repeat(earlier, counts), ranges(first, counts)


def at_times(X: pd.DataFrame, times: pd.Index) -> pd.DataFrame:
    """The rows of `X` at other times, which go where `X` has its own: in the index or a column."""
    levels = [X.index.get_level_values(i) for i in range(X.index.nlevels)]
    dated_levels = [i for i, level in enumerate(levels) if is_time(level)]
    dated_columns = [name for name in X if is_time(X[name])]
    if dated_columns and not dated_levels:
        X = X.copy()
        X[dated_columns[0]] = times
        return X
    counted_levels = [i for i, level in enumerate(levels) if is_integer_dtype(level.dtype)]
    levels[(dated_levels or counted_levels)[-1]] = times
    if isinstance(X.index, pd.MultiIndex):
        return X.set_axis(pd.MultiIndex.from_arrays(levels, names=X.index.names))
    return X.set_axis(times.rename(X.index.name))


def report_absent_steps(timeline: Timeline, earlier: np.ndarray, steps: np.ndarray) -> None:
    """Warn, once in a backtest, that covariates were carried on to these steps."""
    if unreported(ABSENT_STEPS, ["test windows"]):
        places = first_few(timeline.layout.index(timeline.ids[earlier], steps))
        warn_fallback(
            f"{ABSENT_STEPS}, such as {places}. The forecast rolls through them with the "
            "covariates of the row before, and they are not scored. To give them their own, add "
            "their rows with a NaN target."
        )
