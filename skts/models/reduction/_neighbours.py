"""Warn of a step in the forecaster's Pipeline whose result for a row depends on the other rows.

In training such a step sees all series end to end. A forecast hands it other rows: one date at a
time, for all series and paths at once. So it computes a feature that the regressor never saw.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skts.core._features import FrameTransformer
from skts.core._warnings import warn
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._fitting import transform
from skts.models.reduction._learner import Learner, holds_pipeline
from skts.models.reduction._schedule import Task
from skts.models.reduction._traits import is_opaque

# The latest rows of a few series show a step that reads across series, or up to years back.
_MOST_SERIES = 4
_MOST_ROWS = 4000
# The order of a sum may change with the number of rows. Results count as equal within this share
# of their range, plus this many units in their last place.
_SHARE_OF_RANGE = 1e-4
_LAST_PLACES = 100

_Apply = Callable[[pd.DataFrame], Any]


def warn_of_neighbours(source: ExampleSource, task: Task, learner: Learner) -> None:
    """Try the user's own steps, once fitted, on some training rows and on two halves of them."""
    for step, apply, table in (*_front_steps(source), *_later_steps(source, task, learner)):
        try:
            if not _reads_neighbours(apply, table):
                continue
            finding = "gives a row another result when other rows come with it"
        except Exception as error:  # the user's code may raise anything, and the fit has worked
            finding = f"fails on a part of its training rows ({error!r}), so it may need the others"
        warn(
            f"{_name(step)} {finding}. In training it sees all series end to end, and in a "
            "forecast only the rows being predicted, so such a step mixes series and gives wrong "
            "features. Use skts.LagFeatures or skts.RollingFeatures for earlier values, of "
            "covariates too, or compute the column in X beforehand.",
            UserWarning,
        )
        return


def _front_steps(source: ExampleSource) -> Iterator[tuple[Any, _Apply, pd.DataFrame]]:
    """The user's own steps ahead of the lags, each with its input."""
    design = source.design
    for number, step in enumerate(design.front):
        if isinstance(step, FrameTransformer) or not is_opaque(step):
            continue
        panel = source.panel.select(np.arange(min(source.panel.n_series, _MOST_SERIES)))
        table = replace(design, front=design.front[:number], keeps_frames=True).known(panel)
        # Where the past covariates are all of X, the step is never run.
        if table.shape[1] or not design.past.names:
            series = panel.per_row(panel.ids)[panel.given]
            yield step, partial(transform, step), table.iloc[_latest_rows(series)]


def _later_steps(
    source: ExampleSource, task: Task, learner: Learner
) -> Iterator[tuple[Any, _Apply, pd.DataFrame]]:
    """The user's own steps that see the lags, each applied together with those before it."""
    steps: list[tuple[Any, _Apply]] = [
        (step, replace(learner, transformers=learner.transformers[: number + 1]).prepare)
        for number, step in enumerate(learner.transformers)
        if is_opaque(step)
    ]
    if holds_pipeline(learner.regressor) and is_opaque(learner.regressor):
        steps.append((learner.regressor, learner.predict))
    if steps:
        rows = source.rows(task, learner)
        series = np.searchsorted(source.panel.offsets, rows, side="right")
        table = source.table(rows[_latest_rows(series)], task)
        yield from ((step, apply, table) for step, apply in steps)


def _latest_rows(series: np.ndarray) -> np.ndarray:
    """The last positions of the first few series, given the series of each row in order."""
    bounds = [0, *np.flatnonzero(np.diff(series)) + 1, len(series)][: _MOST_SERIES + 1]
    length = _MOST_ROWS // (len(bounds) - 1)
    spans = [np.arange(max(start, stop - length), stop) for start, stop in pairwise(bounds)]
    return np.concatenate(spans)


def _reads_neighbours(apply: _Apply, table: pd.DataFrame) -> bool:
    """The halves are random, so a row loses some neighbours at every distance. They keep order."""
    if len(table) < 2:
        return False
    whole = _as_frame(apply(table))
    is_first = np.random.default_rng(0).permutation(len(table)) % 2 == 0
    if all(_agree(_as_frame(apply(table[half])), whole[half]) for half in (is_first, ~is_first)):
        return False
    # A step that draws random numbers differs from itself, which tells nothing.
    return _agree(_as_frame(apply(table)), whole)


def _as_frame(output: Any) -> pd.DataFrame:
    if sparse.issparse(output):
        # A random projection keeps any difference, and spares a dense table of many flags.
        output = output @ np.random.default_rng(0).normal(size=output.shape[1])
    return pd.DataFrame(output).infer_objects()


def _agree(actual: pd.DataFrame, expected: pd.DataFrame) -> bool:
    if actual.shape != expected.shape:
        return False
    pairs = zip(actual.items(), expected.items(), strict=True)
    return all(_columns_agree(first, second) for (_, first), (_, second) in pairs)


def _columns_agree(actual: pd.Series, expected: pd.Series) -> bool:
    if actual.dtype.kind not in "fiub" or expected.dtype.kind not in "fiub":
        return list(map(str, actual)) == list(map(str, expected))
    values = expected.to_numpy(np.float64, na_value=np.nan)
    finite = values[np.isfinite(values)]
    precision = np.finfo(np.float32 if expected.dtype == np.float32 else np.float64).eps
    room = _SHARE_OF_RANGE * np.ptp(finite) if len(finite) else 0.0
    given = actual.to_numpy(np.float64, na_value=np.nan)
    return np.allclose(given, values, _LAST_PLACES * precision, room, equal_nan=True)


def _name(step: Any) -> str:
    function = getattr(getattr(step, "func", None), "__name__", None)
    return f"{type(step).__name__}({function})" if function else type(step).__name__
