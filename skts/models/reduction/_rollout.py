"""Run fitted learners forward over the future, for all series, origins and paths at once."""

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.features._windows import compute_window, reach
from skts.models.reduction._compiled import Compiled
from skts.models.reduction._design import Design, filled
from skts.models.reduction._learner import Learner

# The general path builds tables of at most this many cells.
_CELLS_PER_CALL = 8_000_000


def roll_out(
    design: Design,
    learners: list[Learner],
    history: Panel,
    future: Panel,
    paths: np.ndarray,
    use_kernel: bool,
    n_jobs: int | None,
) -> np.ndarray:
    """Turn the shocks in `paths` (paths by future rows) into values, in place.

    Learner h predicts h + 1 steps ahead; after the last, the first takes over from there.
    """
    memory = reach(design.windows)
    past = filled(history, history.y)[history.offsets[1:, None] + np.arange(-memory, 0)]
    known = design.known_ahead(history, future)
    twins = [learner.compiled() if use_kernel else None for learner in learners]
    if len(learners) == 1 and isinstance(twins[0], Compiled):
        matrix = _known_matrix(design, learners[0], twins[0], known, np.arange(len(known)))
        twins[0].recurse(design.windows, past, matrix, future.offsets, paths, n_jobs)
        return paths

    # A lane is one path of one stretch. `values` has its past and then its future.
    lengths = np.tile(future.lengths, len(paths))
    path_of, stretch_of = np.divmod(np.arange(len(lengths)), future.n_series)
    starts = np.cumsum(lengths + memory) - lengths
    values = np.empty(starts[-1] + lengths[-1])
    values[starts[:, None] + np.arange(-memory, 0)] = past[stretch_of]
    batch = max(_CELLS_PER_CALL // len(design.columns), 1)
    for step in range(lengths.max()):
        ahead, running = step % len(learners), np.flatnonzero(lengths > step)
        learner, twin = learners[ahead], twins[ahead]
        for lanes in np.split(running, np.arange(batch, len(running), batch)):
            rows = future.offsets[stretch_of[lanes]] + step
            origins = starts[lanes] + step - ahead
            if isinstance(twin, Compiled):
                lagged = np.empty((len(design.windows), len(lanes)))
                for window, column in zip(design.windows, lagged, strict=True):
                    compute_window(window, values, origins, column)
                matrix = _known_matrix(design, learner, twin, known, rows)
                predicted = twin.predict(matrix, lagged.T, n_jobs)
            else:
                predicted = learner.predict(design.table(known, rows, values, origins))
            paths[path_of[lanes], rows] += predicted
            values[starts[lanes] + step] = paths[path_of[lanes], rows]
    return paths


def _known_matrix(
    design: Design, learner: Learner, twin: Compiled, known: pd.DataFrame, rows: np.ndarray
) -> np.ndarray:
    if all(twin.columns):
        return np.empty((len(rows), 0))
    if learner.encoding is not None:
        return twin.known_part(learner.encoding.apply(known.take(rows)))
    # Transformers want every column, though what they make of the lags is thrown away.
    memory = reach(design.windows)
    table = design.table(known, rows, np.zeros(memory), np.full(len(rows), memory))
    return twin.known_part(learner.prepare(table))
