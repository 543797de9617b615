"""Making simulated values move together, from step to step and across series.

Each step's own distribution is left as it is. Only the copula changes: which path takes which of
that step's values.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.core._uncertainty import standard_normal

# A correlation from fewer pairs is mostly noise: its standard error is over 0.3.
_FEWEST_PAIRS = 10
# Below 1, so that every step keeps some variation of its own.
_STRONGEST = 0.98
# Keeps the regression on earlier steps solvable where a series' paths are all the same.
_RIDGE = 1e-9


@dataclass
class Dependence:
    """A Gaussian copula over the steps of one forecast, for models that know only quantiles.

    The normal scores of steps k apart have the correlation
    `shared + (1 - shared) * persistence ** k`: a part common to all steps, and an AR(1) part.
    """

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
        from scipy.special import ndtr

        noise = standard_normal(future, n_paths, seeds)
        for seed, rows in zip(seeds.tolist(), future.slices(), strict=True):
            common = np.random.default_rng([seed, 1]).standard_normal(n_paths)
            noise[rows] = self.scores(noise[rows], common)
        return ndtr(noise)

    def scores(self, noise: np.ndarray, common: np.ndarray) -> np.ndarray:
        """Normal scores, steps by paths, from independent ones and one more for each path."""
        own = noise * np.sqrt(1 - self.persistence**2)
        own[0] = noise[0]
        for step in range(1, len(own)):
            own[step] += self.persistence * own[step - 1]
        return np.sqrt(self.shared) * common + np.sqrt(1 - self.shared) * own


def _correlation(scores: np.ndarray, lag: int) -> float | None:
    """Of steps `lag` apart, never negative; None where there are too few pairs."""
    both = np.isfinite(scores[:, :-lag]) & np.isfinite(scores[:, lag:])
    early = scores[:, :-lag][both]
    late = scores[:, lag:][both]
    size = np.sqrt((early @ early) * (late @ late))
    if len(early) < _FEWEST_PAIRS or size == 0:
        return None
    return float(np.clip(early @ late / size, 0, _STRONGEST))


def with_ranks_of(values: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Reorder each row of `values`, so that its ranks are those of the same row of `template`."""
    reordered = np.empty_like(values)
    np.put_along_axis(reordered, template.argsort(axis=1), np.sort(values, axis=1), axis=1)
    return reordered


def coupled_steps(
    paths: np.ndarray, loadings: np.ndarray, season_length: int, seed: int
) -> Iterator[np.ndarray]:
    """Make separately simulated series move together. Yields each step, as series by paths.

    `paths` is steps by series by paths. The values of a series at a step take the ranks of a
    Gaussian process. Its shocks have the correlations `loadings @ loadings.T` across series, and
    it carries them forward as the series' own paths do. A row of zeros makes a series independent.
    """
    independent = np.flatnonzero(~loadings.any(axis=1))
    lags = sorted({1, 2, 3, season_length, season_length + 1})
    n_paths = paths.shape[2]
    scores: dict[int, np.ndarray] = {}
    templates: dict[int, np.ndarray] = {}
    for step, values in enumerate(paths):
        rng = np.random.default_rng([seed, step])
        template = loadings @ rng.standard_normal((loadings.shape[1], n_paths))
        template[independent] = rng.standard_normal((len(independent), n_paths))
        scores[step] = _unit_rows(values)
        if earlier := [step - lag for lag in lags if lag <= step]:
            slopes, unexplained = _regress(scores[step], [scores[i] for i in earlier])
            template *= np.sqrt(unexplained)[:, None]
            for slope, i in zip(slopes.T, earlier, strict=True):
                template += slope[:, None] * templates[i]
        templates[step] = template.astype(np.float32)
        scores.pop(step - lags[-1], None)
        templates.pop(step - lags[-1], None)
        yield with_ranks_of(values, template)


def _unit_rows(values: np.ndarray) -> np.ndarray:
    """Centred rows of length one, whose products are correlations."""
    centred = values - values.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(norms > 0, norms, 1.0)


def _regress(target: np.ndarray, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For each series, the slopes of its target on its inputs, and the variance left over."""
    stacked = np.stack(inputs, axis=1)
    gram = stacked @ stacked.transpose(0, 2, 1) + _RIDGE * np.eye(len(inputs))
    moments = stacked @ target[:, :, None]
    slopes = np.linalg.solve(gram, moments)
    return slopes[:, :, 0], np.maximum(1 - (slopes * moments).sum(axis=(1, 2)), 0)
