"""The backtest engine's entry for forecasters that hold their data as a Panel."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skts.core._base import BaseForecaster
from skts.core._covariate_checks import EMPTY_CELLS, muted
from skts.core._handle import ForecasterHandle
from skts.core._introspection import (
    allows_missing_covariates,
    declared_past_covariates,
    gives,
    longest_lead,
)
from skts.core._layout import ranges
from skts.core._members import (
    can_replay,
    fit_member,
    member_forecast,
    member_quantiles,
    updated_member,
)
from skts.core._other_rows import reads_marked_row
from skts.core._panel import Panel
from skts.core._updating import copy_to_update
from skts.model_selection._engine import (
    fit_window,
    forecast_windows,
    without_missing_targets,
)
from skts.model_selection._sample import Sample
from skts.model_selection._split import Window


@dataclass(frozen=True)
class Origins:
    """Where the forecasts of a backtest start, oldest window first.

    Forecast i sees the series at `positions[i]` of a history before the row `stops[i]`, and covers
    `horizon` rows from there on, or fewer at the end of the series. A series has at most one
    forecast in a window.
    """

    positions: np.ndarray
    stops: np.ndarray
    windows: np.ndarray
    horizon: int | np.ndarray  # for all forecasts, or for each

    def __len__(self) -> int:
        return len(self.stops)

    def lengths(self, history: Panel) -> np.ndarray:
        return np.minimum(self.horizon, history.offsets[self.positions + 1] - self.stops)

    def rows(self, history: Panel) -> np.ndarray:
        """The rows of the history that the forecasts cover, end to end."""
        return ranges(self.stops, self.lengths(history))

    def future(self, history: Panel) -> Panel:
        """Those rows without their values, as one segment for each forecast."""
        return history.as_future(self.positions, self.stops, self.stops + self.lengths(history))

    def select(self, chosen: np.ndarray) -> "Origins":
        horizon = self.horizon if np.ndim(self.horizon) == 0 else np.asarray(self.horizon)[chosen]
        return Origins(self.positions[chosen], self.stops[chosen], self.windows[chosen], horizon)

    def before_missing_covariates(self, history: Panel, model: Any) -> "Origins":
        """End each forecast before the first row that the model cannot take; it may be empty."""
        lacking = np.append(np.flatnonzero(lacks_covariates(history, model)), len(history))
        room = lacking[np.searchsorted(lacking, self.stops)] - self.stops
        return replace(self, horizon=np.minimum(self.lengths(history), room))


@dataclass
class PanelBacktest:
    """Forecasts from some origins. Rows that the model could not forecast are NaN."""

    future: Panel
    rows: np.ndarray  # of the history
    forecast: np.ndarray
    quantiles: np.ndarray | None  # rows by quantile levels
    seconds: float
    model: Any  # the latest fit, which has seen its training rows only
    errors: list[str]  # of the fits that failed


def backtest_panel(
    template: Any,
    history: Panel,
    origins: Origins,
    *,
    n_fits: int = 1,
    quantiles: Sequence[float] = (),
) -> PanelBacktest:
    """Backtest an unfitted model, with one fit for each of `n_fits` blocks of windows.

    A fit sees each tested series up to its first origin in the block. If every fit fails, the
    first error is raised. A model without quantiles gives its point forecasts alone.
    """
    started = time.perf_counter()
    future = origins.future(history)
    values = np.full((len(future), 1 + len(quantiles)), np.nan)
    model = None
    errors: list[Exception] = []
    for chosen, train_stops in _blocks(history, origins, n_fits):
        try:
            model, block = _run_block(
                template, history, origins.select(chosen), train_stops, quantiles
            )
        except Exception as error:  # the model may be anyone's; a later block has more data
            errors.append(error)
        else:
            values[future.rows_of(chosen), : block.shape[1]] = block
    if model is None:
        raise errors[0]
    return PanelBacktest(
        future,
        origins.rows(history),
        values[:, 0],
        values[:, 1:] if len(quantiles) and gives(model, "predict_quantiles") else None,
        time.perf_counter() - started,
        model,
        [f"{type(error).__name__}: {error}" for error in errors],
    )


def replay(
    forecaster: BaseForecaster, history: Panel, origins: Origins, quantiles: Sequence[float] = ()
) -> np.ndarray:
    """Forecast from all origins in one batch, with a forecaster that can replay the history.

    Returns the rows of `origins` by the point forecast and the quantiles.
    """

    def on_panel(some: Origins) -> np.ndarray:
        future = some.future(history)
        if allows_missing_covariates(forecaster):
            future = replace(future, given=np.ones(len(future), dtype=bool))
        spread = [member_quantiles(forecaster, future, np.array(quantiles))] if quantiles else []
        return np.column_stack([member_forecast(forecaster, future), *spread])

    def by_label(some: Origins) -> np.ndarray:
        X = history.to_xy(some.rows(history))[0].iloc[:, :0]
        times = history.axis.to_times(history.steps[some.stops - 1]).repeat(some.lengths(history))
        handle = ForecasterHandle(forecaster)
        spread = [handle.predict_from(X, times, quantiles)] if quantiles else []
        return np.column_stack([handle.predict_from(X, times), *spread])

    forecast = on_panel if can_replay(forecaster, history) else by_label
    return _as_far_as_covariates_go(forecast, forecaster, history, origins)


def roll_forward(
    fitted: Any, history: Panel, origins: Origins, seen: np.ndarray, quantiles: Sequence[float] = ()
) -> np.ndarray:
    """Like `replay`, for any model that has seen series i only before the row `seen[i]`."""
    return _HistoryAsFrames(history, seen).forecast(fitted, origins, quantiles)


def lacks_covariates(history: Panel, model: Any) -> np.ndarray:
    """The rows that the model cannot be asked for, nor roll through."""
    lacking = ~history.has_covariates(declared_past_covariates(model))
    if allows_missing_covariates(model):
        lacking &= ~history.given
    if n_later := longest_lead(model):
        lacking |= reads_marked_row(history, lacking, n_later)
    return lacking


def _blocks(
    history: Panel, origins: Origins, n_fits: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each fit, its origins and the row before which it sees each series."""
    numbers = np.unique(origins.windows)
    is_tested = np.isin(np.arange(history.n_series), origins.positions)
    for block in np.array_split(numbers, min(n_fits, len(numbers))):
        to_come = origins.windows >= block[0]
        train_stops = np.where(is_tested, history.offsets[1:], history.offsets[:-1])
        np.minimum.at(train_stops, origins.positions[to_come], origins.stops[to_come])
        yield np.flatnonzero(to_come & (origins.windows <= block[-1])), train_stops


