"""Errors and warnings about covariates: absent ones, empty cells, and values never seen."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._covariates import unusable_cells
from skts.core._errors import first_few, listed, warn_fallback
from skts.core._panel import Panel
from skts.core._rounding import is_constant_range

EMPTY_CELLS = "empty cells"
OUT_OF_RANGE = "out of range"
CLOSED = "closed steps"
ADVICE = "advice"
_GIVE_COVARIATES = "Give X a finite value of each covariate for every future step."

# A value is far outside the training range when it lies this many of the range's widths beyond
# it. A covariate that grows steadily gets there only at three times the history's length.
_FAR = 3.0

# By column name: a row for each series, with its lowest and its highest training value.
Ranges = dict[str, np.ndarray]

_reported: ContextVar[set[tuple[str, str]] | None] = ContextVar("reported", default=None)
_muted: ContextVar[tuple[str, ...]] = ContextVar("muted", default=())


@contextmanager
def one_call() -> Iterator[None]:
    """Within this block, each kind of warning names a column once, however many models see it."""
    reported = _reported.get()
    token = _reported.set(set() if reported is None else reported)
    try:
        yield
    finally:
        _reported.reset(token)


@contextmanager
def muted(*kinds: str) -> Iterator[None]:
    """Within this block, these kinds of warning are left to the caller."""
    token = _muted.set((*_muted.get(), *kinds))
    try:
        yield
    finally:
        _muted.reset(token)


def is_muted(kind: str) -> bool:
    return kind in _muted.get()


def unreported(kind: str, names: list[str]) -> list[str]:
    """Those of the columns that a warning of this kind should name now. They count as reported."""
    if is_muted(kind):
        return []
    reported = _reported.get()
    if reported is None:
        return names
    new = [name for name in names if (kind, name) not in reported]
    reported.update((kind, name) for name in new)
    return new


def warn_of_empty_cells(frame: pd.DataFrame, rows: np.ndarray | None = None) -> None:
    """Name the columns that hold NaN, in all rows or in those where `rows` is true."""
    if is_muted(EMPTY_CELLS):
        return
    names = []
    for name, column in frame.items():
        empty = column.isna().to_numpy()
        if (empty if rows is None else empty & rows).any():
            names.append(name)
    if names := unreported(EMPTY_CELLS, names):
        warn_fallback(
            f"Covariates have empty cells (NaN): {listed([repr(n) for n in names], 30)}. The "
            "model takes those values as unknown. If an empty cell means 0 or 'none', fill it in."
        )


def missing_covariates(names: Sequence[str], places: str, fix: str = "") -> ValueError:
    fix = fix or _GIVE_COVARIATES
    columns = first_few(map(repr, names), limit=8)
    return ValueError(f"Covariates are missing or NaN: {columns}, at {places}. {fix}")


def absent_covariates(names: Sequence[str], places: str) -> ValueError:
    """`missing_covariates` for columns that `X` does not have at all."""
    return missing_covariates(
        names,
        places,
        f"{_GIVE_COVARIATES} If a column's future is unknown, fit without it, or name it in "
        "past_covariates where the model has that parameter.",
    )


def check_future_covariates(
    future: Panel, skipped_too: bool, allow_empty_cells: bool = False
) -> None:
    """Raise unless the covariates are there for the rows asked, or for every step.

    With `allow_empty_cells`, NaN passes in a row that was given, but a row must not be absent.
    """
    if future.X.shape[1] == 0:
        return
    missing = unusable_cells(future.X)
    if not missing.any():
        return
    if allow_empty_cells:
        is_required = future.X.columns.isin(future.layout.covariates.required)
        is_absent = _is_absent_row(future)[:, None] & is_required
        missing = missing & (is_absent | future.X.notna().to_numpy())
    if not skipped_too:
        missing = missing & future.given[:, None]
    rows = np.flatnonzero(missing.any(axis=1))
    if len(rows) == 0:
        return
    fix = ""
    if not future.given[rows].any():
        fix = (
            "The forecast rolls through these steps on its way to the rows asked, so add them to X."
        )
    names = future.X.columns[missing.any(axis=0)].tolist()
    raise missing_covariates(names, first_few(map(future.describe_row, rows)), fix)


def _is_absent_row(future: Panel) -> np.ndarray:
    absent = ~future.given
    if absent.any() and future.axis.tz is not None and future.axis.kind == "wall":
        # Nobody can give a row for the hour that spring skips.
        absent &= future.axis.exists(future.steps)
    return absent


def learn_ranges(history: Panel) -> Ranges:
    """The range of each numeric covariate over the rows that have a target."""
    # Date features such as a trend leave their range by design.
    computed = {name for recipe in history.layout.covariates.recipes for name in recipe.columns}
    unobserved = np.isnan(history.y)
    starts = history.offsets[:-1]
    ranges = {}
    for name, column in history.X.items():
        if name in computed or not is_numeric_dtype(column.dtype):
            continue
        values = column.to_numpy(np.float64, na_value=np.nan)
        if unobserved.any():
            values = np.where(unobserved, np.nan, values)
        lowest = np.fmin.reduceat(values, starts)
        highest = np.fmax.reduceat(values, starts)
        ranges[name] = np.column_stack([lowest, highest])
    return ranges


def extend_ranges(ranges: Ranges, new_series: Panel) -> Ranges:
    added = learn_ranges(new_series)
    return {name: np.vstack([ranges[name], added[name]]) for name in ranges if name in added}


def warn_if_out_of_range(future: Panel, ranges: Ranges, per_series: bool, owner: str) -> None:
    """Name the covariates whose future values lie far outside those that the model learned from."""
    if is_muted(OUT_OF_RANGE):
        return
    examples = {}
    for name, column in future.X.items():
        if name not in ranges or not is_numeric_dtype(column.dtype):
            continue
        bounds = ranges[name]
        if per_series:
            bounds = bounds[future.ids]
        else:
            pooled = [np.fmin.reduce(bounds[:, 0]), np.fmax.reduce(bounds[:, 1])]
            bounds = np.tile(pooled, (future.n_series, 1))
        values = column.to_numpy(np.float64, na_value=np.nan)
        if example := _first_far_value(future, values, bounds):
            examples[name] = example
    if names := unreported(OUT_OF_RANGE, list(examples)):
        warn_fallback(
            f"Covariates lie far outside their training range: {listed([repr(n) for n in names])}. "
            f"{names[0]!r} {examples[names[0]]}. {owner} has not learned the effect of such "
            "values, so neither the forecast nor its interval can be trusted there. Check the "
            "values and their units, or leave the column out."
        )


def _first_far_value(future: Panel, values: np.ndarray, bounds: np.ndarray) -> str:
    """Describe the first value that is far outside its series' `bounds`; empty if none is."""
    low, high = future.per_row(bounds).T
    margin = _FAR * (high - low)
    rows = np.flatnonzero((values < low - margin) | (values > high + margin))
    # A constant column may differ by rounding in the future too.
    moves = ~is_constant_range(np.fmin(low, values)[rows], np.fmax(high, values)[rows])
    if not moves.any():
        return ""
    row = rows[moves][0]
    seen = f"ran from {low[row]:.8g} to {high[row]:.8g}"
    if is_constant_range(low[row], high[row]):
        seen = f"was always {low[row]:.8g}"
    return f"is {values[row]:.8g} at {future.describe_row(row)}, but {seen} in training"
