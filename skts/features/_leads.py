"""Later values of known covariates as columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skts.core._covariates import concat_rows
from skts.core._features import FeatureTransformer
from skts.core._grid import build_history, extend_history
from skts.core._layout import Layout
from skts.core._panel import Panel
from skts.core._params import Integer, ListOf
from skts.core._rows import Rows
from skts.features._window_features import (
    bare,
    covariate_values,
    fingerprint,
    locate,
    no_columns,
    with_rows,
)
from skts.features._windows import as_lags

# Covariates indexed by series and time, with their target, ids and steps.
_Labelled = tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]


class LeadFeatures(FeatureTransformer):
    """Add later values of covariates that are known in advance, such as tomorrow's promotion.

    Leads go by time, series by series. A lead that falls in a gap, or after the last row, is NaN.
    So give `forecast` as many more rows of `X` as the longest lead. Backtests read them from the
    data. The step may stand in front of a forecaster, or in the Pipeline inside one.

    Parameters
    ----------
    leads : int or list of int
        How many steps ahead. An integer n means 1 to n.
    columns : str or list of str
        The covariates to read. The target and past covariates are refused, as their later values
        are unknown when a forecast is made.

    Notes
    -----
    The new columns are named like ``promo_lead_1``.

    Examples
    --------
    >>> import pandas as pd, skts
    >>> X = pd.DataFrame({"promo": [0, 0, 1]}, pd.date_range("2025-01-01", periods=3))
    >>> skts.LeadFeatures(1, "promo").fit_transform(X)["promo_lead_1"].tolist()
    [0.0, 1.0, nan]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "leads": [Integer(1), ListOf(Integer(1))],
        "columns": [str, ListOf(str)],
    }

    def __init__(self, leads: int | Sequence[int], columns: str | Sequence[str]) -> None:
        self.leads = leads
        self.columns = columns

    @property
    def _longest_lead(self) -> int:  # type: ignore[override]
        return as_lags(self.leads, "leads")[-1]

    def _feature_names(self) -> list[str]:
        return [name for leads in leads_of(self).values() for name in leads]

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        if rows.y_name in leads_of(self):
            raise ValueError(
                f"{rows.y_name!r} is the target, and its later values are what is to be forecast. "
                "LeadFeatures reads covariates that are known in advance."
            )
        layout = bare(self._layout)
        self._fingerprint = fingerprint(rows)
        self._pasts = [
            build_history(layout, ids, steps, _values(rows, source), no_columns(ids))
            for source in leads_of(self)
        ]
        self._keep_last_rows(self._layout, *_labelled(self._layout, rows, ids, steps))

    def _update(self, layout: Layout, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        self._pasts = [
            extend_history(past, bare(layout), ids, steps, _values(rows, source), no_columns(ids))
            for source, past in zip(leads_of(self), self._pasts, strict=True)
        ]
        self._keep_last_rows(layout, *self._after_last_rows(layout, rows, ids, steps))

    def _with_last_rows(self, X: Any, y: Any) -> tuple[Any, Any]:
        rows = self._read_new_rows(X, y)
        if rows.times is None or not self._layout.has_time:
            return X, y
        layout, ids, steps = self._layout.extend(rows, type(self).__name__)
        return self._after_last_rows(layout, rows, ids, steps)[:2]

    def _after_last_rows(
        self, layout: Layout, rows: Rows, ids: np.ndarray, steps: np.ndarray
    ) -> _Labelled:
        """New rows, behind those of the last rows that they do not repeat."""
        X, y, ids, steps = _labelled(layout, rows, ids, steps)
        last_X, last_y, last_ids, last_steps = self._last_rows
        kept = ~last_X.index.isin(X.index)
        ids = np.concatenate([last_ids[kept], ids])
        steps = np.concatenate([last_steps[kept], steps])
        index = layout.index(ids, steps)
        X = layout.covariates.restore_dtypes(concat_rows([last_X[kept], X])).set_axis(index)
        return X, np.concatenate([last_y[kept], y]), ids, steps

    def _keep_last_rows(
        self, layout: Layout, X: pd.DataFrame, y: np.ndarray, ids: np.ndarray, steps: np.ndarray
    ) -> None:
        """Remember the rows whose leads lie after the cutoff, for an update to complete."""
        is_last = steps + self._longest_lead > layout.last[ids]
        self._last_rows: _Labelled = X[is_last], y[is_last], ids[is_last], steps[is_last]

    def _features(self, rows: Rows, known: tuple[np.ndarray, np.ndarray] | None) -> pd.DataFrame:
        ids, steps = known or locate(self._layout, rows, self._fingerprint, self._pasts[0])
        columns = {}
        for (source, leads), past in zip(leads_of(self).items(), self._pasts, strict=True):
            if known is None:
                past = with_rows(past, ids, steps, _values(rows, source))
            for name, lead in leads.items():
                columns[name] = values_at(past, past.y, ids, steps + lead)
        return pd.DataFrame(columns)


def leads_of(step: LeadFeatures) -> dict[str, dict[str, int]]:
    """For each covariate, the name and the lead of each column that a step makes of it."""
    sources = [step.columns] if isinstance(step.columns, str) else step.columns
    leads = as_lags(step.leads, "leads")
    return {source: {f"{source}_lead_{lead}": lead for lead in leads} for source in sources}


def values_at(
    panel: Panel, values: np.ndarray, positions: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The value at each step of the segment at `positions`; NaN where it has no such row."""
    rows = panel.find(positions, steps)
    return np.where(rows >= 0, values[rows], np.nan)


def _labelled(layout: Layout, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> _Labelled:
    y = np.full(len(rows), np.nan) if rows.y is None else rows.y
    return rows.covariates.set_axis(layout.index(ids, steps)), y, ids, steps


def _values(rows: Rows, source: str) -> np.ndarray:
    return covariate_values(rows.covariates, source, "LeadFeatures")
