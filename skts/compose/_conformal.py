"""Intervals for any model, from its own past errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.compose._conformal_scores import ErrorPool, conformal_quantiles, errors_needed
from skts.compose._later_errors import PendingForecasts
from skts.compose._past_errors import CV, WrapperTarget, change_scale, default_split, past_errors
from skts.compose._wrapper import WrapperForecaster
from skts.core._base import BaseForecaster
from skts.core._covariate_checks import is_muted
from skts.core._dependence import Dependence
from skts.core._dispatch import point_is_mean
from skts.core._errors import warn_fallback
from skts.core._handle import ForecasterHandle
from skts.core._introspection import unwrap
from skts.core._late_target import count_late_rows
from skts.core._means import UNSURE_BOUNDS
from skts.core._panel import Panel
from skts.core._params import Integer, Options, Real

# With this many errors for a step, a series is better off without those of the others.
_ENOUGH_ALONE = 100
# For each step, over all series; this many fix a 95% bound to within about 5%.
_WANTED_ERRORS = 500
_FEWEST_WINDOWS = 5
_MOST_WINDOWS = 100
# These bound the memory that updates can take, to about 200 MB.
_REMEMBERED_ERRORS = 5_000_000
_MOST_PER_STEP = 1000
# In place of a series id: the errors of all series.
_POOLED = -1


class ConformalForecaster(WrapperForecaster):
    """Give any regressor, Pipeline or forecaster intervals made from its backtest errors.

    Each step ahead has its own errors. Of `n` of them, the interval at level `p` takes the
    `ceil((n + 1) * p)`-th smallest, so 80% needs 4 errors and 95% needs 19. With fewer, the
    bounds go on along a Student's t curve, and a `FallbackWarning` says so. Quantiles never cross.

    `update` scores the forecasts that the new observations settle. Those errors join the others,
    and widen or narrow the intervals of their series.

    A Pipeline step in front of this forecaster is fitted before the backtest, on its windows too.
    Put one that learns from the target, such as `SelectKBest`, inside `estimator`.

    Parameters
    ----------
    estimator : forecaster, Pipeline or regressor
        Makes the point forecasts. It is fitted on all the data after the backtest.
    cv : splitter or int, optional
        The backtest, usually a `RollingOriginSplit` with the horizon that will be asked for. By
        default up to 100 windows (or this many) in the later half of the data, each as long as
        the estimator's `horizon`, or else one season and at least 10 steps.
    refit : bool, int or "auto", default="auto"
        As in `backtest`. "auto" spreads at most five fits over the windows.
    symmetric : bool, default=True
        False takes each bound from the signed errors, so intervals follow skew and bias. That
        needs twice as many errors.
    pool : bool or "auto", default="auto"
        Whether the series of a panel share their errors, each divided by its series' mean change.
        With "auto", a series keeps to its own once it has 100 for a step.
    adaptation_rate : float, default=0.02
        The weight of each new observation in the running error size that scales the intervals.
        At 0, new errors only join the old ones.
    target_transformer : transformer or list of transformers, optional
        Applied before `estimator`, so errors are measured on the transformed scale. The backtest
        fits it anew with each fit of `estimator`.
    n_jobs : int, optional
        Fits of the backtest to run at once.

    Attributes
    ----------
    estimator_ : estimator
        Fitted on all the data.
    n_errors_ : Series
        How many errors each step ahead has, over all series.

    References
    ----------
    Stankevičiūtė, Alaa and van der Schaar (2021). Conformal time-series forecasting. NeurIPS 34.

    Examples
    --------
    >>> import skts
    >>> from sklearn.impute import SimpleImputer
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import make_pipeline
    >>> X, y = skts.datasets.load_births()
    >>> regressor = make_pipeline(skts.LagFeatures([7, 14]), SimpleImputer(), Ridge())
    >>> cv = skts.RollingOriginSplit(horizon=7, n_splits=20)
    >>> model = skts.ConformalForecaster(regressor, cv).fit(X, y)
    >>> list(model.forecast(7, level=90))
    ['forecast', 'lower_90', 'upper_90']
    """

    _passes_on_new_series = True
    _calibrates_on_backtest = True
    _parameter_constraints: dict[str, list[Any]] = {
        "cv": CV,
        "refit": [bool, Integer(1), Options("auto")],
        "symmetric": [bool],
        "pool": [bool, Options("auto")],
        "adaptation_rate": [Real(0, 1)],
    }

    def __init__(
        self,
        estimator: Any,
        cv: Any = None,
        *,
        refit: bool | int | str = "auto",
        symmetric: bool = True,
        pool: bool | str = "auto",
        adaptation_rate: float = 0.02,
        target_transformer: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.refit = refit
        self.symmetric = symmetric
        self.pool = pool
        self.adaptation_rate = adaptation_rate
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    @property
    def n_errors_(self) -> pd.Series:
        """How many errors each step ahead has, over all series."""
        check_is_fitted(self)
        counts = self._errors.table["ahead"].value_counts().sort_index()
        return counts.rename_axis("step").rename("n_errors")

    def _fit(self, history: Panel) -> None:
        wanted = int(np.clip(_WANTED_ERRORS // history.n_series, _FEWEST_WINDOWS, _MOST_WINDOWS))
        cv = default_split(self.cv, history, [self.estimator], wanted)
        target = WrapperTarget(self._history, self.target_transformer, self._chain)
        errors = past_errors(self.estimator, history, target, cv, self.refit, self.n_jobs)
        if errors.empty:
            raise ValueError(
                "The backtest gave no finite forecast, so there are no errors to make intervals "
                "from. Check the estimator with skts.backtest."
            )
        super()._fit(history)
        scale = np.ones(history.layout.n_series)
        scale[history.ids] = change_scale(history)
        self._errors = ErrorPool.of(_error_table(history, errors), scale)
        table = self._errors.table
        by_origin = table.assign(origin=table["step"] - table["ahead"])
        self._dependence = Dependence.learn(
            by_origin.pivot(index=["series", "origin"], columns="ahead", values="score").to_numpy()
        )
        self._pending = PendingForecasts.start(self.estimator_, history)

    def _update(self, history: Panel, before: Panel) -> None:
        super()._update(history, before)
        scale = np.append(self._errors.scale, change_scale(history)[len(self._errors.scale) :])
        pool = replace(self._errors, scale=scale)
        errors, self._pending = self._pending.score(self.estimator_, history, before, pool.horizon)
        if len(errors):
            room = min(_REMEMBERED_ERRORS // (history.n_series * pool.horizon), _MOST_PER_STEP)
            had = pool.table.groupby(["series", "ahead"]).size().max()
            pool = pool.extended(
                _error_table(history, errors), self.adaptation_rate, max(room, had)
            )
        self._errors = pool

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return self.symmetric and super()._forecasts_mean

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        if self.symmetric:  # the sizes of errors say nothing of skew, which the member may know
            return super()._expected_values(history, future)
        offsets = np.empty((len(future), 1))
        for rows, scores in self._scores_by_rows(future):
            offsets[rows] = scores.mean()
        return self._around_forecast(history, future, offsets)[:, 0]

    def _members_for_points(self) -> list[Any]:
        if self.symmetric and not self._forecasts_mean:  # means come from the member's spread
            return []
        needs_distribution = self.symmetric and not point_is_mean(self.estimator_)  # for its mean
        return [] if needs_distribution else [self.estimator_, self._pending.member]

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        offsets = np.empty((len(future), len(quantiles)))
        fewest = np.inf
        for rows, scores in self._scores_by_rows(future):
            offsets[rows] = conformal_quantiles(scores, quantiles, self.symmetric)
            if future.given[rows].any():
                fewest = min(fewest, len(scores))
        needed = errors_needed(quantiles, self.symmetric)
        if fewest < needed and not is_muted(UNSURE_BOUNDS):
            extreme = quantiles[np.abs(quantiles - 0.5).argmax()]
            warn_fallback(
                f"The {extreme:g} quantile (a {abs(200 * extreme - 100):g}% interval) needs at "
                f"least {needed} backtest errors for each step, but some steps have {fewest}. "
                "Those bounds assume normal errors. Give cv more windows, or ask for a lower level."
            )
        self._warn_if_beyond_backtest(future)
        return self._around_forecast(history, future, offsets)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        offsets = self._dependence.draw(future, n_paths, seeds)
        for rows, scores in self._scores_by_rows(future):
            offsets[rows] = conformal_quantiles(scores, offsets[rows], self.symmetric)
        self._warn_if_beyond_backtest(future)
        return self._around_forecast(history, future, offsets)

    def _warn_if_beyond_backtest(self, future: Panel) -> None:
        ahead = future.lengths - count_late_rows(self._history, future)
        horizon = self._errors.horizon
        if ahead.max() > horizon and not is_muted(UNSURE_BOUNDS):
            warn_fallback(
                f"The backtest measured errors up to {horizon} steps ahead, but {ahead.max()} are "
                "asked for. Later intervals widen as those of a random walk do. Pass "
                f"cv=skts.RollingOriginSplit({ahead.max()}, ...) to measure them."
            )

    def _around_forecast(self, history: Panel, future: Panel, offsets: np.ndarray) -> np.ndarray:
        """The point forecast plus `offsets`, which are in units of each series' spread."""
        ahead = future.row_numbers() + 1
        spread = future.per_row(self._errors.spread()[future.ids])
        spread *= np.sqrt(np.maximum(ahead / self._errors.horizon, 1))
        values = self._forecast(history, future)[:, None] + spread[:, None] * offsets
        member = unwrap(self.estimator_)[1]
        if isinstance(member, BaseForecaster):
            return ForecasterHandle(member).bound(values, future)
        return values

    def _scores_by_rows(self, future: Panel) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Groups of future rows, each with the scores that its intervals come from."""
        table = self._errors.table
        scores = table["score"].to_numpy()
        pooled = table.groupby("ahead").indices
        measured = np.array(sorted(pooled))
        # A step without errors, as in a splitter's gap, takes those of the next that has some.
        ahead = measured[np.searchsorted(measured[:-1], future.row_numbers() + 1)]
        series = future.per_row(future.ids)
        counts = table.groupby(["series", "ahead"]).size()
        counts = counts.reindex(pd.MultiIndex.from_arrays([series, ahead]), fill_value=0)
        least = {"auto": _ENOUGH_ALONE, True: np.inf, False: 1}[self.pool]
        owners = np.where(counts >= least, series, _POOLED)
        own = table.groupby(["series", "ahead"]).indices if (owners != _POOLED).any() else {}
        for (owner, step), rows in pd.Series(ahead).groupby([owners, ahead]).indices.items():
            yield rows, scores[pooled[step] if owner == _POOLED else own[owner, step]]


def _error_table(history: Panel, errors: pd.Series) -> pd.DataFrame:
    rows = errors.index.get_level_values("row").to_numpy()
    ahead = errors.index.get_level_values("ahead").to_numpy()
    return pd.DataFrame(
        {
            "series": history.per_row(history.ids)[rows].astype(np.int64),
            "step": history.steps[rows].astype(np.int64),
            "ahead": ahead.astype(np.int64),
            "error": errors.to_numpy(),
        }
    )
