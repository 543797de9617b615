"""What the pretrained network reads of a series.

Its median is `base + sum(weight * term)`. The terms are differences between plain statistics of the
past, and the network gives their weights. So the forecast follows any rescaling of the series.

The shipped weights were trained on exactly these columns, which makes them a part of the saved
format. The constants here only bring the columns to a size near 1.
"""

from dataclasses import dataclass

import numpy as np

from skts.models.window._past_statistics import FlatSeries, SeasonalPattern, lagged, row_medians
from skts.models.window._rows import ForecastRows

_RECENT_SPANS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96])
_SHORT_SLOPE_SPANS = np.array([2, 4, 8])
_LATEST = 32
# These count seasons.
_LEVEL_SPANS = np.array([1, 2, 3, 4, 6, 8, 16, 400])
_SLOPE_SPANS = np.array([1, 2, 4, 8, 16])
_PATTERN_SPANS = (1, 2, 3, 4, 8, 16)
_LONG_PATTERN_SPANS = (1, 2, 3, 6)
_LARGEST_LOG_RATIO = 5.0


@dataclass
class NetworkInputs:
    """`base`, `unit` and `context` have a row for each cutoff, the others one for each step.

    `unit` is the usual change from one value to the next, and `terms` are multiples of it.
    """

    base: np.ndarray
    unit: np.ndarray
    context: np.ndarray
    query: np.ndarray
    terms: np.ndarray


def steps_read(season: int, long_season: int) -> int:
    """The most steps before a cutoff that the inputs depend on."""
    run_up = 11 * season + 5 * long_season + 24
    return _reach(season, long_season) + run_up


def network_inputs(
    series: FlatSeries, rows: ForecastRows, zero: np.ndarray, season: int, long_season: int
) -> NetworkInputs:
    """The row before each cutoff must hold a value.

    `zero` has, for each cutoff, the value that stands for no demand, or NaN if the series can go
    below it. `season` is 1 and `long_season` 0 where there is none.
    """
    past = _Past(series, rows, zero[:, None], season, long_season)
    levels = past.level_terms()
    slopes, spans = past.slopes()
    context = [
        past.squashed(np.hstack([levels, slopes * spans, past.latest_moves()])),
        past.variogram(),
        past.shape(),
    ]

    steps = rows.steps[:, None]
    spans = rows.per_row(spans)
    # A slope is carried over at most four times the span on which it was measured.
    carried = -4 * spans * np.expm1(-(steps + spans / 2) / (4 * spans))
    short, long = past.patterns()
    ahead = [
        rows.per_row(slopes) * carried,
        short.overall,
        short.overall * rows.per_row(past.growth()),
        short.refinements(),
        *short.smoothed,
        # The long pattern holds the short one, unless it is smoothed over a whole short season.
        long.overall - short.overall,
        long.refinements(),
        long.smoothed[0],
        long.smoothed[1] + short.overall,
    ]
    divisor = rows.per_row(past.divisor)
    terms_ahead = np.hstack(ahead) / divisor
    phase = 2 * np.pi * steps / season
    query = [
        np.arcsinh(2 * terms_ahead),
        np.arcsinh(2 * np.hstack([short.scatter, long.scatter]) / divisor),
        np.arcsinh((short.overall - rows.per_row(past.to_zero)) / divisor) / 2,
        np.log(steps) - 2,
        2 / steps,
        np.log(steps / season),
        np.log(steps / rows.per_row(past.lengths)) / 2 + 1,
        np.cos(phase),
        np.sin(phase),
        np.isnan(short.overall),
        np.isnan(long.overall),
    ]
    terms = [rows.per_row(levels / past.divisor), terms_ahead]
    return NetworkInputs(
        past.base[:, 0], past.unit[:, 0], _filled(context), _filled(query), _filled(terms)
    )


