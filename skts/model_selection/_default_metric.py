"""The metric that `compare` and `TunedForecaster` rank by."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._timeline import Timeline
from skts.metrics._metric import Metric, resolve_metric
from skts.metrics._naive_errors import NaiveErrors
from skts.model_selection._split import Window, tested_rows

# The naive forecast's MASE is about 1 to 3 on ordinary series. One at 100 times that has a scale
# near zero, such as a product whose few values before the cutoff were all tiny.
_EXTREME_MASE = 100
# Such series may make up this much of the mean before they blur the ranking.
_MOST_SHARE_OF_EXTREMES = 0.2


def choose_metric(scoring: Any, timeline: Timeline, windows: list[Window]) -> Metric:
    """`scoring`, or by default MAE for one series and MASE for a panel whose scales allow it."""
    if scoring is not None:
        return resolve_metric(scoring)
    if len(timeline.series) == 1 or any(len(window.new_series) for window in windows):
        return resolve_metric("mae")
    naive_errors = NaiveErrors(timeline)
    has_scales = (naive_errors.up_to(timeline.series, windows[0].cutoffs, power=1) > 0).any()
    suits_mase = has_scales and not _few_series_decide(timeline, windows, naive_errors)
    return resolve_metric("mase" if suits_mase else "mae")


def _few_series_decide(
    timeline: Timeline, windows: list[Window], naive_errors: NaiveErrors
) -> bool:
    """Whether series with a scale near zero make up much of the naive forecast's mean MASE.

    This reads the data alone, and so favours no model.
    """
    rows, _, cutoffs = tested_rows(windows, timeline)
    ids = timeline.ids[rows]
    scales = naive_errors.up_to(ids, cutoffs, power=1)
    # Where a series has a scale, it also has a value of its own to carry on.
    carried = pd.Series(timeline.y[timeline.order]).ffill().to_numpy()
    naive = carried[timeline.place_after(ids, cutoffs) - 1]
    errors = np.abs(timeline.y[rows] - naive) / np.where(scales > 0, scales, np.nan)
    by_series = pd.Series(errors).groupby(ids).mean()
    is_extreme = by_series > _EXTREME_MASE * max(by_series.median(), 1)
    return bool(by_series[is_extreme].sum() > _MOST_SHARE_OF_EXTREMES * by_series.sum())
