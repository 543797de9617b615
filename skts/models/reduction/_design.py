"""The table of features: which columns it has, and how its rows are built from a panel."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skts.core._covariates import concat_rows
from skts.core._errors import first_few
from skts.core._features import TransformerHandle
from skts.core._panel import Panel
from skts.core._rounding import is_constant
from skts.core._target import TargetStep, TargetTransformer
from skts.features._leads import LeadFeatures
from skts.features._window_features import WindowFeatures, dropped_by, windows_of
from skts.features._windows import Window, reach
from skts.models.reduction._front import FrontRows
from skts.models.reduction._past_covariates import PastCovariates
from skts.models.reduction._steps import reads_covariates, reads_target

# Marks the columns that a lag step further down the Pipeline will add under their plain names.
DEFERRED = "deferred "


@dataclass
class Design:
    """The columns of the table of features. There are four kinds:

    - *Windows of the target*: its lags and rolling statistics. A forecast computes them as it goes.
    - *Known* columns: covariates, date features and series labels, after the front steps of the
      Pipeline. They are computed once for a whole forecast.
    - Windows of the past covariates, which are computed from the history alone.
    - Windows of the target's mean over a group of series, likewise.
    """

    front: list[Any]  # the steps of the Pipeline that need no predictions
    n_own: int  # the first of them stand for `lags` and `rolling`, and their columns come first
    deferred: list[Window]  # of lag steps that are not in `front`
    series_feature: bool
    keeps_frames: bool  # whether what follows may need the rows' time and the columns' dtypes
    columns: list[str] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    group_windows: list[Window] = field(default_factory=list)
    past: PastCovariates = field(default_factory=PastCovariates.none)
    constants: dict[str, float] = field(default_factory=dict)  # covariates that never varied

    @property
    def lagged(self) -> list[str]:
        """The column of each window of the target."""
        n_front = len(self.windows) - len(self.deferred)
        names = [window.name for window in self.windows]
        return names[:n_front] + [DEFERRED + name for name in names[n_front:]]

    @property
    def covariate_reach(self) -> int:
        """How many past steps of the covariates the front steps need for a row."""
        total = 0
        for step in self.front:
            if isinstance(step, TargetTransformer):
                total += TargetStep(step).memory
            elif reads_covariates(step):
                total += reach([w for w in windows_of(step) if w.source not in self.past.names])
        return total

    @property
    def longest_lead(self) -> int:
        """How many later steps of the covariates the front steps need for a row."""
        steps = [step for step in self.front if isinstance(step, LeadFeatures)]
        return sum(TransformerHandle(step).longest_lead for step in steps)

    @property
    def dropped(self) -> list[str]:
        """The covariates that only their lags stand for."""
        return [name for step in self.front if reads_covariates(step) for name in dropped_by(step)]

    @property
    def reach(self) -> int:
        """How many earlier steps a row needs."""
        return max(
            reach([*self.windows, *self.group_windows]), self.covariate_reach, self.past.reach
        )

    def reads_whole_history(self, history: Panel) -> bool:
        """Whether a forecast needs more than `reach` steps.

        It does for an expanding window or a running baseline, and to fill a gap in a lagged
        covariate from its past.
        """
        maps = [TargetStep(step) for step in self.front if isinstance(step, TargetTransformer)]
        if any(step.reads_whole_history for step in maps):
            return True
        of_covariates = [w for s in self.front if reads_covariates(s) for w in windows_of(s)]
        if any(window.is_expanding for window in [*self.windows, *of_covariates]):
            return True
        names = history.X.columns if self.covariate_reach else self.past.names
        return any(history.X[name].hasnans for name in names)

    def unfitted(self) -> "Design":
        """A copy with clones of the front steps."""
        return replace(self, front=[clone(step) for step in self.front])

    def learn_past_covariates(
        self, history: Panel, names: list[str], finds_constants: bool
    ) -> None:
        """Before `fit`: set the past covariates apart, and choose their windows."""
        steps = [step for step in self.front if isinstance(step, WindowFeatures)]
        windows = [*(window for step in steps for window in windows_of(step)), *self.deferred]
        lags = [w.lag for w in windows if w.source is None and w.statistic == "value"]
        self.past = PastCovariates.learn(history, names, windows, lags, finds_constants)

    def find_constants(self, history: Panel, exact_too: bool) -> None:
        """Before `fit`: note the covariates that vary by rounding only, or not at all."""
        for name, column in history.X.items():
            if name in self.past.names or column.dtype.kind not in "fiub":
                continue
            values = column.to_numpy(np.float64, na_value=np.nan)
            values = values[~np.isnan(values)]
            if not len(values) or np.isinf(values).any() or not is_constant(values):
                continue
            if exact_too or np.ptp(values) > 0:
                self.constants[name] = float(values[0])

    def fit(self, history: Panel) -> pd.DataFrame:
        """Fit the front steps, and return the known columns of the rows that were given."""
        rows = FrontRows(history, np.flatnonzero(history.given), self.past.names)
        known = self._covariates(rows)
        self.columns = []
        self.windows = []
        self.group_windows = []
        # Columns come in the order in which the Pipeline alone would give them.
        for number, step in enumerate(self.front):
            if reads_target(step):
                self.windows += [w for w in windows_of(step) if w.group is None]
                self.group_windows += [w for w in windows_of(step) if w.group is not None]
                if number >= self.n_own:
                    self.columns += [name for name in known if name not in self.columns]
                self.columns += [window.name for window in windows_of(step)]
            else:
                known = rows.fit_transform(step, known)
                lagged = {window.name for window in [*self.windows, *self.group_windows]}
                self.columns = [name for name in self.columns if name in lagged or name in known]
        self.columns += [name for name in known if name not in self.columns]
        self.columns += self.past.columns
        windows = [*self.past.windows, *self.windows, *self.group_windows]
        names = pd.Index([*known.columns, *(window.name for window in windows)])
        if not names.is_unique:
            raise ValueError(
                f"These features come twice: {first_few(map(repr, names[names.duplicated()]))}. "
                "Ask for each lag once, through `lags` or a step, and rename covariates that clash."
            )
        self.windows += self.deferred
        self.columns += [DEFERRED + window.name for window in self.deferred]
        return known.set_axis(rows.index()) if self.keeps_frames else known

    def known(self, panel: Panel) -> pd.DataFrame:
        """The known columns of the rows that were given."""
        return self._known(FrontRows(panel, np.flatnonzero(panel.given), self.past.names))

    def known_ahead(self, history: Panel, future: Panel, later: Panel | None) -> pd.DataFrame:
        """The known columns of every row of `future`. Leads also read the `later` rows."""
        if not self.covariate_reach and later is None:
            return self._known(FrontRows(future, np.arange(len(future)), self.past.names))
        before = [history] if self.covariate_reach else []
        after = [] if later is None else [later]
        future = replace(future, given=np.ones(len(future), bool))
        joined, parts = _join([*before, future, *after])
        is_ahead = parts == len(before)
        given = np.flatnonzero(joined.given)
        return self._known(FrontRows(joined, given, self.past.names, is_ahead))[is_ahead[given]]

    def with_series(self, new: Panel) -> "Design":
        """A copy whose steps have learned what they keep per series about `new` ones."""
        front = list(self.front)
        for i, step in enumerate(front):
            if isinstance(step, TargetTransformer):
                known = replace(self, front=front[:i], keeps_frames=True).known(new)
                front[i] = copy.copy(step).update(known)
        return replace(self, front=front)

    def _known(self, rows: FrontRows) -> pd.DataFrame:
        known = self._covariates(rows)
        for step in self.front:
            if not reads_target(step):
                known = rows.transform(step, known)
        return known.set_axis(rows.index()) if self.keeps_frames else known

    def _covariates(self, rows: FrontRows) -> pd.DataFrame:
        """What enters the front steps."""
        known = rows.covariates()
        if self.constants:
            # A scaler or a regression would blow their rounding errors up into an effect.
            pinned = {name: _pinned(known[name], value) for name, value in self.constants.items()}
            known = known.assign(**pinned)
        if self.series_feature and rows.panel.layout.keys is not None:
            known = pd.concat([rows.series_labels(taken=known.columns), known], axis=1)
        return known


def _pinned(column: pd.Series, value: float) -> pd.Series:
    """`value` in place of each number. Empty cells stay empty."""
    pinned = pd.Series(value, column.index).mask(column.isna())
    fits_dtype = column.dtype.kind == "f" or (column.dtype.kind in "iub" and value in (0, 1))
    fits_dtype |= column.dtype == np.int64 and value.is_integer()
    return pinned.astype(column.dtype) if fits_dtype else pinned


def _join(panels: list[Panel]) -> tuple[Panel, np.ndarray]:
    """Each segment of the first panel continued by those of the others, and each row's panel."""
    owners = [panel.per_row(np.arange(panel.n_series)) for panel in panels]
    order = np.argsort(np.concatenate(owners), kind="stable")
    joined = replace(
        panels[0],
        offsets=np.sum([panel.offsets for panel in panels], axis=0),
        steps=np.concatenate([panel.steps for panel in panels])[order],
        y=np.concatenate([panel.y for panel in panels])[order],
        X=concat_rows([panel.X for panel in panels]).take(order).reset_index(drop=True),
        given=np.concatenate([panel.given for panel in panels])[order],
        weight=None,
    )
    return joined, np.repeat(np.arange(len(panels)), list(map(len, panels)))[order]
