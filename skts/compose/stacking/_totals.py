"""Totals over time for a stack, from one set of the members' forecasts.

A total reads the paths of one series, so all series can take the same draws. A path is then a
lookup in the series' quantiles, and evenly spread draws (Sobol, 1967) cost nothing more.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skts.core._dependence import Dependence
from skts.core._horizon import Horizon
from skts.core._limits import memory_batches
from skts.core._request import Request
from skts.models.window._shared_work import sharing_work

# The kind of a series whose paths do not follow from its quantiles, as those of a fallback.
OWN_PATHS = -1
# Sobol's points are balanced in powers of two.
_N_PATHS = 2048
# The normal scores at which quantiles are read. A path takes the nearest, which moves the bounds
# of a single step by about 1% of their distance from the median, and those of a sum by less.
_SCORES = np.linspace(-3.5, 3.5, 201)
# The members are asked for about this many rows at once; paths are made in pieces that fit in the
# processor's cache.
_ROWS_PER_BATCH = 10_000
_ROWS_PER_PIECE = 200
# A path needs a dimension for each step, and SciPy has Sobol's points in 21,201.
_MOST_STEPS = 20_000


@dataclass(kw_only=True)
class StackHorizon(Horizon):
    """`kinds` has the place of each series id in `dependence`, or `OWN_PATHS`."""

    dependence: tuple[Dependence, ...]
    kinds: np.ndarray

    def means_and_paths(
        self, offsets: np.ndarray
    ) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        from scipy.special import ndtr

        steps_ahead = self.steps - self.layout.last[self.ids]
        kinds = self.kinds[self.ids]
        if (kinds == OWN_PATHS).all() or steps_ahead.max() > _MOST_STEPS:
            yield from super().means_and_paths(offsets)
            return
        columns = _drawn_columns(self.dependence, steps_ahead.max(), self.seed)
        lengths = np.diff(offsets)
        for batch in memory_batches(lengths, _ROWS_PER_BATCH):
            start = offsets[batch[0]]
            rows = slice(start, offsets[batch[-1] + 1])
            with sharing_work():
                means = self.answer(rows, Request(seed=self.seed, is_mean=True))
                quantiles = self.answer(rows, Request(ndtr(_SCORES), seed=self.seed))
            others = np.flatnonzero(kinds[rows] == OWN_PATHS)
            if len(others):
                request = Request(n_paths=_N_PATHS, seed=self.seed)
                other_paths = iter(self.answer(start + others, request))
            for piece in memory_batches(lengths[batch], _ROWS_PER_PIECE):
                first = batch[piece[0]]
                stop = batch[piece[-1]] + 1
                own = np.arange(offsets[first], offsets[stop])
                paths = np.empty((len(own), _N_PATHS))
                for path, row in zip(paths, own, strict=True):
                    if kinds[row] == OWN_PATHS:
                        path[:] = next(other_paths)
                    else:
                        drawn = columns[kinds[row]][steps_ahead[row] - 1]
                        quantiles[row - start].take(drawn, out=path, mode="clip")
                yield first, stop, means[own - start], paths


def _drawn_columns(dependence: tuple[Dependence, ...], n_steps: int, seed: int) -> list[np.ndarray]:
    """For each kind of dependence, steps by paths: the position in `_SCORES` that is drawn."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    points = Sobol(n_steps + 1, scramble=False).random(_N_PATHS).T
    # Unlike scrambling, a random shift keeps the first steps when the horizon grows.
    shifts = np.random.default_rng(seed).integers(_N_PATHS, size=(n_steps + 1, 1)) + 0.5
    noise = ndtri((points + shifts / _N_PATHS) % 1)
    edges = (_SCORES[1:] + _SCORES[:-1]) / 2
    return [edges.searchsorted(kind.scores(noise[1:], noise[0])) for kind in dependence]
