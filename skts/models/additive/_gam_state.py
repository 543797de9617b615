"""A fitted GAM of one series, and what it says about any rows."""

import math
from dataclasses import dataclass

import numpy as np

from skts.core._local import SeriesData
from skts.core._uncertainty import gaussian_quantiles
from skts.models._causes import SEASON, TREND, Terms, covariate_cause
from skts.models.additive._dates import elapsed, step_length
from skts.models.additive._design import BlockedDesign
from skts.models.additive._drift import Drift, level_rate
from skts.models.additive._estimates import Estimates
from skts.models.additive._gam_terms import Term
from skts.models.additive._smoothing import MAX_LOG_MEAN, Smoothed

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


def measure_drift(
    terms: list[Term],
    fit: Smoothed,
    design: BlockedDesign,
    time: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    *,
    is_count: bool,
) -> tuple[Drift, np.ndarray, np.ndarray]:
    """How the spline of time wanders; the fitted link values; and the standardised residuals."""
    trend = np.zeros(len(fit.coefficients))
    slope = 0.0
    half_life = math.inf
    start = 1
    for term in terms:
        margin = term.margins[0]
        own = slice(start, start + term.width)
        start = own.stop
        spline = margin.spline
        if term.is_main and margin.variable.source == "time" and spline and not spline.cyclic:
            trend[own] = fit.coefficients[own]
            step = step_length(margin.variable.axis)
            slope = float(spline.last_slopes() @ trend[own]) / step
            half_life = spline.half_life * step
    link, level = design.map(lambda part: part @ np.column_stack([fit.coefficients, trend])).T
    if is_count:
        mean = np.exp(np.clip(link, -MAX_LOG_MEAN, MAX_LOG_MEAN))
        residuals = y / mean - 1
        precisions = mean / (1 + fit.dispersion * mean)
    else:
        residuals = y - link
        precisions = np.full(len(y), 1 / fit.scale)
    if weights is not None:
        precisions *= weights
    rate = level_rate(time, level + residuals, precisions)
    return (
        Drift(float(time[-1]), rate, 0.0, slope, half_life),
        link,
        residuals * np.sqrt(precisions),
    )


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
    drift: Drift
    estimates: Estimates

    def mean(self, rows: SeriesData) -> np.ndarray:
        return self._inverse_link(self._design(rows).map(lambda part: part @ self.coefficients))

    def parts(self, rows: SeriesData) -> dict[str, np.ndarray]:
        names = ["intercept", *(term.name for term in self.terms)]
        return dict(zip(names, self._inverse_link(self._links(rows)).T, strict=True))

    def causes(self, rows: SeriesData) -> Terms:
        """Terms that add up to the mean.

        For counts, what the other terms add to the trend is shared out in proportion to their
        logarithms (the logarithmic mean Divisia index of Ang, 2005).
        """
        links = self._links(rows)
        names = np.array([TREND, *map(_cause_of, self.terms)], dtype=object)
        trend = links[:, names == TREND].sum(axis=1)
        others = links[:, names != TREND]
        if self.is_count:
            total = others.sum(axis=1)
            mean = self._inverse_link(trend + total)
            trend = self._inverse_link(trend)
            # The ratio tends to the trend as the total tends to zero.
            ratio = np.divide(mean - trend, total, out=trend.copy(), where=np.abs(total) > 1e-8)
            others *= ratio[:, None]
        return [(TREND, trend), *zip(names[names != TREND], others.T, strict=True)]

    def _links(self, rows: SeriesData) -> np.ndarray:
        """Rows by the intercept and each term, on the scale of the link."""
        starts = np.cumsum([0, 1, *(term.width for term in self.terms)])[:-1]
        return self._design(rows).map(
            lambda part: np.add.reduceat(part * self.coefficients, starts, 1)
        )

    def in_season_gaps(self, rows: SeriesData) -> np.ndarray:
        inside = np.zeros(len(rows), dtype=bool)
        for margin in (margin for term in self.terms for margin in term.margins):
            if margin.gaps is not None:
                inside |= margin.gaps.contains(margin.variable.read(rows, rows.times))
        return inside

    def quantiles(self, rows: SeriesData, quantiles: np.ndarray) -> np.ndarray:
        """The family's, widened by the error of the fitted mean and the drift of the trend."""
        mean = self.mean(rows)
        error = self._design(rows).map(
            lambda part: ((part @ self.covariance_root) ** 2).sum(axis=1)
        )
        error += self.drift.variance(elapsed(rows.times))
        if not self.is_count:
            return gaussian_quantiles(mean, np.sqrt(self.variance + error), quantiles)
        from scipy.stats import nbinom

        # An uncertain mean spreads counts as more dispersion would; this matches the variance.
        size = 1 / np.maximum(
            (1 + self.dispersion) * (1 + error) - 1, _LEAST_DISPERSION / (1 + mean)
        )
        mean = np.maximum(mean, 1e-12 * size)[:, None]
        size = size[:, None]
        return nbinom.ppf(quantiles, size, size / (size + mean))

    def simulate(self, rows: SeriesData, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        shock_rng, drift_rng, noise_rng, count_rng = rng.spawn(4)
        shocks = shock_rng.standard_normal((len(self.coefficients), n_paths))
        time = elapsed(rows.times)
        paths = self.drift.paths(time, n_paths, drift_rng)
        drift = self.drift.variance(time)
        for own, part in self._design(rows):
            mean = self._inverse_link(part @ self.coefficients)[:, None]
            loadings = part @ self.covariance_root
            errors = paths[own] + loadings @ shocks
            if not self.is_count:
                noise = np.sqrt(self.variance) * noise_rng.standard_normal(errors.shape)
                paths[own] = mean + errors + noise
                continue
            # A log-normal with the right mean and variance. The plain exp of the error would
            # explode where counts were always zero, since the log of their mean is then unknown.
            variance = (drift[own] + (loadings**2).sum(axis=1))[:, None]
            spread = np.log1p(variance)
            rates = mean * np.exp(errors * np.sqrt(spread / variance) - spread / 2)
            if self.dispersion:
                rates *= noise_rng.gamma(1 / self.dispersion, self.dispersion, rates.shape)
            drawable = rates < _MAX_POISSON_MEAN
            paths[own] = np.where(drawable, count_rng.poisson(np.where(drawable, rates, 0)), rates)
        return paths

    def _design(self, rows: SeriesData) -> BlockedDesign:
        return blocked_design(self.terms, rows, slice(None))

    def _inverse_link(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(values, MAX_LOG_MEAN)) if self.is_count else values


def _cause_of(term: Term) -> str:
    """The covariates that a term reads; without any, it is part of the trend or of the season."""
    variables = [margin.variable for margin in term.margins]
    covariates = [covariate_cause(v.name) for v in variables if v.source == "covariate"]
    if covariates:
        return " and ".join(dict.fromkeys(covariates))
    return TREND if all(v.source == "time" and not v.period for v in variables) else SEASON
