"""The base class of every forecaster."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from skts.core._covariate_checks import one_call
from skts.core._default_hooks import DefaultHooksMixin
from skts.core._future import is_table
from skts.core._horizon import Horizon
from skts.core._limits import check_simulation
from skts.core._other_rows import rows_at_hand
from skts.core._params import (
    N_JOBS,
    RANDOM_STATE,
    SEASON_LENGTH,
    TARGET_TRANSFORMER,
    Integer,
    ListOf,
    check_value,
)
from skts.core._request import Request
from skts.core._rows import read_rows
from skts.core._uncertainty import as_seed, check_quantiles
from skts.core._user_hooks import guard_hooks


class BaseForecaster(DefaultHooksMixin, RegressorMixin, BaseEstimator):
    """The base class of every forecaster; subclass it for a model of a whole panel.

    A subclass supplies two hooks, whose arguments are each a `Panel`:

    - `_fit(history)` learns parameters, and stores them on `self`.
    - `_forecast(history, future)` returns a value for each row of `future`. Segment i of `future`
      continues segment i of `history`. Read the latest values from this history, and not from
      what `_fit` saw: that is how `update`, fitted values and backtests work.

    These are optional. Without the last two, intervals come from the model's backtest errors.

    - `_update(history, before)` sees the history grow. Segments beyond `len(before.ids)` are new.
      It must replace the attributes that it changes, and alter none in place: backtests and
      ensembles update shallow copies.
    - `_fitted(history)` returns the one-step prediction of each row, or NaN.
    - `_quantiles(history, future, quantiles)` returns rows by quantiles.
    - `_simulate(history, future, n_paths, seeds)` returns rows by paths; `seeds` has one for each
      segment.

    Set `_uses_covariates = False` on a class that ignores `X`, and `_allows_missing_covariates =
    True` on one that takes NaN there. A parameter named `past_covariates` lists columns that are
    always NaN in `future.X`. Parameters named `season_length`, `n_jobs` and `random_state` are
    checked as those of the built-in models are.

    Parameters
    ----------
    target_transformer : transformer or list of transformers, optional
        Applied to the target before the model, and undone on its forecasts. A subclass with its
        own `__init__` gets this by storing a parameter of the same name.

    Examples
    --------
    >>> import numpy as np, skts
    >>> class OverallMean(skts.base.BaseForecaster):
    ...     def _fit(self, history):
    ...         self.mean_ = np.nanmean(history.y)
    ...     def _forecast(self, history, future):
    ...         return np.full(len(future), self.mean_)
    >>> OverallMean().fit(None, [1.0, 2.0, 6.0]).forecast(2)["forecast"].tolist()
    [3.0, 3.0]
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "target_transformer": TARGET_TRANSFORMER,
        "past_covariates": [None, str, ListOf(str, allow_empty=True)],
        "season_length": SEASON_LENGTH,
        "n_jobs": N_JOBS,
        "random_state": RANDOM_STATE,
    }

    def __init__(self, *, target_transformer: Any = None) -> None:
        self.target_transformer = target_transformer

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        guard_hooks(cls)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = not self._uses_covariates
        tags.regressor_tags.poor_score = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_failures")

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from the past.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.

        Returns
        -------
        self
        """
        return self._fit_rows(X, y)

    def predict(self, X: Any) -> np.ndarray:
        """Answer each row of `X`: a forecast after the cutoff, a one-step fitted value before.

        Parameters
        ----------
        X : DataFrame or array
            Time, series and covariates, in any order of rows. Rows without time are the next
            `len(X)` steps.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._answer_any_series(self._read(X), Request())[:, 0]

    def predict_quantiles(self, X: Any, quantiles: Iterable[float]) -> np.ndarray:
        """Quantiles of the forecast for each row of `X`.

        Parameters
        ----------
        X : DataFrame or array
            As for `predict`.
        quantiles : list of float
            Quantile levels, above 0 and below 1.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
        """
        return self._answer_any_series(
            self._read(X), Request(check_quantiles(quantiles), seed=self._seed)
        )

    def simulate(self, X: Any, n_paths: int = 1000, random_state: Any = 0) -> np.ndarray:
        """Draw possible futures for the rows of `X`.

        Parameters
        ----------
        X : DataFrame or array
            As for `predict`.
        n_paths : int, default=1000
            How many futures.
        random_state : int, Generator, RandomState or None, default=0
            Seeds the draws.

        Returns
        -------
        ndarray of shape (n_rows, n_paths)
        """
        rows = self._read(X)
        check_value("n_paths", n_paths, [Integer(1)])
        check_simulation(len(rows), n_paths)
        return self._answer_any_series(rows, Request(n_paths=n_paths, seed=as_seed(random_state)))

    def forecast(
        self,
        horizon: int,
        X: Any = None,
        level: float | Iterable[float] | None = None,
        *,
        aggregate: str | None = None,
        point: str | None = None,
    ) -> pd.DataFrame:
        """Forecast the steps after each series' cutoff.

        Parameters
        ----------
        horizon : int
            How many steps.
        X : DataFrame or array, optional
            Future covariates. On a panel, only the series that it holds are forecast. If the
            training dates follow no frequency, it also gives the dates to forecast.
        level : float or list of float, optional
            Interval levels in percent.
        aggregate : str, optional
            "cumulative" for running totals, or a period, such as "week" or the pandas frequency
            "W", for the total of each. Their intervals come from simulated paths.
        point : {"mean", "median"}, optional
            What the column `forecast` is. Means add up, over steps and over series; medians do not.
            By default it is the model's own point, as from `predict`, and for totals the mean.

        Returns
        -------
        DataFrame
            Indexed by time, or by series and time, with the column `forecast` and, for each
            level, columns such as `lower_80` and `upper_80`.
        """
        check_is_fitted(self)
        with one_call(), rows_at_hand(X):
            return self._horizon(horizon, X, aggregate is not None).table(level, aggregate, point)

    def _horizon(self, horizon: int, X: Any, for_totals: bool) -> Horizon:
        if self._takes_unseen_series and is_table(X):
            informed = self._knowing(read_rows(X))
            if informed is not self:
                return informed._horizon(horizon, X, for_totals)  # noqa: SLF001
        ids, steps, frame = self._future_rows(horizon, X, for_totals)
        model_steps = self._on_history_axis(steps)

        def answer(rows: slice, request: Request) -> np.ndarray:
            covariates = frame.iloc[rows].reset_index(drop=True)
            return self._answer_steps(ids[rows], model_steps[rows], covariates, request)

        return Horizon(self._layout, ids, steps, answer, self._seed, self._observed)

    def update(self, X: Any, y: Any) -> Self:
        """Take in new observations without estimating again, and move the cutoff.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. Rows may fill gaps and bring new series.
        y : Series or array
            Their target. It may repeat known values, but not change them.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        self._update_rows(X, y)
        return self

    @property
    def cutoff_(self) -> Any:
        """The time of the last training row; for a panel, a Series of them."""
        check_is_fitted(self)
        return self._layout.per_series(self._layout.axis.to_times(self._layout.last), name="cutoff")

    @property
    def residuals_(self) -> pd.Series:
        """The target less its one-step fitted values; NaN where either is missing."""
        check_is_fitted(self)
        observed = self._observed
        residuals = (observed.y - self._observed_fitted())[observed.given]
        return pd.Series(residuals, index=observed.index(observed.given), name="residual")

    @property
    def failures_(self) -> pd.DataFrame:
        """The series of a panel that the model could not take, with `reason` and `fallback`."""
        check_is_fitted(self)
        ids = list(self._failures)
        keys = self._layout.keys
        is_empty = self._history.count(self._history.y)[ids] == 0
        return pd.DataFrame(
            {
                "reason": list(self._failures.values()),
                "fallback": np.where(is_empty, "none", "Naive"),
            },
            index=None if keys is None else keys.take(ids),
        )

    @property
    def target_transformer_(self) -> Any:
        """The fitted target transformer, or a list of them. "auto" gives a list."""
        check_is_fitted(self)
        fitted = self._chain.exposed()
        is_list = isinstance(self.target_transformer, list | tuple | str)
        return fitted if is_list else next(iter(fitted), None)
