"""Reading the user's files, and settling which columns a forecast can use."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from skts.cli._console import Console
from skts.cli._outputs import check_fits_output
from skts.core._covariates import Covariates
from skts.core._errors import first_few
from skts.core._layout import Layout
from skts.core._rows import read_rows
from skts.core._timeline import Timeline
from skts.io._options import OPTION_HELP, ReadOptions, quoted
from skts.io._read import Reading, read_future, read_table

# Options that describe the main file's own shape, and so not that of a second file.
_OWN_SHAPE = ("time", "target", "series", "covariates", "layout", "sheet", "header", "footer")


@dataclass
class Data:
    X: pd.DataFrame
    y: pd.Series
    timeline: Timeline
    future: pd.DataFrame | None = None

    @property
    def size(self) -> str:
        return f"{len(self.timeline.series):,} series" if self.y.index.nlevels > 1 else "the series"


def read_options(options: Namespace) -> ReadOptions:
    values = {name: getattr(options, name) for name in OPTION_HELP}
    for name, value in values.items():
        if isinstance(value, list) and name not in ("missing", "zero"):
            names = [text for text in value if text]  # `--series ""` means none
            values[name] = names[0] if len(names) == 1 else names
    return ReadOptions(**values)


def read_file(path: str, options: Namespace, console: Console) -> Reading:
    reading = read_table(sys.stdin.buffer if path == "-" else path, read_options(options))
    name = "standard input" if path == "-" else Path(path).name
    console.assume(f"Read {name}:", reading.assumptions)
    return reading


def load(options: Namespace, console: Console, looks_ahead: bool) -> Data:
    """The data with the covariates that can be used. `looks_ahead` says if a forecast follows."""
    reading = read_file(options.file, options, console)
    assert reading.y is not None
    if reading.y.index.get_level_values(-1).nunique() < 2:
        raise ValueError("The file has values for one time only. At least two are needed.")
    data = Data(reading.X, reading.y, Timeline.read(None, reading.y))
    if not hasattr(options, "future"):
        data.X = data.X if options.covariates else data.X[[]]
        return data
    layout = data.timeline.layout
    needed = layout.index(*layout.future(options.horizon))  # refuses a horizon past the limits
    if options.command == "forecast":
        check_fits_output(len(needed), options.output)
    static = list(Covariates.learn(read_rows(data.X)).static)
    moving = [name for name in data.X if name not in static]
    future, source = reading.future, "the last rows of the file"
    if options.future is not None:
        if not moving:
            raise ValueError(
                "--future gives future values of other columns, but the data has no column "
                "besides the target that changes over time. Add those columns to it."
            )
        future, source = load_future(options, data.X[moving], console), options.future
    known = [] if future is None else [name for name in moving if future.get(name) is not None]
    if options.future is None and future is not None:  # rows that happen to be there bind no one
        known = [name for name in known if future[name].reindex(needed).notna().all()]
    used = moving if options.covariates else known
    if looks_ahead or options.future is not None:
        data.future = check_future(future, used, needed, source)
    if left_out := [name for name in moving if name not in used]:
        console.assume(
            "Other columns:",
            [
                f"Left out {quoted(left_out)}, whose future values are not known. To use "
                f"{'it' if len(left_out) == 1 else 'them'}, give those values with --future."
            ],
        )
    if used := [name for name in data.X if name in used or name in static]:
        console.assume("Covariates:", [f"Took {quoted(used)} as known in advance."])
    data.X = data.X[used]
    return data


def load_future(options: Namespace, like: pd.DataFrame, console: Console) -> pd.DataFrame:
    given = read_options(options)
    unset: dict[str, Any] = dict.fromkeys([*_OWN_SHAPE, "separator"])
    general = replace(given, **unset)
    with _naming(options.future):
        try:
            reading = read_future(options.future, like, general)
        except ValueError:
            if general == given:
                raise
            reading = read_future(options.future, like, given)  # it may be shaped like the data
    if not reading.X.shape[1]:
        raise ValueError(
            f"{options.future} has none of the data's columns {quoted(list(like))}. "
            "Give its columns the same names."
        )
    name = Path(options.future).name
    console.assume(f"Read {name}:", [f"{name}: {sentence}" for sentence in reading.assumptions])
    return reading.X


def check_future(
    future: pd.DataFrame | None, columns: list[str], needed: pd.Index, source: str
) -> pd.DataFrame | None:
    """The rows for the horizon. Missing values are refused now, and not after a long fit."""
    if not columns:
        return None
    if absent := [name for name in columns if future is None or name not in future]:
        raise ValueError(
            f"The forecast needs future values of {quoted(absent)}. Give them with --future FILE, "
            "in a row for each step of the horizon."
        )
    assert future is not None
    rows = future[columns].reindex(needed)
    if (missing := rows.isna()).any(axis=None):
        first = needed[missing.any(axis=1)][0]
        where = first_few(first if isinstance(first, tuple) else [first], limit=9)
        raise ValueError(
            f"There is no value of {quoted(list(rows.columns[missing.any()]))} for {where} in "
            f"{source}. Give one for each step of the horizon, or shorten --horizon."
        )
    return rows


def like_training(layout: Layout, columns: list[str]) -> pd.DataFrame:
    """A frame with the series, time zone and columns that a fitted model expects."""
    return pd.DataFrame(index=layout.index(*layout.future(1)), columns=columns)


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {path}: {error}") from error
