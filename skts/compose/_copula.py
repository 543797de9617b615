"""Paths for a forecaster that knows only the quantiles of each step."""

from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.core._uncertainty import standard_normal

_FEWEST_PAIRS = 10
_STRONGEST = 0.98


@dataclass
class Dependence:
    """How the errors of one forecast move together: a shared part, and an AR(1) part."""

    shared: float = 0.0
    persistence: float = 0.5

    @classmethod
    def learn(cls, errors: np.ndarray) -> "Dependence":
        """From scaled errors, forecasts by steps, with NaN where there is none."""
        from scipy.special import ndtri
        from scipy.stats import rankdata

        ranks = rankdata(errors, axis=0, nan_policy="omit")
        scores = ndtri(ranks / (np.isfinite(errors).sum(axis=0) + 1))
        near = _correlation(scores, 1)
        if near is None:
            return cls()
        half = errors.shape[1] // 2
        shared = min((_correlation(scores, half) or 0.0) if half > 1 else 0.0, near)
        return cls(shared, (near - shared) / (1 - shared))

    def draw(self, future: Panel, n_paths: int, seeds: np.ndarray) -> np.ndarray:
        """Probabilities of shape (rows, paths), uniform in each row."""
        from scipy.signal import lfilter
        from scipy.special import ndtr

        noise = standard_normal(future, n_paths, seeds)
        for seed, rows in zip(seeds.tolist(), future.slices(), strict=True):
            noise[rows][1:] *= np.sqrt(1 - self.persistence**2)
            own = lfilter([1.0], [1.0, -self.persistence], noise[rows], axis=0)
            common = np.random.default_rng([seed, 1]).standard_normal(n_paths)
            noise[rows] = np.sqrt(self.shared) * common + np.sqrt(1 - self.shared) * own
        return ndtr(noise)


def _correlation(scores: np.ndarray, lag: int) -> float | None:
    early, late = scores[:, :-lag], scores[:, lag:]
    both = np.isfinite(early) & np.isfinite(late)
    early, late = early[both], late[both]
    size = np.sqrt((early @ early) * (late @ late))
    if len(early) < _FEWEST_PAIRS or size == 0:
        return None
    return float(np.clip(early @ late / size, 0, _STRONGEST))
