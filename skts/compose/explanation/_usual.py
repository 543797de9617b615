"""The usual value of a covariate, from which its effect is measured."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

# A flag that is on more often than this, such as "open", is taken to be normally on. Promotions
# that run every other week stay below it.
_NORMALLY_ON = 0.75


def usual_values(
    seen: pd.DataFrame,
    seen_series: np.ndarray,
    future: pd.DataFrame,
    series: np.ndarray,
    takes_empty: bool,
) -> pd.DataFrame:
    """For each row of `future`, what is usual in its series for the columns of `seen`.

    `seen_series` and `series` number the rows' series from 0. If the model `takes_empty` cells, a
    column that is mostly empty, as one that names promotions is, has that as its usual value.
    Otherwise a series that never had a value keeps those of `future`.
    """
    n_series = series.max() + 1
    usual = _by_series(seen, seen_series, n_series)
    if takes_empty:
        empty_shares = seen.isna().groupby(seen_series).mean().reindex(range(n_series))
        usual = usual.mask(empty_shares > 0.5)
    usual = usual.take(series).reset_index(drop=True)
    for name in [] if takes_empty else usual.columns[usual.isna().any()]:
        given = future[name].astype(object).to_numpy()
        usual[name] = usual[name].astype(object).where(usual[name].notna(), given).infer_objects()
    return usual


def _by_series(seen: pd.DataFrame, series: np.ndarray, n_series: int) -> pd.DataFrame:
    """A flag is off, a number has its median, and text has its most common value.

    Several flags, such as those of a one-hot encoder, take their most common combination.
    """
    if seen.shape[1] > 1 and all(is_flag(column) for _, column in seen.items()):
        combinations = pd.util.hash_pandas_object(seen, index=False)
        rows = _most_common_rows(combinations, series, n_series)
        return seen.reset_index(drop=True).reindex(rows).reset_index(drop=True)
    columns = {}
    for name, column in seen.items():
        if not is_numeric_dtype(column.dtype):
            rows = _most_common_rows(column, series, n_series)
            columns[name] = column.reset_index(drop=True).reindex(rows).reset_index(drop=True)
            continue
        groups = pd.Series(column.to_numpy(np.float64, na_value=np.nan)).groupby(series)
        if is_flag(column):
            usual = (groups.mean() > _NORMALLY_ON).astype(np.float64)
        else:
            # The lower median is a value that occurred, which matters for codes and counts.
            usual = groups.quantile(0.5, interpolation="lower")
        columns[name] = usual.reindex(range(n_series))
    return pd.DataFrame(columns)


def is_flag(column: pd.Series) -> bool:
    return is_numeric_dtype(column.dtype) and bool(column.dropna().isin([0, 1]).all())


def with_values(frame: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Put `values` in the columns of `frame`, by position and in their types if possible."""
    columns = {}
    for name, new in values.items():
        old = frame[name]
        new = new.set_axis(frame.index)
        keeps_type = not is_numeric_dtype(old.dtype) or old.dtype.kind == "f"
        if isinstance(old.dtype, pd.CategoricalDtype):
            keeps_type = new.dropna().isin(old.dtype.categories).all()
        elif not keeps_type:
            keeps_type = new.notna().all() and (new.astype(old.dtype) == new).all()
        columns[name] = new.astype(old.dtype) if keeps_type else new
    return frame.assign(**columns)


def _most_common_rows(values: pd.Series, series: np.ndarray, n_series: int) -> np.ndarray:
    """For each series, a row that holds its most common value; -1 if it has none."""
    codes = pd.factorize(values)[0]
    rows = np.flatnonzero(codes >= 0)
    pairs = series[rows] * (codes.max() + 1) + codes[rows]
    _, examples, counts = np.unique(pairs, return_index=True, return_counts=True)
    by_count = rows[examples[np.argsort(-counts, kind="stable")]]
    present, first = np.unique(series[by_count], return_index=True)
    result = np.full(n_series, -1)
    result[present] = by_count[first]
    return result
