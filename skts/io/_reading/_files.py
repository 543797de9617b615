"""The stages of reading, in their order, for a file of observations or of future covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._to_xy import to_xy
from skts.io._options import ReadError, ReadOptions, quoted
from skts.io._reading._aggregate import aggregate as aggregate_rows
from skts.io._reading._assemble import as_frame, check_spacing, indexed, refuse_repeats, trim
from skts.io._reading._dates import Stamps
from skts.io._reading._differences import account_for_differences
from skts.io._reading._extra_rows import leave_out
from skts.io._reading._grids import stack_grid
from skts.io._reading._layout import find_header
from skts.io._reading._long import read_long, settle_target
from skts.io._reading._periods import is_daily_or_coarser, parse_frequency
from skts.io._reading._records import Records
from skts.io._reading._source import Source, open_table
from skts.io._reading._suspects import check_stray_dates, note_similar_names
from skts.io._reading._table import Table, fold, plain_spelling
from skts.io._reading._totals import find_dated_totals
from skts.io._reading._transactions import lists_transactions, one_row_per_order
from skts.io._reading._wide import read_wide, times_across
from skts.io._reading._workbook import without_uncalculated
from skts.io._reading._zones import check_zone, localize


@dataclass
class Reading:
    """What a file held, and what was assumed to read it."""

    X: pd.DataFrame
    y: pd.Series | None
    assumptions: tuple[str, ...]
    future: pd.DataFrame | None = None  # covariates in rows after the last value of the target
    # What was found, as options for a later file that is too short to show it.
    settled: dict[str, Any] = field(default_factory=dict)
    open_days: list[int] | None = None  # the weekdays with rows, if these were summed


def read_table(
    path: Source,
    options: ReadOptions,
    like: pd.DataFrame | None = None,
    open_days: Sequence[int] | None = None,
) -> Reading:
    """Read observations.

    For a file that continues earlier data, `like` has that data's series, time zone and
    covariates, and `open_days` its weekdays with rows.
    """
    zone = _checked(options)
    table = stack_grid(_named_table(path, options), options)
    stated = options if like is None else replace(options, covariates=options.covariates or [])
    if dates := times_across(table, options):
        records = read_wide(
            table, dates, replace(options, covariates=None) if like is not None else options
        )
        times = _checked_times(records, table, options, zone)
    else:
        if like is not None:
            options = replace(options, covariates=_present(list(like.columns), table))
        records, table, times = _read_rows(table, options, zone)
    account_for_differences(records, times, table, stated)
    if options.absent_rows is None and options.adds:
        are_transactions = options.counts or lists_transactions(table, records, times)
        options = replace(options, absent_rows="zero" if are_transactions else "fill")
        table.notes.settled["absent_rows"] = options.absent_rows
    times = _local_days(records, times, options, table.notes)
    if like is not None:
        times = _conform(records, times, like)
    return _finish(records, times, table, options, open_days)


def _named_table(path: Source, options: ReadOptions) -> Table:
    return without_uncalculated(find_header(open_table(path, options), options), options)


def _read_rows(table: Table, options: ReadOptions, zone: Any) -> tuple[Records, Table, pd.Index]:
    """Read a table with a row per time, or with several for the lines of each order."""
    n_notes = len(table.notes)
    records, lines, undated = read_long(table, options)
    times = _checked_times(records, lines, options, zone)
    settle_target(records, lines, options)
    undated.check(lines, records, options)
    is_total = find_dated_totals(records, lines, options)
    lines = leave_out(lines, is_total, "of totals")
    fewer = lines if is_total.any() else one_row_per_order(lines, records, options)
    if fewer is None:
        return records, lines, times
    # What was assumed of the series and the columns held for all the rows only.
    table.notes[n_notes:] = [note for note in table.notes[n_notes:] if "`series=`" not in note]
    if not options.counts:
        options = replace(options, target=records.targets)
    records, fewer, _ = read_long(fewer, options)
    times = _checked_times(records, fewer, options, zone)
    settle_target(records, fewer, options)
    return records, lines, times


def read_future(
    path: Source, like: pd.DataFrame | None = None, options: ReadOptions | None = None
) -> Reading:
    """Read future covariates, with the series, time zone and columns of the training `X`."""
    options = replace(options or ReadOptions(), target=False)
    zone = _checked(options)
    table = _named_table(path, options)
    levels = [] if like is None else like.index.names[:-1]
    series = _present(levels, table)
    if like is not None:
        options = replace(options, series=series, covariates=_present(list(like.columns), table))
        zone = zone or getattr(like.index.get_level_values(-1), "tz", None)
    records, table, undated = read_long(table, options)
    undated.check(table, records, options)
    times = _local_days(
        records, _checked_times(records, table, options, zone), options, table.notes
    )
    if like is None:
        return _finish(records, times, table, options)
    reading = _finish(records, _conform(records, times, like), table, options)
    time = records.time_name
    if len(series) < len(levels):  # what is not given by series holds for each of them
        ids = like.index.droplevel(-1).unique().to_frame(index=False)
        rows = reading.X.reset_index()
        n_given = len(rows)
        rows = ids.merge(rows, on=series) if series else ids.merge(rows, how="cross")
        reading.X = rows.set_index([*levels, time]).sort_index()
        if len(reading.X) > n_given:
            shared = [name for name in levels if name not in series]
            reading.assumptions += (f"The same rows hold for each of {quoted(shared)}.",)
    return reading


def _present(names: Sequence[Any], table: Table) -> list[Any]:
    columns = {fold(column.name) for column in table.columns}
    return [name for name in names if fold(str(name)) in columns]


def _conform(records: Records, times: pd.Index, like: pd.DataFrame) -> pd.Index:
    """Give the records the names and labels of earlier data, and return times in its zone."""
    *levels, time = like.index.names
    records.time_name = time or records.time_name
    names = {fold(str(name)): name for name in [*levels, *like.columns]}
    records.values = {
        name if name in records.targets else names.get(fold(name), name): values
        for name, values in records.values.items()
    }
    series = {names.get(fold(name), name): labels for name, labels in records.series.items()}
    records.series = {
        name: _labels_like(labels, like.index.get_level_values(name)) if name in levels else labels
        for name, labels in series.items()
    }
    known = like.index.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex) or not isinstance(known, pd.DatetimeIndex):
        return times
    if times.tz is not None and known.tz is not None:
        return times.tz_convert(known.tz)
    if (times.tz is None) == (known.tz is None):
        return times
    if not (times.is_normalized and known.is_normalized):
        advice = "Write them without one." if known.tz is None else "Give `timezone=`."
        raise ReadError(f"Only one of this file and the model's data has a time zone. {advice}")
    # A day is the same day in any zone.
    days = times.tz_localize(None)
    return days.tz_localize(known.tz, np.ones(len(days), bool), "shift_forward")


def _labels_like(labels: pd.Categorical, known: pd.Index) -> pd.Categorical:
    """Whether "7" is a number depends on the other labels, which the future may lack."""
    by_text = {str(label): label for label in known.unique()}
    names = [by_text.get(str(name), name) for name in labels.categories]
    by_spelling = {plain_spelling(text): by_text[text] for text in by_text.keys() - map(str, names)}
    return labels.rename_categories(
        [
            name if str(name) in by_text else by_spelling.pop(plain_spelling(str(name)), name)
            for name in names
        ]
    )


def _checked(options: ReadOptions) -> str | None:
    """Refuse bad options before a large file is parsed, and give the zone."""
    if options.frequency is not None:
        parse_frequency(options.frequency)
    return None if options.timezone is None else check_zone(options.timezone)


def _checked_times(records: Records, table: Table, options: ReadOptions, zone: Any) -> pd.Index:
    times = _times(records, zone, table.notes)
    if options.target is not False:  # a list of promotions may have any gaps
        check_stray_dates(times, records.rows, table.notes)
    refuse_repeats(records, times, options)
    return times


def _local_days(
    records: Records, times: pd.Index, options: ReadOptions, notes: list[str]
) -> pd.Index:
    """A shop's day ends at its own midnight, whichever offset from UTC the season has."""
    stamps = records.time
    if not isinstance(stamps, Stamps) or stamps.offsets is None or not stamps.offsets.any():
        return times
    if options.timezone or not options.frequency or len(stamps.wall) != len(times):
        return times
    if not is_daily_or_coarser(parse_frequency(options.frequency)):
        return times
    notes[:] = [note for note in notes if not note.startswith("Offsets from UTC vary")]
    notes.append("Days follow the local clock of each row (`timezone=`).")
    return pd.DatetimeIndex(stamps.wall)


