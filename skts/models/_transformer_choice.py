"""What `target_transformer="auto"` stands for in ETS, Theta and SARIMA.

The transformers adapt to each series, and refuse none. Which of them are used, and the Box-Cox
power, hold for the whole panel. Fitting the model for each alternative would cost too much, so
an autoregression by least squares stands in for it.
"""

from math import ceil
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from pandas.api.types import is_numeric_dtype

from skts.core._panel import Panel
from skts.core._series import design_matrix, levels_of
from skts.core._target_chain import TargetChain
from skts.diagnostics._adaptive_season import interpolated
from skts.diagnostics._seasonal import phase_means
from skts.transforms._box_cox import BoxCox, inverse_with_tails, lower_tail, with_tails
from skts.transforms._clip import Clipper
from skts.transforms._closures import ClosureMasker
from skts.transforms._deseasonalize import Deseasonalizer, calendar_seasons

# Tukey's ladder. The fourth root is the logarithm of a series that has many zeros.
_POWERS = np.array([1.0, 0.5, 0.25, 0.0])
# A smoothed level wanders without bound, and under the logarithm its intervals grow exponentially.
_SMOOTHING_POWERS = _POWERS[:-1]
# The logarithm has to lower the loss by this share, and a root by part of it. So a tie is "none".
_POWER_PENALTY = 0.01
_QUANTILES = np.array([0.1, 0.5, 0.9])
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf(quantile) for quantile in _QUANTILES])
# The stand-in sees this many series, and their latest rows: 500, or 8 cycles if that is more.
_MOST_SERIES = 20
_LATEST_ROWS = 500
_LATEST_CYCLES = 8
# In backtests, SARIMA did better with its own terms for a lone season of up to 12 steps when it
# had 17 cycles or more to learn them from, and worse when it had 7 or fewer.
_LONGEST_OWN_SEASON = 12
_FEWEST_OWN_CYCLES = 10
# On the training parts of M3, the transformers helped ETS with fewer cycles, and tied with more.
_FEWEST_CYCLES_FOR_FORMS = 8
# Over 32 steps of noise each, one mean size is this many times another about once in 25.
_GROWN_SWINGS = 1.5
# One-step errors hide most of what a season gains, so it is dropped only for errors 5% smaller.
_SEASONS_MARGIN = 0.05
# SARIMA warns of covariates with 4 times the leverage of any that it saw. This leaves a margin.
_MOST_LEVERAGE = 2.0
# Relative to a series' largest value, a smaller loss is rounding.
_SMALLEST_LOSS = 1e-7


def choose_for_smoothing(history: Panel, season_length: int | None) -> list[Any]:
    """Unfitted transformers for ETS or Theta, whose `season_length` the user may have set."""
    periods = _periods(history, season_length)
    masker, masked = _closures(history, season_length)
    power = _best_power(masked, periods, _SMOOTHING_POWERS)
    return [*_floor(history), *masker, *power, *_seasons(history, periods)]


def suits_own_forms(history: Panel, season_length: int | None) -> bool:
    """Whether these are many years of positive months or quarters, whose swings have grown.

    An average of past seasons then falls behind, and a multiplicative season of ETS does not.
    """
    own = season_length or history.axis.season_length
    is_monthly_or_quarterly = history.axis.kind == "months" and 1 < own <= _LONGEST_OWN_SEASON
    is_long = history.typical_length() >= _FEWEST_CYCLES_FOR_FORMS * own
    if not (is_monthly_or_quarterly and is_long and (_lowest(history) > 0).all()):
        return False
    sizes = np.abs(history.y - history.shift(history.y, 1))
    thirds = 3 * history.row_numbers() // history.per_row(history.lengths)
    early, late = (history.mean(np.where(thirds == third, sizes, np.nan)) for third in (0, 2))
    return bool(np.mean(late > _GROWN_SWINGS * early) > 0.5)


def choose_for_sarima(history: Panel, season_length: int | None, D: int | None) -> list[Any]:
    """The same for SARIMA, which has covariates, and is better at a season of its own."""
    periods = _periods(history, season_length)
    masker, masked = _closures(history, season_length)
    # A seasonal difference needs every step of the season.
    if masker and (D or _covariates_mark_closures(history, masked)):
        masker, masked = [], history
    power = _best_power(masked, periods, _POWERS)
    seasons = _seasons(history, periods)
    own = season_length or history.axis.season_length
    if seasons and own > 1 and _has_every_phase(masked, own):
        length = np.median(history.lengths)
        is_lone = all(period == own or 2 * period > length for period in periods)
        is_easy = is_lone and own <= _LONGEST_OWN_SEASON and length >= _FEWEST_OWN_CYCLES * own
        if is_easy or _covariates_carry_seasons(masked, power, seasons, periods, own):
            seasons = []
    return [*_floor(history), *masker, *power, *seasons]


