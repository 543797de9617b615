"""Fitting series of one shape together, so that their preparation is a few array operations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skts.core._local import NO_VALUE_LEFT
from skts.core._panel import Panel
from skts.core._parallel import Outcome, failure_reason, gather_outcomes, run_tasks
from skts.core._warnings import recorded_warnings

# Larger blocks save no more time, and fall out of the processor's cache.
_VALUES_PER_BLOCK = 100_000
# Several blocks per worker even out those that take longer.
_BLOCKS_PER_JOB = 8

# Takes series by steps and the first step of each series, and returns their states.
BlockFit = Callable[[np.ndarray, np.ndarray], list[Any]]


def fit_in_blocks(
    fit: BlockFit, history: Panel, n_jobs: int | None
) -> tuple[dict[int, Any], dict[int, str]]:
    """Return the state of each series by id, and the reasons for those that `fit` refused.

    The series of a block start with a value. They agree in length, in the number of values, in
    the gap at their end and in being positive, so a check of one holds for all.
    """
    starts = history.first_values()
    if history.layout.n_series == 1 and starts[0] < len(history):
        return {0: fit(history.y[None, starts[0] :], history.steps[starts])[0]}, {}
    blocks = list(_blocks(history, effective_n_jobs(n_jobs)))
    tasks = [((fit, history.y[rows], history.steps[rows[:, 0]]),) for _, rows in blocks]
    results = run_tasks(_fit_block, tasks, n_jobs=n_jobs)
    outcomes: dict[int, Outcome] = {}
    for (ids, _), result in zip(blocks, results, strict=True):
        outcomes.update(zip(ids.tolist(), result, strict=True))
    empty: Outcome = (None, NO_VALUE_LEFT, [])
    return gather_outcomes([outcomes.get(i, empty) for i in history.ids.tolist()], history)


def trailing_gaps(history: Panel) -> np.ndarray:
    """The number of steps after each series' last value."""
    last_values = history.last_values()
    return np.where(last_values >= 0, history.offsets[1:] - 1 - last_values, 0)


def _blocks(history: Panel, n_jobs: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ids of each block, and its rows as an array of series by steps."""
    starts = history.first_values()
    shapes = pd.DataFrame(
        {
            "length": history.offsets[1:] - starts,
            "values": history.count(history.y),
            "gap": trailing_gaps(history),
            "positive": np.fmin.reduceat(history.y, history.offsets[:-1]) > 0,
        }
    )
    most_series = history.n_series // (n_jobs * _BLOCKS_PER_JOB) if n_jobs > 1 else len(shapes)
    for (length, *_), positions in shapes.groupby(list(shapes)).indices.items():
        if length == 0:
            continue
        size = max(min(_VALUES_PER_BLOCK // length, most_series), 1)
        for first in range(0, len(positions), size):
            block = positions[first : first + size]
            yield history.ids[block], starts[block, None] + np.arange(length)


def _fit_block(task: tuple[BlockFit, np.ndarray, np.ndarray]) -> list[Outcome]:
    """Each series' state or error, with its warnings, which a worker could not show."""
    fit, y, first_steps = task
    with recorded_warnings() as caught:
        try:
            return [(state, None, caught) for state in fit(y, first_steps)]
        except Warning:  # the caller's filters made it an error, which is no fault of the series
            raise
        except Exception as failure:  # one bad series must not sink the rest
            error = failure_reason(failure)
    if len(y) == 1:
        return [(None, error, caught)]
    # Halving finds the series at fault, and gives each its own reason.
    half = len(y) // 2
    front = _fit_block((fit, y[:half], first_steps[:half]))
    return front + _fit_block((fit, y[half:], first_steps[half:]))
