"""Fitted values and paths for a model of a whole panel that supplies only point forecasts."""

from weakref import WeakKeyDictionary

import numpy as np
from sklearn.base import clone

from skts.core._default_spread import (
    PATH_LEVELS,
    StepErrors,
    paths_from_quantiles,
    warn_of_unmeasured_spread,
)
from skts.core._errors import first_few
from skts.core._layout import ranges
from skts.core._limits import memory_batches
from skts.core._panel import Panel
from skts.core._parallel import recorded_warnings
from skts.core._predicting import PredictingMixin
from skts.core._random_walk import fallback_scale
from skts.core._uncertainty import standard_normal

# Errors are measured at this many origins, which puts their root mean square within about 12%.
_N_ORIGINS = 40
# A fit to a whole panel can be slow, so neighbouring origins share one.
_ORIGINS_PER_FIT = 4
# What a user's `_fit` may read on `self`, besides its parameters.
_SET_BEFORE_FIT = ("_layout", "_seed", "_refused", "n_features_in_", "feature_names_in_")

# For each living forecaster, its history and the backtest errors on it, by horizon. They are kept
# outside it, as predicting must not change a model, and a saved one can measure them again.
_measured: WeakKeyDictionary[object, tuple[Panel, dict[int, np.ndarray]]] = WeakKeyDictionary()