def _periods(history: Panel, season_length: int | None) -> list[int]:
    return sorted({*calendar_seasons(history.axis), season_length or 1} - {1})


def _lowest(history: Panel) -> np.ndarray:
    return np.fmin.reduceat(history.y, history.offsets[:-1])


def _floor(history: Panel) -> list[Any]:
    return [Clipper("auto")] if (_lowest(history) >= 0).any() else []


def _closures(history: Panel, season_length: int | None) -> tuple[list[Any], Panel]:
    """A masker if any series has closures, and the history without their zeros."""
    masker = [ClosureMasker(season_length)]
    masked = _transformed(history, masker) if (history.y == 0).any() else history
    return (masker if (np.isnan(masked.y) & (history.y == 0)).any() else []), masked


def _seasons(history: Panel, periods: list[int]) -> list[Any]:
    if not periods or history.lengths.max() < 2 * periods[0]:
        return []
    asked = None if periods == sorted(calendar_seasons(history.axis)) else periods
    return [Deseasonalizer(asked, method="adaptive")]


def _transformed(history: Panel, transformers: list[Any]) -> Panel:
    for step in TargetChain.of(transformers).steps:
        step.start(history.layout)
        step.learn(history)
        history = history.with_y(step.forward(history))
    return history


def _has_every_phase(history: Panel, period: int) -> bool:
    """Whether each series of two cycles or more has a value at every step of the season."""
    is_seen = np.zeros((history.n_series, period), dtype=bool)
    known = ~np.isnan(history.y)
    is_seen[history.per_row(np.arange(history.n_series))[known], history.steps[known] % period] = 1
    return bool(is_seen[history.lengths >= 2 * period].all())


def _covariates(history: Panel) -> np.ndarray:
    levels = {
        name: None if is_numeric_dtype(column.dtype) else levels_of(column)
        for name, column in history.X.items()
        if name not in history.layout.covariates.static
    }
    return design_matrix(history, levels)[0]


def _covariates_mark_closures(history: Panel, masked: Panel) -> bool:
    """Whether closed steps have covariates unlike the open ones', as with a flag for "open".

    Without those rows, their effects could not be estimated.
    """
    X = _covariates(history)
    is_usable = ~np.isnan(history.y) & ~np.isnan(X).any(axis=1)
    for rows in history.slices() if X.shape[1] else ():
        values = X[rows][is_usable[rows]]
        is_open = ~np.isnan(masked.y[rows][is_usable[rows]])
        if is_open.all():
            continue
        if not is_open.any():
            return True
        columns = _standardized((values - values[is_open].mean(axis=0)).T)
        leverages = (columns * np.linalg.solve(_gram(columns[:, is_open]), columns)).sum(axis=0)
        if leverages.max() > _MOST_LEVERAGE * leverages[is_open].max():
            return True
    return False


def _covariates_carry_seasons(
    history: Panel, power: list[Any], seasons: list[Any], periods: list[int], own: int
) -> bool:
    """Whether a regression on the covariates does better without taking the seasons out.

    It does where they cause the seasons, since those are taken out of the target alone.
    """
    if not history.X.shape[1]:
        return False
    sample = _transformed(_sample(history, np.arange(history.n_series)), power)
    X = _covariates(sample)
    adjusted = _transformed(sample, seasons).y
    log_ratios = []
    for rows in _latest_rows(sample, periods) if X.shape[1] else ():
        size = np.nanmax(np.abs(sample.y[rows])) or 1.0
        # SARIMA's own season applies to the target and the covariates alike.
        columns = np.vstack([sample.y[rows] / size, X[rows].T])
        n_rows = columns.shape[1]
        columns -= phase_means(columns, own, 0.0)[:, np.arange(n_rows) % own]
        with_own = _one_step_spread(columns[0], columns[1:].T, [])
        with_all = _one_step_spread(adjusted[rows] / size, X[rows], [own])
        if with_own and with_all and n_rows > own:
            # Akaike's final prediction error allows for the means that were fitted.
            with_own *= np.sqrt((n_rows + own) / (n_rows - own))
            log_ratios.append(np.log(with_own / with_all))
    return bool(log_ratios and np.mean(log_ratios) < -_SEASONS_MARGIN)


def _one_step_spread(y: np.ndarray, X: np.ndarray, periods: list[int]) -> float | None:
    regression = _Autoregression.of(y, X, periods)
    if regression is None:
        return None
    return float(regression.fit(interpolated(y)[None])[1].item()) + _SMALLEST_LOSS


