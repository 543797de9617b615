"""A member's forecasts of the past, which weights and intervals are learned from."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._wrapper import member_xy
from skts.core._covariates import unusable_cells
from skts.core._errors import FallbackWarning
from skts.core._panel import Panel
from skts.core._params import HasMethods, Integer
from skts.model_selection._experiment import Sample, group_by_fit, run_windows, stated_horizon
from skts.model_selection._progress import run_fits
from skts.model_selection._split import RollingOriginSplit, Window

# Lists of row numbers are left out: members see the rows in an order of their own.
CV = [None, Integer(1), HasMethods("split")]
_MOST_AUTOMATIC_FITS = 5
_SHORTEST_DEFAULT_HORIZON = 10


def past_forecasts(
    template: Any, history: Panel, cv: Any, refit: bool | int | str, n_jobs: int | None
) -> pd.Series:
    """Backtest forecasts of known values, indexed by `row` of the history and steps `ahead`."""
    rows = np.flatnonzero(history.given)
    X, y = member_xy(template, history, rows)
    rows = rows if len(y) == len(rows) else np.flatnonzero(~np.isnan(history.y))
    sample = Sample(X, y)
    windows = sample.windows(cv, [])
    try:
        return _forecasts(template, sample, windows, rows, refit, n_jobs)
    except ValueError:
        # A model that rolls through every step cannot forecast past one that lacks a covariate.
        shortened = _before_gaps(windows, sample, history, rows)
        if sum(len(w.test) for w in shortened) in (0, sum(len(w.test) for w in windows)):
            raise
    return _forecasts(template, sample, shortened, rows, refit, n_jobs)


def _forecasts(
    template: Any,
    sample: Sample,
    windows: list[Window],
    rows: np.ndarray,
    refit: bool | int | str,
    n_jobs: int | None,
) -> pd.Series:
    if isinstance(refit, str):
        refit = math.ceil(len(windows) / _MOST_AUTOMATIC_FITS)
    tasks = [(template, sample, group) for group in group_by_fit(windows, refit)]
    # The fit on all the data says again whatever still holds for it.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FallbackWarning)
        runs = run_fits(run_windows, tasks, n_jobs)
    values = np.concatenate([run.values[:, 0] for run in runs])
    tested = np.concatenate([window.test for window in windows])
    ahead = np.concatenate([_steps_ahead(window, sample) for window in windows])
    index = pd.MultiIndex.from_arrays([rows[tested], ahead], names=["row", "ahead"])
    forecasts = pd.Series(values, index)[np.isfinite(values + sample.timeline.y[tested])]
    return forecasts[~forecasts.index.duplicated()]


def _steps_ahead(window: Window, sample: Sample) -> np.ndarray:
    timeline = sample.timeline
    return timeline.steps[window.test] - window.cutoffs[timeline.ids[window.test]]


def _before_gaps(
    windows: list[Window], sample: Sample, history: Panel, rows: np.ndarray
) -> list[Window]:
    """Keep the test rows that have every covariate from the cutoff on."""
    n_lacking = np.cumsum(unusable_cells(history.X).any(axis=1))
    last_given = history.last_seen(np.where(history.given, 0.0, np.nan))
    shortened = []
    for window in windows:
        tested = rows[window.test]
        origins = last_given[tested - _steps_ahead(window, sample)]
        if len(test := window.test[n_lacking[tested] == n_lacking[origins]]):
            shortened.append(replace(window, test=test))
    return shortened


def default_split(cv: Any, history: Panel, templates: list[Any], n_windows: int) -> Any:
    """`cv` if it is a splitter; else windows spread over the later half of the data."""
    if hasattr(cv, "split"):
        return cv
    season = history.axis.season_length
    spare = max(int(np.median(history.lengths)) // 2, 1)
    horizon = stated_horizon(templates) or max(season, _SHORTEST_DEFAULT_HORIZON)
    horizon = min(horizon, max(spare // 2, 1))
    n_splits, step = spread_cutoffs(spare - horizon, cv or n_windows, horizon, season)
    return RollingOriginSplit(
        horizon, n_splits, step, align="end" if _is_ragged(history) else "date"
    )


def spread_cutoffs(room: int, wanted: int, horizon: int, season: int) -> tuple[int, int]:
    """How many cutoffs fit in `room` steps, and their spacing, which visits every season."""
    count = min(wanted, room + 1)
    step = min(max(room // max(count - 1, 1), 1), horizon)
    while math.gcd(step, season) > 1:
        step -= 1
    return count, step


def change_scale(history: Panel) -> np.ndarray:
    """The size of each series: its mean change over a step, or over a season if that is less."""
    changes = [
        history.mean(np.abs(history.y - history.shift(history.y, lag)))
        for lag in (1, history.axis.season_length)
    ]
    scale = np.full(history.n_series, np.nan)
    for candidate in (np.fmin(*changes), changes[0], history.mean(np.abs(history.y))):
        scale = np.where(scale > 0, scale, candidate)
    return np.where(scale > 0, scale, 1.0)


def _is_ragged(history: Panel) -> bool:
    ends = history.steps[history.offsets[1:] - 1]
    return bool(np.median(ends) < ends.max())
