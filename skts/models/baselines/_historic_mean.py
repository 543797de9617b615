"""The mean of the training data as a forecast."""

import numpy as np

from skts.core._panel import Panel
from skts.core._uncertainty import standard_normal
from skts.models.baselines._base import Baseline, estimation_error


class HistoricMean(Baseline):
    """Forecast the mean of the training data.

    Intervals are normal, and include the uncertainty of the mean. Covariates are ignored.

    Parameters
    ----------
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd
    edition, sections 5.2 and 5.5. OTexts.

    Examples
    --------
    >>> import skts
    >>> skts.HistoricMean().fit(None, [3.0, 5.0, 4.0]).forecast(2)["forecast"].tolist()
    [4.0, 4.0]
    """

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        mean = history.mean(history.y)
        count = history.count(history.y)
        deviations = history.per_row(mean)
        deviations -= history.y
        squares = history.total(np.square(deviations, out=deviations))
        scale = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
        return {"mean": mean, "count": count, "scale": scale}

    def _memory(self) -> int:
        return 1

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._statistic("mean", history)

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        widening = np.sqrt(1 + 1 / self._statistic("count", future))
        return self._statistic("mean", future), self._scale(history, future) * widening

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        self._require_scale(history)
        noise = standard_normal(future, n_paths, seeds)
        noise += estimation_error(future, n_paths, seeds, self._statistic("count", future))
        scale = self._scale(history, future)
        return self._statistic("mean", future)[:, None] + scale[:, None] * noise
