"""A late target: a series whose last rows have no value yet.

Such rows are forecast like any others after the last known value, so that a model counts its
steps from there, and a recursion crosses them with its own predictions.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from skts.core._covariates import concat_rows
from skts.core._grid import cover_skipped_hour
from skts.core._layout import ranges
from skts.core._panel import Panel


def known_stops(history: Panel, stops: np.ndarray) -> np.ndarray:
    """The row after the last value before each of `stops`; the stop itself if there is none."""
    if not history.axis.is_regular or not np.isnan(history.y[stops - 1]).any():
        return stops
    last = history.last_seen(history.y)[stops - 1]
    return np.where(last >= 0, last + 1, stops)


def without_late_rows(history: Panel) -> Panel:
    """Each series up to its last value, under a layout that ends there."""
    stops = known_stops(history, history.offsets[1:])
    known = history.windows(history.ids, history.offsets[:-1], stops)
    if known is history:
        return history
    return replace(known, layout=replace(history.layout, last=history.steps[stops - 1]))


def count_late_rows(history: Panel, future: Panel) -> np.ndarray:
    """How many rows at the start of each segment of `future` are in `history`, without a value."""
    firsts = history.find(future.ids, future.steps[future.offsets[:-1]])
    if (firsts < 0).all():
        return np.zeros(future.n_series, dtype=np.int64)
    known = np.append(np.flatnonzero(~np.isnan(history.y)), len(history))
    stops = np.minimum(known[known.searchsorted(firsts)], history.offsets[future.ids + 1])
    return np.where(firsts < 0, 0, np.minimum(stops - firsts, future.lengths))


def late_rows(
    history: Panel, ids: np.ndarray, starts: np.ndarray, stops: np.ndarray, keeps_empty_cells: bool
) -> Panel:
    """The rows `starts[i]:stops[i]` as a future. An empty covariate keeps its last known value."""
    future = history.as_future(ids, starts, stops)
    rows = ranges(starts, stops - starts)
    columns = {}
    for name in future.X.columns[future.X.isna().any()]:
        column = history.X[name]
        latest = history.last_seen(np.where(column.isna(), np.nan, 0.0))[rows]
        is_kept = (latest < 0) | (future.given & keeps_empty_cells)
        columns[name] = column.take(np.where(is_kept, rows, latest)).array
    X = history.layout.covariates.restore_dtypes(future.X.assign(**columns))
    if history.axis.kind == history.layout.axis.kind:
        return replace(future, X=X, given=np.ones(len(rows), dtype=bool))
    return cover_skipped_hour(replace(future, X=X, given=history.axis.exists(future.steps)))


def with_late_rows(future: Panel, late: Panel, positions: np.ndarray) -> tuple[Panel, np.ndarray]:
    """`future` with `late` before its segments at `positions`, and its own rows' new places."""
    n_late = np.zeros(future.n_series, dtype=np.int64)
    n_late[positions] = late.lengths
    offsets = np.concatenate([[0], np.cumsum(future.lengths + n_late)])
    places = ranges(offsets[:-1] + n_late, future.lengths)
    order = np.argsort(np.concatenate([places, ranges(offsets[positions], late.lengths)]))
    X = pd.DataFrame(index=pd.RangeIndex(len(order)))
    if future.X.shape[1]:
        X = concat_rows([future.X, late.X[future.X.columns]]).take(order).reset_index(drop=True)
    joined = replace(
        future,
        offsets=offsets,
        steps=np.concatenate([future.steps, late.steps])[order],
        y=np.full(len(order), np.nan),
        X=future.layout.covariates.restore_dtypes(X),
        given=np.concatenate([future.given, late.given])[order],
        weight=None,
    )
    return joined, places
