"""Compiling the models' kernels before they are needed, each family in a process of its own.

numba compiles one function at a time in a process, so only processes work side by side. They hand
their results over through numba's cache on disk. This module imports little, so that they can
start while the caller is still importing pandas and scikit-learn.
"""

import importlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from typing import Any, Self

from numba import types

_log = logging.getLogger("skts")

_VECTOR = types.float64[::1]
_MATRIX = types.float64[:, ::1]
_INTEGERS = types.int64[::1]
_FLAGS = types.boolean[::1]
# The argument types of the kernels that a fit and its forecast call, by family and module. Those
# that only draw paths are left to their first use, so that a first forecast does not wait for them.
_KERNELS: dict[str, dict[str, dict[str, list[Any]]]] = {
    "SARIMA": {
        "skts.models.sarima._likelihood_kernel": {
            "maximise": [
                *[_VECTOR, _FLAGS, _INTEGERS, _VECTOR, _INTEGERS],
                *[types.int64, _MATRIX, _INTEGERS, types.float64],
            ],
            "profile": [
                *[_VECTOR, _INTEGERS, _VECTOR, _INTEGERS, types.int64],
                *[_MATRIX, _INTEGERS, _VECTOR, types.boolean],
            ],
            "expand": [_VECTOR, _INTEGERS, types.int64],
            "roots_exceed": [_VECTOR, _INTEGERS, types.int64, types.float64],
        },
        "skts.models.sarima._filter_kernel": {
            "innovate": [
                _VECTOR,
                _VECTOR,
                _VECTOR,
                _INTEGERS,
                _MATRIX,
                _VECTOR,
                _MATRIX,
                types.int64,
            ],
        },
    },
    "ETS": {
        "skts.models.ets._filter_kernel": {
            "maximize_likelihood": [_VECTOR, _FLAGS, _VECTOR, _MATRIX, _VECTOR, _VECTOR],
            "run_filter": [_VECTOR, _FLAGS, _VECTOR, _MATRIX, types.boolean],
        },
    },
    "AdaptiveSmoothing": {
        "skts.models.window._blending_kernel": {
            "smooth": [
                *[_VECTOR, _INTEGERS, _INTEGERS, _INTEGERS, _VECTOR, _FLAGS, _INTEGERS, _INTEGERS],
                *[_INTEGERS, _VECTOR, _INTEGERS],
                types.Tuple([_MATRIX, types.float64[:, :, ::1], _MATRIX, _MATRIX, *[_VECTOR] * 5]),
                *[_VECTOR, _VECTOR, types.float32[:, ::1]],
            ],
        },
    },
    "Croston": {
        "skts.models.croston._smoothing_kernel": {
            "smooth": [_VECTOR, _INTEGERS, _VECTOR, _VECTOR, _VECTOR],
        },
    },
}
# These take seconds; Theta uses the kernels of ETS. The others are not worth a process.
SLOW_FAMILIES = ("SARIMA", "ETS", "AdaptiveSmoothing")
# Unrolled loops take a third of LLVM's time on these kernels, and do not run faster. The options
# hold for a whole process, so they are set only in those that do nothing else.
_LLVM_OPTIONS = ("--unroll-runtime=false", "--force-vector-interleave=1")


class Compilation:
    """Processes that compile those of `families` that the cache lacks, from now on.

    `families` keeps the ones being compiled. It is empty if there is nothing to wait for, or no
    cache to hand results over through. Leaving the `with` block stops unfinished processes.
    """

    def __init__(self, families: Iterable[str] = SLOW_FAMILIES) -> None:
        self._processes: dict[str, subprocess.Popen[str]] = {}
        for family in uncompiled(families):
            if not all(_cache_of(kernel) for kernel, _ in _kernels(family)):
                continue
            try:
                self._processes[family] = _start(family)
            except OSError as error:
                _log.info("%s will compile at first use, as no process starts: %s", family, error)
        self.families = list(self._processes)

    def wait(self) -> None:
        """Return once all have ended. Kernels that they failed on compile at first use."""
        while self._processes:
            family, process = next(iter(self._processes.items()))
            messages = process.communicate()[1]
            del self._processes[family]
            if process.returncode:
                _log.info("%s will compile at first use, after this: %s", family, messages)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for process in self._processes.values():
            process.kill()
        self.wait()


def uncompiled(families: Iterable[str] = SLOW_FAMILIES) -> list[str]:
    """Those of `families` with a kernel that is neither in memory nor in the cache."""
    return [
        family
        for family in families
        if not all(kernel.signatures or _is_cached(kernel) for kernel, _ in _kernels(family))
    ]


def cache_folder() -> str | None:
    """Where compiled kernels are kept; None if no folder can be written."""
    kernel, _ = next(_kernels("ETS"))
    if _cache_of(kernel) is None:
        return None
    return os.environ.get("NUMBA_CACHE_DIR") or kernel.stats.cache_path


def compile_all() -> None:
    """Put every kernel of skts in the cache, or in memory if there is no `cache_folder`."""
    with Compilation() as compilation:
        from skts.models import _warm_up

        # The regressions' kernels are in no family, so they compile here in the meantime.
        _warm_up.run_regressions()
        compilation.wait()
    _warm_up.run_statistical_models()


def _kernels(family: str) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each kernel, with its signature."""
    for module_name, kernels in _KERNELS[family].items():
        module = importlib.import_module(module_name)
        for name, arguments in kernels.items():
            yield getattr(module, name), tuple(arguments)


def _compile(family: str) -> None:
    for kernel, signature in _kernels(family):
        kernel.compile(signature)


def _cache_of(kernel: Any) -> Any:
    """The index of a kernel's cache, or None. numba has no public way to look into it."""
    return getattr(getattr(kernel, "_cache", None), "_cache_file", None)


def _is_cached(kernel: Any) -> bool:
    if (cache := _cache_of(kernel)) is None:
        return False
    try:
        # The index is empty if the source or numba has changed since it was written.
        return bool(cache._load_index())  # noqa: SLF001
    except Exception as error:  # a damaged pickle can raise anything
        _log.info("The cache of %s cannot be read: %r", kernel.__name__, error)
        return False


def _start(family: str) -> "subprocess.Popen[str]":
    # With -P and this path, the process imports the same packages as its parent.
    path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable or "", "-P", "-m", __name__, family],
        env=os.environ | {"PYTHONPATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def _main(family: str) -> None:
    import gc

    import llvmlite.binding

    # SARIMA takes longest, so where cores are few it should not wait for the others.
    if family != "SARIMA" and hasattr(os, "nice"):
        os.nice(10)
    for option in _LLVM_OPTIONS:
        llvmlite.binding.set_option("skts", option)
    # The compiler makes millions of objects, and the process ends before memory matters.
    gc.disable()
    _compile(family)


if __name__ == "__main__":
    _main(sys.argv[1])
    # The cache is written, and freeing the compiler's objects would take another half second.
    os._exit(0)
