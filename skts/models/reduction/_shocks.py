"""The random errors that simulated paths are made of, drawn from errors that were really made."""

from dataclasses import dataclass, field

import numpy as np

from skts.core._panel import Panel

# A series with this many errors draws from its own; the others from those of all series.
_ENOUGH_ERRORS = 200
# The mean length of the runs of consecutive errors, which keep their autocorrelation.
_RUN_LENGTH = 24
_DEFAULT_FREEDOM = 10


@dataclass
class Errors:
    """Held-out errors, a row per origin and a column per step ahead, over each series' scale."""

    values: np.ndarray
    offsets: np.ndarray  # by series id
    scales: np.ndarray  # by series id; NaN for a series without errors
    # By step ahead, what paths' distance from the forecast is multiplied by; the last goes on.
    corrections: np.ndarray = field(default_factory=lambda: np.ones(1))

    @classmethod
    def collect(cls, training: Panel, by_origin: np.ndarray) -> "Errors | None":
        """Keep the rows of `training` with an error at every step; None if there are hardly any."""
        rows = np.flatnonzero(np.isfinite(by_origin).all(axis=1))
        if len(rows) < 2:
            return None
        values, ids = by_origin[rows], training.per_row(training.ids)[rows]
        counts = np.bincount(ids)
        squares = np.bincount(ids, (values**2).mean(axis=1))
        scales = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
        values /= np.where(scales > 0, scales, 1)[ids, None]
        return cls(values, np.concatenate([[0], np.cumsum(counts)]), scales)

    def scales_of(self, ids: np.ndarray) -> np.ndarray:
        return np.append(self.scales, np.nan)[np.minimum(ids, len(self.scales))]

    def draw(
        self, future: Panel, scales: np.ndarray, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        """Shocks as paths by future rows. More steps leave the first ones as they are."""
        shocks, common_bias = np.empty((n_paths, len(future))), self.values.mean(axis=0)
        # The held-out bias shows how far off a model can be, but not in which direction next.
        flips = np.where(np.arange(n_paths) % 2, 0.0, -2.0)[:, None, None]
        width = self.values.shape[1]
        for series, scale, rows, seed in zip(
            future.ids.tolist(), scales.tolist(), future.slices(), seeds.tolist(), strict=True
        ):
            rng, n_steps = np.random.default_rng(seed), rows.stop - rows.start
            known = series < len(self.scales)
            own = self.values[self.offsets[series] : self.offsets[series + 1]] if known else ()
            pool = np.asarray(own) if len(own) >= _ENOUGH_ERRORS else self.values
            bias = common_bias if pool is self.values else pool.mean(axis=0)
            # Few errors leave the scale itself uncertain, which gives the tails of Student's t.
            freedom = 2 + len(own) / width if len(own) else _DEFAULT_FREEDOM
            sizes = scale * np.sqrt(freedom / rng.chisquare(freedom, (n_paths, 1)))
            drawn = (
                pool[_runs(rng, -(-n_steps // width), n_paths, len(pool), width).T] + flips * bias
            )
            shocks[:, rows] = drawn.reshape(n_paths, -1)[:, :n_steps] * sizes
        return shocks


def _runs(
    rng: np.random.Generator, n_draws: int, n_paths: int, size: int, stride: int
) -> np.ndarray:
    """The stationary bootstrap: positions that move on by `stride`, and now and then jump."""
    draws, uniform = np.arange(n_draws)[:, None], rng.random((n_draws, 2, n_paths))
    began = np.maximum.accumulate(np.where(uniform[:, 0] < stride / _RUN_LENGTH, draws, 0), axis=0)
    first = (np.take_along_axis(uniform[:, 1], began, axis=0) * size).astype(np.int64)
    return (first + (draws - began) * stride) % size
