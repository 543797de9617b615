"""Setting aside the zeros of the hours, weekdays or months in which a series is closed."""

from typing import Any

import numpy as np

from skts.core._axis import TimeAxis
from skts.core._closed import CHANCE, FEWEST_CYCLES, opening_cycles
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH
from skts.core._target import TargetTransformer

# Beyond two seasons of values, a seasonal model needs this many for its other parameters.
_SPARE_VALUES = 8


class ClosureMasker(TargetTransformer):
    """Hide the zeros of closed hours, weekdays or months from a model, and forecast zero for them.

    A time of the day, week or year is closed if it has been zero for its last three cycles or more,
    and chance would explain that less than once in 10,000 times, given the zeros at other times.
    A series keeps its zeros if too few values would be left for two seasons.

    Other values at such a time reach the model. A forecast for it is no larger than the sum of its
    last three values, so a stray sale moves it little, and a shop that starts to open is followed.
    Put this before a `BoxCox` or a `Deseasonalizer`, which would move the zeros.

    Parameters
    ----------
    season_length : int, optional
        A cycle to look in, beside those of the calendar.

    Attributes
    ----------
    closed_share_ : float, or Series for several series
        The share of the cycle that is closed.

    Examples
    --------
    >>> import pandas as pd, skts
    >>> days = pd.date_range("2025-01-06", periods=61)
    >>> sales = pd.Series(20.0 * (days.day_of_week < 6), days)
    >>> model = skts.Naive(target_transformer=skts.ClosureMasker()).fit(None, sales)
    >>> model.forecast(3)["forecast"].tolist()
    [20.0, 0.0, 20.0]
    """

    _uses_wall_clock = True
    _reads_whole_history = True
    _parameter_constraints: dict[str, list[Any]] = {"season_length": SEASON_LENGTH}
    _keeps_means = True

    def __init__(self, season_length: int | None = None) -> None:
        self.season_length = season_length

    @property
    def closed_share_(self) -> Any:
        return self._per_series([float(s.mean()) for s in self._states.values()], "closed_share")

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> np.ndarray:
        """Whether each place of a cycle is closed; step 0 is at place 0."""
        closed = np.zeros(1, dtype=bool)
        is_zero = y == 0
        if not is_zero.any():
            return closed
        for cycle in sorted({*opening_cycles(axis), self.season_length or 1} - {1}):
            if FEWEST_CYCLES * cycle > len(y):
                break
            found = _closed_places(y, steps, cycle)
            if cycle % len(closed) == 0:
                closed = found | np.tile(closed, cycle // len(closed))
            elif found.mean() > closed.mean():
                closed = found
        n_left = np.count_nonzero(~np.isnan(y) & ~(is_zero & closed[steps % len(closed)]))
        needed = 2 * (self.season_length or axis.season_length) + _SPARE_VALUES
        return closed if closed.any() and n_left >= needed else np.zeros(1, dtype=bool)

    def _forward_series(self, state: np.ndarray, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.where((y == 0) & state[steps % len(state)], np.nan, y) if state.any() else y

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        values = values.copy()
        for series, past, ahead in zip(
            future.ids.tolist(), history.slices(), future.slices(), strict=True
        ):
            closed = self._states[series]
            cycle = len(closed)
            if cycle == 1:
                continue
            rows = ahead.start + np.flatnonzero(closed[future.steps[ahead] % cycle])
            y = history.y[past]
            offsets = future.steps[rows] - history.steps[past.start]
            # The latest row at the same place, which for a fitted value is one cycle back.
            latest = offsets - cycle * np.maximum((offsets - len(y)) // cycle + 1, 1)
            earlier = latest[:, None] - cycle * np.arange(FEWEST_CYCLES)
            seen = np.where(earlier >= 0, y[np.maximum(earlier, 0)], 0.0)
            lowest = np.fmin(seen, 0).sum(axis=1, keepdims=True)
            highest = np.fmax(seen, 0).sum(axis=1, keepdims=True)
            values[rows] = np.clip(np.nan_to_num(values[rows]), lowest, highest)
        return values


def _closed_places(y: np.ndarray, steps: np.ndarray, cycle: int) -> np.ndarray:
    """Whether each place's latest run of zeros is too long for chance."""
    n_rows = len(y) // cycle * cycle
    latest_first = y[-n_rows:].reshape(-1, cycle)[::-1]
    is_known = ~np.isnan(latest_first)
    is_zero = latest_first == 0
    in_run = is_zero & ~np.logical_or.accumulate(is_known & ~is_zero)
    has_gone_on = (is_known & ~is_zero)[:FEWEST_CYCLES].any()
    closed = (in_run.sum(axis=0) >= FEWEST_CYCLES) & has_gone_on
    # Places that are ruled out add their zeros to the chances, by which the rest are judged again.
    for _ in range(2):
        # Each cycle has its own chance of a zero. The halves are Jeffreys' prior.
        chances = (is_zero[:, ~closed].sum(axis=1) + 0.5) / (is_known[:, ~closed].sum(axis=1) + 1)
        closed &= np.log(chances) @ in_run < np.log(CHANCE)
    return np.roll(closed, steps[-n_rows] % cycle)
