"""The table of features: which columns it has, and how its rows are built from a panel."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skts.core._covariates import concat_rows
from skts.core._errors import first_few
from skts.core._features import DateFeatures
from skts.core._layout import ranges
from skts.core._panel import Panel
from skts.core._target import TargetTransformer
from skts.features._window_features import (
    WindowFeatures,
    check_covariate_is_known,
    covariate_values,
)
from skts.features._windows import Window, compute_window, reach

# Marks the columns that a lag step further down the Pipeline will add under their plain names.
DEFERRED = "deferred "


@dataclass
class Design:
    """Columns are either *known* (covariates, dates, labels) or windows of the target."""

    front: list[Any]
    n_own: int  # the first steps are the forecaster's own, and their columns come first
    deferred: list[Window]
    series_feature: bool
    keeps_frames: bool  # whether what follows may need the rows' time and the columns' dtypes
    columns: list[str] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)

    @property
    def lagged(self) -> list[str]:
        """The column of each window."""
        n_direct = len(self.windows) - len(self.deferred)
        return [DEFERRED * (i >= n_direct) + window.name for i, window in enumerate(self.windows)]

    @property
    def covariate_reach(self) -> int:
        """How many past steps of the covariates a row needs."""
        return sum(
            step._memory() if isinstance(step, TargetTransformer) else reach(step._windows())
            for step in self.front
            if isinstance(step, TargetTransformer) or _lags_covariates(step)
        )

    @property
    def dropped(self) -> list[str]:
        """The covariates that only their lags stand for."""
        return [name for step in self.front if _lags_covariates(step) for name in step._dropped()]

    @property
    def reach(self) -> int:
        return max(reach(self.windows), self.covariate_reach)

    def fit(self, history: Panel) -> pd.DataFrame:
        """Fit the front steps, and return the known columns of the given rows."""
        rows = np.flatnonzero(history.given)
        known, self.columns, self.windows = self._start(history, rows), [], []
        for number, step in enumerate(self.front):
            if isinstance(step, WindowFeatures) and step.columns is None:
                self.windows += step._windows()
                if number >= self.n_own:
                    self.columns += [name for name in known if name not in self.columns]
                self.columns += [window.name for window in step._windows()]
            else:
                known = _apply(step, known, history, rows, is_fit=True)
                lagged = {window.name for window in self.windows}
                self.columns = [name for name in self.columns if name in lagged or name in known]
        self.columns += [name for name in known if name not in self.columns]
        names = pd.Index([*known.columns, *(window.name for window in self.windows)])
        if not names.is_unique:
            raise ValueError(
                f"These features come twice: {first_few(map(repr, names[names.duplicated()]))}. "
                "Ask for each lag once, through `lags` or a step, and rename covariates that clash."
            )
        self.windows += self.deferred
        self.columns += [DEFERRED + window.name for window in self.deferred]
        return self._labelled(known, history, rows)

    def known(
        self, panel: Panel, rows: np.ndarray, n_ahead: np.ndarray | None = None
    ) -> pd.DataFrame:
        """The known columns of `rows`; the last `n_ahead` rows of each stretch are the future."""
        known = self._start(panel, rows)
        for step in self.front:
            if not isinstance(step, WindowFeatures) or step.columns is not None:
                known = _apply(step, known, panel, rows, n_ahead=n_ahead)
        return self._labelled(known, panel, rows)

    def known_ahead(self, history: Panel, future: Panel) -> pd.DataFrame:
        """The known columns of every row of `future`."""
        if not self.covariate_reach:
            return self.known(future, np.arange(len(future)), future.lengths)
        joined, is_ahead = _join(history, future)
        rows = np.flatnonzero(joined.given)
        return self.known(joined, rows, future.lengths)[is_ahead[rows]]

    def with_series(self, new: Panel) -> "Design":
        """A copy whose steps have learned what they keep per series about `new` ones."""
        if not any(isinstance(step, TargetTransformer) for step in self.front):
            return self
        rows, front = np.flatnonzero(new.given), list(self.front)
        for i, step in enumerate(front):
            if isinstance(step, TargetTransformer):
                known = replace(self, front=front[:i]).known(new, rows)
                front[i] = copy.copy(step).update(known.set_axis(_index(new, rows)))
        return replace(self, front=front)

    def _start(self, panel: Panel, rows: np.ndarray) -> pd.DataFrame:
        known = panel.X
        if len(rows) < len(panel) and known.shape[1]:
            known = panel.layout.covariates.restore_dtypes(known.take(rows))
        known = known.set_axis(pd.RangeIndex(len(rows))) if known.shape[1] else _empty(len(rows))
        keys = panel.layout.keys
        if not self.series_feature or keys is None:
            return known
        ids, labels = panel.per_row(panel.ids)[rows], {}
        for level, name in enumerate(keys.names):
            name = f"series_{level}" if name is None else str(name)
            while name in known or name in labels:
                name += "_"
            labels[name] = pd.Categorical(keys.get_level_values(level)).take(ids)
        return pd.concat([pd.DataFrame(labels), known], axis=1)

    def _labelled(self, known: pd.DataFrame, panel: Panel, rows: np.ndarray) -> pd.DataFrame:
        return known.set_axis(_index(panel, rows)) if self.keeps_frames else known


def filled(panel: Panel, values: np.ndarray) -> np.ndarray:
    """`values` with each gap filled from its past."""
    if not np.isnan(values).any():
        return values
    from skts.features._window_kernel import fill_gaps

    values, offsets = (
        np.require(values, float, ["C", "W"]),
        np.require(panel.offsets, np.int64, ["C", "W"]),
    )
    return fill_gaps(values, offsets, panel.axis.season_length)


def _lags_covariates(step: Any) -> bool:
    return isinstance(step, WindowFeatures) and step.columns is not None


def _apply(
    step: Any,
    known: pd.DataFrame,
    panel: Panel,
    rows: np.ndarray,
    is_fit: bool = False,
    n_ahead: np.ndarray | None = None,
) -> pd.DataFrame:
    """Run one front step on the known columns of `rows`."""
    if isinstance(step, DateFeatures):
        added = _date_columns(step, panel, rows, is_fit)
    elif isinstance(step, WindowFeatures):
        added = _covariate_windows(step, known, panel, rows, n_ahead)
        known = known.drop(columns=step._dropped())
    else:
        frame = known.set_axis(_index(panel, rows))
        return _as_frame(
            step, _transform(step, frame, panel.y[rows]) if is_fit else step.transform(frame)
        )
    if clash := [name for name in added if name in known]:
        raise ValueError(
            f"{type(step).__name__} adds columns that X already has: "
            f"{first_few(map(repr, clash))}. Rename or drop them, or remove the repeated step."
        )
    return pd.concat([known, added], axis=1) if known.shape[1] else added


def _date_columns(step: DateFeatures, panel: Panel, rows: np.ndarray, is_fit: bool) -> pd.DataFrame:
    """Computed once for each date, however many series, origins and paths share it."""
    codes, steps = pd.factorize(panel.steps[rows], sort=True)
    times = panel.axis.to_times(steps)
    if is_fit:
        step.fit(pd.DataFrame(index=times if panel.axis.has_dates else _with_series_level(times)))
    return step._date_features(times).take(codes).reset_index(drop=True)


def _covariate_windows(
    step: WindowFeatures,
    known: pd.DataFrame,
    panel: Panel,
    rows: np.ndarray,
    n_ahead: np.ndarray | None,
) -> pd.DataFrame:
    columns, depth = {}, panel.row_numbers()[rows]
    ahead = np.arange(0) if n_ahead is None else ranges(panel.offsets[1:] - n_ahead, n_ahead)
    for source in step._sources():
        values = np.full(len(panel), np.nan)
        values[rows] = covariate_values(known, source, type(step).__name__)
        is_unknown = np.zeros(len(panel), bool)
        is_unknown[ahead] = np.isnan(values[ahead])
        values = filled(panel, values)
        for window in step._windows_of(source):
            if is_unknown.any():
                check_covariate_is_known(panel, window, is_unknown, ahead)
            whole = depth >= window.reach
            computed, column = np.empty(np.count_nonzero(whole)), np.full(len(rows), np.nan)
            compute_window(window, values, rows[whole], computed)
            column[whole] = computed
            columns[window.name] = column
    return pd.DataFrame(columns)


def _transform(step: Any, frame: pd.DataFrame, y: np.ndarray) -> Any:
    """Fit and apply a transformer, which may learn from the target and then refuses NaN."""
    seen = ~np.isnan(y)
    if seen.all() or isinstance(step, TargetTransformer):
        return step.fit_transform(frame, None if isinstance(step, TargetTransformer) else y)
    return step.fit(frame[seen], y[seen]).transform(frame)


def _as_frame(step: Any, output: Any) -> pd.DataFrame:
    if not isinstance(output, pd.DataFrame):
        output = pd.DataFrame(output.toarray() if sparse.issparse(output) else output)
        output = output.infer_objects().set_axis(output_names(step, output.shape[1]), axis=1)
    output = output.reset_index(drop=True).rename(columns=str)
    output.attrs = {}
    return output


def output_names(step: Any, width: int) -> list[str]:
    """What a fitted transformer calls its columns; x0, x1 and so on if it does not say."""
    try:
        return list(map(str, step.get_feature_names_out()))
    except AttributeError:
        return [f"x{i}" for i in range(width)]


def _empty(n_rows: int) -> pd.DataFrame:
    return pd.DataFrame(index=pd.RangeIndex(n_rows))


def _index(panel: Panel, rows: np.ndarray) -> pd.Index:
    index = panel.index(rows)
    return index if panel.axis.has_dates or index.nlevels > 1 else _with_series_level(index)


def _with_series_level(steps: pd.Index) -> pd.Index:
    """A plain integer index would mean "the next rows"; under a series level it means steps."""
    return pd.MultiIndex.from_arrays([np.zeros(len(steps), np.int64), steps])


def _join(history: Panel, future: Panel) -> tuple[Panel, np.ndarray]:
    """Each stretch of history followed by its future, and which rows are the future."""
    owners = [panel.per_row(np.arange(panel.n_series)) for panel in (history, future)]
    order = np.argsort(np.concatenate(owners), kind="stable")
    joined = replace(
        history,
        offsets=history.offsets + future.offsets,
        steps=np.concatenate([history.steps, future.steps])[order],
        y=np.concatenate([history.y, future.y])[order],
        X=concat_rows([history.X, future.X]).take(order).reset_index(drop=True),
        given=np.concatenate([history.given, np.ones(len(future), bool)])[order],
        weight=None,
    )
    return joined, order >= len(history)
