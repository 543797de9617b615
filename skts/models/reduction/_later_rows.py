"""The rows after a horizon, which leads of covariates read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skts.core._layout import ranges
from skts.core._other_rows import with_rows_at_hand
from skts.core._panel import Panel


def later_rows(future: Panel, n_steps: int, whole: Panel, optional: Sequence[str]) -> Panel:
    """The `n_steps` rows after each segment of `future`. Those with covariates count as given.

    A forecast from an earlier cutoff finds them in `whole`, the history of all series. The others
    come from the rows at hand. `optional` names the covariates that a row can do without.
    """
    covariates = future.layout.covariates
    lengths = np.full(future.n_series, n_steps)
    steps = ranges(future.steps[future.offsets[1:] - 1] + 1, lengths)
    ids = np.repeat(future.ids, n_steps)
    rows = whole.find(np.searchsorted(whole.ids, ids), steps)
    given = (rows >= 0) & whole.given[rows]
    source = np.where(given, np.cumsum(given) - 1, -1)
    seen = whole.X.take(rows[given]).reset_index(drop=True)
    later = replace(
        future,
        offsets=np.arange(future.n_series + 1) * n_steps,
        steps=steps,
        y=np.full(len(steps), np.nan),
        X=covariates.arrange(seen, source, ids, lambda some: future.axis.to_times(steps[some])),
        given=given,
        weight=None,
    )
    later = with_rows_at_hand(later)
    if set(covariates.required) <= set(optional):  # dates and static columns need no row
        return replace(later, given=np.ones(len(later), bool))
    return later
