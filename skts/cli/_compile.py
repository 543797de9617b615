"""Compiling the statistical models' kernels: ahead of time, or while a first run reads its file."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from skts.cli._console import Console
from skts.io._options import as_list

# The families of kernels that each --model needs.
_FAMILIES = {
    "auto": ("ETS", "AdaptiveSmoothing"),
    "sarima": ("SARIMA",),
    "ets": ("ETS",),
    "theta": ("ETS",),
}


def compile_kernels(console: Console) -> None:
    from skts.models._compilation import cache_folder, compile_all

    if (folder := cache_folder()) is None:
        raise ValueError(
            "There is no folder in which compiled code can be kept. Set the environment variable "
            "NUMBA_CACHE_DIR to one that can be written."
        )
    console.say("Compiling the models' numerical code ...")
    compile_all()
    console.say(f"It is kept in {folder}.")


@contextmanager
def compiling_for(options: Namespace, console: Console) -> Iterator[Callable[[], None]]:
    """Start to compile what the command's models lack, and yield a function that waits for it."""
    keys = as_list(getattr(options, "model", None)) or ["auto"] * (options.command == "compare")
    families = list(dict.fromkeys(family for key in keys for family in _FAMILIES.get(key, ())))
    if not families:
        yield lambda: None
        return
    from skts.models._compilation import Compilation, uncompiled

    with Compilation(families) as compilation:
        awaited = list(compilation.families or uncompiled(families))

        def wait() -> None:
            if awaited:
                once = "This happens once; `skts compile` does it ahead of time."
                always = "To do so only once, set NUMBA_CACHE_DIR to a folder that can be written."
                advice = once if compilation.families else always
                console.say(f"Compiling {' and '.join(awaited)} for this machine. {advice}")
                awaited.clear()
            compilation.wait()

        yield wait
