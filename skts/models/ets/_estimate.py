"""Maximum likelihood for one array: starting values, bounds and scaling around the kernel."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from math import log, pi

import numpy as np

from skts.diagnostics._seasonal import classical_indices, interpolate_gaps
from skts.models.ets._form import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND, FittedForm, Form

_MARGIN = 1e-4
_PHI_BOUNDS = (0.8, 0.98)
# A step costs observations x season_length^2 when the seasonal states are optimised too.
_SEASONAL_STATE_BUDGET = 3e7


@dataclass(frozen=True)
class Fixed:
    """The values that the user set; None is estimated."""

    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    phi: float | None = None
    initial_level: float | None = None
    initial_trend: float | None = None
    initial_seasonal: np.ndarray | None = None

    @classmethod
    def of(cls, model: object) -> "Fixed":
        return cls(*(getattr(model, field.name) for field in fields(cls)))


def count_estimated(form: Form, fixed: Fixed) -> int:
    """The number of free parameters and initial states, and one for the variance."""
    count = 1 + (fixed.alpha is None) + (fixed.initial_level is None)
    if form.trend:
        count += (fixed.beta is None) + (fixed.initial_trend is None)
    if form.damped:
        count += fixed.phi is None
    if form.seasonal:
        count += (fixed.gamma is None) + (form.season_length - 1) * (fixed.initial_seasonal is None)
    return count


class Estimation:
    """Fits forms to one series, sharing the scaling and the decompositions between them."""

    def __init__(self, y: np.ndarray) -> None:
        known = y[~np.isnan(y)]
        self.n_observations = len(known)
        self._scale = float(np.abs(known).mean()) or 1.0
        self._y = y / self._scale
        self._first = known[0] / self._scale
        self._states: dict[tuple, np.ndarray] = {}
        self._seasons: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}

    def fit(self, form: Form, fixed: Fixed, *, cautious: bool = False) -> FittedForm | None:
        """Return the best fit, or None if no parameters give a valid likelihood.

        `cautious` climbs only from R's starting point, and leaves the initial trend at the slope
        of the first values. A free one, with beta near zero, becomes the slope of the whole
        series, which fits better and forecasts worse. R's optimiser hardly moves it either.
        """
        from skts.models.ets._filter_kernel import maximize_likelihood

        flags, units = form.flags, self._units(form)
        bounds, floors, pinned = self._constraints(form, fixed, units)
        lowest, highest = bounds[:, :LEVEL]
        deviance, theta = np.inf, np.empty(0)
        for start in self._starts(form):
            start[:LEVEL] = np.minimum(np.maximum(start[:LEVEL], lowest), highest)
            for position, value in pinned:
                start[position] = value
            if cautious:
                bounds[:, TREND] = start[TREND]
            found = np.empty(len(start))
            candidate = maximize_likelihood(self._y, flags, start, bounds, floors, found)
            if candidate < deviance:
                deviance, theta = candidate, found
                if cautious:
                    break
        if deviance == np.inf:
            return None
        n = self.n_observations
        log_likelihood = -0.5 * (deviance + n * (log(2 * pi) + 1)) - n * log(self._scale)
        return FittedForm(form, theta * units, log_likelihood, n, count_estimated(form, fixed))

    def _units(self, form: Form) -> np.ndarray:
        units = np.ones(SEASON + form.season_length)
        units[LEVEL] = self._scale
        if form.trend != "multiplicative":
            units[TREND] = self._scale
        if form.seasonal != "multiplicative":
            units[SEASON:] = self._scale
        return units

    def _constraints(
        self, form: Form, fixed: Fixed, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list]:
        """Return the optimiser's box, the floors of beta and gamma, and the given states."""
        period = form.season_length
        affordable = len(self._y) * period**2 <= _SEASONAL_STATE_BUDGET
        size = SEASON + (period - 1 if affordable and fixed.initial_seasonal is None else 0)
        bounds = np.empty((2, size))
        bounds[0], bounds[1] = -np.inf, np.inf
        bounds[:, :LEVEL] = 0.0
        floors = np.zeros(LEVEL)
        alpha = 0.5 if fixed.alpha is None else fixed.alpha
        if form.trend and fixed.beta is None:
            # Above about (2 pi / period)^2, beta makes a seasonal model unstable.
            floors[BETA], bounds[1, BETA] = min(_MARGIN, period**-2.0, alpha), 1.0
        elif form.trend:
            floors[BETA] = fixed.beta
        if form.seasonal and fixed.gamma is None:
            floors[GAMMA], bounds[1, GAMMA] = min(_MARGIN, 1 - alpha, 1 - floors[BETA]), 1.0
        elif form.seasonal:
            floors[GAMMA] = fixed.gamma
        if fixed.alpha is None:
            highest = max(1 - max(_MARGIN, floors[GAMMA]), floors[BETA])
            bounds[:, ALPHA] = min(max(_MARGIN, floors[BETA]), highest), highest
        else:
            bounds[:, ALPHA] = fixed.alpha
        bounds[:, PHI] = 1.0 if not form.damped else _PHI_BOUNDS if fixed.phi is None else fixed.phi
        pinned: list = []
        trend = fixed.initial_trend if form.trend else 0.0
        for position, value in ((LEVEL, fixed.initial_level), (TREND, trend)):
            if value is not None:
                bounds[:, position] = value / units[position]
                pinned.append((position, value / units[position]))
        if fixed.initial_seasonal is not None:
            pinned.append((slice(SEASON, None), fixed.initial_seasonal / units[SEASON:]))
        return bounds, floors, pinned

    def _starts(self, form: Form) -> Iterator[np.ndarray]:
        """The likelihood often has a peak with steady states and another with restless ones."""
        period = form.season_length
        key = (form.trend, form.seasonal, period)
        if key not in self._states:
            self._states[key] = self._initial_states(form)
        for alpha, beta_share, gamma_share, phi in (
            (0.2 / period, 0.1, 0.05, 0.978),
            (0.7, 0.1, 0.05, 0.9),
            (0.3, 0.9, 0.5, 0.85),
            (_MARGIN, 0.0, 0.0, 0.978),
        ):
            start = self._states[key].copy()
            stable_share = min(beta_share, 10 / period**2)
            start[:LEVEL] = alpha, stable_share, gamma_share, phi
            yield start
        # Close to the naive forecast: stays positive where a fitted line or season does not.
        start = np.zeros(SEASON + period)
        start[:SEASON] = 0.99, 0.0, 0.5, 0.978, self._first, form.trend == "multiplicative"
        start[SEASON:] = form.seasonal == "multiplicative"
        yield start

    def _initial_states(self, form: Form) -> np.ndarray:
        """Hyndman et al. (2008), section 2.6.1: decompose, then fit a line to the first values."""
        key = (form.seasonal, form.season_length)
        if key not in self._seasons:
            self._seasons[key] = _split_season(self._y, form)
        indices, head = self._seasons[key]
        start = np.zeros(SEASON + form.season_length)
        start[SEASON:] = indices
        if form.trend is None:
            start[LEVEL] = head.mean()
        elif form.trend == "additive":
            start[LEVEL], start[TREND] = fit_line(head)
        else:
            start[LEVEL], start[TREND] = np.exp(fit_line(np.log(np.maximum(head, 1e-3))))
        return start


def _split_season(y: np.ndarray, form: Form) -> tuple[np.ndarray, np.ndarray]:
    """Return the seasonal indices and the first seasonally adjusted values."""
    period, multiplicative = form.season_length, form.seasonal == "multiplicative"
    head = interpolate_gaps(y, period)[: max(10, 2 * period)]
    if form.seasonal is None:
        return np.zeros(1), head
    if len(y) >= 2 * period:
        indices = classical_indices(y, period, multiplicative)[1]
    else:
        first = head[:period]
        indices = first / first.mean() if multiplicative else first - first.mean()
    if multiplicative:
        indices = np.maximum(indices, 0.01)
        indices /= indices.mean()
    pattern = indices[np.arange(len(head)) % period]
    return indices, head / pattern if multiplicative else head - pattern


def fit_line(y: np.ndarray) -> tuple[float, float]:
    """Least squares intercept (one step before the data) and slope, over the known values."""
    steps = np.flatnonzero(~np.isnan(y))
    values, middle = y[steps], steps.sum() / len(steps)
    centered = steps - middle
    slope = float(centered @ values / (centered @ centered)) if len(steps) > 1 else 0.0
    return float(values.sum() / len(steps) - slope * (middle + 1)), slope
