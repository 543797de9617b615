"""A running baseline for each series of a panel, and how far its values lie from it."""

from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel

# A lone error counts in full up to this many typical steps of its series. For normal noise that is
# 5.6 standard deviations.
_LIMIT_STEPS = 5
_LEAST_PATIENCE = 3
# Each round takes most of what is left of a spike out of a mean.
_MOST_ROUNDS = 8


def signed_power(values: np.ndarray, power: float) -> np.ndarray:
    """``sign(y) * |y| ** power``, which is defined for returns and zeros too."""
    return values if power == 1 else np.copysign(np.abs(values) ** power, values)


def typical_size(panel: Panel, values: np.ndarray) -> np.ndarray:
    """The mean size of each segment's values, of which none counts for over ten times that mean.

    Zeros are left out, so the rare sales of a slow mover are typical. NaN if nothing is left.
    """
    sizes = np.abs(values)
    sizes[sizes == 0] = np.nan
    means = panel.mean(sizes)
    for _ in range(_MOST_ROUNDS):
        capped = panel.mean(np.minimum(sizes, 10 * panel.per_row(means)))
        is_settled = not (capped < 0.9 * means).any()
        means = capped
        if is_settled:
            break
    return means


def error_limits(history: Panel, season_length: int) -> np.ndarray:
    """For each series, the largest lone error that is not taken for a spike."""
    filled = history.fill_from_past(history.y)
    changes = (history.y - history.shift(filled, lag) for lag in {1, season_length})
    steps = np.fmin.reduce([typical_size(history, change) for change in changes])
    return np.where(np.isnan(steps), np.inf, _LIMIT_STEPS * steps)


def starting_levels(history: Panel, span: float) -> np.ndarray:
    """For each series, the mean of its first `span` steps, and the weight that the level gives it.

    A level that began at one value would wander at first, however long its span.
    """
    ages = np.arange(len(history)) - history.per_row(history.first_values())
    early = np.where(ages < span, history.y, np.nan)
    return np.column_stack([history.mean(early), history.count(early) / 2])


@dataclass(frozen=True)
class Baseline:
    """The settings of a baseline; `_baseline_kernel` has its formula.

    The arrays have a row for each segment. Without the `scales` of the errors, a jump is followed
    at the pace of the span.
    """

    span: float
    season_length: int
    season_span: float
    reversion: float
    starts: np.ndarray
    limits: np.ndarray
    scales: np.ndarray | None = None

    def parts(self, history: Panel) -> tuple[np.ndarray, np.ndarray]:
        """The level and the season of each row; NaN before a series' first value."""
        return self._run(history, np.empty((0, 0)), np.zeros(history.n_series + 1, np.int64))

    def values(self, history: Panel) -> np.ndarray:
        """The baseline of each row."""
        level, season = self.parts(history)
        return level + season

    def continued(self, history: Panel, errors: np.ndarray, future: Panel) -> np.ndarray:
        """The values that lie `errors` (future rows by paths) from the baseline."""
        paths = np.array(errors, np.float64, order="C")
        self._run(history, paths, future.offsets)
        return paths

    def _patience(self, season_length: int) -> int:
        """How many steps a change must last to be a jump: the slower the level, the more."""
        return int(np.clip(self.span / 4, _LEAST_PATIENCE, 2 * max(season_length, _LEAST_PATIENCE)))

    def _run(
        self, history: Panel, paths: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        from skts.transforms._baseline_kernel import run_baseline

        levels, seasons = np.full((2, len(history)), np.nan)
        scales = np.full(history.n_series, np.inf) if self.scales is None else self.scales
        run_baseline(
            np.require(history.y, np.float64, ["C", "W"]),
            np.array(history.first_values(), np.int64),
            np.array(history.offsets[1:], np.int64),
            np.array(self.limits, np.float64),
            np.array(scales, np.float64),
            np.array(self.starts, np.float64, order="C"),
            int(self.season_length),
            float(self.span),
            float(self.season_span),
            float(self.reversion),
            self._patience(history.season_length),
            levels,
            seasons,
            paths,
            np.array(offsets, np.int64),
        )
        return levels, seasons
