"""The base class of every forecaster."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from skts.core._answers import Question, answer_future, answer_history, answer_rows
from skts.core._covariates import Covariates, changed_columns
from skts.core._errors import first_few, warn_fallback
from skts.core._features import record_columns
from skts.core._future import future_rows
from skts.core._grid import (
    build_future,
    build_history,
    check_future_covariates,
    cover_skipped_hour,
    extend_history,
    on_wall_clock,
)
from skts.core._layout import Layout, extreme_steps
from skts.core._limits import check_simulation
from skts.core._model import Model
from skts.core._panel import Panel
from skts.core._params import (
    N_JOBS,
    RANDOM_STATE,
    SEASON_LENGTH,
    HasMethods,
    Integer,
    ListOf,
    check_params,
    check_value,
)
from skts.core._rows import Rows, read_rows, read_weights
from skts.core._target_chain import TargetChain
from skts.core._uncertainty import as_seed, check_quantiles, interval_quantiles

_INVERTIBLE = HasMethods("fit", "transform", "inverse_transform")


class BaseForecaster(Model, RegressorMixin, BaseEstimator):
    """A regressor over time. Subclasses supply the mathematics that `Model` describes."""

    target_transformer: Any
    _chain: TargetChain
    _parameter_constraints: dict[str, list[Any]] = {
        "target_transformer": [None, _INVERTIBLE, ListOf(_INVERTIBLE, allow_empty=True)],
        "season_length": SEASON_LENGTH,
        "n_jobs": N_JOBS,
        "random_state": RANDOM_STATE,
    }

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
        """
        return self._fit_rows(X, y)

    def predict(self, X: Any) -> np.ndarray:
        """Answer each row of `X`: a forecast after the cutoff, a one-step fitted value before.

        Rows may come in any order. Rows without time are the next `len(X)` steps.
        """
        return self._answer(self._read(X), Question())[:, 0]

    def predict_quantiles(self, X: Any, quantiles: Iterable[float]) -> np.ndarray:
        """Quantiles between 0 and 1 for each row of `X`, as an array of rows by quantiles."""
        return self._answer(self._read(X), Question(check_quantiles(quantiles), seed=self._seed))

    def simulate(self, X: Any, n_paths: int = 1000, random_state: Any = 0) -> np.ndarray:
        """Draw possible futures for the rows of `X`, as an array of rows by paths."""
        rows = self._read(X)
        check_value("n_paths", n_paths, [Integer(1)])
        check_simulation(len(rows), n_paths)
        return self._answer(rows, Question(n_paths=n_paths, seed=as_seed(random_state)))

    def forecast(
        self, horizon: int, X: Any = None, level: float | Iterable[float] | None = None
    ) -> pd.DataFrame:
        """Forecast the steps after each series' cutoff.

        Parameters
        ----------
        horizon : int
            How many steps.
        X : DataFrame or array, optional
            Future covariates. On a panel, only the series that it holds are forecast.
        level : float or list of float, optional
            Interval levels in percent.

        Returns
        -------
        DataFrame
            Indexed by time, or by series and time, with the column `forecast` and, for each
            level, columns such as `lower_80` and `upper_80`.
        """
        check_is_fitted(self)
        bounds = interval_quantiles(level)
        ids, steps, frame = future_rows(self._layout, horizon, X, type(self).__name__)
        index = self._layout.index(ids, steps)
        if self._history.axis.kind != self._layout.axis.kind:
            steps = self._history.axis.to_steps(self._layout.axis.to_times(steps))
        columns = {"forecast": self._answer_steps(ids, steps, frame, Question())[:, 0]}
        if bounds:
            question = Question(np.array(list(bounds.values())), seed=self._seed)
            columns |= zip(bounds, self._answer_steps(ids, steps, frame, question).T, strict=True)
        return pd.DataFrame(columns, index=index)

    def update(self, X: Any, y: Any) -> Self:
        """Take in new observations without estimating again, and move the cutoff.

        Rows may fill gaps and bring new series, but may not change known values.
        """
        check_is_fitted(self)
        rows, name = self._read_observations(X, y), type(self).__name__
        layout, ids, steps = self._layout.extend(rows, name)
        frame = layout.covariates.select(rows, name)
        if absent := [column for column in layout.covariates.required if column not in frame]:
            raise ValueError(
                f"Covariates are missing: {first_few(map(repr, absent), limit=8)}. "
                "Give update the columns that fit had."
            )
        observed = extend_history(self._observed, layout, ids, steps, np.asarray(rows.y), frame)
        history = self._on_model_clock(observed)
        chain = self._chain.copy()  # so that an error leaves no trace of new series
        stages, refused = chain.forward(history, self._layout.n_series, self._refused)
        before = self._history.with_y(self._stages[-1])
        self._update(history.with_y(stages[-1]), before)
        self._chain = chain
        self._keep(observed, history, stages, refused)
        self._report_failures(known=self._failures)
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
        history, observed = self._history, self._observed
        fitted = answer_history(self, history.ids, Question())[:, 0]
        if history.axis.kind != observed.axis.kind:
            steps = history.axis.to_steps(observed.times())
            fitted = fitted[history.find(observed.per_row(observed.ids), steps)]
        residuals = (observed.y - fitted)[observed.given]
        return pd.Series(residuals, index=observed.index(observed.given), name="residual")

    @property
    def failures_(self) -> pd.DataFrame:
        """The series of a panel that the model could not take, with `reason` and `fallback`."""
        check_is_fitted(self)
        ids, keys = list(self._failures), self._layout.keys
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
        """The fitted target transformer, or a list of them."""
        check_is_fitted(self)
        fitted = self._chain.exposed()
        is_list = isinstance(self.target_transformer, list | tuple)
        return fitted if is_list else next(iter(fitted), None)

    def _fit_rows(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_params(self)
        rows = self._read_observations(X, y)
        weight = None if sample_weight is None else read_weights(sample_weight, len(rows))
        chain = self._new_chain()
        covariates = Covariates.learn(rows) if self._uses_covariates else Covariates.none()
        irregular = self._allows_irregular_time and not chain.transformers
        layout, ids, steps = Layout.learn(rows, covariates, irregular)
        frame = covariates.select(rows, type(self).__name__)
        observed = build_history(layout, ids, steps, np.asarray(rows.y), frame, weight)
        if hasattr(self, "_failures"):  # a fit that fails from here on leaves no stale model
            del self._failures
        record_columns(self, rows)
        copy_of_target = _copy_of_target(rows, frame)
        del rows, ids, steps, frame  # a large panel's copies need not outlive the model's fit
        self._chain, self._seed = chain, as_seed(getattr(self, "random_state", 0))
        history = self._on_model_clock(observed)
        empty = np.flatnonzero(history.count(history.y) == 0).tolist()
        stages, refused = chain.forward(history, 0, dict.fromkeys(empty, _NO_VALUES))
        self._raise_if_all_failed(refused, layout)
        self._keep(observed, history, stages, refused)
        self._fit(history.with_y(stages[-1]).select(np.setdiff1d(history.ids, list(refused))))
        if copy_of_target is not None and copy_of_target not in self._past_only_covariates():
            raise ValueError(
                f"X holds the target itself, {copy_of_target!r}, so the model would read the "
                f"answer off it. Use X.drop(columns={copy_of_target!r}), or split the table with "
                "skts.to_xy."
            )
        self._report_failures(known=None)
        return self

    def _new_chain(self) -> TargetChain:
        return TargetChain.of(self.target_transformer)

    def _keep(
        self, observed: Panel, history: Panel, stages: list[np.ndarray], refused: dict[int, str]
    ) -> None:
        # `_history` is `_observed` itself, unless the model counts steps on the wall clock.
        self._layout, self._observed, self._history = observed.layout, observed, history
        self._stages, self._refused = stages, refused

    def _on_model_clock(self, observed: Panel) -> Panel:
        wall = self._uses_wall_clock or (self._chain.uses_wall_clock and self._replays_history)
        return on_wall_clock(observed) if wall else observed

    def _refusals(self, history: Panel) -> dict[int, str]:
        """The stretches that get the fallback, by position."""
        refused = np.flatnonzero(np.isin(history.ids, list(self._refused))).tolist()
        return self._unusable(history) | {i: self._refused[history.ids[i]] for i in refused}

    def _raise_if_all_failed(self, failures: dict[int, str], layout: Layout) -> None:
        if len(failures) == layout.n_series:
            where = (
                "" if layout.n_series == 1 else f"No series can be fitted. {layout.label(0)!r}: "
            )
            raise ValueError(where + failures[0])

    def _report_failures(self, known: dict[int, str] | None) -> None:
        failures = dict(sorted(self._refusals(self._history.with_y(self._stages[-1])).items()))
        if known is None:
            self._raise_if_all_failed(failures, self._layout)
        self._failures: dict[int, str] = failures
        if new := [series for series in failures if series not in (known or {})]:
            warn_fallback(
                f"{type(self).__name__} cannot take {len(new)} of {self._layout.n_series} series: "
                f"{first_few(repr(self._layout.label(series)) for series in new)}. They get the "
                "naive forecast, their last value (NaN if they have none); failures_ lists them. "
                f"The first reason: {failures[new[0]]}"
            )

    def _read_observations(self, X: Any, y: Any) -> Rows:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        return read_rows(X, y)

    def _read(self, X: Any) -> Rows:
        check_is_fitted(self)
        rows = read_rows(X)
        width = len(rows.column_names)
        if not rows.named and self.n_features_in_ and width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return rows

    def _answer(self, rows: Rows, question: Question) -> np.ndarray:
        ids, steps = self._layout.locate(rows, self._history.axis)
        frame = self._layout.covariates.select(rows, type(self).__name__)
        return self._answer_steps(ids, steps, frame, question)

    def _answer_steps(
        self, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame, question: Question
    ) -> np.ndarray:
        history = self._history
        result = np.empty((len(ids), question.width))
        ahead = steps > history.steps[history.offsets[ids + 1] - 1]
        if not ahead.all():
            rows = self._history_rows(ids[~ahead], steps[~ahead])
            self._warn_if_covariates_changed(frame[~ahead], rows)
            result[~ahead] = answer_rows(self, ids[~ahead], rows, question)
            frame = frame[ahead].reset_index(drop=True)
        if ahead.any():
            future, rows = build_future(history, ids[ahead], steps[ahead], frame)
            stops = history.offsets[future.ids + 1]
            result[ahead] = self._answer_future(future, stops, rows, question)
        return result

    def _warn_if_covariates_changed(self, frame: pd.DataFrame, rows: np.ndarray) -> None:
        # The two runs of autumn's repeated hour share a row, which can agree with only one.
        single = ~pd.Index(rows).duplicated(keep=False)
        if changed := changed_columns(frame[single], self._history.X.take(rows[single])):
            warn_fallback(
                "Rows of the training data get their fitted values, from the covariates seen in "
                f"training, so the other values given for {first_few(map(repr, changed))} are not "
                "used. To try out covariates, ask for rows after the cutoff."
            )

    def _answer_future(
        self, future: Panel, stops: np.ndarray, rows: np.ndarray, question: Question
    ) -> np.ndarray:
        rolls = self._needs_skipped_covariates or not self._chain.is_rowwise
        needed = future.X.drop(columns=self._past_only_covariates())
        check_future_covariates(replace(future, X=needed), skipped_too=rolls)
        if not self._chain.is_rowwise:
            future = replace(future, given=np.ones(len(future), dtype=bool))
        values = answer_future(self, future, stops, question)[rows]
        broken = ~np.isfinite(values).all(axis=1)
        if broken.any():
            broken &= ~np.isin(future.per_row(future.ids)[rows], list(self._failures))
        if broken.any():
            warn_fallback(
                f"{type(self).__name__} gives no finite value for {broken.sum()} rows, the first "
                f"at {future.describe_row(int(rows[broken].min()))}. The model may be explosive, "
                "or the series too short to measure its spread: check the data and the settings."
            )
        return values

    def _history_rows(self, ids: np.ndarray, steps: np.ndarray) -> np.ndarray:
        rows = self._history.find(ids, steps)
        if (rows < 0).any():
            index = self._layout.index(ids[rows < 0], steps[rows < 0], self._history.axis)
            where = "before" if self._layout.axis.is_regular else "before or between the rows of"
            raise ValueError(
                f"These rows lie {where} the training data: {first_few(index)}. A forecaster "
                "answers its training rows and later ones. In cross-validation, split by time, "
                "for example with skts.RollingOriginSplit."
            )
        return rows

    def _predict_from(self, X: Any, origins: pd.Index, quantiles: Any = None) -> np.ndarray:
        """Forecast rows of the history, each as if the data ended at its time in `origins`.

        This is a backtest without refits in one batch, for models with `_replays_history`.
        Covariates come from the history. The result has one column, or one per quantile.
        """
        history = self._history
        ids, steps = self._layout.locate(self._read(X), history.axis)
        rows = self._history_rows(ids, steps)
        origin_steps = history.axis.floor(history.axis.conform(origins))[0]
        at_origin = self._history_rows(ids, np.minimum(origin_steps, steps - 1))
        if not history.given[at_origin].all():
            at_origin = history.last_seen(np.where(history.given, 0.0, np.nan))[at_origin]
        stretch, stops = pd.factorize(at_origin + 1)
        series = history.ids[history.offsets.searchsorted(stops) - 1]
        future = history.windows(series, stops, extreme_steps(stretch, rows, len(stops)) + 1)
        if history.axis.kind != self._layout.axis.kind:
            future = cover_skipped_hour(future)
        places = future.offsets[stretch] + rows - stops[stretch]
        asked = np.zeros(len(future), dtype=bool)
        asked[places] = True
        future = replace(future, y=np.full(len(future), np.nan), given=asked)
        levels = None if quantiles is None else check_quantiles(quantiles)
        return self._answer_future(future, stops, places, Question(levels, seed=self._seed))


def _copy_of_target(rows: Rows, covariates: pd.DataFrame) -> str | None:
    """The covariate that has the name and the values of y, if there is one."""
    name = rows.y_name
    if not isinstance(name, str) or name not in covariates or covariates[name].dtype.kind == "O":
        return None
    values = covariates[name].to_numpy(np.float64, na_value=np.nan)
    return name if np.array_equal(values, np.asarray(rows.y), equal_nan=True) else None


_NO_VALUES = "Every value of y is NaN; at least 1 observation is needed."
