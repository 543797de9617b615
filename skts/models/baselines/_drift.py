"""The random walk with drift."""

import numpy as np

from skts.core._panel import Panel
from skts.core._random_walk import (
    periods_since_last_value,
    walk_fitted,
    walk_forecast,
    walk_noise,
    walk_scale,
)
from skts.core._uncertainty import standard_normal
from skts.models.baselines._base import Baseline, estimation_error


class Drift(Baseline):
    """Extend the line through the first and the last observation.

    Intervals are those of a random walk with drift, and include the uncertainty of the drift.
    Covariates are ignored.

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
    >>> skts.Drift().fit(None, [3.0, 6.0, 5.0]).forecast(2)["forecast"].tolist()
    [6.0, 7.0]
    """

    def _needed(self) -> int:
        return 2

    def _unusable(self, history: Panel) -> dict[int, str]:
        short = np.flatnonzero(np.isnan(self._statistics["drift"][history.ids])).tolist()
        reason = "Drift needs at least 2 points, but has 1 sample. Give more data, or use Naive."
        return dict.fromkeys(short, reason)

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        """The drift is (last value - first value) / the steps between them."""
        last = history.last_values()
        first = np.minimum(history.first_values(), history.offsets[1:] - 1)
        span = np.where(last > first, last - first, np.nan)
        drift = (history.y[last] - history.y[first]) / span
        return {"drift": drift, "span": span, "scale": walk_scale(history, drift=drift)}

    def _memory(self) -> int:
        return 1

    def _fitted(self, history: Panel) -> np.ndarray:
        drift = self._statistic("drift", history)
        return walk_fitted(history) + drift * periods_since_last_value(history)

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        last, steps = walk_forecast(history, future)
        variance = steps * (1 + steps / self._statistic("span", future))
        mean = last + self._statistic("drift", future) * steps
        return mean, self._scale(history, future) * np.sqrt(variance)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        self._require_scale(history)
        steps = walk_forecast(history, future)[1]
        noise = walk_noise(future, steps, standard_normal(future, n_paths, seeds))
        slope = estimation_error(future, n_paths, seeds, self._statistic("span", future))
        noise += slope * steps[:, None]
        scale = self._scale(history, future)
        return self._forecast(history, future)[:, None] + scale[:, None] * noise
