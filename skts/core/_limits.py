"""Sizes past which input is refused, so that a slip fails at once and not out of memory."""

from collections.abc import Iterator

import numpy as np

from skts.core._params import Integer, check_value

MAX_HORIZON = 1_000_000
MAX_FORECAST_ROWS = 100_000_000
MAX_SIMULATED_VALUES = 500_000_000
# Missing steps may number this many, or as many as the rows given if that is more.
MAX_MISSING_STEPS = 20_000_000
# Work is done in batches of about this many values: 128 MB of floats.
_VALUES_PER_BATCH = 16_000_000


def memory_batches(sizes: np.ndarray, limit: int | None = None) -> Iterator[np.ndarray]:
    """Split the positions of items with these numbers of values into runs that fit in memory."""
    batch = (np.cumsum(sizes) - sizes) // (limit or _VALUES_PER_BATCH)
    yield from np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(batch)) + 1)


def check_horizon(horizon: int, n_series: int = 1) -> None:
    check_value("horizon", horizon, [Integer(1)])
    if horizon > MAX_HORIZON:
        raise ValueError(
            f"A horizon of {horizon:,} steps is past the limit of {MAX_HORIZON:,}. "
            "Ask for fewer steps, or aggregate the data to a coarser frequency."
        )
    check_forecast_rows(int(horizon) * n_series)


def check_forecast_rows(n_rows: int) -> None:
    if n_rows > MAX_FORECAST_ROWS:
        raise ValueError(
            f"A forecast of {n_rows:,} rows is past the limit of {MAX_FORECAST_ROWS:,}. "
            "Shorten the horizon, or forecast the series in batches."
        )


def check_simulation(n_rows: int, n_paths: int) -> None:
    if int(n_rows) * int(n_paths) > MAX_SIMULATED_VALUES:
        raise ValueError(
            f"{n_paths:,} paths of {n_rows:,} steps are past the limit of "
            f"{MAX_SIMULATED_VALUES:,} simulated values. Ask for fewer paths or steps."
        )
