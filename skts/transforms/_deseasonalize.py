"""Taking the season out of a series."""

from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from skts.core._axis import TimeAxis
from skts.core._errors import warn_fallback
from skts.core._panel import Panel
from skts.core._params import SEASON_LENGTH, Integer, ListOf, Options
from skts.core._target import TargetTransformer
from skts.diagnostics._adaptive_season import (
    estimate_season,
    first_guess,
    interpolated,
    season_changes,
)
from skts.diagnostics._leap_days import (
    common_steps,
    common_year,
    first_at_each,
    round_to_common_year,
    season_places,
)
from skts.diagnostics._seasonal import METHODS, fitting_periods, seasonal_components

# The last answer of each `Seasons.following`, with the rows that it came from. `update` works it
# out, and the forecasts after it ask again. It is kept here, so that it is never saved.
_FOLLOWED: "WeakKeyDictionary[Seasons, tuple[Any, Seasons]]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Seasons:
    """The values of each season from `first_step` on: one cycle, or all that STL saw.

    With an `axis`, a season of 365 days goes by date, and holds no value for 29 February.
    Adaptive seasons hold one cycle more, and the `rates` and `spike_limits` of `estimate_season`.
    """

    first_step: int
    periods: list[int]
    values: list[np.ndarray]
    multiplicative: bool
    axis: TimeAxis | None = None
    rates: list[np.ndarray] = field(default_factory=list)
    spike_limits: list[float] = field(default_factory=list)

    def at(self, steps: np.ndarray) -> np.ndarray:
        """All seasons together; outside the known steps, the nearest cycle repeats."""
        total = np.zeros(len(steps))
        for period, values in zip(self.periods, self.values, strict=True):
            offsets = self._offsets(steps, period)
            last_cycle = len(values) - period
            places = last_cycle + (offsets - last_cycle) % period
            if offsets.min() < last_cycle:
                inside = np.where(offsets < 0, offsets % period, offsets)
                places = np.where(offsets < last_cycle, inside, places)
            total += values[places]
        return total

    def following(self, y: np.ndarray, steps: np.ndarray) -> "Seasons":
        """Adaptive seasons, moved on by each whole cycle of a history since they were learned.

        A cycle's values come from the cycles before it, so nothing looks ahead.
        """
        if not self.rates:
            return self
        # The shortest season's next cycle is the first to end; the longest's last one starts first.
        if steps[-1] + 1 < self.first_step + len(self.values[0]):
            return self
        first = self.first_step + len(self.values[-1]) - 2 * self.periods[-1]
        recent = slice(max(first - int(steps[0]), 0), None)
        rows = (int(steps[-1]), y[recent].tobytes())
        last = _FOLLOWED.get(self)
        if last is None or last[0] != rows:
            last = _FOLLOWED[self] = (rows, self._moved_on(y[recent], steps[recent]))
        return last[1]

    def _moved_on(self, y: np.ndarray, steps: np.ndarray) -> "Seasons":
        seasons = replace(self)  # a copy, since an entry of `_FOLLOWED` must not hold its own key
        for i, rates in enumerate(self.rates):
            period = self.periods[i]
            learned = self.values[i]
            start = len(learned) - 2 * period
            if int(steps[-1]) + 1 < self.first_step + len(learned):
                continue
            recent = slice(max(self.first_step + start - int(steps[0]), 0), None)
            places = self._offsets(steps[recent], period) - start
            n_cycles = (int(places.max()) + 1) // period
            if n_cycles < 2:  # leap days do not count
                continue
            rows = np.flatnonzero((places >= 0) & (places < n_cycles * period))
            adjusted = np.full(n_cycles * period, np.nan)
            # Written backwards, so that 28 February stands and not the 29th.
            adjusted[places[rows[::-1]]] = (y[recent] - seasons.at(steps[recent]))[rows[::-1]]
            changes = season_changes(adjusted.reshape(-1, period), rates, self.spike_limits[i])
            values = list(seasons.values)
            values[i] = np.concatenate([learned, (learned[-period:] + changes).ravel()])
            seasons = replace(seasons, values=values)
        return seasons

    def _offsets(self, steps: np.ndarray, period: int) -> np.ndarray:
        if self.axis is None or period != common_year(self.axis):
            return steps - self.first_step
        counted = common_steps(np.append(steps, self.first_step), self.axis)
        return counted[:-1] - counted[-1]

    def latest_cycles(self) -> pd.Series:
        cycles = {
            period: pd.Series(
                np.roll(values[-period:], len(values)),
                pd.RangeIndex(1, period + 1, name="position"),
            )
            for period, values in zip(self.periods, self.values, strict=True)
        }
        if len(cycles) > 1:
            return pd.concat(cycles, names=["season_length"])
        return next(iter(cycles.values()), pd.Series(dtype=float))


