"""Scoring many models' forecasts of the same windows by one metric."""

from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from skts.core._errors import first_few
from skts.core._warnings import quiet
from skts.metrics._definitions import Groups, Outcomes, UndefinedMetricError, quantile_key
from skts.metrics._metric import Metric
from skts.metrics._naive_errors import NaiveErrors
from skts.model_selection._result import add_scales
from skts.model_selection._sample import Sample
from skts.model_selection._split import Window, tested_rows


class WindowScorer:
    """Gives each window a score. A metric that the data rules out fails here, before any fit."""

    def __init__(self, metric: Metric, sample: Sample, windows: list[Window]) -> None:
        self.metric = metric
        self._timeline = sample.timeline
        self._windows = windows
        self._naive_errors = NaiveErrors(sample.timeline, metric.season_length)
        if metric.function is None:
            self._score_perfect_forecast(range(len(windows)))

    def score(self, numbers: range, values: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
        """Score the `values` of a run over some windows; NaN where the data allows no score."""
        # What the data leaves undefined was reported once already, by __init__.
        with quiet(UndefinedMetricWarning):
            try:
                scores = self._score(numbers, values, quantiles)
            except UndefinedMetricError:
                return np.full(len(numbers), np.nan)
            if np.isnan(scores).any():
                self._check_data_is_the_cause(numbers, scores)
        return scores

    def _check_data_is_the_cause(self, numbers: range, scores: np.ndarray) -> None:
        """A model must not escape its worst windows by making the metric NaN there."""
        escaped = np.isnan(scores) & ~np.isnan(self._score_perfect_forecast(numbers))
        if escaped.any():
            raise ValueError(
                f"The metric is NaN for the forecasts of window "
                f"{first_few(np.array(numbers)[escaped])}, though the data there can be scored. "
                "Choose a metric that is defined for such forecasts."
            )

    def _score_perfect_forecast(self, numbers: range) -> np.ndarray:
        rows = np.concatenate([self._windows[number].test for number in numbers])
        quantiles = self.metric.quantiles
        perfect = np.repeat(self._timeline.y[rows, None], 1 + len(quantiles), axis=1)
        return self._score(numbers, perfect, quantiles)

    def _score(self, numbers: range, values: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
        timeline = self._timeline
        windows = [self._windows[number] for number in numbers]
        rows, codes, cutoffs = tested_rows(windows, timeline)
        columns = dict(zip(map(quantile_key, quantiles), values.T[1:], strict=False))
        needed = {quantile: columns[quantile] for quantile in self.metric.quantiles}
        outcomes = Outcomes(timeline.y[rows], values[:, 0], needed)
        if self.metric.is_scaled:
            add_scales(outcomes, self._naive_errors, timeline.ids[rows], cutoffs)
        return self.metric(outcomes, Groups(codes, len(windows)))
