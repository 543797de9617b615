"""Fit a learner for each task of a schedule, sharing what work they can."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from skts.core._errors import warn_fallback
from skts.core._parallel import run_tasks
from skts.models.reduction._binned_data import shared_training_data
from skts.models.reduction._examples import ExampleSource
from skts.models.reduction._learner import Learner
from skts.models.reduction._ridge_steps import fit_ridge_steps
from skts.models.reduction._schedule import Task


def fit_learners(
    source: ExampleSource,
    blank: Learner,
    tasks: list[Task],
    fit_params: Mapping[str, Any],
    n_jobs: int | None,
) -> list[Learner]:
    """A fitted clone of `blank` for each task."""

    def fit_task(task: Task) -> Learner:
        learner = blank.unfitted()
        examples = source.examples(task, learner, report=task == tasks[0])
        learner.fit(examples, fit_params)
        if task == tasks[0]:
            learner.predict(learner.probe[:2])  # refuses a regressor with several outputs
            _warn_if_underdetermined(learner, len(examples.rows))
        return learner

    if len(tasks) == 1:
        return [fit_task(tasks[0])]
    learners = []
    if type(blank.regressor).__name__ == "Ridge":
        learners = [fit_task(tasks[0])]
        learners += fit_ridge_steps(source, learners[0], tasks[1:]) or []
    # Without known columns or gaps, every step ahead has the very same table.
    is_same_table = not source.known.shape[1] and source.values is source.panel.y
    with shared_training_data() if is_same_table and source.n_steps > 1 else nullcontext():
        # Regressors release the interpreter's lock while they fit, and threads share the data.
        # Callbacks keep the state of a fit, so they serve one at a time.
        n_threads = 1 if "callbacks" in fit_params else n_jobs
        others = [(task,) for task in tasks[len(learners) :]]
        return [*learners, *run_tasks(fit_task, others, n_jobs=n_threads, require="sharedmem")]


def _warn_if_underdetermined(learner: Learner, n_rows: int) -> None:
    """Such a linear model fits its rows whatever they hold, and its recursion may explode."""
    n_features = 0 if learner.spreads is None else len(learner.spreads)
    if n_rows <= n_features:
        warn_fallback(
            f"{type(learner.regressor).__name__} has {n_features} features and only {n_rows} "
            "training rows, too few to determine their coefficients, so its forecasts may be far "
            "off. Use fewer lags or covariates, or a model such as Naive."
        )
