"""The choice of differences and orders (Hyndman and Khandakar, 2008)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from skts.diagnostics._differencing import ndiffs, nsdiffs
from skts.models._criteria import information_criterion
from skts.models.sarima._estimation import ROUGH
from skts.models.sarima._likelihood import Climb, Likelihood, apply_lags
from skts.models.sarima._likelihood_kernel import roots_exceed
from skts.models.sarima._outliers import Fit
from skts.models.sarima._regression import Regression
from skts.models.sarima._state import Orders

# p, q, P, Q and whether there is a constant.
Form = tuple[int, int, int, int, bool]

_MAX_STEPWISE_MODELS = 94
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
# A root nearer to the unit circle than this makes forecasts unstable.
_ROOT_MARGIN = 1.01
# A seasonal root's margin compounds over the season, which would bar any long seasonal memory.
_MAX_MARGIN_STEPS = 12


def choose_differences(
    y: np.ndarray,
    X: np.ndarray,
    season_length: int,
    given: tuple[int | None, int | None],
    most: tuple[int, int],
) -> Orders:
    """Choose whichever of (d, D) is not `given`, on what the covariates leave unexplained."""
    known = ~np.isnan(y)
    noise = y
    if X.shape[1]:
        centered = X[known] - X[known].mean(axis=0)
        centered /= np.maximum(np.abs(centered).max(axis=0), 1e-300)
        noise = y.copy()
        noise[known] -= centered @ np.linalg.lstsq(centered, y[known], rcond=1e-8)[0]
    d, D = given
    if D is None:
        # A seasonal difference could never predict a part of the season that was not seen.
        n_phases = len(np.unique(np.flatnonzero(known) % season_length))
        D = nsdiffs(noise, season_length, max_D=most[1]) if 1 < season_length == n_phases else 0
    if d is None:
        delta = Orders(D=D, season_length=season_length).differencing()
        d = ndiffs(apply_lags(delta, noise)[len(delta) - 1 :], max_d=most[0])
    return Orders(d=d, D=D, season_length=season_length)


@dataclass
class _Candidate:
    orders: Orders
    climb: Climb
    n_parameters: int
    usable: bool
    score: float


class OrderSearch:
    """Candidates for one regression and one differencing, so that their criteria compare.

    `constants` are the choices allowed for the constant, the first to be tried first.
    """

    def __init__(
        self,
        regression: Regression,
        constants: tuple[bool, ...],
        limits: tuple[int, int, int, int],
        criterion: str,
    ) -> None:
        self._regressions = {c: replace(regression, constant=c) for c in constants}
        self._likelihoods: dict[bool, Likelihood] = {
            constant: variant.likelihood() for constant, variant in self._regressions.items()
        }
        self._constants = constants
        self._differences = regression.differences
        self._candidates: dict[Form, _Candidate] = {}
        likelihood = self._likelihoods[constants[0]]
        self._n = likelihood.n_observations
        # AICc is undefined for the very smallest samples.
        self.criterion = (
            "aic" if criterion == "aicc" and self._n <= likelihood.n_effects + 2 else criterion
        )
        self._length = int(np.count_nonzero(~np.isnan(regression.y)))
        self._limits = (0, 0, 0, 0) if likelihood.fits_perfectly else self._narrow(limits)
        self.exact = not likelihood.has_costly_gaps(2 * self._differences.season_length + 2)

    def _narrow(self, limits: tuple[int, int, int, int]) -> tuple[int, int, int, int]:
        m = self._differences.season_length
        p, q = (min(limit, self._length // 3) for limit in limits[:2])
        P, Q = (min(limit, self._length // (3 * m)) if m > 1 else 0 for limit in limits[2:])
        return min(p, m - 1) if P else p, min(q, m - 1) if Q else q, P, Q

    def _score(self, form: Form) -> float:
        if form not in self._candidates:
            p, q, P, Q, constant = form
            orders = self._differences.with_sizes(p, q, P, Q)
            likelihood = self._likelihoods[constant]
            size = p + q + P + Q
            free = np.ones(size, dtype=bool)
            climb = likelihood.climb(orders, np.zeros(size), free, ROUGH, self.exact)
            k = size + likelihood.n_effects + 1
            score = information_criterion(self.criterion, climb.log_likelihood, k, self._n)
            usable = (k < self._n or not size) and _roots_are_clear(orders, climb.coefficients)
            self._candidates[form] = _Candidate(
                orders, climb, k, usable, score if usable else np.inf
            )
        return self._candidates[form].score

    def full(self, max_order: int) -> None:
        """Fit every model with at most `max_order` coefficients."""
        for p, q, P, Q in product(*(range(limit + 1) for limit in self._limits)):
            if p + q + P + Q <= max_order:
                for constant in self._constants:
                    self._score((p, q, P, Q, constant))

    def stepwise(self) -> None:
        """Move from the best of a few simple models to a better neighbour while there is one."""
        constant = self._constants[0]
        largest = (2, 2, 1, 1) if self._length >= 10 else (1, 1, 0, 0)
        starts: list[Form] = []
        for sizes in (largest, (0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1)):
            p, q, P, Q = map(min, sizes, self._limits)
            starts.append((p, q, P, Q, constant))
        best = min([*starts, (0, 0, 0, 0, self._constants[-1])], key=self._score)
        # The constant is reconsidered only once the orders have settled.
        current = (*best[:4], constant)
        while True:
            for form in self._neighbours(current):
                if len(self._candidates) >= _MAX_STEPWISE_MODELS:
                    return
                if self._score(form) < self._score(best):
                    best = current = form
                    break
            else:
                return

    def _neighbours(self, form: Form) -> Iterator[Form]:
        p, q, P, Q, constant = form
        max_p, max_q, max_P, max_Q = self._limits
        for ar, ma in _MOVES:
            if 0 <= P + ar <= max_P and 0 <= Q + ma <= max_Q:
                yield p, q, P + ar, Q + ma, constant
        for ar, ma in _MOVES:
            if 0 <= p + ar <= max_p and 0 <= q + ma <= max_q:
                yield p + ar, q + ma, P, Q, constant
        if len(self._constants) > 1:
            yield p, q, P, Q, not constant

    def best(self) -> tuple[Orders, Fit]:
        form = min(self._candidates, key=self._score)
        candidate = self._candidates[form]
        constant = form[4]
        fit = Fit(self._regressions[constant], self._likelihoods[constant], candidate.climb)
        return candidate.orders, fit

    def table(self) -> np.ndarray:
        """Return the rows of `ARIMAState.candidates`, best first."""
        rows = []
        for form in sorted(self._candidates, key=self._score):
            candidate = self._candidates[form]
            rows.append(
                (*form, candidate.climb.log_likelihood, candidate.n_parameters, candidate.usable)
            )
        return np.array(rows, dtype=float)


def _roots_are_clear(orders: Orders, coefficients: np.ndarray) -> bool:
    sizes = orders.for_kernel()
    seasonal_margin = _ROOT_MARGIN ** min(orders.season_length, _MAX_MARGIN_STEPS)
    return all(
        roots_exceed(coefficients, sizes, which, _ROOT_MARGIN if which < 2 else seasonal_margin)
        for which, size in enumerate(orders.sizes)
        if size
    )
