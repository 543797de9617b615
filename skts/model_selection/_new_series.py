"""What a forecaster that does not pool is scored on, for a series without a history."""

from collections.abc import Sequence

import numpy as np

from skts.core._covariate_checks import unreported
from skts.core._errors import first_few, warn_fallback
from skts.core._timeline import Timeline
from skts.model_selection._split import Window


def mean_of_all_series(
    timeline: Timeline, window: Window, quantiles: Sequence[float]
) -> np.ndarray:
    """The mean, and then the quantiles, of all values in the last season of training."""
    rows = window.train(timeline)
    rows = rows[~np.isnan(timeline.y[rows])]
    steps = timeline.steps[rows]
    values = timeline.y[rows[steps > steps.max() - timeline.season_length]]
    if unreported("new series", ["mean"]):
        labels = first_few(repr(timeline.layout.label(series)) for series in window.new_series)
        warn_fallback(
            f"These series have no history at a cutoff: {labels}. Forecasters without "
            "new_series='pool' are scored there on the mean of all series over the last season."
        )
    return np.append(values.mean(), np.quantile(values, quantiles))
