"""Reading a user's X and y: the one place where their many forms are told apart."""

import re
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_datetime64_any_dtype, is_integer_dtype, is_object_dtype
from sklearn.utils.validation import check_array, column_or_1d

from skts.core._errors import first_few, warn_fallback
from skts.core._labels import compact_labels, positions_of, same_labels
from skts.core._polars_labels import with_attached_labels

_DATE_TEXT = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?|\d\d?[/.]\d\d?[/.]\d{4}( .*)?")


@dataclass
class Rows:
    """Rows in the order given, with their time and series factorised."""

    frame: pd.DataFrame  # X as a pandas frame with string column names
    covariates: pd.DataFrame  # its columns less the time column, on a RangeIndex
    named: bool  # whether the user named the columns
    column_names: list[str]  # as given, time column included
    times: pd.Index | None = None  # sorted and distinct; None when rows are consecutive steps
    time_codes: np.ndarray | None = None
    keys: pd.Index | None = None  # sorted and distinct; None for a single series
    series_codes: np.ndarray | None = None
    y: np.ndarray | None = None
    y_name: Any = None
    is_polars: bool = False  # or any other table that has no index
    index: pd.Index | None = None  # the time, or the series and time, of every row

    def __len__(self) -> int:
        return len(self.frame)

    def row_times(self) -> pd.Index:
        """The time of every row."""
        if self.times is None:
            raise ValueError(
                "These rows have no time. Give X a DatetimeIndex, a PeriodIndex or one datetime "
                "column; skts.to_xy does that for a table."
            )
        return self.times.take(self.time_codes)

    def row_series(self) -> np.ndarray:
        """The position in `keys` of every row's series; zeros for a single series."""
        return np.zeros(len(self), np.int64) if self.series_codes is None else self.series_codes


def read_rows(X: Any, y: Any = None) -> Rows:
    """Find the time, the series and the covariates of `X`, and the values of `y`."""
    if X is None and y is None:
        raise ValueError("X is None, so there are no rows. Give a frame indexed by time.")
    y = aligned(y, X, "y")
    values = None if y is None else read_target(y)
    y_index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
    if X is None and values is not None:
        X = pd.DataFrame(index=pd.RangeIndex(len(values)) if y_index is None else y_index)
    frame, named, column_names = _read_frame(X)
    if len(frame) == 0:
        raise ValueError("X has no rows (0 samples); at least 1 is needed.")
    if values is not None and len(values) != len(frame):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(frame)} and {len(values)}."
        )
    index, covariates = _find_time(frame, y_index)
    if index is y_index and not isinstance(X, pd.DataFrame):
        frame = frame.set_axis(index) if index is not None else frame
    covariates = _unbox_numbers(covariates)
    rows = Rows(frame, covariates.reset_index(drop=True), named, column_names, y=values)
    rows.covariates.attrs = {}
    rows.y_name = getattr(y, "name", None)
    rows.index = index
    rows.is_polars = named and hasattr(X, "columns") and not isinstance(X, pd.DataFrame)
    return rows if index is None else _factorize(rows, index)


