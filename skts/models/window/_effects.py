"""The effects of known covariates, pooled over series and shrunk for each.

Series i has the slopes b_i ~ N(m, diag(v)), and the common slopes m and their spread v are
estimated from all series (empirical Bayes; Efron and Morris, 1975). So a product's first promotion
gets the usual lift, and a covariate that barely moved in one series cannot get a wild slope there.
Panels come encoded.
"""

from dataclasses import dataclass, replace

import numpy as np

from skts.core._limits import memory_batches
from skts.core._panel import Panel
from skts.core._rounding import spread_or_size
from skts.models.window._effects_kernel import normal_equations
from skts.models.window._encoding import Covariate
from skts.models.window._rows import latest

_MOST_LABELS = 60
# The effect of a numeric covariate may bend at these quantiles, as that of temperature does.
_KNOTS = (0.3, 0.7)
_MOST_BENDING_COLUMNS = 5
_FEWEST_ROWS_TO_BEND = 100
# The latest rows are the most telling, and bound the work.
_MOST_ROWS_PER_SERIES = 9000
_CELLS_PER_BATCH = 8_000_000
_POOLED_SERIES = 500
_POOLED_ROWS = 100_000
_ITERATIONS = 4
# Effects are added if that leaves less than this share of the error that multiplying them does.
_ADDITIVE_ADVANTAGE = 0.98
# A common slope is kept only as far as it stands out from this many standard errors.
_STANDARD_ERRORS = 2.0
# No forecast is moved by more than this factor, on the log scale.
_LARGEST_EFFECT = 4.0


@dataclass
class EffectTerm:
    """The columns that one covariate gives to the regression."""

    covariate: Covariate
    logged: bool = False  # as for prices, which differ in size between series
    knots: tuple[float, ...] = ()

    @property
    def width(self) -> int:
        labels = self.covariate.labels
        return 1 + len(self.knots) if labels is None else min(len(labels), _MOST_LABELS) - 1

    def columns(self, panel: Panel) -> np.ndarray:
        covariate = self.covariate
        values = covariate.values(panel)[:, None]
        if covariate.labels is not None:
            return values == np.arange(1, self.width + 1)
        if self.logged:
            return np.log(np.maximum(values, covariate.lowest / 2))
        bends = [np.maximum(values - knot, 0) for knot in self.knots]
        return np.hstack([values - covariate.mean, *bends]) / covariate.deviation


