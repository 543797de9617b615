"""The metric that models are ranked by, in Python and on the command line, unless one is given."""

from typing import Any

import numpy as np
import pandas as pd

from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.diagnostics._profile import is_intermittent
from skts.metrics._metric import Metric, resolve_metric
from skts.metrics._naive_errors import NaiveErrors
from skts.model_selection._split import Window, tested_rows
from skts.models._intermittence import are_mostly_intermittent

# The naive forecast's MASE is about 1 to 3 on ordinary series. One at 100 times that has a scale
# near zero, such as a product whose few values before the cutoff were all tiny.
_EXTREME_MASE = 100
# Such series may make up this much of the mean before they blur the ranking.
_MOST_SHARE_OF_EXTREMES = 0.2


def choose_metric(scoring: Any, timeline: Timeline, windows: list[Window]) -> Metric:
    """`scoring`, or else the default for this data."""
    if scoring is not None:
        return resolve_metric(scoring)
    is_scaled = _suits_scaled_errors(timeline, windows)
    return resolve_metric(default_metric(is_mostly_intermittent(timeline), is_scaled))


def default_metric(is_mostly_intermittent: bool, is_scaled: bool) -> str:
    """Squared errors for intermittent demand, where a forecast of zero wins on absolute errors."""
    if is_mostly_intermittent:
        return "rmsse" if is_scaled else "rmse"
    return "mase" if is_scaled else "mae"


def is_mostly_intermittent(timeline: Timeline) -> bool:
    """Whether most of the series that have a value are intermittent."""
    if not (timeline.y == 0).any():
        return False
    # Only the order of the values counts, so gaps are not laid out, and any time axis will do.
    rows = timeline.order[~np.isnan(timeline.y[timeline.order])]
    ids, starts = np.unique(timeline.ids[rows], return_index=True)
    values = Panel(
        timeline.layout,
        timeline.layout.axis,
        ids,
        offsets=np.append(starts, len(rows)),
        steps=timeline.steps[rows],
        y=timeline.y[rows],
        X=pd.DataFrame(index=pd.RangeIndex(len(rows))),
        given=np.ones(len(rows), dtype=bool),
    )
    return are_mostly_intermittent(is_intermittent(values))


def _suits_scaled_errors(timeline: Timeline, windows: list[Window]) -> bool:
    """Whether it is a panel whose series have scales that can be relied on."""
    if len(timeline.series) == 1 or any(len(window.new_series) for window in windows):
        return False
    naive_errors = NaiveErrors(timeline)
    has_scales = (naive_errors.up_to(timeline.series, windows[0].cutoffs, power=1) > 0).any()
    return bool(has_scales) and not _few_series_decide(timeline, windows, naive_errors)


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
