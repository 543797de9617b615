"""The columns of Taylor and Letham's model: trend, seasons, holidays and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skts.core._axis import TimeAxis
from skts.core._errors import first_few, warn_fallback
from skts.core._local import SeriesData
from skts.core._recipes import date_columns
from skts.core._rounding import is_constant
from skts.features._fourier import FourierFeatures, length_in_steps, period_label
from skts.features._holidays import HolidayFeatures
from skts.models.additive._dates import elapsed, fit_on_axis, shown_cycles
from skts.models.additive._season_gaps import SeasonGaps, find_gap_edges, gaps_between
from skts.models.additive._splines import damp

_ORDERS = {"day": 4, "week": 3, "year": 10}
_ORDERS_WITHIN_DAY = {"day": 10, "week": 20, "year": 10}
_ROWS_PER_ORDER = 20


@dataclass(frozen=True)
class Trend:
    """A broken line over time that is scaled to run from 0 to 1 in training."""

    start: float
    span: float
    sloped: bool
    changepoints: np.ndarray
    half_life: float

    def scaled(self, times: pd.Index) -> np.ndarray:
        return (elapsed(times) - self.start) / self.span

    def columns(self, times: pd.Index) -> np.ndarray:
        time = self.scaled(times)
        time = np.minimum(time, 1) + damp(np.maximum(time - 1, 0), self.half_life)
        hinges = np.maximum(time[:, None] - self.changepoints, 0)
        return np.column_stack([np.ones(len(time)), *([time, hinges] if self.sloped else [])])


@dataclass(frozen=True)
class Effects:
    """Every column but the trend's. `groups` names the component that each belongs to.

    A season is paired with the position of its condition among the covariates, or None. `gaps`
    has a list for each season: the unobserved parts of a period, and the columns that they affect.
    """

    seasons: list[tuple[FourierFeatures, int | None]]
    holidays: list[HolidayFeatures]
    covariates: np.ndarray
    names: list[str]
    groups: list[str]
    kinds: list[str]
    centre: np.ndarray
    gain: np.ndarray  # 0 for a column that never varied in training
    gaps: list[list[tuple[SeasonGaps, np.ndarray]]]
    axis: TimeAxis | None  # None if there are no gaps

    def signs(self, wanted: Mapping[str, int]) -> np.ndarray:
        """Each column's entry in `wanted`, by its name or else its kind; 0 if it has none."""
        kinds = np.array(self.kinds, dtype=object)
        names = np.array(self.names, dtype=object)
        known = ["holidays", "covariates", *names[kinds != "seasonal"]]
        if unknown := [name for name in wanted if name not in known]:
            raise ValueError(
                f"effect_signs names {unknown[0]!r}, which is no effect of this model. "
                f"Choose among: {first_few(map(repr, known), limit=12)}."
            )
        pairs = zip(self.names, self.kinds, strict=True)
        return np.array([wanted.get(name, wanted.get(kind, 0)) for name, kind in pairs], float)

    def in_gaps(self, times: pd.Index, X: np.ndarray) -> np.ndarray:
        """Whether each row lies in a part of a season that training never saw."""
        inside = np.zeros(len(times), dtype=bool)
        if self.axis is None:
            return inside
        positions = self.axis.position(times)
        for (_, condition), season_gaps in zip(self.seasons, self.gaps, strict=True):
            applies = True if condition is None else X[:, condition] == 1
            for gaps, _ in season_gaps:
                inside |= applies & gaps.contains(positions)
        return inside

    def has_gaps(self, times: pd.Index) -> np.ndarray:
        """Whether each column belongs to a season that the training `times` cover only in part."""
        flags = np.zeros(len(self.names), dtype=bool)
        if self.axis is None:
            return flags
        start = 0
        for (season, _), season_gaps in zip(self.seasons, self.gaps, strict=True):
            for _, columns in season_gaps:
                flags[start + columns] = True
            start += date_columns(season, times[:0]).shape[1]
        return flags

    def columns(self, times: pd.Index, X: np.ndarray) -> np.ndarray:
        blocks = []
        for (season, condition), season_gaps in zip(self.seasons, self.gaps, strict=True):
            waves = date_columns(season, times).to_numpy(copy=bool(season_gaps))
            for gaps, affected in season_gaps:
                assert self.axis is not None
                waves[:, affected] = gaps.bridge(self.axis.position(times), waves[:, affected])
            blocks.append(waves if condition is None else waves * X[:, [condition]])
        blocks += [date_columns(calendar, times).to_numpy() for calendar in self.holidays]
        columns = np.hstack([*blocks, X[:, self.covariates]])
        columns -= self.centre
        columns *= self.gain
        return columns