def aligned(values: Any, X: Any, name: str) -> Any:
    """Put a Series whose labels are those of the rows of `X`, in another order, in their order."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    if not isinstance(X, pd.DataFrame | pd.Series | pd.Index) or len(X) != len(values):
        return values
    labels = X if isinstance(X, pd.Index) else X.index
    if isinstance(X, pd.DataFrame) and _has_dates(values.index) and not _has_dates(labels):
        labels = _find_time(X, None)[0]
    if labels is None or same_labels(labels, values.index):
        return values
    positions = positions_of(labels, values.index)
    if positions is None:
        return values
    row_numbers = pd.RangeIndex(len(values))
    if labels.equals(row_numbers) or values.index.equals(row_numbers):
        # After a reset_index on one side, equal numbers no longer mean the same row.
        warn_fallback(
            f"X and {name} have the same row numbers in different orders, and are matched by "
            f"position. To match them by number, pass {name}.loc[X.index]."
        )
        return values
    return values.iloc[positions]


def read_target(y: Any) -> np.ndarray:
    """`y` as a new float array in which NaN marks a missing value."""
    if isinstance(y, pd.DataFrame) and y.shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array, but has {y.shape[1]} columns. If each is a series, stack "
            "them into a panel: model.fit(None, y.unstack())."
        )
    if isinstance(y, pd.Series) and y.dtype.kind != "c":
        y = y.astype(object) if y.dtype.kind in "bO" else y  # so that flags and categories hold NaN
        column = y.to_numpy(na_value=np.nan) if y.dtype.kind in "fO" else y.to_numpy()
    else:
        column = column_or_1d(y.to_numpy() if hasattr(y, "to_numpy") else y, warn=True)
    if column.dtype.kind in "mM":
        raise ValueError("y holds dates, not numbers. Name the target column with skts.to_xy.")
    try:
        values = np.array(column_or_1d(column), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"y must hold real numbers ({error}). Convert it with pandas.to_numeric."
        ) from None
    if np.isinf(values).any():
        raise ValueError(
            f"y contains infinity, first in row {np.isinf(values).argmax()}. "
            "Replace it, or set it to NaN to mark it as missing."
        )
    return values


def to_pandas(data: Any) -> pd.DataFrame | None:
    """A polars or Arrow table as a pandas frame; None for anything that is not a table."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray | list | tuple):
        return None
    import narwhals

    table = narwhals.from_native(data, eager_only=True, pass_through=True)
    return table.to_pandas() if isinstance(table, narwhals.DataFrame) else None


def is_time(values: pd.Index | pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return is_time(values.dtype.categories)
    if is_datetime64_any_dtype(values.dtype) or isinstance(values.dtype, pd.PeriodDtype):
        return True
    if values.dtype != object:
        return False
    return infer_dtype(np.asarray(values.array[:100])) in ("date", "datetime")


def as_time_index(values: pd.Index | pd.Series) -> pd.Index:
    index = pd.Index(values)
    if isinstance(index, pd.CategoricalIndex) and is_time(index):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    return pd.DatetimeIndex(index) if is_time(index) else index


def looks_like_dates(values: pd.Index | pd.Series) -> bool:
    """Whether text that was never parsed holds dates."""
    first = list(values.array[:5])
    return bool(first) and all(isinstance(v, str) and _DATE_TEXT.fullmatch(v) for v in first)


def _read_frame(X: Any) -> tuple[pd.DataFrame, bool, list[str]]:
    if isinstance(X, int | np.integer):
        raise ValueError(
            f"X must hold rows. For the next {X} steps, use skts.forecast(model, {X})."
        )
    if isinstance(X, dict) and not hasattr(X, "toarray"):  # one kind of sparse matrix is a dict
        raise ValueError("X must be a table, not a dict. Convert it with pandas.DataFrame(X).")
    if (isinstance(X, list | tuple) and X and np.ndim(X[0]) == 0) or (
        isinstance(X, np.ndarray) and X.ndim == 1
    ):
        X = _as_times(X)
    if isinstance(X, pd.Index):
        X = pd.DataFrame(index=X)
    elif isinstance(X, pd.Series):
        X = X.to_frame()
    frame = to_pandas(X)
    if frame is None:
        frame = _read_array(X)
    # Only the default labels 0, 1, ... stand for positions.
    named = list(frame.columns) != list(range(frame.shape[1])) or frame.shape[1] == 0
    names = [str(name) if named else f"x{i}" for i, name in enumerate(frame.columns)]
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise ValueError(f"X has several columns named {first_few(repeated)}. Rename them.")
    if names != list(frame.columns):
        frame = frame.set_axis(names, axis=1)
    if not isinstance(X, pd.DataFrame):
        frame = with_attached_labels(frame, X)
    if not isinstance(X, pd.DataFrame) and (column := _index_column(frame)) is not None:
        # A polars frame has no index to keep, and a regressor could not read the dates.
        frame = frame.drop(columns=column).set_axis(as_time_index(frame[column]))
    return frame, named, names


def _unbox_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """A database's decimals, other boxed numbers and Arrow's flags must not pass for labels."""
    kinds = ("decimal", "floating", "integer", "mixed-integer-float", "boolean")
    numbers = {
        name: frame[name].to_numpy(object, na_value=np.nan).astype(np.float64)
        for name, dtype in frame.dtypes.items()
        if (is_object_dtype(dtype) and infer_dtype(frame[name]) in kinds)
        or (isinstance(dtype, pd.ArrowDtype) and dtype.kind == "b")
    }
    return frame.assign(**numbers) if numbers else frame


def _as_times(values: Any) -> Any:
    """A flat list of dates as an index; any other values as they are."""
    index = pd.Index(values)
    if looks_like_dates(index):
        raise ValueError(
            f"X holds dates as text, such as {index[0]!r}. Parse them with pandas.to_datetime."
        )
    return as_time_index(index) if is_time(index) else values


def _read_array(X: Any) -> pd.DataFrame:
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(X):
        X = X.toarray()
    array = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=0)
    if array.dtype == object and not any(isinstance(v, str) or is_date(v) for v in array[0]):
        array = array.astype(np.float64)
    return pd.DataFrame(array, copy=False).infer_objects()


