"""Means, lags and seasonal patterns of many series at many cutoffs. All of them skip NaN."""

from dataclasses import dataclass

import numpy as np

from skts.models.window._rows import RunningMean

_SEASONS_IN_MEDIAN = 5


class FlatSeries:
    """Several series end to end. `firsts` has, for each row, the first row of its series."""

    def __init__(self, values: np.ndarray, firsts: np.ndarray) -> None:
        self.values = values
        self.firsts = firsts
        self.mean = RunningMean(values).between

    def with_values(self, values: np.ndarray) -> "FlatSeries":
        return FlatSeries(values, self.firsts)

    def changes(self, lag: int) -> np.ndarray:
        return self.values - lagged(self.values, self.firsts, lag)

    def changes_over_gaps(self) -> np.ndarray:
        """Each value less the one before it, however long ago that was."""
        rows = np.arange(len(self.values))
        last_known = np.maximum.accumulate(np.where(np.isnan(self.values), -1, rows))
        previous = np.append(-1, last_known[:-1])
        return np.where(previous >= self.firsts, self.values - self.values[previous], np.nan)

    def deseasonalized(self, season: int, counts: tuple[int, ...]) -> list["FlatSeries"]:
        """For each count, the values less the mean pattern of so many earlier seasons.

        A pattern is what a centred moving average leaves. That of an earlier season reads nothing
        after the row at hand.
        """
        if season <= 1:
            return [self] * len(counts)
        n_rows = len(self.values)
        starts = np.maximum(np.arange(n_rows) - season // 2, self.firsts)
        pattern = self.values - self.mean(starts, np.minimum(starts + season, n_rows))
        earlier = [lagged(pattern, self.firsts, (k + 1) * season) for k in range(counts[-1])]
        means = means_of_first(np.column_stack(earlier), counts)
        return [self.with_values(self.values - mean) for mean in means.T]


@dataclass
class SeasonalPattern:
    """How far a step's place in earlier seasons stood above their trend. A row for each step.

    `means` has a column for each number of seasons. `smoothed` has, for each width, three means
    that take in the neighbouring steps, less the plain ones. `scatter` is the mean change from one
    season to the next, lately and over all.
    """

    means: np.ndarray
    smoothed: list[np.ndarray]
    median: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(
        cls,
        series: FlatSeries,
        starts: np.ndarray,
        stops: np.ndarray,
        steps: np.ndarray,
        season: int,
        counts: tuple[int, ...],
        widths: tuple[int, ...],
    ) -> "SeasonalPattern":
        """Step `steps[i]` sees the rows `starts[i]:stops[i]`. All three are columns."""
        if season <= 1:
            unknown = np.full((len(steps), len(counts)), np.nan)
            return cls(unknown, [unknown[:, :3]] * len(widths), unknown[:, :1], unknown[:, :2])
        same_phase = stops + (steps - 1) % season - season * np.arange(1, counts[-1] + 1)
        is_inside = (same_phase >= starts) & (stops - starts >= season)
        same_phase = np.maximum(same_phase, starts)

        def around(width: int) -> np.ndarray:
            first = np.maximum(np.minimum(same_phase - width // 2, stops - width), starts)
            return series.mean(first, np.minimum(first + width, stops))

        trend = np.where(is_inside, around(season), np.nan)
        heights = series.values[same_phase] - trend
        means = means_of_first(heights, counts)
        some = (counts[0], counts[2], counts[-1])
        smoothed = [
            means_of_first(around(width) - trend, some) - means[:, [0, 2, -1]] for width in widths
        ]
        scatter = means_of_first(np.abs(np.diff(heights)), (2, counts[-1]))
        return cls(means, smoothed, row_medians(heights[:, :_SEASONS_IN_MEDIAN]), scatter)

    @property
    def overall(self) -> np.ndarray:
        return self.means[:, -1:]

    def refinements(self) -> np.ndarray:
        """What leads from the overall mean to the means of fewer seasons, and to the median."""
        return np.hstack([-np.diff(self.means), self.median - self.overall])


def lagged(values: np.ndarray, firsts: np.ndarray, lag: int) -> np.ndarray:
    rows = np.arange(len(values)) - lag
    return np.where(rows >= firsts, values.take(rows, mode="clip"), np.nan)


def means_of_first(values: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
    """For each count, a column with the mean of so many first columns."""
    is_known = ~np.isnan(values)
    chosen = (np.arange(values.shape[1])[:, None] < np.array(counts)).astype(np.float64)
    n_known = is_known @ chosen
    return np.where(is_known, values, 0) @ chosen / np.where(n_known > 0, n_known, np.nan)


def row_medians(values: np.ndarray) -> np.ndarray:
    """As a column. numpy's `nanmedian` is slow, and warns of empty rows."""
    ordered = np.sort(values, axis=1)
    n_known = (~np.isnan(values)).sum(axis=1, keepdims=True)
    middle = np.hstack([np.maximum(n_known - 1, 0) // 2, n_known // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1, keepdims=True)
