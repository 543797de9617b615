"""Explaining any model by asking it again with other covariates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.compose.explanation._names import BASELINE, OTHERS, STARTING_POINT, ColumnCauses
from skts.compose.explanation._shapley import MAX_PLAYERS, shapley_values
from skts.compose.explanation._usual import is_flag, usual_values, with_values
from skts.core._base import BaseForecaster
from skts.core._covariates import concat_rows, differing_rows
from skts.core._handle import ForecasterHandle
from skts.core._introspection import allows_missing_covariates
from skts.core._rows import read_rows
from skts.models._causes import SEASON

# The season is averaged over at least this many dates, so that each month has one.
_FEWEST_DATES = 12
_MOST_DATES = 24
# A launch promotion can fill two weeks of daily data, so a shorter history borrows the horizon.
_FEWEST_VALUES = 15


@dataclass
class _FinalStep:
    """A model's last estimator: its input, and the rows that tell what is usual."""

    predict: Callable[[pd.DataFrame], np.ndarray]
    future: pd.DataFrame
    series: np.ndarray  # of each future row, numbered from 0
    seen: pd.DataFrame
    seen_series: np.ndarray  # in ascending order
    fixed: list[str]  # columns that are never changed
    takes_empty_cells: bool
    season_lengths: tuple[int, ...] = ()
    knows_history: bool = True

    def usual(self, columns: list[str]) -> pd.DataFrame:
        """The usual values of the columns of one cause, for each future row."""
        usual = usual_values(
            self.seen[columns], self.seen_series, self.future, self.series, self.takes_empty_cells
        )
        if not self.knows_history and len(columns) == 1 and is_flag(self.future[columns[0]]):
            # A promotion that runs through the whole horizon is not the usual state.
            usual = usual * 0
        return usual


def causes_by_scenarios(
    final: Any,
    horizon: int,
    index: pd.Index | None,
    X: Any,
    names: ColumnCauses,
    expected: np.ndarray,
) -> dict[str, np.ndarray]:
    """`X` is the input of `final`, and `expected` its forecast for that."""
    if not isinstance(final, BaseForecaster):
        assert index is not None
        step = _of_estimator(final, index, X)
    elif X is None or not ForecasterHandle(final).uses_covariates:
        return {BASELINE: expected}
    else:
        step = _of_forecaster(final, horizon, X)
    columns_of: dict[str, list[str]] = {}
    for column in step.future:
        if column not in step.fixed and names.of_column(column) not in STARTING_POINT:
            columns_of.setdefault(names.of_column(column), []).append(column)
    season_columns = columns_of.pop(SEASON, [])
    usual = {cause: step.usual(columns) for cause, columns in columns_of.items()}
    players = _players(step.future, usual)

    given = step.future
    plain = with_values(given, pd.concat(players.values(), axis=1)) if players else given
    player_columns = [list(values) for values in players.values()]

    def scenario(present: frozenset[int]) -> pd.DataFrame:
        columns = [column for player in present for column in player_columns[player]]
        return pd.concat([plain.drop(columns=columns), given[columns]], axis=1)[given.columns]

    start = step.predict(plain) if players else expected
    causes = {BASELINE: start}
    if season_columns:
        causes[BASELINE] = _mean_over_dates(step, plain, season_columns)
        causes[SEASON] = start - causes[BASELINE]
    merged = list(players[OTHERS]) if OTHERS in players else []
    for cause, columns in columns_of.items():
        if columns[0] not in merged:
            causes[cause] = np.zeros(len(expected))
    shares = shapley_values(lambda on: step.predict(scenario(on)), len(players), start, expected)
    return causes | dict(zip(players, shares, strict=True))


