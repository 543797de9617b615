"""A fitted GAM of one series, and what it says about any rows."""

from dataclasses import dataclass

import numpy as np

from skts.core._local import SeriesData
from skts.core._uncertainty import gaussian_quantiles
from skts.models.additive._design import BlockedDesign
from skts.models.additive._estimates import Estimates
from skts.models.additive._gam_terms import Term
from skts.models.additive._smoothing import MAX_LOG_MEAN

# Below this, a negative binomial is a Poisson to within rounding.
_LEAST_DISPERSION = 1e-9
_MAX_POISSON_MEAN = 1e18


def blocked_design(
    terms: list[Term], rows: SeriesData, chosen: np.ndarray | slice, *, cache: bool = False
) -> BlockedDesign:
    """The intercept and each term's columns. A row with an unknown covariate is all NaN."""
    times = rows.times
    encoded = [[margin.encode(rows, times)[chosen] for margin in term.margins] for term in terms]
    intercept = np.ones(len(rows))[chosen]
    for values in encoded:
        intercept[np.isnan(values).any(axis=0)] = np.nan

    def build(block: slice) -> np.ndarray:
        columns = [
            term.columns([np.nan_to_num(x[block]) for x in values])
            for term, values in zip(terms, encoded, strict=True)
        ]
        matrix = np.hstack([intercept[block, None], *columns])
        matrix[np.isnan(matrix[:, 0])] = np.nan
        return matrix

    return BlockedDesign(build, len(intercept), cache=cache)


@dataclass(frozen=True)
class GAMState:
    """Coefficients are on the scale of the link: the target's own, or its log for counts."""

    formula: str
    terms: list[Term]
    is_count: bool
    coefficients: np.ndarray
    covariance_root: np.ndarray
    variance: float
    dispersion: float
    estimates: Estimates

    def mean(self, rows: SeriesData) -> np.ndarray:
        return self._inverse_link(self._design(rows).map(lambda part: part @ self.coefficients))

    def parts(self, rows: SeriesData) -> dict[str, np.ndarray]:
        starts = np.cumsum([0, 1, *(term.width for term in self.terms)])[:-1]
        sums = self._design(rows).map(
            lambda part: np.add.reduceat(part * self.coefficients, starts, 1)
        )
        names = ["intercept", *(term.name for term in self.terms)]
        return dict(zip(names, self._inverse_link(sums).T, strict=True))

    def quantiles(self, rows: SeriesData, quantiles: np.ndarray) -> np.ndarray:
        """The family's, widened by the error of the fitted mean."""
        mean = self.mean(rows)
        error = self._design(rows).map(
            lambda part: ((part @ self.covariance_root) ** 2).sum(axis=1)
        )
        if not self.is_count:
            return gaussian_quantiles(mean, np.sqrt(self.variance + error), quantiles)
        from scipy.stats import nbinom

        # An uncertain mean spreads counts as more dispersion would; this matches the variance.
        size = 1 / np.maximum(
            (1 + self.dispersion) * (1 + error) - 1, _LEAST_DISPERSION / (1 + mean)
        )
        size, mean = size[:, None], np.maximum(mean, 1e-12 * size)[:, None]
        return nbinom.ppf(quantiles, size, size / (size + mean))

    def simulate(self, rows: SeriesData, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        shock_rng, noise_rng, count_rng = rng.spawn(3)
        shocks = shock_rng.standard_normal((len(self.coefficients), n_paths))

        def draw(part: np.ndarray) -> np.ndarray:
            mean = self._inverse_link(part @ self.coefficients)[:, None]
            loadings = part @ self.covariance_root
            errors = loadings @ shocks
            if not self.is_count:
                return (
                    mean + errors + np.sqrt(self.variance) * noise_rng.standard_normal(errors.shape)
                )
            # A log-normal with the right mean and variance. The plain exp of the error would
            # explode where counts were always zero, since the log of their mean is then unknown.
            variance = (loadings**2).sum(axis=1, keepdims=True)
            spread = np.log1p(variance)
            rates = mean * np.exp(errors * np.sqrt(spread / variance) - spread / 2)
            if self.dispersion:
                rates *= noise_rng.gamma(1 / self.dispersion, self.dispersion, rates.shape)
            drawable = rates < _MAX_POISSON_MEAN
            return np.where(drawable, count_rng.poisson(np.where(drawable, rates, 0.0)), rates)

        return self._design(rows).map(draw)

    def _design(self, rows: SeriesData) -> BlockedDesign:
        return blocked_design(self.terms, rows, slice(None))

    def _inverse_link(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(values, MAX_LOG_MEAN)) if self.is_count else values
