"""How the errors of a combination move together from step to step."""

import numpy as np

from skts.core._dependence import Dependence
from skts.core._panel import Panel

GRID = (np.arange(1, 26) / 26)[None, :]
# A correlation is drawn toward its prior as if this many further forecasts had shown that.
_PRIOR_FORECASTS = 3.0
_STRONGEST = 0.98


def learn_dependence(
    quantiles: np.ndarray,
    actual: np.ndarray,
    future: Panel,
    prior: Dependence,
    evidence: float,
    rng: np.random.Generator,
) -> Dependence:
    """Match the correlation of neighbouring steps, and the variance of the horizon's total.

    `quantiles` are at the levels of `GRID`, and `actual` is NaN in rows to leave out. A value that
    ties with quantiles, as zeros do, takes a random place among them (Brockwell, 2007). Otherwise
    a series that is often zero would seem to repeat its errors.
    """
    from scipy.special import ndtri

    below = (quantiles < actual[:, None]).sum(axis=1)
    tied = (quantiles == actual[:, None]).sum(axis=1)
    places = (below + (tied + 1) * rng.uniform(0.01, 0.99, len(actual))) / (GRID.size + 1)
    is_used = ~np.isnan(actual + quantiles[:, 0])
    scores = np.where(is_used, ndtri(places), np.nan)
    products = scores * future.shift(scores, 1)
    counts = future.count(scores)
    n_pairs = (counts * (counts - 1)).sum()
    if n_pairs == 0 or np.isnan(products).all():
        return prior
    variance = np.nanmean(scores**2)
    neighbours = np.nanmean(products) / variance
    all_pairs = (future.total(scores) ** 2 - future.total(scores**2)).sum() / n_pairs / variance

    horizon = int(future.lengths.max())
    trust = evidence / (evidence + _PRIOR_FORECASTS)
    expected = prior.shared + (1 - prior.shared) * prior.persistence
    neighbours = np.clip(trust * neighbours + (1 - trust) * expected, 0, _STRONGEST)
    expected = _mean_correlation(np.array([prior.shared]), prior.persistence, horizon)[0]
    all_pairs = trust * all_pairs + (1 - trust) * expected
    shared = np.linspace(0, neighbours, 100)
    persistence = (neighbours - shared) / (1 - shared)
    best = np.abs(_mean_correlation(shared, persistence, horizon) - all_pairs).argmin()
    return Dependence(float(shared[best]), float(persistence[best]))


def _mean_correlation(
    shared: np.ndarray, persistence: np.ndarray | float, horizon: int
) -> np.ndarray:
    """The mean over all pairs of steps, for each value of `shared`."""
    lags = np.arange(1, min(horizon, 2000))
    n_pairs = horizon * (horizon - 1) / 2
    carried = np.power.outer(persistence, lags) @ (horizon - lags) / n_pairs
    return shared + (1 - shared) * carried