def is_date(value: Any) -> bool:
    return hasattr(value, "toordinal")


def _time_column(frame: pd.DataFrame) -> str | None:
    candidates = [name for name, dtype in frame.dtypes.items() if dtype.kind in "MO"]
    columns = [name for name in candidates if is_time(frame[name])]
    if len(columns) > 1:
        raise ValueError(
            f"X has several datetime columns ({first_few(columns)}). "
            "Say which one is the time with skts.to_xy(data, time=...) or set_index."
        )
    return columns[0] if columns else None


def _index_column(frame: pd.DataFrame) -> str | None:
    """The time column of a frame whose index does not hold the time or the series already."""
    is_labelled = _has_dates(frame.index) or isinstance(frame.index, pd.MultiIndex)
    return None if is_labelled else _time_column(frame)


def _has_dates(index: pd.Index | None) -> bool:
    if isinstance(index, pd.MultiIndex):
        return any(is_time(level) for level in index.levels)
    return index is not None and is_time(index)


def _find_time(
    frame: pd.DataFrame, y_index: pd.Index | None
) -> tuple[pd.Index | None, pd.DataFrame]:
    """The index that holds the time, if any, and the columns that are covariates."""
    index = frame.index
    if _has_dates(index):
        if _has_dates(y_index):
            _check_aligned(index, y_index)
        return index, frame
    if (column := _time_column(frame)) is not None:
        times = as_time_index(frame[column])
        if isinstance(index, pd.MultiIndex):
            labels = [index.get_level_values(i) for i in range(index.nlevels)]
            times = pd.MultiIndex.from_arrays([*labels, times])
        if y_index is not None and _has_dates(y_index) and y_index.nlevels == times.nlevels:
            _check_aligned(times, y_index)
        return times, frame.drop(columns=column)
    if _has_dates(y_index):
        return y_index, frame
    if isinstance(index, pd.MultiIndex) and isinstance(y_index, pd.MultiIndex):
        _check_aligned(index, y_index)
    for candidate in (index, y_index):
        if isinstance(candidate, pd.MultiIndex):
            return candidate, frame
    text = [index, *(frame[name] for name, dtype in frame.dtypes.items() if dtype.kind == "O")]
    for values in (*text, *([] if y_index is None else [y_index])):
        if looks_like_dates(values):
            where = "The index" if isinstance(values, pd.Index) else f"Column {values.name!r}"
            raise ValueError(
                f"{where} holds dates as text, such as {values.array[0]!r}. "
                "Parse them with pandas.to_datetime."
            )
    return None, frame


