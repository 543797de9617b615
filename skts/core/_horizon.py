"""The table that `forecast` returns: step by step, or as totals over time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._closed import next_open_steps
from skts.core._errors import NoDistributionError, counted, first_few, warn_fallback
from skts.core._layout import Layout
from skts.core._limits import check_simulation, memory_batches
from skts.core._means import MEAN, MEDIAN, check_point
from skts.core._panel import Panel
from skts.core._periods import Periods
from skts.core._request import Request
from skts.core._uncertainty import interval_quantiles, path_quantiles

CUMULATIVE = "cumulative"
# With this many paths, the bounds of an 80% interval are off by about 3% of its half-width.
N_PATHS = 2000
# In standard deviations. It is ten times the paths' sampling error, and within a 20% interval.
_GREATEST_OFFSET = 0.25


@dataclass
class Horizon:
    """The rows of a forecast, series after series and oldest first, and a way to answer them."""

    layout: Layout
    ids: np.ndarray
    steps: np.ndarray  # on the layout's axis
    answer: Callable[[Any, Request], np.ndarray]  # takes a slice or the rows of whole series
    seed: int = 0
    history: Panel | None = None  # tells which steps are closed

    def table(
        self, level: float | Iterable[float] | None, aggregate: Any = None, point: str | None = None
    ) -> pd.DataFrame:
        """The forecast and its intervals, for each step or for each total."""
        check_point(point)
        levels = interval_quantiles(level)
        if point == MEDIAN:
            levels = {"forecast": 0.5} | levels
        quantiles = np.array(list(levels.values()))
        columns = {}
        if aggregate is None:
            index = self.layout.index(self.ids, self.steps)
            if point != MEDIAN:
                request = Request(seed=self.seed, is_mean=True) if point else Request()
                columns["forecast"] = self.answer(slice(None), request)[:, 0]
            if levels:
                values = self.answer(slice(None), Request(quantiles, seed=self.seed))
        else:
            totals = _Totals(self, aggregate)
            index = totals.index
            if levels:
                means, values = self._means_and_quantiles(totals, quantiles)
            else:
                step_means = self._means(is_required=point == MEAN)
                means = totals.add_up(step_means, 0, len(totals.offsets) - 1)
            columns["forecast"] = means[:, 0]
        if levels:
            columns.update(zip(levels, values.T, strict=True))
        return pd.DataFrame(columns, index=index)

    def _means(self, is_required: bool) -> np.ndarray:
        """What totals add up."""
        try:
            return self.answer(slice(None), Request(seed=self.seed, is_mean=True))
        except NoDistributionError as error:
            if is_required:
                raise
            warn_fallback(
                "The totals add up the model's own forecasts, which may lie below the means. The "
                f"means need its distribution: {error}"
            )
            return self.answer(slice(None), Request())

    def _means_and_quantiles(
        self, totals: "_Totals", quantiles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles do not add up, so paths are added up, a few series at a time."""
        check_simulation(np.diff(totals.offsets).max(), N_PATHS)
        means = []
        bounds = []
        for first, stop, step_means, paths in self.means_and_paths(totals.offsets):
            means.append(totals.add_up(step_means, first, stop))
            summed = totals.add_up(paths, first, stop)
            bounds.append(_quantiles_around(means[-1], summed, quantiles))
        return np.concatenate(means), np.concatenate(bounds)

    def means_and_paths(
        self, offsets: np.ndarray
    ) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        """For each batch of the series, `first:stop`, the means and the paths of its rows."""
        means = self.answer(slice(None), Request(seed=self.seed, is_mean=True))
        request = Request(n_paths=N_PATHS, seed=self.seed)
        for batch in memory_batches(np.diff(offsets) * N_PATHS):
            first = batch[0]
            stop = batch[-1] + 1
            rows = slice(offsets[first], offsets[stop])
            yield first, stop, means[rows], self.answer(rows, request)


