"""Give a row of zero to each period in which a series sold nothing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skts.core._covariates import Covariates
from skts.core._errors import IrregularTimeError
from skts.core._layout import Layout, ranges
from skts.core._limits import MAX_MISSING_STEPS
from skts.core._rows import read_rows
from skts.io._options import ReadError, option
from skts.io._reading._periods import parse_frequency, stamps_between
from skts.io._reading._roles import joint_codes


def time_grid(times: pd.Index, frequency: str | None) -> pd.Index | None:
    """Every step from the first of the sorted `times` to the last; None if they follow none."""
    if len(times) < 2:
        return times
    if frequency is not None:
        offset = parse_frequency(frequency)
        if (times[-1] - times[0]) / (times[0] + offset - times[0]) > MAX_MISSING_STEPS:
            raise _too_many()
        return stamps_between(times[0], times[-1], frequency).union(times).rename(times.name)
    are_days = isinstance(times, pd.DatetimeIndex) and times.is_normalized
    try:
        layout, _, steps = Layout.learn(read_rows(pd.DataFrame({"x": 0}, times)), Covariates.none())
    except IrregularTimeError:
        return time_grid(times, "day") if are_days else None
    if not isinstance(times, pd.DatetimeIndex):
        return pd.RangeIndex(times[0], times[-1] + 1, int(np.gcd.reduce(np.diff(times))))
    if layout.axis.kind == "weekdays" and are_days:
        return time_grid(times, "day")
    if layout.axis.steps_per("hour") > 1 and steps[-1] - steps[0] > 10 * len(steps):
        return None  # events that are merely stamped to the minute or second
    return layout.axis.to_times(np.arange(steps[0], steps[-1] + 1))


def fill_absent_rows(
    frame: pd.DataFrame, time: str, series: list[str], target: str, grid: pd.Index
) -> pd.DataFrame:
    """Add rows from each series' first value to the end of `grid`.

    They have a target of zero, and the covariates of the series' row before.
    """
    places = grid.get_indexer(frame[time])
    on_grid = np.flatnonzero(places >= 0)
    keys = [frame[name].cat.codes.to_numpy() for name in series]
    owner = pd.factorize(joint_codes(keys, len(frame)))[0]
    has_value = on_grid[frame[target].notna().to_numpy()[on_grid]]
    first = pd.Series(places[has_value]).groupby(owner[has_value]).min()
    lengths = len(grid) - first.to_numpy()
    if lengths.sum() - len(on_grid) > max(MAX_MISSING_STEPS, len(frame)):
        raise _too_many()
    # One number for each pair of series and step, in their order.
    given = owner[on_grid] * len(grid) + places[on_grid]
    order = np.argsort(given)
    wanted = ranges(first.index.to_numpy() * len(grid) + first.to_numpy(), lengths)
    previous = order[given[order].searchsorted(wanted, side="right") - 1]
    is_absent = given[previous] != wanted
    added = frame.take(on_grid[previous[is_absent]])
    added = added.assign(**{time: grid.take(wanted[is_absent] % len(grid)), target: 0.0})
    return pd.concat([frame, added], ignore_index=True) if len(added) else frame


def _too_many() -> ReadError:
    return ReadError(
        f"Periods with no row would add zeros past the limit of {MAX_MISSING_STEPS:,}. Give a "
        f"coarser `frequency=`, fewer columns as `series=`, or {option('absent_rows', 'fill')}."
    )
