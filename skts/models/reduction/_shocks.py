"""The errors that simulated paths are made of, measured on rows that the regressor has not seen.

A forest nearly memorises its training rows, so its residuals say little about its forecasts.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.models.reduction._learner import Examples, Learner

# With fewer examples than this, three refits cover the later half; otherwise one, the last fifth.
_FEW_EXAMPLES = 2000
# A series with this many errors draws from its own; the others from those of all series.
_ENOUGH_ERRORS = 200
# The mean length of the runs of consecutive errors, which keep their autocorrelation.
_RUN_LENGTH = 24


@dataclass
class Errors:
    """Held-out errors, a row per origin and a column per step ahead, over each series' scale."""

    values: np.ndarray
    offsets: np.ndarray  # by series id
    scales: np.ndarray  # by series id; NaN for a series without errors

    def draw(self, series: int, scale: float, out: np.ndarray, seed: int) -> None:
        """Fill `out`, steps by paths. More steps leave the first ones as they are."""
        rng, (n_steps, n_paths) = np.random.default_rng(seed), out.shape
        own = self.values[slice(*self.offsets[series : series + 2])] if self.has(series) else []
        pool = own if len(own) >= _ENOUGH_ERRORS else self.values
        width = pool.shape[1]

        # Few errors leave the scale itself uncertain, which fattens the tails as in Student's t.
        freedom = max(len(own), 3) if len(own) else 10
        scales = scale * np.sqrt(freedom / rng.chisquare(freedom, n_paths))
        # The held-out bias shows how far off a model can be, but not in which direction next.
        bias = self._bias(pool) * np.where(np.arange(n_paths) % 2, 1.0, -1.0)[:, None]

        blocks = np.arange(-(-n_steps // width))[:, None]
        uniform = rng.random((len(blocks), 2, n_paths))
        restarts = (uniform[:, 0] < width / _RUN_LENGTH) | (blocks == 0)
        began = np.maximum.accumulate(np.where(restarts, blocks, 0), axis=0)
        first = (np.take_along_axis(uniform[:, 1], began, axis=0) * len(pool)).astype(np.int64)
        origins = (first + (blocks - began) * width) % len(pool)
        shocks = pool[origins] - self._bias(pool) + bias
        out[:] = shocks.transpose(0, 2, 1).reshape(-1, n_paths)[:n_steps] * scales

    def has(self, series: int) -> bool:
        return series < len(self.scales) and not np.isnan(self.scales[series])

    def _bias(self, pool: np.ndarray) -> np.ndarray:
        return pool[:: max(len(pool) // 5000, 1)].mean(axis=0)


def held_out_errors(training: Panel, steps: Iterable[tuple[Learner, Examples]]) -> Errors | None:
    """Refit each step's regressor on the earlier rows and predict the later ones."""
    columns = []
    for ahead, (learner, examples) in enumerate(steps):
        errors = np.full(len(training), np.nan)
        errors[examples.rows - ahead] = _forward_errors(learner, examples)
        columns.append(errors)
    return collect_errors(training, np.column_stack(columns))


def collect_errors(training: Panel, by_origin: np.ndarray) -> Errors | None:
    """Keep the origins with an error at every step; None if there are hardly any."""
    rows = np.flatnonzero(np.isfinite(by_origin).all(axis=1))
    if len(rows) < 2:
        return None
    values, ids = by_origin[rows], training.per_row(training.ids)[rows]
    counts = np.bincount(ids)
    squares = np.bincount(ids, (values**2).mean(axis=1))
    scales = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
    values /= np.where(scales > 0, scales, 1)[ids, None]
    return Errors(values, np.concatenate([[0], np.cumsum(counts)]), scales)


def _forward_errors(learner: Learner, examples: Examples) -> np.ndarray:
    lateness, errors = examples.lateness, np.full(len(examples.target), np.nan)
    edges = [1 / 2, 2 / 3, 5 / 6, 1] if len(errors) < _FEW_EXAMPLES else [4 / 5, 1]
    counts = np.ones(len(errors), bool) if examples.weight is None else examples.weight > 0
    for start, stop in zip(edges, edges[1:], strict=False):
        early, late = lateness < start, (lateness >= start) & (lateness < stop) & counts
        if (early & counts).sum() < 2 or not late.any():
            continue
        try:
            refitted = learner.refitted(examples.select(early))
            errors[late] = examples.target[late] - refitted.predict(examples.features[late])
        except ValueError:  # too few rows for this regressor; a later fold has more
            continue
    return errors
