"""Series as flat arrays with offsets: the form in which every model sees its data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._covariates import STATIC_IN_WHOLE, emptied, unusable_cells
from skts.core._layout import Layout, ranges
from skts.core._recipes import note


@dataclass
class Panel:
    """The histories or the futures of several series, end to end in flat arrays. It is read-only.

    The rows of one series form a segment, with a row for every step, so a lag is a row offset. A
    backtest may hold several segments of one series, each ending at another cutoff.

    Attributes
    ----------
    y : ndarray
        The target, after any target transformers; NaN where missing, and throughout a future.
    X : DataFrame
        The covariates, a row for each value of `y`; NaN where unknown.
    ids : ndarray
        The number of each segment's series. It is the same in every call to one fitted model.
    lengths : ndarray
        The number of rows in each segment.
    season_length : int
        The main season of the frequency, such as 7 for days; 1 if it has none.

    Notes
    -----
    `slices()` gives the rows of each segment, `times()` the time of each row, and
    `per_row(values)` repeats one value per segment over its rows. `len` counts the rows. Only these
    members are public; the others, and the constructor, are skts's own and may change.
    """

    layout: Layout
    axis: TimeAxis  # the layout's axis, or its wall-clock form
    ids: np.ndarray
    offsets: np.ndarray  # segment i is the rows offsets[i]:offsets[i + 1]
    steps: np.ndarray
    y: np.ndarray  # NaN where missing, and throughout the future
    X: pd.DataFrame  # the covariates, on a RangeIndex; NaN where unknown
    given: np.ndarray  # False for rows that only fill a gap
    weight: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def n_series(self) -> int:
        return len(self.ids)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def season_length(self) -> int:
        return self.axis.season_length

    def read_only(self) -> "Panel":
        """The same data, through which nothing that the forecaster holds can be changed."""
        return replace(
            self,
            ids=read_only(self.ids),
            offsets=read_only(self.offsets),
            steps=read_only(self.steps),
            y=read_only(self.y),
            X=unshared(self.X),
            given=read_only(self.given),
            weight=None if self.weight is None else read_only(self.weight),
        )

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """Repeat one value per segment over its rows."""
        return np.repeat(values, self.lengths, axis=0)

    def row_numbers(self) -> np.ndarray:
        """Each row's position within its segment."""
        return np.arange(len(self)) - self.per_row(self.offsets[:-1])

    def slices(self) -> Iterator[slice]:
        """The rows of each segment."""
        return map(slice, self.offsets[:-1].tolist(), self.offsets[1:].tolist())

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over each segment, skipping NaN."""
        is_missing = np.isnan(values)
        if is_missing.any() or values.dtype != np.float64:
            values = np.where(is_missing, 0.0, values)
        return np.add.reduceat(values, self.offsets[:-1])

    def count(self, values: np.ndarray) -> np.ndarray:
        """How many values of each segment are not NaN."""
        is_missing = np.isnan(values)
        if values.ndim == 1 and not is_missing.any():
            return self.lengths
        return np.add.reduceat(~is_missing, self.offsets[:-1], dtype=np.int64)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Mean over each segment, skipping NaN; NaN where nothing is left."""
        count = self.count(values)
        return self.total(values) / np.where(count > 0, count, np.nan)

    def shift(self, values: np.ndarray, lag: int) -> np.ndarray:
        """The value `lag` steps earlier; NaN before a segment starts."""
        shifted = np.empty(len(self))
        shifted[:lag] = np.nan
        shifted[lag:] = values[: max(len(self) - lag, 0)]
        shifted[ranges(self.offsets[:-1], np.minimum(self.lengths, lag))] = np.nan
        return shifted

    def last_seen(self, values: np.ndarray, period: int = 1) -> np.ndarray:
        """For each row, the latest one with a value in the same season, itself included; or -1."""
        if not np.isnan(values).any():
            return np.arange(len(self))
        # With a column for each season, a running maximum carries the latest row forward.
        n_cycles = math.ceil(len(self) / period)
        rows = np.full(n_cycles * period, -1)
        rows[: len(self)] = np.where(np.isnan(values), -1, np.arange(len(self)))
        rows = np.maximum.accumulate(rows.reshape(-1, period), axis=0).ravel()[: len(self)]
        return np.where(rows >= self.per_row(self.offsets[:-1]), rows, -1)

    def first_values(self) -> np.ndarray:
        """The row of each segment's first value; its end if it has none."""
        starts = self.offsets[:-1]
        if not np.isnan(self.y[starts]).any():
            return starts
        seen = np.append(np.flatnonzero(~np.isnan(self.y)), len(self))
        return np.minimum(seen[np.searchsorted(seen, starts)], self.offsets[1:])

    def typical_length(self) -> int:
        """The median number of rows from a segment's first value on."""
        return int(np.median(self.offsets[1:] - self.first_values()))

    def last_values(self) -> np.ndarray:
        """The row of each segment's last value; -1 if it has none."""
        ends = self.offsets[1:] - 1
        return self.last_seen(self.y)[ends] if np.isnan(self.y[ends]).any() else ends

    def had_values(self, before: "Panel") -> np.ndarray:
        """Whether each series had a value in `before`, this history before an update."""
        had_values = np.zeros(self.n_series, dtype=bool)
        had_values[: before.n_series] = before.count(before.y) > 0
        return had_values

    def fill_from_past(self, values: np.ndarray, period: int = 1) -> np.ndarray:
        """Fill NaN with the latest value of the same season, or else with the latest value."""
        for lag in dict.fromkeys([period, 1]):
            if np.isnan(values).any():
                rows = self.last_seen(values, lag)
                values = np.where(rows >= 0, values[rows], np.nan)
        return values

    def with_y(self, y: np.ndarray) -> "Panel":
        return replace(self, y=y)

    def without_zero_weights(self) -> "Panel":
        """NaN for the values of weight 0, unless a segment has no other."""
        if self.weight is None:
            return self
        y = np.where(self.weight > 0, self.y, np.nan)
        return self.with_y(np.where(self.per_row(self.count(y) > 0), y, self.y))

    def windows(self, positions: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> "Panel":
        """Rows `starts[i]:stops[i]`, which lie in segment `positions[i]`, as new segments."""
        if np.array_equal(starts, self.offsets[:-1]) and np.array_equal(stops, self.offsets[1:]):
            return self
        rows = ranges(starts, stops - starts)
        X = pd.DataFrame(index=pd.RangeIndex(len(rows)))
        if self.X.shape[1]:
            X = self.X.take(rows).reset_index(drop=True)
        return replace(
            self,
            ids=self.ids[positions],
            offsets=np.concatenate([[0], np.cumsum(stops - starts)]),
            steps=self.steps[rows],
            y=self.y[rows],
            X=X,
            given=self.given[rows],
            weight=None if self.weight is None else self.weight[rows],
        )

    def select(self, positions: np.ndarray) -> "Panel":
        """Some of the segments."""
        return self.windows(positions, self.offsets[positions], self.offsets[positions + 1])

    def as_future(self, positions: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> "Panel":
        """Like `windows`, but without the target, to be forecast from the rows before."""
        windows = self.windows(positions, starts, stops)
        return replace(windows, y=np.full(len(windows), np.nan), weight=None)

    def without_values_of(self, names: Sequence[str]) -> "Panel":
        """The same rows, with NaN throughout these covariates."""
        return replace(self, X=emptied(self.X, names)) if names else self

    def has_covariates(self, optional: Sequence[str] = ()) -> np.ndarray:
        """Whether each row has a finite value of every covariate but the `optional` ones."""
        needed = self.X.drop(columns=list(optional), errors="ignore") if optional else self.X
        return np.logical_not(unusable_cells(needed).any(axis=1))

    def scatter(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Put the values of some rows, which are in order, among NaN for the other rows."""
        if len(rows) == len(self):
            return values.astype(np.float64, copy=False)
        result = np.full((len(self), *values.shape[1:]), np.nan)
        result[rows] = values
        return result

    def rows_of(self, positions: np.ndarray) -> np.ndarray:
        """The rows that `select` takes."""
        return ranges(self.offsets[positions], self.lengths[positions])

    def find(self, positions: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The row of each step in the segment at `positions`; -1 where it has none."""
        starts = self.offsets[positions]
        if self.axis.is_regular:
            rows = starts + steps - self.steps[starts]
            return np.where((rows >= starts) & (rows < self.offsets[positions + 1]), rows, -1)
        own = pd.MultiIndex.from_arrays([self.per_row(np.arange(self.n_series)), self.steps])
        return own.get_indexer(pd.MultiIndex.from_arrays([positions, steps]))

    def times(self) -> pd.Index:
        """The time of each row."""
        return self.axis.to_times(self.steps)

    def index(self, rows: np.ndarray | slice = slice(None)) -> pd.Index:
        """The labels of some rows: their time, or their series and time."""
        return self.layout.index(self.per_row(self.ids)[rows], self.steps[rows], self.axis)

    def describe_row(self, row: int | np.integer) -> str:
        """Where a row is, for a message."""
        position = np.searchsorted(self.offsets, row, "right") - 1
        return self.layout.describe_step(self.ids[position], self.steps[row], self.axis)

    def to_xy(self, rows: np.ndarray | None = None) -> tuple[pd.DataFrame, pd.Series]:
        """The given rows (or `rows`) as frames, for a forecaster that wraps other estimators.

        Rows without time get a series level, so that the wrapped estimator goes by their labels.
        """
        rows = np.flatnonzero(self.given) if rows is None else rows
        index = self.index(rows)
        if self.layout.keys is None and not self.axis.has_dates:
            index = pd.MultiIndex.from_arrays([np.zeros(len(index), dtype=np.int64), index])
        covariates = self.layout.covariates
        X = covariates.restore_dtypes(self.X.take(rows)).set_axis(index)
        note(X, tuple(recipe.transformer for recipe in covariates.recipes))
        if covariates.static.shape[1]:
            X.attrs[STATIC_IN_WHOLE] = dict.fromkeys(covariates.static, True)
        return X, pd.Series(self.y[rows], index=index)


def read_only(values: np.ndarray) -> np.ndarray:
    """A view that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view


def unshared(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame whose changes leave `frame` as it is. pandas 3 copies only when it is changed."""
    return frame.copy(deep=pd.__version__.startswith("2."))
