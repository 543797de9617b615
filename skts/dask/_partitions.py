"""A long table as Dask partitions that each hold whole series."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._axis import TimeAxis
from skts.core._covariates import STATIC_IN_WHOLE, Covariates
from skts.core._errors import IrregularTimeError, first_few, import_extra
from skts.core._layout import Layout
from skts.core._rows import read_rows
from skts.core._to_xy import parse_times, to_xy
from skts.core._warnings import recorded_warnings

_HASH = "(series hash)"
# Enough steps to show any frequency, business days included.
_PADDING = 60


@dataclass
class Schema:
    """What a partition has to know of the whole table."""

    time: str
    target: str
    series: list[str]
    axis: TimeAxis | None = None  # None for irregular times
    categories: dict[str, pd.CategoricalDtype] = field(default_factory=dict)
    is_static: dict[str, bool] = field(default_factory=dict)

    def read(self, part: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
        """`X` and `y` of a partition that is not empty."""
        X, y = self._on_axis(part.astype(self.categories) if self.categories else part)
        X.attrs[STATIC_IN_WHOLE] = self.is_static
        return X, y

    def _on_axis(self, part: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
        X, y = to_xy(part, self.time, self.target, self.series)
        own = _axis_of(y.index)
        if self.axis is None or (own is not None and own.describe() == self.axis.describe()):
            return X, y
        # A few sparse series can hide the frequency; missing values before the first show it.
        first = self.axis.to_steps(y.index[:1].get_level_values(-1))[0]
        times = self.axis.to_times(first + np.arange(-_PADDING, 0))
        padding = part.assign(**{self.time: parse_times(part[self.time])})
        lead = padding.sort_values([*self.series, self.time]).iloc[[0] * _PADDING]
        lead = lead.assign(**{self.time: times, self.target: np.nan})
        return to_xy(pd.concat([lead, padding]), self.time, self.target, self.series)

    def read_future(self, part: pd.DataFrame) -> pd.DataFrame:
        return to_xy(part.assign(**{self.target: 0.0}), self.time, self.target, self.series)[0]


@dataclass
class Partitions:
    schema: Schema
    parts: list[Any]  # delayed pandas frames
    future: list[Any] | None  # the future covariates of the same series
    keys: pd.DataFrame  # every series
    times: pd.Index  # every time


def partition(data: Any, time: str, target: str, series: Any, future: Any = None) -> Partitions:
    """Read the table once, and regroup it if any series is spread over several partitions."""
    dask = import_extra("dask", "dask")
    labels = list(series) if isinstance(series, list | tuple) else [series]
    if series is None or not labels:
        raise ValueError(
            "series must name the columns that tell the series apart. A single series cannot be "
            "split into partitions: load it, and fit the model as usual."
        )
    if len({time, target, *labels}) < len(labels) + 2:
        raise ValueError("time, target and series must name different columns.")
    schema = Schema(time, target, labels)
    table = _open(data, [time, target, *labels], "data")
    # The summaries must see the very partitions that are used; Dask merges files as it sees fit.
    parts = table.to_delayed()
    n_partitions = len(parts)
    summaries = dask.compute(*(dask.delayed(_summarize)(part, schema) for part in parts))
    parts = [part for part, summary in zip(parts, summaries, strict=True) if summary is not None]
    if not parts:
        raise ValueError("data has no rows; at least 1 is needed.")
    keys, times, categories, constants = zip(*filter(None, summaries), strict=True)
    every_key = pd.concat(keys)
    every_time = times[0].append(list(times[1:])).unique().sort_values()
    schema.axis = _axis_of(pd.MultiIndex.from_product([[0], every_time]))
    schema.categories = {
        name: pd.CategoricalDtype(_union([found[name] for found in categories]))
        for name in categories[0]
    }
    schema.is_static = {
        name: _is_static(every_key, [found[name] for found in constants]) for name in constants[0]
    }
    distinct_keys = every_key.drop_duplicates()
    ahead = None
    if future is not None or len(distinct_keys) < len(every_key):
        parts = _regroup(table, labels, n_partitions)
    if future is not None:
        ahead = _regroup(_open(future, [time, *labels], "X"), labels, n_partitions)
    return Partitions(schema, parts, ahead, distinct_keys, every_time)


def batch_numbers(
    part: pd.DataFrame, future: pd.DataFrame | None, schema: Schema, n_batches: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Deal a partition's series into batches. Returns the batch of each row of both tables."""
    starts = _run_starts(part[schema.series])
    labels = part[schema.series].iloc[starts]
    series = labels.groupby(schema.series, observed=True).ngroup().to_numpy()
    batches = series * n_batches // (series.max(initial=0) + 1)
    of_rows = np.repeat(batches, np.diff(starts, append=len(part)))
    if future is None:
        return of_rows, None
    examples = np.unique(series, return_index=True)[1]
    known = pd.Index(_hash_labels(labels.iloc[examples]))
    found = known.get_indexer(_hash_labels(future[schema.series]))
    # Series that only the future has go to the first batch, which refuses them.
    return of_rows, np.append(batches[examples], 0)[found]


