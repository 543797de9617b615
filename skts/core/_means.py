"""The mean of a forecast distribution, read from its quantiles or its paths."""

from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.core._params import Options, check_value
from skts.core._target_chain import TargetChain

MEAN = "mean"
MEDIAN = "median"
# The kind of a warning that bounds are unsure, for `muted`. They weigh little in a mean.
UNSURE_BOUNDS = "unsure bounds"

# Normal scores at which quantiles are averaged. They miss 0.5% of a lognormal mean with sigma 1.
_SCORES = np.linspace(-3.5, 3.5, 141)
N_MEAN_LEVELS = len(_SCORES)
# A mean of paths is this many standard errors off about once in 2,000 rows.
_SAMPLING_ERRORS = 3.5
# From this share of zeros on, a series' errors are nowhere near normal on any scale.
_MANY_ZEROS = 0.1
# That of a Poisson count with a mean of 2.
_CLEAR_SKEWNESS = 0.7


def check_point(point: Any) -> None:
    check_value("point", point, [None, Options(MEAN, MEDIAN)])


def mean_levels() -> np.ndarray:
    """The levels of the quantiles that `mean_of_quantiles` takes."""
    from scipy.special import ndtr

    return ndtr(_SCORES)


def mean_of_quantiles(table: np.ndarray) -> np.ndarray:
    """The integral of each row's quantile function. It is exact for a symmetric distribution."""
    return table @ _normal_weights(_SCORES)


def mean_of_paths(paths: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """The mean of each row; or its point forecast, if only sampling error tells the two apart."""
    means = paths.mean(axis=1)
    standard_errors = paths.std(axis=1) / np.sqrt(paths.shape[1])
    return np.where(np.abs(means - forecast) <= _SAMPLING_ERRORS * standard_errors, forecast, means)


def skew_share(errors: np.ndarray) -> float:
    """How much of the errors' mean is put down to skew, from 0 to 1.

    Only skew parts a mean from a median. Without it, the errors' mean is a passing bias.
    """
    centred = errors - errors.mean() if len(errors) else errors
    if not centred.any():
        return 0.0
    scores = centred / np.abs(centred).max()
    skewness = np.mean(scores**3) / np.mean(scores**2) ** 1.5
    return min(abs(float(skewness)) / _CLEAR_SKEWNESS, 1.0)


def mean_by_residuals(
    history: Panel, fitted: np.ndarray, future: Panel, forecast: np.ndarray
) -> np.ndarray:
    """The forecast plus its series' mean residual, as far as the residuals are skewed.

    The sizes of the forecast and the fitted values scale that mean to the level ahead.
    """
    residuals = history.without_zero_weights().y - fitted
    # Before a model has seen a season it misses the peaks, which would pass for skew.
    firsts = history.first_values()
    warm_up = np.minimum(history.season_length + 1, (history.offsets[1:] - firsts) // 4)
    residuals[np.arange(len(history)) < history.per_row(firsts + warm_up)] = np.nan
    is_known = np.isfinite(residuals)
    shares = [skew_share(residuals[rows][is_known[rows]]) for rows in history.slices()]
    shifts = future.per_row(np.nan_to_num(history.mean(residuals)) * shares)
    misses = future.per_row(history.mean(np.abs(residuals)))
    usual = future.per_row(history.mean(np.abs(fitted))) + misses
    levels = np.divide(np.abs(forecast) + misses, usual, out=np.zeros(len(future)), where=usual > 0)
    # A forecast of exactly zero is a closed step.
    return np.where(forecast == 0, 0.0, forecast + shifts * levels)


def has_zeros(history: Panel) -> np.ndarray:
    """Whether zero is the lowest value of each series."""
    return np.fmin.reduceat(history.y, history.offsets[:-1]) == 0


def smearing_factors(chain: TargetChain, stages: list[Panel], fitted: np.ndarray) -> np.ndarray:
    """For each series with zeros, its total over that of its one-step means; 1 for the others.

    Those means undo the transformers on normal errors around `fitted`, which misjudges sporadic
    demand. The ratio is Snowdon's (1991) correction for the bias of a back-transformation.
    """
    given = stages[0]
    modelled = stages[-1]
    std = modelled.per_row(np.sqrt(modelled.mean((modelled.y - fitted) ** 2)))
    scores = _SCORES[::5]
    means = np.zeros(len(given))
    for score, weight in zip(scores, _normal_weights(scores), strict=True):
        values = (fitted + score * std)[:, None]
        means += weight * chain.inverse_fitted(values, stages, is_mean=False)[:, 0]
    is_scored = np.isfinite(means + modelled.y)
    expected = given.total(np.where(is_scored, means, 0))
    actual = given.total(np.where(is_scored, given.y, 0))
    ratios = np.divide(actual, expected, out=np.ones(given.n_series), where=expected > 0)
    zero_shares = given.total(1.0 * (given.y == 0)) / np.maximum(given.count(given.y), 1)
    says = np.minimum(zero_shares / _MANY_ZEROS, 1) * has_zeros(given)
    return 1 + says * (ratios - 1)


def _normal_weights(scores: np.ndarray) -> np.ndarray:
    densities = np.exp(-(scores**2) / 2)
    return densities / densities.sum()
