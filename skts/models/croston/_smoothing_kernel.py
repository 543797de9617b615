"""Simple exponential smoothing of every series of a panel."""

import numpy as np

from skts.core._jit import kernel


@kernel(nogil=True)
def smooth(
    values: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    levels: np.ndarray,
    before: np.ndarray,
) -> None:
    """Move each series' entry of `levels` through its values; `before` gets each row's level.

    A NaN value is skipped. A NaN level is replaced by the first value.
    """
    for series in range(len(levels)):
        level = levels[series]
        for row in range(offsets[series], offsets[series + 1]):
            before[row] = level
            if np.isnan(level):
                level = values[row]
            elif not np.isnan(values[row]):
                level += weights[series] * (values[row] - level)
        levels[series] = level