def without_categories(schema: Schema) -> Schema:
    """Local models know only the labels of their own series."""
    return replace(schema, categories={})


@contextmanager
def forwarded_warnings() -> Iterator[None]:
    """Show a task's warnings in the user's process, not just in a worker's log."""
    with recorded_warnings() as caught:
        yield
    distributed = import_extra("distributed", "dask")
    try:
        distributed.get_worker()
        warn = distributed.warn
    except ValueError:
        warn = warnings.warn
    for category, message in caught:
        warn(message, category)


def _open(data: Any, needed: list[str], name: str) -> Any:
    frames = import_extra("dask.dataframe", "dask")
    if isinstance(data, str | os.PathLike):
        path = os.fspath(data)
        if "://" not in path and "*" not in path and not os.path.exists(path):
            raise FileNotFoundError(f"There is no Parquet file or folder at {path}.")
        data = frames.read_parquet(path)
    elif isinstance(data, pd.DataFrame):
        named = [level for level in data.index.names if level in needed and level not in data]
        data = frames.from_pandas(data.reset_index(named or None, drop=not named), npartitions=1)
    elif not isinstance(data, frames.DataFrame):
        raise TypeError(
            f"{name} must be a Dask DataFrame, a pandas DataFrame or the path of Parquet files, "
            f"not {type(data).__name__}."
        )
    index = data._meta.index.names  # noqa: SLF001 (Dask names the levels nowhere else)
    data = data.reset_index(drop=not any(n in needed and n not in data.columns for n in index))
    if absent := [column for column in needed if column not in data.columns]:
        raise ValueError(
            f"{name} has no column {first_few(map(repr, absent))}. Its columns are: "
            f"{first_few(map(repr, data.columns), limit=20) or 'none'}."
        )
    return data


def _run_starts(labels: pd.DataFrame) -> np.ndarray:
    """The rows whose labels differ from those above. Comparing is much cheaper than hashing."""
    is_start = np.arange(len(labels)) == 0
    for _, column in labels.items():
        differs = pd.Series(column.array[1:] != column.array[:-1])
        is_start[1:] |= differs.to_numpy(bool, na_value=True)
    return np.flatnonzero(is_start)


class _Summary(NamedTuple):
    keys: pd.DataFrame  # a row for each series
    times: pd.Index
    categories: dict[str, pd.Index]  # the labels of each text covariate
    constants: dict[str, pd.Series | None]  # each series' value; None if a covariate moves in one


def _summarize(part: pd.DataFrame, schema: Schema) -> _Summary | None:
    if not len(part):
        return None
    labels = part[schema.series]
    if any(column.hasnans for _, column in labels.items()):
        raise ValueError(
            f"Some rows have no value in the series columns {schema.series}. "
            "Fill them in or drop such rows."
        )
    keys = labels.iloc[_run_starts(labels)].drop_duplicates()
    covariates = part.drop(columns=[schema.time, schema.target, *schema.series])
    categories = {
        name: _plain(column.dropna().drop_duplicates())
        for name, column in covariates.items()
        if not is_numeric_dtype(column.dtype) and column.dtype.kind not in "mM"
    }
    constants = {}
    for name in covariates:
        values = part[[*schema.series, name]].drop_duplicates()[name]
        is_constant = len(values) == len(keys)
        constants[name] = pd.Series(_plain(values)) if is_constant else None
    keys = pd.DataFrame({name: _plain(column) for name, column in keys.items()})
    return _Summary(keys, parse_times(part[schema.time].drop_duplicates()), categories, constants)


def _is_static(keys: pd.DataFrame, constants: list[pd.Series | None]) -> bool:
    """Whether a covariate varies between series and not within; `constants` align with `keys`."""
    if any(values is None for values in constants):
        return False
    values = pd.concat(constants)
    pairs = keys.assign(**{_HASH: values.to_numpy()})
    one_value_each = pairs.duplicated().sum() == keys.duplicated().sum()
    return bool(one_value_each and values.nunique(dropna=False) > 1)


def _plain(column: pd.Series) -> pd.Index:
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return pd.Index(column.astype(column.cat.categories.dtype) if is_categorical else column)


def _union(labels: list[pd.Index]) -> pd.Index:
    return pd.Index(sorted({label for some in labels for label in some}))


def _regroup(table: Any, series: list[str], n_partitions: int) -> list[Any]:
    """Partitions in which a series' place depends on its label alone, not on the label's dtype."""
    hashes = table[series].map_partitions(_hash_labels, meta=(_HASH, np.uint64))
    shuffled = table.assign(**{_HASH: hashes}).shuffle(
        _HASH, ignore_index=True, npartitions=n_partitions
    )
    return shuffled.drop(columns=_HASH).to_delayed()


def _hash_labels(keys: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(keys.astype(str).astype(object), index=False)


def _axis_of(index: pd.Index) -> TimeAxis | None:
    if len(index.levels[-1]) < 2:
        return None
    try:
        return Layout.learn(read_rows(index), Covariates.none())[0].axis
    except IrregularTimeError:
        return None
