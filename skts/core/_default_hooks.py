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
from skts.core._means import mean_by_residuals
from skts.core._panel import Panel
from skts.core._predicting import PredictingMixin
from skts.core._random_walk import fallback_scale
from skts.core._uncertainty import standard_normal
from skts.core._user_hooks import overrides
from skts.core._warnings import recorded_warnings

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

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        # The default paths are symmetric around the point forecast.
        return not overrides(self, DefaultHooksMixin, "_quantiles", "_simulate")

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        if self._forecasts_mean or overrides(self, DefaultHooksMixin, "_quantiles", "_simulate"):
            return super()._expected_values(history, future)
        # The model says that its point is no mean, and symmetric paths cannot tell how far off.
        forecast = self._forecast(history, future)
        return mean_by_residuals(history, self._fitted(history), future, forecast)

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
        spreads = self._step_errors(future, horizon)
        scales = fallback_scale(history)
        paths = standard_normal(future, n_paths, seeds)
        unmeasured = []
        for position, rows in enumerate(future.slices()):
            spread = spreads[position]
            if spread is None:
                spread = StepErrors.of_random_walk(scales[position], horizon)
                unmeasured.append(future.describe_row(rows.start))
            paths[rows] = spread.paths(paths[rows])
        if unmeasured:
            warn_of_unmeasured_spread(type(self).__name__, first_few(unmeasured))
        return self._forecast(history, future)[:, None] + paths

    def _step_errors(self, future: Panel, horizon: int) -> list[StepErrors | None]:
        """For each segment; None where its series has too few errors."""
        spreads = self._training_step_errors(future.ids, horizon)
        lacking = np.flatnonzero([spread is None for spread in spreads])
        if len(lacking) == 0:
            return spreads
        # Rows that came by `update` are held out from the fitted model, so they need no refit.
        history = self._transformed_history()
        series = future.ids[lacking]
        ends = history.find(series, future.steps[future.offsets[lacking]] - 1) + 1
        errors = self._errors_without_refits(series, ends, horizon, held_out=True)
        for position, own in zip(lacking, errors, strict=True):
            spreads[position] = StepErrors.measure(own)
        return spreads

    def _training_step_errors(self, series: np.ndarray, horizon: int) -> list[StepErrors | None]:
        """From the backtest on the training data; None for a series with too few errors there."""
        errors = self._shared_backtest_errors(horizon)
        return [StepErrors.measure(errors[i]) if i < len(errors) else None for i in series]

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

    def _backtest_origins(
        self, history: Panel, series: np.ndarray, ends: np.ndarray, horizon: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Series by origins: the first row forecast, the row after the last, and whether to use it.

        The origins cover the last two thirds of each series' rows before `ends`.
        """
        starts = history.first_values()[series]
        shares = np.linspace(1 / 3, 1, _N_ORIGINS, endpoint=False)
        stops = starts[:, None] + ((ends - starts)[:, None] * shares).astype(np.int64)
        # A short series has fewer distinct origins.
        is_origin = np.diff(stops, axis=1, prepend=starts[:, None]) > 0
        is_origin &= ~np.isin(series, list(self._failures))[:, None]
        # A forecast ends before the first row that lacks a covariate.
        blocked = np.append(np.flatnonzero(~self._can_forecast(history)), len(history))
        limits = np.minimum(blocked[blocked.searchsorted(stops)], ends[:, None])
        return stops, np.minimum(limits, stops + horizon), is_origin

    def _training_ends(self) -> np.ndarray:
        """For each series that was fitted on, the row of the history after its training rows."""
        series = np.arange(len(self._training_last))
        return self._history.find(series, self._training_last) + 1

    def _errors_without_refits(
        self, series: np.ndarray, ends: np.ndarray, horizon: int, held_out: bool
    ) -> np.ndarray:
        """The fitted model's errors by series, origin and step; `held_out` skips training rows."""
        history = self._transformed_history()
        stops, limits, is_origin = self._backtest_origins(history, series, ends, horizon)
        is_origin &= limits > stops
        if held_out:
            trained = np.flatnonzero(series < len(self._training_last))
            is_origin[trained] &= stops[trained] >= self._training_ends()[series[trained], None]
        errors = np.full((len(series), _N_ORIGINS, horizon), np.nan)
        for origin in np.flatnonzero(is_origin.any(axis=0)):
            tested = np.flatnonzero(is_origin[:, origin])
            stop = stops[tested, origin]
            end = limits[tested, origin]
            errors[tested, origin] = self._errors_at(history, series[tested], stop, end, horizon)
        return errors

    def _backtest_errors(self, horizon: int) -> np.ndarray:
        """Errors by series, origin and step, from fits that saw only the rows before each."""
        history = self._transformed_history()
        ends = self._training_ends()
        series = np.arange(len(ends))
        starts = history.first_values()[series]
        stops, limits, is_origin = self._backtest_origins(history, series, ends, horizon)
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
        actual = history.without_zero_weights().y[ranges(stops[tested], lengths)]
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
        except (ValueError, IndexError, Warning):  # too short; too few errors give a warning
            return None
        return model