def _finish(
    records: Records,
    times: pd.Index,
    table: Table,
    options: ReadOptions,
    open_days: Sequence[int] | None = None,
) -> Reading:
    notes = table.notes
    note_similar_names(records.series, notes)
    frame = as_frame(records, times, notes)
    time = records.time_name
    series = list(records.series)
    target = records.target
    if options.aggregates or options.absent_rows == "zero":
        frame = aggregate_rows(frame, records, options, notes, open_days)
    later = frame.iloc[:0]
    if target is not None:
        frame, later = trim(frame, time, series, target, notes)
    X = indexed(frame, time, series)
    y = None
    if target is not None:
        if X.index.dtype.kind == "i":
            X, y = to_xy(X, time, target)  # gives missing steps their rows
        else:
            y = X.pop(target)
        check_spacing(X, notes)
    future = None
    if X.shape[1] and later[X.columns].notna().any(axis=None):
        future = indexed(later, time, series)[X.columns]
    assumptions = tuple(dict.fromkeys(notes))
    X.attrs["assumptions"] = assumptions
    settled = dict(notes.settled)
    return Reading(X, y, assumptions, future, settled, settled.pop("open_days", None))


def _times(records: Records, zone: Any, notes: list[str]) -> pd.Index:
    """Give each record's time, dropping from `records` the blank rows that have none."""
    if not isinstance(records.time, Stamps):
        if zone is not None:
            raise ReadError("`timezone=` needs dates, but the file only counts steps.")
        return pd.Index(records.time)
    is_blank = np.ones(len(records.rows), bool)
    for name in records.targets or records.values:
        if zone is not None and records.values[name].dtype.kind == "f":
            is_blank &= np.isnan(records.values[name])
    owner = records.series_codes()
    times = localize(
        records.time, zone, series=owner, rows=records.rows, is_blank=is_blank, notes=notes
    )
    if not times.hasnans:
        return times
    keep = times.notna()
    if not keep.any():
        raise ReadError("The file has no rows of data.")
    records.rows = records.rows[keep]
    records.series = {name: labels[keep] for name, labels in records.series.items()}
    records.labels = [column.take(np.flatnonzero(keep)) for column in records.labels]
    records.values = {name: values[keep] for name, values in records.values.items()}
    return times[keep]
