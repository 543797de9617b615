"""Maximum likelihood for a block of series: starts, bounds and scaling around the kernel."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from math import log, pi

import numpy as np

from skts.diagnostics._seasonal import classical_indices, interpolate_gaps
from skts.models.ets._form import FittedForm, Form
from skts.models.ets._positions import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND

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


@dataclass(frozen=True)
class BlockFits:
    """One form fitted to each series of a block. A log-likelihood is -inf where it cannot be."""

    form: Form
    thetas: np.ndarray
    log_likelihoods: np.ndarray
    n_observations: int
    n_estimated: int

    def of_series(self, row: int) -> FittedForm:
        theta = self.thetas[row].copy()
        log_likelihood = float(self.log_likelihoods[row])
        return FittedForm(self.form, theta, log_likelihood, self.n_observations, self.n_estimated)


class Estimation:
    """Fits forms to a block, sharing the scaling and the decompositions between them.

    `y` has a row for each series. All start with a value, and have the same number of them.
    """

    def __init__(self, y: np.ndarray) -> None:
        self.n_observations = int(np.count_nonzero(~np.isnan(y[0])))
        scale = np.nansum(np.abs(y), axis=1, keepdims=True) / self.n_observations
        self._scale = np.where(scale > 0, scale, 1.0)
        self._y = np.ascontiguousarray(y / self._scale)
        self._states: dict[tuple, np.ndarray] = {}
        self._seasons: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}

    def fit(self, form: Form, fixed: Fixed, *, cautious: bool = False) -> BlockFits:
        """Maximise each series' likelihood from several starting points.

        `cautious` climbs only from R's starting point, and leaves the initial trend at the slope
        of the first values. A free one, with beta near zero, becomes the slope of the whole
        series, which fits better and forecasts worse. R's optimiser hardly moves it either.
        """
        from skts.models.ets._filter_kernel import maximize_likelihood

        flags = form.flags
        units = self._units(form)
        bounds, floors, pinned = self._constraints(form, fixed, units)
        deviances = np.full(len(units), np.inf)
        thetas = np.full(units.shape, np.nan)
        pending = np.arange(len(units))
        for starts in self._starts(form):
            smoothing = np.maximum(starts[:, :LEVEL], bounds[:, 0, :LEVEL])
            starts[:, :LEVEL] = np.minimum(smoothing, bounds[:, 1, :LEVEL])
            for position, values in pinned:
                starts[:, position] = values
            if cautious:
                bounds[:, :, TREND] = starts[:, [TREND]]
            found = np.empty(units.shape)
            reached = np.full(len(units), np.inf)
            for i in pending.tolist():
                reached[i] = maximize_likelihood(
                    self._y[i], flags, starts[i], bounds[i], floors, found[i]
                )
            better = reached < deviances
            deviances[better] = reached[better]
            thetas[better] = found[better]
            if cautious:
                pending = np.flatnonzero(deviances == np.inf)
                if not len(pending):
                    break
        n = self.n_observations
        log_likelihoods = -0.5 * (deviances + n * (log(2 * pi) + 1)) - n * np.log(self._scale[:, 0])
        return BlockFits(form, thetas * units, log_likelihoods, n, count_estimated(form, fixed))

    def _units(self, form: Form) -> np.ndarray:
        """What one unit of each scaled parameter is worth in the data's own units."""
        units = np.ones((len(self._y), SEASON + form.season_length))
        units[:, [LEVEL]] = self._scale
        if form.trend != "multiplicative":
            units[:, [TREND]] = self._scale
        if form.seasonal != "multiplicative":
            units[:, SEASON:] = self._scale
        return units

    def _constraints(
        self, form: Form, fixed: Fixed, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list]:
        """Return each series' box, the floors of beta and gamma, and the given states."""
        period = form.season_length
        affordable = self._y.shape[1] * period**2 <= _SEASONAL_STATE_BUDGET
        size = SEASON + (period - 1 if affordable and fixed.initial_seasonal is None else 0)
        bounds = np.empty((2, size))
        bounds[0] = -np.inf
        bounds[1] = np.inf
        bounds[:, :LEVEL] = 0.0
        floors = np.zeros(LEVEL)
        alpha = 0.5 if fixed.alpha is None else fixed.alpha
        if form.trend and fixed.beta is None:
            # Above about (2 pi / period)^2, beta makes a seasonal model unstable.
            floors[BETA] = min(_MARGIN, period**-2.0, alpha)
            bounds[1, BETA] = 1.0
        elif form.trend:
            floors[BETA] = fixed.beta
        if form.seasonal and fixed.gamma is None:
            floors[GAMMA] = min(_MARGIN, 1 - alpha, 1 - floors[BETA])
            bounds[1, GAMMA] = 1.0
        elif form.seasonal:
            floors[GAMMA] = fixed.gamma
        if fixed.alpha is None:
            highest = max(1 - max(_MARGIN, floors[GAMMA]), floors[BETA])
            bounds[:, ALPHA] = min(max(_MARGIN, floors[BETA]), highest), highest
        else:
            bounds[:, ALPHA] = fixed.alpha
        bounds[:, PHI] = 1.0 if not form.damped else _PHI_BOUNDS if fixed.phi is None else fixed.phi
        boxes = np.repeat(bounds[None], len(units), axis=0)
        pinned: list = []
        trend = fixed.initial_trend if form.trend else 0.0
        for position, value in ((LEVEL, fixed.initial_level), (TREND, trend)):
            if value is not None:
                boxes[:, :, position] = value / units[:, [position]]
                pinned.append((position, value / units[:, position]))
        if fixed.initial_seasonal is not None:
            seasons = np.asarray(fixed.initial_seasonal)
            pinned.append((slice(SEASON, None), seasons / units[:, SEASON:]))
        return boxes, floors, pinned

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
            start[:, :LEVEL] = alpha, stable_share, gamma_share, phi
            yield start
        # Close to the naive forecast: stays positive where a fitted line or season does not.
        start = np.zeros_like(self._states[key])
        start[:, :LEVEL] = 0.99, 0.0, 0.5, 0.978
        start[:, LEVEL] = self._y[:, 0]
        start[:, TREND] = form.trend == "multiplicative"
        start[:, SEASON:] = form.seasonal == "multiplicative"
        yield start

    def _initial_states(self, form: Form) -> np.ndarray:
        """Hyndman et al. (2008), section 2.6.1: decompose, then fit a line to the first values."""
        key = (form.seasonal, form.season_length)
        if key not in self._seasons:
            self._seasons[key] = _split_season(self._y, form)
        indices, head = self._seasons[key]
        start = np.zeros((len(head), SEASON + form.season_length))
        start[:, SEASON:] = indices
        if form.trend is None:
            start[:, LEVEL] = head.mean(axis=1)
        elif form.trend == "additive":
            start[:, LEVEL:SEASON] = fit_lines(head)
        else:
            start[:, LEVEL:SEASON] = np.exp(fit_lines(np.log(np.maximum(head, 1e-3))))
        return start


