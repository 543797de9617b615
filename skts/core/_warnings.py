"""Giving, catching and silencing warnings, in one thread at a time.

`warnings.catch_warnings` swaps the filters of the whole process. It silences other threads, and
two blocks that overlap leave their filters behind for good. Here a context variable decides.
"""

import inspect
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

Caught = list[tuple[type[Warning], str]]
# It takes a warning's category and text, and says whether it has dealt with it.
_Handler = Callable[[type[Warning], str], bool]

_handlers: ContextVar[tuple[_Handler, ...]] = ContextVar("handlers", default=())
_lock = threading.Lock()
_n_blocks = 0  # that are open, in all threads


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the caller's own code, unless a block around it takes it."""
    if _is_handled(category, message):
        return
    frame = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, category, stacklevel=depth)


@contextmanager
def quiet(category: type[Warning], containing: str = "") -> Iterator[None]:
    """Drop the warnings of a category, or those of them that contain some words."""
    with _handled_by(lambda kind, text: issubclass(kind, category) and containing in text):
        yield


@contextmanager
def recorded_warnings() -> Iterator[Caught]:
    """Collect all of skts's own warnings, and those of other code that the filters would show."""
    caught: Caught = []

    def record(category: type[Warning], text: str) -> bool:
        caught.append((category, text))
        return True

    with _handled_by(record):
        yield caught


@contextmanager
def quiet_library(category: type[Warning], containing: str = "") -> Iterator[None]:
    """Drop a warning that another library gives for a call which skts makes on purpose.

    Only a filter can stop that from becoming an error. This one matches in no other thread and at
    no later time, and leaves the other filters as they are.
    """
    matcher = _InThisThread(containing)
    entry: Any = ("ignore", matcher, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        matcher.thread = None
        # Another thread may have put a copy of the list in its place.
        lists: list[Any] = [filters, warnings.filters]
        for held in lists:
            with suppress(ValueError):
                held.remove(entry)


class _InThisThread:
    """Stands for the regular expression of a filter."""

    # scikit-learn rebuilds the filters for its workers from this, which matches nothing.
    pattern = "(?!)"

    def __init__(self, containing: str) -> None:
        self.containing = containing
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return self.thread == threading.get_ident() and self.containing in text


class _Display:
    """Shows a warning as before, unless a block in its thread takes it."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not _is_handled(category, str(message)):
            self.show(message, category, *place, **more)


@contextmanager
def _handled_by(handler: _Handler) -> Iterator[None]:
    """skts's own warnings reach `handler` before the filters do, and any others after them."""
    global _n_blocks
    with _lock:
        _n_blocks += 1
        if not isinstance(warnings.showwarning, _Display):
            warnings.showwarning = _Display(warnings.showwarning)
    token = _handlers.set((handler, *_handlers.get()))
    try:
        yield
    finally:
        _handlers.reset(token)
        with _lock:
            _n_blocks -= 1
            if not _n_blocks and isinstance(warnings.showwarning, _Display):
                warnings.showwarning = warnings.showwarning.show


def _is_handled(category: type[Warning], text: str) -> bool:
    return any(handler(category, text) for handler in _handlers.get())
