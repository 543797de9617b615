"""Picking one series out of what a user passes, ready to draw."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import IrregularTimeError, first_few
from skts.core._rows import read_rows
from skts.diagnostics._input import read_series

TOTAL = "Total"


def as_series(y: Any) -> pd.Series:
    """Floats indexed by time, or by series and then time."""
    rows = read_rows(None, y)
    index = rows.frame.index if rows.times is None else rows.row_times()
    if rows.keys is not None:
        keys = rows.keys.take(rows.row_series())
        levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
        index = pd.MultiIndex.from_arrays([*levels, index])
    return pd.Series(rows.y, index=index, name=rows.y_name)


def keys_of(data: pd.Series | pd.DataFrame) -> pd.Index | None:
    """The series label of each row; None unless `data` is a panel."""
    return data.index.droplevel(-1) if data.index.nlevels > 1 else None


def choose(data: pd.Series | pd.DataFrame, series: Any) -> Any:
    """The label that `series` names, which a panel of one may leave out."""
    if (keys := keys_of(data)) is None:
        if series is not None:
            raise ValueError("This is a single series without a label, so leave out series.")
        return None
    labels = keys.unique().tolist()
    if series is None and len(labels) == 1:
        return labels[0]
    if series not in labels:
        raise ValueError(
            f"This is a panel: set series to one of {first_few(map(repr, labels))}. Got {series!r}."
        )
    return series


def rows_of(data: Any, label: Any) -> Any:
    """The rows of one series, indexed by time alone."""
    if (keys := keys_of(data)) is None:
        return data.set_axis(data.index.get_level_values(0))
    own = data[keys.isin([label])]
    return own.set_axis(own.index.get_level_values(-1))


def history_of(y: pd.Series, label: Any) -> pd.Series:
    """One series; for a label with "Total" in it, the sum of the series under it."""
    own = rows_of(y, label)
    parts = label if isinstance(label, tuple) else (label,)
    if len(own) or TOTAL not in parts or len(parts) != y.index.nlevels - 1:
        return own.sort_index()
    inside = np.ones(len(y), dtype=bool)
    for level, part in enumerate(parts):
        if part != TOTAL:
            inside &= y.index.get_level_values(level).astype(str) == str(part)
    return y[inside].groupby(level=-1).sum(min_count=1)


def one_series(y: Any, series: Any) -> pd.Series:
    y = as_series(y)
    own = rows_of(y, choose(y, series))
    if y.index.nlevels > 1 and own.index.dtype.kind == "i":
        own = own.reindex(pd.RangeIndex(own.index.min(), own.index.max() + 1))
    return own.sort_index()


def with_gaps(values: pd.Series) -> pd.Series:
    """Add NaN for missing timestamps, so that a line breaks there."""
    if values.count() < 3 or values.index.dtype.kind == "i":
        return values
    try:
        panel = read_series(values, trim=False)
    except IrregularTimeError:
        return values
    return pd.Series(panel.y, index=panel.times(), name=values.name)


def interval_levels(frame: pd.DataFrame) -> list[str]:
    """The levels that have both bounds, as the column names spell them, widest first."""
    levels = [name[6:] for name in map(str, frame.columns) if name.startswith("lower_")]
    return sorted((level for level in levels if f"upper_{level}" in frame), key=float)[::-1]


def recent_steps(horizon: int) -> int:
    """How much of the past to show: enough to see its pattern, without dwarfing the forecast."""
    return max(4 * horizon, 60)
