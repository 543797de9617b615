"""Detection of outliers, estimated jointly with the model (after Chen and Liu, 1993)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skts.models.sarima._estimation import ROUGH, best_climb
from skts.models.sarima._likelihood import Climb, Likelihood
from skts.models.sarima._prediction import Filter, power_series
from skts.models.sarima._regression import DECAY, Regression, outlier_shape
from skts.models.sarima._state import Orders, Outlier

_MAX_ROUNDS = 10
_MAX_SHARE = 0.1
_MAX_OUTLIERS = 100
# Candidates times steps that one round tests exactly; a longer series tests a shortlist.
_MAX_CELLS = 2_000_000
# Outliers times steps up to which each one's kind is checked by estimating the model again.
_MAX_REVIEW_CELLS = 5_000


@dataclass
class Fit:
    """A regression and the climb that fitted it."""

    regression: Regression
    likelihood: Likelihood
    climb: Climb


@dataclass
class OutlierSearch:
    """The search for outliers around a model of given orders."""

    orders: Orders
    start: np.ndarray
    free: np.ndarray
    kinds: Sequence[str]
    significance: float

    def run(self, fit: Fit) -> Fit:
        """Return the fit with the outliers that pass the threshold."""
        fit = self._settle(self._prune(fit))
        # The first picks were judged by a model that the outliers had bent, and may have split
        # one event in two. So all are picked anew, by the coefficients that came of them.
        for _ in range(_MAX_ROUNDS):
            if len(fit.regression.outliers) < 2:
                break
            bare = fit.regression.with_outliers([])
            found = self._scan(Fit(bare, bare.likelihood(), fit.climb))
            if set(found) == set(fit.regression.outliers):
                break
            rival = self._settle(self._prune(self._refit(fit, found)))
            if self._merit(rival) < self._merit(fit) + 10 * ROUGH:
                break
            fit = rival
        return fit

    def _merit(self, fit: Fit) -> float:
        """Return the log-likelihood, less what an outlier on the threshold gains for each."""
        price = self._threshold(fit.likelihood) ** 2 / 2
        return fit.climb.log_likelihood - price * len(fit.regression.outliers)

    def _settle(self, fit: Fit) -> Fit:
        """Add and drop outliers in turn until the set repeats."""
        seen = {frozenset(fit.regression.outliers)}
        for _ in range(_MAX_ROUNDS):
            found = self._scan(fit)
            if not found:
                break
            fit = self._refit(fit, [*fit.regression.outliers, *found])
            fit = self._prune(self._review_kinds(fit, found))
            if frozenset(fit.regression.outliers) in seen:
                break
            seen.add(frozenset(fit.regression.outliers))
        return fit

    def _refit(self, fit: Fit, outliers: Sequence[Outlier]) -> Fit:
        regression = fit.regression.with_outliers(outliers)
        likelihood = regression.likelihood()
        climb = best_climb(likelihood, self.orders, self.start, self.free)
        if not likelihood.fits_perfectly:
            exact = not likelihood.has_costly_gaps(self.orders.n_lags)
            warm = likelihood.climb(self.orders, fit.climb.point, self.free, ROUGH, exact)
            climb = warm if warm.log_likelihood > climb.log_likelihood + ROUGH else climb
        return Fit(regression, likelihood, climb)

    def _degrees_of_freedom(self, likelihood: Likelihood) -> int:
        return likelihood.n_observations - likelihood.n_effects - int(self.free.sum())

    def _threshold(self, likelihood: Likelihood) -> float:
        """Return the Bonferroni bound on |t| for one test of each kind at each observation."""
        from scipy.special import stdtrit

        n_tests = likelihood.n_observations * len(self.kinds)
        df = max(self._degrees_of_freedom(likelihood), 1)
        return -float(stdtrit(df, self.significance / (2 * n_tests)))

    def _prune(self, fit: Fit) -> Fit:
        """Drop the weakest outlier until all pass the threshold in the joint model."""
        outliers = list(fit.regression.outliers)
        likelihood = fit.likelihood
        while outliers:
            profile = likelihood.at(self.orders, fit.climb.coefficients)
            t = np.abs(profile.beta / likelihood.effect_errors(profile))[-len(outliers) :]
            t *= np.sqrt(max(self._degrees_of_freedom(likelihood), 0) / likelihood.n_observations)
            if t.min() >= self._threshold(likelihood):
                break
            del outliers[int(t.argmin())]
            likelihood = fit.regression.with_outliers(outliers).likelihood()
        if len(outliers) == len(fit.regression.outliers):
            return fit
        return self._prune(self._refit(fit, outliers))

    def _review_kinds(self, fit: Fit, found: Sequence[Outlier]) -> Fit:
        """Try the other kinds at each date: an outlier bends the model by which it was judged."""
        for outlier in found[: _MAX_REVIEW_CELLS // len(fit.regression.y)]:
            others = [other for other in fit.regression.outliers if other != outlier]
            for kind in self.kinds:
                if kind != outlier.kind and outlier.position >= self._earliest(kind):
                    trial = self._refit(fit, [*others, Outlier(outlier.position, kind)])
                    gain = trial.climb.log_likelihood - fit.climb.log_likelihood
                    if gain > 10 * ROUGH and not trial.likelihood.redundant.any():
                        fit = trial
        return fit

    def _earliest(self, kind: str) -> int:
        return {"level_shift": 1, "innovational": self.orders.n_starting}.get(kind, 0)

    def _scan(self, fit: Fit) -> list[Outlier]:
        """Pick outliers one by one, by their exact t statistics at the present coefficients."""
        likelihood = fit.likelihood
        room = min(max(int(_MAX_SHARE * likelihood.n_observations), 1), _MAX_OUTLIERS)
        room = min(room - len(fit.regression.outliers), self._degrees_of_freedom(likelihood) - 3)
        if room <= 0 or likelihood.fits_perfectly:
            return []
        profile = likelihood.at(self.orders, fit.climb.coefficients)
        lags = Filter.of(self.orders, fit.climb.coefficients)
        residuals = profile.residuals.copy()
        candidates, rows, counted = self._whitened_candidates(fit.regression, lags, residuals)
        floor = 1e-8 * np.einsum("ij,ij->i", rows, rows) + 1e-12
        basis = profile.basis / np.linalg.norm(profile.basis, axis=1, keepdims=True)
        rows -= (rows @ basis.T) @ basis

        # The median resists outliers that mask each other; the floor resists mostly equal values.
        seen = residuals[counted]
        robust = 1.4826 * np.median(np.abs(seen - np.median(seen)))
        plain = np.sqrt(profile.variance)
        bound = self._threshold(likelihood) * np.clip(robust, 0.5 * plain, 0.9 * plain)
        positions = np.array([candidate.position for candidate in candidates])
        found: list[Outlier] = []
        while len(found) < room and len(candidates):
            norms = np.einsum("ij,ij->i", rows, rows)
            sizes = np.abs(rows @ residuals) / np.sqrt(np.where(norms > floor, norms, np.inf))
            if sizes.max() < bound:
                break
            best = int(np.argmax(sizes >= sizes.max() * (1 - 1e-6)))
            found.append(candidates[best])
            floor[positions == positions[best]] = np.inf
            direction = rows[best] / np.sqrt(norms[best])
            residuals -= (residuals @ direction) * direction
            rows -= np.outer(rows @ direction, direction)
        return found

    def _whitened_candidates(
        self, regression: Regression, lags: Filter, residuals: np.ndarray
    ) -> tuple[list[Outlier], np.ndarray, np.ndarray]:
        """Return candidates, their whitened regressors, and which steps the likelihood counts."""
        n = len(regression.y)
        steps = np.arange(n)
        eligible = ~np.isnan(regression.y)
        gaps = np.flatnonzero(~eligible)
        eligible[[outlier.position for outlier in regression.outliers]] = False
        limit = max(_MAX_CELLS // (n * len(self.kinds)), 8)
        candidates = []
        blocks = []
        for kind in self.kinds:
            positions = steps[eligible & (steps >= self._earliest(kind))]
            if len(positions) > limit:
                scores = _rough_scores(kind, lags, residuals)[positions]
                positions = positions[np.argpartition(-scores, limit)[:limit]]
            candidates += [Outlier(int(position), kind) for position in positions]
            elapsed = steps - positions[:, None]
            if kind == "innovational":
                response = np.concatenate([lags.ma, np.zeros(2 * n)])
                blocks.append(response[elapsed[:, lags.n_starting :]])
            else:
                shape = outlier_shape(kind, np.concatenate([steps, steps - n]))
                blocks.append(lags.prepare(shape[elapsed]))
        errors, variance, _ = lags.errors(np.vstack(blocks), gaps, n)
        counted = variance > 0
        return candidates, errors * (counted / np.sqrt(np.abs(variance))), counted


def _rough_scores(kind: str, lags: Filter, residuals: np.ndarray) -> np.ndarray:
    """Score an outlier at every position, as if the filter had an infinite past and no gaps."""
    padded = np.concatenate([np.zeros(lags.n_starting), residuals])
    if kind == "innovational":
        return np.abs(padded)
    n = len(padded)
    memory = {"additive": 0.0, "level_shift": 1.0, "temporary_change": DECAY}[kind]
    trace = power_series(lags.integrated_ar, np.convolve(lags.ma, [1.0, -memory]), n)
    size = 1 << (2 * n).bit_length()
    products = np.fft.irfft(np.fft.rfft(padded, size) * np.fft.rfft(trace, size).conj())[:n]
    return np.abs(products) / np.sqrt(np.cumsum(trace**2)[::-1])
