"""One small neural network for the quantiles of all series and steps."""

import numpy as np
from threadpoolctl import threadpool_limits

from skts.core._panel import Panel
from skts.models.window._calendar import calendar_waves
from skts.models.window._perceptron import Perceptron
from skts.models.window._quantiles import LEVELS, interpolate
from skts.models.window._table import FeatureTable, TableForecaster, TrainingTargets

_STEPS = (100, 3000)
_LARGEST_INPUT = 6
# The commonest labels of a text covariate get a flag each.
_MOST_LABELS = {"known": 60, "static": 10}


class GlobalNetwork(TableForecaster):
    """Correct `AdaptiveSmoothing` with a small neural network that learns quantiles.

    It sees what `GlobalBoosting` sees, and is trained on the pinball loss. So its intervals can be
    skewed, and follow the hour, the season and the covariates. They are learned on the training
    data, and run narrow where that is small: `StackedForecaster` calibrates them.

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
        Columns that are known only up to the cutoff.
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
    >>> skts.GlobalNetwork(12, log=True).fit(X, y).forecast(12, level=80).shape
    (12, 3)

    References
    ----------
    Taylor (2000), "A quantile regression neural network approach to estimating the conditional
    density of multiperiod returns".
    """

    _has_exact_quantiles = True

    def _train_on(
        self, table: FeatureTable, examples: TrainingTargets, rng: np.random.Generator
    ) -> None:
        self._n_labels = [
            min(len(covariate.labels), _MOST_LABELS[covariate.kind])  # type: ignore[arg-type]
            for covariate in self._text_covariates()
        ]
        inputs = self._inputs(table)
        self._centre = inputs.mean(axis=0)
        inputs -= self._centre
        n_steps = int(np.clip(12 * np.sqrt(examples.n_values), *_STEPS))
        # Matrices this small run slower on several threads.
        with threadpool_limits(1, "blas"):
            self._network = Perceptron.train(inputs, examples, LEVELS, n_steps, rng)

    def _corrections(self, table: FeatureTable) -> np.ndarray:
        return self._network.predict(self._inputs(table) - self._centre)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        table = self._predict_future(history, future)[:, 1:]
        return interpolate(table, self._network.levels, quantiles)

    def _inputs(self, table: FeatureTable) -> np.ndarray:
        flags = [
            codes[:, None] == np.arange(1, n_labels)
            for codes, n_labels in zip(table.labels.T, self._n_labels, strict=True)
        ]
        waves = calendar_waves(table.calendar, self._fields)
        inputs = np.hstack([table.numbers, waves, *flags], dtype=np.float32)
        inputs[np.isnan(inputs)] = 0
        return np.clip(inputs, -_LARGEST_INPUT, _LARGEST_INPUT, out=inputs)
