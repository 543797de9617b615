"""Compiling kernels with numba, whether or not its cache on disk can be used."""

import contextlib
import logging
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

# A lost cache costs time and changes no result, so it is logged and gives no warning.
_log = logging.getLogger("skts")

# Options that save compile time. The first two suit a kernel of plain loops, which numba has
# nothing to rewrite in. The last suits one that only other kernels call.
LEAN: dict[str, Any] = {"no_rewrites": True, "no_cfunc_wrapper": True}
NOT_FROM_PYTHON: dict[str, Any] = {"no_cpython_wrapper": True}


class _OptionalCache(FunctionCache):
    """A cache whose failures, such as a full disk or a damaged file, only cost a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # a damaged pickle can raise anything
            _log.info("Compiling again, as %s cannot be read: %r", self.cache_path, error)
            # An empty index lets the new compilation be saved.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # saving reads the index too
            _log.info("A kernel stays in memory, as %s is unusable: %r", self.cache_path, error)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(cache=True, **options)`, but it also works without a cache folder."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        try:
            # numba's own `enable_caching` does this, but offers no choice of class.
            dispatcher._cache = _OptionalCache(function)  # noqa: SLF001
        except (RuntimeError, OSError) as error:
            _log.info("Compiling in memory; set NUMBA_CACHE_DIR to a writable folder: %s", error)
        return dispatcher

    return decorate
