"""The latest values before a cutoff, scaled so that one model can learn from all series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skts.compose.automatic._survey import RunningMean, Survey
from skts.core._panel import Panel

_LONGEST_LOOKBACK = 800
_SHORTEST_LOOKBACK = 12
_MOST_EXAMPLES = 40_000
_VALUES_PER_BATCH = 1_000_000
_VALUES_IN_TRAINING = 15_000_000
# An example counts 1/e as much when it is this many horizons older.
_HORIZONS_TO_FADE = 5
_LARGEST_TARGET = 100.0
_LARGEST_DEMAND = 1000.0


@dataclass
class Windows:
    """A row for each cutoff. `values` are less `centre`, over `scale`."""

    stops: np.ndarray
    values: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    traits: np.ndarray  # what scaling hides; the first column is the log of scale over level

    def changes(self, season: int) -> np.ndarray:
        return self.values[:, season:] - self.values[:, :-season]


class WindowSource:
    """Cuts windows from a history. A window reads nothing after its cutoff."""

    def __init__(self, history: Panel, survey: Survey, logged: np.ndarray) -> None:
        self.history, self.survey = history, survey
        self.season, self.lookback = survey.season, lookback(survey)
        self.y = history.fill_from_past(history.y, self.season)
        self.first = history.per_row(history.first_values())
        self.end = history.per_row(history.offsets[1:])
        self.logged = history.per_row(logged)
        self.intermittent = history.per_row(survey.intermittent[history.ids])
        self.level = RunningMean(history, self.y)
        self._seasonal_change, self._change = (
            RunningMean(history, np.abs(self.y - history.shift(self.y, lag)))
            for lag in (self.season, 1)
        )

    def usable(self, stops: np.ndarray) -> np.ndarray:
        return stops - self.first[stops - 1] >= shortest_history(self.survey)

    def batches(self, count: int, width: int = 0) -> Iterator[slice]:
        size = max(_VALUES_PER_BATCH // (self.lookback + width), 1)
        return (slice(start, start + size) for start in range(0, count, size))

    def examples(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Cutoffs to learn from, and their weights; both favour recent ones."""
        history = self.history
        stops = np.flatnonzero(history.row_numbers() > 0)
        # A window may end in a weekend of closed days, but not deep in a gap.
        is_fresh = stops - history.last_seen(history.y)[stops - 1] <= 3
        stops = stops[self.usable(stops) & is_fresh]
        stops = stops[self._change.between(self.first[stops], stops) > 0]
        if not len(stops):
            raise ValueError("No series has enough values that change.")
        most = min(_MOST_EXAMPLES, _VALUES_IN_TRAINING // self.lookback)
        # With few series, the distant past is worth more than a small sample.
        fade = max(_HORIZONS_TO_FADE * self.survey.horizon, most / 10 / history.n_series)
        fade = max(fade, self.survey.seasons[-1] if self.survey.seasons else 0)
        age = (self.end[stops] - stops) / fade
        if len(stops) <= most:
            return stops, np.exp(-age)
        chosen = np.sort(np.argpartition(age - rng.gumbel(size=len(stops)), most)[:most])
        return stops[chosen], np.ones(most)

    def cut(self, stops: np.ndarray) -> Windows:
        season, first = self.season, self.first[stops - 1]
        rows = stops[:, None] + np.arange(-self.lookback, 0)
        # A short history repeats its first season backwards.
        rows += -(-np.maximum(first[:, None] - rows, 0) // season) * season
        values = self.y[rows]
        centre, size = values[:, -season:].mean(axis=1), np.abs(values).mean(axis=1)

        reach = max(self.lookback, 2 * self.survey.horizon)
        starts = np.maximum(stops - reach + season, first)
        change = np.nan_to_num(self._change.between(starts, stops))
        count = np.minimum(stops - first, reach) - season
        scale = (self._seasonal_change.between(starts, stops) * count + change) / (count + 1)
        # The whole past keeps the scale from vanishing in a quiet spell.
        scale = 0.9 * scale + 0.1 * self._seasonal_change.between(first, stops)
        logged = self.logged[stops - 1]
        size = np.where(logged, 1.0, size)
        scale = np.maximum(scale, np.maximum(1e-4 * size, 1e-100))

        span = stops - first
        slope = (centre - self.level.between(first, first + season)) * season / (span - season)
        traits = [
            np.log(scale / np.maximum(size, scale / 20)) / 2 + 1.5,
            np.minimum(span / self.lookback, 1),
            np.log(change / scale + 0.01),
            np.arcsinh(slope / scale),
            np.arcsinh((centre - self.level.between(first, stops)) / scale) / 2,
            self.intermittent[stops - 1],
        ]
        values = ((values - centre[:, None]) / scale[:, None]).astype(np.float32)
        return Windows(stops, values, centre, scale, np.column_stack(traits).astype(np.float32))

    def cut_in_batches(self, stops: np.ndarray) -> Windows:
        parts = [vars(self.cut(stops[batch])).values() for batch in self.batches(len(stops))]
        return Windows(*map(np.concatenate, zip(*parts, strict=True)))

    def targets(
        self, windows: Windows, which: np.ndarray, ahead: np.ndarray, base: np.ndarray
    ) -> np.ndarray:
        """The scaled value `ahead` rows after each stop, less `base`; NaN if unknown."""
        stops = windows.stops[which]
        rows = stops + ahead
        y = np.where(rows < self.end[stops], self.history.y.take(rows, mode="clip"), np.nan)
        largest = np.where(self.intermittent[stops], _LARGEST_DEMAND, _LARGEST_TARGET)
        scaled = (y - windows.centre[which]) / windows.scale[which] - base
        return np.clip(scaled, -largest, largest).astype(np.float32)

    def importance(self, windows: Windows) -> np.ndarray:
        """Weights halfway between those of scaled errors and of percentage errors."""
        relative = windows.traits[:, 0] - np.median(windows.traits[:, 0])
        return np.clip(np.exp(relative), 0.3, 3.0)


def lookback(survey: Survey) -> int:
    season = survey.season
    wanted = max(min(2 * survey.horizon, 16 * max(season, 4)), 4 * season, _SHORTEST_LOOKBACK)
    wanted = max([wanted, *(2 * longer + season for longer in survey.short_cycles)])
    return max(min(wanted, _LONGEST_LOOKBACK), 2 * season)


def shortest_history(survey: Survey) -> int:
    return max(survey.season + 2, 4)
