"""A member's forecasts of the past, which weights and intervals are learned from."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._wrapper import member_xy
from skts.core._panel import Panel
from skts.core._params import HasMethods, Integer
from skts.model_selection._experiment import Sample, group_by_fit, run_windows
from skts.model_selection._progress import run_fits
from skts.model_selection._split import RollingOriginSplit

# Lists of row numbers are left out: members see the rows in an order of their own.
CV = [None, Integer(1), HasMethods("split")]
_MOST_AUTOMATIC_FITS = 5
_SHORTEST_DEFAULT_HORIZON = 10


def past_forecasts(
    template: Any, history: Panel, cv: Any, refit: bool | int | str, n_jobs: int | None
) -> pd.Series:
    """Backtest forecasts of known values, indexed by `row` of the history and steps `ahead`."""
    X, y = member_xy(template, history, np.flatnonzero(history.given))
    sample = Sample(X, y)
    windows = sample.windows(cv, [])
    if isinstance(refit, str):
        refit = math.ceil(len(windows) / _MOST_AUTOMATIC_FITS)
    tasks = [(template, sample, group) for group in group_by_fit(windows, refit)]
    runs = run_fits(run_windows, tasks, n_jobs)

    timeline = sample.timeline
    tested = np.concatenate([window.test for window in windows])
    cutoffs = np.concatenate([window.cutoffs[timeline.ids[window.test]] for window in windows])
    known = ~np.isnan(timeline.y)
    # Both hold the known values in the same order.
    rows = np.flatnonzero(~np.isnan(history.y))[np.cumsum(known)[tested] - 1]
    index = pd.MultiIndex.from_arrays([rows, timeline.steps[tested] - cutoffs])
    forecasts = pd.Series(np.concatenate([run.values[:, 0] for run in runs]), index)
    forecasts = forecasts[known[tested] & np.isfinite(forecasts.to_numpy())]
    return forecasts[~forecasts.index.duplicated()].rename_axis(["row", "ahead"])


def default_split(cv: Any, history: Panel, templates: list[Any], n_windows: int) -> Any:
    """`cv` if it is a splitter; else windows spread over the later half of the data."""
    if hasattr(cv, "split"):
        return cv
    stated = [
        value
        for template in templates
        for name, value in template.get_params().items()
        if name.rpartition("__")[2] == "horizon" and Integer(1).accepts(value)
    ]
    season = history.axis.season_length
    spare = max(int(np.median(history.lengths)) // 2, 1)
    horizon = min(stated, default=max(season, _SHORTEST_DEFAULT_HORIZON))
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
