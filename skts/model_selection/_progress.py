"""Running fits through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from joblib import effective_n_jobs

from skts.core._parallel import run_tasks, single_threaded
from skts.core._params import N_JOBS, Options, check_value

PROGRESS = [bool, Options("auto")]
_SECONDS_BEFORE_BAR = 2


def progress_bar(progress: bool | str, description: str, total: int | None, unit: str) -> Any:
    """With "auto", the bar shows in a terminal or a notebook, once the work proves long."""
    from tqdm import tqdm

    check_value("progress", progress, PROGRESS)
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        leave=False,
        delay=_SECONDS_BEFORE_BAR if progress == "auto" else 0,
        disable=not (is_watched if progress == "auto" else progress),
    )


def run_fits(
    function: Callable[..., Any], tasks: Sequence[tuple], n_jobs: int | None, bar: Any = None
) -> list[Any]:
    """Call `function` on each task, a model and further arguments, on joblib's active backend."""
    check_value("n_jobs", n_jobs, N_JOBS)
    if len(tasks) > 1 and effective_n_jobs(n_jobs) > 1:
        tasks = [(single_threaded(model), *rest) for model, *rest in tasks]
    # Not every backend can hand results over as they come, so ask only when a bar needs them.
    as_they_come = bar is not None and not bar.disable
    return_as = "generator" if as_they_come else "list"
    results = []
    for result in run_tasks(function, tasks, n_jobs=n_jobs, return_as=return_as):
        results.append(result)
        if bar is not None:
            bar.update()
    return results
