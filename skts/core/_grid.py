"""Laying rows out on the grid of steps, as a history or as a future."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
import pandas as pd

from skts.core._axis import DAY, TimeAxis
from skts.core._covariates import concat_rows
from skts.core._errors import first_few
from skts.core._layout import Layout, extreme_steps, ranges
from skts.core._limits import MAX_HORIZON, MAX_MISSING_STEPS, check_forecast_rows
from skts.core._panel import Panel

_accepts_revisions = ContextVar("accepts_revisions", default=False)


@contextmanager
def accepting_revisions() -> Iterator[None]:
    """Within this block, every `update` lets a new value replace a known one."""
    token = _accepts_revisions.set(True)
    try:
        yield
    finally:
        _accepts_revisions.reset(token)


def revisions_are_accepted() -> bool:
    return _accepts_revisions.get()


def build_history(
    layout: Layout,
    ids: np.ndarray,
    steps: np.ndarray,
    y: np.ndarray,
    frame: pd.DataFrame,
    weight: np.ndarray | None = None,
) -> Panel:
    """Lay out observations, with a row of NaN for each missing step. Segment i is series i."""
    panel = _as_given(layout, layout.axis, ids, steps, frame)
    if panel is not None and panel.n_series == layout.n_series:
        weight = None if weight is None else np.array(weight, dtype=np.float64)
        return replace(panel, y=np.array(y, dtype=np.float64), weight=weight)
    first = extreme_steps(ids, steps, layout.n_series, largest=False)
    _check_span(layout, ids, steps, first)
    panel, rows = _lay_out(
        layout, layout.axis, np.arange(layout.n_series), first, ids, steps, frame
    )
    if panel.given.sum() < len(rows):
        repeated = pd.unique(rows[pd.Index(rows).duplicated()])
        raise ValueError(
            f"Each time may appear once in a series, but {len(repeated)} appear more often: "
            f"{first_few(map(panel.describe_row, repeated))}. Aggregate them first, for example "
            "with y.groupby(y.index).sum(), or, if they belong to different series, name the "
            "series column with skts.to_xy(data, series=...)."
        )
    panel.y[rows] = y
    if weight is not None:
        panel.weight = np.zeros(len(panel))
        panel.weight[rows] = weight
    return panel


def extend_history(
    history: Panel,
    layout: Layout,
    ids: np.ndarray,
    steps: np.ndarray,
    y: np.ndarray,
    frame: pd.DataFrame,
    overwrite: bool = False,
) -> Panel:
    """Add observations. They may fill gaps or repeat known values, but not contradict them."""
    weight = None
    if history.weight is not None:  # new rows count as much as a typical old one
        weight = np.full(len(ids), history.weight[history.weight > 0].mean())
    if layout.n_series == 1 and layout.axis.is_regular and steps.min() == history.steps[-1] + 1:
        return _append(history, build_history(layout, ids, steps, y, frame, weight))
    # `known` are the new rows that lie within the history, and `rows` their places in it.
    known = np.flatnonzero(ids < history.n_series)
    rows = history.find(ids[known], steps[known])
    known = known[rows >= 0]
    rows = rows[rows >= 0]
    old = history.y[rows]
    y = y.copy()
    if not overwrite:
        differs = ~np.isnan(old) & ~np.isnan(y[known]) & (old != y[known])
        if differs.any() and not revisions_are_accepted():
            raise ValueError(
                "update takes new observations, but these already have another value: "
                f"{first_few(map(history.describe_row, rows[differs]))}. "
                "Leave them out, or call fit to revise the past."
            )
        y[known] = np.where(np.isnan(y[known]), old, y[known])
    kept = history.given.copy()
    kept[rows] = False
    if weight is not None and history.weight is not None:
        weight[known] = np.where(history.given[rows], history.weight[rows], weight[known])
        weight = np.concatenate([history.weight[kept], weight])
    frame = layout.covariates.arrange(
        frame, np.arange(len(ids)), ids, lambda some: layout.axis.to_times(steps[some])
    )
    return build_history(
        layout,
        np.concatenate([history.per_row(history.ids)[kept], ids]),
        np.concatenate([history.steps[kept], steps]),
        np.concatenate([history.y[kept], y]),
        concat_rows([history.X[kept], frame]),
        weight,
    )


def _append(history: Panel, added: Panel) -> Panel:
    """Continue one series without laying out its past again."""
    X = pd.DataFrame(index=pd.RangeIndex(len(history) + len(added)))
    if added.X.shape[1]:
        X = added.layout.covariates.restore_dtypes(concat_rows([history.X, added.X]))
    weight = None
    if history.weight is not None and added.weight is not None:
        weight = np.concatenate([history.weight, added.weight])
    return replace(
        added,
        weight=weight,
        offsets=history.offsets + added.offsets,
        steps=np.concatenate([history.steps, added.steps]),
        y=np.concatenate([history.y, added.y]),
        X=X,
        given=np.concatenate([history.given, added.given]),
    )


def on_wall_clock(history: Panel) -> Panel:
    """Lay a history out on the wall clock; the two runs of a repeated hour are averaged."""
    axis = history.axis.on_wall_clock()
    if axis.kind == history.axis.kind:
        return history
    # A history that a backtest cut short may end in a gap, and must keep its length.
    given = history.given.copy()
    given[history.offsets[1:] - 1] = True
    ids = history.per_row(history.ids)[given]
    y = history.y[given]
    steps = axis.to_steps(history.axis.to_times(history.steps[given]))
    first = extreme_steps(ids, steps, history.n_series, largest=False)
    frame = history.X[given].reset_index(drop=True)
    panel, rows = _lay_out(history.layout, axis, history.ids, first, ids, steps, frame)

    def averaged(values: np.ndarray) -> np.ndarray:
        seen = ~np.isnan(values)
        count = np.bincount(rows[seen], minlength=len(panel))
        total = np.bincount(rows[seen], values[seen], minlength=len(panel))
        return total / np.where(count > 0, count, np.nan)

    weight = None if history.weight is None else np.nan_to_num(averaged(history.weight[given]))
    return replace(panel, y=averaged(y), weight=weight)


def build_future(
    history: Panel, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame
) -> tuple[Panel, np.ndarray]:
    """Lay out every step from the cutoff to the rows asked, and return those rows' places."""
    if (future := _continuing(history, ids, steps, frame)) is not None:
        return future, np.arange(len(future))
    positions, series = pd.factorize(ids, sort=True)
    first = history.steps[history.offsets[series + 1] - 1] + 1
    if history.axis.is_regular:
        ahead = steps - first[positions] + 1
        if ahead.max() > MAX_HORIZON:
            raise ValueError(
                f"{history.axis.to_times(steps[[ahead.argmax()]])[0]} lies {ahead.max():,} steps "
                f"after the training data, past the horizon limit of {MAX_HORIZON:,}. "
                "Check the date."
            )
        check_forecast_rows(int(extreme_steps(positions, ahead, len(series)).sum()))
    future, rows = _lay_out(history.layout, history.axis, series, first, positions, steps, frame)
    on_own_axis = history.axis.kind == history.layout.axis.kind
    if on_own_axis and frame.shape[1] and future.given.sum() < len(rows):
        contents = pd.DataFrame({"row": rows, "content": pd.util.hash_pandas_object(frame, False)})
        distinct = contents.drop_duplicates()["row"]
        if not distinct.is_unique:
            raise ValueError(
                f"{future.describe_row(distinct[distinct.duplicated()].iloc[0])} is asked for "
                "twice with different covariates. Predict each scenario in a call of its own."
            )
    return (future if on_own_axis else cover_skipped_hour(future)), rows