class Deseasonalizer(TargetTransformer):
    """Take the season out before a model sees the series, and put it back on the forecast.

    A season needs two full cycles. Intervals leave out its uncertainty, unless it is adaptive.

    Parameters
    ----------
    season_length : int or list of int, optional
        Steps per season. By default it follows from the frequency. A list needs STL or
        "adaptive". A season of 365 days goes by date, so it holds through leap years.
    method : {"additive", "multiplicative", "stl", "mstl", "adaptive"}, default="additive"
        The first two are the classical decomposition, with one fixed index per position. STL lets
        the season change slowly, and repeats its last cycle into the future. "mstl" is STL with,
        by default, every season of the calendar that fits twice into the data.
        "adaptive" takes those seasons too, and passes over any that a series is too short for. It
        averages recent cycles and keeps only what repeats, so noise and spikes give little season.
        It alone goes on learning from the rows given to `update`, after each whole cycle.
    robust : bool, default=False
        Keep outliers from bending the STL seasons. Adaptive ones are always robust.

    Attributes
    ----------
    seasonal_indices_ : Series, or DataFrame for several series
        The indices that `fit` found for the future, by position in the season; the first value is
        at 1.

    References
    ----------
    Cleveland, R. B., Cleveland, W. S., McRae, J. E. and Terpenning, I. (1990). STL: a
    seasonal-trend decomposition procedure based on loess. Journal of Official Statistics, 6(1).

    Hyndman, R. J. and Athanasopoulos, G. (2021). Forecasting: Principles and Practice, 3rd
    edition, chapter 3. OTexts.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> indices = skts.Deseasonalizer(method="multiplicative").fit(y).seasonal_indices_
    >>> indices.head(3).round(2).tolist()
    [0.91, 0.88, 1.01]
    """

    _uses_wall_clock = True
    _parameter_constraints: dict[str, list[Any]] = {
        "season_length": [*SEASON_LENGTH, ListOf(Integer(2))],
        "method": [Options(*METHODS, "adaptive")],
        "robust": [bool],
    }
    _keeps_means = True

    def __init__(
        self, season_length: Any = None, *, method: str = "additive", robust: bool = False
    ) -> None:
        self.season_length = season_length
        self.method = method
        self.robust = robust

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.method == "multiplicative"
        return tags

    @property
    def seasonal_indices_(self) -> Any:
        cycles = [state.latest_cycles() for state in self._states.values()]
        return self._per_series(cycles, "seasonal_index")

    @property
    def _reads_whole_history(self) -> bool:  # type: ignore[override]
        return self.method == "adaptive"

    def _learn(self, history: Panel) -> dict[int, str]:
        if self.season_length is None and history.axis.season_length == 1:
            warn_fallback(
                "Deseasonalizer leaves the values as they are, since no season follows from their "
                "frequency. Give it a season_length."
            )
        return super()._learn(history)

    def _learn_series(self, y: np.ndarray, steps: np.ndarray, axis: TimeAxis) -> Seasons:
        if self.method == "adaptive":
            return _adaptive_seasons(y, steps, axis, self.season_length)
        periods = fitting_periods(self.season_length, axis, y, self.method == "mstl")
        if not periods:
            return Seasons(0, [], [], False)
        known = np.flatnonzero(~np.isnan(y))
        span = slice(known[0], known[-1] + 1)
        steps = steps[span]
        seasonals = seasonal_components(y[span], steps, axis, periods, self.method, self.robust)[1]
        values = []
        for period, seasonal in zip(periods, seasonals, strict=True):
            rows = first_at_each(season_places(steps, axis, period))
            values.append(seasonal[rows if "stl" in self.method else rows[:period]])
        by_date = axis if common_year(axis) in periods else None
        return Seasons(int(steps[0]), periods, values, self.method == "multiplicative", by_date)

    def _forward_series(self, state: Seasons, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        season = state.following(y, steps).at(steps)
        return y / season if state.multiplicative else y - season

    def _inverse(self, values: np.ndarray, history: Panel, future: Panel) -> np.ndarray:
        parts = [
            self._states[series]
            .following(history.y[past], history.steps[past])
            .at(future.steps[ahead])
            for series, past, ahead in zip(
                future.ids.tolist(), history.slices(), future.slices(), strict=True
            )
        ]
        season = np.concatenate(parts)[:, None]
        if self.method != "multiplicative":
            return values + season
        # A series without a season has zeros here, and stays as it is.
        is_factor = np.array([self._states[i].multiplicative for i in future.ids.tolist()])
        return values * np.where(future.per_row(is_factor)[:, None], season, 1.0)


def calendar_seasons(axis: TimeAxis) -> list[int]:
    """The lengths of the calendar's seasons, with a year of 365 days."""
    return [round_to_common_year(period, axis) for period in axis.season_lengths]


def _adaptive_seasons(y: np.ndarray, steps: np.ndarray, axis: TimeAxis, asked: Any) -> Seasons:
    """Estimate each season in turn on what the others leave, the shortest first."""
    known = np.flatnonzero(~np.isnan(y))
    span = slice(known[0], known[-1] + 1) if len(known) else slice(0)
    y = y[span]
    steps = steps[span]
    offered = calendar_seasons(axis) if asked is None else np.atleast_1d(asked).tolist()
    places = {m: season_places(steps, axis, m) for m in sorted(offered) if 2 < 2 * m <= len(y)}
    # Leap days do not count, and gaps may leave too little of two cycles to compare them.
    periods = [m for m in places if places[m][-1] + 1 >= 2 * m and _n_repeats(y, m) >= m / 4]
    if not periods:
        return Seasons(0, [], [], False)
    has_gaps = len(known) < len(y)
    seasons = np.zeros((len(periods), len(y)))
    if has_gaps:
        seasons[0] = first_guess(y, periods[0])
    estimates = {}
    for _ in range(2 if has_gaps or len(periods) > 1 else 1):
        for i, period in enumerate(periods):
            own = interpolated(y - seasons.sum(axis=0)) + seasons[i]
            if period == common_year(axis):
                own = own[first_at_each(places[period])]
            estimates[period] = estimate_season(own, period)
            seasons[i] = estimates[period][0][places[period]]
    values, rates, limits = map(list, zip(*estimates.values(), strict=True))
    by_date = axis if common_year(axis) in periods else None
    return Seasons(int(steps[0]), periods, values, False, by_date, rates, limits)


def _n_repeats(y: np.ndarray, period: int) -> int:
    """How many values have another one cycle before them."""
    return int(np.count_nonzero(~np.isnan(y[period:] - y[:-period])))
