"""Preparing a file of newer observations for a saved model, and saying what it changes."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from skts.cli._console import Console
from skts.cli._data import say_reading, source_of
from skts.cli._parser import reading_flags
from skts.compose._empty_cells import last_values
from skts.core._errors import counted, first_few
from skts.core._layout import Layout, extreme_steps, ranges
from skts.core._panel import Panel
from skts.core._rows import read_rows
from skts.io._options import ReadOptions, quoted
from skts.io._reading._files import Reading, read_table
from skts.io._reading._suspects import similar_names
from skts.io._routine import Routine
from skts.report._words import number, series_name

# A misread decimal mark, or a change of unit, moves values by a factor of 100 or 1,000.
_SUSPECT_FACTOR = 50
_RECENT_STEPS = 60
# Returns and late entries change a total by a few percent; an export of some rows, by most of it.
_SUSPECT_LOSS = 0.5


def read_update(
    options: Namespace, routine: Routine, like: pd.DataFrame, console: Console
) -> Reading:
    source = source_of(options.update)

    def read(reading_options: ReadOptions) -> Reading:
        if hasattr(source, "seek"):
            source.seek(0)
        return read_table(source, reading_options, like, routine.open_days)

    if "series" not in routine.settled and like.index.nlevels > 1:
        # One store's rows, or one day's, do not show which columns name the series.
        routine = replace(routine, settled={"series": like.index.names[:-1]} | routine.settled)
    reading = routine.read_like_before(read, reading_flags(options))
    say_reading(options.update, reading, console)
    assert reading.y is not None
    levels = like.index.names[:-1]
    if reading.y.index.nlevels - 1 != len(levels):
        expected = f"series named by {quoted(levels)}" if levels else "a single series"
        raise ValueError(
            f"The model forecasts {expected}, and {options.update} does not. Give it the same "
            "columns, or name them with --series."
        )
    if routine.target not in (None, str(reading.y.name)) and options.target is None:
        console.warn(
            f"The model forecasts {routine.target!r}, and {reading.y.name!r} is taken for that."
        )
    return reading


class Update:
    """New rows, placed beside the history that a model holds."""

    def __init__(self, history: Panel, X: pd.DataFrame, y: pd.Series) -> None:
        self.history = history
        self._place(X, y)

    def _place(self, X: pd.DataFrame, y: pd.Series) -> None:
        self.X = X
        self.y = y
        self.layout, self.ids, self.steps = self.history.layout.extend(read_rows(X, y), "The model")
        self.is_known_series = self.ids < self.history.n_series
        known = np.flatnonzero(self.is_known_series)
        rows = self.history.find(self.ids[known], self.steps[known])
        self.earlier = np.full(len(y), np.nan)  # the value that the model has for each row
        self.earlier[known] = np.where(rows >= 0, self.history.y[rows], np.nan)

    @property
    def cutoffs(self) -> np.ndarray:
        return self.history.layout.last

    def add_zeros(self, covariates: pd.DataFrame, console: Console) -> None:
        """In transactions, a known series has sold nothing until its first row in the update.

        The steps before the file starts count too, if the business was ever idle for that long.
        """
        self._refuse_partial_export()
        first_step = self.steps.min()
        if first_step - self.cutoffs.max() - 1 <= self._longest_idle_run():
            first_step = self.cutoffs.min()
        starts = np.maximum(self.cutoffs + 1, first_step)
        first_rows = extreme_steps(self.ids, self.steps, self.layout.n_series, largest=False)
        stops = np.minimum(first_rows[: len(starts)], self.steps.max() + 1)
        lengths = np.maximum(stops - starts, 0)
        if not lengths.any():
            return
        index = self.layout.index(
            np.repeat(np.arange(len(starts)), lengths), ranges(starts, lengths)
        )
        index = index.set_names(self.y.index.names)
        carried = covariates.reindex(columns=self.X.columns)
        zeros = pd.Series(0.0, index, name=self.y.name)
        added = last_values(carried, index) if carried.shape[1] else pd.DataFrame(index=index)
        self._place(
            pd.concat([self.X, added]).sort_index(), pd.concat([self.y, zeros]).sort_index()
        )
        sentence = (
            f"Took {counted(len(index), 'further period')} with no row as zero (--absent-rows)."
        )
        console.assume("Since the model's last values:", [sentence])

    def _longest_idle_run(self) -> int:
        busy = np.unique(self.history.steps[np.nan_to_num(self.history.y) != 0])
        return int(np.diff(busy).max(initial=1)) - 1

    def _refuse_partial_export(self) -> None:
        """One late order from last month would otherwise turn the rest of that month into zeros."""
        overlaps = ~np.isnan(self.earlier)
        before = self.earlier[overlaps].sum()
        now = np.nansum(self.y.to_numpy()[overlaps])
        emptied = (self.earlier > 0) & (self.y.to_numpy() == 0)
        if emptied.sum() > 1 and now < (1 - _SUSPECT_LOSS) * before:
            raise ValueError(
                f"Where the update overlaps the model's data, it adds up to {number(now)} in place "
                f"of {number(before)}, so it seems to hold only some of those rows. Export all "
                "rows from some date on, or only those after the model's last period."
            )

    def describe(self, console: Console) -> None:
        values = self.y.to_numpy()
        both = ~np.isnan(self.earlier) & ~np.isnan(values)
        is_revised = both & ~np.isclose(values, self.earlier, rtol=1e-9, atol=0)
        n_new = int((np.isnan(self.earlier) & ~np.isnan(values)).sum())
        sentences = [f"It has {counted(n_new, 'new value')}."]
        if is_revised.any():
            row = int(np.where(is_revised, np.abs(values - self.earlier), -1).argmax())
            sentences.append(
                f"It revises {counted(is_revised.sum(), 'past value')}, most of all "
                f"{self._describe(row)}: from {self.earlier[row]:,.10g} to {values[row]:,.10g}."
            )
        console.assume("The update:", sentences)
        if not n_new and not is_revised.any():
            console.warn("The update has nothing that the model did not know.")
        self._warn_of_skipped_steps(console)
        self._warn_of_new_series(console)
        self._warn_of_scale(console)

    def _describe(self, row: int) -> str:
        return self.layout.describe_step(self.ids[row], self.steps[row])

    def _warn_of_skipped_steps(self, console: Console) -> None:
        if not self.layout.axis.is_regular:
            return
        n_known = self.history.n_series
        is_later = self.is_known_series & self.y.notna().to_numpy()
        is_later[is_later] = self.steps[is_later] > self.cutoffs[self.ids[is_later]]
        if not is_later.any():
            return
        goes_on = np.bincount(self.ids[is_later], minlength=n_known) > 0
        first = extreme_steps(self.ids[is_later], self.steps[is_later], n_known, largest=False)
        skipping = np.flatnonzero(goes_on & (first > self.cutoffs + 1))
        if len(skipping):
            series = skipping[0]
            start = self.cutoffs[series] + 1
            others = (
                f", and steps of {len(skipping) - 1:,} more series" if len(skipping) > 1 else ""
            )
            console.warn(
                f"The update skips {counted(first[series] - start, 'step')}, from "
                f"{self.layout.describe_step(series, start)}{others}. They count as missing; to "
                "close the gap, update with a file that has them."
            )
        if len(behind := np.flatnonzero(~goes_on & (self.cutoffs == self.cutoffs.max()))):
            console.warn(
                f"The update has no new rows for {_names(self.layout, behind)}. Such a series is "
                "forecast from its own last value."
            )

    def _warn_of_new_series(self, console: Console) -> None:
        known = np.arange(self.history.n_series)
        new = np.arange(self.history.n_series, self.layout.n_series)
        if not len(new):
            return
        new_names = [series_name(self.layout.label(i)) for i in new.tolist()]
        known_names = [series_name(self.layout.label(i)) for i in known.tolist()]
        pair = next(similar_names(new_names, known_names), None)
        typo = "" if pair is None else f" Is {pair[0]!r} a typo for {pair[1]!r}?"
        console.warn(f"The update brings new series: {_names(self.layout, new)}.{typo}")

    def _warn_of_scale(self, console: Console) -> None:
        is_recent = self.history.steps > self.cutoffs.max() - _RECENT_STEPS
        is_recent &= np.isin(self.history.per_row(self.history.ids), self.ids)
        sizes = [np.abs(self.history.y[is_recent]), self.y.abs().to_numpy()[self.is_known_series]]
        sizes = [values[values > 0] for values in sizes]
        if not all(map(len, sizes)):
            return
        before, now = (float(np.median(values)) for values in sizes)
        if not 1 / _SUSPECT_FACTOR < now / before < _SUSPECT_FACTOR:
            console.warn(
                f"The update's values are around {number(now)}, and the model's around "
                f"{number(before)}. Check their unit, --decimal, --target and --frequency."
            )


def _names(layout: Layout, ids: np.ndarray) -> str:
    return first_few(repr(series_name(layout.label(series))) for series in ids)
