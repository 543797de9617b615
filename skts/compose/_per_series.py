"""One model for each series."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.validation import check_is_fitted

from skts.compose._wrapper import WrapperForecaster
from skts.core._base import BaseForecaster
from skts.core._dispatch import point_is_mean
from skts.core._errors import TooFewErrorsError, first_few, warn_fallback
from skts.core._handle import ForecasterHandle
from skts.core._introspection import last_estimator, past_only_covariates
from skts.core._members import (
    added_rows,
    answerable_rows,
    fit_member,
    member_fitted,
    member_forecast,
    member_means,
    member_paths,
    member_quantiles,
    updated_member,
)
from skts.core._panel import Panel
from skts.core._parallel import fit_each, single_threaded
from skts.core._random_walk import fallback_scale
from skts.core._uncertainty import gaussian_quantiles, standard_normal


class PerSeriesForecaster(WrapperForecaster):
    """Fit a separate copy of any model to each series of a panel.

    Each copy sees one series, indexed by time alone. A series whose fit fails gets the naive
    forecast and a row in `failures_`. A new series given to `update` gets a copy of its own.

    Parameters
    ----------
    estimator : forecaster, Pipeline, search or regressor
        The model to copy. Intervals need `predict_quantiles` or `simulate` at its end.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    n_jobs : int, optional
        How many series to fit at once; -1 uses all cores. Each copy then runs on one thread,
        unless it has a positive `n_jobs` of its own.

    Attributes
    ----------
    estimators_ : dict
        The fitted copies, by series label. A single series has the label None.

    Examples
    --------
    >>> import skts
    >>> from sklearn.linear_model import Ridge
    >>> X, y = skts.datasets.load_tourism()
    >>> model = skts.PerSeriesForecaster(skts.RecursiveForecaster(Ridge(), lags=4)).fit(X, y)
    >>> len(model.estimators_), model.forecast(2).shape
    (20, (40, 1))
    """

    _learns_per_series = True

    def __init__(
        self, estimator: Any, *, target_transformer: Any = None, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    @property
    def estimators_(self) -> dict[Any, Any]:
        """The fitted copies, by series label."""
        check_is_fitted(self)
        return {self._layout.label(i): member for i, member in self._members.items()}

    def _fit(self, history: Panel) -> None:
        self._members: dict[int, Any] = {}
        self._errors: dict[int, str] = {}
        self._fit_new(history)

    def _fit_new(self, history: Panel) -> None:
        series = _each_series(history)
        if history.layout.n_series == 1:
            self._members = {0: _fit_copy(self.estimator, series[0])}
            return
        is_parallel = effective_n_jobs(self.n_jobs) > 1
        template = single_threaded(self.estimator) if is_parallel else self.estimator
        members, errors = fit_each(partial(_fit_copy, template), series, history, self.n_jobs)
        self._members = self._members | members
        self._errors = self._errors | errors

    def _update(self, history: Panel, before: Panel) -> None:
        added = np.zeros(len(history), dtype=bool)
        added[added_rows(history, before)] = True
        changed = [i for i in np.flatnonzero(history.total(added)).tolist() if i in self._members]
        members = dict(self._members)
        each_changed = _each_series(history.select(np.array(changed, dtype=np.int64)))
        for i, one in zip(changed, each_changed, strict=True):
            rows = np.flatnonzero(added[history.offsets[i] : history.offsets[i + 1]])
            members[i] = updated_member(members[i], one, rows)
        self._members = members
        if history.n_series > before.n_series:
            self._fit_new(history.select(np.arange(before.n_series, history.n_series)))

    def _past_only_covariates(self) -> list[str]:
        # If every fit failed there is no member, and the base class goes on to say why.
        return past_only_covariates(next(iter(self._members.values()), None))

    def _unusable(self, history: Panel) -> dict[int, str]:
        return {i: self._errors[s] for i, s in enumerate(history.ids.tolist()) if s in self._errors}

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._gather(history, lambda member, one, _: member_fitted(member, one))

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._gather(future, lambda member, one, _: member_forecast(member, one))

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return all(map(point_is_mean, self._members.values()))

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        return self._gather(future, lambda member, one, _: member_means(member, one))

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._spread(
            history,
            future,
            lambda member, one, _: member_quantiles(member, one, quantiles),
            lambda mean, std, one, _: gaussian_quantiles(mean, std, quantiles),
        )

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        def walk(mean: np.ndarray, std: np.ndarray, one: Panel, i: int) -> np.ndarray:
            steps = np.sqrt(np.diff(std**2, prepend=0))[:, None]
            noise = standard_normal(one, n_paths, seeds[i : i + 1])
            return mean[:, None] + np.cumsum(steps * noise, axis=0)

        return self._spread(
            history,
            future,
            lambda member, one, i: member_paths(member, one, n_paths, int(seeds[i])),
            walk,
        )

    def _spread(
        self,
        history: Panel,
        future: Panel,
        answer: Callable[[Any, Panel, int], np.ndarray],
        walk: Callable[[np.ndarray, np.ndarray, Panel, int], np.ndarray],
    ) -> np.ndarray:
        """Each copy's `answer`; a copy that cannot measure its spread gets a random walk's."""
        scales = fallback_scale(history)
        reasons = {}

        def answer_or_walk(member: Any, one: Panel, i: int) -> np.ndarray:
            try:
                return answer(member, one, i)
            except TooFewErrorsError as error:
                if history.layout.n_series == 1:
                    raise
                reasons[repr(future.layout.label(future.ids[i]))] = str(error)
            std = scales[i] * np.sqrt(np.arange(1, len(one) + 1))
            return walk(member_forecast(member, one), std, one, i)

        values = self._gather(future, answer_or_walk)
        if reasons:
            warn_fallback(
                f"{len(reasons)} series get the intervals of a random walk around their forecast: "
                f"{first_few(reasons)}. The first reason: {next(iter(reasons.values()))}"
            )
        return values

    def _gather(self, panel: Panel, answer: Callable[[Any, Panel, int], np.ndarray]) -> np.ndarray:
        parts = []
        for i, one in enumerate(_each_series(panel)):
            try:
                parts.append(answer(self._members[panel.ids[i]], one, i))
            except Exception as error:
                if panel.layout.keys is not None:
                    error.add_note(f"The series was {panel.layout.label(panel.ids[i])!r}.")
                raise
        return np.concatenate(parts)


def _each_series(panel: Panel) -> list[Panel]:
    """Each segment as a panel of one series without a label."""
    layout = replace(panel.layout, keys=None)
    return [
        Panel(
            layout,
            panel.axis,
            np.zeros(1, dtype=np.int64),
            np.array([0, rows.stop - rows.start]),
            panel.steps[rows],
            panel.y[rows],
            panel.X.iloc[rows],
            panel.given[rows],
            None if panel.weight is None else panel.weight[rows],
        )
        for rows in panel.slices()
    ]


def _fit_copy(template: Any, series: Panel) -> Any:
    # Gaps go along as NaN where they can, so that a copy fitted on frames finds the frequency.
    given = np.zeros(len(series), dtype=bool)
    given[answerable_rows(series)] = True
    member = fit_member(template, replace(series, given=given))
    final = last_estimator(member)
    if isinstance(final, BaseForecaster):
        expected = series.axis.describe()
        found = ForecasterHandle(final).layout.axis.describe()
        if found != expected:
            raise ValueError(
                f"The panel comes {expected}, but the {given.sum()} sample(s) of this series "
                f"alone seem to come {found}. Give more data."
            )
    return member
