"""The ways a trend may leave its extrapolation.

A fitted curve with independent errors claims to know next year as well as tomorrow. Intervals
therefore also let the level and the slope wander as they did in training.
"""

import math
from dataclasses import dataclass

import numpy as np

from skts.models.additive._splines import damp

_STRETCHES = 12


@dataclass(frozen=True)
class Drift:
    """Independent departures from the trend, which begin at the time `end`.

    The level and the slope are random walks that gain `level_rate` and `slope_rate` of variance
    per unit of time. And `last_slope` may not fade over `half_life` as forecast: the trend that
    keeps it counts as one standard deviation.
    """

    end: float
    level_rate: float
    slope_rate: float = 0.0
    last_slope: float = 0.0
    half_life: float = math.inf

    def variance(self, time: np.ndarray) -> np.ndarray:
        ahead = self._ahead(time)
        return self.level_rate * ahead + self.slope_rate * ahead**3 / 3 + self._faded(ahead) ** 2

    def paths(self, time: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Times by paths, drawn step by step. They are exact at any spacing."""
        ahead = self._ahead(time)
        gaps = np.diff(ahead, prepend=0.0)[:, None]
        lasting = rng.standard_normal(n_paths)
        draws = rng.standard_normal((len(ahead), 2, n_paths))
        turns = np.sqrt(self.slope_rate * gaps) * draws[:, 0]
        moves = gaps * (np.cumsum(turns, axis=0) - turns / 2)
        moves += np.sqrt(self.level_rate * gaps + self.slope_rate * gaps**3 / 12) * draws[:, 1]
        return np.cumsum(moves, axis=0, out=moves) + self._faded(ahead)[:, None] * lasting

    def _ahead(self, time: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(np.maximum(time - self.end, 0))

    def _faded(self, ahead: np.ndarray) -> np.ndarray:
        return self.last_slope * (ahead - damp(ahead, self.half_life))


def level_rate(time: np.ndarray, levels: np.ndarray, precisions: np.ndarray) -> float:
    """The variance that noisy `levels` gain per unit of time, about their mean rate of change.

    It is what the means of neighbouring stretches differ by, beyond their noise.
    """
    count = min(_STRETCHES, len(time) // 2)
    if count < 3:
        return 0.0
    starts = np.arange(count) * len(time) // count
    weights = np.add.reduceat(precisions, starts)
    means, centres = (np.add.reduceat(precisions * x, starts) / weights for x in (levels, time))
    changes = np.diff(means)
    gaps = np.diff(centres)
    noise = 1 / weights[1:] + 1 / weights[:-1]
    trust = 1 / (noise + np.median(noise))
    changes -= gaps * (trust @ changes) / (trust @ gaps)
    excess = trust @ (changes**2 * (count - 1) / (count - 2) - noise)
    # Averaging over stretches hides a third of a random walk's steps.
    return max(float(1.5 * excess / (trust @ gaps)), 0.0)
