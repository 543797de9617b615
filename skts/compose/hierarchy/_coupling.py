"""Making separately simulated series move together, as their past errors did."""

from collections.abc import Iterator

import numpy as np

from skts.compose.hierarchy._least_squares import narrowed, standardize

_RIDGE = 1e-9


def coupled_steps(
    paths: np.ndarray, residuals: np.ndarray, season_length: int, seed: int
) -> Iterator[np.ndarray]:
    """Yield each step's values, as series by paths, reordered across the paths.

    `paths` is steps by series by paths, and `residuals` series by past steps. The values of a
    series at a step stay the same, and take the ranks of a Gaussian process. Its shocks are
    correlated across series as the residuals are, and it carries them forward as the series' own
    paths do.
    """
    loadings = narrowed(standardize(residuals)[0])
    alone = np.flatnonzero(~loadings.any(axis=1))
    lags = sorted({1, 2, 3, season_length, season_length + 1})
    n_paths = paths.shape[2]
    scores: dict[int, np.ndarray] = {}
    templates: dict[int, np.ndarray] = {}
    for step, values in enumerate(paths):
        rng = np.random.default_rng([seed, step])
        template = loadings @ rng.standard_normal((loadings.shape[1], n_paths))
        template[alone] = rng.standard_normal((len(alone), n_paths))
        scores[step] = _scores(values)
        if earlier := [step - lag for lag in lags if lag <= step]:
            slopes, unexplained = _regress(scores[step], [scores[i] for i in earlier])
            template *= np.sqrt(unexplained)[:, None]
            for slope, i in zip(slopes.T, earlier, strict=True):
                template += slope[:, None] * templates[i]
        templates[step] = template.astype(np.float32)
        scores.pop(step - lags[-1], None)
        templates.pop(step - lags[-1], None)
        coupled = np.empty_like(values)
        np.put_along_axis(coupled, template.argsort(axis=1), np.sort(values, axis=1), axis=1)
        yield coupled


def _scores(values: np.ndarray) -> np.ndarray:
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