def _run_block(
    template: Any,
    history: Panel,
    origins: Origins,
    train_stops: np.ndarray,
    quantiles: Sequence[float],
) -> tuple[Any, np.ndarray]:
    """One fit on the rows before `train_stops`, and its forecasts from the origins."""
    quantiles = list(quantiles) if gives(template, "predict_quantiles") else []
    if _shares_and_replays(template, history):
        tested = np.flatnonzero(train_stops > history.offsets[:-1])
        fitted = fit_member(
            template, history.windows(tested, history.offsets[tested], train_stops[tested])
        )
        try:
            informed = updated_member(fitted, history.select(tested))
        except ValueError:
            # Stepping through raises it again, unless only the last window is at fault.
            return fitted, roll_forward(fitted, history, origins, train_stops, quantiles)
        return fitted, replay(informed, history, origins, quantiles)
    frames = _HistoryAsFrames(history, train_stops)
    with muted(EMPTY_CELLS):
        fitted = frames.fit(template)
        return fitted, frames.forecast(fitted, origins, quantiles)


def _shares_and_replays(template: Any, history: Panel) -> bool:
    """Whether the model can be fitted on the Panel itself, and forecast from inside its history."""
    if not isinstance(template, BaseForecaster):
        return False
    handle = ForecasterHandle(template)
    return handle.replays_history and handle.can_fit(history)


def _as_far_as_covariates_go(
    forecast: Callable[[Origins], np.ndarray], fitted: Any, history: Panel, origins: Origins
) -> np.ndarray:
    """`forecast(origins)`; if the model needs covariates that are empty, NaN from there on."""
    try:
        return forecast(origins)
    except ValueError:
        shortened = origins.before_missing_covariates(history, fitted)
        lengths = origins.lengths(history)
        kept = shortened.lengths(history)
        if kept.sum() in (0, lengths.sum()):
            raise
    answers = forecast(shortened.select(kept > 0))
    values = np.full((lengths.sum(), answers.shape[1]), np.nan)
    values[ranges(np.cumsum(lengths) - lengths, kept)] = answers
    return values


class _HistoryAsFrames:
    """A history as X and y, for models that have to be fitted and updated through them."""

    def __init__(self, history: Panel, seen: np.ndarray) -> None:
        self._history = history
        is_used = history.per_row(seen > history.offsets[:-1])
        self._rows = np.flatnonzero(history.given & is_used)
        weight = None if history.weight is None else history.weight[self._rows]
        self._sample = Sample(*history.to_xy(self._rows), weight, fills_absent_steps=False)
        self._train = np.flatnonzero(self._rows < history.per_row(seen)[self._rows])
        timeline = self._sample.timeline
        self._seen = np.full(len(timeline.series), timeline.first_step - 1)
        np.maximum.at(self._seen, timeline.ids[self._train], timeline.steps[self._train])

    def fit(self, template: Any) -> Any:
        window = Window(self._seen, self._train[:0], listed_train=self._train)
        window = without_missing_targets(template, window, self._sample.timeline)
        return fit_window(template, self._sample, window)

    def forecast(self, fitted: Any, origins: Origins, quantiles: Sequence[float]) -> np.ndarray:
        """`fitted` stays as it is."""

        def with_copy(some: Origins) -> np.ndarray:
            return self._forecast(copy_to_update(fitted), some, quantiles)

        return _as_far_as_covariates_go(with_copy, fitted, self._history, origins)

    def _forecast(self, fitted: Any, origins: Origins, quantiles: Sequence[float]) -> np.ndarray:
        timeline = self._sample.timeline
        starts = np.searchsorted(self._rows, origins.stops)
        ends = np.searchsorted(self._rows, origins.stops + origins.lengths(self._history))
        counts = ends - starts
        cutoffs = self._seen
        windows = []
        for number in np.unique(origins.windows[counts > 0]):
            chosen = np.flatnonzero((origins.windows == number) & (counts > 0))
            last_seen = starts[chosen] - 1
            cutoffs = cutoffs.copy()
            cutoffs[timeline.ids[last_seen]] = timeline.steps[last_seen]
            windows.append(Window(cutoffs, ranges(starts[chosen], counts[chosen])))
        is_given = self._history.given[origins.rows(self._history)]
        values = np.full((len(is_given), 1 + len(quantiles)), np.nan)
        if windows:
            values[is_given] = forecast_windows(
                fitted, self._sample, windows, self._seen, quantiles
            )
        return values
