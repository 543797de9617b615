"""The base class of forecasters that fit one model to each series."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skts.core._base import BaseForecaster
from skts.core._covariates import emptied
from skts.core._default_spread import (
    PATH_LEVELS,
    StepErrors,
    series_paths_from_quantiles,
    spread_origins,
    warn_of_unmeasured_spread,
)
from skts.core._errors import counted, first_few, warn_fallback
from skts.core._means import mean_of_paths
from skts.core._panel import Panel
from skts.core._parallel import fit_each
from skts.core._series import SeriesData, design_matrix, encoded_names, levels_of
from skts.core._uncertainty import gaussian_quantiles, path_quantiles, series_seeds
from skts.core._user_hooks import overrides
from skts.core._warnings import recorded_warnings

# Errors are measured at up to this many origins, which puts their root mean square within 10%.
_N_ORIGINS = 60
NO_VALUE_LEFT = "No value of y is left to fit; give a longer series."


class LocalForecaster(BaseForecaster):
    """The base class for a model of one series, which it runs over every series of a panel.

    A subclass supplies two hooks, in which `series` and `future` are each a `SeriesData`:

    - `_fit_series(series)` returns the series' parameters, its state: any object, or None. It
      raises ValueError to refuse a series. No hook may change `self`.
    - `_forecast_series(state, series, future)` returns a value for each row of `future`. Read the
      latest values from `series`, and not from the state: that is how `update`, fitted values and
      backtests work.

    These are optional. Without the last three, intervals come from the model's backtest errors.

    - `_fitted_series(state, series)` returns the one-step prediction of each row, or NaN.
    - `_std_series(state, series, future)` returns each step's standard deviation.
    - `_quantiles_series(state, series, future, quantiles)` returns steps by quantiles.
    - `_simulate_series(state, series, future, n_paths, rng)` returns steps by paths.

    Gaps in `series.y` are filled with the last value, unless the class sets
    `_allows_missing_target = True`. Set `_uses_covariates = False` on a class that ignores `X`.
    Static covariates are left out, since they say nothing within a series.

    Parameters
    ----------
    target_transformer : transformer or list of transformers, optional
        Applied to the target before the model, and undone on its forecasts.
    n_jobs : int, optional
        Series to fit at once. A subclass with its own `__init__` gets either of these by storing a
        parameter of the same name.

    Examples
    --------
    >>> import numpy as np, skts
    >>> class RecentMean(skts.base.LocalForecaster):
    ...     def _fit_series(self, series):
    ...         return None
    ...     def _forecast_series(self, state, series, future):
    ...         return np.full(len(future), series.y[-2:].mean())
    >>> RecentMean().fit(None, [1.0, 2.0, 4.0]).forecast(2)["forecast"].tolist()
    [3.0, 3.0]
    """

    n_jobs: int | None = None
    _needs_skipped_covariates = False
    _uses_wall_clock = True
    _learns_per_series = True
    # False: the hooks get a history whose gaps are filled with the last value.
    _allows_missing_target = False
    # True: the model reads `SeriesData.covariates`, and `X` stays empty.
    _takes_frames = False

    def __init__(self, *, target_transformer: Any = None, n_jobs: int | None = None) -> None:
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    def _fit_series(self, series: SeriesData) -> Any:
        """Return the series' state. Raise ValueError, with the cause and the fix, to refuse it."""
        raise NotImplementedError(f"{type(self).__name__} must define _fit_series(series).")

    def _forecast_series(self, state: Any, series: SeriesData, future: SeriesData) -> np.ndarray:
        raise NotImplementedError(
            f"{type(self).__name__} must define _forecast_series(state, series, future)."
        )

    def _fitted_series(self, state: Any, series: SeriesData) -> np.ndarray:
        """The one-step prediction of each row. By default, each is forecast from those before."""
        fitted = np.full(len(series), np.nan)
        future = self._as_future(series)
        in_warm_up = True
        for row in (np.flatnonzero(self._has_covariates(series)[1:]) + 1).tolist():
            try:
                past = series.between(0, row)
                fitted[row] = self._forecast_series(state, past, future.between(row, row + 1))[0]
                in_warm_up = False
            except (ValueError, IndexError):
                if not in_warm_up:  # only a history that is too short excuses an error
                    raise
        return fitted

    def _simulate_series(
        self,
        state: Any,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Steps by paths. Draw step by step, so that a longer horizon keeps the first steps.

        By default they follow the model's quantiles, or else its backtest errors.
        """
        noise = rng.standard_normal((len(future), n_paths))
        table = self._quantiles_series(state, series, future, PATH_LEVELS)
        if table is not None:
            return series_paths_from_quantiles(table, noise)
        spread = StepErrors.measure(self._series_errors(series, len(future)))
        if spread is None:
            spread = StepErrors.of_random_walk(_step_size(series.y), len(future))
            warn_of_unmeasured_spread(type(self).__name__, first_few(future.times[:1]))
        return self._forecast_series(state, series, future)[:, None] + spread.paths(noise)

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

    def _stacked_per_series(self, read: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        """Read a table off each state: as it is for one series, under its label for a panel."""
        check_is_fitted(self)
        tables = [read(state) for state in self._states.values()]
        if self._layout.keys is None:
            return tables[0]
        labels = self._layout.keys.take(list(self._states))
        return pd.concat(tables, keys=labels, names=[*labels.names, *tables[0].index.names])

    def _fit(self, history: Panel) -> None:
        static = history.layout.covariates.static
        self._levels: dict[str, list[Any] | None] = {
            name: None if is_numeric_dtype(column.dtype) else levels_of(column)
            for name, column in history.X.items()
            if name not in static or name in self._kept_static()
        }
        self._states: dict[int, Any] = {}
        self._errors: dict[int, str] = {}
        self._warn_of_filled_gaps(history, before=None)
        self._fit_new(history)

    def _update(self, history: Panel, before: Panel) -> None:
        self._warn_of_filled_gaps(history, before)
        # A series that was known without a value is fitted when it gets some.
        is_new = (history.count(history.y) > 0) & ~history.had_values(before)
        is_new[before.n_series :] = True
        if len(new := np.flatnonzero(is_new)):
            self._errors = {i: reason for i, reason in self._errors.items() if not is_new[i]}
            self._fit_new(history.select(new))

    def _warn_of_filled_gaps(self, history: Panel, before: Panel | None) -> None:
        if self._allows_missing_target:
            return
        n_gaps = _count_gaps(history)
        if n_gaps > (0 if before is None else _count_gaps(before)):
            warn_fallback(
                f"y has {counted(n_gaps, 'missing value')}. {type(self).__name__} takes none, so "
                "each is filled with the last value before it, or forecast if no value follows."
            )

    def _fit_new(self, history: Panel) -> None:
        series = [one for _, one in self._split(history, trim=True)]
        if history.layout.n_series == 1 and len(series[0]):
            self._states[0] = self._fit_series(series[0])
            return
        # Workers get the parameters alone, not a copy of the whole history each.
        fit_one = clone(self)._fit_one  # noqa: SLF001
        states, errors = fit_each(fit_one, series, history, self.n_jobs)
        self._states = self._states | states
        self._errors = self._errors | errors

    def _fit_one(self, series: SeriesData) -> Any:
        if not len(series):
            raise ValueError(NO_VALUE_LEFT)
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

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return not overrides(self, LocalForecaster, "_quantiles_series", "_simulate_series")

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        if self._forecasts_mean or overrides(self, LocalForecaster, "_quantiles_series"):
            return super()._expected_values(history, future)
        paths = self._simulate(history, future, self._n_paths(), series_seeds(future, self._seed))
        return mean_of_paths(paths, self._forecast(history, future))

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        paths = [
            self._simulate_series(*case, n_paths, np.random.default_rng(seed))
            for case, seed in zip(self._cases(history, future), seeds.tolist(), strict=True)
        ]
        return np.concatenate(paths)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        seeds = series_seeds(future, self._seed).tolist()
        parts = []
        for case, seed in zip(self._cases(history, future), seeds, strict=True):
            values = self._quantiles_series(*case, quantiles)
            if values is None:
                paths = self._simulate_series(*case, self._n_paths(), np.random.default_rng(seed))
                values = path_quantiles(paths, quantiles)
            parts.append(values)
        return np.concatenate(parts)

    def _cases(self, history: Panel, future: Panel) -> Iterator[tuple[Any, SeriesData, SeriesData]]:
        """The state, the history and the future of each segment."""
        pairs = zip(self._split(history, trim=True), self._split(future), strict=True)
        for series_id, ((_, past), (_, ahead)) in zip(history.ids.tolist(), pairs, strict=True):
            yield self._states[series_id], past, ahead

    def _split(self, panel: Panel, trim: bool = False) -> Iterator[tuple[slice, SeriesData]]:
        """Each segment with its rows. `trim` is for a history: it starts at its first value."""
        frame = panel.X[list(self._levels)] if self._takes_frames else None
        matrix, names = design_matrix(panel, {} if self._takes_frames else self._levels)
        panel_levels = self._levels if panel.layout.n_series > 1 else {}
        fills = trim and not self._allows_missing_target
        y = panel.fill_from_past(panel.y) if fills else panel.y
        starts = panel.first_values() if trim else panel.offsets[:-1]
        for rows in map(slice, starts.tolist(), panel.offsets[1:].tolist()):
            series = SeriesData(
                y=y[rows],
                steps=panel.steps[rows],
                axis=panel.axis,
                X=matrix[rows],
                names=names,
                covariates=None if frame is None else frame.iloc[rows].reset_index(drop=True),
                given=panel.given[rows],
                panel_levels=panel_levels,
                weight=None if panel.weight is None else panel.weight[rows],
                is_filled=np.isnan(panel.y[rows]) if fills else None,
            )
            yield rows, series

    def _series_errors(self, series: SeriesData, horizon: int) -> np.ndarray:
        """Errors by origin and step, each from a fit that saw only the rows before its origin."""
        origins = spread_origins(len(series), _N_ORIGINS)
        future = self._as_future(series)
        actual = series.y
        if series.is_filled is not None:
            actual = np.where(series.is_filled, np.nan, actual)
        # A forecast ends before the first row that lacks a covariate.
        blocked = np.append(np.flatnonzero(~self._has_covariates(series)), len(series))
        ends = np.minimum(blocked[blocked.searchsorted(origins)], origins + horizon)
        errors = np.full((len(origins), horizon), np.nan)
        with recorded_warnings():  # the fit on all the data has given them
            for row in np.flatnonzero(ends > origins):
                origin = origins[row]
                end = ends[row]
                past = series.between(0, origin)
                try:
                    state = self._fit_series(past)
                    forecast = self._forecast_series(state, past, future.between(origin, end))
                except (ValueError, IndexError, Warning):  # too short; few errors give a warning
                    continue
                errors[row, : end - origin] = actual[origin:end] - forecast
        return errors

    def _is_past_only(self, series: SeriesData) -> np.ndarray:
        """Whether each column of `series.X` comes from a column in `past_covariates`."""
        past = [name for name in self._declared_past_covariates() if name in self._levels]
        encoded = {column for name in past for column in encoded_names(name, self._levels[name])}
        return np.array([name in encoded for name in series.names], dtype=bool)

    def _has_covariates(self, series: SeriesData) -> np.ndarray:
        """The rows of a history that have the covariates which a forecast of them needs."""
        if self._allows_missing_covariates:
            return np.ones(len(series), dtype=bool)
        return ~np.isnan(series.X[:, ~self._is_past_only(series)]).any(axis=1)

    def _as_future(self, series: SeriesData) -> SeriesData:
        """A history's rows as a forecast may see them: no target, and no past-only covariates."""
        frame = series.covariates
        return replace(
            series,
            y=np.full(len(series), np.nan),
            X=np.where(self._is_past_only(series), np.nan, series.X),
            covariates=None if frame is None else emptied(frame, self._declared_past_covariates()),
            weight=None,
            is_filled=None,
        )


def _count_gaps(history: Panel) -> int:
    """The missing values after each series' first."""
    return int((history.offsets[1:] - history.first_values() - history.count(history.y)).sum())


def _step_size(y: np.ndarray) -> float:
    """The root mean square change; one value shows no change, so it is its own size."""
    values = y[~np.isnan(y)]
    changes = np.diff(values) if len(values) > 1 else values
    return float(np.sqrt(np.mean(changes**2)))
