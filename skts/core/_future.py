"""Matching a user's future covariates to the steps of a horizon."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._layout import Layout
from skts.core._rows import read_rows


def future_rows(
    layout: Layout, horizon: int, X: Any, owner: str
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The ids, steps and covariates of the next `horizon` steps; NaN where `X` has none."""
    listed = X if isinstance(X, list | tuple) else [X]
    if listed and all(isinstance(value, int | float) for value in listed):
        raise ValueError(
            f"X must be a table of future covariates, not {X!r}. For intervals, write level={X!r}."
        )
    if X is None:
        ids, steps = layout.future(horizon)
        frame, source = pd.DataFrame(), np.full(len(ids), -1)
    else:
        rows = read_rows(X)
        frame = layout.covariates.select(rows, owner)
        given_ids, given_steps = layout.locate(rows)
        ids, steps = layout.future(horizon, np.unique(given_ids))
        given = pd.MultiIndex.from_arrays([given_ids, given_steps])
        if not given.is_unique:
            repeated = layout.index(given_ids, given_steps)[given.duplicated()]
            raise ValueError(
                f"X has several rows for {first_few(repeated)}. Give each future step once."
            )
        source = given.get_indexer(pd.MultiIndex.from_arrays([ids, steps]))
    frame = layout.covariates.arrange(
        frame, source, ids, lambda some: layout.axis.to_times(steps[some])
    )
    return ids, steps, frame