def _check_aligned(index: pd.Index, y_index: pd.Index) -> None:
    if not same_labels(index, y_index):
        raise ValueError(
            "X and y have different time indexes, so their rows do not match. "
            "Align them first, for example with y = y.loc[X.index]."
        )


def _factorize(rows: Rows, index: pd.Index) -> Rows:
    if not isinstance(index, pd.MultiIndex):
        index = as_time_index(index)
        if not index.hasnans and index.is_monotonic_increasing and index.is_unique:
            return replace(rows, times=index, time_codes=np.arange(len(index)))
        codes, distinct = pd.factorize(index)
        # pandas 2 trusts a leftover freq here, and then does not see NaT.
        times, codes = compact_labels(
            distinct, np.where(index.isna(), -1, codes), index.name, "time"
        )
        return replace(rows, times=times, time_codes=codes)
    position = _time_level(index)
    level = as_time_index(index.levels[position])
    times, time_codes = compact_labels(level, index.codes[position], index.names[position], "time")
    rows = replace(rows, times=times, time_codes=time_codes)
    others = [i for i in range(index.nlevels) if i != position]
    if not others:
        return rows
    parts = [
        compact_labels(index.levels[i], index.codes[i], index.names[i], "series") for i in others
    ]
    keys, codes = parts[0]
    if len(parts) > 1:
        for labels, level_codes in parts[1:]:
            codes = pd.factorize(codes * len(labels) + level_codes, sort=True)[0]
        example = np.empty(codes.max() + 1, dtype=np.int64)
        example[codes] = np.arange(len(codes))
        keys = pd.MultiIndex.from_arrays([labels.take(c[example]) for labels, c in parts])
    return replace(rows, keys=keys, series_codes=codes)


def _time_level(index: pd.MultiIndex) -> int:
    dated = [i for i, level in enumerate(index.levels) if is_time(level)]
    counted = [i for i, level in enumerate(index.levels) if is_integer_dtype(level.dtype)]
    if not dated and (not counted or any(looks_like_dates(level) for level in index.levels)):
        raise ValueError(
            f"No level of the index {list(index.names)} holds dates or integer steps. "
            "Parse the time level with pandas.to_datetime."
        )
    return (dated or counted)[-1]


def read_weights(sample_weight: Any, rows: Rows | int) -> np.ndarray:
    """A weight for each row. Given the rows, and not just their number, labels are matched."""
    n_rows = rows if isinstance(rows, int) else len(rows)
    if isinstance(rows, Rows) and isinstance(sample_weight, pd.Series):
        sample_weight = _weights_by_label(sample_weight, rows)
    weight = np.asarray(sample_weight, dtype=np.float64)
    if weight.shape not in ((), (n_rows,)):
        raise ValueError(
            f"sample_weight has the shape {weight.shape}, but needs one value per row: {n_rows}."
        )
    if not np.isfinite(weight).all() or (weight < 0).any() or not weight.any():
        raise ValueError(
            "Sample weights must be finite and not negative, with at least one non-zero weight."
        )
    return np.broadcast_to(weight, n_rows)


def _weights_by_label(weights: pd.Series, rows: Rows) -> pd.Series:
    has_time = _has_dates(weights.index) or isinstance(weights.index, pd.MultiIndex)
    if rows.index is None or not has_time:
        return aligned(weights, rows.frame, "sample_weight")
    if same_labels(rows.index, weights.index):
        return weights
    positions = positions_of(rows.index, weights.index)
    if positions is None:
        raise ValueError(
            "sample_weight is indexed by time, but does not have each row of X exactly once. "
            "Give it the index of X, or pass an array to match it by position."
        )
    return weights.iloc[positions]
