"""The seasonal random walk: the naive baselines, and the fallback for series a model refuses."""

import numpy as np

from skts.core._layout import ranges
from skts.core._panel import Panel


def walk_fitted(history: Panel, period: int = 1) -> np.ndarray:
    """The one-step prediction of each row: the latest earlier value of its season."""
    return history.shift(_same_season(history, period), period)


def walk_scale(history: Panel, period: int = 1, drift: np.ndarray | None = None) -> np.ndarray:
    """The standard deviation of one period's change; NaN where no change was seen.

    A change over k periods has k times the variance, so the variance is the mean of change^2 / k.
    """
    if not np.isnan(history.y).any():
        return _complete_scale(history, period, drift)
    periods = periods_since_last_value(history, period)
    change = history.y - walk_fitted(history, period)
    if drift is not None:
        change -= history.per_row(drift) * periods
    count = history.count(change) - (drift is not None)
    return np.sqrt(history.total(change**2 / periods) / np.where(count > 0, count, np.nan))


def _complete_scale(history: Panel, period: int, drift: np.ndarray | None) -> np.ndarray:
    """`walk_scale` where no value is missing, with a single array as long as the history."""
    change = np.zeros(len(history))
    np.subtract(history.y[period:], history.y[:-period], out=change[period:])
    if drift is not None:
        change -= history.per_row(drift)
    n_starting = np.minimum(history.lengths, period)
    change[ranges(history.offsets[:-1], n_starting)] = 0.0
    count = history.lengths - n_starting - (drift is not None)
    squares = history.total(np.square(change, out=change))
    return np.sqrt(squares / np.where(count > 0, count, np.nan))


def fallback_scale(history: Panel) -> np.ndarray:
    """One observation shows no change, so a step is taken to be as large as the value."""
    history = history.without_zero_weights()
    scale = walk_scale(history)
    return np.where(np.isnan(scale), np.abs(history.mean(history.y)), scale)


def walk_forecast(history: Panel, future: Panel, period: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Each future row's latest value of its season, and how many periods back that lies."""
    ahead = future.row_numbers()
    stops = future.per_row(history.offsets[1:])
    seasons_ahead, season = np.divmod(ahead, period)
    same_season = stops - period + season
    if not np.isnan(history.y).any():
        return history.y[same_season], seasons_ahead + 1.0
    rows = history.last_seen(history.y, period)[same_season]
    # A season that was never observed takes the latest value of any season.
    rows = np.where(rows >= 0, rows, history.last_seen(history.y)[stops - 1])
    values = np.where(rows >= 0, history.y[rows], np.nan)
    return values, np.ceil((stops + ahead - rows) / period)


def walk_noise(
    future: Panel, periods: np.ndarray, noise: np.ndarray, period: int = 1
) -> np.ndarray:
    """Accumulate standard normal `noise` so that each row's variance is its `periods`."""
    paths = np.empty_like(noise)
    for rows in future.slices():
        shocks = noise[rows].copy()
        shocks[:period] *= np.sqrt(periods[rows][:period, None])
        for season in range(min(period, len(shocks))):
            paths[rows][season::period] = np.cumsum(shocks[season::period], axis=0)
    return paths


def periods_since_last_value(history: Panel, period: int = 1) -> np.ndarray:
    """How many periods back each row's latest earlier value of its season lies; else NaN."""
    latest = history.last_seen(history.y, period)
    previous = history.shift(np.where(latest < 0, np.nan, latest), period)
    return (np.arange(len(history)) - previous) / period


def _same_season(history: Panel, period: int) -> np.ndarray:
    """Each row's value, or in a gap the latest one of its season."""
    if not np.isnan(history.y).any():
        return history.y
    rows = history.last_seen(history.y, period)
    return np.where(rows >= 0, history.y[rows], np.nan)
