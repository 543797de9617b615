"""What benchmarks share: their options, the machine, timing and memory."""

import multiprocessing
import os
import platform
import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import pandas as pd

_Result = TypeVar("_Result")

# What a benchmark's `run` returns, by caption. A function is called only if its table is wanted.
Tables = Mapping[str, "pd.DataFrame | Callable[[], pd.DataFrame]"]


@dataclass(frozen=True)
class Options:
    """The folder of data files, and whether to run at small sizes."""

    data: Path
    quick: bool

    @property
    def leaderboards(self) -> Path:
        """The folder of the leaderboards' tasks, which lies beside the data files."""
        return self.data.resolve().parent / "leaderboards"

    @property
    def business(self) -> Path:
        """The folder of the business tasks, which lies there too."""
        return self.data.resolve().parent / "business"


def machine() -> str:
    """The processor, its cores and the memory, in words (Linux)."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB"


def timed(work: Callable[[], _Result], repeats: int = 1) -> tuple[float, _Result]:
    """The fewest wall-clock seconds over `repeats` runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def in_fresh_process(function: Callable[..., _Result], *args: Any) -> _Result:
    """Call a module-level function in a new interpreter, whose peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def isolated(options: Options, function: Callable[..., _Result], *args: Any) -> _Result:
    """Call a function in a fresh process, or in this one for a quick run."""
    return function(*args) if options.quick else in_fresh_process(function, *args)


def measured(work: Callable[[], _Result]) -> tuple[float, float, _Result]:
    """Seconds, peak resident megabytes above the level at the start, and the result (Linux)."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident_megabytes("VmRSS")
    seconds, result = timed(work)
    return seconds, resident_megabytes() - before, result


def resident_megabytes(field: str = "VmHWM") -> float:
    """This process's peak resident memory, or its current one with "VmRSS" (Linux)."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
