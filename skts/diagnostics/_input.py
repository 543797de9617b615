"""Turning what users pass to a diagnostic into one evenly spaced array."""

from typing import Any

import numpy as np

from skts.core._covariates import Covariates
from skts.core._errors import first_few
from skts.core._grid import build_history, on_wall_clock
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._params import Real
from skts.core._rows import read_rows, read_target

SIGNIFICANCE = [Real(0, 1, closed="neither")]


def read_series(y: Any, *, wall_clock: bool = False, trim: bool = True) -> Panel:
    """One series in time order, with NaN at its gaps; `trim` drops NaN from its ends."""
    rows = read_rows(None, y)
    layout, ids, steps = Layout.learn(rows, Covariates.none())
    if layout.n_series > 1:
        raise ValueError(
            f"This takes one series, but y is a panel of {layout.n_series}. Pick one, as in "
            f"y.loc[{layout.label(0)!r}], or go through them with y.groupby(level=...).apply."
        )
    panel = build_history(layout, ids, steps, np.asarray(rows.y), rows.covariates)
    if wall_clock:
        panel = on_wall_clock(panel)
    known = np.flatnonzero(~np.isnan(panel.y))
    if not len(known):
        raise ValueError("y holds no value that is not NaN.")
    if not trim:
        return panel
    return panel.windows(np.zeros(1, dtype=np.int64), known[:1], known[-1:] + 1)


def read_values(y: Any) -> np.ndarray:
    """The values of `read_series`, with a short cut for the arrays of a model search."""
    if isinstance(y, np.ndarray) and y.ndim == 1 and y.dtype == float and not np.isinf(y).any():
        return y
    return read_series(y).y if hasattr(y, "iloc") else read_target(y)


def require_variation(values: np.ndarray, needed: int, purpose: str) -> None:
    known = values[~np.isnan(values)]
    if len(known) < needed:
        raise ValueError(f"{purpose} needs at least {needed} values, but there are {len(known)}.")
    if np.ptp(known) == 0:
        raise ValueError(f"{purpose} needs values that vary, but all are {known[0]:g}.")


def select_series(model: Any, series: Any) -> int:
    """The id of the series of a fitted forecaster that a label names."""
    from skts.core._handle import ForecasterHandle  # slow to import

    handle = ForecasterHandle(model)
    layout = handle.layout
    if layout.keys is None:
        if series is not None:
            raise ValueError("The model saw one series without a label, so leave out series.")
        return 0
    labels = layout.keys.tolist()
    if series is None and len(labels) == 1:
        return 0
    if series not in labels:
        raise ValueError(
            f"The model was fitted to a panel: set series to one of {first_few(map(repr, labels))}."
            f" Got {series!r}."
        )
    series_id = labels.index(series)
    if series_id in handle.failures:
        raise ValueError(f"Series {series!r} has no model: {handle.failures[series_id]}")
    return int(series_id)
