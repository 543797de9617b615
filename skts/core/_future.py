"""Matching a user's future covariates to the steps of a horizon."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skts.core._covariate_checks import absent_covariates, missing_covariates
from skts.core._errors import first_few
from skts.core._layout import Layout
from skts.core._limits import check_horizon
from skts.core._rows import read_rows


def is_table(X: Any) -> bool:
    """False for None, and for interval levels that were given in the place of X."""
    values = X if isinstance(X, list | tuple) else [X]
    are_numbers = bool(values) and all(isinstance(value, int | float) for value in values)
    return X is not None and not are_numbers


def future_rows(
    layout: Layout,
    horizon: int,
    X: Any,
    owner: str,
    required: Sequence[str] = (),
    is_closed: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    *,
    chosen: Sequence[int] | None = None,
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The ids, steps and covariates of the next `horizon` steps; NaN where `X` has none.

    It is an error if `X` lacks a column in `required`, or a row for one. Closed steps, which
    `is_closed` tells from ids and steps, are left out unless `X` has a row for them. With
    `chosen`, there are rows for these steps ahead only.
    """
    if X is not None and not is_table(X):
        raise ValueError(
            f"X must be a table of future covariates, not {X!r}. For intervals, write level={X!r}."
        )
    if X is None:
        ids, steps = layout.future(horizon)
        frame = pd.DataFrame()
        source = np.full(len(ids), -1)
    else:
        rows = read_rows(X)
        frame = layout.covariates.select(rows, owner)
        ids, steps, source = _match_rows(layout, horizon, *layout.locate(rows))
    if chosen is not None:
        kept = np.isin(steps - layout.last[ids], chosen)
        ids, steps, source = ids[kept], steps[kept], source[kept]
    if is_closed is not None and (source < 0).any():
        kept = _open_or_given(ids, steps, source, is_closed)
        ids, steps, source = ids[kept], steps[kept], source[kept]
    if absent := [name for name in required if name not in frame]:
        raise absent_covariates(absent, _describe(layout, ids, steps))
    if required and (is_absent := source < 0).any():
        raise missing_covariates(required, _describe(layout, ids[is_absent], steps[is_absent]))
    frame = layout.covariates.arrange(
        frame, source, ids, lambda some: layout.axis.to_times(steps[some])
    )
    return ids, steps, frame


def _open_or_given(
    ids: np.ndarray,
    steps: np.ndarray,
    source: np.ndarray,
    is_closed: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    kept = (source >= 0) | ~is_closed(ids, steps)
    if not kept.any():
        raise ValueError(
            "Every step of the horizon is closed. The horizon counts closed steps too, so "
            "lengthen it, or ask for the open times with predict(X)."
        )
    return kept


def _match_rows(
    layout: Layout, horizon: int, given_ids: np.ndarray, given_steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ids and steps of the horizon, with the given row for each; -1 where there is none."""
    given = pd.MultiIndex.from_arrays([given_ids, given_steps])
    if not given.is_unique:
        repeated = layout.index(given_ids, given_steps)[given.duplicated()]
        raise ValueError(
            f"X has several rows for {first_few(repeated)}. Give each future step once."
        )
    if layout.axis.is_regular:
        ids, steps = layout.future(horizon, np.unique(given_ids))
    else:
        ids, steps = _next_given_times(layout, horizon, given_ids, given_steps)
    return ids, steps, given.get_indexer(pd.MultiIndex.from_arrays([ids, steps]))


def _next_given_times(
    layout: Layout, horizon: int, ids: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Without a frequency, the horizon is each series' first given times after its cutoff."""
    series = np.unique(ids)
    check_horizon(horizon, len(series))
    later = np.flatnonzero(steps > layout.last[ids])
    later = later[np.lexsort((steps[later], ids[later]))]
    counts = np.bincount(ids[later], minlength=layout.n_series)[series]
    if counts.min() < horizon:
        raise ValueError(
            f"The training dates follow no frequency, so X must give the {horizon} future dates, "
            f"but it has {counts.min()} after the cutoff. Add rows, or shorten the horizon."
        )
    starts = np.cumsum(counts) - counts
    chosen = later[(starts[:, None] + np.arange(horizon)).ravel()]
    return ids[chosen], steps[chosen]


def _describe(layout: Layout, ids: np.ndarray, steps: np.ndarray) -> str:
    return first_few(map(layout.describe_step, ids, steps))