def _best_power(history: Panel, periods: list[int], powers: np.ndarray) -> list[Any]:
    """The Box-Cox transform, if any, with the lowest geometric mean of the series' losses."""
    eligible = np.flatnonzero(_lowest(history) >= 0)
    if not len(eligible):
        return []
    sample = _sample(history, eligible)
    X = _covariates(sample)
    log_losses = []
    for rows in _latest_rows(sample, periods):
        y = sample.y[rows]
        if np.nanmax(y) > 0 and (regression := _Autoregression.of(y, X[rows], periods)):
            log_losses.append(np.log(_power_losses(y / np.nanmax(y), regression, powers)))
    if not log_losses:
        return []
    power = powers[np.argmin(np.mean(log_losses, axis=0) + _POWER_PENALTY * (1 - powers))]
    return [] if power == 1 else [BoxCox(float(power), linear_tails=True)]


def _power_losses(y: np.ndarray, regression: "_Autoregression", powers: np.ndarray) -> np.ndarray:
    """The pinball loss of one-step forecasts under each power, for a `y` between 0 and 1.

    It is in the units of `y`, so that powers compare. Unlike a likelihood, it is sound at zeros.
    """
    known = y[~np.isnan(y)]
    filled = interpolated(y)
    curves = [(power, lower_tail(known, power), 1.0) for power in powers.tolist()]
    means, spreads = regression.fit(np.array([with_tails(filled, *curve) for curve in curves]))
    quantiles = means[:, :, None] + spreads[:, None, None] * _NORMAL_QUANTILES
    undone = [inverse_with_tails(q, *curve) for q, curve in zip(quantiles, curves, strict=True)]
    errors = y[regression.rows, None] - np.maximum(undone, 0)
    return (errors * (_QUANTILES - (errors < 0))).mean(axis=(1, 2)) + _SMALLEST_LOSS


def _sample(history: Panel, positions: np.ndarray) -> Panel:
    return history.select(positions[:: ceil(len(positions) / _MOST_SERIES)])


def _latest_rows(history: Panel, periods: list[int]) -> list[slice]:
    n_rows = max([_LATEST_ROWS, *(_LATEST_CYCLES * period for period in periods[:2])])
    ends = zip(history.first_values().tolist(), history.last_values().tolist(), strict=True)
    return [slice(max(first, last + 1 - n_rows), last + 1) for first, last in ends]


class _Autoregression(NamedTuple):
    """A regression on lags, a recent mean and covariates, for several forms of one series."""

    rows: np.ndarray
    lags: list[int]
    window: int
    covariates: np.ndarray  # columns by `rows`

    @classmethod
    def of(cls, y: np.ndarray, X: np.ndarray, periods: list[int]) -> "_Autoregression | None":
        """With the most lags that leave three rows for each coefficient; None if none do."""
        seasonal = sorted({1, *(m + i for m in periods if 3 * m <= len(y) for i in (0, 1))})
        # A mean over a whole season holds no season. Without one, any short window serves.
        window = min(max([*periods[:1], 6]), len(y) // 4)
        has_covariates = ~np.isnan(X).any(axis=1)
        X = X[:, (X[has_covariates] != X[has_covariates][:1]).any(axis=0)]
        for lags, covariate_lags in ((seasonal, seasonal), (seasonal, [1]), ([1], [])):
            rows = np.arange(max(lags[-1], window + 1), len(y))
            lagged = rows - np.array([0, *covariate_lags])[:, None]
            is_usable = ~np.isnan(y[rows]) & has_covariates[lagged].all(axis=0)
            if is_usable.sum() >= 3 * (len(lags) + 2 + len(lagged) * X.shape[1]):
                covariates = np.concatenate([X[shifted].T for shifted in lagged[:, is_usable]])
                return cls(rows[is_usable], lags, window, covariates)
        return None

    def fit(self, forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted values at `rows` and the errors' deviation, for each form, free of gaps."""
        totals = np.cumsum(forms, axis=1)
        recent = totals[:, self.rows - 1] - totals[:, self.rows - 1 - self.window]
        own = np.stack([recent, *(forms[:, self.rows - lag] for lag in self.lags)], axis=1)
        shared = np.broadcast_to(self.covariates, (len(forms), *self.covariates.shape))
        columns = np.concatenate([own, shared], axis=1)
        columns = _standardized(columns - columns.mean(axis=2, keepdims=True))
        targets = forms[:, self.rows]
        centered = targets - targets.mean(axis=1, keepdims=True)
        slopes = np.linalg.solve(_gram(columns), columns @ centered[:, :, None])
        errors = centered - (slopes * columns).sum(axis=1)
        n_spare = len(self.rows) - columns.shape[1] - 1
        return targets - errors, np.sqrt((errors**2).sum(axis=1) / n_spare)


def _standardized(columns: np.ndarray) -> np.ndarray:
    """Each column, which lies along the last axis, divided by its largest size."""
    sizes = np.abs(columns).max(axis=-1, keepdims=True)
    return columns / np.where(sizes > 0, sizes, 1.0)


def _gram(columns: np.ndarray) -> np.ndarray:
    """The cross products of standardized columns, with a ridge that lets collinear ones pass."""
    return columns @ columns.swapaxes(-1, -2) + 1e-8 * np.eye(columns.shape[-2])