def _of_forecaster(forecaster: BaseForecaster, horizon: int, X: Any) -> _FinalStep:
    handle = ForecasterHandle(forecaster)
    layout = handle.layout
    rows = read_rows(X)
    ids, steps = layout.locate(rows)
    future = layout.covariates.select(rows, type(forecaster).__name__)
    future = future.set_axis(layout.index(ids, steps))
    distinct, series = np.unique(ids, return_inverse=True)
    history = handle.observed.select(distinct)
    has_value = ~np.isnan(history.y)
    is_young = (history.count(history.y) < _FEWEST_VALUES)[series]
    seen = concat_rows([history.X[has_value], future[is_young].reindex(columns=history.X.columns)])
    seen_series = history.per_row(np.arange(history.n_series))[has_value]
    seen_series = np.concatenate([seen_series, series[is_young]])
    order = np.argsort(seen_series, kind="stable")
    return _FinalStep(
        predict=lambda frame: forecaster.forecast(horizon, frame)["forecast"].to_numpy(),
        future=future,
        series=series,
        seen=seen.take(order),
        seen_series=seen_series[order],
        fixed=[*layout.covariates.static, *handle.declared_past_covariates],
        takes_empty_cells=handle.allows_missing_covariates,
        season_lengths=layout.axis.season_lengths,
    )


def _of_estimator(estimator: Any, index: pd.Index, X: Any) -> _FinalStep:
    """Another library's estimator keeps no history, so the horizon itself tells what is usual."""
    rows = read_rows(X)
    series = read_rows(index).row_series()
    order = np.argsort(series, kind="stable")

    def predict(frame: pd.DataFrame) -> np.ndarray:
        if isinstance(X, pd.DataFrame):
            return np.ravel(estimator.predict(frame.set_axis(X.columns, axis=1)))
        return np.ravel(estimator.predict(frame.to_numpy()))

    return _FinalStep(
        predict=predict,
        future=rows.frame,
        series=series,
        seen=rows.covariates.take(order),
        seen_series=series[order],
        fixed=[name for name in rows.frame if name not in rows.covariates],
        takes_empty_cells=allows_missing_covariates(estimator),
        knows_history=False,
    )


def _players(future: pd.DataFrame, usual: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The causes that leave their usual values. Of too many, those that do so least are merged."""
    n_unusual = {}
    for cause, values in usual.items():
        given = future[list(values)]
        n_unusual[cause] = differing_rows(given, with_values(given, values)).sum()
    moving = [cause for cause in usual if n_unusual[cause]]
    if len(moving) <= MAX_PLAYERS:
        return {cause: usual[cause] for cause in moving}
    moving.sort(key=lambda cause: -n_unusual[cause])
    players = {cause: usual[cause] for cause in moving[: MAX_PLAYERS - 1]}
    players[OTHERS] = pd.concat([usual[cause] for cause in moving[MAX_PLAYERS - 1 :]], axis=1)
    return players


def _mean_over_dates(step: _FinalStep, frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """The mean forecast when each row takes the calendar columns of other dates in turn."""
    series = step.series
    counts = np.bincount(step.seen_series)
    shifts, cycle = _shifts(step.season_lengths, int(counts.max()))
    lengths = np.minimum(counts, cycle)[series]
    starts = np.cumsum(counts)[series] - lengths
    places = pd.Series(series).groupby(series).cumcount().to_numpy()
    dates = step.seen[columns]
    total = 0.0
    for shift in shifts:
        total = total + step.predict(
            with_values(frame, dates.take(starts + (places + shift) % lengths))
        )
    return np.asarray(total) / len(shifts)


def _shifts(season_lengths: tuple[int, ...], n_rows: int) -> tuple[np.ndarray, int]:
    """Shifts that spread over the latest `cycle` rows, and meet each step of a short season."""
    short = season_lengths[0] if season_lengths else n_rows
    if short > min(_MOST_DATES, n_rows):
        cycle = min(n_rows, max(season_lengths, default=n_rows))
        n_dates = min(cycle, _MOST_DATES)
        return np.arange(n_dates) * cycle // n_dates, cycle
    n_seasons = min(n_rows, max(season_lengths, default=n_rows)) // short
    n_dates = short * math.ceil(_FEWEST_DATES / short)
    dates = np.arange(n_dates)
    return dates * n_seasons // n_dates * short + dates % short, n_seasons * short
