"""The refits and the baselines of a comparison for which the user has set none."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skts.core._errors import quiet_fallbacks
from skts.core._timeline import Timeline
from skts.diagnostics._profile import DataProfile, panel_of
from skts.metrics._naive_errors import NaiveErrors
from skts.models.baselines._drift import Drift
from skts.models.baselines._historic_mean import HistoricMean
from skts.models.baselines._naive import Naive
from skts.models.baselines._seasonal_naive import SeasonalNaive

# A report should cost a few fits of small data, and a single one of large data.
_MOST_FITS = 4
_ROWS_IN_ALL_FITS = 10_000
_FEWEST_WEEKS = 3  # to see a week repeat twice


def default_refit(timeline: Timeline, cv: Any, model: Any = None) -> bool | int:
    """The `refit` argument: a few fits, or one where the data is large or a fit is a search."""
    last = model[-1] if isinstance(model, Pipeline) else model
    n_fits = min(_ROWS_IN_ALL_FITS // len(timeline.y), _MOST_FITS)
    if n_fits < 2 or hasattr(last, "refit"):
        return False
    return math.ceil(cv.n_splits / n_fits)


def baseline_season(timeline: Timeline, names: Iterable[str] = ()) -> int | None:
    """A season that makes a stronger baseline than the frequency's own; else None.

    That is one found in data without dates, or the week where it repeats better than the day.
    A SeasonalNaive among the `names` of the models keeps its own season.
    """
    axis = timeline.layout.axis
    if "SeasonalNaive" in names:
        return None
    if not axis.has_dates:
        return DataProfile.of(panel_of(timeline)).season
    if not (axis.is_regular and axis.days_per_step < 1):
        return None
    week = axis.steps_per("week")
    span = timeline.last_step - timeline.first_step
    if week not in axis.season_lengths or span < _FEWEST_WEEKS * week:
        return None
    ends = np.full(len(timeline.series), timeline.last_step)
    daily_error, weekly_error = (
        np.nansum(NaiveErrors(timeline, length).up_to(timeline.series, ends, power=1))
        for length in (None, int(week))
    )
    return int(week) if weekly_error < daily_error else None


def forecast_baselines(y: pd.Series, horizon: int) -> dict[str, pd.DataFrame]:
    """The forecast of each baseline that the data is long enough for."""
    timeline = Timeline.read(None, y)
    longest = np.bincount(timeline.ids).max()
    baselines = {"Naive": Naive(), "HistoricMean": HistoricMean()}
    if longest > 1:
        baselines["Drift"] = Drift()
    if 1 < timeline.season_length < longest:
        baselines["SeasonalNaive"] = SeasonalNaive()
    # A baseline that is naive for a short series says nothing about the user's model.
    with quiet_fallbacks():
        return {name: model.fit(None, y).forecast(horizon) for name, model in baselines.items()}
