"""Assemble the table that a regressor is handed, in as little memory as it can read."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from pandas.api.types import is_numeric_dtype

from skts.features._windows import compute_window
from skts.models.reduction._design import Design

# These round every feature to single precision, and read a strided array without copying it.
_ROUNDING_FAMILIES = ("tree", "forest", "boosting", "xgboost")


def build_table(
    design: Design,
    known: pd.DataFrame,
    rows: np.ndarray,
    values: np.ndarray,
    offsets: np.ndarray,
    positions: np.ndarray,
    reader: str | None = None,
) -> pd.DataFrame:
    """Join `rows` of `known` to the windows of `values` that lie before `positions`.

    `values` holds series end to end, and `offsets` says where each starts.
    `reader` is the family of the regressor that will be fitted on the table as it is. It gets
    single precision wherever that leaves the fitted model the same.
    """
    if reader in _ROUNDING_FAMILIES and (view := _lag_view(design, values, positions)) is not None:
        return pd.DataFrame(view, columns=design.columns, copy=False)
    windows = dict(zip(design.lagged, design.windows, strict=True))
    # These columns keep their dtype, and so stay out of the block of numbers.
    apart = [
        name
        for name, dtype in known.dtypes.items()
        if (dtype != np.float64 if design.keeps_frames else not is_numeric_dtype(dtype))
    ]
    names = [name for name in design.columns if name not in apart]
    numbers = {name: _numbers(known[name]) for name in names if name not in windows}
    is_single = reader in _ROUNDING_FAMILIES or (
        reader == "lightgbm"
        and all(window.statistic in ("value", "min", "max") for window in design.windows)
        and all(map(_fits_single_precision, (values, *numbers.values())))
    )
    # scikit-learn's trees would take a lone column as it is, and fail on NaN in a read-only one.
    is_single &= len(names) > 1

    # One block, column by column: pandas, LightGBM and scikit-learn all take it without a copy.
    block = np.empty((len(names), len(rows)), np.float32 if is_single else np.float64)
    double = np.empty(len(rows) if is_single else 0)
    for name, column in zip(names, block, strict=True):
        if name in numbers:
            column[:] = numbers[name][rows]
        elif is_single:
            compute_window(windows[name], values, offsets, positions, double)
            column[:] = double
        else:
            compute_window(windows[name], values, offsets, positions, column)
    table = pd.DataFrame(block.T, columns=names, copy=False)
    if apart:
        others = known[apart].take(rows).reset_index(drop=True)
        table = pd.concat([table, others], axis=1)[design.columns]
    if design.keeps_frames:
        table.index = known.index.take(rows)
    return table


def join_table(design: Design, known: pd.DataFrame, lagged: np.ndarray) -> pd.DataFrame:
    """Join known columns to windows that are already computed, a column of `lagged` for each."""
    windows = pd.DataFrame(lagged, known.index, design.lagged, copy=False)
    if not design.keeps_frames:
        numeric = [name for name, dtype in known.dtypes.items() if is_numeric_dtype(dtype)]
        known = known.assign(**{name: _numbers(known[name]).astype(float) for name in numeric})
    table = pd.concat([windows, known], axis=1) if known.shape[1] else windows
    return table if list(table.columns) == design.columns else table[design.columns]


def is_consecutive(rows: np.ndarray) -> bool:
    """Whether ascending rows leave none out."""
    return rows[-1] - rows[0] + 1 == len(rows)


def _lag_view(design: Design, values: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
    """Lags 1 to n of consecutive rows are the series itself, read at n offsets."""
    count = len(design.columns)
    if design.columns != [f"lag_{lag}" for lag in range(1, count + 1)]:
        return None
    if len(design.windows) != count or not is_consecutive(positions):
        return None
    series = values[positions[0] - count : positions[-1]].astype(np.float32)
    return sliding_window_view(series, count)[:, ::-1]


def _numbers(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(np.float64, na_value=np.nan)


def _fits_single_precision(values: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return all(
            np.array_equal(part.astype(np.float32), part, equal_nan=True)
            for part in (values[:1000], values)
        )
