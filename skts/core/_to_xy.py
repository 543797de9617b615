"""From a table to X and y."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from skts.core._covariates import Covariates
from skts.core._errors import first_few
from skts.core._grid import build_history
from skts.core._layout import Layout
from skts.core._rows import as_time_index, is_time, looks_like_dates, read_rows, to_pandas


def to_xy(
    data: Any,
    time: Hashable | None = None,
    target: Hashable | None = None,
    series: Hashable | Sequence[Hashable] | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Split a table into the `X` and `y` that forecasters take.

    Parameters
    ----------
    data : pandas or polars DataFrame, or pandas Series
        One row per time, or per series and time.
    time : str, optional
        The column or index level with the time: dates, ISO 8601 text or integers. By default, the
        only one that holds dates.
    target : str, optional
        The column to forecast. By default, the only numeric one.
    series : str or list of str, optional
        The columns that name the series. By default, the other levels of the index, if it holds
        the time.

    Returns
    -------
    X : DataFrame
        The remaining columns, perhaps none, indexed by time or by series and time, and sorted.
    y : Series
        The target as floats, on the same index.

    Examples
    --------
    >>> import pandas as pd, skts
    >>> table = pd.DataFrame({"day": ["2024-01-02", "2024-01-01"], "sales": [5, 3]})
    >>> X, y = skts.to_xy(table)
    >>> X.shape, y.tolist()
    ((2, 0), [3.0, 5.0])
    """
    frame, levels = _flatten(data)
    labels = list(series) if isinstance(series, list | tuple | pd.Index) else [series]
    labels = [] if series is None else labels
    for name in (time, target, *labels):
        if name is not None and name not in frame:
            raise ValueError(
                f"There is no column {name!r}. The columns are: "
                f"{first_few(map(repr, frame.columns), limit=20)}."
            )
    time = _find_time(frame, levels) if time is None else time
    if series is None and time in levels:
        labels = [name for name in levels if name != time]
    target = _find_target(frame, [time, *labels]) if target is None else target
    if len({time, target, *labels}) < len(labels) + 2:
        raise ValueError("time, target and series must name different columns.")
    times = parse_times(frame[time])
    if isinstance(data, pd.Series | pd.DataFrame) and levels == [time] and is_time(data.index):
        times = as_time_index(data.index)  # keeps its freq
    index = pd.MultiIndex.from_arrays([*(frame[n] for n in labels), times]) if labels else times
    if any(name is _UNNAMED for name in index.names):
        index = index.set_names([None if name is _UNNAMED else name for name in index.names])
    y = pd.Series(_parse_target(frame[target]), index=index, name=target)
    X = frame.drop(columns=[time, target, *labels]).set_axis(index)
    if not index.is_monotonic_increasing:
        order = pd.Series(np.arange(len(index)), index=index).sort_index(kind="stable").to_numpy()
        X = X.take(order)
        y = y.take(order).set_axis(X.index)
    return (X, y) if labels or is_time(times) else _fill_integer_gaps(X, y)


_UNNAMED = "(index)"


def _flatten(data: Any) -> tuple[pd.DataFrame, list[Hashable]]:
    """The table with its meaningful index levels as columns, and their names."""
    if isinstance(data, pd.Series):
        data = data.to_frame("y" if data.name is None else data.name)
    frame = to_pandas(data)
    if frame is None:
        raise TypeError(
            f"to_xy takes a pandas or polars table, not {type(data).__name__}. "
            "For a file, use skts.read."
        )
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()]
        raise ValueError(f"Several columns are named {first_few(repeated)}. Rename them.")
    index = frame.index
    if list(index.names) == [None] and not (is_time(index) or looks_like_dates(index)):
        return frame, []
    unnamed = [_UNNAMED] if index.nlevels == 1 else [f"level_{i}" for i in range(index.nlevels)]
    names = [u if name is None else name for name, u in zip(index.names, unnamed, strict=True)]
    frame = frame.drop(columns=[name for name in names if name in frame])
    return frame.rename_axis(names).reset_index(), names


