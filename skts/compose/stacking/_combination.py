"""How the candidates' forecasts become one distribution, and how a backtest teaches that.

The constants were chosen on the design windows that docs/automatic.md describes. The results
change little over a wide range of each.
"""

from dataclasses import dataclass, replace

import numpy as np

from skts.compose._simplex import simplex_weights
from skts.compose.stacking._count_law import count_quantiles
from skts.compose.stacking._forecasts import ForecastTable, ScoredForecasts
from skts.models.window._quantiles import LEVELS, interpolate, student_scores
from skts.models.window._rows import step_shares

# The pull of the weights toward the prior: a part that stays, since the future differs from any
# backtest, and a part that fades with the evidence.
_LASTING_PULL = 0.05
_FADING_PULL = 6.0
# One period is a poor guide to the next, however many series it has. So after a backtest of one
# horizon, this share of the weight is spread over all candidates that were not clearly behind.
_HEDGE = 0.8
_TOLERATED_GAP = 0.15
# A candidate with less weight than this is not asked.
_LEAST_WEIGHT = 0.005
# The same two pulls for the log of the intervals' width, toward the candidates' own.
_LASTING_WIDTH_PULL = 0.06
_FADING_WIDTH_PULL = 7.0
# Beyond this, the pull grows no further, so that intervals which are far off get mended.
_ORDINARY_MOVE = 0.4
# The candidates' mean distance from the combination counts as this much further error.
_DISAGREEMENT = 1.3
# A forecast is drawn in to this many typical distances from the candidates' median, or
# as many of the series' changes if that is further.
_OUTLYING = 10.0
# The share of a candidate's say in the intervals that follows its weight in the forecast.
_EARNED_SAY = 0.8
_FEWEST_ERRORS = 5
# The width is fitted at these levels; the outermost ones are too noisy.
_FITTED_LEVELS = [1, 2, 3, 5, 6, 7]


