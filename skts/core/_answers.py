"""Turning a model's mathematics into answers: points, quantiles or paths, in the target's units.

This is where target transformers are undone, refused series get their fallback, and work is cut
into pieces that fit in memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skts.core._errors import warn_fallback
from skts.core._layout import ranges
from skts.core._limits import check_simulation
from skts.core._panel import Panel
from skts.core._random_walk import fallback_scale, walk_fitted, walk_forecast, walk_noise
from skts.core._uncertainty import (
    gaussian_quantiles,
    path_quantiles,
    series_seeds,
    standard_normal,
)

if TYPE_CHECKING:
    from skts.core._base import BaseForecaster

_VALUES_PER_PIECE = 16_000_000
# These lie one standard deviation either side of a normal mean.
_ONE_SIGMA = np.array([0.15865525393145707, 0.8413447460685429])


@dataclass(frozen=True)
class Question:
    """Point forecasts, unless `quantiles` or `n_paths` is set."""

    quantiles: np.ndarray | None = None
    n_paths: int | None = None
    seed: int = 0

    @property
    def is_point(self) -> bool:
        return self.quantiles is None and self.n_paths is None

    @property
    def width(self) -> int:
        return (self.n_paths or 1) if self.quantiles is None else len(self.quantiles)

    def around(self, mean: np.ndarray, std: np.ndarray, rows: Panel) -> np.ndarray:
        """Answer from independent normal distributions."""
        if self.quantiles is not None:
            return gaussian_quantiles(mean, std, self.quantiles)
        if self.n_paths is None:
            return mean[:, None]
        noise = standard_normal(rows, self.n_paths, series_seeds(rows, self.seed))
        return mean[:, None] + std[:, None] * noise


def answer_future(
    model: "BaseForecaster", future: Panel, stops: np.ndarray, question: Question
) -> np.ndarray:
    """Answer each stretch of `future` from its series' history before row `stops[i]`."""
    history = model._history
    starts = _window_starts(model, future.ids, stops)
    simulates = not question.is_point or any(t._adjusts_bias() for t in model._chain.transformers)
    paths = question.n_paths or (model._n_paths() if simulates else 1)
    result = np.empty((len(future), question.width))
    for piece in _pieces(stops - starts + future.lengths * paths):
        past = history.windows(future.ids[piece], starts[piece], stops[piece])
        rows = slice(None) if past is history else ranges(starts[piece], past.lengths)
        stages = [past.with_y(stage[rows]) for stage in model._stages]
        ahead, places = future.select(piece), future.rows_of(piece)
        refused = _is_refused(model, stages[-1])
        for chosen, answer in ((~refused, _from_model), (refused, _from_fallback)):
            if len(some := np.flatnonzero(chosen)):
                values = answer(model, _select(stages, some), ahead.select(some), question)
                result[places[ahead.rows_of(some)]] = values
    return result


def answer_history(model: "BaseForecaster", ids: np.ndarray, question: Question) -> np.ndarray:
    """One-step answers for every row of the series `ids`; NaN during a model's warm-up."""
    stages = _select([model._history.with_y(stage) for stage in model._stages], ids)
    result = np.empty((len(stages[0]), question.width))
    refused = _is_refused(model, stages[-1])
    if len(some := np.flatnonzero(~refused)):
        own = _select(stages, some)
        fitted = model._fitted(own[-1])
        std = own[-1].per_row(np.sqrt(own[-1].mean((own[-1].y - fitted) ** 2)))
        values = question.around(fitted, std, own[-1])
        values = model._chain.inverse_fitted(values, own, question.is_point)
        result[stages[0].rows_of(some)] = values
    if len(some := np.flatnonzero(refused)):
        past = stages[0].select(some)
        result[stages[0].rows_of(some)] = _naive_history(model, past, walk_fitted(past), question)
    return result


def answer_rows(
    model: "BaseForecaster", ids: np.ndarray, rows: np.ndarray, question: Question
) -> np.ndarray:
    """One-step answers for some rows of the history, whose series are `ids`."""
    history = model._history
    series, positions = np.unique(ids, return_inverse=True)
    past = history.select(series)
    check_simulation(len(past), question.width)
    rows = rows - history.offsets[ids] + past.offsets[positions]
    values = answer_history(model, series, question)[rows]
    if (early := np.isnan(values).any(axis=1)).any():
        warn_fallback(
            f"{type(model).__name__} has no fitted value for {early.sum()} of the training rows, "
            f"the first at {past.describe_row(int(rows[early].min()))}, for lack of earlier "
            "values or covariates. They get the previous observation, or the first one where "
            "there is none. residuals_ leaves them as NaN."
        )
        previous = walk_fitted(past)
        starts = past.first_values()
        first = np.append(past.y, np.nan)[np.where(starts < past.offsets[1:], starts, -1)]
        previous = np.where(np.isnan(previous), past.per_row(first), previous)
        values[early] = _naive_history(model, past, previous, question)[rows[early]]
    return values


