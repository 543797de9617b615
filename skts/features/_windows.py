"""What a lag or a rolling statistic is, and how to compute it for many rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from skts.core._panel import Panel
from skts.features._own_statistic import Statistic, apply_statistic, statistic_name

STATISTICS = ("value", "mean", "std", "min", "max", "median", "sum", "ewm", "quantile")
# The statistic of a window that has a function of the user's. No kernel can compute it.
OWN = "own"
# The size of a window that holds every earlier value.
EXPANDING = 0

# More columns than this are a slip of the hand, and would exhaust memory before failing.
_MOST_WINDOWS = 100_000
_RECORD = np.dtype(
    [
        ("lag", "i8"),
        ("size", "i8"),
        ("spacing", "i8"),
        ("statistic", "i8"),
        ("parameter", "f8"),
        ("column", "u8"),
    ]
)


@dataclass(frozen=True)
class Window:
    """A statistic of ``size`` values that end ``lag`` steps before a row; a lag has size one."""

    lag: int
    size: int = 1
    statistic: str = "value"
    parameter: float = 0.0  # the alpha of "ewm", or the level of "quantile"
    source: str | None = None  # a covariate, or None for the target
    spacing: int = 1  # steps between the values: a season's length for a seasonal window
    group: tuple[str, ...] | None = None  # the values are means over series that agree in these
    function: Statistic | None = None  # of the statistic `OWN`

    @property
    def is_expanding(self) -> bool:
        return self.size == EXPANDING

    @property
    def reach(self) -> int:
        """How many earlier steps a row needs."""
        if self.is_expanding:
            return self.lag + 1 if self.statistic == "std" else self.lag
        return self.lag + (self.size - 1) * self.spacing

    @property
    def name(self) -> str:
        words = [] if self.source is None else [self.source]
        if self.statistic == "value":
            return "_".join([*words, f"lag_{self.lag}"])
        if self.group is not None:
            words += self.group or ["all"]
        statistic = self.statistic
        if statistic == "quantile":
            statistic = f"q{100 * self.parameter:.10g}"
        elif self.function is not None:
            statistic = statistic_name(self.function)
        if self.is_expanding:
            words.append(f"expanding_{statistic}")
        elif self.spacing > 1:
            words.append(f"seasonal_{statistic}_{self.size}x{self.spacing}")
        else:
            words.append(f"rolling_{statistic}_{self.size}")
        if self.lag != self.spacing:
            words.append(f"lag_{self.lag}")
        return "_".join(words)


def reach(windows: Sequence[Window]) -> int:
    """How many past steps a row needs for all of ``windows``."""
    return max((window.reach for window in windows), default=0)


def as_lags(lags: Any, name: str = "lags") -> list[int]:
    """Read ``lags``, or the like under another name: an integer n stands for 1 to n."""
    count = int(lags) if isinstance(lags, Integral) else len(lags)
    if count > _MOST_WINDOWS:
        raise ValueError(
            f"{name} asks for {count:,} columns and the limit is {_MOST_WINDOWS:,}. An integer n "
            f"means every {name[:-1]} from 1 to n; pass a list to pick single {name}."
        )
    return list(range(1, count + 1)) if isinstance(lags, Integral) else sorted(set(map(int, lags)))


def kernel_array(values: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable: any other array would make numba compile a kernel again."""
    return np.require(values, dtype, ["C", "W"])


def window_table(windows: Sequence[Window], columns: Sequence[int]) -> np.ndarray:
    """Windows as records for a kernel, each with the column that it is written to."""
    records = [
        (w.lag, w.size, w.spacing, STATISTICS.index(w.statistic), w.parameter, column)
        for w, column in zip(windows, columns, strict=True)
    ]
    return np.array(records, _RECORD)


def compute_window(
    window: Window,
    values: np.ndarray,
    offsets: np.ndarray,
    positions: np.ndarray,
    out: np.ndarray,
    allows_nan: bool = False,
) -> None:
    """Write ``window`` for rows at ``positions``, each of which has ``window.reach`` before it.

    ``values`` holds series end to end, and ``offsets`` says where each starts. ``allows_nan``
    lets a user's function return NaN.
    """
    if window.function is not None:
        back = np.arange(-window.reach, 1 - window.lag, window.spacing)
        apply_statistic(window.function, values, positions, back, out, allows_nan)
        return
    from skts.features._window_kernel import window_column

    values = kernel_array(values, float)
    positions = kernel_array(positions, np.int64)
    if window.is_expanding:
        so_far = np.empty(len(values))
        expand_window(window, values, offsets[:-1], offsets[1:], None, so_far)
        out[:] = so_far[positions - window.lag]
        return
    statistic = STATISTICS.index(window.statistic)
    window_column(
        values, positions, window.lag, window.size, window.spacing, statistic, window.parameter, out
    )


def expand_window(
    window: Window,
    values: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    states: np.ndarray | None,
    out: np.ndarray,
) -> np.ndarray:
    """Continue an expanding statistic from `states`, or start it, and return its new states.

    Each position in `starts[i]:stops[i]` of `out` gets the statistic up to and including it.
    """
    from skts.features._window_kernel import expand

    states = np.zeros((len(starts), 3)) if states is None else states.copy()
    starts = kernel_array(starts, np.int64)
    stops = kernel_array(stops, np.int64)
    statistic = STATISTICS.index(window.statistic)
    expand(kernel_array(values, float), starts, stops, statistic, window.parameter, states, out)
    return states


def filled(panel: Panel, values: np.ndarray) -> np.ndarray:
    """`values` with each gap filled from its past. Without gaps, the very same array."""
    return fill_segments(values, panel.offsets, panel.axis.season_length)


def fill_segments(values: np.ndarray, offsets: np.ndarray, season_length: int) -> np.ndarray:
    """`filled` for series that lie end to end, and start at `offsets`."""
    if not np.isnan(values).any():
        return values
    from skts.features._window_kernel import fill_gaps

    return fill_gaps(kernel_array(values, float), kernel_array(offsets, np.int64), season_length)


def first_row_that_reads(
    window: Window, is_unknown: np.ndarray, positions: np.ndarray
) -> tuple[int, int] | None:
    """The first of ``positions`` whose window holds an unknown value, and where that value is."""
    before = np.concatenate([[0], np.cumsum(is_unknown)])
    starts = positions - window.reach
    reads = before[positions - window.lag + 1] > before[starts]
    if not reads.any():
        return None
    row = int(np.flatnonzero(reads)[positions[reads].argmin()])
    return row, int(starts[row] + is_unknown[starts[row] :].argmax())