@dataclass
class Combination:
    """Weights have a row for the first step and one for the last, and a column for each candidate.

    The quantile at level p is `median + widening * sqrt(offset(p)^2 + (disagreement * t(p))^2)`,
    with the sign of Student's score t(p), where `offset` is a mean of the candidates' quantiles
    less their medians. `widening` holds logs: at the first step, at the last, and a tilt toward the
    upper side. For intermittent series, the point forecast is the mean, and the share `count_share`
    of each quantile comes from a negative binomial law around that mean.
    """

    horizon: int
    is_intermittent: bool
    point_weights: np.ndarray
    median_weights: np.ndarray
    offset_weights: np.ndarray
    widening: np.ndarray
    count_share: float
    levels: tuple[float, ...] = LEVELS
    disagreement: float = _DISAGREEMENT
    outlying: float = _OUTLYING

    @classmethod
    def expected(
        cls, horizon: int, is_intermittent: bool, prior: np.ndarray, offset_weights: np.ndarray
    ) -> "Combination":
        """What holds before any backtest."""
        weights = np.tile(prior / prior.sum(), (2, 1))
        # With nothing to check them, the candidates' own intervals are taken to be too narrow.
        width = _doubt(evidence=0)
        widening = np.array([width, width, 0])
        count_share = 0.5 * is_intermittent
        return cls(
            horizon, is_intermittent, weights, weights, offset_weights, widening, count_share
        )

    def learn(self, scored: ScoredForecasts, with_quantiles: np.ndarray) -> "Combination":
        """The combination with the least error on a backtest, drawn toward this one."""
        if len(scored) < _FEWEST_ERRORS:
            return self
        table = scored.table
        prior = self.point_weights[0]
        errors = self._filled(table.points, table) - scored.actual[:, None]
        importance = _importance(np.abs(errors @ prior) / table.scale, scored.ids)
        pull = _LASTING_PULL + _FADING_PULL / scored.evidence
        shares = step_shares(table.steps, self.horizon, 2)

        def weights_for(values: np.ndarray, squared: bool) -> np.ndarray:
            scaled = (self._filled(values, table) - scored.actual[:, None]) / table.scale[:, None]
            best = _weights_by_step(scaled, importance, shares, prior, pull, squared)
            hedged = _hedged_weights(scaled, importance, prior, squared)
            weights = best + _HEDGE / scored.n_horizons * (hedged - best)
            weights[:, weights.max(axis=0) < _LEAST_WEIGHT] = 0
            return weights / weights.sum(axis=1, keepdims=True)

        point_weights = weights_for(table.points, squared=self.is_intermittent)
        median_weights = point_weights
        if self.is_intermittent:
            median_weights = weights_for(table.medians, squared=False)
        earned = (median_weights.mean(axis=0) / np.maximum(prior, 1e-12))[with_quantiles]
        offset_weights = self.offset_weights * (_EARNED_SAY * earned + 1 - _EARNED_SAY)
        learned = replace(
            self,
            point_weights=point_weights,
            median_weights=median_weights,
            offset_weights=offset_weights,
        )
        return learned.calibrated(scored, importance / table.scale)

    def calibrated(self, scored: ScoredForecasts, weights: np.ndarray) -> "Combination":
        """With the width, and the share of the count law, that give the least pinball loss."""
        table = scored.table
        median, offsets = self._median_and_offsets(table)
        usable = np.isfinite(median + offsets.sum(axis=1))
        if usable.sum() < _FEWEST_ERRORS:
            return self
        widening = _fit_widening(
            offsets[usable][:, _FITTED_LEVELS],
            (scored.actual - median)[usable],
            (table.floor - median)[usable],
            step_shares(table.steps[usable], self.horizon, 2),
            weights[usable],
            scored.evidence,
        )
        calibrated = replace(self, widening=widening, count_share=0.0)
        if not self.is_intermittent:
            return calibrated
        levels = np.array(self.levels)[None, _FITTED_LEVELS]
        own = calibrated.quantiles(table, levels)[usable]
        counts = count_quantiles(self.point(table), table.demand, levels)[usable]
        tried = np.linspace(0, 1, 5)
        losses = np.empty(len(tried))
        for i, share in enumerate(tried):
            errors = scored.actual[usable, None] - ((1 - share) * own + share * counts)
            losses[i] = weights[usable] @ (errors * (levels - (errors < 0))).sum(axis=1)
        merits = np.exp(-30 * scored.evidence**0.5 * (losses / (losses.min() + 1e-300) - 1).clip(0))
        return replace(calibrated, count_share=float(np.average(tried, weights=merits)))

    def point(self, table: ForecastTable) -> np.ndarray:
        weights = step_shares(table.steps, self.horizon, 2) @ self.point_weights
        return (self._filled(table.points, table) * weights).sum(axis=1)

    def quantiles(self, table: ForecastTable, wanted: np.ndarray) -> np.ndarray:
        """`wanted` has one row of levels, or one for each row of the table."""
        median, offsets = self._median_and_offsets(table)
        by_step = step_shares(table.steps, self.horizon, 2) @ self.widening[:2]
        tilt = self.widening[2] * np.sign(student_scores(self.levels))
        knots = median[:, None] + offsets * np.exp(by_step[:, None] + tilt)
        values = np.maximum(interpolate(knots, self.levels, wanted), table.floor[:, None])
        if not self.is_intermittent:
            return values
        if self.count_share > 0:
            counts = count_quantiles(self.point(table), table.demand, wanted)
            values += self.count_share * (counts - values)
        is_count = table.demand[:, 2:] > 0
        return np.where(is_count, np.round(values), values)

    def _median_and_offsets(self, table: ForecastTable) -> tuple[np.ndarray, np.ndarray]:
        medians = self._filled(table.medians if self.is_intermittent else table.points, table)
        weights = step_shares(table.steps, self.horizon, 2) @ self.median_weights
        median = (medians * weights).sum(axis=1)
        apart = (np.abs(medians - median[:, None]) * weights).sum(axis=1)
        offsets = _mean_of_known(table.offsets.transpose(0, 2, 1), self.offset_weights)
        scores = student_scores(self.levels)
        return median, np.sign(scores) * np.hypot(
            offsets, self.disagreement * np.outer(apart, scores)
        )

    def _filled(self, values: np.ndarray, table: ForecastTable) -> np.ndarray:
        """Bounded forecasts. A candidate without an answer takes the weighted mean of the rest."""
        values = np.maximum(values, table.floor[:, None])
        weights = self.point_weights.mean(axis=0) + self.median_weights.mean(axis=0)
        used = weights > 0
        stand_in = _mean_of_known(values[:, used], weights[used])
        # The last column is the naive forecast, which stands by for rows that none can answer.
        stand_in = np.where(np.isnan(stand_in), values[:, -1], stand_in)
        values = np.where(np.isnan(values) | ~used, stand_in[:, None], values)
        if used.sum() < 3:
            return values
        middle = np.median(values[:, used], axis=1, keepdims=True)
        distance = np.median(np.abs(values[:, used] - middle), axis=1)
        reach = self.outlying * np.maximum(distance, table.scale)[:, None]
        return np.clip(values, middle - reach, middle + reach)


