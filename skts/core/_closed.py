"""Closed steps: the hours, weekdays or months at which a series has never had a value."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._covariate_checks import CLOSED, is_muted, unreported
from skts.core._errors import counted, warn_fallback
from skts.core._panel import Panel

# As for a weekday that the time axis leaves out, a closure has to be seen three times.
FEWEST_CYCLES = 3
# A week has 168 hours, so a looser bound would often take chance gaps in one for a closure.
CHANCE = 1e-4


def closed_steps(history: Panel, ids: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Whether each step of a series falls where that series has always been without a value.

    Segment i of `history` is series i, and `steps` are on its axis. With a share p of values
    missing at the other times, n misses in a row count as a closure if p ** n is tiny.
    """
    is_closed = np.zeros(len(ids), dtype=bool)
    cycles = opening_cycles(history.axis)
    if not cycles or not len(ids) or not np.isnan(history.y).any():
        return is_closed
    series, positions = np.unique(ids, return_inverse=True)
    # Rows before a series' first value say nothing of its opening hours.
    bare = replace(history, X=history.X.iloc[:, :0])
    past = bare.windows(series, history.first_values()[series], history.offsets[series + 1])
    owners = past.per_row(np.arange(len(series)))
    past_places = _places(history.axis, past.steps)
    places = _places(history.axis, steps)
    for cycle in (n for n in cycles if n * (FEWEST_CYCLES - 1) < past.lengths.max()):
        cells = owners * cycle + past_places % cycle
        size = len(series) * cycle
        n_rows = np.bincount(cells, minlength=size).reshape(-1, cycle)
        n_values = np.bincount(cells[~np.isnan(past.y)], minlength=size).reshape(-1, cycle)
        n_open = np.where(n_values > 0, n_rows, 0).sum(axis=1, keepdims=True)
        missing = 1 - n_values.sum(axis=1, keepdims=True) / np.maximum(n_open, 1)
        never = (n_values == 0) & (n_rows >= FEWEST_CYCLES) & (missing**n_rows < CHANCE)
        is_closed |= never[positions, places % cycle]
    return is_closed


def closed_for_all(history: Panel, steps: np.ndarray) -> np.ndarray:
    """Whether each step is closed for every series that has values, and so for their sums."""
    series = np.flatnonzero(history.count(history.y))
    distinct, places = np.unique(steps, return_inverse=True)
    is_closed = closed_steps(
        history, np.repeat(series, len(distinct)), np.tile(distinct, len(series))
    )
    return np.logical_and.reduce(is_closed.reshape(len(series), -1), axis=0)[places]


def next_open_steps(history: Panel, ids: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each series, the first step from the one given on that is not closed."""
    closed = np.flatnonzero(closed_steps(history, ids, steps))
    if len(closed) == 0:
        return steps
    cycle = max(n for n in opening_cycles(history.axis) if n < history.lengths.max())
    later = steps[closed, None] + np.arange(cycle)
    is_closed = closed_steps(history, np.repeat(ids[closed], cycle), later.ravel())
    result = steps.copy()
    result[closed] += is_closed.reshape(later.shape).argmin(axis=1)
    return result


def cover_closed_steps(future: Panel, history: Panel) -> Panel:
    """Give each closed step that was not asked for the covariates of the next step that was."""
    required = future.layout.covariates.required
    if not required or future.given.all():
        return future
    skipped = np.flatnonzero(~future.given)
    ids = future.per_row(future.ids)
    closed = skipped[closed_steps(history, ids[skipped], future.steps[skipped])]
    given = np.flatnonzero(future.given)
    if not len(closed) or not len(given):
        return future
    following = np.minimum(given.searchsorted(closed), len(given) - 1)
    segments = future.per_row(np.arange(future.n_series))
    # After the last step that was asked for, that one stands in.
    following -= (segments[given[following]] != segments[closed]) & (following > 0)
    is_own = segments[given[following]] == segments[closed]
    source = np.arange(len(future))
    source[closed[is_own]] = given[following[is_own]]
    columns = {}
    for name in required:
        column = future.X[name]
        rows = np.where(column.isna().to_numpy(), source, np.arange(len(future)))
        columns[name] = column.take(rows).array
    return replace(future, X=future.layout.covariates.restore_dtypes(future.X.assign(**columns)))


def warn_of_closed_steps(history: Panel, ids: np.ndarray, steps: np.ndarray) -> None:
    """Say so if some of the steps asked for are closed."""
    if is_muted(CLOSED):
        return
    closed = np.flatnonzero(closed_steps(history, ids, steps))
    if len(closed) and unreported(CLOSED, [CLOSED]):
        first = history.layout.describe_step(ids[closed[0]], steps[closed[0]], history.axis)
        warn_fallback(
            f"The forecast covers {counted(len(closed), 'closed step')}, the first at {first}: the "
            "data never has a value at that time of the day, week or year, so no forecast there "
            "rests on any. Ask predict(X) for the open steps only, or, if nothing is sold when "
            "closed, add those rows to the training data with y=0."
        )


def opening_cycles(axis: TimeAxis) -> list[int]:
    """The lengths in steps of the cycles that opening times follow."""
    if not axis.has_dates or not axis.is_regular:
        return []
    lengths = map(axis.steps_per, ["year"] if axis.kind == "months" else ["day", "week"])
    return [int(n) for n in lengths if n >= 2 and n == int(n)]


def _places(axis: TimeAxis, steps: np.ndarray) -> np.ndarray:
    """Steps counted on the wall clock, so that 08:00 keeps its place when the clocks change."""
    if not axis.holidays and (axis.kind != "clock" or axis.tz is None):
        return steps
    codes, distinct = pd.factorize(steps)
    return np.floor(axis.position(axis.to_times(distinct))).astype(np.int64)[codes]