def _continuing(
    history: Panel, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame
) -> Panel | None:
    """The future, if the rows are in order and hold every step from each series' cutoff on."""
    future = _as_given(history.layout, history.axis, ids, steps, frame)
    if future is None or future.lengths.max() > MAX_HORIZON:
        return None
    cutoffs = history.steps[history.offsets[future.ids + 1] - 1]
    if not np.array_equal(future.steps[future.offsets[:-1]], cutoffs + 1):
        return None
    check_forecast_rows(len(future))
    return replace(future, y=np.full(len(future), np.nan))


def _as_given(
    layout: Layout, axis: TimeAxis, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame
) -> Panel | None:
    """Rows that are sorted by series and step, without gaps, need no laying out; else None.

    The caller supplies `y`.
    """
    if not axis.is_regular or len(ids) == 0:
        return None
    starts = np.flatnonzero(ids[1:] != ids[:-1]) + 1
    offsets = np.concatenate([[0], starts, [len(ids)]])
    series = ids[offsets[:-1]].astype(np.int64)
    spans = steps[offsets[1:] - 1] - steps[offsets[:-1]] + 1
    if (series[1:] < series[:-1]).any() or not np.array_equal(spans, np.diff(offsets)):
        return None
    # Steps that rise throughout a series, and span as many as it has rows, have no gap.
    rises = steps[1:] > steps[:-1]
    rises[starts - 1] = True
    if not rises.all():
        return None
    steps = steps.astype(np.int64, copy=False)
    X = pd.DataFrame(index=pd.RangeIndex(len(ids)))
    if layout.covariates.names:
        rows = np.arange(len(ids))
        X = layout.covariates.arrange(frame, rows, ids, lambda some: axis.to_times(steps[some]))
    return Panel(
        layout, axis, series, offsets, steps, np.empty(0), X, np.ones(len(ids), dtype=bool)
    )


