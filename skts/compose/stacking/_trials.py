"""Backtesting and fitting each candidate."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from threadpoolctl import threadpool_limits

from skts.core._base import BaseForecaster
from skts.core._handle import ForecasterHandle
from skts.core._introspection import declared_past_covariates, gives, last_estimator
from skts.core._members import fit_member
from skts.core._panel import Panel
from skts.model_selection._panel_backtest import Origins, backtest_panel
from skts.model_selection._progress import progress_bar
from skts.models.window._quantiles import LEVELS


@dataclass
class CandidateTrial:
    """How one candidate fared. `model` is None if it was skipped or failed.

    `prior` is its weight before the backtest, and `say` that of its quantiles in the intervals.
    """

    name: str
    template: Any
    prior: float
    say: float
    is_refitted: bool = False  # by `update`
    model: Any = None
    answers: np.ndarray | None = None  # in the backtest: the point forecast, then any quantiles
    seconds: float = 0.0
    was_skipped: bool = False
    fit_error: str = ""
    backtest_error: str = ""

    @property
    def gives_quantiles(self) -> bool:
        return self.say > 0 and gives(self.template, "predict_quantiles")

    @property
    def is_tested(self) -> bool:
        """Whether it answered most of the backtest."""
        return self.answers is not None and np.isfinite(self.answers[:, 0]).mean() >= 0.5

    def run(self, history: Panel, tested: Panel, origins: Origins | None) -> None:
        """Fit on `history`, and backtest on `tested`, which differs at most in its target."""
        started = time.perf_counter()
        try:
            self.model = fit_member(self.template, history)
        except Exception as error:  # the candidate may be anyone's, and must not sink the rest
            self.fit_error = str(error) or type(error).__name__
        if self.model is not None and origins is not None:
            levels = LEVELS if self.gives_quantiles else ()
            try:
                result = backtest_panel(self.template, tested, origins, quantiles=levels)
            except Exception as error:
                self.backtest_error = str(error) or type(error).__name__
            else:
                spread = [] if result.quantiles is None else [result.quantiles]
                answers = np.column_stack([result.forecast, *spread])
                self.answers = without_fallbacks(result.model, answers, result.future)
        self.seconds = time.perf_counter() - started


def run_trials(
    trials: list[CandidateTrial],
    baselines: list[CandidateTrial],
    run: Callable[[CandidateTrial], None],
    deadline: float,
    n_jobs: int | None,
) -> None:
    """Run them in order, and skip one that would pass the deadline if it were the slowest yet.

    The baselines always run. Threads share the history, and the models' compiled code lets them
    work side by side.
    """

    def attempt(trial: CandidateTrial, may_skip: bool) -> None:
        expected = max(other.seconds for other in trials)
        trial.was_skipped = may_skip and time.perf_counter() + expected > deadline
        if not trial.was_skipped:
            run(trial)
        bar.update()

    jobs = [(trial, True) for trial in trials] + [(baseline, False) for baseline in baselines]
    with progress_bar("auto", "Candidates", len(jobs), "model") as bar:
        if effective_n_jobs(n_jobs) == 1:
            for job in jobs:
                attempt(*job)
            return
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(effective_n_jobs(n_jobs)) as pool:
            futures = [pool.submit(copy_context().run, partial(attempt, *job)) for job in jobs]
            try:
                for future in futures:
                    future.result()
            finally:
                pool.shutdown(cancel_futures=True)


def visible_to(model: Any, panel: Panel, past_covariates: list[str]) -> Panel:
    """The panel without the past covariates that the model would take for known ones."""
    hidden = [name for name in past_covariates if name not in declared_past_covariates(model)]
    if not hidden:
        return panel
    covariates = panel.layout.covariates
    covariates = replace(covariates, template=covariates.template.drop(columns=hidden))
    layout = replace(panel.layout, covariates=covariates)
    return replace(panel, layout=layout, X=panel.X.drop(columns=hidden))


def without_fallbacks(model: Any, answers: np.ndarray, rows: Panel) -> np.ndarray:
    """NaN for the series that a fitted model could not take, so that others answer for them."""
    final = last_estimator(model)
    if not isinstance(final, BaseForecaster) or not ForecasterHandle(final).failures:
        return answers
    handle = ForecasterHandle(final)
    if handle.layout.keys is None or rows.layout.keys is None:
        return np.full_like(answers, np.nan)
    failed_labels = handle.layout.keys.take(list(handle.failures))
    has_failed = rows.layout.keys.take(rows.ids).isin(failed_labels)
    return np.where(rows.per_row(has_failed)[:, None], np.nan, answers)