class DefaultHooksMixin(PredictingMixin):
    """Builds the optional hooks from `_fit` and `_forecast`."""

    def _fitted(self, history: Panel) -> np.ndarray:
        """Forecast each row from the rows before it."""
        fitted = np.full(len(history), np.nan)
        positions = history.per_row(np.arange(history.n_series))
        row_numbers = history.row_numbers()
        follows_a_value = np.arange(len(history)) > history.per_row(history.first_values())
        rows = np.flatnonzero(follows_a_value & self._can_forecast(history))
        rows = rows[self._is_past_warm_up(history, positions[rows], rows)]
        for batch in memory_batches(row_numbers[rows]) if len(rows) else ():
            stops = rows[batch]
            fitted[stops] = self._forecast_at(history, positions[stops], stops, stops + 1)
        return fitted

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        """Draw from the model's quantiles; without them, add its backtest errors to its points."""
        table = self._quantiles(history, future, PATH_LEVELS)
        if table is not None:
            return paths_from_quantiles(table, future, n_paths, seeds)
        horizon = int(future.lengths.max())
        errors = self._shared_backtest_errors(horizon)
        scales = fallback_scale(history)
        paths = standard_normal(future, n_paths, seeds)
        unmeasured = []
        for position, rows in enumerate(future.slices()):
            series = future.ids[position]
            spread = StepErrors.measure(errors[series]) if series < len(errors) else None
            if spread is None:
                spread = StepErrors.of_random_walk(scales[position], horizon)
                unmeasured.append(future.describe_row(rows.start))
            paths[rows] = spread.paths(paths[rows])
        if unmeasured:
            warn_of_unmeasured_spread(type(self).__name__, first_few(unmeasured))
        return self._forecast(history, future)[:, None] + paths

    def _can_forecast(self, history: Panel) -> np.ndarray:
        """The rows of a history that have the covariates which a forecast of them needs."""
        if self._allows_missing_covariates:
            return np.ones(len(history), dtype=bool)
        return history.has_covariates(self._optional_covariates())

    def _is_past_warm_up(
        self, history: Panel, positions: np.ndarray, stops: np.ndarray
    ) -> np.ndarray:
        """Whether the rows before each of `stops` are at least as many as the model needs."""
        lengths = stops - history.offsets[positions]
        for length in np.unique(lengths):
            tried = np.flatnonzero(lengths == length)
            try:
                self._forecast_at(history, positions[tried], stops[tried], stops[tried] + 1)
            except (ValueError, IndexError):  # how a model says that a history is too short
                continue
            return lengths >= length
        return np.zeros(len(stops), dtype=bool)

    def _forecast_at(
        self, history: Panel, positions: np.ndarray, stops: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Forecast the rows `stops[i]:ends[i]` from those before; NaN where the model refuses."""
        past = history.windows(positions, history.offsets[positions], stops)
        future = history.as_future(positions, stops, ends)
        future = future.without_values_of(self._declared_past_covariates())
        usable = np.flatnonzero(~self._is_refused(past))
        if len(usable) == 0:
            return np.full(len(future), np.nan)
        values = self._forecast(past.select(usable), future.select(usable))
        return future.scatter(values, future.rows_of(usable))

    def _shared_backtest_errors(self, horizon: int) -> np.ndarray:
        history, by_horizon = _measured.get(self, (None, {}))
        if history is not self._history:
            by_horizon = {}
            _measured[self] = (self._history, by_horizon)
        if horizon not in by_horizon:
            by_horizon[horizon] = self._backtest_errors(horizon)
        return by_horizon[horizon]

    def _backtest_errors(self, horizon: int) -> np.ndarray:
        """Errors by series, origin and step, from fits that saw only the rows before each origin.

        The origins cover the last two thirds of each series, up to the end of the training data.
        """
        history = self._transformed_history()
        series = np.arange(len(self._training_last))
        starts = history.first_values()[series]
        ends = history.find(series, self._training_last) + 1
        shares = np.linspace(1 / 3, 1, _N_ORIGINS, endpoint=False)
        stops = starts[:, None] + ((ends - starts)[:, None] * shares).astype(np.int64)
        # A short series has fewer distinct origins.
        is_origin = np.diff(stops, axis=1, prepend=starts[:, None]) > 0
        is_origin &= ~np.isin(series, list(self._failures))[:, None]
        # A forecast ends before the first row that lacks a covariate.
        blocked = np.append(np.flatnonzero(~self._can_forecast(history)), len(history))
        limits = np.minimum(blocked[blocked.searchsorted(stops)], ends[:, None])
        limits = np.minimum(limits, stops + horizon)

        errors = np.full((len(series), _N_ORIGINS, horizon), np.nan)
        for first in range(0, _N_ORIGINS, _ORIGINS_PER_FIT):
            fitted = np.flatnonzero((stops[:, first] > starts) & is_origin.any(axis=1))
            model = self._refit(history, fitted, stops[fitted, first])
            for origin in range(first, first + _ORIGINS_PER_FIT):
                has_rows = limits[fitted, origin] > stops[fitted, origin]
                tested = fitted[is_origin[fitted, origin] & has_rows]
                if model is None or len(tested) == 0:
                    continue
                stop = stops[tested, origin]
                end = limits[tested, origin]
                errors[tested, origin] = model._errors_at(history, tested, stop, end, horizon)  # noqa: SLF001
        return errors

    def _errors_at(
        self, history: Panel, series: np.ndarray, stops: np.ndarray, ends: np.ndarray, horizon: int
    ) -> np.ndarray:
        """Series by steps, for the rows `stops[i]:ends[i]`; NaN where there is no forecast."""
        errors = np.full((len(series), horizon), np.nan)
        tested = np.arange(len(series))
        try:
            forecast = self._forecast_at(history, series, stops, ends)
        except (ValueError, IndexError):
            # Some histories are too short. Any other fault is raised again.
            tested = np.flatnonzero(self._is_past_warm_up(history, series, stops))
            if len(tested) == 0:
                return errors
            forecast = self._forecast_at(history, series[tested], stops[tested], ends[tested])
        lengths = (ends - stops)[tested]
        steps = ranges(np.zeros_like(lengths), lengths)
        actual = history.y[ranges(stops[tested], lengths)]
        errors[np.repeat(tested, lengths), steps] = actual - forecast
        return errors

    def _refit(
        self, history: Panel, series: np.ndarray, stops: np.ndarray
    ) -> "DefaultHooksMixin | None":
        """A copy fitted on the rows before `stops`; None if the model refuses so few."""
        if len(series) == 0:
            return None
        model = clone(self)
        known = vars(self)
        vars(model).update({name: known[name] for name in _SET_BEFORE_FIT if name in known})
        try:
            with recorded_warnings():  # the fit on all the data has given them
                model._fit(history.windows(series, history.offsets[series], stops))  # noqa: SLF001
        except (ValueError, IndexError):  # too short; too few errors give a warning
            return None
        return model
