"""Run fitted learners forward over the future, for all series, origins and paths at once."""

import copy
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.features._windows import Window, compute_window, reach
from skts.models.reduction._compiled import Compiled
from skts.models.reduction._design import Design, filled
from skts.models.reduction._learner import Learner
from skts.models.reduction._steps import parts
from skts.models.reduction._table import build_table

# One call to a regressor gets at most this many cells.
_CELLS_PER_CALL = 8_000_000

# Predicts some rows of the future from the values before their origins.
_Predictor = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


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

    turns, read = future.row_numbers() % len(learners), _window_reader(design.windows)
    predictors = [
        _predictor(design, learners[i], twins[i], known, np.flatnonzero(turns == i), read, n_jobs)
        for i in range(turns.max() + 1)
    ]
    # A lane is one path of one stretch. `values` has its past and then its future.
    lengths = np.tile(future.lengths, len(paths))
    path_of, stretch_of = np.divmod(np.arange(len(lengths)), future.n_series)
    starts = np.cumsum(lengths + memory) - lengths
    values = np.empty(starts[-1] + lengths[-1])
    values[starts[:, None] + np.arange(-memory, 0)] = past[stretch_of]
    batch = max(_CELLS_PER_CALL // len(design.columns), 1)
    for step in range(lengths.max()):
        ahead, running = step % len(learners), np.flatnonzero(lengths > step)
        for first in range(0, len(running), batch):
            lanes = running[first : first + batch]
            rows, places = future.offsets[stretch_of[lanes]] + step, starts[lanes] + step
            values[places] = paths[path_of[lanes], rows] + predictors[ahead](
                rows, values, places - ahead
            )
            paths[path_of[lanes], rows] = values[places]
    return paths


def _predictor(
    design: Design,
    learner: Learner,
    twin: Compiled | str | None,
    known: pd.DataFrame,
    own_rows: np.ndarray,
    read: Callable[[np.ndarray, np.ndarray], np.ndarray],
    n_jobs: int | None,
) -> _Predictor:
    """The quickest way to predict rows among `own_rows`; frames cost a millisecond a step."""
    if isinstance(twin, Compiled):
        matrix = _known_matrix(design, learner, twin, known, own_rows)
        return lambda rows, values, origins: twin.predict(
            matrix[np.searchsorted(own_rows, rows)], read(values, origins), n_jobs
        )
    if not _takes_arrays(learner):
        return lambda rows, values, origins: learner.predict(
            build_table(design, known, rows, values, origins)
        )

    assert learner.encoding is not None
    regressor = copy.copy(learner.regressor)
    is_lag = np.isin(vars(regressor).pop("feature_names_in_"), design.lagged)
    matrix = learner.encoding.apply(known.take(own_rows)).to_numpy(np.float64, na_value=np.nan)

    def predict(rows: np.ndarray, values: np.ndarray, origins: np.ndarray) -> np.ndarray:
        table = np.empty((len(rows), len(is_lag)))
        table[:, is_lag] = read(values, origins)
        table[:, ~is_lag] = matrix[np.searchsorted(own_rows, rows)]
        return np.ravel(regressor.predict(table))

    return predict


def _takes_arrays(learner: Learner) -> bool:
    """Whether the regressor is known to use the names of its columns only to check them."""
    regressor, encoding = learner.regressor, learner.encoding
    return (
        encoding is not None
        and "native" not in encoding.styles.values()
        and type(regressor).__module__.startswith("sklearn.")
        and "feature_names_in_" in vars(regressor)
        and not {"estimator_", "estimators_", "regressor_"} & vars(regressor).keys()
        and getattr(regressor, "is_categorical_", None) is None
        and len(parts(regressor)) == 1
    )


def _window_reader(windows: Sequence[Window]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function that gives every window at each origin; all plain lags are read in one go."""
    lags = np.array([window.lag for window in windows], np.int64)
    statistics = [(i, window) for i, window in enumerate(windows) if window.statistic != "value"]

    def read(values: np.ndarray, origins: np.ndarray) -> np.ndarray:
        block = values[origins - lags[:, None]]
        for i, window in statistics:
            compute_window(window, values, origins, block[i])
        return block.T

    return read


def _known_matrix(
    design: Design, learner: Learner, twin: Compiled, known: pd.DataFrame, rows: np.ndarray
) -> np.ndarray:
    if all(twin.columns):
        return np.empty((len(rows), 0))
    if learner.encoding is not None:
        return twin.known_part(learner.encoding.apply(known.take(rows)))
    # Transformers want every column, though what they make of the lags is thrown away.
    memory = reach(design.windows)
    table = build_table(design, known, rows, np.zeros(memory), np.full(len(rows), memory))
    return twin.known_part(learner.prepare(table))