def _naive_history(
    model: "BaseForecaster", past: Panel, fitted: np.ndarray, question: Question
) -> np.ndarray:
    values = question.around(fitted, past.per_row(fallback_scale(past)), past)
    return model._chain.bound(values, past)


def _from_model(
    model: "BaseForecaster", stages: list[Panel], future: Panel, question: Question
) -> np.ndarray:
    if question.quantiles is not None:
        return _quantiles(model, stages, future, question.quantiles, question.seed)
    if question.n_paths is not None:
        return _paths(model, stages, future, question.n_paths, question.seed)
    values = model._forecast(stages[-1], future)[:, None]
    for i, transformer in reversed(list(enumerate(model._chain.transformers))):
        if transformer._adjusts_bias():
            spread = np.diff(_quantiles(model, stages, future, _ONE_SIGMA, question.seed, i + 1))
            values = transformer._inverse_mean(values, (spread / 2) ** 2, future)
        else:
            values = transformer._inverse(values, stages[i], future)
    return values


def _paths(
    model: "BaseForecaster",
    stages: list[Panel],
    future: Panel,
    n_paths: int,
    seed: int,
    down_to: int = 0,
) -> np.ndarray:
    check_simulation(len(future), n_paths)
    paths = model._simulate(stages[-1], future, n_paths, series_seeds(future, seed))
    return model._chain.inverse(paths, stages, future, down_to)


def _quantiles(
    model: "BaseForecaster",
    stages: list[Panel],
    future: Panel,
    quantiles: np.ndarray,
    seed: int,
    down_to: int = 0,
) -> np.ndarray:
    if all(transformer._is_rowwise for transformer in model._chain.transformers[down_to:]):
        values = model._quantiles(stages[-1], future, quantiles)
        if values is not None:
            values = model._chain.inverse(values, stages, future, down_to)
            # A decreasing map, such as 1/y, would turn them around.
            return np.sort(values, axis=1)[:, np.argsort(np.argsort(quantiles))]
    return path_quantiles(_paths(model, stages, future, model._n_paths(), seed, down_to), quantiles)


def _from_fallback(
    model: "BaseForecaster", stages: list[Panel], future: Panel, question: Question
) -> np.ndarray:
    mean, periods = walk_forecast(stages[0], future)
    scale = future.per_row(fallback_scale(stages[0]))
    if question.n_paths is None:
        values = question.around(mean, scale * np.sqrt(periods), future)
    else:
        noise = standard_normal(future, question.n_paths, series_seeds(future, question.seed))
        values = mean[:, None] + scale[:, None] * walk_noise(future, periods, noise)
    return model._chain.bound(values, future)


def _is_refused(model: "BaseForecaster", history: Panel) -> np.ndarray:
    refused = np.zeros(history.n_series, dtype=bool)
    refused[list(model._refusals(history))] = True
    return refused


def _select(stages: list[Panel], positions: np.ndarray) -> list[Panel]:
    chosen = stages[0].select(positions)
    if chosen is stages[0]:
        return stages
    rows = stages[0].rows_of(positions)
    return [chosen.with_y(stage.y[rows]) for stage in stages]


def _window_starts(model: "BaseForecaster", ids: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Hand a model only the steps it reads, unless they have gaps to fill from further back."""
    firsts, memory = model._history.offsets[ids], model._memory()
    if memory is None:
        return firsts
    starts = np.maximum(stops - max(memory, model._chain.memory, 1), firsts)
    lengths = stops - starts
    gaps = np.isnan(model._stages[-1][ranges(starts, lengths)])
    whole = np.logical_or.reduceat(gaps, np.cumsum(lengths) - lengths)
    return np.where(whole | np.isin(ids, list(model._failures)), firsts, starts)


def _pieces(sizes: np.ndarray) -> Iterator[np.ndarray]:
    piece = (np.cumsum(sizes) - sizes) // _VALUES_PER_PIECE
    yield from np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(piece)) + 1)
