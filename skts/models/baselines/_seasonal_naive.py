"""The seasonal naive forecast."""

from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.models._yearly import YearlyByDate
from skts.models.baselines._naive import Naive


class SeasonalNaive(YearlyByDate, Naive):
    """Repeat the last observation of the same season.

    Intervals are those of a seasonal random walk. Covariates are ignored.

    Parameters
    ----------
    season_length : int, optional
        Steps per season. By default it follows from the frequency. A season of 365 days goes by
        date, so it holds through leap years.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    Attributes
    ----------
    season_length_ : int
        The season length in use.

    References
    ----------
    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd
    edition, sections 5.2 and 5.5. OTexts.

    Examples
    --------
    >>> import skts
    >>> skts.SeasonalNaive(2).fit(None, [3.0, 5.0, 4.0]).forecast(3)["forecast"].tolist()
    [5.0, 4.0, 5.0]
    """

    _uses_wall_clock = True

    def __init__(self, season_length: int | None = None, *, target_transformer: Any = None) -> None:
        self.season_length = season_length
        self.target_transformer = target_transformer

    def _fit(self, history: Panel) -> None:
        self.season_length_ = self.season_length or history.axis.season_length
        self._learn_whether_yearly(history, self.season_length_)
        super()._fit(history)

    def _period(self) -> int:
        return self.season_length_

    def _memory(self) -> int:
        leap_day = self.season_length_ // 365 if self._season_by_date else 0
        return self.season_length_ + leap_day

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        return super()._estimate(self._without_leap_days(history))

    def _unusable(self, history: Panel) -> dict[int, str]:
        return super()._unusable(self._without_leap_days(history))

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._history_by_date(super()._fitted, history)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._future_by_date(super()._forecast, history, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._future_by_date(super()._quantiles, history, future, quantiles)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        return self._future_by_date(super()._simulate, history, future, n_paths, seeds)