def _split_season(y: np.ndarray, form: Form) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' seasonal indices and its first seasonally adjusted values."""
    period = form.season_length
    multiplicative = form.seasonal == "multiplicative"
    head = interpolate_gaps(y, period)[:, : max(10, 2 * period)]
    if form.seasonal is None:
        return np.zeros((len(y), 1)), head
    if y.shape[1] >= 2 * period:
        indices = classical_indices(y, period, multiplicative)[1]
    else:
        first = head[:, :period]
        level = first.mean(axis=1, keepdims=True)
        indices = first / level if multiplicative else first - level
    if multiplicative:
        indices = np.maximum(indices, 0.01)
        indices /= indices.mean(axis=1, keepdims=True)
    pattern = indices[:, np.arange(head.shape[1]) % period]
    return indices, head / pattern if multiplicative else head - pattern


def fit_lines(y: np.ndarray) -> np.ndarray:
    """Each row's least squares intercept (one step before the data) and slope, skipping NaN."""
    known = ~np.isnan(y)
    values = np.where(known, y, 0.0)
    count = known.sum(axis=1)
    steps = np.arange(y.shape[1])
    middle = (known * steps).sum(axis=1) / count
    centered = known * (steps - middle[:, None])
    spread = (centered**2).sum(axis=1)
    slope = (centered * values).sum(axis=1) / np.where(spread > 0, spread, np.inf)
    return np.column_stack([values.sum(axis=1) / count - slope * (middle + 1), slope])