def build_scattered(
    layout: Layout, ids: np.ndarray, times: pd.Index, frame: pd.DataFrame
) -> tuple[Panel, np.ndarray]:
    """Lay out rows at any times, past or future, on or off the grid, with no rows between them.

    Steps are microseconds, so this serves models that are functions of time and covariates.
    """
    axis = layout.axis
    if axis.has_dates:
        axis = TimeAxis("irregular", axis.template, round(axis.days_per_step * DAY))
    else:
        axis = TimeAxis("integer", axis.template)
    positions, series = pd.factorize(ids, sort=True)
    return _lay_out(layout, axis, series, None, positions, axis.to_steps(times), frame)


def future_on_wall_clock(
    future: Panel, axis: TimeAxis, first: np.ndarray
) -> tuple[Panel, np.ndarray]:
    """Lay the given rows out on the wall clock from the steps `first`, and return their places."""
    rows = np.flatnonzero(future.given)
    positions = future.per_row(np.arange(future.n_series))[rows]
    steps = axis.to_steps(future.axis.to_times(future.steps[rows]))
    frame = future.X.take(rows).reset_index(drop=True)
    panel, places = _lay_out(future.layout, axis, future.ids, first, positions, steps, frame)
    return cover_skipped_hour(panel), places


def _lay_out(
    layout: Layout,
    axis: TimeAxis,
    series: np.ndarray,
    first: np.ndarray | None,
    positions: np.ndarray,
    steps: np.ndarray,
    frame: pd.DataFrame,
) -> tuple[Panel, np.ndarray]:
    """A panel without values whose segment i starts at `first[i]`, and each input row's place."""
    if axis.is_regular and first is not None:
        lengths = extreme_steps(positions, steps, len(series)) - first + 1
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        grid = ranges(first, lengths)
        rows = (offsets[:-1] - first)[positions] + steps
    else:
        pairs, rows = np.unique(np.column_stack([positions, steps]), axis=0, return_inverse=True)
        grid = pairs[:, 1].copy()
        rows = rows.ravel()
        offsets = np.searchsorted(pairs[:, 0], np.arange(len(series) + 1))
    source = np.full(len(grid), -1)
    source[rows] = np.arange(len(rows))
    X = layout.covariates.arrange(
        frame, source, np.repeat(series, np.diff(offsets)), lambda some: axis.to_times(grid[some])
    )
    return Panel(
        layout, axis, series, offsets, grid, np.full(len(grid), np.nan), X, source >= 0
    ), rows


def cover_skipped_hour(future: Panel) -> Panel:
    """Nobody can give covariates for the hour that spring skips; it takes the next step's."""
    if future.X.shape[1] == 0 or future.given.all():
        return future
    real = np.flatnonzero(future.axis.exists(future.steps))
    source = real[np.minimum(real.searchsorted(np.arange(len(future))), len(real) - 1)]
    return replace(future, X=future.X.take(source).reset_index(drop=True))


def _check_span(layout: Layout, ids: np.ndarray, steps: np.ndarray, first: np.ndarray) -> None:
    spans = layout.last - first + 1
    missing = spans.sum(dtype=np.float64) - len(steps)
    if not layout.axis.is_regular or missing <= max(MAX_MISSING_STEPS, len(steps)):
        return
    own = np.sort(steps[ids == spans.argmax()])
    widest = np.diff(own).argmax()
    before, after = layout.axis.to_times(own[widest : widest + 2])
    raise ValueError(
        f"The data comes {layout.axis.describe()}, and its gaps add up to {missing:,.0f} missing "
        f"steps, past the limit of {MAX_MISSING_STEPS:,}. The widest runs from {before} to "
        f"{after}. Correct or remove stray dates, or aggregate to a coarser frequency."
    )
