"""The shape of the training data: its time axis, series, cutoffs and covariates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype

from skts.core._axis import TimeAxis
from skts.core._covariates import Covariates
from skts.core._errors import IrregularTimeError, first_few, warn_fallback
from skts.core._frequency import infer_axis
from skts.core._limits import check_horizon
from skts.core._rows import Rows

# The frequency comes from all timestamps; this many rows suffice to see the usual spacing.
_SPACING_SAMPLE = 500_000


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Concatenate `arange(start, start + length)` for each pair."""
    stops = np.cumsum(lengths)
    result = np.repeat(starts - (stops - lengths), lengths)
    result += np.arange(len(result))
    return result


def extreme_steps(
    ids: np.ndarray, steps: np.ndarray, n_series: int, largest: bool = True
) -> np.ndarray:
    """The last, or first, step of each series."""
    if n_series == 1 and len(steps):
        return np.array([steps.max() if largest else steps.min()], dtype=np.int64)
    bounds = np.iinfo(np.int64)
    result = np.full(n_series, bounds.min if largest else bounds.max)
    (np.maximum if largest else np.minimum).at(result, ids, steps)
    return result


@dataclass
class Layout:
    """Everything needed to place new rows, and to label future ones.

    A series' id is its position in `keys`. Series that arrive later are appended, so ids hold.
    """

    axis: TimeAxis
    keys: pd.Index | None  # None for a single series without a label
    last: np.ndarray  # the last step of each series
    covariates: Covariates
    has_time: bool  # False when rows were taken as consecutive steps

    @classmethod
    def learn(
        cls, rows: Rows, covariates: Covariates, allow_irregular: bool = False
    ) -> tuple["Layout", np.ndarray, np.ndarray]:
        """Return the layout, with the series id and the step of each row."""
        ids = rows.row_series()
        if rows.times is None or rows.time_codes is None:
            axis, steps = _counted_axis(rows.frame.index)
        elif rows.keys is None and _ticks_evenly(rows.times):
            axis = infer_axis(rows.times[:2], partial(_neighbours, ids[:2], np.arange(2)))
            steps = axis.to_steps(rows.times[:1])[0] + rows.time_codes
        else:
            neighbours = partial(_neighbours, ids, rows.time_codes)
            axis = infer_axis(rows.times, neighbours, allow_irregular)
            steps = axis.to_steps(rows.times)[rows.time_codes]
        last = extreme_steps(ids, steps, 1 if rows.keys is None else len(rows.keys))
        return cls(axis, rows.keys, last, covariates, rows.times is not None), ids, steps

    @property
    def n_series(self) -> int:
        return len(self.last)

    def locate(self, rows: Rows, axis: TimeAxis | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The series id and step of each row. Rows without time follow the cutoff."""
        ids = self.series_ids(rows)
        return ids, self._steps(rows, axis or self.axis)

    def series_ids(self, rows: Rows) -> np.ndarray:
        """The series id of each row. An unknown series is an error."""
        ids = self._match(rows)
        if rows.keys is not None and (ids < 0).any():
            raise ValueError(
                f"These series were not in the training data: {first_few(rows.keys[ids < 0])}. "
                "Give their history to update(X, y) first, or fit again. For one without a "
                "history, fit a global model with new_series='pool'."
            )
        return ids[rows.row_series()]

    def is_unseen(self, rows: Rows) -> np.ndarray:
        """Whether each row belongs to a series that is not in `keys`."""
        return (self._match(rows) < 0)[rows.row_series()]

    def extend(self, rows: Rows, owner: str) -> tuple["Layout", np.ndarray, np.ndarray]:
        """Like `learn`, for rows that are added to the data; they may bring new series."""
        matched = self._match(rows)
        keys = self.keys
        new = matched < 0
        if keys is not None and new.any():
            _refuse_retyped(keys, self._own_order(rows.keys)[new])
            matched[new] = self.n_series + np.arange(new.sum())
            keys = keys.append(self._own_order(rows.keys)[new]).set_names(keys.names)
        ids = matched[rows.row_series()]
        steps = self._steps(rows, self.axis)
        last = extreme_steps(ids, steps, self.n_series + int(new.sum()))
        last[: self.n_series] = np.maximum(last[: self.n_series], self.last)
        covariates = self.covariates.extend(self.covariates.select(rows, owner), ids, len(last))
        return replace(self, keys=keys, last=last, covariates=covariates), ids, steps

    def future(self, horizon: int, ids: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The ids and steps of the `horizon` steps after each series' cutoff."""
        ids = np.arange(self.n_series) if ids is None else ids
        check_horizon(horizon, len(ids))
        if not self.axis.is_regular:
            raise IrregularTimeError(
                "The training dates follow no frequency, so the next ones cannot be known. Give "
                "the future dates in X, as in forecast(3, X=pandas.DataFrame(index=dates))."
            )
        ahead = np.arange(1, horizon + 1)
        return np.repeat(ids, horizon), (self.last[ids, None] + ahead).ravel()

    def index(self, ids: np.ndarray, steps: np.ndarray, axis: TimeAxis | None = None) -> pd.Index:
        """Label rows by time, or by series and time."""
        axis = axis or self.axis
        if self.keys is None:
            return axis.to_times(steps)
        time_codes, distinct = pd.factorize(steps, sort=True)
        times = axis.to_times(distinct)
        if not times.is_unique:  # the wall clock's skipped hour
            recode, times = pd.factorize(times)
            time_codes = recode[time_codes]
        if isinstance(self.keys, pd.MultiIndex):
            levels = list(self.keys.levels)
            codes = [c[ids] for c in self.keys.codes]
        else:
            levels = [self.keys]
            codes = [ids]
        names = [*self.keys.names, axis.template.name]
        return pd.MultiIndex(
            [*levels, times], [*codes, time_codes], names=names, verify_integrity=False
        )

    def label(self, series_id: int) -> Any:
        if self.keys is None:
            return None
        return self.keys[series_id : series_id + 1].tolist()[0]

    def describe_step(self, series_id: int, step: int, axis: TimeAxis | None = None) -> str:
        """A step of a series, for a message."""
        axis = axis or self.axis
        time = str(axis.to_times(np.array([step]))[0]).removesuffix(" 00:00:00")
        time = time if axis.has_dates else f"step {time}"
        label = self.label(series_id)
        return time if label is None else f"{time} of series {label!r}"

    def per_series(self, values: Any, ids: Any = None, name: str | None = None) -> Any:
        """One value for a single series; for a panel, a Series (or a frame of Series) by label."""
        if self.keys is None:
            return values[0]
        index = self.keys if ids is None else self.keys.take(list(ids))
        if len(values) and isinstance(values[0], pd.Series):
            return pd.DataFrame(list(values), index=index)
        return pd.Series(values, index=index, name=name)

    def _own_order(self, keys: pd.Index) -> pd.Index:
        """Put the levels of `keys` in the training data's order, where their names say how."""
        names = [] if self.keys is None else list(self.keys.names)
        if keys.nlevels > 1 and len(set(names)) == len(names) and set(keys.names) == set(names):
            return keys.reorder_levels(names)
        return keys

    def _match(self, rows: Rows) -> np.ndarray:
        """The id of each of the rows' distinct series; -1 for an unknown one."""
        if rows.keys is None and self.n_series == 1:
            return np.zeros(1, dtype=np.int64)
        if self.keys is None:
            raise ValueError(
                "The training data was a single series, but these rows are indexed by series and "
                "time. Index them by time alone, or fit on the panel."
            )
        time = self.axis.template.name
        names = [] if rows.keys is None else rows.keys.names
        is_swapped = time is not None and time in names and time not in self.keys.names
        if rows.keys is not None and _names_some_levels(rows.keys, self.keys):
            return self._match_by_some_levels(rows.keys)
        if rows.keys is None or rows.keys.nlevels != self.keys.nlevels or is_swapped:
            raise ValueError(
                f"The training data was a panel, so X needs the index levels "
                f"{[*self.keys.names, self.axis.template.name]}. If a scikit-learn transformer "
                "turned X into an array, call .set_output(transform='pandas') on the Pipeline."
            )
        return self.keys.get_indexer(self._own_order(rows.keys)).astype(np.int64)

    def _match_by_some_levels(self, keys: pd.Index) -> np.ndarray:
        """`_match` for labels that lack a level, such as a category that follows from the item."""
        assert self.keys is not None
        lacking = [name for name in self.keys.names if name not in keys.names]
        known = self.keys.droplevel(lacking)
        if keys.nlevels > 1:
            keys = keys.reorder_levels(known.names)
        # A new series could not be given its whole label.
        if not known.is_unique or not keys.isin(known).all():
            raise ValueError(
                f"X lacks the index level {first_few(map(repr, lacking), limit=8)}, and "
                f"{list(known.names)} alone do not point to one series of the training data. "
                f"Index X by {[*self.keys.names, self.axis.template.name]}."
            )
        return known.get_indexer(keys).astype(np.int64)

    def _steps(self, rows: Rows, axis: TimeAxis) -> np.ndarray:
        if rows.times is not None:
            return axis.to_steps(rows.times)[rows.time_codes]
        steps = self.future(len(rows))[1]
        self._warn_if_labels_differ(rows.frame.index, steps)
        return steps if axis.kind == self.axis.kind else axis.to_steps(self.axis.to_times(steps))

    def _warn_if_labels_differ(self, labels: pd.Index, steps: np.ndarray) -> None:
        """A named integer index, such as years, looks as if it chose the rows, but does not."""
        name = self.axis.template.name
        if self.has_time or name is None or labels.name != name:
            return
        if not labels.equals(taken := self.axis.to_times(steps)):
            warn_fallback(
                f"An integer index is not read as time, so the rows labelled {first_few(labels)} "
                f"are taken as the next steps, {first_few(taken)}. To choose rows by {name!r}, "
                "index the data by dates or periods."
            )


def _names_some_levels(keys: pd.Index, known: pd.Index) -> bool:
    """Whether each level of `keys` is one of `known` by name, and `known` has more."""
    is_named = all(None not in i.names and len(set(i.names)) == i.nlevels for i in (keys, known))
    return is_named and set(keys.names) < set(known.names)


def _refuse_retyped(known: pd.Index, new: pd.Index) -> None:
    """A shop 1 that comes back from a file as "1" is not a new series."""
    known_text, new_text = (
        pd.MultiIndex.from_frame(keys.to_frame(index=False).astype(str)) for keys in (known, new)
    )
    if (same := new_text.isin(known_text)).any():
        raise ValueError(
            f"The series {first_few(map(repr, new[same].tolist()))} were in the training data with "
            "labels of another type. Convert the labels, for example with astype."
        )


def _counted_axis(index: pd.Index) -> tuple[TimeAxis, np.ndarray]:
    """Number rows without time, keeping their labels if those already count up evenly."""
    steps = np.arange(len(index))
    if is_integer_dtype(index.dtype) and not index.hasnans:
        labels = index.to_numpy(np.int64)
        stride = int(labels[1] - labels[0]) if len(labels) > 1 else 1
        if stride > 0 and np.array_equal(labels - labels[0], steps * stride):
            template = pd.Index([], dtype=np.int64, name=index.name)
            return TimeAxis("integer", template, stride, int(labels[0] % stride)), labels // stride
    return TimeAxis("integer", pd.Index([], dtype=np.int64)), steps


def _ticks_evenly(times: pd.Index) -> bool:
    """Whether the index vouches for a fixed elapsed time between rows, so that two tell all."""
    freq = times.freq if isinstance(times, pd.DatetimeIndex) else None
    return isinstance(freq, pd.offsets.Tick) and not isinstance(freq, pd.offsets.Day)


def _neighbours(ids: np.ndarray, time_codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of times that follow each other within a series."""
    if not ids.any():
        codes = np.arange(time_codes.max() + 1)
        return codes[:-1], codes[1:]
    if len(ids) > _SPACING_SAMPLE and (n_series := ids.max() + 1) > 1:
        sampled = (np.arange(n_series) % (len(ids) // _SPACING_SAMPLE) == 0)[ids]
        ids = ids[sampled]
        time_codes = time_codes[sampled]
    width = time_codes.max() + 1
    keys = ids * width + time_codes
    if (keys[1:] < keys[:-1]).any():
        ids, time_codes = np.divmod(np.sort(keys, kind="stable"), width)
    follows = (ids[1:] == ids[:-1]) & (time_codes[1:] != time_codes[:-1])
    return time_codes[:-1][follows], time_codes[1:][follows]
