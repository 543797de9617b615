"""Which cutoffs and steps of a panel a global model learns from, or is asked for."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._layout import ranges
from skts.core._limits import memory_batches
from skts.core._panel import Panel

_MOST_STEPS_IN_TRAINING = 1_000_000
_LONGEST_TRAINING_SERIES = 40_000
# An example counts 1/e as much when it is this many horizons older.
HORIZONS_TO_FADE = 12
_MOST_STEPS_PER_CUTOFF = 12
_SHORTEST_HISTORY = 4


@dataclass
class ForecastRows:
    """Cutoff i sees its segment before the row `stops[i]`, and is asked `counts[i]` of `steps`."""

    positions: np.ndarray
    stops: np.ndarray
    counts: np.ndarray
    steps: np.ndarray  # ahead, from 1

    @classmethod
    def one_step(cls, history: Panel) -> "ForecastRows":
        """Every row that follows a value of its series."""
        positions = history.per_row(np.arange(history.n_series))
        stops = np.flatnonzero(np.arange(len(history)) > history.first_values()[positions])
        ones = np.ones(len(stops), dtype=np.int64)
        return cls(positions[stops], stops, ones, ones)

    def per_row(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.counts, axis=0)

    def part(self, cutoffs: np.ndarray, panel: Panel, memory: int) -> tuple[Panel, "ForecastRows"]:
        """Some consecutive cutoffs, on a panel of only the rows that they read.

        The cutoffs must be in the order of the panel's rows.
        """
        segments, firsts, positions = np.unique(
            self.positions[cutoffs], return_index=True, return_inverse=True
        )
        stops = self.stops[cutoffs]
        starts = np.maximum(stops[firsts] - memory, panel.offsets[segments])
        windows = panel.windows(segments, starts, np.maximum.reduceat(stops, firsts))
        counts = self.counts[cutoffs]
        skipped = self.counts[: cutoffs[0]].sum()
        stops = stops + (windows.offsets[:-1] - starts)[positions]
        steps = self.steps[skipped : skipped + counts.sum()]
        return windows, ForecastRows(positions, stops, counts, steps)

    def from_last_value(self, panel: Panel) -> "ForecastRows":
        """The same targets, with each cutoff moved back to just after a value."""
        stops = panel.last_seen(panel.y)[self.stops - 1] + 1
        return replace(self, stops=stops, steps=self.steps + self.per_row(self.stops - stops))

    @property
    def targets(self) -> np.ndarray:
        """The rows of the panel that are forecast."""
        return self.per_row(self.stops) + self.steps - 1


def join(history: Panel, future: Panel) -> tuple[Panel, ForecastRows]:
    """Each encoded segment followed by its future, and the rows of that future."""
    offsets = history.offsets + future.offsets
    stops = offsets[:-1] + history.lengths
    past_rows = ranges(offsets[:-1], history.lengths)
    future_rows = ranges(stops, future.lengths)

    def joined(past: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        values = np.empty(offsets[-1], dtype=past.dtype)
        values[past_rows] = past
        values[future_rows] = ahead
        return values

    columns = {name: joined(history.X[name].to_numpy(), future.X[name]) for name in history.X}
    panel = replace(
        history,
        offsets=offsets,
        steps=joined(history.steps, future.steps),
        y=joined(history.y, future.y),
        X=pd.DataFrame(columns, index=pd.RangeIndex(offsets[-1]), copy=False),
        given=joined(history.given, future.given),
        weight=None,
    )
    return panel, ForecastRows(
        np.arange(panel.n_series), stops, future.lengths, future.row_numbers() + 1
    )


def step_shares(steps: np.ndarray, horizon: int, n_knots: int) -> np.ndarray:
    """Weights that interpolate between knots evenly spaced in the log of the step."""
    places = np.minimum(np.log(steps) / np.log(max(horizon, 2)), 1) * (n_knots - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(n_knots)), 0)


def latest(history: Panel, length: int, positions: np.ndarray) -> Panel:
    """The last `length` rows of some series."""
    stops = history.offsets[positions + 1]
    return history.windows(positions, np.maximum(history.offsets[positions], stops - length), stops)


def training_series(
    history: Panel, rng: np.random.Generator, most: int = _MOST_STEPS_IN_TRAINING
) -> Panel:
    """The latest steps of the series, or of a sample of them if they hold over `most` steps."""
    lengths = np.minimum(history.lengths, _LONGEST_TRAINING_SERIES)
    order = rng.permutation(history.n_series)
    chosen = np.sort(order[next(memory_batches(lengths[order], most))])
    return latest(history, _LONGEST_TRAINING_SERIES, chosen)


def favour_recent(
    ages: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `most` positions, with weights, so that each counts as exp(-age) in all."""
    weights = np.exp(-ages)
    if len(ages) <= most:
        return np.arange(len(ages)), weights
    # Sampling without replacement by the Gumbel trick (Efraimidis and Spirakis, 2006).
    chosen = np.sort(np.argpartition(ages - rng.gumbel(size=len(ages)), most)[:most])
    # The draw has already thinned out the older half.
    return chosen, np.maximum(weights[chosen], np.median(weights[chosen]))


