"""The errors that a fitted member would have made on the observations that an update brings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._base import BaseForecaster
from skts.core._handle import ForecasterHandle
from skts.core._layout import ranges
from skts.core._members import added_rows, updated_member
from skts.core._panel import Panel
from skts.model_selection._panel_backtest import Origins, replay, roll_forward

# Of a long update only the latest steps are scored; earlier ones would hardly move the intervals.
_MOST_SCORED_STEPS = 500


@dataclass
class PendingForecasts:
    """The earliest cutoff of each series whose forecasts still wait for some of their values.

    A member that cannot forecast from an earlier cutoff leaves a copy of itself there.
    """

    cutoffs: np.ndarray
    member: Any

    @classmethod
    def start(cls, member: Any, history: Panel) -> "PendingForecasts":
        replays = isinstance(member, BaseForecaster) and ForecasterHandle(member).replays_history
        return cls(history.layout.last, None if replays else member)

    def score(
        self, member: Any, history: Panel, before: Panel, horizon: int
    ) -> tuple[pd.Series, "PendingForecasts"]:
        """The errors on the new values, by `row` and steps `ahead`, and what is pending then.

        `member` has seen `history`, which an update has made of `before`.
        """
        last = history.layout.last
        ends = history.offsets[1:]
        cutoffs = np.append(self.cutoffs, last[len(self.cutoffs) :])
        cutoffs = np.where(history.had_values(before), cutoffs, last)
        # From here on a cutoff is a stop: the row that follows it.
        step_to_stop = ends - last
        pending = cutoffs + step_to_stop
        first_scored = np.maximum(pending, ends - horizon - _MOST_SCORED_STEPS)
        still_pending = np.maximum(pending, ends - horizon)
        origins = _every_origin(history, first_scored, horizon)
        added = added_rows(history, before)

        rows = origins.rows(history)
        errors = history.y[rows]
        left_behind = None
        if self.member is not None:
            filled_gaps = added[added < history.per_row(pending)[added]]
            behind = updated_member(self.member, history, filled_gaps)
            left_behind = _advanced(behind, history, pending, still_pending)
            if len(origins):
                earliest = _advanced(behind, history, pending, first_scored)
                errors -= roll_forward(earliest, history, origins, first_scored)[:, 0]
        elif len(origins):
            errors -= replay(member, history, origins)[:, 0]
        ahead = rows - np.repeat(origins.stops, origins.lengths(history)) + 1
        labelled = pd.Series(
            errors, pd.MultiIndex.from_arrays([rows, ahead], names=["row", "ahead"])
        )
        is_new = np.isin(rows, added) & np.isfinite(errors)
        return labelled[is_new], PendingForecasts(still_pending - step_to_stop, left_behind)


def _every_origin(history: Panel, first: np.ndarray, horizon: int) -> Origins:
    """An origin at each row of a series from `first` on, where the row before has a value."""
    counts = history.offsets[1:] - first
    stops = ranges(first, counts)
    positions = np.repeat(np.arange(history.n_series), counts)
    origins = Origins(positions, stops, stops - first[positions], horizon)
    origins = origins.select(~np.isnan(history.y[stops - 1]))
    return origins.select(np.argsort(origins.windows, kind="stable"))


def _advanced(member: Any, history: Panel, starts: np.ndarray, stops: np.ndarray) -> Any:
    rows = ranges(starts, stops - starts)
    return updated_member(member, history, rows[history.given[rows]])
