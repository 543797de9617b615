"""The latest values before a cutoff, scaled so that one model can learn from all series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.io._saving._first_auto._survey import RunningMean, Survey

_LONGEST_LOOKBACK = 800
_SHORTEST_LOOKBACK = 12
_VALUES_PER_BATCH = 1_000_000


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


def lookback(survey: Survey) -> int:
    season = survey.season
    wanted = max(min(2 * survey.horizon, 16 * max(season, 4)), 4 * season, _SHORTEST_LOOKBACK)
    wanted = max([wanted, *(2 * longer + season for longer in survey.short_cycles)])
    return max(min(wanted, _LONGEST_LOOKBACK), 2 * season)


def shortest_history(survey: Survey) -> int:
    return max(survey.season + 2, 4)
