"""Covariates of rows that are read but not forecast.

A lead reads steps past the horizon, and a model for chosen steps may read the steps between them.
Whoever knows those rows, a call to `forecast` or a backtest, puts them at hand. They then reach the
model through any wrappers, which pass on only the rows that they ask for.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._covariate_checks import unreported
from skts.core._covariates import concat_rows
from skts.core._errors import counted, warn_fallback
from skts.core._grid import cover_skipped_hour
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._rows import read_rows

# A forecaster cannot see the steps in front of it, so it knows a lead by its name.
_LEAD_COLUMN = re.compile(r"(?P<source>.+)_lead_(?P<lead>\d+)")

_at_hand: ContextVar[Any] = ContextVar("rows_at_hand", default=None)


@contextmanager
def rows_at_hand(X: Any) -> Iterator[None]:
    """Within this block, a model may read any row of `X`, which is in the form of its input."""
    token = _at_hand.set(X)
    try:
        yield
    finally:
        _at_hand.reset(token)


def has_rows_at_hand() -> bool:
    return _at_hand.get() is not None


def look_up(
    layout: Layout, axis: TimeAxis, ids: np.ndarray, steps: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The covariates of those of these rows that are at hand, and a mask of which they are."""
    if (X := _at_hand.get()) is None or not len(ids):
        return layout.covariates.template, np.zeros(len(ids), bool)
    rows = read_rows(X)
    is_known = ~layout.is_unseen(rows)
    if not is_known.any():
        return layout.covariates.template, np.zeros(len(ids), bool)
    if not is_known.all():
        rows = read_rows(rows.frame[is_known])
    given = pd.MultiIndex.from_arrays(layout.locate(rows, axis))
    # The two runs of autumn's repeated hour are one step of the wall clock.
    distinct = np.flatnonzero(~given.duplicated())
    places = given[distinct].get_indexer(pd.MultiIndex.from_arrays([ids, steps]))
    is_found = places >= 0
    frame = layout.covariates.select(rows, "The model")
    return frame.take(distinct[places[is_found]]).reset_index(drop=True), is_found


def with_rows_at_hand(future: Panel) -> Panel:
    """The future, in which the rows that were not given are taken from those at hand."""
    if future.given.all() or not future.X.shape[1]:
        return future
    layout = future.layout
    skipped = np.flatnonzero(~future.given)
    ids = future.per_row(future.ids)[skipped]
    frame, is_found = look_up(layout, future.axis, ids, future.steps[skipped])
    if not is_found.any():
        return future
    found = skipped[is_found]
    steps = future.steps[found]
    numbers = np.arange(len(found))
    frame = layout.covariates.arrange(
        frame, numbers, ids[is_found], lambda some: future.axis.to_times(steps[some])
    )
    source = np.arange(len(future))
    source[found] = len(future) + numbers
    X = concat_rows([future.X, frame]).take(source).reset_index(drop=True)
    given = future.given.copy()
    given[found] = True
    future = replace(future, X=layout.covariates.restore_dtypes(X), given=given)
    return future if future.axis.kind == layout.axis.kind else cover_skipped_hour(future)


def refuse_leads_of(past_covariates: list[str], columns: list[str]) -> None:
    """Raise if a step in front of a forecaster has made a lead of one of its past covariates."""
    matches = map(_LEAD_COLUMN.fullmatch, columns) if past_covariates else ()
    # A ColumnTransformer puts the name of its branch in front of a column's.
    sources = {match["source"].rpartition("__")[2] for match in matches if match}
    for name in past_covariates:
        if name.rpartition("__")[2] in sources:
            raise lead_of_past_covariate(name)


def longest_lead_in(columns: Iterable[str]) -> int:
    """The longest lead among the columns that a step in front of a forecaster has made."""
    matches = map(_LEAD_COLUMN.fullmatch, columns)
    return max((int(match["lead"]) for match in matches if match), default=0)


def has_its_leads(layout: Layout, ids: np.ndarray, steps: np.ndarray) -> np.ndarray | bool:
    """False for a series' last rows, whose leads are empty as a matter of course."""
    n_last = longest_lead_in(layout.covariates.names)
    return steps + n_last <= layout.last[ids] if n_last else True


def lead_of_past_covariate(name: str) -> ValueError:
    return ValueError(
        f"{name!r} is a past covariate, so its later values are unknown when a forecast is made, "
        "and a lead of it would leak them into training. Take it out of LeadFeatures, or out of "
        "past_covariates if it is known in advance."
    )


def reads_marked_row(panel: Panel, is_marked: np.ndarray, n_steps: int) -> np.ndarray:
    """Whether one of the `n_steps` steps after each row is marked, or past its series' end."""
    marked = np.append(np.flatnonzero(is_marked), len(panel))
    rows = np.arange(len(panel))
    next_marked = marked[np.searchsorted(marked, rows, "right")]
    return np.minimum(next_marked, panel.per_row(panel.offsets[1:])) <= rows + n_steps


def report_absent_row(n_steps: int, place: str, takes_missing: bool) -> None:
    """Raise, or warn if the model takes missing values, where X ends too soon for the leads."""
    cause = (
        f"LeadFeatures reads {counted(n_steps, 'step')} past the last row that is forecast, but X "
        f"has no row for {place}"
    )
    fix = "Call forecast with an X that goes on so far past the horizon."
    if not takes_missing:
        raise ValueError(f"{cause}. {fix}")
    if unreported("later rows", ["leads"]):
        warn_fallback(f"{cause}, so the model takes those leads as unknown. {fix}")
