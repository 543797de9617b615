"""What a fitted member would have forecast for the observations that an update brings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._wrapper import added_rows, updated_member
from skts.core._base import BaseForecaster
from skts.core._covariates import unusable_cells
from skts.core._layout import ranges
from skts.core._panel import Panel

# Of a long update only the latest steps are scored; earlier ones would hardly move the intervals.
_MOST_SCORED_STEPS = 500


@dataclass
class Trail:
    """The earliest cutoff of each series whose forecasts are not yet all settled.

    A member that cannot forecast from an earlier cutoff leaves a copy of itself there.
    """

    cutoffs: np.ndarray
    member: Any

    @classmethod
    def start(cls, member: Any, history: Panel) -> "Trail":
        replays = isinstance(member, BaseForecaster) and member._replays_history
        return cls(history.layout.last, None if replays else member)

    def follow(
        self, member: Any, history: Panel, before: Panel, horizon: int
    ) -> tuple[pd.Series, "Trail"]:
        """Forecasts of the new values, by `row` and steps `ahead`, and the trail after them."""
        last, had_values = history.layout.last, np.zeros(history.n_series, dtype=bool)
        had_values[: before.n_series] = before.count(before.y) > 0
        cutoffs = np.where(had_values, np.append(self.cutoffs, last[len(self.cutoffs) :]), last)
        row_zero = (
            history.offsets[1:] - last
        )  # the stop row of a history is its last step plus this
        ends, settled = history.offsets[1:], cutoffs + row_zero
        first = np.maximum(settled, ends - horizon - _MOST_SCORED_STEPS)
        kept = np.maximum(settled, ends - horizon)
        added = added_rows(history, before)

        if self.member is None:
            forecasts, left = _replay(member, history, first, horizon), None
        else:
            filled = added[added < history.per_row(settled)[added]]
            behind = updated_member(self.member, history, filled)
            forecasts = _walk(_advance(behind, history, settled, first), history, first, horizon)
            left = _advance(behind, history, settled, kept)
        rows = forecasts.index.get_level_values("row")
        is_new = np.isin(rows, added) & np.isfinite(forecasts.to_numpy() + history.y[rows])
        return forecasts[is_new], Trail(kept - row_zero, left)


def _replay(member: BaseForecaster, history: Panel, first: np.ndarray, horizon: int) -> pd.Series:
    counts = history.offsets[1:] - first
    stops, ends = ranges(first, counts), np.repeat(history.offsets[1:], counts)
    rows, ahead = _targets(history, stops, ends, horizon)
    if not len(rows):
        return _labelled(rows, ahead, np.empty(0))
    origins = history.axis.to_times(history.steps[rows] - ahead)
    values = member._predict_from(history.to_xy(rows)[0].iloc[:, :0], origins)
    return _labelled(rows, ahead, values[:, 0])


def _walk(member: Any, history: Panel, stops: np.ndarray, horizon: int) -> pd.Series:
    ends, parts = history.offsets[1:], []
    while len(open_ := np.flatnonzero(stops < ends)):
        rows, ahead = _targets(history, stops[open_], ends[open_], horizon)
        if len(rows):
            values = np.ravel(member.predict(history.to_xy(rows)[0]))
            parts.append(_labelled(rows, ahead, values))
        following = np.minimum(stops + 1, ends)
        if (following < ends).any():
            member = _advance(member, history, stops, following)
        stops = following
    return pd.concat(parts) if parts else _labelled(stops[:0], stops[:0], np.empty(0))


def _advance(member: Any, history: Panel, starts: np.ndarray, stops: np.ndarray) -> Any:
    rows = ranges(starts, stops - starts)
    return updated_member(member, history, rows[history.given[rows]])


def _targets(
    history: Panel, stops: np.ndarray, ends: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that follow each stop after a value, up to the first that lacks a covariate."""
    after_value = ~np.isnan(history.y[stops - 1])
    stops, ends = stops[after_value], ends[after_value]
    lacking = np.append(np.flatnonzero(unusable_cells(history.X).any(axis=1)), len(history))
    counts = np.minimum(np.minimum(ends, lacking[np.searchsorted(lacking, stops)]) - stops, horizon)
    rows = ranges(stops, counts)
    return rows, rows - np.repeat(stops, counts) + 1


def _labelled(rows: np.ndarray, ahead: np.ndarray, values: np.ndarray) -> pd.Series:
    return pd.Series(values, pd.MultiIndex.from_arrays([rows, ahead], names=["row", "ahead"]))
