"""Intervals and paths for a model that supplies none, or only quantiles."""

from dataclasses import dataclass

import numpy as np

from skts.core._errors import warn_fallback
from skts.core._panel import Panel
from skts.core._uncertainty import standard_normal

# With fewer errors than this, the root mean square of a step is off by a third or more.
_LEAST_ERRORS = 5
# Paths are drawn from a model's quantiles at these levels: the percentiles.
PATH_LEVELS = np.arange(1, 100) / 100


@dataclass(frozen=True)
class StepErrors:
    """How large a model's errors are at each step ahead, and how each follows the one before."""

    std: np.ndarray
    correlation: np.ndarray  # with the step before; 0 at the first

    @classmethod
    def measure(cls, errors: np.ndarray) -> "StepErrors | None":
        """Learn from backtest errors, origins by steps, with NaN where there is none.

        The standard deviation of a step is the root mean square of its errors, and never less
        than that of an earlier step. Steps with too few errors go on as a random walk does. The
        result is None if even the first step has too few.
        """
        is_known = np.isfinite(errors)
        counts = is_known.sum(axis=0)
        # A longer horizon must not change the first steps, so nothing is taken from later ones.
        is_measured = np.logical_and.accumulate(counts >= _LEAST_ERRORS)
        n_measured = int(is_measured.sum())
        if n_measured == 0:
            return None
        errors = np.where(is_known, errors, 0.0)[:, :n_measured]
        rms = np.sqrt((errors**2).sum(axis=0) / counts[:n_measured])
        std = np.maximum.accumulate(rms)
        walk = cls.of_random_walk(std[-1] / np.sqrt(n_measured), len(counts))
        walk.std[:n_measured] = std
        walk.correlation[1:n_measured] = _neighbour_correlation(errors, is_known[:, :n_measured])
        return walk

    @classmethod
    def of_random_walk(cls, scale: float, horizon: int) -> "StepErrors":
        """At step h, the variance is h * scale^2 and the correlation is sqrt((h - 1) / h)."""
        ahead = np.arange(1, horizon + 1)
        return cls(scale * np.sqrt(ahead), np.sqrt((ahead - 1) / ahead))

    def paths(self, noise: np.ndarray) -> np.ndarray:
        """Turn independent standard normal draws, steps by paths, into error paths."""
        return self.std[: len(noise), None] * _correlated(noise, self.correlation)


def spread_origins(n_rows: int, most: int) -> np.ndarray:
    """The training lengths of up to `most` backtest origins, over the last two thirds."""
    first = max(n_rows // 3, 1)
    count = max(min(most, n_rows - first), 0)
    return np.unique(np.linspace(first, n_rows - 1, count).astype(np.int64))


def warn_of_unmeasured_spread(owner: str, places: str) -> None:
    warn_fallback(
        f"{owner} has too little history to measure its errors for the forecast from {places}, so "
        "the intervals there are those of a random walk."
    )


def paths_from_quantiles(
    table: np.ndarray, future: Panel, n_paths: int, seeds: np.ndarray
) -> np.ndarray:
    """Draw paths whose steps have the quantiles in `table`, rows by `PATH_LEVELS`."""
    paths = standard_normal(future, n_paths, seeds)
    for rows in future.slices():
        paths[rows] = series_paths_from_quantiles(table[rows], paths[rows])
    return paths


def series_paths_from_quantiles(table: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Turn standard normal draws, steps by paths, into paths with one series' quantiles.

    Quantiles do not say how steps move together. The variance that a step adds to the one before
    is taken as new, and the rest as inherited, except for the first step's own noise:
    correlation(h - 1, h) = (var(h - 1) - var(1) * (1 - growth)) / (std(h - 1) * std(h)), where
    growth = min(var(2) / var(1) - 1, 1). That is exact for a random walk and for white noise.
    """
    from scipy.special import ndtri

    level_scores = ndtri(PATH_LEVELS)
    table = np.sort(table, axis=1)
    scores = _correlated(noise, _implied_correlation(table))
    # Linear in the normal score between two levels, and on along the same line in the tails.
    below = np.clip(level_scores.searchsorted(scores) - 1, 0, len(level_scores) - 2)
    low = np.take_along_axis(table, below, axis=1)
    high = np.take_along_axis(table, below + 1, axis=1)
    share = (scores - level_scores[below]) / np.diff(level_scores)[below]
    return low + share * (high - low)


def _implied_correlation(table: np.ndarray) -> np.ndarray:
    # The 16th and the 84th percentile lie a standard deviation either side of a normal mean.
    std = (table[:, 83] - table[:, 15]) / 2
    correlation = np.zeros(len(table))
    if len(table) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.clip(std[1] ** 2 / std[0] ** 2 - 1, 0, 1)
            inherited = std[:-1] ** 2 - std[0] ** 2 * (1 - growth)
            correlation[1:] = inherited / (std[:-1] * std[1:])
    # A step without spread, or without an answer, passes nothing on.
    return np.clip(np.nan_to_num(correlation), 0, 1)


def _neighbour_correlation(errors: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """The uncentred correlation of each step's errors with those of the step before."""
    both = is_known[:, 1:] & is_known[:, :-1]
    earlier = errors[:, :-1] * both
    later = errors[:, 1:] * both
    norm = np.sqrt((earlier**2).sum(axis=0) * (later**2).sum(axis=0))
    return np.clip((earlier * later).sum(axis=0) / np.where(norm > 0, norm, 1.0), -1, 1)


def _correlated(noise: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Standard normal scores with z[h] = r[h] * z[h - 1] + sqrt(1 - r[h]^2) * noise[h]."""
    scores = noise.copy()
    for step in range(1, len(scores)):
        r = correlation[step]
        scores[step] = r * scores[step - 1] + np.sqrt(1 - r**2) * noise[step]
    return scores
