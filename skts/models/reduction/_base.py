"""What the recursive and the direct strategy share: one global regressor per step ahead."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skts.core._calibration import Calibration
from skts.core._errors import warn_fallback
from skts.core._hints import SearchHints
from skts.core._limits import check_simulation
from skts.core._panel import Panel
from skts.core._params import AUTO_TARGET_TRANSFORMER, ESTIMATOR, Integer, ListOf, Options
from skts.core._random_walk import fallback_scale
from skts.core._target_chain import TargetChain, place_of_auto
from skts.core._uncertainty import series_seeds
from skts.features._lags import LagFeatures
from skts.features._rolling import RollingFeatures
from skts.features._window_features import WindowFeatures, windows_of
from skts.features._windows import as_lags
from skts.models.pooling._mixin import PoolingForecaster
from skts.models.reduction._advice import warn_of_unfit_target
from skts.models.reduction._automatic import automatic_rolling, automatic_transformers
from skts.models.reduction._baseline_choice import usual_horizon
from skts.models.reduction._baseline_errors import BaselineErrors
from skts.models.reduction._calibration import calibrate, held_out_folds
from skts.models.reduction._compiled import Compiled
from skts.models.reduction._covariate_effects import effect_sizes
from skts.models.reduction._design import Design
from skts.models.reduction._engine import compiled_form
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._fitting import check_fit_params, check_single_output, configured
from skts.models.reduction._flatten import family
from skts.models.reduction._gaps import count_gaps, report_gaps
from skts.models.reduction._inspection import importances, training_matrix
from skts.models.reduction._learner import Learner
from skts.models.reduction._neighbours import warn_of_neighbours
from skts.models.reduction._rollout import Rollout
from skts.models.reduction._schedule import Schedule
from skts.models.reduction._search_space import default_lags, suggest_params
from skts.models.reduction._shocks import Errors
from skts.models.reduction._steps import final_step, frozen_parts, lag_steps, split_steps
from skts.models.reduction._training import fit_learners
from skts.models.reduction._traits import (
    has_own_code,
    imputes,
    is_piecewise_constant,
    predicts_mean,
    takes_missing,
)


@dataclass
class Training:
    """The panel that was fitted on. Its errors are measured for the first intervals, or a save."""

    panel: Panel
    calibration: Calibration[Errors | BaselineErrors] = field(default_factory=Calibration)
    pools_series: bool = True  # whether the intervals of a large panel come from pooled errors


class ReductionForecaster(PoolingForecaster):
    """Reduces forecasting to regression on a table of lags.

    A `Design` says what the table holds. A `Schedule` lists the regressors' tasks, and there is a
    `Learner` for each. A `Rollout` runs them over the future. A subclass supplies the schedule.
    """

    estimator: Any
    lags: Any
    rolling: Any
    past_covariates: Any
    series_feature: bool
    engine: str
    n_jobs: int | None
    _uses_wall_clock = True
    _parameter_constraints: dict[str, list[Any]] = {
        "estimator": ESTIMATOR,
        "lags": [None, Integer(0), ListOf(Integer(1), allow_empty=True)],
        "rolling": [
            None,
            Options("auto"),
            Integer(1),
            RollingFeatures,
            ListOf(Integer(1), RollingFeatures, allow_empty=True),
        ],
        "target_transformer": AUTO_TARGET_TRANSFORMER,
        "series_feature": [bool],
        "engine": [Options("auto", "compiled", "general")],
    }

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **fit_params: Any) -> Self:
        """Learn from the past, with one model for all series.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array, optional
            The weight of each row as a target. A row of weight 0 still serves as a lag.
        **fit_params
            Passed to the regressor's `fit`, such as LightGBM's `callbacks`.
        """
        check_fit_params(fit_params, np.shape(y)[0] if fit_params and np.ndim(y) else 0)
        self._fit_params = fit_params
        try:
            return self._fit_rows(X, y, sample_weight)
        finally:
            del self._fit_params

    @property
    def lags_(self) -> list[int]:
        """The lags of the target that the regressor gets."""
        check_is_fitted(self)
        return sorted({w.lag for w in self._design.windows if w.statistic == "value"})

    @property
    def rolling_(self) -> list[RollingFeatures]:
        """The steps that `rolling` stands for."""
        check_is_fitted(self)
        own = self._design.front[: self._design.n_own]
        return [clone(step) for step in own if isinstance(step, RollingFeatures)]

    @property
    def engine_(self) -> str:
        """What runs the forecast: "compiled", the kernel, or "general", the estimator itself."""
        check_is_fitted(self)
        return "general" if self._obstacle() else "compiled"

    @property
    def engine_reason_(self) -> str:
        """Why `engine_` is what it is."""
        check_is_fitted(self)
        name = type(self._learners[0].regressor).__name__
        return self._obstacle() or f"the compiled model agrees with {name}.predict"

    @property
    def feature_importances_(self) -> pd.Series:
        """Each feature's share of the importance, largest first.

        For trees this is the gain of its splits. For a linear model it is the size of its
        coefficient times its standard deviation.
        """
        check_is_fitted(self)
        shares = [importances(learner) for learner in self._first_round()]
        # A label that one step's rows lack has no column there, and so no importance.
        mean = pd.concat(shares, axis=1).fillna(0).mean(axis=1).rename("importance")
        return mean.sort_values(ascending=False, kind="stable")

    @property
    def coef_(self) -> np.ndarray:
        """The size of the effect of each column of X, in their order, for scikit-learn's selectors.

        It is how far the fitted values move when the column is shuffled. For a linear model that
        is the size of its coefficient times its standard deviation.
        """
        check_is_fitted(self)
        reach = self._design.reach + self._schedule.aheads[0]
        sizes = effect_sizes(self._fitted, self._training.panel, reach)
        names = getattr(self, "feature_names_in_", self._layout.covariates.names)
        # A column that is no covariate holds the time, which no selector should drop.
        largest = max(sizes.values(), default=1.0)
        return np.array([sizes.get(name, largest) for name in names])

    @property
    def n_filled_(self) -> Any:
        """How many missing values are filled in to serve as lags; for a panel, a Series."""
        check_is_fitted(self)
        return self._layout.per_series(self._count_gaps(), name="n_filled")

    def _make_schedule(self, history: Panel) -> Schedule:
        """The regressors that the strategy needs for `self._design`."""
        raise NotImplementedError

    def _steps_at_once(self) -> int | None:
        """How far the regressors predict from one origin; None if they go step by step."""
        return None

    def _choose_transformers(self, history: Panel) -> list[Any]:
        _, regressor = final_step(self.estimator)
        horizon = self._steps_at_once() or usual_horizon(history.axis)
        return automatic_transformers(history, regressor, horizon, self._declared_past_covariates())

    def _fit(self, history: Panel) -> None:
        source = self._fit_design(history)
        fit_params = getattr(self, "_fit_params", {})
        self._learners: list[Learner] = fit_learners(
            source, self._blank, self._schedule.tasks, fit_params, self.n_jobs
        )
        warn_of_neighbours(source, self._schedule.tasks[0], self._learners[0])
        self._check_engine()
        if place_of_auto(self.target_transformer) is None:
            warn_of_unfit_target(history, self._learners[0].regressor)

    def _fit_design(self, history: Panel, is_whole: bool = True) -> ExampleSource:
        """Fit all that comes before the learners. `is_whole` is False for one of many parts."""
        own = self._own_steps(history)
        past_names = self._declared_past_covariates()
        steps = split_steps(configured(self.estimator, self._seed), own, bool(past_names))
        check_single_output(steps.regressor)
        keeps_frames = bool(steps.behind) or family(steps.regressor) is None
        design = Design(steps.front, len(own), steps.deferred, self.series_feature, keeps_frames)
        # A covariate that is constant here may have varied in another part, or for a frozen step.
        finds_constants = is_whole and not frozen_parts(self.estimator)
        design.learn_past_covariates(history, past_names, finds_constants)
        if finds_constants:
            # A user's formula, such as price times volume, needs no data to know a column's effect.
            design.find_constants(history, exact_too=not has_own_code(self.estimator))
        known = design.fit(history)
        if not design.columns:
            raise ValueError(
                "The regressor would get no features. Ask for lags, or give X some covariates."
            )
        self._blank = Learner(steps.behind, steps.regressor, design.lagged)
        return self._adopt(design, history, known)

    def _adopt(
        self, design: Design, history: Panel, known: pd.DataFrame | None = None
    ) -> ExampleSource:
        """Take a fitted design, with `history` as the training data."""
        self._design = design
        self._schedule = self._make_schedule(history)
        self._training = Training(history)
        source = ExampleSource.of(design, history, self._schedule.round_length, known)
        source.check_size(type(self).__name__)
        report_gaps(self._observed, self._count_gaps())
        design.past.report_empty_cells(history)
        return source

    def _own_steps(self, history: Panel) -> list[WindowFeatures]:
        """The steps that `lags` and `rolling` stand for."""
        lags = self.lags
        if lags is None and not lag_steps(self.estimator):
            lags = default_lags(history.axis.season_lengths, history.typical_length())
        lags = [] if lags is None else as_lags(lags)
        steps: list[WindowFeatures] = [LagFeatures(lags)] if lags else []
        if isinstance(self.rolling, str):
            readers = [*steps, *(step for _, step in lag_steps(self.estimator))]
            given = [window for step in readers for window in windows_of(step)]
            return [*steps, *automatic_rolling(history, given, self._steps_at_once() or 1)]
        for item in [] if self.rolling is None else np.array(self.rolling, object).ravel():
            steps.append(
                clone(item) if isinstance(item, RollingFeatures) else RollingFeatures(item)
            )
        return steps

    def _first_round(self) -> list[Learner]:
        """The learners that see every lag of the past covariates."""
        return self._learners[: len(self._schedule.aheads)]

    def _obstacle(self) -> str:
        """Why the kernel is not used; empty if it is."""
        if self.engine == "general":
            return 'engine="general" was asked for'
        forms = (compiled_form(learner, self._learners[0]) for learner in self._learners)
        return next((form for form in forms if isinstance(form, str)), "")

    def _check_engine(self) -> None:
        if self.engine == "compiled" and (obstacle := self._obstacle()):
            raise ValueError(
                f'engine="compiled" cannot be used: {obstacle}. With engine="auto" the '
                "estimator's own predict runs in such cases."
            )
        form = None if self.engine == "general" else compiled_form(self._learners[0])
        if isinstance(form, Compiled) and self._design.windows and not any(form.columns):
            warn_fallback(
                "The Pipeline drops every lag before the regressor sees it. Give its "
                'ColumnTransformer remainder="passthrough", or set lags=0 if that is meant.'
            )

    def _count_gaps(self) -> np.ndarray:
        """For each series, how many missing values are filled in to serve as lags."""
        if not self._design.windows:
            return np.zeros(self._observed.n_series, np.int64)
        return count_gaps(self._observed)

    def _grow_to(self, observed: Panel) -> None:
        reported = self._count_gaps()
        super()._grow_to(observed)
        report_gaps(self._observed, self._count_gaps(), reported)

    def _update(self, history: Panel, before: Panel) -> None:
        if history.n_series > before.n_series:
            new = history.select(np.arange(before.n_series, history.n_series))
            self._design = self._design.with_series(new)

    def _memory(self) -> int | None:
        return None if self._design.reads_whole_history(self._history) else self._design.reach

    @property
    def _allows_missing_covariates(self) -> bool:  # type: ignore[override]
        return imputes(self.estimator) or takes_missing(self.estimator)

    @property
    def _extrapolates_covariates(self) -> bool:  # type: ignore[override]
        return not is_piecewise_constant(self._learners[0].regressor)

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return predicts_mean(self._learners[0].regressor)

    def _past_only_covariates(self) -> list[str]:
        return [name for name in self._design.dropped if name in self._layout.covariates.names]

    def _shortest_history(self) -> int:
        # Differences use up the first values.
        return self._design.reach + sum(step.memory for step in self._chain.steps)

    def _unusable(self, history: Panel) -> dict[int, str]:
        needed = self._design.reach
        lengths = history.offsets[1:] - history.first_values()
        return {
            position: f"It has {lengths[position]} sample(s), and the lags reach {needed} back."
            for position in np.flatnonzero(lengths < needed).tolist()
        }

    def _fitted(self, history: Panel) -> np.ndarray:
        source = ExampleSource.of(self._design, history, 1, whole=self._transformed_history())
        return source.one_step(self._schedule.tasks[0], self._learners[0])

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._rollout().forecast(history, self._checked_future(future))

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        future = self._checked_future(future)
        rollout = self._rollout()
        errors = self._errors()
        forecast = rollout.forecast(history, future)
        scales = self._error_scales(future)
        if trajectories := errors.trajectories_for(future):
            paths = trajectories.draw(future, n_paths, seeds).T
            paths *= trajectories.sizes(future, forecast, scales)
        else:
            paths = errors.draw(future, scales, rollout, n_paths, seeds)
            # Nothing is fed back within a round, so there all paths share one prediction.
            if future.lengths.max() > self._schedule.round_length:
                rollout.simulate(history, future, paths)
                paths -= forecast
                paths *= errors.corrections.take(future.row_numbers(), mode="clip")
        paths += forecast
        return np.maximum(paths, rollout.floor, out=paths).T

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray | None:
        future = self._checked_future(future)
        trajectories = self._errors().trajectories_for(future)
        if trajectories is None:
            return None
        rollout = self._rollout()
        forecast = rollout.forecast(history, future)
        sizes = trajectories.sizes(future, forecast, self._error_scales(future))
        values = forecast[:, None] + sizes[:, None] * trajectories.quantiles(future, quantiles)
        return np.maximum(values, rollout.floor)

    def _explain(self, history: Panel, future: Panel) -> dict[str, np.ndarray] | None:
        from skts.models.reduction._explanation import explain

        stops = self._history.find(future.ids, future.steps[future.offsets[:-1]] - 1) + 1
        if (self._own_weights(future.ids, stops) < 1).any():
            return None  # a young series' forecast is not the regressor's alone
        return explain(self._rollout(), history, self._checked_future(future))

    def _checked_future(self, future: Panel) -> Panel:
        """The future as the rollout needs it, or an error if the strategy cannot reach it."""
        return future

    def _rollout(self) -> Rollout:
        use_kernel = self.engine != "general"
        whole = self._transformed_history()
        return Rollout(self._design, self._schedule, self._learners, whole, use_kernel, self.n_jobs)

    @property
    def _lower_bound(self) -> float:  # type: ignore[override]
        return self._rollout().floor

    def _n_paths(self) -> int:
        return 1000

    def _complete_calibration(self) -> None:
        self._training.calibration.complete(self._measure_errors)

    def _measure_errors(self) -> Errors | BaselineErrors:
        training = self._training.panel
        if not self._has_running_baseline:
            return calibrate(self._rollout(), training, self._training.pools_series)
        folds, _ = held_out_folds(self._rollout(), training)
        rows = self._history.find(training.per_row(training.ids), training.steps)
        # An update may have filled gaps since.
        before = np.where(np.isnan(training.y), np.nan, self._stages[-2][rows])
        step = self._chain.steps[-1]
        return BaselineErrors.measure(folds, training, step, training.with_y(before))

    def _errors(self) -> Errors:
        errors = self._training.calibration.get(self._measure_errors)
        assert isinstance(errors, Errors)
        return errors

    @property
    def _has_running_baseline(self) -> bool:
        last = self._chain.steps[-1:]
        return any(step.reads_whole_history and not step.is_rowwise for step in last)

    def _baseline_errors(self) -> BaselineErrors:
        errors = self._training.calibration.get(self._measure_errors)
        assert isinstance(errors, BaselineErrors)
        return errors

    def _staged_paths(
        self, stages: list[Panel], future: Panel, n_paths: int, seed: int, stage: int = 0
    ) -> np.ndarray:
        if not self._has_running_baseline:
            return super()._staged_paths(stages, future, n_paths, seed, stage)
        check_simulation(len(future), n_paths)
        draws = self._baseline_errors().draw(future, n_paths, series_seeds(future, seed))
        return self._around_forecast(draws, stages, future, stage)

    def _mapped_quantiles(
        self, stages: list[Panel], future: Panel, quantiles: np.ndarray, stage: int = 0
    ) -> np.ndarray | None:
        earlier_steps = self._chain.steps[stage:-1]
        if not (self._has_running_baseline and all(step.is_rowwise for step in earlier_steps)):
            return super()._mapped_quantiles(stages, future, quantiles, stage)
        distances = self._baseline_errors().quantiles(quantiles)
        return self._around_forecast(distances, stages, future, stage)

    def _staged_means(self, stages: list[Panel], future: Panel, seed: int) -> np.ndarray:
        earlier = TargetChain(self._chain.transformers[:-1])
        if not (self._has_running_baseline and earlier.keeps_means):
            return super()._staged_means(stages, future, seed)
        step = self._chain.steps[-1]
        forecast = step.inverse(self._forecast(stages[-1], future)[:, None], stages[-2], future)
        means = self._baseline_errors().means(step, stages[-2], future, forecast[:, 0])
        return earlier.inverse(means[:, None], stages, future)[:, 0]

    def _around_forecast(
        self, distances: np.ndarray, stages: list[Panel], future: Panel, stage: int
    ) -> np.ndarray:
        """The values at `stage` that lie these distances from the forecast, in units of z."""
        step = self._chain.steps[-1]
        forecast = step.inverse(self._forecast(stages[-1], future)[:, None], stages[-2], future)
        sizes = self._baseline_errors().sizes(step, stages[-2], future, forecast[:, 0])
        earlier = TargetChain(self._chain.transformers[:-1])
        return earlier.inverse(forecast + sizes[:, None] * distances, stages, future, stage)

    def _error_scales(self, future: Panel) -> np.ndarray:
        """The size of the errors of each series that is forecast."""
        errors = self._errors()
        scales = errors.scales_of(future.ids)
        if len(unseen := np.flatnonzero(np.isnan(scales))):
            one_step_size = np.sqrt(np.mean(errors.values[:, 0] ** 2))
            scales[unseen] = self._residual_sizes(future.select(unseen)) / (one_step_size or 1)
        return scales

    def _residual_sizes(self, future: Panel) -> np.ndarray:
        """For new and very short series, whose residuals are as good as held out."""
        whole = self._transformed_history()
        stops = whole.find(future.ids, future.steps[future.offsets[:-1]] - 1) + 1
        past = whole.windows(future.ids, whole.offsets[future.ids], stops)
        residuals = past.y - self._fitted(past)
        sizes = np.sqrt(past.mean(residuals**2))
        return np.where(past.count(residuals) >= 3, sizes, fallback_scale(past))

    def _training_matrix(self, number: int) -> tuple[pd.DataFrame, pd.Series]:
        check_is_fitted(self)
        return training_matrix(self._rollout(), self._training.panel, number)

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        return suggest_params(self, trial, hints)
