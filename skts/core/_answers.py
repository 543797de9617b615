"""The part of the forecaster base class that turns a model's output into answers.

An answer is an array of points, quantiles or paths in the target's own units. This is where target
transformers are undone, refused series get their fallback, and work is cut to fit in memory.
"""

from itertools import pairwise

import numpy as np

from skts.core._covariate_checks import muted
from skts.core._errors import warn_fallback
from skts.core._fitting import FittingMixin
from skts.core._layout import ranges
from skts.core._limits import check_simulation, memory_batches
from skts.core._means import (
    N_MEAN_LEVELS,
    UNSURE_BOUNDS,
    has_zeros,
    mean_levels,
    mean_of_paths,
    mean_of_quantiles,
    smearing_factors,
)
from skts.core._panel import Panel
from skts.core._random_walk import fallback_scale, walk_fitted, walk_forecast, walk_noise
from skts.core._request import Request
from skts.core._uncertainty import path_quantiles, series_seeds, standard_normal

# These lie one standard deviation either side of a normal mean.
_ONE_SIGMA = np.array([0.15865525393145707, 0.8413447460685429])
# About this many arrays of the answer's size are alive while a formula gives quantiles.
_TEMPORARY_COPIES = 8


class AnswersMixin(FittingMixin):
    """Calls the model's hooks on panels.

    `stages` is the history once for each stage of the target: as given, and then after each
    target transformer. The model sees the last.
    """

    def _answer_in_batches(self, future: Panel, stops: np.ndarray, request: Request) -> np.ndarray:
        """Answer each segment of `future` from its series' history before row `stops[i]`."""
        history = self._history
        starts = self._window_starts(future.ids, stops)
        result = np.empty((len(future), request.width))
        for batch in memory_batches(stops - starts + future.lengths * self._columns_held(request)):
            past = history.windows(future.ids[batch], starts[batch], stops[batch])
            rows = slice(None) if past is history else ranges(starts[batch], past.lengths)
            stages = [past.with_y(stage[rows]) for stage in self._stages]
            ahead = future.select(batch)
            values = self._answer_batch(stages, ahead, request)
            if ahead is future:
                return values.astype(np.float64, copy=False)
            result[future.rows_of(batch)] = values
        return result

    def _columns_held(self, request: Request) -> int:
        """How many values for each future row are in memory while a request is answered."""
        if request.n_paths is not None:
            return request.n_paths
        if request.is_mean and not self._point_is_mean:
            return max(_TEMPORARY_COPIES * N_MEAN_LEVELS, self._n_paths())
        if request.is_point and not self._chain.adjusts_bias:
            return 1
        if self._has_exact_quantiles and self._chain.is_rowwise:
            return _TEMPORARY_COPIES * request.width
        return self._n_paths()

    def _answer_batch(self, stages: list[Panel], future: Panel, request: Request) -> np.ndarray:
        is_refused = self._is_refused(stages[-1])
        if not is_refused.any():
            return self._from_model(stages, future, request)
        result = np.empty((len(future), request.width))
        if len(usable := np.flatnonzero(~is_refused)):
            values = self._from_model(_select(stages, usable), future.select(usable), request)
            result[future.rows_of(usable)] = values
        refused = np.flatnonzero(is_refused)
        values = self._from_fallback(stages[0].select(refused), future.select(refused), request)
        result[future.rows_of(refused)] = values
        return result

    def _answer_history(self, ids: np.ndarray, request: Request) -> np.ndarray:
        """One-step answers for every row of the series `ids`; NaN during a model's warm-up."""
        stages = _select([self._history.with_y(stage) for stage in self._stages], ids)
        result = np.empty((len(stages[0]), request.width))
        is_refused = self._is_refused(stages[-1])
        if len(usable := np.flatnonzero(~is_refused)):
            usable_stages = _select(stages, usable)
            history = usable_stages[-1]
            fitted = self._fitted(history)
            residuals = history.without_zero_weights().y - fitted
            std = history.per_row(np.sqrt(history.mean(residuals**2)))
            values = np.maximum(request.around(fitted, std, history), self._lower_bound)
            values = self._chain.inverse_fitted(values, usable_stages, request.is_point)
            result[stages[0].rows_of(usable)] = values
        if len(refused := np.flatnonzero(is_refused)):
            past = stages[0].select(refused)
            values = self._naive_history(past, walk_fitted(past), request)
            result[stages[0].rows_of(refused)] = values
        return result

    def _answer_history_rows(
        self, ids: np.ndarray, rows: np.ndarray, request: Request
    ) -> np.ndarray:
        """One-step answers for some rows of the history, whose series are `ids`."""
        history = self._history
        series, positions = np.unique(ids, return_inverse=True)
        past = history.select(series)
        check_simulation(len(past), request.width)
        rows = rows - history.offsets[ids] + past.offsets[positions]
        values = self._answer_history(series, request)[rows]
        in_warm_up = np.isnan(values).any(axis=1)
        if in_warm_up.any():
            first_row = int(rows[in_warm_up].min())
            warn_fallback(
                f"{type(self).__name__} has no fitted value for {in_warm_up.sum()} of the training "
                f"rows, the first at {past.describe_row(first_row)}, for lack of earlier "
                "values or covariates. They get the previous observation, or the first one where "
                "there is none. residuals_ leaves them as NaN."
            )
            naive = self._naive_history(past, _previous_or_first_value(past), request)
            values[in_warm_up] = naive[rows[in_warm_up]]
        return values

    def _observed_fitted(self) -> np.ndarray:
        """The one-step fitted value of each row of `_observed`."""
        history = self._history
        observed = self._observed
        fitted = self._answer_history(history.ids, Request())[:, 0]
        if history.axis.kind == observed.axis.kind:
            return fitted
        steps = history.axis.to_steps(observed.times())
        return fitted[history.find(observed.per_row(observed.ids), steps)]

    def _naive_history(self, past: Panel, fitted: np.ndarray, request: Request) -> np.ndarray:
        values = request.around(fitted, past.per_row(fallback_scale(past)), past)
        return self._bounded(values, past)

    def _from_model(self, stages: list[Panel], future: Panel, request: Request) -> np.ndarray:
        if request.quantiles is not None:
            return self._staged_quantiles(stages, future, request.quantiles, request.seed)
        if request.n_paths is not None:
            return self._staged_paths(stages, future, request.n_paths, request.seed)
        if request.is_mean and not self._point_is_mean:
            with muted(UNSURE_BOUNDS):
                return self._staged_means(stages, future, request.seed)[:, None]
        values = self._forecast(stages[-1], future)[:, None]
        for stage, step in reversed(list(enumerate(self._chain.steps))):
            if step.adjusts_bias:
                bounds = self._staged_quantiles(stages, future, _ONE_SIGMA, request.seed, stage + 1)
                variance = (np.diff(bounds) / 2) ** 2
                values = step.inverse_mean(values, variance, future)
            else:
                values = step.inverse(values, stages[stage], future)
        return values

    @property
    def _point_is_mean(self) -> bool:
        """Whether its own point forecast is known to be the mean, in the target's units."""
        steps = self._chain.steps
        return self._forecasts_mean and all(s.keeps_means or s.adjusts_bias for s in steps)

    def _staged_means(self, stages: list[Panel], future: Panel, seed: int) -> np.ndarray:
        """The means in the target's units: the model's own if they map back, or else read off."""
        chain = self._chain
        if chain.keeps_means and (means := self._expected_values(stages[-1], future)) is not None:
            return chain.inverse(means[:, None], stages, future)[:, 0]
        table = self._mapped_quantiles(stages, future, mean_levels())
        if table is None:
            paths = self._staged_paths(stages, future, self._n_paths(), seed)
            return mean_of_paths(paths, self._from_model(stages, future, Request(seed=seed))[:, 0])
        means = mean_of_quantiles(table)
        sees_whole_history = self._memory() is None
        if self._forecasts_mean and sees_whole_history and has_zeros(stages[0]).any():
            means *= future.per_row(smearing_factors(chain, stages, self._fitted(stages[-1])))
        return means

    def _staged_paths(
        self, stages: list[Panel], future: Panel, n_paths: int, seed: int, stage: int = 0
    ) -> np.ndarray:
        """The model's paths, mapped back to `stage`."""
        check_simulation(len(future), n_paths)
        paths = self._simulate(stages[-1], future, n_paths, series_seeds(future, seed))
        return self._chain.inverse(paths, stages, future, stage)

    def _staged_quantiles(
        self, stages: list[Panel], future: Panel, quantiles: np.ndarray, seed: int, stage: int = 0
    ) -> np.ndarray:
        """The model's quantiles, mapped back to `stage`; read off paths where they do not map."""
        values = self._mapped_quantiles(stages, future, quantiles, stage)
        if values is not None:
            # A decreasing map, such as 1/y, reverses the order of the quantiles.
            return in_order(values, quantiles)
        paths = self._staged_paths(stages, future, self._n_paths(), seed, stage)
        return path_quantiles(paths, quantiles)

    def _mapped_quantiles(
        self, stages: list[Panel], future: Panel, quantiles: np.ndarray, stage: int = 0
    ) -> np.ndarray | None:
        """None if the model has only paths, or if its quantiles do not map back to `stage`."""
        if not all(step.is_rowwise for step in self._chain.steps[stage:]):
            return None
        values = self._quantiles(stages[-1], future, quantiles)
        return None if values is None else self._chain.inverse(values, stages, future, stage)

    def _from_fallback(self, history: Panel, future: Panel, request: Request) -> np.ndarray:
        """The answer of a random walk."""
        mean, periods = walk_forecast(history, future)
        scale = future.per_row(fallback_scale(history))
        if request.n_paths is None:
            values = request.around(mean, scale * np.sqrt(periods), future)
        else:
            noise = standard_normal(future, request.n_paths, series_seeds(future, request.seed))
            values = mean[:, None] + scale[:, None] * walk_noise(future, periods, noise)
        return self._bounded(values, future)

    def _bounded(self, values: np.ndarray, rows: Panel) -> np.ndarray:
        """Keep values in the target's own units within the bounds that are known in those."""
        if self._chain.transformers:
            return self._chain.bound(values, rows)
        return np.maximum(values, self._lower_bound)

    def _is_refused(self, history: Panel) -> np.ndarray:
        is_refused = np.zeros(history.n_series, dtype=bool)
        is_refused[list(self._refusals(history))] = True
        return is_refused

    def _window_starts(self, ids: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The first row that the model is handed for each forecast.

        A model gets only the steps it reads, unless they have gaps to fill from further back.
        """
        series_starts = self._history.offsets[ids]
        memory = self._memory()
        if memory is None or any(step.reads_whole_history for step in self._chain.steps):
            return series_starts
        starts = np.maximum(stops - max(memory, self._chain.memory, 1), series_starts)
        lengths = stops - starts
        is_gap = np.isnan(self._stages[-1][ranges(starts, lengths)])
        has_gap = np.logical_or.reduceat(is_gap, np.cumsum(lengths) - lengths)
        has_failed = np.isin(ids, list(self._failures))
        return np.where(has_gap | has_failed, series_starts, starts)


def _select(stages: list[Panel], positions: np.ndarray) -> list[Panel]:
    """Some segments of every stage. The stages share one copy of all but their target."""
    chosen = stages[0].select(positions)
    if chosen is stages[0]:
        return stages
    rows = stages[0].rows_of(positions)
    return [chosen.with_y(stage.y[rows]) for stage in stages]


def in_order(values: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Sort each row, so that a higher quantile level has the higher value."""
    order = np.argsort(quantiles)
    if all((values[:, low] <= values[:, high]).all() for low, high in pairwise(order)):
        return values
    return np.sort(values, axis=1)[:, np.argsort(order)]


def _previous_or_first_value(history: Panel) -> np.ndarray:
    starts = history.first_values()
    has_value = starts < history.offsets[1:]
    first = np.full(history.n_series, np.nan)
    first[has_value] = history.y[starts[has_value]]
    previous = walk_fitted(history)
    return np.where(np.isnan(previous), history.per_row(first), previous)