def sample_rows(
    history: Panel, horizon: int, longest_cycle: int, most: int, rng: np.random.Generator
) -> tuple[ForecastRows, np.ndarray]:
    """About `most` pairs of cutoff and step with a known target, and a weight for each."""
    positions = history.per_row(np.arange(history.n_series))
    stops = np.arange(len(history))
    is_long_enough = stops - history.first_values()[positions] >= _SHORTEST_HISTORY
    # A cutoff may lie in a weekend of closed days, but not deep in a gap.
    is_fresh = stops - np.roll(history.last_seen(history.y), 1) <= 3
    stops = stops[is_long_enough & is_fresh]
    ends = history.offsets[positions[stops] + 1]
    # With few series, the distant past is worth more than a small sample.
    fade = max(HORIZONS_TO_FADE * horizon, most / 8 / history.n_series, 1.5 * longest_cycle)
    chosen, weights = favour_recent((ends - stops) / fade, most // min(horizon, 2), rng)
    stops = stops[chosen]
    ends = ends[chosen]

    # Each cutoff gets evenly spaced steps from a random start.
    n_steps = int(np.clip(most // max(len(stops), 1), 1, min(horizon, _MOST_STEPS_PER_CUTOFF)))
    cutoffs, places = np.divmod(np.arange(len(stops) * n_steps), n_steps)
    places = places + rng.random(len(stops))[cutoffs]
    steps = (places * horizon / n_steps).astype(np.int64) + 1
    targets = stops[cutoffs] + steps - 1
    is_known = (targets < ends[cutoffs]) & ~np.isnan(history.y.take(targets, mode="clip"))
    counts = np.bincount(cutoffs[is_known], minlength=len(stops))
    used = counts > 0
    rows = ForecastRows(positions[stops[used]], stops[used], counts[used], steps[is_known])
    return rows, weights[cutoffs[is_known]] * given_weights(history, rows.targets)


def given_weights(history: Panel, rows: np.ndarray) -> np.ndarray:
    """The sample weights of some rows, kept just above zero; ones if there are none."""
    if history.weight is None:
        return np.ones(rows.shape)
    return history.weight[rows] / (history.weight.max() + 1e-300) + 1e-9


class RunningMean:
    """Means over any run of rows, skipping NaN, in constant time. Values should be near 1."""

    def __init__(self, values: np.ndarray) -> None:
        is_known = ~np.isnan(values)
        self._totals = np.append(0, np.cumsum(np.where(is_known, values, 0.0), dtype=np.float64))
        self._counts = np.append(0, np.cumsum(is_known))

    def between(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The mean of the rows `starts[i]:stops[i]`; NaN where they hold no value."""
        count = self._counts[stops] - self._counts[starts]
        return (self._totals[stops] - self._totals[starts]) / np.where(count > 0, count, np.nan)
