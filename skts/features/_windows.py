"""What a lag or a rolling statistic is, and how to compute it for many rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from skts.core._panel import Panel

STATISTICS = ("value", "mean", "std", "min", "max", "median", "sum", "ewm")

# More columns than this are a slip of the hand, and would exhaust memory before failing.
_MOST_WINDOWS = 100_000
_RECORD = np.dtype(
    [("lag", "i8"), ("size", "i8"), ("statistic", "i8"), ("alpha", "f8"), ("column", "u8")]
)


@dataclass(frozen=True)
class Window:
    """A statistic of ``size`` values that end ``lag`` steps before a row; a lag has size one.

    ``source`` names a covariate, or is None for the target.
    """

    lag: int
    size: int = 1
    statistic: str = "value"
    alpha: float = 0.0
    source: str | None = None

    @property
    def reach(self) -> int:
        """How many steps back the oldest value lies."""
        return self.lag + self.size - 1

    @property
    def name(self) -> str:
        prefix = "" if self.source is None else f"{self.source}_"
        if self.statistic == "value":
            return f"{prefix}lag_{self.lag}"
        suffix = "" if self.lag == 1 else f"_lag_{self.lag}"
        return f"{prefix}rolling_{self.statistic}_{self.size}{suffix}"


def reach(windows: Sequence[Window]) -> int:
    """How many past steps a row needs for all of ``windows``."""
    return max((window.reach for window in windows), default=0)


def as_lags(lags: Any) -> list[int]:
    """Read ``lags``: an integer n stands for 1 to n."""
    count = int(lags) if isinstance(lags, Integral) else len(lags)
    if count > _MOST_WINDOWS:
        raise ValueError(
            f"lags asks for {count:,} columns and the limit is {_MOST_WINDOWS:,}. An integer n "
            "means every lag from 1 to n; pass a list to pick single lags."
        )
    return list(range(1, count + 1)) if isinstance(lags, Integral) else sorted(set(map(int, lags)))


def kernel_array(values: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable: any other array would make numba compile a kernel again."""
    return np.require(values, dtype, ["C", "W"])


def window_table(windows: Sequence[Window], columns: Sequence[int]) -> np.ndarray:
    """Windows as records for a kernel, each with the column that it is written to."""
    records = [
        (window.lag, window.size, STATISTICS.index(window.statistic), window.alpha, column)
        for window, column in zip(windows, columns, strict=True)
    ]
    return np.array(records, _RECORD)


def compute_window(
    window: Window, values: np.ndarray, positions: np.ndarray, out: np.ndarray
) -> None:
    """Write ``window`` for rows at ``positions``, each of which has ``window.reach`` before it."""
    from skts.features._window_kernel import window_column

    values = kernel_array(values, float)
    positions = kernel_array(positions, np.int64)
    statistic = STATISTICS.index(window.statistic)
    window_column(values, positions, window.lag, window.size, statistic, window.alpha, out)


def filled(panel: Panel, values: np.ndarray) -> np.ndarray:
    """`values` with each gap filled from its past. Without gaps, the very same array."""
    if not np.isnan(values).any():
        return values
    from skts.features._window_kernel import fill_gaps

    offsets = kernel_array(panel.offsets, np.int64)
    return fill_gaps(kernel_array(values, float), offsets, panel.axis.season_length)


def first_row_that_reads(
    window: Window, is_unknown: np.ndarray, positions: np.ndarray
) -> tuple[int, int] | None:
    """The first of ``positions`` whose window holds an unknown value, and where that value is."""
    before = np.concatenate([[0], np.cumsum(is_unknown)])
    starts = positions - window.reach
    reads = before[starts + window.size] > before[starts]
    if not reads.any():
        return None
    row = int(np.flatnonzero(reads)[positions[reads].argmin()])
    return row, int(starts[row] + is_unknown[starts[row] :].argmax())
