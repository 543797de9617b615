"""The origins from which a combination of forecasters is backtested."""

import numpy as np

from skts.core._panel import Panel
from skts.diagnostics._profile import DataProfile
from skts.model_selection._default_windows import spread_cutoffs
from skts.model_selection._panel_backtest import Origins

# These bound the work: the series tested, and over all origins the forecasts, their rows, and the
# rows of history that they read.
_MOST_SERIES = 1000
_MOST_FORECASTS = 3000
_MOST_FORECAST_ROWS = 100_000
_MOST_HISTORY_ROWS = 1_500_000
_USUAL_MEMORY = 4000
_WINDOWS = (2, 60)
_FEWEST_TO_TRAIN = 4
_HELD_OUT_HORIZONS = 20
_HELD_OUT_STEPS = 200
_MANY_SERIES = 20


def holdout_origins(
    history: Panel, profile: DataProfile, horizon: int, rng: np.random.Generator
) -> Origins | None:
    """Origins in the last part of each series; None if every series is too short."""
    ends = history.last_seen(history.y)[history.offsets[1:] - 1] + 1
    held = _held_out(ends - history.first_values(), profile, horizon)
    return origins_after(history, ends - held, ends, horizon, profile.season, _WINDOWS[1], rng)


def origins_after(
    history: Panel,
    starts: np.ndarray,
    ends: np.ndarray,
    horizon: int,
    season: int,
    most_windows: int,
    rng: np.random.Generator,
) -> Origins | None:
    """Evenly spaced origins that test the rows `starts[i]:ends[i]` of each series."""
    tested = np.flatnonzero(ends > starts)
    if len(tested) == 0:
        return None
    longest = int((ends - starts).max())
    horizon = min(horizon, longest)
    memory = min(np.median(history.lengths), _USUAL_MEMORY)
    n_forecasts = int(
        min(_MOST_FORECASTS, _MOST_FORECAST_ROWS / horizon, _MOST_HISTORY_ROWS / memory)
    )
    most_series = int(np.clip(n_forecasts // _WINDOWS[0], 1, _MOST_SERIES))
    if len(tested) > most_series:
        tested = np.sort(rng.choice(tested, most_series, replace=False))
    wanted = min(max(n_forecasts // len(tested), _WINDOWS[0]), most_windows)
    # The last windows run past the data; they add evidence on the first steps at no cost.
    room = max(longest - horizon, longest // 2)
    n_windows, spacing = spread_cutoffs(room, wanted, room + 1, season)
    windows = np.repeat(np.arange(n_windows), len(tested))
    positions = np.tile(tested, n_windows)
    stops = starts[positions] + windows * spacing
    inside = stops < ends[positions]
    return Origins(positions[inside], stops[inside], windows[inside], horizon)


def _held_out(lengths: np.ndarray, profile: DataProfile, horizon: int) -> np.ndarray:
    """How many steps to hold out of each series: a horizon if it can, and never over half."""
    # Many series bring their own evidence, and the latest steps are the most like the future.
    share = 0.2 if len(lengths) >= _MANY_SERIES else 0.3
    plenty = max(_HELD_OUT_HORIZONS * horizon, _HELD_OUT_STEPS)
    wanted = max(horizon, min(int(share * profile.typical_length), plenty))
    held = np.minimum(wanted, lengths // 2)
    # Seasonal models would be judged unfairly without two whole seasons to learn from, or failing
    # that, without half of what follows the first.
    for season in profile.seasons:
        spare = lengths - 2 * season - 1
        fewest = max(horizon // 3, 2)
        spare = np.where(spare >= fewest, spare, (lengths - season) // 2)
        held = np.where(spare >= fewest, np.minimum(held, spare), held)
    return np.maximum(np.minimum(held, lengths - _FEWEST_TO_TRAIN), 0)