class _Past:
    """Statistics with a row for each cutoff. NaN stands for one that the past is too short for."""

    def __init__(
        self, raw: FlatSeries, rows: ForecastRows, zero: np.ndarray, season: int, long_season: int
    ) -> None:
        self.raw = raw
        self.rows = rows
        self.zero = zero
        self.season = season
        self.long_season = long_season
        # The series less the pattern of the last season, or of several, short or long or both.
        self.less_last, self.adjusted = raw.deseasonalized(season, (1, 6))
        self.less_last_long, self.less_long = raw.deseasonalized(long_season, (1, 4))
        (self.less_both,) = self.adjusted.deseasonalized(long_season, (3,))

        reach = _reach(season, long_season)
        self.stops = rows.stops[:, None]
        self.starts = np.maximum(raw.firsts[self.stops - 1], self.stops - reach)
        self.lengths = self.stops - self.starts
        self.windows = np.array([6, max(2 * season, 24), reach])
        self.levels = self.mean(raw, season * _LEVEL_SPANS)
        self.base = self.levels[:, :1]
        self.to_zero = zero - self.base
        self.latest = self._latest(raw)
        is_young = self.lengths <= season
        self.latest_adjusted = np.where(is_young, self.latest, self._latest(self.adjusted))
        self.moves = raw.changes_over_gaps()
        sizes = np.nan_to_num(self._window_means(np.abs(self.moves)))
        self.unit = 0.7 * sizes[:, 1:2] + 0.3 * sizes[:, 2:]
        self.divisor = np.where(self.unit > 0, self.unit, np.inf)

    def mean(self, series: FlatSeries, spans: np.ndarray, skip: np.ndarray | int = 0) -> np.ndarray:
        """For each span, the mean of so many steps, which end `skip` steps before the cutoff."""
        ends = np.maximum(self.stops - skip, self.starts)
        return series.mean(np.maximum(ends - spans, self.starts), ends)

    def adjusted_mean(self, spans: np.ndarray, skip: np.ndarray | int = 0) -> np.ndarray:
        """Without the season, or with it where no earlier season shows its pattern."""
        adjusted = self.mean(self.adjusted, spans, skip)
        return np.where(np.isnan(adjusted), self.mean(self.raw, spans, skip), adjusted)

    def squashed(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(2 * values / self.divisor)

    def level_terms(self) -> np.ndarray:
        """Differences that lead from the base to other estimates of the present level."""
        recent = self.adjusted_mean(_RECENT_SPANS)
        spans = np.array([1, 4, max(self.season // 2, 8), max(4 * self.season, 16)])
        adjusted = self.adjusted_mean(spans)
        less_long = self.mean(self.less_long, spans)
        terms = [
            recent[:, :1] - self.base,
            np.diff(recent),
            np.diff(self.levels),
            (self.mean(self.raw, spans) - adjusted)[:, :3],
            (self.mean(self.less_last, spans) - adjusted)[:, :3],
            self.mean(self.less_both, spans) - adjusted,
            (less_long - adjusted) * (self.long_season > 0),
            (self.mean(self.less_last_long, spans) - less_long)[:, :3],
            row_medians(self.latest_adjusted[:, :3]) - recent[:, 2:3],
            row_medians(self.latest_adjusted[:, :8]) - recent[:, 5:6],
            row_medians(self.latest) - self.mean(self.raw, np.array([_LATEST])),
        ]
        return np.hstack(terms)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The change for each step between the means of two spans in a row, and those spans."""
        n_cutoffs = len(self.stops)
        halves = np.maximum(self.lengths // (2 * self.season), 1)
        spans = self.season * np.hstack([np.tile(_SLOPE_SPANS, (n_cutoffs, 1)), halves])
        changes = self.mean(self.raw, spans) - self.mean(self.raw, spans, skip=spans)
        changes[self.lengths < 2 * spans] = np.nan
        short = np.tile(_SHORT_SLOPE_SPANS, (n_cutoffs, 1))
        latest = self.adjusted_mean(short) - self.adjusted_mean(short, skip=short)
        spans = np.hstack([spans, short])
        return np.hstack([changes, latest]) / spans, spans

    def latest_moves(self) -> np.ndarray:
        """The last changes, and how far the extremes, the long-run mean and zero are."""
        columns = [
            np.diff(self.latest[:, :9]),
            np.diff(self.latest_adjusted[:, :17]),
            np.fmin.reduce(self.latest, axis=1, keepdims=True) - self.base,
            np.fmax.reduce(self.latest, axis=1, keepdims=True) - self.base,
            self.levels[:, -1:] - self.base,
            self.to_zero,
        ]
        return np.hstack(columns)

    def variogram(self) -> np.ndarray:
        """The log of the mean change over several lags, with and without the seasons.

        It tells noise from a wandering level, and which seasonal pattern repeats.
        """
        season = self.season
        near = season // 4 + 2
        far = season + 3
        lags = [
            (self.raw, (1, 2, near, season, 2 * season)),
            (self.adjusted, (1, 2, 4, 12, near, far, 3 * season + 21)),
            (self.less_last, (1, near)),
            (self.less_long, (1, near, far)),
            (self.less_last_long, (far,)),
            (self.less_both, (far,)),
        ]
        sizes = [
            self._window_means(np.abs(series.changes(lag))) for series, own in lags for lag in own
        ]
        for series, lag in [(self.raw, season), (self.adjusted, 1)]:
            changes = series.changes(lag)
            sizes.append(self._window_means(np.abs(changes - lagged(changes, series.firsts, lag))))
        # Beside the mean change, its root mean square shows how heavy the tails are.
        squares = self._window_means(self.adjusted.changes(1) ** 2)
        sizes.append(np.sqrt(np.maximum(squares, 0)))
        ratios = np.hstack(sizes) / self.divisor + np.exp(-_LARGEST_LOG_RATIO)
        return np.minimum(np.log(ratios), _LARGEST_LOG_RATIO)

    def shape(self) -> np.ndarray:
        """How often it moves, rises or is zero, and how much of each season has been seen."""
        directions = np.sign(self.moves)
        zeros = np.cumsum(self.latest <= self.zero + 1e-6 * self.unit, axis=1)
        seasons = [np.log(self.season) / 2, self.season == 1, self.long_season > 8 * self.season]
        columns = [
            3 * self._window_means(1 - np.abs(directions)),
            3 * self._window_means(directions),
            3 * zeros[:, [0, 3, -1]] / [1, 4, _LATEST],
            np.log(self.lengths) - 4,
            np.log(np.minimum(self.lengths / self.season, 16)) - 2,
            np.minimum(self.lengths / (self.long_season or np.inf), 3),
            np.isnan(self.zero),
            np.tile(seasons, (len(self.stops), 1)),
        ]
        return np.hstack(columns)

    def growth(self) -> np.ndarray:
        """By what share the level is above that of four seasons; a pattern may grow with it."""
        earlier = self.levels[:, 3:4] - self.zero
        is_positive = earlier > 1e-6 * self.unit
        return np.clip(-self.to_zero / np.where(is_positive, earlier, np.nan) - 1, -1, 2)

    def patterns(self) -> tuple[SeasonalPattern, SeasonalPattern]:
        """Of the season and of the long season, with a row for each step."""
        rows = self.rows
        seen = (self.raw, rows.per_row(self.starts), rows.per_row(self.stops), rows.steps[:, None])
        near = 2 * max(self.season // 16, 1) + 1
        short = SeasonalPattern.of(*seen, self.season, _PATTERN_SPANS, (near,))
        long = SeasonalPattern.of(*seen, self.long_season, _LONG_PATTERN_SPANS, (near, self.season))
        return short, long

    def _latest(self, series: FlatSeries) -> np.ndarray:
        rows = self.stops - np.arange(1, _LATEST + 1)
        return np.where(rows >= self.starts, series.values.take(rows, mode="clip"), np.nan)

    def _window_means(self, values: np.ndarray) -> np.ndarray:
        return self.mean(self.raw.with_values(values), self.windows)


def _reach(season: int, long_season: int) -> int:
    return max(400, _PATTERN_SPANS[-1] * season, _LONG_PATTERN_SPANS[-1] * long_season)


def _filled(columns: list[np.ndarray]) -> np.ndarray:
    table = np.hstack(columns, dtype=np.float64)
    table[np.isnan(table)] = 0
    return table
