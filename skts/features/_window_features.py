"""What LagFeatures and RollingFeatures share: remembering the past, and reading it by time."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._covariates import Covariates
from skts.core._errors import first_few
from skts.core._features import FeatureTransformer
from skts.core._grid import build_history, extend_history
from skts.core._layout import Layout, extreme_steps
from skts.core._panel import Panel
from skts.core._params import ListOf
from skts.core._rows import Rows
from skts.features._window_groups import GroupMeans, group_numbers
from skts.features._windows import Window, compute_window, first_row_that_reads

_OR_THE_TARGET = ", or leave out `columns` to read the target"
_SUPPLIED: ContextVar[pd.DataFrame | None] = ContextVar("supplied_lags", default=None)


@contextmanager
def supplying(columns: pd.DataFrame) -> Iterator[None]:
    """Make lag steps take their columns from here: a forecaster knows the path they are on."""
    token = _SUPPLIED.set(columns)
    try:
        yield
    finally:
        _SUPPLIED.reset(token)


def covariate_values(frame: pd.DataFrame, name: str, owner: str) -> np.ndarray:
    """The column that a window is to read, as floats."""
    if name not in frame:
        raise ValueError(
            f"{owner} is to read the column {name!r}, but X has "
            f"{first_few(map(repr, frame.columns), limit=8) or 'no columns'}. "
            f"Name one of them{'' if owner == 'LeadFeatures' else _OR_THE_TARGET}."
        )
    if not is_numeric_dtype(frame[name].dtype):
        raise ValueError(f"{owner} needs numbers, but {name!r} is not numeric. Encode it first.")
    values = frame[name].to_numpy(np.float64, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(f"Covariate {name!r} contains infinity. Replace it, or set it to NaN.")
    return values


class WindowFeatures(FeatureTransformer):
    """Adds columns that look back in time. A subclass supplies `_windows_of`."""

    columns: Any
    drop: bool
    _parameter_constraints: dict[str, list[Any]] = {
        "columns": [None, str, ListOf(str)],
        "drop": [bool],
    }

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.columns is None
        return tags

    def _windows_of(self, source: str | None) -> list[Window]:
        raise NotImplementedError

    def _sources(self) -> list[Any]:
        is_one = self.columns is None or isinstance(self.columns, str)
        return [self.columns] if is_one else list(dict.fromkeys(self.columns))

    def _windows(self) -> list[Window]:
        return [window for source in self._sources() for window in self._windows_of(source)]

    def _dropped(self) -> list[str]:
        return self._sources() if self.drop and self.columns is not None else []

    def _feature_names(self) -> list[str]:
        return [window.name for window in self._windows()]

    def _learn_rows(self, X: Any, y: Any) -> tuple[Rows, np.ndarray, np.ndarray]:
        if y is None and self.columns is None and _SUPPLIED.get() is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. "
                "To read a column of X, name it in `columns`."
            )
        return super()._learn_rows(X, y)

    def _fit(self, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        # Both calls refuse bad settings.
        if (group := self._windows()[0].group) is not None:
            group_numbers(self._layout, group)
        sources = self._sources() if _SUPPLIED.get() is None else []
        layout = bare(self._layout)
        self._fingerprint = fingerprint(rows)
        self._pasts = [
            build_history(layout, ids, steps, self._values(rows, source), no_columns(ids))
            for source in sources
        ]

    def _update(self, layout: Layout, rows: Rows, ids: np.ndarray, steps: np.ndarray) -> None:
        self._pasts = [
            extend_history(
                past, bare(layout), ids, steps, self._values(rows, source), no_columns(ids)
            )
            for source, past in zip(self._sources(), self._pasts, strict=True)
        ]

    def _values(self, rows: Rows, source: str | None) -> np.ndarray:
        if source is not None:
            return covariate_values(rows.covariates, source, type(self).__name__)
        if rows.y is None:
            raise ValueError(f"{type(self).__name__} remembers the target, so update needs y.")
        return rows.y

    def _features(self, rows: Rows, known: tuple[np.ndarray, np.ndarray] | None) -> pd.DataFrame:
        if not self._pasts:
            return self._supplied(len(rows))
        ids, steps = known or locate(self._layout, rows, self._fingerprint, self._pasts[0])
        names = self._feature_names()
        block = np.empty((len(names), len(ids)))
        for source, past, columns in zip(
            self._sources(), self._pasts, np.split(block, len(self._pasts)), strict=True
        ):
            if known is None and source is None:
                self._check_target_is_known(past, ids, steps)
            elif known is None:
                past = with_rows(past, ids, steps, self._values(rows, source))
            series = self._series(past)
            starts = past.offsets[ids]
            positions = starts + steps - past.steps[starts]
            for window, column in zip(self._windows_of(source), columns, strict=True):
                whole = positions - starts >= window.reach
                if known is None and source is not None:
                    self._check_covariate_is_known(past, window, positions[whole])
                values = np.empty(np.count_nonzero(whole))
                compute_window(
                    window, series, past.offsets, positions[whole], values, allows_nan=True
                )
                column[whole] = values
                column[~whole] = np.nan
        return pd.DataFrame(block.T, columns=names, copy=False)

    def _series(self, past: Panel) -> np.ndarray:
        """What the windows read: each series' own values, or the means of its group."""
        group = self._windows()[0].group
        if group is None:
            return past.y
        return GroupMeans.of(past, group_numbers(self._layout, group)).at_rows(past)

    def _supplied(self, n_rows: int) -> pd.DataFrame:
        supplied = _SUPPLIED.get()
        if supplied is None or len(supplied) != n_rows:
            raise ValueError(
                f"{type(self).__name__} lies inside an estimator that splits the rows, where the "
                "forecaster cannot reach it. Make it a step of the forecaster's own Pipeline, "
                "and wrap a search around the forecaster, not inside it."
            )
        return supplied[self._feature_names()]

    def _check_target_is_known(self, past: Panel, ids: np.ndarray, steps: np.ndarray) -> None:
        window = min(self._windows(), key=lambda window: window.lag)
        seen = ~np.isnan(past.y)
        last_seen = extreme_steps(past.per_row(past.ids)[seen], past.steps[seen], past.n_series)
        too_late = (steps > self._layout.last[ids]) & (steps - window.lag > last_seen[ids])
        if too_late.any():
            row = np.flatnonzero(too_late)[steps[too_late].argmin()]
            raise ValueError(
                f"{window.name} at {first_few(self._layout.index(ids[[row]], steps[[row]]))} "
                f"lies after the known data: with a shortest lag of {window.lag}, {self!r} "
                f"reaches {window.lag} step(s) ahead. Use longer lags, or let a forecaster feed "
                "its own predictions back:\n\n"
                f"    skts.RecursiveForecaster(make_pipeline(skts.{self!r}, regressor))"
            )

    def _check_covariate_is_known(self, past: Panel, window: Window, positions: np.ndarray) -> None:
        is_unknown = np.isnan(past.y) & (past.steps > past.per_row(self._layout.last))
        if is_unknown.any():
            check_covariate_is_known(past, window, is_unknown, positions)


