"""Series that a forecast names, and that the model has never seen."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import first_few, quiet_fallbacks
from skts.core._layout import Layout
from skts.core._rows import Rows


def has_unseen_series(layout: Layout, rows: Rows) -> bool:
    if layout.keys is None or rows.keys is None:
        return False
    return bool(layout.is_unseen(rows).any())


def introduce_series(
    layout: Layout, rows: Rows, optional: list[str], update: Callable[[Any, Any], Any]
) -> None:
    """Call `update` with a row without a value for each unseen series, just before its first.

    That row makes the series known, and brings its static covariates. `optional` are the columns
    that `rows` may lack.
    """
    unseen = np.flatnonzero(layout.is_unseen(rows))
    assert rows.keys is not None and rows.time_codes is not None
    unseen = unseen[np.lexsort((rows.time_codes[unseen], rows.row_series()[unseen]))]
    series, places = np.unique(rows.row_series()[unseen], return_index=True)
    first_rows = unseen[places]
    covariates = layout.covariates
    frame = covariates.select(rows, "the model")
    needed = [*covariates.static, *(name for name in covariates.required if name not in optional)]
    if absent := [name for name in needed if name not in frame]:
        raise ValueError(
            f"The new series {first_few(map(repr, rows.keys[series].tolist()))} need their "
            f"covariates, static ones too. Add {first_few(map(repr, absent), limit=8)} to X."
        )
    steps = layout.axis.to_steps(rows.row_times()[first_rows]) - 1
    keys = rows.keys.take(series)
    levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
    index = pd.MultiIndex.from_arrays([*levels, layout.axis.to_times(steps)])
    blank = {name: np.nan for name in covariates.required if name not in frame}
    X = frame.take(first_rows).assign(**blank).set_axis(index)
    with quiet_fallbacks():
        # These rows are not the user's, and the forecast that follows gives its own warnings.
        update(X, pd.Series(np.nan, index=index))
