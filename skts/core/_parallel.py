"""Fitting many series side by side, on whichever joblib backend is active."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config
from sklearn.base import clone

from skts.core._errors import first_few
from skts.core._panel import Panel
from skts.core._warnings import Caught, recorded_warnings, warn

# Several batches per worker even out series that take longer than others.
_BATCHES_PER_JOB = 8

# A series' result, or the reason why it has none, and its warnings.
Outcome = tuple[Any, str | None, Caught]


def run_tasks(
    function: Callable[..., Any], tasks: Iterable[tuple], **options: Any
) -> Iterator[Any]:
    """Call `function` on each tuple of arguments, through `joblib.Parallel` with these options.

    Workers get the caller's scikit-learn settings, and their warnings are given in the caller's
    thread. scikit-learn's own `Parallel` would rewrite the warning filters for each task.
    """
    caller = _this_thread()
    config = get_config()
    # The Dask backend scatters large arguments, and scattered data is lost with its worker. A
    # tuple stays in the task, which the scheduler can then run again.
    calls = (delayed(_run)((function, arguments, config, caller)) for arguments in tasks)
    for result, caught in Parallel(**options)(calls):
        for category, message in caught:
            warn(message, category)
        yield result


def _run(task: tuple[Callable[..., Any], tuple, dict[str, Any], Any]) -> tuple[Any, Caught]:
    function, arguments, config, caller = task
    if _this_thread() == caller:
        return function(*arguments), []
    with config_context(**config), recorded_warnings() as caught:
        return function(*arguments), caught


def _this_thread() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


def fit_each(
    fit: Callable[[Any], Any], items: Sequence[Any], history: Panel, n_jobs: int | None
) -> tuple[dict[int, Any], dict[int, str]]:
    """Call `fit` on the item of each series of `history`; return results and errors by id.

    Warnings are gathered into one of each kind.
    """
    n_batches = min(len(items), effective_n_jobs(n_jobs) * _BATCHES_PER_JOB)
    tasks = ((fit, items[i::n_batches]) for i in range(n_batches))
    batches = list(run_tasks(_fit_batch, tasks, n_jobs=n_jobs))
    outcomes = [batches[i % n_batches][i // n_batches] for i in range(history.n_series)]
    return gather_outcomes(outcomes, history)


def gather_outcomes(
    outcomes: Sequence[Outcome], history: Panel
) -> tuple[dict[int, Any], dict[int, str]]:
    """Sort each series' (result, error, warnings) into results and errors by id, and warn."""
    results = {}
    errors = {}
    notes: dict[type[Warning], dict[int, str]] = {}
    for series_id, (result, error, caught) in zip(history.ids.tolist(), outcomes, strict=True):
        if error is None:
            results[series_id] = result
        else:
            errors[series_id] = error
        for category, message in caught:
            notes.setdefault(category, {}).setdefault(series_id, message)
    for category, messages in notes.items():
        labels = first_few(repr(history.layout.label(i)) for i in messages)
        first = next(iter(messages.values()))
        warn(f"In {len(messages)} series ({labels}): {first}", category)
    return results, errors


def failure_reason(failure: Exception) -> str:
    """A ValueError is a model's refusal, and speaks for itself; any other error is named."""
    return (
        str(failure) if isinstance(failure, ValueError) else f"{type(failure).__name__}: {failure}"
    )


def single_threaded(estimator: Any) -> Any:
    """A clone whose parts each use one core, unless they were given a number of their own.

    joblib limits OpenMP and BLAS in its workers, but LightGBM counts the cores for itself.
    """
    estimator = clone(estimator)
    unset = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "n_jobs" and (value is None or value < 0)
    ]
    return estimator.set_params(**dict.fromkeys(unset, 1))


def _fit_batch(fit: Callable[[Any], Any], items: Sequence[Any]) -> list[Outcome]:
    """Each item's result or error, with its warnings, which a worker could not show."""
    outcomes = []
    for item in items:
        result = None
        error = None
        with recorded_warnings() as caught:
            try:
                result = fit(item)
            except Warning:  # the caller's filters made it an error; the series is not at fault
                raise
            except Exception as failure:  # one bad series must not sink the rest
                error = failure_reason(failure)
        outcomes.append((result, error, caught))
    return outcomes
