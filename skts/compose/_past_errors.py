"""A member's backtest errors, which ensemble weights and conformal intervals are learned from."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._covariate_checks import ADVICE, muted
from skts.core._errors import quiet_fallbacks, warn_fallback
from skts.core._members import member_xy
from skts.core._panel import Panel
from skts.core._params import HasMethods, Integer
from skts.core._target_chain import TargetChain
from skts.model_selection._default_windows import calibration_split, stated_horizon
from skts.model_selection._engine import group_by_fit, run_windows, without_missing_targets
from skts.model_selection._frozen import check_frozen, refuse_frozen_forecaster
from skts.model_selection._panel_backtest import lacks_covariates
from skts.model_selection._progress import run_fits
from skts.model_selection._sample import Sample
from skts.model_selection._split import Window, tested_rows
from skts.models.reduction._gaps import GAPS

# Lists of row numbers are left out: members see the rows in an order of their own.
CV = [None, Integer(1), HasMethods("split")]
# What refit="auto" spends: the cost of five-fold cross-validation.
_MOST_AUTOMATIC_FITS = 5
# The step of a numerical derivative, relative to a series' usual change.
_NUDGE = 1e-6


@dataclass
class WrapperTarget:
    """A wrapper's target before its transformers, so that a backtest can fit them anew.

    Transformers that were fitted on all the data have seen the test windows. A seasonal pattern
    learned that way, for one, makes the errors there too small.
    """

    raw: Panel  # every series
    target_transformer: Any  # as the user gave it
    chain: TargetChain  # fitted on all of `raw`

    def refitted(self, history: Panel, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Transform the history with transformers that have seen only its rows `train`.

        Returns the values, NaN for a series that the transformers refuse, and for each row the
        factor that puts an error in these values into the units of `history.y`.
        """
        raw = self.raw
        own_rows = raw.rows_of(history.ids)
        past = np.full(len(raw), np.nan)
        past[own_rows[train]] = raw.y[own_rows[train]]
        refused = dict.fromkeys(np.flatnonzero(raw.count(past) == 0).tolist(), "no values")
        chain = TargetChain.of(self.target_transformer)
        refused = chain.forward(raw.with_y(past), 0, refused)[1]
        values, slope = self._values_and_slope(chain, refused)
        final_slope = self._values_and_slope(self.chain, refused)[1]
        units = np.divide(final_slope, slope, out=np.ones(len(slope)), where=slope > 0)
        return values[own_rows], raw.per_row(units)[own_rows]

    def _values_and_slope(
        self, chain: TargetChain, refused: dict[int, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The transformed target, and how much each series moves with the raw one."""
        raw = self.raw
        # Uneven, or differencing would remove it.
        nudge = _NUDGE * raw.per_row(change_scale(raw)) * np.random.default_rng(0).random(len(raw))
        values = chain.forward(raw, raw.n_series, refused)[0][-1]
        nudged = chain.forward(raw.with_y(raw.y + nudge), raw.n_series, refused)[0][-1]
        return values, raw.total(np.abs(nudged - values))


def past_errors(
    template: Any,
    history: Panel,
    target: WrapperTarget,
    cv: Any,
    refit: bool | int | str,
    n_jobs: int | None,
) -> pd.Series:
    """Backtest errors, actual less forecast, indexed by `row` of the history and steps `ahead`."""
    refuse_frozen_forecaster(template)
    rows = np.flatnonzero(history.given)
    X, y = member_xy(template, history, rows)
    if len(y) < len(rows):
        rows = np.flatnonzero(~np.isnan(history.y))
    weight = None if history.weight is None else history.weight[rows]
    sample = Sample(X, y, weight, fills_absent_steps=False)
    windows = sample.windows(cv, [])
    check_frozen(template, sample.timeline, windows)
    backtest = _MemberBacktest(template, history, target, sample, rows)
    try:
        return backtest.errors(windows, refit, n_jobs)
    except ValueError:
        # A model that rolls through every step cannot forecast past one that lacks a covariate.
        shortened = backtest.before_missing_covariates(windows)
        if sum(len(w.test) for w in shortened) in (0, sum(len(w.test) for w in windows)):
            raise
    return backtest.errors(shortened, refit, n_jobs)


@dataclass
class _Fold:
    """The windows that share one fit, on the target as that fit may know it."""

    sample: Sample
    windows: list[Window]
    units: np.ndarray | float = 1.0  # multiplies the errors of each row of the sample


@dataclass
class _MemberBacktest:
    template: Any
    history: Panel
    target: WrapperTarget
    sample: Sample
    rows: np.ndarray  # of the history, for each row of the sample

    def errors(self, windows: list[Window], refit: bool | int | str, n_jobs: Any) -> pd.Series:
        if isinstance(refit, str):
            refit = math.ceil(len(windows) / _MOST_AUTOMATIC_FITS)
        folds = self._folds(group_by_fit(windows, refit))
        tasks = [(self.template, fold.sample, fold.windows) for fold in folds]
        # The fit on all the data says again whatever still holds for it.
        with (
            quiet_fallbacks(),
            muted(GAPS, ADVICE),
        ):
            runs = run_fits(run_windows, tasks, n_jobs)
        parts = []
        for fold, run in zip(folds, runs, strict=True):
            timeline = fold.sample.timeline
            tested, _, cutoffs = tested_rows(fold.windows, timeline)
            units = np.broadcast_to(fold.units, len(self.rows))[tested]
            labels = [self.rows[tested], timeline.steps[tested] - cutoffs]
            index = pd.MultiIndex.from_arrays(labels, names=["row", "ahead"])
            parts.append(pd.Series((timeline.y[tested] - run.values[:, 0]) * units, index))
        errors = pd.concat(parts)
        errors = errors[np.isfinite(errors)]
        return _with_weight(errors[~errors.index.duplicated()], self.history)

    def before_missing_covariates(self, windows: list[Window]) -> list[Window]:
        """Keep the test rows that have every covariate from the cutoff on."""
        history = self.history
        timeline = self.sample.timeline
        n_lacking = np.cumsum(lacks_covariates(history, self.template))
        last_given = history.last_seen(np.where(history.given, 0.0, np.nan))
        shortened = []
        for window in windows:
            tested = self.rows[window.test]
            ahead = timeline.steps[window.test] - window.cutoffs[timeline.ids[window.test]]
            if len(test := window.test[n_lacking[tested] == n_lacking[last_given[tested - ahead]]]):
                shortened.append(replace(window, test=test))
        return shortened

    def _folds(self, groups: list[list[Window]]) -> list[_Fold]:
        as_transformed = [_Fold(self.sample, group) for group in groups]
        if not self.target.chain.transformers:
            return as_transformed
        with quiet_fallbacks():
            folds = [fold for group in groups if (fold := self._refitted_fold(group)) is not None]
        if not folds:
            warn_fallback(
                "The target transformer cannot be fitted on the data before any window of the "
                "backtest, so the one fitted on all the data is used. The errors that are measured "
                "may then be too small. Give more data, or a cv with later windows."
            )
        return folds or as_transformed

    def _refitted_fold(self, windows: list[Window]) -> _Fold | None:
        """None if the transformers refuse every series this early."""
        train = self.rows[windows[0].train(self.sample.timeline)]
        values, units = self.target.refitted(self.history, train)
        if np.isnan(values[train]).all():
            return None
        sample = self.sample.with_y(values[self.rows])
        first = without_missing_targets(self.template, windows[0], sample.timeline)
        return _Fold(sample, [first, *windows[1:]], units[self.rows])


def _with_weight(errors: pd.Series, history: Panel) -> pd.Series:
    """Without the errors at rows of weight 0, or from a cutoff at one, unless that leaves none."""
    if history.weight is None:
        return errors
    is_set_aside = history.given & (history.weight == 0)
    rows = errors.index.get_level_values("row").to_numpy()
    cutoffs = rows - errors.index.get_level_values("ahead").to_numpy()
    is_kept = ~is_set_aside[rows]
    if history.axis.is_regular:
        is_kept &= ~is_set_aside[cutoffs]
    return errors[is_kept] if is_kept.any() else errors


def default_split(cv: Any, history: Panel, templates: list[Any], n_windows: int) -> Any:
    """`cv` if it is a splitter; else windows spread over the later half of the data."""
    if hasattr(cv, "split"):
        return cv
    return calibration_split(history, cv or n_windows, stated_horizon(templates))


def change_scale(history: Panel) -> np.ndarray:
    """The size of each series: its mean change over a step, or over a season if that is less."""
    history = history.without_zero_weights()
    changes = [
        history.mean(np.abs(history.y - history.shift(history.y, lag)))
        for lag in (1, history.axis.season_length)
    ]
    scale = np.full(history.n_series, np.nan)
    for candidate in (np.fmin(*changes), changes[0], history.mean(np.abs(history.y))):
        scale = np.where(scale > 0, scale, candidate)
    return np.where(scale > 0, scale, 1.0)
