"""The settings of the bank of smoothers, and running it on a panel."""

from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.models.window import _smoothing_kernel as bank
from skts.models.window._adjustment import Adjustment
from skts.models.window._rows import ForecastRows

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
        # Earlier values would have under 5% of the weight in the slowest level, and little in a profile.
        memory = max(int(3 * spans[-1]), min(15 * longest, max(3 * longest, 2500)))
        return cls(np.array(cycles, dtype=np.int64), spans, leads.astype(np.int64), memory)

    @property
    def reach(self) -> int:
        """The most steps that a forecast reads."""
        return self.memory + self.memory // 2

    def run(
        self,
        adjusted: Panel,
        rows: ForecastRows,
        adjustment: Adjustment,
        with_features: bool,
        from_start: bool = False,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The blend, its scale and the features of each row. Every cutoff must follow a value."""
        width = bank.PLAIN_FORECASTS + bank.PLAIN_TRAITS
        width += len(self.cycles) * (bank.FORECASTS_PER_CYCLE + bank.TRAITS_PER_CYCLE)
        blend = np.empty(len(rows.steps))
        scale = np.empty(len(rows.steps))
        features = np.empty((len(rows.steps), width if with_features else 0), dtype=np.float32)
        if len(rows.steps) == 0:
            return blend, scale, features
        ids = adjusted.ids[rows.positions]
        starts = adjusted.offsets[rows.positions]
        if not from_start:
            # Runs start on a fixed grid of steps, so that neighbouring cutoffs can share one.
            stride = self.memory // 2
            excess = (adjusted.steps[rows.stops - 1] + 1 - self.memory) % stride
            starts = np.maximum(starts, rows.stops - self.memory - excess)
        observed = np.flatnonzero(~np.isnan(adjusted.y))
        latest = observed[observed.searchsorted(rows.stops) - 1]
        starts = observed[observed.searchsorted(np.minimum(starts, latest))]
        order = np.lexsort((rows.stops - starts, adjusted.steps[starts], ids))
        # Fresh arrays of fixed types, so that the kernel is compiled once.
        bank.smooth(
            np.array(adjusted.y, dtype=np.float64),
            order,
            starts,
            np.array(rows.stops, dtype=np.int64),
            np.array(adjustment.compress(np.zeros(len(ids)), ids)),
            adjustment.trait("intermittent", ids) > 0,
            np.append(0, np.cumsum(rows.counts)),
            np.array(rows.steps, dtype=np.int64),
            np.array(self.cycles),
            np.array(self.spans),
            np.array(self.leads),
            blend,
            scale,
            features,
        )
        # One value shows no change, so a step is taken to be as large as the value.
        is_alone = rows.per_row(
            observed.searchsorted(rows.stops) - observed.searchsorted(starts) == 1
        )
        if is_alone.any() and not from_start:
            own = rows.per_row(ids)[is_alone]
            zero = adjustment.compress(np.zeros(len(own)), own)
            scale[is_alone] = np.minimum(
                np.abs(blend[is_alone] - zero), 1 if adjustment.log else np.inf
            )
        return blend, scale, features


def whole_cycles(seasons: tuple[int, ...]) -> list[int]:
    """Each season as a whole number of the one before, so that a year of days becomes 52 weeks."""
    cycles = list(seasons[:1])
    for season in seasons[1:]:
        cycles.append(max(round(season / cycles[-1]), 2) * cycles[-1])
    return cycles
