"""The settings of the bank of smoothers, and running it on a panel."""

from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.models.window._adjustment import Adjustment
from skts.models.window._blending_kernel import PLAIN_TRAITS, TRAITS_PER_CYCLE, smooth, workspace
from skts.models.window._rows import ForecastRows
from skts.models.window._shared_work import shared
from skts.models.window._smoothing_kernel import FORECASTS_PER_CYCLE, PLAIN_FORECASTS

# The spans of the levels. They stretch until the longest covers five horizons.
_SPANS = np.array([1.0, 2.5, 8.0, 30.0, 150.0])
_MOST_CYCLES = 3


@dataclass
class Smoothers:
    """All lengths are in steps. `leads` are the steps ahead at which errors are recorded."""

    cycles: np.ndarray
    spans: np.ndarray
    leads: np.ndarray
    memory: int

    @classmethod
    def of(cls, horizon: int, seasons: tuple[int, ...]) -> "Smoothers":
        cycles = whole_cycles(seasons)[:_MOST_CYCLES]
        spans = _SPANS ** max(np.log(5 * horizon) / np.log(_SPANS[-1]), 1)
        leads = np.maximum([1, round(horizon / 4), round(0.8 * horizon)], 1)
        longest = max(cycles, default=1)
        # Earlier values would have under 5% of the weight in any level, and little in a profile.
        memory = max(int(3 * spans[-1]), min(15 * longest, max(3 * longest, 2500)))
        return cls(np.array(cycles, dtype=np.int64), spans, leads.astype(np.int64), memory)

    @property
    def reach(self) -> int:
        """The most steps that a forecast reads."""
        return self.memory + self.memory // 2

    def run(
        self, adjusted: Panel, rows: ForecastRows, adjustment: Adjustment, from_start: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The blend, its scale and the features of each row. Every cutoff must follow a value.

        With `from_start`, the smoothers run once over each whole segment, as suits training.
        """
        ids = adjusted.ids[rows.positions]
        starts = adjusted.offsets[rows.positions]
        if not from_start:
            # Runs start on a fixed grid of steps, so that neighbouring cutoffs can share one.
            excess = (adjusted.steps[rows.stops - 1] + 1 - self.memory) % (self.memory // 2)
            starts = np.maximum(starts, rows.stops - self.memory - excess)
        observed = np.flatnonzero(~np.isnan(adjusted.y))
        last = observed.searchsorted(rows.stops) - 1
        first = np.minimum(observed.searchsorted(starts), last)
        starts = observed[first]
        zero = adjustment.compress(np.zeros(len(ids)), ids)
        # Fresh arrays of fixed types, so that the kernel is compiled once.
        inputs = [
            np.array(adjusted.y, dtype=np.float64),
            np.lexsort((rows.stops - starts, adjusted.steps[starts], ids)),
            starts,
            np.array(rows.stops, dtype=np.int64),
            zero,
            adjustment.trait("intermittent", ids) > 0,
            np.append(0, np.cumsum(rows.counts)),
            np.array(rows.steps, dtype=np.int64),
            np.array(self.cycles),
            np.array(self.spans),
            np.array(self.leads),
        ]
        longest = int((rows.stops - starts).max())
        if from_start:
            return self._smooth(inputs, len(rows.steps), longest)
        blend, scale, features = shared(
            "smoothers", inputs, lambda: self._smooth(inputs, len(rows.steps), longest)
        )
        # One value shows no change, so a step is taken to be as large as the value.
        alone = np.minimum(np.abs(blend - rows.per_row(zero)), 1 if adjustment.log else np.inf)
        return blend, np.where(rows.per_row(first == last), alone, scale), features

    def _smooth(
        self, inputs: list[np.ndarray], n_rows: int, longest: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        width = PLAIN_FORECASTS + PLAIN_TRAITS
        width += len(self.cycles) * (FORECASTS_PER_CYCLE + TRAITS_PER_CYCLE)
        outputs = np.empty(n_rows), np.empty(n_rows), np.empty((n_rows, width), dtype=np.float32)
        smooth(*inputs, workspace(longest, len(self.cycles)), *outputs)
        return outputs


def whole_cycles(seasons: tuple[int, ...]) -> list[int]:
    """Each season as a whole number of the one before, so that a year of days becomes 52 weeks."""
    cycles = list(seasons[:1])
    for season in seasons[1:]:
        cycles.append(max(round(season / cycles[-1]), 2) * cycles[-1])
    return cycles