def learn_effects(
    series: SeriesData,
    rows: np.ndarray,
    seasonalities: Any,
    conditional: Mapping[str, Any],
    holidays: Any,
    reserved: list[str],
) -> Effects:
    """Lay out the columns. The covariates in `reserved` have other roles, and get no effect."""
    times = series.times[rows]
    X = series.X[rows]
    if isinstance(seasonalities, str):
        seasonalities = _automatic_orders(series, times)
    seasons: list[tuple[FourierFeatures, int | None]] = []
    labels: list[tuple[str, str, str]] = []
    gaps = []
    for condition, periods in [(None, seasonalities), *conditional.items()]:
        season = fit_on_axis(FourierFeatures(periods or {}), series)
        column = None if condition is None else _condition(series, X, condition)
        suffix = "" if condition is None else f"_{condition}"
        for name in date_columns(season, times[:1]):
            labels.append((name + suffix, f"seasonal_{name.split('_')[1]}{suffix}", "seasonal"))
        seasons.append((season, column))
        applies = slice(None) if column is None else X[:, column] == 1
        gaps.append(_season_gaps(season, series.axis, times[applies]))

    calendars = [fit_on_axis(calendar, series) for calendar in _as_calendars(holidays, series)]
    centres = [np.zeros(len(labels))]
    gains = [np.ones(len(labels))]
    for calendar in calendars:
        columns = date_columns(calendar, times)
        counts = columns.to_numpy()
        labels += [(name, "holidays", "holidays") for name in columns]
        centres.append(np.where(counts.min(axis=0) > 0, counts.mean(axis=0), 0.0))
        gains.append((np.ptp(counts, axis=0) > 0).astype(float))

    own = [i for i, name in enumerate(series.names) if name not in [*reserved, *conditional]]
    names = [series.names[i] for i in own]
    values = X[:, own]
    varies = ~is_constant(values)
    is_flag = np.isin(values, (0, 1)).all(axis=0)
    if not varies.all():
        warn_fallback(
            f"These covariates are constant in training, so they get no effect: "
            f"{first_few(map(repr, np.array(names)[~varies].tolist()), limit=8)}."
        )
    taken = {"trend", *(group for _, group, _ in labels)}
    labels += [(n, f"{n} (covariate)" if n in taken else n, "covariates") for n in names]
    centres.append(np.where(is_flag, 0.0, values.mean(axis=0)))
    gains.append(varies / np.where(is_flag | ~varies, 1.0, values.std(axis=0, ddof=1)))
    names, groups, kinds = ([label[i] for label in labels] for i in range(3))
    return Effects(
        seasons,
        calendars,
        np.array(own, dtype=np.int64),
        names,
        groups,
        kinds,
        np.concatenate(centres),
        np.concatenate(gains),
        gaps,
        series.axis if any(gaps) else None,
    )


