"""Run the front steps of a Pipeline, those that need no predictions, on rows of a panel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skts.core._covariates import concat_rows
from skts.core._errors import first_few
from skts.core._features import DateFeatures
from skts.core._other_rows import lead_of_past_covariate
from skts.core._panel import Panel
from skts.core._recipes import date_columns
from skts.core._target import TargetTransformer
from skts.features._leads import LeadFeatures, leads_of, values_at
from skts.features._window_features import (
    WindowFeatures,
    check_covariate_is_known,
    covariate_values,
    dropped_by,
    windows_of,
)
from skts.features._windows import compute_window, filled
from skts.models.reduction._fitting import fit_transform, transform


@dataclass
class FrontRows:
    """Some rows of a panel. Every frame that goes in or out has those rows, on a RangeIndex."""

    panel: Panel
    rows: np.ndarray
    past_covariates: list[str]  # kept from the front steps, since their future is unknown
    is_ahead: np.ndarray | None = None  # if the panel goes on past the cutoff, which rows do

    def index(self) -> pd.Index:
        """The series and time of the rows."""
        index = self.panel.index(self.rows)
        is_labelled = self.panel.axis.has_dates or index.nlevels > 1
        return index if is_labelled else _with_series_level(index)

    def covariates(self) -> pd.DataFrame:
        """The columns of X whose future is known."""
        frame = self.panel.X
        if len(self.rows) < len(self.panel) and frame.shape[1]:
            frame = self.panel.layout.covariates.restore_dtypes(frame.take(self.rows))
        if self.past_covariates:
            frame = frame.drop(columns=self.past_covariates)
        numbers = pd.RangeIndex(len(self.rows))
        return frame.set_axis(numbers) if frame.shape[1] else pd.DataFrame(index=numbers)

    def series_labels(self, taken: pd.Index) -> pd.DataFrame:
        """A categorical column for each level of the series' label, with a name not `taken`."""
        keys = self.panel.layout.keys
        assert keys is not None
        ids = self.panel.per_row(self.panel.ids)[self.rows]
        labels: dict[str, pd.Categorical] = {}
        for level, name in enumerate(keys.names):
            name = f"series_{level}" if name is None else str(name)
            while name in taken or name in labels:
                name += "_"
            labels[name] = pd.Categorical(keys.get_level_values(level)).take(ids)
        return pd.DataFrame(labels)

    def fit_transform(self, step: Any, known: pd.DataFrame) -> pd.DataFrame:
        """Fit one step on the known columns, and apply it."""
        if isinstance(step, DateFeatures):
            times = self.panel.axis.to_times(np.sort(pd.unique(self.panel.steps[self.rows])))
            index = times if self.panel.axis.has_dates else _with_series_level(times)
            step.fit(pd.DataFrame(index=index))
        if isinstance(step, TargetTransformer):
            self._check_leaves_past_alone(step)
        learns_nothing = isinstance(step, DateFeatures | WindowFeatures | LeadFeatures)
        if learns_nothing or self._has_only_past(known):
            return self.transform(step, known)
        frame = known.set_axis(self.index())
        if isinstance(step, TargetTransformer):
            return _as_frame(step, step.fit_transform(frame))
        return self._fit_with_target(step, frame)

    def transform(self, step: Any, known: pd.DataFrame) -> pd.DataFrame:
        """Apply one fitted step to the known columns."""
        if isinstance(step, DateFeatures):
            added = self._date_columns(step)
        elif isinstance(step, WindowFeatures):
            added = self._covariate_windows(step, known)
            known = known.drop(columns=[name for name in dropped_by(step) if name in known])
        elif isinstance(step, LeadFeatures):
            added = self._leads(step, known)
        elif self._has_only_past(known):
            return known
        else:
            return _as_frame(step, transform(step, known.set_axis(self.index())))
        if clash := [name for name in added if name in known]:
            raise ValueError(
                f"{type(step).__name__} adds columns that X already has: "
                f"{first_few(map(repr, clash))}. Rename or drop them, or remove the repeated step."
            )
        return pd.concat([known, added], axis=1) if known.shape[1] else added

    def _has_only_past(self, known: pd.DataFrame) -> bool:
        """Whether the past covariates were all of X, which leaves a step nothing to work on."""
        return bool(self.past_covariates) and not known.shape[1]

    def _fit_with_target(self, step: Any, frame: pd.DataFrame) -> pd.DataFrame:
        """Rows with a target go through `fit_transform`, which a target encoder cross-fits."""
        y = self.panel.y[self.rows]
        weight = None if self.panel.weight is None else self.panel.weight[self.rows]
        is_seen = ~np.isnan(y)
        if is_seen.all():
            return _as_frame(step, fit_transform(step, frame, y, weight))
        weight = None if weight is None else weight[is_seen]
        seen = _as_frame(step, fit_transform(step, frame[is_seen], y[is_seen], weight))
        others = _as_frame(step, step.transform(frame[~is_seen]))
        places = np.concatenate([np.flatnonzero(is_seen), np.flatnonzero(~is_seen)])
        return concat_rows([seen, others]).take(np.argsort(places)).reset_index(drop=True)

    def _check_leaves_past_alone(self, step: TargetTransformer) -> None:
        named = np.atleast_1d(step.get_params().get("columns", [])).tolist()
        if past := [name for name in self.past_covariates if name in named]:
            raise ValueError(
                f"{step!r} cannot transform the past covariate {past[0]!r}, which the forecaster "
                "reads only through its lags. Transform the column before it goes into X."
            )

    def _date_columns(self, step: DateFeatures) -> pd.DataFrame:
        """Computed once for each date, however many series, origins and paths share it."""
        codes, steps = pd.factorize(self.panel.steps[self.rows], sort=True)
        columns = date_columns(step, self.panel.axis.to_times(steps))
        return columns.take(codes).reset_index(drop=True)

    def _covariate_windows(self, step: WindowFeatures, known: pd.DataFrame) -> pd.DataFrame:
        """Windows of covariates whose future is given, so they count back from each row."""
        windows = [w for w in windows_of(step) if w.source not in self.past_covariates]
        n_earlier = self.panel.row_numbers()[self.rows]
        columns = {}
        for source in dict.fromkeys(str(window.source) for window in windows):
            values = np.full(len(self.panel), np.nan)
            values[self.rows] = covariate_values(known, source, type(step).__name__)
            own = [window for window in windows if window.source == source]
            # The future of a column that is not dropped has been checked, like any covariate's.
            if self.is_ahead is not None and source in dropped_by(step):
                is_unknown = self.is_ahead & np.isnan(values)
                ahead = np.flatnonzero(self.is_ahead)
                for window in own:
                    check_covariate_is_known(self.panel, window, is_unknown, ahead)
            values = filled(self.panel, values)
            for window in own:
                is_whole = n_earlier >= window.reach
                computed = np.empty(np.count_nonzero(is_whole))
                compute_window(window, values, self.panel.offsets, self.rows[is_whole], computed)
                columns[window.name] = np.full(len(self.rows), np.nan)
                columns[window.name][is_whole] = computed
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.rows)))

    def _leads(self, step: LeadFeatures, known: pd.DataFrame) -> pd.DataFrame:
        """Later values of covariates; NaN where the panel has no row for them."""
        panel = self.panel
        positions = panel.per_row(np.arange(panel.n_series))[self.rows]
        columns = {}
        for source, leads in leads_of(step).items():
            if source in self.past_covariates:
                raise lead_of_past_covariate(source)
            values = np.full(len(panel), np.nan)
            values[self.rows] = covariate_values(known, source, type(step).__name__)
            if panel.axis.kind != panel.layout.axis.kind:
                # The hour that spring skips takes the values of the step after it.
                real = np.flatnonzero(panel.axis.exists(panel.steps))
                values = values[real.take(real.searchsorted(np.arange(len(panel))), mode="clip")]
            for name, lead in leads.items():
                columns[name] = values_at(panel, values, positions, panel.steps[self.rows] + lead)
        return pd.DataFrame(columns)


def _as_frame(step: Any, output: Any) -> pd.DataFrame:
    if not isinstance(output, pd.DataFrame):
        output = pd.DataFrame(output.toarray() if sparse.issparse(output) else output)
        output = output.infer_objects().set_axis(_output_names(step, output.shape[1]), axis=1)
    output = output.reset_index(drop=True).rename(columns=str)
    output.attrs = {}
    return output


def _output_names(step: Any, width: int) -> list[str]:
    """What a fitted transformer calls its columns; x0, x1 and so on if it does not say."""
    try:
        return list(map(str, step.get_feature_names_out()))
    except AttributeError:
        return [f"x{i}" for i in range(width)]


def _with_series_level(steps: pd.Index) -> pd.Index:
    """A plain integer index would mean "the next rows"; under a series level it means steps."""
    return pd.MultiIndex.from_arrays([np.zeros(len(steps), np.int64), steps])
