"""One LightGBM model for all series and steps."""

from typing import Any

import numpy as np

from skts.models._intermittence import are_mostly_intermittent
from skts.models.window._table import FeatureTable, TableForecaster, TrainingTargets

# Huber's loss is squared up to this many times the expected error, and absolute beyond.
_SQUARED_WITHIN = 0.5
_SQUARED_WITHIN_FOR_MEAN = 50.0
_ROUNDS = (20, 180)
_VALUES_PER_LEAF = 20
LIGHTGBM_SETTINGS = {
    "num_leaves": 31,
    # Random thresholds overfit less, where neighbouring rows repeat each other.
    "extra_trees": True,
    "bin_construct_sample_cnt": 20_000,
    "force_col_wise": True,
    "deterministic": True,
    "feature_pre_filter": False,
    "num_threads": 1,
    "verbose": -1,
}


class GlobalBoosting(TableForecaster):
    """Correct `AdaptiveSmoothing` with boosted trees that learn from all series and steps at once.

    The trees see each smoother's forecast, the recent errors, the calendar and the covariates, on
    a scale that is the same for all series. They forecast near the median, or the mean for an
    intermittent series.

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
    >>> skts.GlobalBoosting(12, log=True).fit(X, y).forecast(12).shape
    (12, 1)

    References
    ----------
    Montero-Manso and Hyndman (2021), "Principles and algorithms for forecasting groups of time
    series: locality and globality".
    """

    _forecasts_mean = False  # Huber's loss aims between the mean and the median

    def _train_on(
        self, table: FeatureTable, examples: TrainingTargets, rng: np.random.Generator
    ) -> None:
        import lightgbm

        targets = examples.targets
        weights = examples.weights
        limits = np.where(examples.wants_mean, _SQUARED_WITHIN_FOR_MEAN, _SQUARED_WITHIN)

        def huber(predicted: np.ndarray, _: Any) -> tuple[np.ndarray, np.ndarray]:
            return np.clip(predicted - targets, -limits, limits) * weights, weights

        # Sparse demand is mostly noise, and wants smaller steps and larger leaves.
        caution = 3 if are_mostly_intermittent(examples.wants_mean) else 1
        rows_per_leaf = _VALUES_PER_LEAF * len(targets) / examples.n_values
        settings = LIGHTGBM_SETTINGS | {
            "objective": huber,
            "feature_fraction": 0.25,
            "max_bin": 63,
            "learning_rate": 0.18 / caution,
            "min_data_in_leaf": int(min(rows_per_leaf, 500)) * caution,
            "seed": int(rng.integers(2**31)),
        }
        text_columns = list(range(table.labels.shape[1]))
        data = lightgbm.Dataset(_matrix(table), targets, categorical_feature=text_columns)
        rounds = int(np.clip(1.2 * np.sqrt(examples.n_values), *_ROUNDS))
        self._booster = lightgbm.train(settings, data, rounds)

    def _corrections(self, table: FeatureTable) -> np.ndarray:
        return np.reshape(self._booster.predict(_matrix(table), num_threads=1), (-1, 1))


def _matrix(table: FeatureTable) -> np.ndarray:
    return np.hstack([table.labels, table.calendar, table.numbers])