def _mean_of_known(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over the last axis, skipping NaN."""
    is_known = ~np.isnan(values)
    total = is_known @ weights
    return np.where(is_known, values, 0.0) @ weights / np.where(total > 0, total, np.nan)


def _importance(errors: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """A weight for each row, such that no series counts for more than the median one."""
    sizes = np.bincount(ids, errors)[ids] / np.bincount(ids)[ids]
    return 1 / np.maximum(sizes / max(np.median(sizes), sizes.mean() / 10, 1e-300), 1)


def _weights_by_step(
    errors: np.ndarray,
    importance: np.ndarray,
    shares: np.ndarray,
    prior: np.ndarray,
    pull: float,
    squared: bool,
) -> np.ndarray:
    """Weights for all steps, and drawn toward those, the weights at each end of the horizon."""
    used = np.flatnonzero(prior > 0)
    errors = errors[:, used]
    overall = _least_error(errors, importance, prior[used], pull, squared)
    weights = np.zeros((shares.shape[1], len(prior)))
    for end, share in enumerate(shares.T):
        own_pull = 0.5 * pull / max(share.mean(), 0.02)
        weights[end, used] = _least_error(
            errors, importance * share + 1e-12, overall, own_pull, squared
        )
    return weights


def _hedged_weights(
    errors: np.ndarray, importance: np.ndarray, prior: np.ndarray, squared: bool
) -> np.ndarray:
    """The prior, lowered along a bell curve for candidates that are behind the best."""
    power = 2 if squared else 1
    sizes = (importance @ np.abs(errors) ** power) ** (1 / power) + 1e-12
    gaps = np.log(sizes / sizes[prior > 0].min())
    weights = prior * np.exp(-((gaps / _TOLERATED_GAP) ** 2))
    return weights / weights.sum()


def _least_error(
    errors: np.ndarray, importance: np.ndarray, prior: np.ndarray, pull: float, squared: bool
) -> np.ndarray:
    """The absolute error is minimised by iteratively reweighted least squares."""
    if squared:
        return simplex_weights(errors * np.sqrt(importance)[:, None], prior, pull)
    weights = prior
    for _ in range(4):
        sizes = np.abs(errors @ weights)
        sizes = np.maximum(sizes, 0.3 * np.average(sizes, weights=importance) + 1e-12)
        weights = simplex_weights(errors * np.sqrt(importance / sizes)[:, None], prior, pull)
    return weights


def _doubt(evidence: float) -> float:
    """The log of the widening for a width, and weights, that are themselves only estimates."""
    return 1 / (evidence + 3)


def _fit_widening(
    offsets: np.ndarray,
    errors: np.ndarray,
    floor: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
    evidence: float,
) -> np.ndarray:
    """Minimise the pinball loss, relative to its start, plus a pseudo-Huber penalty."""
    from scipy.optimize import minimize

    levels = np.array(LEVELS)[_FITTED_LEVELS]
    sides = np.sign(levels - 0.5)
    start = np.zeros(3)
    pull = _LASTING_WIDTH_PULL + _FADING_WIDTH_PULL / evidence
    # The skew of one backtest is mostly its bias, which says little about the next period.
    penalty = pull * np.array([0.5, 0.5, 5.0]) + np.array([0, 0, 0.4])

    def pinball(widening: np.ndarray) -> tuple[float, np.ndarray]:
        bounds = offsets * np.exp((shares @ widening[:2])[:, None] + widening[2] * sides)
        is_free = bounds > floor[:, None]
        misses = errors[:, None] - np.where(is_free, bounds, floor[:, None])
        slopes = (levels - (misses < 0)) * weights[:, None]
        changes = -slopes * bounds * is_free
        gradient = np.append(changes.sum(axis=1) @ shares, changes.sum(axis=0) @ sides)
        return float((slopes * misses).sum()), gradient

    unit = pinball(start)[0]
    widening = start

    def objective(widening: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = pinball(widening)
        root = np.sqrt(1 + (widening / _ORDINARY_MOVE) ** 2)
        cost = 2 * _ORDINARY_MOVE**2 * penalty @ (root - 1)
        return loss / unit + cost, gradient / unit + 2 * penalty * widening / root

    if unit > 0:
        widening = minimize(
            objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 10}
        ).x
    return widening + _doubt(evidence) * np.array([1, 1, 0])
