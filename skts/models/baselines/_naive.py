"""The naive forecast."""

import numpy as np

from skts.core._panel import Panel
from skts.core._random_walk import (
    walk_fitted,
    walk_forecast,
    walk_noise,
    walk_scale,
)
from skts.core._uncertainty import standard_normal
from skts.models.baselines._base import Baseline


class Naive(Baseline):
    """Repeat the last observation.

    Intervals are those of a random walk. Covariates are ignored.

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
    >>> skts.Naive().fit(None, [3.0, 5.0, 4.0]).forecast(2)["forecast"].tolist()
    [4.0, 4.0]
    """

    def _period(self) -> int:
        return 1

    def _needed(self) -> int:
        return self._period()

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        return {"scale": walk_scale(history, self._period())}

    def _memory(self) -> int:
        return self._period()

    def _fitted(self, history: Panel) -> np.ndarray:
        return walk_fitted(history, self._period())

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        mean, periods = walk_forecast(history, future, self._period())
        return mean, self._scale(history, future) * np.sqrt(periods)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        self._require_scale(history)
        mean, periods = walk_forecast(history, future, self._period())
        noise = walk_noise(future, periods, standard_normal(future, n_paths, seeds), self._period())
        return mean[:, None] + self._scale(history, future)[:, None] * noise
