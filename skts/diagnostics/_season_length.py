"""Finding the length of a season from the values alone."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._params import Integer, check_value
from skts.diagnostics._correlation import autocorrelations
from skts.diagnostics._input import read_series
from skts.diagnostics._seasonal import interpolate_gaps, is_constant, phase_means

_N_PEAKS = 6
# Divided by period^3 it sums to 1%, and asks most of long periods, which slow noise can mimic.
_SIGNIFICANCE = 0.05
MIN_VALUES = 10


def detect_season_length(y: Any, *, max_length: int | None = None) -> int:
    """The number of steps after which the series repeats itself; 1 if it does not.

    Peaks of the autocorrelation and of the spectrum, and the calendar's cycles, are tried in a
    regression that also holds a trend and the recent past. The best by BIC wins if an F-test
    confirms it, so trends and random walks do not pass for seasons. Of nested seasons, such as
    the day and the week, the longer one wins if it adds anything.

    Parameters
    ----------
    y : Series or array
        At least 10 values. A season must fit twice into them.
    max_length : int, optional
        The longest season to consider.

    Returns
    -------
    int
        The steps in a season; 1 if there is none.

    Examples
    --------
    >>> import skts
    >>> skts.diagnostics.detect_season_length(skts.datasets.load_airline()[1].to_numpy())
    12
    """
    from scipy.special import fdtrc

    check_value("max_length", max_length, [None, Integer(2)])
    series = read_series(y, wall_clock=True)
    known = ~np.isnan(series.y)
    if known.sum() < MIN_VALUES:
        raise ValueError(f"Finding a season needs {MIN_VALUES} values, but y has {known.sum()}.")
    values = interpolate_gaps(series.y)
    steps = np.arange(len(series))
    if is_constant(np.diff(values)) or is_constant(values):
        return 1
    values = values - np.polynomial.Polynomial.fit(steps, values, 1)(steps)
    values /= np.abs(values).max()
    smooth = [pd.Series(values).ewm(alpha=weight).mean().to_numpy() for weight in (1, 0.3, 0.05)]
    columns = np.array([values[1:], steps[1:] / len(steps), *(past[:-1] for past in smooth)])
    usable = known[1:] & known[:-1]
    if usable.sum() < known.sum() / 2:  # too gappy to insist on a known previous value
        usable = known[1:]
    columns[:, ~usable] = np.nan
    n = int(usable.sum())
    n_regressors = len(columns)

    longest = min(max_length or len(values), int(known.sum()) // 2)
    calendar = [m for m in series.axis.season_lengths if m <= longest]
    baseline = _unexplained(columns - np.nanmean(columns, axis=1, keepdims=True))
    best = (np.inf, 1)
    for period in sorted({*_candidates(values, longest), *calendar}):
        if np.ptp(values[period:] - values[:-period]) < 1e-9:
            return period  # an exact repeat leaves no noise to test against
        for size, squares in _seasonal_fits(columns, period):
            spare = n - n_regressors - size
            if spare < 1 or squares >= baseline:
                continue
            p_value = fdtrc(size, spare, (baseline / squares - 1) * spare / size)
            if p_value < _SIGNIFICANCE / period**3:
                # BIC, with a penalty that grows as the spare observations run out.
                score = n * np.log(squares) + size * np.log(n) * n / spare
                best = min(best, (round(score, 6), period))
    # A few cycles cannot tell 363 days from 365.
    return next((m for m in calendar if abs(m - best[1]) <= 0.02 * m), best[1])


def _candidates(values: np.ndarray, longest: int) -> list[int]:
    """Changes show short and sharp seasons, levels show long and smooth ones."""
    found = list(range(2, 13))
    for view in (values, np.diff(values)):
        found += (_highest_peaks(autocorrelations(view, longest + 1)[0]) + 1).tolist()
        size = 1 << (8 * len(view)).bit_length()  # padding resolves long periods
        periods = size / _highest_peaks(np.abs(np.fft.rfft(view, size)))
        found += [*np.floor(periods), *np.ceil(periods)]
    return [int(period) for period in found if 2 <= period <= longest]


def _highest_peaks(values: np.ndarray) -> np.ndarray:
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
    return peaks[np.argsort(-values[peaks], kind="stable")[:_N_PEAKS]]


def _seasonal_fits(columns: np.ndarray, period: int) -> list[tuple[int, float]]:
    """The parameters and the squared error of seasons from smooth to free."""
    spectra = np.fft.rfft([phase_means(column, period, 0.0) for column in columns])
    phases = np.arange(columns.shape[1]) % period
    fits = []
    for harmonics in sorted({min(k, period // 2) for k in (1, 3, 10, period)}):
        patterns = np.fft.irfft(spectra[:, : harmonics + 1], period)
        fits.append((min(2 * harmonics, period - 1), _unexplained(columns - patterns[:, phases])))
    return fits


def _unexplained(columns: np.ndarray) -> float:
    """The squared error of regressing the first row on the others; never quite zero."""
    columns = columns[:, ~np.isnan(columns[0])]
    products = columns @ columns.T
    slopes = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=None)[0]
    return max(float(products[0, 0] - slopes @ products[1:, 0]), 1e-12 * columns.shape[1])