def windows_of(step: WindowFeatures) -> list[Window]:
    """The windows that a step adds, fitted or not. As a method it would be public."""
    return step._windows()  # noqa: SLF001


def dropped_by(step: WindowFeatures) -> list[str]:
    """The covariates that a step replaces with their windows."""
    sources = dict.fromkeys(window.source for window in windows_of(step))
    return [source for source in sources if source is not None and step.drop]


def check_covariate_is_known(
    panel: Panel, window: Window, is_unknown: np.ndarray, positions: np.ndarray
) -> None:
    """Raise if a row's window reads a future value of a covariate that was not given."""
    if found := first_row_that_reads(window, is_unknown, positions):
        raise ValueError(
            f"Covariate {window.source!r} is missing or NaN at {panel.describe_row(found[1])}, "
            f"which {window.name} reads for {panel.describe_row(positions[found[0]])}. "
            "Give X that value, use longer lags, or forecast fewer steps. If it is never known "
            "in advance, name it in the forecaster's past_covariates."
        )


def locate(
    layout: Layout, rows: Rows, seen: np.ndarray | None, past: Panel
) -> tuple[np.ndarray, np.ndarray]:
    """Rows without time follow the training rows, unless they have their fingerprint, `seen`."""
    given = fingerprint(rows)
    if seen is not None and given is not None and np.array_equal(seen, given):
        return rows.row_series(), past.steps[: len(rows)]
    return layout.locate(rows)


def fingerprint(rows: Rows) -> np.ndarray | None:
    """A hash of each row without time; None if the rows cannot be told apart."""
    if rows.times is not None or not rows.covariates.shape[1]:
        return None
    hashes = pd.util.hash_pandas_object(rows.covariates, index=False).to_numpy()
    return hashes if (hashes != hashes[0]).any() else None


def bare(layout: Layout) -> Layout:
    return replace(layout, covariates=Covariates.none())


def no_columns(ids: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(index=pd.RangeIndex(len(ids)))


def with_rows(past: Panel, ids: np.ndarray, steps: np.ndarray, values: np.ndarray) -> Panel:
    """The remembered values of a covariate, overlaid with those of the rows being transformed."""
    last = np.maximum(past.layout.last, extreme_steps(ids, steps, past.n_series))
    once = ~pd.DataFrame({"id": ids, "step": steps}).duplicated().to_numpy()
    added = ids[once], steps[once], values[once], no_columns(ids[once])
    return extend_history(past, replace(past.layout, last=last), *added, overwrite=True)
