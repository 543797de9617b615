"""Levels, quantiles and random draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.core._params import RANDOM_STATE, ListOf, Real, check_value


def check_quantiles(quantiles: Any) -> np.ndarray:
    share = Real(0, 1, closed="neither")
    check_value("quantiles", quantiles, [share, ListOf(share)])
    return np.atleast_1d(np.asarray(quantiles, dtype=np.float64))


def interval_quantiles(level: float | Iterable[float] | None) -> dict[str, float]:
    """Map the columns `lower_80`, `upper_80` and so on to their quantiles."""
    percent = Real(0, 100, closed="neither")
    check_value("level", level, [None, percent, ListOf(percent, allow_empty=True)])
    columns = {}
    for value in [] if level is None else np.atleast_1d(np.asarray(level)).tolist():
        if value < 1:
            raise ValueError(f"level is in percent: write {100 * value:g}, not {value:g}.")
        columns[f"lower_{value:g}"] = (100 - value) / 200
        columns[f"upper_{value:g}"] = (100 + value) / 200
    return columns


def gaussian_quantiles(mean: np.ndarray, std: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    values = np.multiply.outer(ndtri(quantiles), std)
    values += mean
    # numpy is slow along a short last axis, so the levels go last only now.
    return np.ascontiguousarray(values.T)


def path_quantiles(paths: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Quantiles of each row. Sorting is several times faster here than `numpy.quantile`."""
    ordered = np.sort(paths, axis=1)
    place = quantiles * (paths.shape[1] - 1)
    below = np.floor(place).astype(np.int64)
    low = ordered[:, below]
    high = ordered[:, np.minimum(below + 1, paths.shape[1] - 1)]
    with np.errstate(invalid="ignore"):
        between = np.where(low == high, low, low + (high - low) * (place - below))
    return np.where(np.isnan(ordered[:, -1:]), np.nan, between)


def as_seed(random_state: Any) -> int:
    """One integer from any of the forms that `random_state` takes."""
    check_value("random_state", random_state, RANDOM_STATE)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(np.random.default_rng(random_state).integers(2**31 - 1))


def series_seeds(panel: Panel, seed: int) -> np.ndarray:
    """A seed per segment that depends on the series' label, and not on its neighbours."""
    keys = panel.layout.keys
    labels = np.zeros(panel.n_series, dtype=np.uint64)
    if keys is not None:
        labels = pd.util.hash_pandas_object(keys.take(panel.ids), index=False).to_numpy()
    return labels ^ np.random.SeedSequence(seed).generate_state(1, np.uint64)


def standard_normal(future: Panel, n_paths: int, seeds: np.ndarray) -> np.ndarray:
    """Draws of shape (rows, paths). A longer horizon leaves the first rows as they are."""
    noise = np.empty((len(future), n_paths))
    for seed, rows in zip(seeds.tolist(), future.slices(), strict=True):
        np.random.default_rng(seed).standard_normal(out=noise[rows])
    return noise
