"""Read a time series file as people export it."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from skts.core._to_xy import to_xy
from skts.io._options import Names, ReadError, ReadOptions, quoted
from skts.io._reading._aggregate import aggregate as aggregate_rows
from skts.io._reading._aggregate import parse_frequency
from skts.io._reading._assemble import (
    as_frame,
    check_spacing,
    indexed,
    refuse_repeats,
    refuse_stray_date,
    series_codes,
    trim,
)
from skts.io._reading._dates import Stamps
from skts.io._reading._layout import find_header
from skts.io._reading._long import Records, read_long, settle_target
from skts.io._reading._source import Source, open_table
from skts.io._reading._table import Table, fold
from skts.io._reading._wide import has_dates_across, read_wide, stack_months
from skts.io._reading._zones import check_zone, localize


@dataclass
class Reading:
    """What a file held, and what was assumed to read it."""

    X: pd.DataFrame
    y: pd.Series | None
    assumptions: tuple[str, ...]
    future: pd.DataFrame | None = None  # covariates in rows after the last value of the target


def read(
    path: Source,
    time: Names = None,
    target: Names | Literal[False] = None,
    series: Names = None,
    *,
    covariates: Names = None,
    layout: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    missing: Names = None,
    zero: Names = None,
    date_order: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    frequency: str | None = None,
    aggregate: str | None = None,
    keep_partial: bool = False,
    verbose: bool = True,
) -> tuple[pd.DataFrame, Any]:
    """Read a CSV, TSV, Excel or Parquet file as ``(X, y)``.

    Whatever is left at ``None`` is found from the file. Each such finding is printed, and kept in
    ``X.attrs["assumptions"]``. Where the file could mean two things, the error names the option
    that settles it.

    Parameters
    ----------
    path : str, path or open file
        The format is told from the content. It may be compressed with gzip, bzip2, xz or zip.
    time : str or list of str, optional
        The column of dates, or several: year and month, date and time of day.
    target : str, list of str or False, optional
        The column to forecast. Several columns become one series each. ``False`` reads a file of
        future covariates, and ``y`` is then ``None``.
    series : str or list of str, optional
        The columns that name the series; ``[]`` for none.
    covariates : str or list of str, optional
        The columns of ``X``; ``[]`` for none. By default, all others that can explain anything.
    layout : {"long", "wide"}, optional
        Wide is one column per date or, beside a column of dates, one column per series.
    sheet : str, optional
        The name of the sheet in a workbook.
    encoding : str, optional
        The text encoding, such as ``"cp1251"``.
    separator : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {".", ",", " ", "'", ""}, optional
        The thousands mark.
    header : int, optional
        The row of column names, counted from 1. With 0 the columns are "column 1", "column 2" ...
    footer : int, optional
        How many filled rows to leave out at the end.
    missing : str or list of str, optional
        Texts that mean no value, besides the usual ones such as ``NA``, ``-`` and ``:``.
    zero : str or list of str, optional
        Texts that mean zero.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates like ``01/02/03``.
    date_format : str, optional
        A ``strptime`` pattern, ``"excel"`` for serial numbers, or ``"unix"`` for epoch times.
    timezone : str, optional
        The zone of local times, such as ``"Europe/Zurich"``. Times with offsets convert to it.
    frequency : str, optional
        A coarser frequency to aggregate to: ``"hour"``, ``"day"``, ``"week"``, ``"month"``,
        ``"quarter"``, ``"year"``, or a pandas alias such as ``"15min"`` or ``"W-SUN"``.
    aggregate : {"sum", "mean", "median", "min", "max", "first", "last"}, optional
        How the target is combined over rows of one time or period. With `frequency`, the default
        is ``"sum"``. Covariates are averaged.
    keep_partial : bool, default=False
        Keep sums over incomplete first and last periods.
    verbose : bool, default=True
        Print the assumptions to standard error.

    Returns
    -------
    X : pandas.DataFrame
        The covariates, indexed as by :func:`skts.to_xy`.
    y : pandas.Series or None
        The target, from its first value to its last.

    Examples
    --------
    >>> import io, skts
    >>> file = io.StringIO("Monat;Umsatz\\nJan 2025;1.200,5\\nFeb 2025;980\\nMärz 2025;1.310\\n")
    >>> X, y = skts.read(file, verbose=False)
    >>> y.tolist(), str(y.index[-1].date())
    ([1200.5, 980.0, 1310.0], '2025-03-01')
    >>> X.attrs["assumptions"][0]
    'Fields are separated by semicolons (`separator=`).'
    """
    options = ReadOptions(
        time=time,
        target=target,
        series=series,
        covariates=covariates,
        layout=layout,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        thousands=thousands,
        header=header,
        footer=footer,
        missing=missing,
        zero=zero,
        date_order=date_order,
        date_format=date_format,
        timezone=timezone,
        frequency=frequency,
        aggregate=aggregate,
        keep_partial=keep_partial,
    )
    reading = read_table(path, options)
    if verbose and reading.assumptions:
        print("skts.read assumed:", *reading.assumptions, sep="\n  ", file=sys.stderr)
    return reading.X, reading.y


def read_table(path: Source, options: ReadOptions) -> Reading:
    zone = _checked(options)
    table = stack_months(find_header(open_table(path, options), options), options)
    wide = has_dates_across(table, options)
    return _finish((read_wide if wide else read_long)(table, options), table, options, zone)


def read_future(
    path: Source, like: pd.DataFrame | None = None, options: ReadOptions | None = None
) -> Reading:
    """Read future covariates, with the series, time zone and columns of the training `X`."""
    options = replace(options or ReadOptions(), target=False)
    zone = _checked(options)
    table = find_header(open_table(path, options), options)
    if like is None:
        return _finish(read_long(table, options), table, options, zone)
    *levels, time = like.index.names
    present = {fold(column.name) for column in table.columns}
    series = [name for name in levels if fold(str(name)) in present]
    covariates = [name for name in like.columns if fold(str(name)) in present]
    records = read_long(table, replace(options, series=series, covariates=covariates))
    records.time_name = time
    records.series = {
        name: _labels_like(labels, like.index.get_level_values(name))
        for name, labels in zip(series, records.series.values(), strict=True)
    }
    records.values = dict(zip(covariates, records.values.values(), strict=True))
    zone = zone or getattr(like.index.get_level_values(-1), "tz", None)
    reading = _finish(records, table, options, zone)
    if len(series) < len(levels):  # what is not given by series holds for each of them
        ids = like.index.droplevel(-1).unique().to_frame(index=False)
        rows = reading.X.reset_index()
        rows = ids.merge(rows, on=series) if series else ids.merge(rows, how="cross")
        reading.X = rows.set_index([*levels, time]).sort_index()
        note = f"The same rows hold for each of {quoted([n for n in levels if n not in series])}."
        reading.assumptions += (note,)
    return reading


def _labels_like(labels: pd.Categorical, known: pd.Index) -> pd.Categorical:
    """Whether "7" is a number depends on the other labels, which the future may lack."""
    by_text = {str(label): label for label in known.unique()}
    return labels.rename_categories([by_text.get(str(name), name) for name in labels.categories])


def _checked(options: ReadOptions) -> str | None:
    """Refuse bad options before a large file is parsed, and give the zone."""
    if options.frequency is not None:
        parse_frequency(options.frequency)
    return None if options.timezone is None else check_zone(options.timezone)


def _finish(records: Records, table: Table, options: ReadOptions, zone: Any) -> Reading:
    notes = table.notes
    times = _times(records, zone, notes)
    refuse_stray_date(times, records.rows)
    refuse_repeats(records, times, options)
    settle_target(records, table, options)
    frame = as_frame(records, times, notes)
    time, series, target = records.time_name, list(records.series), records.target
    if options.aggregates:
        frame = aggregate_rows(frame, time, series, target, options, notes)
    later = frame.iloc[:0]
    if target is not None:
        frame, later = trim(frame, time, series, target, notes)
    X, y = indexed(frame, time, series), None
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
    return Reading(X, y, assumptions, future)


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
    owner = series_codes(records)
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
    records.values = {name: values[keep] for name, values in records.values.items()}
    return times[keep]