def _find_time(frame: pd.DataFrame, levels: list[Hashable]) -> Hashable:
    for columns in (levels, list(frame.columns)):
        for holds_dates in (is_time, looks_like_dates):
            found = [name for name in columns if holds_dates(frame[name])]
            if len(found) > 1:
                raise ValueError(
                    f"Several columns hold dates: {first_few(map(repr, found))}. "
                    "Name the right one with time=..."
                )
            if found:
                return found[0]
    raise ValueError(
        f"No column holds dates; there are {first_few(map(repr, frame.columns), limit=20)}. "
        "Name the time column with time=..."
    )


def _find_target(frame: pd.DataFrame, taken: list[Hashable]) -> Hashable:
    numeric = [
        name
        for name, dtype in frame.dtypes.items()
        if name not in taken and is_numeric_dtype(dtype) and not is_bool_dtype(dtype)
    ]
    if len(numeric) != 1:
        found = f"Several columns are numeric: {first_few(map(repr, numeric), limit=20)}."
        raise ValueError(
            f"{found if numeric else 'No column is numeric.'} Name the one to forecast with "
            "target=..."
        )
    return numeric[0]


def parse_times(column: pd.Series) -> pd.Index:
    if column.isna().any():
        raise ValueError(
            f"Column {column.name!r} has no time in row {column.isna().argmax()}. "
            "Fill it in or drop such rows."
        )
    if is_integer_dtype(column.dtype) and (form := _packed_date_format(column)):
        raise ValueError(
            f"Column {column.name!r} holds dates written as integers, such as {column.iloc[0]}, "
            "which would be counted as steps. Parse it with pandas.to_datetime(..., "
            f"format={form!r}), or load the file with skts.read."
        )
    if is_time(column) or is_integer_dtype(column.dtype):
        return as_time_index(column)
    try:
        if is_numeric_dtype(column.dtype):
            raise ValueError("fractional numbers are not times")
        return pd.DatetimeIndex(pd.to_datetime(column.astype(str), format="ISO8601"))
    except ValueError as error:
        raise ValueError(
            f"Column {column.name!r}, with values such as {column.head(1).tolist()[0]!r}, is not "
            "in ISO 8601 form with one UTC offset, and other forms can be misread. Parse it with "
            "pandas.to_datetime(..., format=...), or load the file with skts.read."
        ) from error


def _packed_date_format(column: pd.Series) -> str | None:
    """The format of integers such as 202401 or 20240131; None for any others."""
    values = column.to_numpy(np.int64)
    for form, unit in (("%Y%m", 100), ("%Y%m%d", 10_000)):
        if not len(values) or values.min() < 1900 * unit or values.max() >= 2100 * unit:
            continue
        month = values % unit // (unit // 100)
        last = values % 100
        if month.min() >= 1 and month.max() <= 12 and last.min() >= 1 and last.max() <= 31:
            return form
    return None


def _parse_target(column: pd.Series) -> np.ndarray:
    numbers = column if is_numeric_dtype(column.dtype) else pd.to_numeric(column, errors="coerce")
    text = column[numbers.isna().to_numpy() & column.notna().to_numpy()]
    if len(text) or is_time(column):
        raise ValueError(
            f"The target {column.name!r} holds values that are not numbers: "
            f"{first_few(map(repr, text if len(text) else column))}. Correct them, or load the "
            "file with skts.read."
        )
    return numbers.to_numpy(np.float64, na_value=np.nan)


def _fill_integer_gaps(X: pd.DataFrame, y: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    """An integer index counts rows as consecutive steps, so gaps need rows of their own."""
    labelled = pd.MultiIndex.from_arrays([np.full(len(y), y.name or "y"), y.index])
    layout, ids, steps = Layout.learn(read_rows(labelled), Covariates.none())
    history = build_history(layout, ids, steps, y.to_numpy(), pd.DataFrame())
    if history.given.all():
        return X, y
    return X.reindex(history.times()), y.reindex(history.times())
