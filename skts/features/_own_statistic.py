"""A user's own statistic of a window."""

import math
import re
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from skts.core._errors import first_few

Statistic = Callable[[np.ndarray], Any]

# Windows are gathered this many values at a time, which is 8 MB.
_VALUES_PER_BATCH = 1_000_000


def statistic_name(function: Statistic) -> str:
    """The function's name, without the signs that boosters refuse in the name of a feature."""
    while isinstance(function, partial) and not hasattr(function, "__name__"):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    return re.sub(r"\W+", "_", name).strip("_")


def apply_statistic(
    function: Statistic,
    values: np.ndarray,
    ends: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
    allows_nan: bool,
) -> None:
    """Write to `out[i]` the statistic of `values[ends[i] + offsets]`, less the missing ones.

    The function gets a copy, so it may sort or change its argument.
    """
    batch = max(_VALUES_PER_BATCH // len(offsets), 1)
    for start in range(0, len(ends), batch):
        windows = values[ends[start : start + batch, None] + offsets]
        has_gap = np.isnan(windows).any(axis=1).tolist()
        for i, window in enumerate(windows):
            seen = window[~np.isnan(window)] if has_gap[i] else window.copy()
            result = _call(function, seen, window) if len(seen) else math.nan
            if not math.isfinite(result):
                _check_not_finite(function, window, result, allows_nan)
            out[start + i] = result


def _call(function: Statistic, values: np.ndarray, window: np.ndarray) -> float:
    try:
        result = function(values)
    except Exception as error:  # the function is the user's, and may raise anything
        raise ValueError(
            f"The statistic {statistic_name(function)} failed on {_describe(window)}, with "
            f"{type(error).__name__}: {error}. It must take one NumPy array, oldest value first."
        ) from error
    if isinstance(result, float):
        return result
    number = result[()] if isinstance(result, np.ndarray) else result
    if not isinstance(number, Real | np.bool_):
        raise ValueError(
            f"The statistic {statistic_name(function)} must return one number, but gave "
            f"{result!r:.80} for {_describe(window)}. Use a function for each number."
        )
    return float(number)


def _check_not_finite(
    function: Statistic, window: np.ndarray, result: float, allows_nan: bool
) -> None:
    # Neither an empty window nor an exploding forecast is the function's fault.
    if np.isnan(window).all() or np.isinf(window).any() or (allows_nan and math.isnan(result)):
        return
    raise ValueError(
        f"The statistic {statistic_name(function)} gave {result} for {_describe(window)}, and a "
        "regressor needs a finite number. Let it return one, such as 0, in that case."
    )


def _describe(window: np.ndarray) -> str:
    return f"the window [{first_few((f'{value:g}' for value in window), limit=8)}]"
