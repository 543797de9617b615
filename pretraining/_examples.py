"""Cutoffs in synthetic series, with what the network reads and what came next."""

from typing import NamedTuple

import numpy as np
import torch

from pretraining._synthetic import FREQUENCIES, Frequency, generate
from skts.models.window._past_statistics import FlatSeries
from skts.models.window._pretrained_inputs import network_inputs
from skts.models.window._rows import ForecastRows

_STEPS_PER_CUTOFF = 4
_STEPS_BETWEEN_CUTOFFS = 24
# Chunks of this many cutoffs stay in the processor's cache.
_CHUNK = 1000
_SHORTEST_HISTORY = 2


class Examples(NamedTuple):
    """A row for each cutoff. `actual` and `zero` are in units, counted from the base."""

    context: torch.Tensor
    query: torch.Tensor
    terms: torch.Tensor
    actual: torch.Tensor
    zero: torch.Tensor

    def take(self, rows: torch.Tensor) -> "Examples":
        return Examples(*(values[rows] for values in self))


def draw_examples(n_cutoffs: int, rng: np.random.Generator) -> Examples:
    chunks = []
    for frequency in FREQUENCIES:
        wanted = int(n_cutoffs * frequency.share)
        n_chunks = max(round(wanted / _CHUNK), 1)
        chunks += [_chunk(frequency, wanted // n_chunks, rng) for _ in range(n_chunks)]
    columns = (np.concatenate(parts, dtype=np.float32) for parts in zip(*chunks, strict=True))
    return Examples(*map(torch.from_numpy, columns))


def _chunk(frequency: Frequency, n_cutoffs: int, rng: np.random.Generator) -> list[np.ndarray]:
    length = frequency.length
    per_series = max(length // _STEPS_BETWEEN_CUTOFFS, 4)
    n_series = max(n_cutoffs // per_series, 2)
    values, is_bounded = generate(frequency, n_series, rng)

    positions = np.repeat(np.arange(n_series), per_series)
    early = _log_uniform(_SHORTEST_HISTORY, length, len(positions), rng)
    anywhere = rng.uniform(0.1 * length, length - 2, len(positions))
    n_seen = np.where(rng.random(len(positions)) < 0.2, early, anywhere).astype(np.int64)
    follows_value = ~np.isnan(values[positions, n_seen - 1])
    positions = positions[follows_value]
    n_seen = n_seen[follows_value]

    shortest = np.clip(frequency.horizon / 20, 6, 24)
    horizons = _log_uniform(shortest, 1.3 * frequency.horizon, len(n_seen), rng)
    horizons = np.minimum(horizons, np.maximum(2 * n_seen, 8))
    places = np.arange(_STEPS_PER_CUTOFF) + rng.random((len(n_seen), _STEPS_PER_CUTOFF))
    steps = (places * horizons[:, None] / _STEPS_PER_CUTOFF).astype(np.int64) + 1
    stops = positions * length + n_seen
    rows = ForecastRows(positions, stops, np.full(len(stops), _STEPS_PER_CUTOFF), steps.ravel())

    season = round(frequency.season)
    long_season = round(frequency.long_season / season) * season
    series = FlatSeries(values.ravel(), np.repeat(np.arange(n_series) * length, length))
    zero = np.where(is_bounded[positions], 0.0, np.nan)
    inputs = network_inputs(series, rows, zero, season, long_season)
    actual = values.take(rows.targets, mode="clip").reshape(steps.shape)
    actual[n_seen[:, None] + steps > length] = np.nan
    has_moved = inputs.unit > 1e-6
    unit = np.where(has_moved, inputs.unit, 1)
    columns = [
        inputs.context,
        inputs.query.reshape(*steps.shape, -1),
        inputs.terms.reshape(*steps.shape, -1),
        (actual - inputs.base[:, None]) / unit[:, None],
        np.nan_to_num((zero - inputs.base) / unit, nan=-1e9),
    ]
    return [column[has_moved] for column in columns]


def _log_uniform(low: float, high: float, size: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))
