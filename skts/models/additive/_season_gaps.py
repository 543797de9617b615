"""The parts of a season that training never saw, such as the night in data from opening hours.

A curve that is fitted to the rest of the cycle can take any value there. So across such a gap it
is replaced by the straight line between its values at the two edges.
"""

from dataclasses import dataclass

import numpy as np

# Among n random phases, a gap of over (log(n) + this) / n of the cycle has a chance of 5%.
_CHANCE_MARGIN = 3.0
# Phases are remainders of large positions, so they carry rounding errors of about this many steps.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class SeasonGaps:
    """Gap i follows the phase `starts[i]` and is `lengths[i]` long.

    `before[i]` and `after[i]` hold the season's columns at its two edges.
    """

    period: float
    starts: np.ndarray
    lengths: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def contains(self, positions: np.ndarray) -> np.ndarray:
        """Whether each position lies inside a gap."""
        return self._locate(positions)[0] >= 0

    def bridge(self, positions: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Interpolate the columns of the rows whose positions lie inside a gap."""
        gap, share = self._locate(positions)
        share = share[:, None]
        line = (1 - share) * self.before[gap] + share * self.after[gap]
        return np.where(gap[:, None] >= 0, line, columns)

    def _locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gap that holds each position, or -1; and the share of it that lies behind."""
        phases = positions % self.period
        # A phase before the first start belongs to the last gap, if that wraps around.
        gap = (np.searchsorted(self.starts, phases, side="right") - 1) % len(self.starts)
        behind = (phases - self.starts[gap]) % self.period
        inside = (behind > _ROUNDING) & (behind < self.lengths[gap] - _ROUNDING)
        return np.where(inside, gap, -1), behind / self.lengths[gap]


def find_gap_edges(positions: np.ndarray, period: float, resolution: float) -> np.ndarray:
    """The rows at the two edges of each gap, as an array of gaps by 2.

    A gap is wider than chance explains, and than `resolution`, the finest detail of the curve.
    """
    if not len(positions):
        return np.empty((0, 2), dtype=np.int64)
    phases, rows = np.unique(positions % period, return_index=True)
    lengths = np.diff(phases, append=phases[0] + period)
    by_chance = period * (np.log(len(positions)) + _CHANCE_MARGIN) / len(positions)
    wide = lengths > max(resolution, by_chance) + _ROUNDING
    return np.column_stack([rows, np.roll(rows, -1)])[wide]


def gaps_between(edges: np.ndarray, period: float, columns: np.ndarray) -> SeasonGaps:
    """Describe gaps, given their edges' positions (gaps by 2) and columns (a row for each edge)."""
    lengths = period - (edges[:, 0] - edges[:, 1]) % period
    return SeasonGaps(period, edges[:, 0] % period, lengths, columns[0::2], columns[1::2])
