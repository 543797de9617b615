"""A forecast from the bank of smoothers alone."""

import numpy as np

from skts.core._panel import Panel
from skts.models.window._base import WindowForecaster
from skts.models.window._quantiles import LEVELS, interpolate, student_scores
from skts.models.window._rows import ForecastRows
from skts.models.window._smoothers import Smoothers


class AdaptiveSmoothing(WindowForecaster):
    """Blend some dozens of exponential smoothers, each weighed by its recent errors.

    The smoothers have fast and slow levels, drifts, and profiles of up to three seasons. The blend
    differs by series and by step ahead, and moves on with every `update`. Known covariates act
    through effects that are pooled over the series. Intervals come from the blend's own errors.

    Parameters
    ----------
    horizon : int
        The steps ahead that it is trained for. Later steps are answered too, but less well.
    season_length : int or list of int, optional
        Steps per season; 1 for none. By default the seasons follow from the frequency, or are
        detected in the values when there are no dates.
    log : bool, default=False
        Model the target on a logarithmic scale, which here takes zeros and negative values too.
    past_covariates : list of str, optional
        Columns that are known only up to the cutoff. They are not used.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    random_state : int, Generator or None, default=0
        Seeds the samples that it learns from, and the paths that give intervals.
    new_series : {"naive", "pool"}, default="naive"
        With "pool", a series with little or no history is forecast from the others.

    Attributes
    ----------
    season_lengths_ : tuple of int
        The seasons in use.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.AdaptiveSmoothing(12, log=True).fit(X, y).forecast(12, level=80).shape
    (12, 3)

    References
    ----------
    Bates and Granger (1969), "The combination of forecasts".
    """

    _has_exact_quantiles = True

    def _memory(self) -> int:
        return self._smoothers.reach

    def _train(self, history: Panel, rng: np.random.Generator) -> None:
        self._smoothers = Smoothers.of(self.horizon, self._seasons_seen(history))
        self._levels = LEVELS

    def _predict_rows(self, adjusted: Panel, rows: ForecastRows) -> np.ndarray:
        blend, scale, _ = self._smoothers.run(adjusted, rows, self._adjustment)
        return blend[:, None] + scale[:, None] * np.append(0, student_scores(self._levels))

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return interpolate(self._predict_future(history, future)[:, 1:], self._levels, quantiles)
