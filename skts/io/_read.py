"""Read a time series file as people export it."""

from __future__ import annotations

import sys
from typing import Any, Literal

import pandas as pd

from skts.io._options import Names, ReadOptions
from skts.io._reading._files import read_table
from skts.io._reading._source import Source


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
    absent_rows: str | None = None,
    fiscal_year: str | None = None,
) -> tuple[pd.DataFrame, Any]:
    """Read a CSV, TSV, JSON, Parquet, Excel or OpenDocument file as ``(X, y)``.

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
        A row that has one of these texts as its status or its date is left out.
    zero : str or list of str, optional
        Texts that mean zero.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates like ``01/02/03``.
    date_format : str, optional
        A ``strptime`` pattern, ``"excel"`` for serial numbers, or ``"unix"`` for epoch times. For
        numbered weeks: ``"iso-week"``, ``"us-week"``, ``"retail-week"`` or ``"excel-week"``.
    timezone : str, optional
        The zone of local times, such as ``"Europe/Zurich"``. Times with offsets convert to it.
    frequency : str, optional
        A coarser frequency to aggregate to: ``"hour"``, ``"day"``, ``"week"``, ``"month"``,
        ``"quarter"``, ``"year"``, or a pandas alias such as ``"15min"`` or ``"W-SUN"``. A
        ``"week"`` starts on Monday; ``"W-MON"`` ends on it, as in pandas.
    aggregate : {"sum", "mean", "median", "min", "max", "first", "last", "count"}, optional
        How the target is combined over rows of one time or period. With `frequency`, the default
        is ``"sum"``. Covariates are averaged. ``"count"`` gives the number of rows, as for a log of
        calls, and needs no target.
    keep_partial : bool, default=False
        Keep sums over incomplete first and last periods.
    verbose : bool, default=True
        Print the assumptions to standard error.
    absent_rows : {"zero", "fill"}, optional
        What a period with no row means, from a series' first row to the end of the file: zero, or
        an unknown value that is left as a gap for the model to fill. By default it is zero in sums
        of transactions, and unknown in anything else.
    fiscal_year : str, optional
        When the year that a label names starts or ends. With ``"starts-apr"``, 2024 runs from
        April 2024; with ``"ends-mar"``, up to March 2024.

    Returns
    -------
    X : pandas.DataFrame
        The covariates, indexed as by :func:`skts.to_xy`.
    y : pandas.Series or None
        The target, from its first value to its last.

    Raises
    ------
    ValueError
        If the file is damaged, or could mean two things. The message names the row and the fix.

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
        absent_rows=absent_rows,
        fiscal_year=fiscal_year,
    )
    reading = read_table(path, options)
    if verbose and reading.assumptions:
        print("skts.read assumed:", *reading.assumptions, sep="\n  ", file=sys.stderr)
    return reading.X, reading.y
