"""The quickest way to call a learner once for each step of a forecast.

Building and checking a frame costs about a millisecond, far more than most predictions. So the
kernel is used if it can be, arrays where names and dtypes are known not to matter, and frames last.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skts.models.reduction._compiled import Compiled
from skts.models.reduction._design import Design
from skts.models.reduction._engine import compiled_form
from skts.models.reduction._fitting import transform
from skts.models.reduction._flat_model import NotCompilable
from skts.models.reduction._learner import Learner
from skts.models.reduction._steps import parts
from skts.models.reduction._table import join_table
from skts.models.reduction._trace import Traced, scaling_array, trace
from skts.models.reduction._traits import takes_missing

# LightGBM predicts this many rows in about the time that compiling takes.
_FEWEST_ROWS_TO_COMPILE = 5000

# Takes rows of the future and, for each, the windows of the target. Returns their predictions.
Predictor = Callable[[np.ndarray, np.ndarray], np.ndarray]


def make_predictor(
    design: Design,
    learner: Learner,
    compiled: Compiled | str | None,
    known: pd.DataFrame,
    own_rows: np.ndarray,
    n_jobs: int | None,
) -> Predictor:
    """A predictor of those rows of `known` that are among `own_rows`, which ascend.

    `compiled` is the learner's compiled form, or None if the estimator is to do all the work.
    """
    if isinstance(compiled, Compiled):
        matrix = known_matrix(design, learner, compiled, known, own_rows)
        return lambda rows, lagged: compiled.predict(
            matrix[np.searchsorted(own_rows, rows)], lagged, n_jobs
        )
    if predictor := _array_predictor(design, learner, known, own_rows, compiled is not None):
        return predictor
    return lambda rows, lagged: learner.predict(join_table(design, known.take(rows), lagged))


def predict_table(learner: Learner, features: pd.DataFrame, use_kernel: bool) -> np.ndarray:
    """`learner.predict`, by the kernel if the table is large enough to repay compiling."""
    is_worth_it = use_kernel and len(features) >= _FEWEST_ROWS_TO_COMPILE
    compiled = compiled_form(learner) if is_worth_it else None
    if not isinstance(compiled, Compiled):
        return learner.predict(features)
    known = compiled.known_part(learner.prepare(features))
    return compiled.predict(known, features[learner.lagged].to_numpy())


def known_matrix(
    design: Design,
    learner: Learner,
    compiled: Compiled,
    known: pd.DataFrame,
    rows: np.ndarray | None = None,
) -> np.ndarray:
    """The regressor's known columns, for some `rows` or for all, as the kernel takes them."""
    if all(compiled.columns):
        return np.empty((len(known if rows is None else rows), 0))
    known = known if rows is None else known.take(rows)
    if learner.encoding is not None:
        return compiled.known_part(learner.encoding.apply(known))
    matrix = compiled.known_part(learner.prepare(_with_any_lags(design, learner, known)))
    if np.isnan(matrix).any() and not takes_missing(learner.regressor):
        raise ValueError(
            f"A covariate is NaN when it reaches {type(learner.regressor).__name__}, which takes "
            "no missing values. Fill it in, or give it to an imputer."
        )
    return matrix


def _with_any_lags(design: Design, learner: Learner, known: pd.DataFrame) -> pd.DataFrame:
    """Transformers want every column, though what they make of the lags is thrown away."""
    example = learner.probe[learner.lagged].to_numpy()[:1]
    return join_table(design, known, np.repeat(example, len(known), axis=0))


def _array_predictor(
    design: Design, learner: Learner, known: pd.DataFrame, own_rows: np.ndarray, may_trace: bool
) -> Predictor | None:
    """Apply the leading transformers that `trace` follows by hand, and give the rest arrays."""
    if learner.deferred:
        return None
    table = _with_any_lags(design, learner, known.take(own_rows))
    if learner.encoding is not None:
        table = learner.encoding.apply(table)
    windows = {name: Traced(i) for i, name in enumerate(learner.lagged)}
    columns = [windows.get(name) for name in table.columns]
    steps = [*learner.transformers, learner.regressor]
    while may_trace and len(steps) > 1:
        try:
            columns = trace(steps[0], columns)
        except NotCompilable:  # this step and those after it are called instead
            break
        table = steps.pop(0).transform(table)
    if isinstance(table, pd.DataFrame):
        if not _takes_arrays(steps[0], table, is_last=len(steps) == 1):
            return None
        steps[0] = _without_names(steps[0])
        table = table.to_numpy(np.float64, na_value=np.nan)
    if not isinstance(table, np.ndarray) or table.dtype != np.float64:
        return None

    traced = [column for column in columns if column]
    is_lagged = np.array([column is not None for column in columns])
    sources = np.array([column.window for column in traced], np.int64)
    scalings = scaling_array(traced).transpose(1, 2, 0)

    def predict(rows: np.ndarray, lagged: np.ndarray) -> np.ndarray:
        lagged = lagged[:, sources]
        for subtract, divide, multiply, add in scalings:
            lagged = (lagged - subtract) / divide * multiply + add
        features = table[np.searchsorted(own_rows, rows)]
        features[:, is_lagged] = lagged
        for transformer in steps[:-1]:
            features = transformer.transform(features)
        return np.ravel(steps[-1].predict(features))

    return predict


def _takes_arrays(step: Any, table: pd.DataFrame, is_last: bool) -> bool:
    """Whether a step that was fitted on a frame uses its names and dtypes only to check them."""
    state = getattr(step, "__dict__", {})
    is_plain = (
        type(step).__module__.startswith("sklearn.")
        and all(dtype.kind in "fiub" for dtype in table.dtypes)
        and "feature_names_in_" in state
        and not {"estimator_", "estimators_", "regressor_", "categories_", "func"} & state.keys()
        and getattr(step, "is_categorical_", None) is None
        and len(parts(step)) == 1
    )
    # A transformer that is set to return frames would lose their names.
    return is_plain and (is_last or isinstance(transform(step, table[:1]), np.ndarray))


def _without_names(step: Any) -> Any:
    step = copy.copy(step)
    del step.feature_names_in_
    return step
