"""Fitting many series side by side, on whichever joblib backend is active."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skts.core._errors import first_few, outside_stacklevel
from skts.core._panel import Panel

# Several batches per worker even out series that take longer than others.
_BATCHES_PER_JOB = 8

_Caught = list[tuple[type[Warning], str]]
# A series' result, or the reason why it has none, and its warnings.
Outcome = tuple[Any, str | None, _Caught]

_lock = threading.Lock()
_hook = ExitStack()
_recorders: dict[int, list[_Caught]] = {}  # by thread, the innermost last


def fit_each(
    fit: Callable[[Any], Any], items: Sequence[Any], history: Panel, n_jobs: int | None
) -> tuple[dict[int, Any], dict[int, str]]:
    """Call `fit` on the item of each series of `history`; return results and errors by id.

    Warnings are gathered into one of each kind.
    """
    n_batches = min(len(items), effective_n_jobs(n_jobs) * _BATCHES_PER_JOB)
    # The Dask backend scatters large arguments, and scattered data is lost with its worker. A
    # tuple stays in the task, which the scheduler can then run again.
    batches = Parallel(n_jobs=n_jobs)(
        delayed(_fit_batch)((fit, items[i::n_batches])) for i in range(n_batches)
    )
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
        warnings.warn(
            f"In {len(messages)} series ({labels}): {first}",
            category,
            stacklevel=outside_stacklevel(),
        )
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


@contextmanager
def recorded_warnings() -> Iterator[_Caught]:
    """Collect this thread's warnings.

    Threads that each used `warnings.catch_warnings(record=True)` would take one another's, and
    could leave the process recording for good. So they share one hook.
    """
    thread = threading.get_ident()
    caught: _Caught = []
    with _lock:
        if not _recorders:
            _hook.enter_context(warnings.catch_warnings())
            warnings.showwarning = partial(_record, warnings.showwarning)
        _recorders.setdefault(thread, []).append(caught)
        warnings.simplefilter("always")
    try:
        yield caught
    finally:
        with _lock:
            _recorders[thread].pop()
            if not _recorders[thread]:
                del _recorders[thread]
            if not _recorders:
                _hook.close()


def _record(show: Callable[..., None], message: Any, category: type[Warning], *where: Any) -> None:
    if own := _recorders.get(threading.get_ident()):
        own[-1].append((category, str(message)))
    else:
        show(message, category, *where)


def _fit_batch(task: tuple[Callable[[Any], Any], Sequence[Any]]) -> list[Outcome]:
    """Each item's result or error, with its warnings, which a worker could not show."""
    fit, items = task
    outcomes = []
    for item in items:
        result = None
        error = None
        with recorded_warnings() as caught:
            try:
                result = fit(item)
            except Exception as failure:  # one bad series must not sink the rest
                error = failure_reason(failure)
        outcomes.append((result, error, caught))
    return outcomes
