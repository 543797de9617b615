"""One regressor that is fed its own predictions."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._panel import Panel
from skts.features._rolling import RollingFeatures
from skts.models.reduction._base import ReductionForecaster
from skts.models.reduction._schedule import Schedule


class RecursiveForecaster(ReductionForecaster):
    """Forecast with any regressor: it predicts one step, and each prediction becomes a lag.

    The regressor learns ``y[t] = f(y[t - 1], ..., y[t - p], x[t])``, and a forecast applies `f`
    again and again.

    A panel gets one global model. For LightGBM, XGBoost, scikit-learn's trees and linear models
    the whole recursion runs as compiled code. Intervals come from paths simulated with errors on
    held-out rows, so the first call that asks for them fits the regressor again.

    Parameters
    ----------
    estimator : regressor or Pipeline
        A Pipeline may hold `LagFeatures`, `RollingFeatures`, date features and any other steps.
    lags : int or list of int, optional
        Lags of the target; n means 1 to n, and 0 none. By default they follow from the
        frequency, unless the Pipeline has a step that reads the target.
    rolling : "auto", int, RollingFeatures or list of them, optional
        Rolling features to add. A number is the window of a mean. "auto" gives means of the latest
        steps and of the same step in recent seasons, as far as the data allows.
    series_feature : bool, default=False
        Give the regressor each level of the series' label as a categorical feature.
    engine : {"auto", "compiled", "general"}, default="auto"
        "general" calls the estimator's `predict` at each step. "auto" does so only where the
        compiled model would differ from it, and "compiled" raises an error there.
    target_transformer : "auto", transformer or list of them, optional
        Applied to the target before lags are taken, and undone on the forecasts. "auto" chooses an
        `AdaptiveScaler` on the training data, so that one regressor can follow trends, seasons and
        series of any size. It may also stand in a list.
    n_jobs : int, optional
        Threads of the compiled recursion. The estimator's own `n_jobs` governs its fit.
    random_state : int, default=0
        Seeds the intervals, and scikit-learn estimators that have no seed of their own.
    past_covariates : list of str, optional
        Columns of X that are known up to the cutoff only. A forecast never reads their future.
        They enter through the target's lags and lags 1 to 7, or through the Pipeline's lag steps
        that name them. Each step is predicted by a regressor that was trained on just the lags
        that are known at that step, so there is one more fit for each lag.
    new_series : {"naive", "pool"}, default="naive"
        What a series of a panel gets while it is shorter than the lags: its last value, or a
        forecast from the other series and its covariates, which then gives way to the regressor's.

    Attributes
    ----------
    estimator_ : regressor
        The fitted regressor; of a Pipeline, the last step. With past covariates, that of the
        first step.
    lags_ : list of int
        The lags of the target that are used.
    rolling_ : list of RollingFeatures
        What `rolling` stands for.
    target_transformer_ : transformer or list of them
        The fitted transformers; for "auto", a list of those chosen.
    engine_ : {"compiled", "general"}
        What runs the forecast: compiled code, or the estimator's own `predict`.
    engine_reason_ : str
        Why it is that one.
    feature_importances_ : Series
        Each feature's share of the importance, largest first.
    coef_ : ndarray
        The size of the effect of each column of X, which `RFECV` and `SelectFromModel` read.
    n_filled_ : int or Series
        How many missing values were filled from the past to serve as lags.

    See Also
    --------
    DirectForecaster : One regressor for each step ahead.

    References
    ----------
    Ben Taieb, Bontempi, Atiya and Sorjamaa (2012). A review and comparison of strategies for
    multi-step ahead time series forecasting. Expert Systems with Applications 39(8).

    Examples
    --------
    >>> import skts
    >>> from sklearn.linear_model import Ridge
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.RecursiveForecaster(Ridge(), lags=13).fit(X, y)
    >>> model.forecast(3)["forecast"].round().tolist()
    [450.0, 419.0, 449.0]
    >>> model.engine_
    'compiled'
    """

    def __init__(
        self,
        estimator: Any,
        lags: int | Sequence[int] | None = None,
        *,
        rolling: str | int | RollingFeatures | Sequence[int | RollingFeatures] | None = None,
        series_feature: bool = False,
        engine: str = "auto",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        past_covariates: Sequence[str] | None = None,
        new_series: str = "naive",
    ) -> None:
        self.estimator = estimator
        self.lags = lags
        self.rolling = rolling
        self.series_feature = series_feature
        self.engine = engine
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.past_covariates = past_covariates
        self.new_series = new_series

    @property
    def estimator_(self) -> Any:
        """The fitted regressor; of a Pipeline, the last step."""
        check_is_fitted(self)
        return self._learners[0].regressor

    def training_matrix(self) -> tuple[pd.DataFrame, pd.Series]:
        """The features and the target that `estimator_` was fitted on, for SHAP and the like.

        Returns
        -------
        features : DataFrame
            Indexed like `y`, by the rows that were learned from.
        target : Series
            Their values, after `target_transformer`.
        """
        return self._training_matrix(0)

    def _make_schedule(self, history: Panel) -> Schedule:
        return Schedule(round_length=1, unseen=self._design.past.unseen_steps())

    def _fit(self, history: Panel) -> None:
        # See `_distributed`: on Dask, the regressor is not fitted here.
        fit_partition = getattr(self, "_fit_partition", None)
        if fit_partition is None:
            super()._fit(history)
        else:
            fit_partition(history)
