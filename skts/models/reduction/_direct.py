"""One regressor for each step ahead."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._panel import Panel
from skts.core._params import Integer, Options, check_value
from skts.features._rolling import RollingFeatures
from skts.models.reduction._base import ReductionForecaster


class DirectForecaster(ReductionForecaster):
    """Forecast with one regressor for each step ahead, so that no error is fed back.

    Lags and rolling features of the target count back from the first step; covariates and date
    features are those of the step's own date. A panel gets one global model per step. Intervals
    come from the errors on held-out rows, so the first call that asks for them fits again.

    Parameters
    ----------
    estimator : regressor or Pipeline
        A Pipeline may hold `LagFeatures`, `RollingFeatures`, date features and any other steps.
    horizon : int
        How many steps ahead, and so how many regressors.
    lags : int or list of int, optional
        Lags of the target; n means 1 to n, and 0 none. By default they follow from the
        frequency, unless the Pipeline has a step that reads the target.
    rolling : int, RollingFeatures or list of them, optional
        Rolling features to add. A number is the window of a mean.
    series_feature : bool, default=False
        Give the regressors each level of the series' label as a categorical feature.
    beyond_horizon : {"raise", "recurse"}, default="raise"
        For steps past `horizon`: raise an error, or take the forecasts as data and start again.
    engine : {"auto", "compiled", "general"}, default="auto"
        As in `RecursiveForecaster`.
    target_transformer : transformer or list of them, optional
        Applied to the target before lags are taken, and undone on the forecasts.
    n_jobs : int, optional
        How many regressors are fitted at a time.
    random_state : int, default=0
        Seeds the intervals, and scikit-learn estimators that have no seed of their own.

    Attributes
    ----------
    estimators_ : list of regressors
        The fitted regressor of each step; of a Pipeline, the last step.
    lags_ : list of int
    engine_ : {"compiled", "general"}
    engine_reason_ : str
    feature_importances_ : Series
        The mean over the steps.
    n_filled_ : int or Series
        How many missing values were filled from the past to serve as lags.

    See Also
    --------
    RecursiveForecaster : One regressor for any horizon.

    Examples
    --------
    >>> import skts
    >>> from sklearn.linear_model import Ridge
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.DirectForecaster(Ridge(), horizon=3, lags=13).fit(X, y)
    >>> model.forecast(3)["forecast"].round().tolist()
    [450.0, 414.0, 446.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "horizon": [Integer(1)],
        "beyond_horizon": [Options("raise", "recurse")],
    }

    def __init__(
        self,
        estimator: Any,
        horizon: int,
        lags: int | Sequence[int] | None = None,
        *,
        rolling: int | RollingFeatures | Sequence[int | RollingFeatures] | None = None,
        series_feature: bool = False,
        beyond_horizon: str = "raise",
        engine: str = "auto",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.estimator = estimator
        self.horizon = horizon
        self.lags = lags
        self.rolling = rolling
        self.series_feature = series_feature
        self.beyond_horizon = beyond_horizon
        self.engine = engine
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def estimators_(self) -> list[Any]:
        """The fitted regressor of each step; of a Pipeline, the last step."""
        check_is_fitted(self)
        return [learner.regressor for learner in self._learners]

    def training_matrix(self, step: int = 1) -> tuple[pd.DataFrame, pd.Series]:
        """The features and the target that ``estimators_[step - 1]`` was fitted on.

        Both are indexed by the rows that are predicted, and the target has been through
        `target_transformer`.
        """
        check_value("step", step, [Integer(1, len(self.estimators_))])
        return self._training_matrix(step - 1)

    @property
    def _needs_skipped_covariates(self) -> bool:  # type: ignore[override]
        return self.beyond_horizon == "recurse" or self._design.covariate_reach > 0

    def _n_steps(self) -> int:
        return int(self.horizon)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        if future.lengths.max() > len(self._learners):
            self._check_horizon(future)
            return super()._simulate(history, future, n_paths, seeds)
        # Within the horizon nothing is fed back, so all paths share one prediction.
        return self._forecast(history, future)[:, None] + self._shocks(future, n_paths, seeds).T

    def _roll_out(self, history: Panel, future: Panel, paths: np.ndarray) -> np.ndarray:
        self._check_horizon(future)
        if not self._needs_skipped_covariates and not future.given.all():
            # Nobody reads the steps that were skipped, so any covariates will do for them.
            given = np.flatnonzero(future.given)
            X = future.X.take(given[np.searchsorted(given, np.arange(len(future)))])
            X = future.layout.covariates.restore_dtypes(X.reset_index(drop=True))
            future = replace(future, X=X)
        return super()._roll_out(history, future, paths)

    def _check_horizon(self, future: Panel) -> None:
        furthest = int(future.lengths.argmax())
        if future.lengths[furthest] > len(self._learners) and self.beyond_horizon == "raise":
            raise ValueError(
                f"{future.describe_row(future.offsets[furthest + 1] - 1)} lies "
                f"{future.lengths[furthest]} steps ahead, but this DirectForecaster was fitted "
                f"with horizon={len(self._learners)}. Fit it with a longer horizon, or set "
                'beyond_horizon="recurse" to continue from its own forecasts.'
            )