def _season_gaps(
    season: FourierFeatures, axis: TimeAxis, times: pd.Index
) -> list[tuple[SeasonGaps, np.ndarray]]:
    """The gaps of each period, shortest first, with the columns that they affect."""
    orders = {period: order for period, order in season.periods_.items() if order}
    lengths = {period: length_in_steps(period, order, axis) for period, order in orders.items()}
    by_label = {period_label(period): length for period, length in lengths.items()}
    names = date_columns(season, times[:0])
    column_lengths = np.array([by_label[name.split("_")[1]] for name in names])
    positions = axis.position(times)
    found = []
    for period in sorted(lengths, key=lengths.__getitem__):
        length = lengths[period]
        half_wave = length / (2 * orders[period])
        edges = find_gap_edges(positions, length, half_wave)
        if not len(edges):
            continue
        # The day is part of the week, and only their sum is known well, so both are bridged.
        runs = length / column_lengths
        affected = np.flatnonzero(np.isclose(runs, np.maximum(np.round(runs), 1)))
        waves = date_columns(season, times[edges.ravel()]).to_numpy()[:, affected]
        found.append((gaps_between(positions[edges], length, waves), affected))
    return found


def place_changepoints(
    series: SeriesData, times: pd.Index, wanted: Any, share: float, room: int
) -> pd.Index:
    """The given times, or up to `wanted` rows spread over the first `share` of `times`."""
    if isinstance(wanted, int | np.integer):
        reach = int(len(times) * share)
        count = max(min(int(wanted), reach - 1, room), 0)
        return times[np.linspace(0, reach - 1, count + 1).round().astype(int)[1:]]
    given = pd.Index(wanted)
    if not len(given):
        return times[:0]
    if series.axis.has_dates and not isinstance(given, pd.PeriodIndex):
        try:
            if given.dtype.kind in "iuf":
                raise ValueError("they are numbers")
            given = pd.to_datetime(given, format="ISO8601")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"changepoints cannot be read as dates: {str(error).splitlines()[0]}. "
                "Give a count, or a list such as ['2024-03-01']."
            ) from None
        given = given.tz_localize(series.axis.tz) if given.tz is None else given
    given = series.axis.conform(given).unique().sort_values()
    inside = (given >= times[0]) & (given < times[-1])
    # A backtest's early windows, and a panel's late starters, must still fit.
    if not inside.all():
        warn_fallback(
            f"These changepoints lie outside the training data, {first_few(times[:1])} to "
            f"{first_few(times[-1:])}, and are left out: {first_few(given[~inside])}."
        )
    return given[inside]


def covariate_position(series: SeriesData, name: str, role: str) -> int:
    if name not in series.names:
        raise ValueError(
            f"{role} names the column {name!r}, but the numeric covariates are: "
            f"{first_few(map(repr, series.names), limit=8) or 'none'}. Add it to X."
        )
    return series.names.index(name)


def _automatic_orders(series: SeriesData, times: pd.Index) -> dict[str, int]:
    cycles = shown_cycles(series.axis, times)
    orders = dict(_ORDERS)
    if "day" in cycles:
        affordable = len(times) // _ROWS_PER_ORDER
        orders = {c: max(orders[c], min(n, affordable)) for c, n in _ORDERS_WITHIN_DAY.items()}
    return {cycle: min(orders[cycle], int(length / 2)) for cycle, length in cycles.items()}


def _condition(series: SeriesData, X: np.ndarray, name: str) -> int:
    position = covariate_position(series, name, "conditional_seasonalities")
    if not np.isin(X[:, position], (0, 1)).all():
        raise ValueError(f"The condition {name!r} must hold only True and False, or 1 and 0.")
    return position


def _as_calendars(holidays: Any, series: SeriesData) -> list[HolidayFeatures]:
    given = holidays if isinstance(holidays, list | tuple) else [holidays]
    calendars = [_as_calendar(item, series) for item in given if item is not None]
    if calendars and not series.axis.has_dates:
        raise ValueError("holidays needs dates. Give X a DatetimeIndex or one datetime column.")
    return calendars


def _as_calendar(item: Any, series: SeriesData) -> HolidayFeatures:
    if isinstance(item, str):
        # Most holidays keep to one month, where the yearly season already counts them.
        return HolidayFeatures(item, per_holiday=series.axis.kind != "months")
    return HolidayFeatures(events=item) if isinstance(item, Mapping) else clone(item)