@dataclass
class CovariateEffects:
    """The tables have a row for each series id; a series not seen has no effects.

    Effects multiply a series that was never negative, unless adding them fits the panel clearly
    better. To any other they are added, in `unit`s.
    """

    terms: list[EffectTerm]
    lag: int
    is_additive: bool
    common: np.ndarray
    spread: np.ndarray
    slopes: np.ndarray
    centres: np.ndarray
    multiplicative: np.ndarray
    unit: np.ndarray

    @classmethod
    def learn(
        cls, history: Panel, covariates: list[Covariate], season: int
    ) -> "CovariateEffects | None":
        """None if no known covariate has an effect."""
        known = [covariate for covariate in covariates if covariate.kind == "known"]
        if not known:
            return None
        n_pooled = min(_POOLED_SERIES, max(_POOLED_ROWS // int(history.lengths.mean()), 20))
        stride = -(-history.n_series // n_pooled)
        sample = latest(history, _MOST_ROWS_PER_SERIES, np.arange(0, history.n_series, stride))
        terms = [_term(covariate, sample, len(known)) for covariate in known]
        design = _design(terms, sample)
        lag = _choose_lag(sample, design, season)
        table = np.zeros((0, design.shape[1]))
        forms = []
        # A series with many zeros leaves no room for an effect that is subtracted.
        for is_additive in (False, True) if (sample.y == 0).mean() < 0.02 else (False,):
            common, spread = _pool(_Regressions.of(sample, design, lag, is_additive))
            no_series = table, table, np.zeros(0, bool), np.zeros(0)
            forms.append(cls(terms, lag, is_additive, common, spread, *no_series))
        errors = [form.with_series(sample).error_on(sample) for form in forms]
        best = forms[-1] if errors[-1] < _ADDITIVE_ADVANTAGE * errors[0] else forms[0]
        return best.with_series(history) if best.common.any() or best.spread.any() else None

    def error_on(self, history: Panel) -> float:
        """The mean error of the value `lag` steps earlier, corrected by the effects."""
        factor, shift = self.factor_and_shift(history, self.total(history))
        earlier = history.shift((history.y - shift) / factor, self.lag)
        errors = history.mean(np.abs(history.y - factor * earlier - shift))
        uncorrected = history.mean(np.abs(history.y - history.shift(history.y, self.lag)))
        return float((errors / np.where(uncorrected > 0, uncorrected, np.inf))[errors > 0].sum())

    def with_series(self, history: Panel) -> "CovariateEffects":
        """A copy that has estimated the slopes of these series too."""
        missing = history.layout.n_series - len(self.unit)
        slopes, centres = (np.pad(t, ((0, missing), (0, 0))) for t in (self.slopes, self.centres))
        multiplicative = np.pad(self.multiplicative, (0, missing))
        unit = np.pad(self.unit, (0, missing))
        cells = np.minimum(history.lengths, _MOST_ROWS_PER_SERIES) * len(self.common)
        for positions in memory_batches(cells, _CELLS_PER_BATCH):
            part = latest(history, _MOST_ROWS_PER_SERIES, positions)
            design = _design(self.terms, part)
            regressions = _Regressions.of(part, design, self.lag, self.is_additive)
            slopes[part.ids] = regressions.shrunk(self.common, self.spread)
            means = np.column_stack([part.mean(column) for column in design.T])
            centres[part.ids] = means
            multiplicative[part.ids] = regressions.multiplicative
            unit[part.ids] = regressions.unit
        return replace(
            self, slopes=slopes, centres=centres, multiplicative=multiplicative, unit=unit
        )

    def factor_and_shift(self, panel: Panel, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, y = factor * (y at the series' usual covariates) + shift."""
        multiplicative = panel.per_row(self.multiplicative[panel.ids])
        factor = np.exp(np.where(multiplicative, total, 0))
        return factor, np.where(multiplicative, 0, total * panel.per_row(self.unit[panel.ids]))

    def total(self, panel: Panel) -> np.ndarray:
        """The sum of the effects in each row. An empty cell has none."""
        total = np.zeros(len(panel))
        slopes = self.slopes[panel.ids].T
        centres = self.centres[panel.ids].T
        first = 0
        for term in self.terms:
            width = term.width
            own = slice(first, first + width)
            first += width
            if not slopes[own].any():
                continue
            if term.covariate.labels is not None:
                codes = np.nan_to_num(term.covariate.values(panel)).astype(np.int64)
                table = np.pad(slopes[own], ((1, 1), (0, 0)))
                table -= (slopes[own] * centres[own]).sum(axis=0)
                total += table[np.minimum(codes, width + 1), panel.per_row(np.arange(len(table.T)))]
                continue
            for column, slope, centre in zip(
                term.columns(panel).T, slopes[own], centres[own], strict=True
            ):
                effect = (column - panel.per_row(centre)) * panel.per_row(slope)
                np.add(total, effect, out=total, where=~np.isnan(effect))
        limit = np.where(self.multiplicative[panel.ids], _LARGEST_EFFECT, np.inf)
        return np.clip(total, -panel.per_row(limit), panel.per_row(limit))


@dataclass
class _Regressions:
    """One regression for each series of a panel, on targets of about unit size."""

    y: np.ndarray
    design: np.ndarray
    offsets: np.ndarray
    lag: int
    multiplicative: np.ndarray
    unit: np.ndarray
    carried: np.ndarray

    @classmethod
    def of(cls, history: Panel, design: np.ndarray, lag: int, is_additive: bool) -> "_Regressions":
        y = history.y
        level = history.mean(y)
        # An added effect would invent demand for a series that has had none yet.
        is_all_zero = history.mean(np.abs(y)) == 0
        multiplicative = is_all_zero | (is_positive(history) & (not is_additive))
        deviation = np.sqrt(history.mean((y - history.per_row(level)) ** 2))
        unit = spread_or_size(np.where(multiplicative, level, deviation), level)
        scaled = y / history.per_row(unit)
        carried = np.zeros(history.n_series)
        return cls(scaled, design, history.offsets, lag, multiplicative, unit, carried)

    def evidence(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' precision matrix of its slopes, and that times their estimate."""
        grams, moments, variances, self.carried = normal_equations(
            self.y, self.design, self.offsets, self.lag, self.multiplicative, slopes, self.carried
        )
        # Each value is in two pairs.
        variances = 2 * variances
        return grams / variances[:, None, None], moments / variances[:, None]

    def shrunk(self, common: np.ndarray, spread: np.ndarray) -> np.ndarray:
        slopes = np.tile(common, (len(self.unit), 1))
        for _ in range(2 if spread.any() else 0):
            slopes = _posterior(*self.evidence(slopes), common, spread)[0]
        return slopes


def is_positive(history: Panel) -> np.ndarray:
    """Whether each series is a quantity. A few returns among the sales do not change that."""
    return history.mean(np.maximum(-history.y, 0)) < 1e-3 * history.mean(history.y)


def _posterior(
    precisions: np.ndarray, moments: np.ndarray, common: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of each series' slopes."""
    root = np.sqrt(spread)
    inner = np.linalg.inv(precisions * np.outer(root, root) + np.eye(len(root)))
    covariances = inner * np.outer(root, root)
    pulls = moments - precisions @ common
    return common + np.einsum("sij,sj->si", covariances, pulls), covariances


def _pool(regressions: _Regressions) -> tuple[np.ndarray, np.ndarray]:
    """The common slopes and the variance of the series' own around them."""
    n_series = len(regressions.unit)
    n_columns = regressions.design.shape[1]
    common = np.zeros(n_columns)
    spread = np.full(n_columns, 0.05**2 if n_series > 1 else 0.0)
    slopes = np.zeros((n_series, n_columns))
    for _ in range(_ITERATIONS):
        precisions, moments = regressions.evidence(slopes)
        for _ in range(2):
            # Generalised least squares for the common slopes, with a unit normal prior.
            covariances = _posterior(precisions, moments, common, spread)[1]
            kept = np.eye(n_columns) - precisions @ covariances
            information = (kept @ precisions).sum(axis=0)
            inverse = np.linalg.inv(information + np.eye(n_columns))
            common = inverse @ np.einsum("sij,sj->i", kept, moments)
            slopes = common + np.einsum("sij,sj->si", covariances, moments - precisions @ common)
            # MacKay's fixed point for the variances, which reaches zero sooner than EM does.
            measured = 1 - np.einsum("sjj->sj", covariances) / np.maximum(spread, 1e-300)
            squares = ((slopes - common) ** 2).sum(axis=0)
            spread = np.where(spread > 1e-12, squares / (measured.sum(axis=0) + 1), 0.0)
    # Collinear columns share an effect; this variance leaves out the doubt about how. Series
    # share their dates, and so their shocks, and count as fewer than they are.
    variance = np.einsum("ij,jk,ki->i", inverse, information, inverse) * n_series**0.25
    doubt = _STANDARD_ERRORS**2 * variance / np.maximum(common**2, 1e-150)
    trusted = common * np.maximum(1 - doubt, 0)
    return trusted, np.where(spread > 1e-12, spread, 0.0)


def _choose_lag(sample: Panel, design: np.ndarray, season: int) -> int:
    """The season, unless the data is too short for it, or it would hide an effect that matters."""
    if np.median(sample.lengths) <= 3 * season:
        return 1
    varies = np.array([(np.abs(column - sample.shift(column, 1)) > 0).any() for column in design.T])
    moves = np.array(
        [(np.abs(column - sample.shift(column, season)) > 0).any() for column in design.T]
    )
    # A flagged week that has so far come every 52 weeks will one year come after 53.
    drifts = sample.axis.has_dates and 0 < sample.axis.steps_per("year") - season < 1
    return 1 if not moves.any() or (drifts and (varies & ~moves).any()) else season


def _design(terms: list[EffectTerm], panel: Panel) -> np.ndarray:
    return np.hstack([term.columns(panel) for term in terms], dtype=np.float64)


def _term(covariate: Covariate, sample: Panel, n_covariates: int) -> EffectTerm:
    if covariate.labels is not None:
        return EffectTerm(covariate)
    values = covariate.values(sample)
    means = sample.mean(values)
    means = means[~np.isnan(means)]
    if covariate.lowest > 0 and len(means) > 1:
        within = np.nanstd(values - sample.per_row(sample.mean(values)))
        if means.std() > max(0.2 * means.mean(), within):
            return EffectTerm(covariate, logged=True)
    values = values[~np.isnan(values)]
    if n_covariates > _MOST_BENDING_COLUMNS or len(values) < _FEWEST_ROWS_TO_BEND:
        return EffectTerm(covariate)
    knots = np.unique(np.quantile(values, _KNOTS, method="nearest"))
    inside = knots[(knots > covariate.lowest) & (knots < covariate.highest)]
    return EffectTerm(covariate, knots=tuple(inside.tolist()))
