"""Laying out the future of the bottom series, all of which every forecast depends on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skts.compose.hierarchy._aggregation import fill_cells
from skts.core._covariate_checks import check_future_covariates, warn_of_empty_cells
from skts.core._errors import first_few, warn_fallback
from skts.core._grid import build_future
from skts.core._limits import check_horizon
from skts.core._panel import Panel


def bottom_future(
    bottom: Panel,
    asked: np.ndarray,
    ids: np.ndarray,
    steps: np.ndarray,
    frame: pd.DataFrame,
    optional: list[str],
    allow_empty_cells: bool,
) -> Panel:
    """Every bottom series at the steps `asked`, and at the earlier ones whose covariates are known.

    `frame` has the covariates of the bottom rows that were given, which lie at `ids` and `steps`.
    The columns in `optional` may be unknown.
    """
    layout = bottom.layout
    cutoff = int(bottom.steps[-1])
    n_series = bottom.n_series
    horizon = int(asked.max()) - cutoff
    check_horizon(horizon, n_series)
    grid = np.tile(cutoff + np.arange(1, horizon + 1), n_series)
    source = np.full(len(grid), -1)
    if len(ids) and layout.covariates.names:
        # A stand-in for the history, in which every series has one row, at the common cutoff.
        every = np.arange(layout.n_series + 1)
        ends = replace(bottom, ids=every[:-1], offsets=every, steps=np.full(len(every) - 1, cutoff))
        given = _without(build_future(ends, ids, steps, frame)[0], optional)
        check_future_covariates(given, skipped_too=False, allow_empty_cells=allow_empty_cells)
        warn_of_empty_cells(given.X, given.given)
        source[np.searchsorted(bottom.ids, ids) * horizon + steps - cutoff - 1] = range(len(ids))
    X = layout.covariates.arrange(
        frame, source, np.repeat(bottom.ids, horizon), lambda some: layout.axis.to_times(grid[some])
    )
    offsets = np.arange(n_series + 1) * horizon
    nothing = np.full(len(grid), np.nan)
    future = Panel(layout, bottom.axis, bottom.ids, offsets, grid, nothing, X, source >= 0)
    X = _carry_covariates(future, bottom, optional)
    needed = _without(replace(future, X=X), optional)
    may_be_empty = np.isin(grid, steps) & allow_empty_cells
    is_asked = np.isin(grid, asked)
    check_future_covariates(replace(needed, given=is_asked & ~may_be_empty), skipped_too=False)
    lacking = ~needed.has_covariates() & ~may_be_empty
    known = ~lacking.reshape(n_series, horizon).any(axis=0)
    rows = np.flatnonzero(np.tile(known, n_series))
    return replace(
        future,
        offsets=np.arange(n_series + 1) * known.sum(),
        steps=grid[rows],
        y=nothing[rows],
        X=layout.covariates.restore_dtypes(X.take(rows).reset_index(drop=True)),
        given=np.ones(len(rows), dtype=bool),
    )


def _without(future: Panel, columns: list[str]) -> Panel:
    return replace(future, X=future.X.drop(columns=columns))


def _carry_covariates(future: Panel, bottom: Panel, optional: list[str]) -> pd.DataFrame:
    """At steps given for other series, a series without a row keeps its latest covariates."""
    absent = np.isin(future.steps, future.steps[future.given]) & ~future.given
    absent &= ~future.has_covariates(optional)
    if not absent.any():
        return future.X
    latest = future.last_seen(np.where(future.given, 0.0, np.nan))
    X = fill_cells(future.X, future.X.take(np.maximum(latest, 0)), absent & (latest >= 0))
    known = bottom.X.groupby(bottom.per_row(bottom.ids)).ffill()
    last = known.take(future.per_row(bottom.offsets[1:] - 1))
    warn_fallback(
        f"Reconciling needs the covariates of every bottom series, but {absent.sum()} rows are "
        f"not in X: {first_few(map(future.describe_row, np.flatnonzero(absent)))}. These keep "
        "their series' latest covariates. Add them to X to use other values."
    )
    return fill_cells(X, last, absent)
