"""What the recursive and the direct strategy share: one global regressor per step ahead."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from skts.core._base import BaseForecaster
from skts.core._errors import TooFewErrorsError, first_few, warn_fallback
from skts.core._hints import SearchHints
from skts.core._panel import Panel
from skts.core._params import ESTIMATOR, Integer, ListOf, Options
from skts.core._random_walk import fallback_scale
from skts.features._lags import LagFeatures
from skts.features._rolling import RollingFeatures
from skts.features._window_features import WindowFeatures
from skts.features._windows import as_lags
from skts.models.reduction._calibration import calibrate
from skts.models.reduction._compiled import Compiled
from skts.models.reduction._design import Design
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._flatten import family
from skts.models.reduction._inspection import importances, labelled_matrix
from skts.models.reduction._learner import Learner, configured
from skts.models.reduction._rollout import roll_out
from skts.models.reduction._search_space import (
    default_lags,
    suggest_lags,
    suggest_regressor_params,
)
from skts.models.reduction._shocks import Errors
from skts.models.reduction._steps import lag_steps, pipeline_steps, split_steps


@dataclass
class Training:
    """The panel that was fitted on. Its errors are measured when intervals are first asked for."""

    panel: Panel
    errors: Errors | None = None


class ReductionForecaster(BaseForecaster):
    """Reduces forecasting to regression on a table of lags."""

    estimator: Any
    lags: Any
    rolling: Any
    series_feature: bool
    engine: str
    n_jobs: int | None
    _uses_wall_clock = True
    _parameter_constraints: dict[str, list[Any]] = {
        "estimator": ESTIMATOR,
        "lags": [None, Integer(0), ListOf(Integer(1), allow_empty=True)],
        "rolling": [
            None,
            Integer(1),
            RollingFeatures,
            ListOf(Integer(1), RollingFeatures, allow_empty=True),
        ],
        "series_feature": [bool],
        "engine": [Options("auto", "compiled", "general")],
    }

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the past, with one model for all series.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array, optional
            The weight of each row as a target. A row of weight 0 still serves as a lag.
        """
        return self._fit_rows(X, y, sample_weight)

    @property
    def lags_(self) -> list[int]:
        """The lags of the target that the regressor gets."""
        check_is_fitted(self)
        return sorted({w.lag for w in self._design.windows if w.statistic == "value"})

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
        shares = [importances(learner) for learner in self._learners]
        mean = pd.concat(shares, axis=1).fillna(0).mean(axis=1).rename("importance")
        return mean.sort_values(ascending=False, kind="stable")

    @property
    def n_filled_(self) -> Any:
        """How many missing values are filled in to serve as lags; for a panel, a Series."""
        check_is_fitted(self)
        return self._layout.per_series(self._count_gaps(self._observed), name="n_filled")

    def _n_steps(self) -> int:
        """How many steps ahead get a regressor of their own."""
        return 1

    def _fit(self, history: Panel) -> None:
        source = self._fit_design(history)

        def fit_step(ahead: int) -> Learner:
            learner = self._new_learner()
            return learner.fit(source.examples(ahead, learner, report=ahead == 0))

        # Regressors release the interpreter's lock while they fit, and threads share the data.
        steps = range(self._n_steps())
        run = Parallel(self.n_jobs if len(steps) > 1 else 1, require="sharedmem")
        self._learners: list[Learner] = run(delayed(fit_step)(ahead) for ahead in steps)
        self._check_engine()

    def _fit_design(self, history: Panel, like: Design | None = None) -> ExampleSource:
        self._training = Training(history)
        if like is None:
            own = self._own_steps(history)
            steps = split_steps(configured(self.estimator, self._seed), own)
            keeps_frames = bool(steps.behind) or family(steps.regressor) is None
            self._design = Design(
                steps.front, len(own), steps.deferred, self.series_feature, keeps_frames
            )
            self._blank = Learner(steps.behind, steps.regressor, [])
            known = self._design.fit(history)
        else:
            self._design = like.with_series(history)
            known = None
        if not self._design.columns:
            raise ValueError(
                "The regressor would get no features. Ask for lags, or give X some covariates."
            )
        source = ExampleSource.of(self._design, history, self._n_steps(), known)
        source.check_size(type(self).__name__)
        self._report_gaps(np.zeros(0, np.int64))
        return source

    def _new_learner(self) -> Learner:
        transformers = [clone(transformer) for transformer in self._blank.transformers]
        return Learner(transformers, clone(self._blank.regressor), self._design.lagged)

    def _own_steps(self, history: Panel) -> list[WindowFeatures]:
        """The steps that `lags` and `rolling` stand for."""
        lags = self.lags
        if lags is None and not lag_steps(self.estimator):
            typical = int(np.median(history.offsets[1:] - history.first_values()))
            lags = default_lags(history.axis.season_lengths, typical)
        lags = [] if lags is None else as_lags(lags)
        rolling = [] if self.rolling is None else np.atleast_1d(self.rolling).tolist()
        return [
            *([LagFeatures(lags)] if lags else []),
            *(clone(r) if isinstance(r, RollingFeatures) else RollingFeatures(r) for r in rolling),
        ]

    def _obstacle(self) -> str:
        """Why the kernel is not used; empty if it is."""
        if self.engine == "general":
            return 'engine="general" was asked for'
        twins = (learner.compiled() for learner in self._learners)
        return next((twin for twin in twins if isinstance(twin, str)), "")

    def _check_engine(self) -> None:
        if (obstacle := self._obstacle()) and self.engine == "compiled":
            raise ValueError(
                f'engine="compiled" cannot be used: {obstacle}. With engine="auto" the '
                "estimator's own predict runs in such cases."
            )
        twin = None if obstacle else self._learners[0].compiled()
        if isinstance(twin, Compiled) and self._design.windows and not any(twin.columns):
            warn_fallback(
                "The Pipeline drops every lag before the regressor sees it. Give its "
                'ColumnTransformer remainder="passthrough", or set lags=0 if that is meant.'
            )

    def _count_gaps(self, panel: Panel) -> np.ndarray:
        if not self._design.windows or not np.isnan(panel.y).any():
            return np.zeros(panel.n_series, np.int64)
        return panel.offsets[1:] - panel.first_values() - panel.count(panel.y)

    def _report_gaps(self, reported: np.ndarray) -> None:
        panel = self._observed
        counts = self._count_gaps(panel)
        new = np.flatnonzero(counts > np.pad(reported, (0, len(counts) - len(reported))))
        if len(new):
            labels = first_few(repr(panel.layout.label(series)) for series in new.tolist())
            where = "" if panel.layout.keys is None else f" in series {labels}"
            warn_fallback(
                f"{counts[new].sum()} value(s) of y are missing{where}. They are not learned "
                "from, and as lags they are filled from the past: with the last value or the "
                "one a season earlier, whichever had been closer. n_filled_ counts them."
            )

    def _update(self, history: Panel, before: Panel) -> None:
        if history.n_series > before.n_series:
            new = history.select(np.arange(before.n_series, history.n_series))
            self._design = self._design.with_series(new)

    def update(self, X: Any, y: Any) -> Self:
        """Take in new observations without estimating again, and move the cutoff.

        Rows may fill gaps and bring new series, which the global model forecasts like the rest.
        They may not change known values.
        """
        check_is_fitted(self)
        reported = self._count_gaps(self._observed)
        super().update(X, y)
        self._report_gaps(reported)
        return self

    def _memory(self) -> int | None:
        # A gap in a lagged covariate is filled from further back.
        if self._design.covariate_reach and self._history.X.isna().any(axis=None):
            return None
        return self._design.reach

    def _past_only_covariates(self) -> list[str]:
        names = self._layout.covariates.names
        return [name for name in self._design.dropped if name in names]

    def _unusable(self, history: Panel) -> dict[int, str]:
        needed, lengths = self._design.reach, history.offsets[1:] - history.first_values()
        return {
            position: f"It has {lengths[position]} sample(s), and the lags reach {needed} back."
            for position in np.flatnonzero(lengths < needed).tolist()
        }

    def _fitted(self, history: Panel) -> np.ndarray:
        return ExampleSource.of(self._design, history, 1).one_step(self._learners[0])

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._roll_out(history, future, np.zeros((1, len(future))))[0]

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        paths = self._roll_out(history, future, self._shocks(future, n_paths, seeds))
        corrections, forecast = self._errors().corrections, self._forecast(history, future)
        paths -= forecast
        paths *= corrections[np.minimum(future.row_numbers(), len(corrections) - 1)]
        paths += forecast
        return paths.T

    def _roll_out(self, history: Panel, future: Panel, paths: np.ndarray) -> np.ndarray:
        use_kernel = self.engine != "general"
        return roll_out(
            self._design, self._learners, history, future, paths, use_kernel, self.n_jobs
        )

    def _n_paths(self) -> int:
        return 1000

    def _shocks(self, future: Panel, n_paths: int, seeds: np.ndarray) -> np.ndarray:
        """Errors to add, as paths by future rows."""
        errors = self._errors()
        scales = errors.scales_of(future.ids)
        if (is_new := np.isnan(scales)).any():
            scales[is_new] = self._scales_of_unseen(future.select(np.flatnonzero(is_new)), errors)
        return errors.draw(future, scales, n_paths, seeds)

    def _errors(self) -> Errors:
        training = self._training
        if training.errors is None:
            source = ExampleSource.of(self._design, training.panel, len(self._learners))
            training.errors = calibrate(source, self._learners, self.engine != "general")
        if training.errors is None:
            raise TooFewErrorsError(
                f"Intervals come from the errors on training rows that are held out, and "
                f"{len(training.panel)} sample(s) are too few for that. Give more data, or use "
                "shorter lags."
            )
        return training.errors

    def _scales_of_unseen(self, future: Panel, errors: Errors) -> np.ndarray:
        """The size of the errors of new and very short series, which the fit has hardly seen."""
        whole = self._history.with_y(self._stages[-1])
        stops = whole.find(future.ids, future.steps[future.offsets[:-1]] - 1) + 1
        past = whole.windows(future.ids, whole.offsets[future.ids], stops)
        residuals = past.y - self._fitted(past)
        one_step = np.sqrt(past.mean(residuals**2))
        sizes = np.where(past.count(residuals) >= 3, one_step, fallback_scale(past))
        return sizes / (np.sqrt(np.mean(errors.values[:, 0] ** 2)) or 1)

    def _training_matrix(self, ahead: int) -> tuple[pd.DataFrame, pd.Series]:
        check_is_fitted(self)
        panel, learner = self._training.panel, self._learners[ahead]
        source = ExampleSource.of(self._design, panel, len(self._learners))
        examples = source.examples(ahead, learner, compact=False)
        return labelled_matrix(learner, learner.prepare(examples.features), examples, panel)

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        path, regressor = list(pipeline_steps(self.estimator, "estimator__"))[-1]
        suggested = suggest_regressor_params(regressor, trial, hints)
        params = {path + name: value for name, value in suggested.items()}
        steps = lag_steps(self.estimator)
        lags = [(path, step) for path, step in steps if isinstance(step, LagFeatures)]
        if self.lags is not None and not lags:
            if own := as_lags(self.lags):
                params["lags"] = suggest_lags(trial, hints, own)
        elif not steps:
            params["lags"] = suggest_lags(trial, hints, None)
        elif self.lags is None and len(lags) == 1:
            path, step = lags[0]
            params[f"estimator__{path}lags"] = suggest_lags(trial, hints, as_lags(step.lags))
        return params
