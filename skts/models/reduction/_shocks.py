"""The random errors that simulated paths are made of, drawn from errors that were really made."""

from dataclasses import dataclass, field

import numpy as np

from skts.core._panel import Panel
from skts.models.reduction._rollout import Rollout
from skts.models.reduction._trajectories import Trajectories

# A series with this many errors, ten beyond either bound of a 90% interval, draws from its own.
# The others draw from those of all series.
_ENOUGH_ERRORS = 200
# The mean length of the runs of consecutive errors, which keep their autocorrelation: a day of
# hourly data.
_RUN_LENGTH = 24
# The degrees of freedom of a series that has no held-out errors: as if it had eight.
_DEFAULT_FREEDOM = 10


@dataclass
class Errors:
    """Held-out errors, each divided by its series' scale, the root of its mean squared error."""

    values: np.ndarray  # a row for each origin, and a column for each task of the schedule
    offsets: np.ndarray  # where the rows of each series start, by series id
    scales: np.ndarray  # by series id; NaN for a series without errors
    # By step ahead, what paths' distance from the forecast is multiplied by; the last goes on.
    corrections: np.ndarray = field(default_factory=lambda: np.ones(1))
    trajectories: Trajectories | None = None  # of a large panel, to use in place of recursions

    @classmethod
    def collect(cls, training: Panel, by_origin: np.ndarray) -> "Errors | None":
        """Keep the rows of `training` with an error for each task; None if there are hardly any."""
        rows = np.flatnonzero(np.isfinite(by_origin).all(axis=1))
        if len(rows) < 2:
            return None
        values = by_origin[rows]
        ids = training.per_row(training.ids)[rows]
        counts = np.bincount(ids)
        squares = np.bincount(ids, (values**2).mean(axis=1))
        scales = np.sqrt(squares / np.where(counts > 0, counts, np.nan))
        values /= np.where(scales > 0, scales, 1)[ids, None]
        return cls(values, np.concatenate([[0], np.cumsum(counts)]), scales)

    def scales_of(self, ids: np.ndarray) -> np.ndarray:
        """The scale of each series; NaN for one that has no errors, or came after the fit."""
        return np.append(self.scales, np.nan)[np.minimum(ids, len(self.scales))]

    def trajectories_for(self, future: Panel) -> Trajectories | None:
        """The trajectories, if there are any and they reach as far as `future`."""
        is_measured = self.trajectories and future.lengths.max() <= self.trajectories.horizon
        return self.trajectories if is_measured else None

    def draw(
        self, future: Panel, scales: np.ndarray, rollout: Rollout, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        """Shocks as paths by future rows. More steps leave the first ones as they are.

        The steps of one round take their errors from one origin.
        """
        shocks = np.empty((n_paths, len(future)))
        schedule = rollout.schedule
        common_bias = rollout.bias(self.values)
        # The held-out bias shows how far off a model can be, but not in which direction next. So
        # every other path has it reversed.
        reversal = np.where(np.arange(n_paths) % 2, 0.0, -2.0)[:, None]
        stride = schedule.round_length
        for series, scale, rows, seed in zip(
            future.ids.tolist(), scales.tolist(), future.slices(), seeds.tolist(), strict=True
        ):
            rng = np.random.default_rng(seed)
            own = self._errors_of(series)
            pool = own if len(own) >= _ENOUGH_ERRORS else self.values
            bias = rollout.bias(pool) if pool is own else common_bias
            # Few errors leave the scale itself uncertain, which gives the tails of Student's t.
            freedom = 2 + len(own) / stride if len(own) else _DEFAULT_FREEDOM
            sizes = scale * np.sqrt(freedom / rng.chisquare(freedom, (n_paths, 1)))
            steps = np.arange(rows.stop - rows.start)
            rounds = steps // stride
            origins = _runs(rng, rounds[-1] + 1, n_paths, len(pool), stride).T
            tasks = schedule.regressor_of(steps)
            shocks[:, rows] = (pool[origins[:, rounds], tasks] + reversal * bias[tasks]) * sizes
        return shocks

    def _errors_of(self, series: int) -> np.ndarray:
        if series >= len(self.scales):
            return self.values[:0]
        return self.values[self.offsets[series] : self.offsets[series + 1]]


def _runs(
    rng: np.random.Generator, n_draws: int, n_paths: int, size: int, stride: int
) -> np.ndarray:
    """Positions below `size`, as draws by paths, that move on by `stride` and now and then jump.

    This is the stationary bootstrap of Politis and Romano (1994).
    """
    draws = np.arange(n_draws)[:, None]
    uniform = rng.random((n_draws, 2, n_paths))
    jumps = uniform[:, 0] < stride / _RUN_LENGTH
    last_jump = np.maximum.accumulate(np.where(jumps, draws, 0), axis=0)
    landing = (np.take_along_axis(uniform[:, 1], last_jump, axis=0) * size).astype(np.int64)
    return (landing + (draws - last_jump) * stride) % size