def _quantiles_around(means: np.ndarray, paths: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Quantiles of totals, whose paths are first drawn toward `means` if they lie far off.

    Paths can be off by a little at each step, as normal ones are when they are cut off at zero.
    That adds up faster than their spread does, and would leave a total outside its own interval.
    """
    values = path_quantiles(paths, quantiles)
    centres = paths.mean(axis=1, keepdims=True)
    # Every tenth path gives the spread closely enough.
    room = _GREATEST_OFFSET * paths[:, ::10].std(axis=1, keepdims=True)
    moved = np.clip(centres, means - room, means + room)
    is_off = np.isfinite(moved) & (moved != centres) & (room > 0)
    # Totals that are never negative are scaled, and so stay that way.
    is_scaled = is_off & (paths.min(axis=1, keepdims=True) >= 0) & (moved >= 0)
    values *= np.divide(moved, centres, out=np.ones_like(moved), where=is_scaled)
    return values + np.where(is_off & ~is_scaled, moved - centres, 0)


class _Totals:
    """Which rows of a horizon are added up, and the label of each total."""

    def __init__(self, horizon: Horizon, aggregate: Any) -> None:
        layout = horizon.layout
        starts_series = np.diff(horizon.ids, prepend=-1) != 0
        self.offsets = np.append(np.flatnonzero(starts_series), len(horizon.ids))
        self._starts: np.ndarray | None = None  # the first row of each period
        if isinstance(aggregate, str) and aggregate == CUMULATIVE:
            self.index = layout.index(horizon.ids, horizon.steps)
            return
        periods = Periods.read(aggregate, layout.axis)
        of_row = periods.of(layout.axis.to_times(horizon.steps))
        starts_period = np.append(True, of_row[1:] != of_row[:-1])
        self._starts = np.flatnonzero(starts_series | starts_period)
        labels = periods.labels(of_row[self._starts])
        self.index = _with_series(layout, horizon.ids[self._starts], labels)
        self._warn_of_partial_periods(horizon, periods, of_row)

    def add_up(self, values: np.ndarray, first: int, stop: int) -> np.ndarray:
        """The totals of the series `first:stop`, from the values of just their rows."""
        offsets = self.offsets[first : stop + 1]
        if self._starts is None:
            return _running_totals(values, offsets - offsets[0])
        own = slice(*self._starts.searchsorted(offsets[[0, -1]]))
        return np.add.reduceat(values, self._starts[own] - offsets[0], axis=0)

    def _warn_of_partial_periods(
        self, horizon: Horizon, periods: Periods, of_row: pd.DatetimeIndex
    ) -> None:
        """A period is partial if it also holds the cutoff, or the step after the horizon."""
        assert self._starts is not None
        layout = horizon.layout
        axis = layout.axis
        first = self.offsets[:-1]
        last = self.offsets[1:] - 1
        before = layout.last[horizon.ids[first]]
        after = horizon.steps[last] + (1 if axis.is_regular else axis.stride)
        if horizon.history is not None:
            after = next_open_steps(horizon.history, horizon.ids[last], after)
        begun = first[periods.hold(of_row[first], axis.to_times(before))]
        unfinished = last[periods.hold(of_row[last], axis.to_times(after))]
        rows = np.concatenate([begun, unfinished])
        partial = np.unique(self._starts.searchsorted(rows, "right") - 1)
        if len(partial) == 0:
            return
        sizes = np.diff(self._starts, append=len(of_row))[partial]
        times = self.index.get_level_values(-1)[partial]
        cases = pd.DataFrame({"time": times, "size": sizes}).drop_duplicates()
        places = [
            f"{str(time).removesuffix(' 00:00:00')} ({counted(size, 'step')})"
            for time, size in cases.itertuples(index=False)
        ]
        warn_fallback(
            f"The horizon covers only part of these periods: {first_few(places)}. Their totals "
            "hold the forecast steps alone. Add the observed values to a period that has begun, "
            "and choose a horizon that ends with a period."
        )


def _running_totals(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The cumulative sums of the rows within each series."""
    if values.shape[1] == 1:
        each = np.split(values, offsets[1:-1])
        return np.concatenate([np.cumsum(series, axis=0) for series in each])
    # Adding whole rows of paths is several times faster than `cumsum` down their columns.
    totals = values.copy()
    for row in np.setdiff1d(np.arange(len(values)), offsets).tolist():
        totals[row] += totals[row - 1]
    return totals


def _with_series(layout: Layout, ids: np.ndarray, times: pd.Index) -> pd.Index:
    if layout.keys is None:
        return times
    keys = layout.keys.take(ids)
    levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, times])
