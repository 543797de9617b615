"""The base class of forecasters that fit one model to each series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skts.core._axis import TimeAxis
from skts.core._base import BaseForecaster
from skts.core._errors import first_few
from skts.core._panel import Panel
from skts.core._parallel import fit_each
from skts.core._uncertainty import gaussian_quantiles, path_quantiles, series_seeds


@dataclass
class SeriesData:
    """One series. In a history, `y` starts with a value and may hold NaN after that."""

    y: np.ndarray
    steps: np.ndarray
    axis: TimeAxis
    X: np.ndarray  # floats, categories one-hot without their first level; NaN where unknown
    names: list[str]  # of the columns of X
    covariates: pd.DataFrame | None  # as given, for models with `_takes_frames`
    given: np.ndarray
    # In a panel, the labels of each text column over all series.
    panel_levels: dict[str, Any] = field(default_factory=dict)
    weight: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def times(self) -> pd.Index:
        return self.axis.to_times(self.steps)


class LocalForecaster(BaseForecaster):
    """Runs a model of one series over a panel.

    A subclass supplies the `_..._series` methods. They must not change `self`: all that is learned
    goes in the state that `_fit_series` returns. Static covariates are left out, since they say
    nothing within a series.
    """

    n_jobs: int | None
    _needs_skipped_covariates = False
    _uses_wall_clock = True
    _learns_per_series = True
    # True: the model reads `SeriesData.covariates`, and `X` stays empty.
    _takes_frames = False

    def _fit_series(self, series: SeriesData) -> Any:
        """Return the series' state. Raise ValueError, with the cause and the fix, to refuse it."""
        raise NotImplementedError

    def _fitted_series(self, state: Any, series: SeriesData) -> np.ndarray:
        raise NotImplementedError

    def _forecast_series(self, state: Any, series: SeriesData, future: SeriesData) -> np.ndarray:
        raise NotImplementedError

    def _simulate_series(
        self,
        state: Any,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Steps by paths. Draw step by step, so that a longer horizon keeps the first steps."""
        raise NotImplementedError

    def _std_series(self, state: Any, series: SeriesData, future: SeriesData) -> np.ndarray | None:
        """The standard deviation of each step, where the forecast distribution is normal."""
        return None

    def _quantiles_series(
        self, state: Any, series: SeriesData, future: SeriesData, quantiles: np.ndarray
    ) -> np.ndarray | None:
        """Steps by quantiles, or None to have them read off simulated paths."""
        std = self._std_series(state, series, future)
        if std is None:
            return None
        return gaussian_quantiles(self._forecast_series(state, series, future), std, quantiles)

    def _kept_static(self) -> list[str]:
        """Static covariates that the model reads all the same, such as each series' capacity."""
        return []

    def _optional_covariates(self) -> list[str]:
        unread = [name for name in self._layout.covariates.static if name not in self._levels]
        return list(dict.fromkeys([*super()._optional_covariates(), *unread]))

    def _per_series(self, read: Callable[[Any], Any], name: str | None = None) -> Any:
        """Read something off each state: as it is for one series, by label for a panel."""
        check_is_fitted(self)
        values = [read(state) for state in self._states.values()]
        return self._layout.per_series(values, self._states, name)

    def _fit(self, history: Panel) -> None:
        static = history.layout.covariates.static
        self._levels: dict[str, list[Any] | None] = {
            name: None if is_numeric_dtype(column.dtype) else _levels_of(column)
            for name, column in history.X.items()
            if name not in static or name in self._kept_static()
        }
        self._states: dict[int, Any] = {}
        self._errors: dict[int, str] = {}
        self._fit_new(history)

    def _update(self, history: Panel, before: Panel) -> None:
        new = np.arange(before.n_series, history.n_series)
        if len(new):
            self._fit_new(history.select(new))

    def _fit_new(self, history: Panel) -> None:
        series = [one for _, one in self._split(history, trim=True)]
        if history.layout.n_series == 1 and len(series[0]):
            self._states[0] = self._fit_series(series[0])
            return
        # Workers get the parameters alone, not a copy of the whole history each.
        states, errors = fit_each(clone(self)._fit_one, series, history, self.n_jobs)
        self._states, self._errors = self._states | states, self._errors | errors

    def _fit_one(self, series: SeriesData) -> Any:
        if not len(series):
            raise ValueError("No value of y is left to fit; give a longer series.")
        return self._fit_series(series)

    def _unusable(self, history: Panel) -> dict[int, str]:
        failed = np.flatnonzero(np.isin(history.ids, list(self._errors))).tolist()
        return {i: self._errors[history.ids[i]] for i in failed}

    def _fitted(self, history: Panel) -> np.ndarray:
        fitted = np.full(len(history), np.nan)
        for series_id, (rows, series) in zip(
            history.ids.tolist(), self._split(history, trim=True), strict=True
        ):
            fitted[rows] = self._fitted_series(self._states[series_id], series)
        return fitted

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return np.concatenate([self._forecast_series(*c) for c in self._cases(history, future)])

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        paths = [
            self._simulate_series(*case, n_paths, np.random.default_rng(seed))
            for case, seed in zip(self._cases(history, future), seeds.tolist(), strict=True)
        ]
        return np.concatenate(paths)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        seeds, parts = series_seeds(future, self._seed).tolist(), []
        for case, seed in zip(self._cases(history, future), seeds, strict=True):
            values = self._quantiles_series(*case, quantiles)
            if values is None:
                paths = self._simulate_series(*case, self._n_paths(), np.random.default_rng(seed))
                values = path_quantiles(paths, quantiles)
            parts.append(values)
        return np.concatenate(parts)

    def _cases(self, history: Panel, future: Panel) -> Iterator[tuple[Any, SeriesData, SeriesData]]:
        pairs = zip(self._split(history, trim=True), self._split(future), strict=True)
        for series_id, ((_, past), (_, ahead)) in zip(history.ids.tolist(), pairs, strict=True):
            yield self._states[series_id], past, ahead

    def _split(self, panel: Panel, trim: bool = False) -> Iterator[tuple[slice, SeriesData]]:
        """Each stretch with its rows; `trim` drops the rows before its first value."""
        frame = panel.X[list(self._levels)] if self._takes_frames else None
        matrix, names = _design(panel, {} if self._takes_frames else self._levels)
        shared = self._levels if panel.layout.n_series > 1 else {}
        for rows in panel.slices():
            if trim and np.isnan(panel.y[rows.start]):
                seen = np.flatnonzero(~np.isnan(panel.y[rows]))
                rows = slice(rows.start + seen[0] if len(seen) else rows.stop, rows.stop)
            covariates = None if frame is None else frame.iloc[rows].reset_index(drop=True)
            y, steps, given = panel.y[rows], panel.steps[rows], panel.given[rows]
            weight = None if panel.weight is None else panel.weight[rows]
            series = SeriesData(
                y, steps, panel.axis, matrix[rows], names, covariates, given, shared, weight
            )
            yield rows, series


def _levels_of(column: pd.Series) -> list[Any]:
    return pd.Categorical(column).remove_unused_categories().categories.tolist()


def _design(panel: Panel, levels: dict[str, list[Any] | None]) -> tuple[np.ndarray, list[str]]:
    columns, names = [np.empty((len(panel), 0))], []
    for name, known in levels.items():
        column = panel.X[name]
        if known is None:
            columns.append(column.to_numpy(np.float64, na_value=np.nan)[:, None])
            names.append(name)
            continue
        codes = pd.Index(known, dtype=object).get_indexer(column.astype(object))
        if (unseen := (codes < 0) & column.notna().to_numpy()).any():
            raise ValueError(
                f"Covariate {name!r} is {column[unseen].iloc[0]!r} at "
                f"{panel.describe_row(int(unseen.argmax()))}, a category that training never "
                f"saw, so it has no effect to apply. Use one of: {first_few(known, limit=8)}."
            )
        flags = codes[:, None] == np.arange(1, len(known))
        columns.append(np.where(codes[:, None] < 0, np.nan, flags))
        names += [f"{name}_{level}" for level in known[1:]]
    matrix = np.hstack(columns)
    if (infinite := np.isinf(matrix)).any():
        row, position = np.argwhere(infinite)[0]
        raise ValueError(
            f"Covariate {names[position]!r} is infinite at {panel.describe_row(row)}. "
            "Replace the value, or set it to NaN."
        )
    return matrix, names
