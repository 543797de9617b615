"""AutoForecaster's backtest: the end of each series, forecast from several cutoffs."""

from dataclasses import dataclass

import numpy as np

from skts.compose.automatic._members import Cutoffs
from skts.compose.automatic._survey import RunningMean, Survey
from skts.core._panel import Panel
from skts.model_selection._default_windows import spread_cutoffs

_MOST_SERIES = 2000
_MOST_ROWS = 1_000_000
_WANTED_FORECASTS = 6000
_CUTOFFS = (2, 40)
_FEWEST_TO_TRAIN = 4
_HELD_OUT_HORIZONS = 20
_HELD_OUT_STEPS = 200


@dataclass
class Holdout:
    """`cutoffs` go window by window, oldest first. `rows` are the history's rows they forecast."""

    history: Panel
    cutoffs: Cutoffs
    windows: np.ndarray
    rows: np.ndarray
    train_stops: np.ndarray
    step: int

    @classmethod
    def plan(cls, history: Panel, survey: Survey, seed: int) -> "Holdout | None":
        """None if every series is too short."""
        first, ends = history.first_values(), history.offsets[1:]
        ends = history.last_seen(history.y)[ends - 1] + 1
        held = _held_out(ends - first, survey)
        tested = np.flatnonzero(held > 0)
        if not len(tested):
            return None
        horizon, longest = min(survey.horizon, int(held.max())), int(held.max())
        most = int(np.clip(_MOST_ROWS // (_CUTOFFS[0] * horizon), 1, _MOST_SERIES))
        if len(tested) > most:
            tested = np.sort(np.random.default_rng(seed).choice(tested, most, replace=False))
        wanted = min(_WANTED_FORECASTS, _MOST_ROWS // horizon) // len(tested)
        # The last windows run past the data; they add evidence on the first steps at no cost.
        room = max(longest - horizon, longest // 2)
        count, step = spread_cutoffs(room, int(np.clip(wanted, *_CUTOFFS)), room + 1, survey.season)

        windows, positions = (
            a.ravel() for a in np.meshgrid(np.arange(count), tested, indexing="ij")
        )
        stops = (ends - held)[positions] + windows * step
        inside = stops < ends[positions]
        cutoffs = Cutoffs.within(history, positions[inside], stops[inside], horizon)
        rows = cutoffs.future.per_row(cutoffs.stops) + cutoffs.future.row_numbers()
        return cls(history, cutoffs, windows[inside], rows, ends - held, step)

    @property
    def actual(self) -> np.ndarray:
        return self.history.y[self.rows]

    @property
    def positions(self) -> np.ndarray:
        """The stretch of the history that each forecast row is in."""
        return self.cutoffs.future.per_row(self.cutoffs.positions)

    @property
    def n_windows(self) -> int:
        return int(self.windows.max()) + 1

    def blocks(self, n_fits: int) -> list[tuple[Panel, np.ndarray]]:
        """For each fit its training data, and which cutoffs it serves."""
        history, blocks = self.history, []
        tested = np.unique(self.cutoffs.positions)
        for numbers in np.array_split(np.arange(self.n_windows), min(n_fits, self.n_windows)):
            stops = self.train_stops[tested] + numbers[0] * self.step
            stops = np.minimum(stops, history.offsets[tested + 1])
            train = history.windows(tested, history.offsets[tested], stops)
            blocks.append((train, np.flatnonzero(np.isin(self.windows, numbers))))
        return blocks

    def naive_errors(self, season: int, power: int) -> np.ndarray:
        """The scale of MASE (power 1) or RMSSE (power 2) at each forecast row's cutoff."""
        history, cutoffs = self.history, self.cutoffs
        changes = np.abs(history.y - history.shift(history.y, season)) ** power
        starts = history.offsets[cutoffs.positions]
        return cutoffs.future.per_row(RunningMean(history, changes).between(starts, cutoffs.stops))


def _held_out(lengths: np.ndarray, survey: Survey) -> np.ndarray:
    """How many steps to hold out of each series."""
    horizon, n_series = survey.horizon, len(lengths)
    # Many series bring their own evidence, and the latest steps are the most like the future.
    share = 0.2 if n_series >= 20 else 0.3
    plenty = max(_HELD_OUT_HORIZONS * horizon, _HELD_OUT_STEPS)
    held = np.minimum(max(horizon, min(int(share * survey.typical_length), plenty)), lengths // 2)
    # Seasonal models would be judged unfairly without two whole seasons to learn from.
    for season in survey.seasons:
        spare = lengths - 2 * season - 1
        held = np.where(spare >= max(horizon // 3, 2), np.minimum(held, spare), held)
    return np.clip(np.minimum(held, lengths - _FEWEST_TO_TRAIN), 0, None)
