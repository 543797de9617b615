"""One regressor for each step ahead."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._axis import HOUR
from skts.core._covariates import unusable_cells
from skts.core._errors import first_few
from skts.core._late_target import count_late_rows
from skts.core._limits import check_horizon
from skts.core._panel import Panel
from skts.core._params import Integer, ListOf, Options, check_value
from skts.core._request import Request
from skts.features._rolling import RollingFeatures
from skts.models.reduction._base import ReductionForecaster
from skts.models.reduction._schedule import Schedule


class DirectForecaster(ReductionForecaster):
    """Forecast with one regressor for each step ahead, so that no error is fed back.

    Regressor h learns ``y[t + h] = f_h(y[t], ..., y[t - p + 1], x[t + h])``.

    Lags and rolling features of the target count back from the first step; covariates and date
    features are those of the step's own date. A panel gets one global model per step. Intervals
    come from the errors on held-out rows, so the first call that asks for them fits again.

    Parameters
    ----------
    estimator : regressor or Pipeline
        A Pipeline may hold `LagFeatures`, `RollingFeatures`, date features and any other steps.
    horizon : int, optional
        How many steps ahead, and so how many regressors. By default, the last of `steps`.
    lags : int or list of int, optional
        Lags of the target; n means 1 to n, and 0 none. By default they follow from the
        frequency, unless the Pipeline has a step that reads the target.
    steps : int or list of int, optional
        The only steps that get a regressor; n means 1 to n. `forecast`, `explain` and `backtest`
        leave the others out, and `predict` refuses them. Fitted values are those of the earliest.
        A target transformer that adds up earlier forecasts, as `Differencer` does, needs
        regressors for the other steps too, so they are then fitted.
    rolling : "auto", int, RollingFeatures or list of them, optional
        Rolling features to add. A number is the window of a mean. "auto" gives means of the latest
        steps and of the same step in recent seasons, as far as the data allows.
    series_feature : bool, default=False
        Give the regressors each level of the series' label as a categorical feature.
    beyond_horizon : {"raise", "recurse"}, default="raise"
        For steps past `horizon`: raise an error, or take the forecasts as data and start again.
    engine : {"auto", "compiled", "general"}, default="auto"
        As in `RecursiveForecaster`.
    target_transformer : "auto", transformer or list of them, optional
        Applied to the target before lags are taken, and undone on the forecasts. "auto" chooses an
        `AdaptiveScaler` on the training data, so that one regressor can follow trends, seasons and
        series of any size. It may also stand in a list.
    n_jobs : int, optional
        How many regressors are fitted at a time.
    random_state : int, default=0
        Seeds the intervals, and scikit-learn estimators that have no seed of their own.
    past_covariates : list of str, optional
        Columns of X that are known up to the cutoff only. A forecast never reads their future.
        They enter through the target's lags and lags 1 to 7, or through the Pipeline's lag steps
        that name them. Like the target's lags, these count back from the first step.
    new_series : {"naive", "pool"}, default="naive"
        What a series of a panel gets while it is shorter than the lags: its last value, or a
        forecast from the other series and its covariates, which then gives way to the regressor's.

    Attributes
    ----------
    estimators_ : list of regressors
        The fitted regressor of each step, or of each of `steps`; of a Pipeline, the last step.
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
        Each feature's share of the importance, averaged over the steps.
    coef_ : ndarray
        The size of the effect of each column of X, which `RFECV` and `SelectFromModel` read.
    n_filled_ : int or Series
        How many missing values were filled from the past to serve as lags.

    See Also
    --------
    RecursiveForecaster : One regressor for any horizon.

    References
    ----------
    Ben Taieb, Bontempi, Atiya and Sorjamaa (2012). A review and comparison of strategies for
    multi-step ahead time series forecasting. Expert Systems with Applications 39(8).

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
        "horizon": [None, Integer(1)],
        "steps": [None, Integer(1), ListOf(Integer(1))],
        "beyond_horizon": [Options("raise", "recurse")],
    }

    def __init__(
        self,
        estimator: Any,
        horizon: int | None = None,
        lags: int | Sequence[int] | None = None,
        *,
        steps: int | Sequence[int] | None = None,
        rolling: str | int | RollingFeatures | Sequence[int | RollingFeatures] | None = None,
        series_feature: bool = False,
        beyond_horizon: str = "raise",
        engine: str = "auto",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        past_covariates: Sequence[str] | None = None,
        new_series: str = "naive",
    ) -> None:
        self.estimator = estimator
        self.horizon = horizon
        self.lags = lags
        self.steps = steps
        self.rolling = rolling
        self.series_feature = series_feature
        self.beyond_horizon = beyond_horizon
        self.engine = engine
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.past_covariates = past_covariates
        self.new_series = new_series

    @property
    def estimators_(self) -> list[Any]:
        """The fitted regressor of each step; of a Pipeline, the last step."""
        check_is_fitted(self)
        return [self._learners[number].regressor for number in self._regressor_numbers().values()]

    def training_matrix(self, step: int = 1) -> tuple[pd.DataFrame, pd.Series]:
        """The features and the target that the regressor of a step was fitted on.

        Parameters
        ----------
        step : int, default=1
            The step ahead, from 1 to `horizon`, or one of `steps`.

        Returns
        -------
        features : DataFrame
            Indexed like `y`, by the rows that are predicted.
        target : Series
            Their values, after `target_transformer`.
        """
        check_is_fitted(self)
        numbers = self._regressor_numbers()
        is_chosen = self._schedule.steps is not None
        check_value("step", step, [Options(*numbers) if is_chosen else Integer(1, len(numbers))])
        return self._training_matrix(numbers[step])

    def _regressor_numbers(self) -> dict[int, int]:
        """For each step that is forecast, the position of its learner."""
        schedule = self._schedule
        steps = np.array(schedule.steps or range(1, schedule.round_length + 1))
        return dict(zip(steps.tolist(), schedule.regressor_of(steps - 1).tolist(), strict=True))

    def _chosen_steps(self) -> list[int] | None:
        """The steps that `horizon` and `steps` ask for; None if that is every one."""
        if self.steps is None:
            return None
        steps = self._listed_steps()
        return None if len(steps) == (self.horizon or steps[-1]) else steps

    def _listed_steps(self) -> list[int]:
        check_value("steps", self.steps, [Integer(1), ListOf(Integer(1))], type(self).__name__)
        steps: Any = self.steps
        check_horizon(int(np.max(steps)))
        return sorted(set(map(int, steps))) if np.ndim(steps) else list(range(1, steps + 1))

    def _steps_at_once(self) -> int:
        return self._checked_horizon()

    def _furthest_step(self) -> float:
        if self._chosen_steps() is not None:
            return 0
        # Late rows push the horizon into a second round, which past covariates may not allow.
        has_one_round = self.past_covariates and self.beyond_horizon == "raise"
        return self._checked_horizon() if has_one_round else np.inf

    def _checked_horizon(self) -> int:
        if self.steps is None:
            if self.horizon is None:
                raise ValueError(
                    "DirectForecaster needs horizon, the number of steps to forecast, or a list "
                    "of chosen steps, as in steps=[7, 14]."
                )
            return int(self.horizon)
        last = self._listed_steps()[-1]
        if self.horizon is not None and last > self.horizon:
            raise ValueError(
                f"steps goes up to {last}, past horizon={self.horizon}. Leave horizon out, or "
                "lengthen it."
            )
        return int(self.horizon or last)

    @property
    def _needs_skipped_covariates(self) -> bool:  # type: ignore[override]
        reads_other_rows = self._design.covariate_reach > 0 or self._design.longest_lead > 0
        return self.beyond_horizon == "recurse" or reads_other_rows

    def _make_schedule(self, history: Panel) -> Schedule:
        horizon = self._checked_horizon()
        steps = self._chosen_steps()
        if steps is not None and self.beyond_horizon == "recurse":
            raise ValueError(
                'beyond_horizon="recurse" continues from the forecasts of all steps, but steps '
                "leaves some out. Drop one of the two settings."
            )
        if steps is not None and self._chain.is_rowwise:
            learned = _with_clock_changes(steps, history)
            return Schedule(max(horizon, learned[-1]), [0], steps, learned)
        unseen = self._design.past.unseen_steps()
        is_on_wall_clock = history.axis.kind != history.layout.axis.kind
        if self.beyond_horizon == "raise" and not is_on_wall_clock:
            return Schedule(horizon, [0], steps)
        # Later rounds get one more set of regressors, which knows nothing of the past covariates.
        return Schedule(horizon, sorted({0, unseen[-1]}), steps)

    def _forecast_steps(self, horizon: int) -> list[int] | None:
        steps = self._schedule.steps
        if steps is None:
            return None
        check_horizon(horizon)
        furthest = int(self.horizon or steps[-1])
        if not steps[0] <= horizon <= furthest:
            raise ValueError(
                f"{self._describe_steps()}, so the horizon must be from {steps[0]} to {furthest}, "
                f"not {horizon}. Fit it with other steps to forecast those."
            )
        return [step for step in steps if step <= horizon]

    def _answer_future(
        self, future: Panel, stops: np.ndarray, rows: np.ndarray, request: Request
    ) -> np.ndarray:
        if self._schedule.steps is not None:
            ahead = future.row_numbers()[rows] + 1
            is_other = ~np.isin(ahead, _with_clock_changes(self._schedule.steps, future))
            if is_other.any():
                raise ValueError(
                    f"{self._describe_steps()}, but {future.describe_row(rows[is_other.argmax()])} "
                    f"lies {ahead[is_other.argmax()]} step(s) ahead. Ask for those steps only, as "
                    "forecast does, or add this one to steps. An ensemble or another wrapper "
                    "needs every step."
                )
        return super()._answer_future(future, stops, rows, request)

    def _describe_steps(self) -> str:
        steps = first_few(map(str, self._schedule.steps or []), limit=12)
        return f"This DirectForecaster has regressors for the steps {steps} only"

    def _checked_future(self, future: Panel) -> Panel:
        is_longer = future.lengths.max() > self._schedule.round_length
        if is_longer:
            self._check_horizon(future)
        if self._needs_skipped_covariates or future.given.all():
            return future
        if is_longer:
            self._check_skipped_covariates(future)
        # Nobody reads the steps that were skipped, so any covariates will do for them.
        given = np.flatnonzero(future.given)
        X = future.X.take(given[np.searchsorted(given, np.arange(len(future)))])
        return replace(future, X=future.layout.covariates.restore_dtypes(X.reset_index(drop=True)))

    def _check_horizon(self, future: Panel) -> None:
        """The hour that spring skips is a step on the wall clock, but no step of the horizon.

        Nor are late rows. The steps that they push past the last regressor get a second round.
        """
        horizon = self._schedule.round_length
        is_ahead = future.row_numbers() >= future.per_row(count_late_rows(self._history, future))
        lengths = future.total(1.0 * (_exists(future) & is_ahead)).astype(int)
        furthest = int(lengths.argmax())
        if lengths[furthest] > horizon and self.beyond_horizon == "raise":
            raise ValueError(
                f"{future.describe_row(future.offsets[furthest + 1] - 1)} lies "
                f"{lengths[furthest]} steps ahead, but this DirectForecaster was fitted "
                f"with horizon={horizon}. Fit it with a longer horizon, or set "
                'beyond_horizon="recurse" to continue from its own forecasts.'
            )
        if self._design.past.windows and self._schedule.unseen == [0]:
            raise ValueError(
                "Past the horizon, the past covariates are unknown and other regressors are "
                'needed. Fit again, now that beyond_horizon="recurse" is set.'
            )

    def _check_skipped_covariates(self, future: Panel) -> None:
        """A second round reads the forecasts of the first, so no step can be left out."""
        needed = future.X.drop(columns=self._optional_covariates())
        lacking = unusable_cells(needed).any(axis=1) & ~future.given & _exists(future)
        if lacking.any():
            raise ValueError(
                f"Covariates are missing at {future.describe_row(lacking.argmax())}. Across a "
                "clock change, the last steps of the horizon are forecast from the earlier ones, "
                "so add those to X."
            )


def _with_clock_changes(steps: list[int], panel: Panel) -> list[int]:
    """The steps of the model's own clock on which these steps can fall.

    Across a clock change, a step lies an hour earlier or later on the wall clock.
    """
    if panel.axis.kind == panel.layout.axis.kind:
        return steps
    hour = HOUR // panel.layout.axis.stride
    shifted = {step + shift for step in steps for shift in (-hour, 0, hour)}
    return sorted(step for step in shifted if step > 0)


def _exists(future: Panel) -> np.ndarray:
    """False for the steps of the wall clock that spring skips."""
    if future.axis.kind == future.layout.axis.kind:
        return np.ones(len(future), bool)
    return future.axis.floor(future.times())[0] == future.steps
