"""Writing what a command made: all of its files, or none."""

import os
import shutil
import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from skts.cli._console import Console
from skts.core._axis import TimeAxis
from skts.core._periods import Periods
from skts.io._atomic import atomic_write, check_writable
from skts.io._persistence import save
from skts.io._routine import Routine, add_routine
from skts.io._write import EXCEL_ROWS, FORMATS, check_table_path, csv_text, write_table

_TABLES = ("output", "forecasts", "explain")
_OUTPUTS = (*_TABLES, "report", "save")
_INPUTS = {"file": "the input", "future": "--future", "update": "--update"}


@dataclass
class Outcome:
    table: pd.DataFrame
    model: Any = None
    routine: Routine | None = None
    forecast: pd.DataFrame | None = None  # step by step and unrounded, for the page
    future: pd.DataFrame | None = None  # the covariates that it was made with
    more_tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by their flags
    page: str | None = None
    for_terminal: str | None = None  # the table in a form to be read, not parsed


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The index as columns in front, under names that the other columns do not have."""
    defaults = [*["series"] * (frame.index.nlevels - 1), "time"]
    names: list[str] = []
    for own, default in zip(frame.index.names, defaults, strict=True):
        name = default if own is None else str(own)
        while name in frame or name in names:
            name += "_"
        names.append(name)
    return frame.rename_axis(names).reset_index()


def check_paths(options: Namespace) -> None:
    """Refuse now what could not be written, or would destroy an input."""
    if options.output == "-":
        options.output = None
    _check_kind_of_input(options)
    taken = {
        os.path.realpath(os.path.expanduser(path)): role
        for name, role in _INPUTS.items()
        if (path := getattr(options, name, None))
    }
    for name, path in _paths(options).items():
        if name in _TABLES:
            check_table_path(path)
        elif path.lower().endswith((*FORMATS, ".xls", ".pdf", ".docx")):
            suffix = ".html" if name == "report" else ".skts"
            raise ValueError(f"--{name} writes a {suffix} file, so {path!r} is the wrong name.")
        target = str(check_writable(path))
        renews_model = (options.command, name, taken.get(target)) == (
            "predict",
            "save",
            "the input",
        )
        if target in taken and not renews_model:
            raise ValueError(
                f"--{name} would overwrite {taken[target]}, {path}. Name another file."
            )
        taken[target] = f"the file of --{name}"


def _check_kind_of_input(options: Namespace) -> None:
    name = options.file.lower()
    if options.command == "predict" and name.endswith(
        (*FORMATS, ".xls", ".ods", ".json", ".jsonl")
    ):
        raise ValueError(
            f"Cannot load {options.file}: predict takes a saved model. To forecast from a file of "
            "data, use `skts forecast`."
        )
    if options.command != "predict" and name.endswith(".skts"):
        raise ValueError(
            f"{options.file} is a saved model. To forecast from it, use `skts predict`."
        )


def check_totals(options: Namespace, axis: TimeAxis) -> None:
    """Refuse a wrong period now, and not after a long fit."""
    totals = getattr(options, "totals", None)
    if totals in (None, "cumulative"):
        return
    try:
        Periods.read(totals, axis)
    except ValueError as error:
        periods = ", or a period longer than that, such as week or month" if axis.has_dates else ""
        raise ValueError(
            f"--totals cannot be {totals!r} for data that comes {axis.describe()}. Give "
            f"cumulative{periods}."
        ) from error


def check_fits_output(n_rows: int, path: str | None) -> None:
    if path is not None and path.lower().endswith(".xlsx") and n_rows > EXCEL_ROWS:
        raise ValueError(
            f"The forecast would have {n_rows:,} rows, past the {EXCEL_ROWS:,} of an Excel sheet. "
            "Give --output a .csv or .parquet file."
        )


def deliver(outcome: Outcome, options: Namespace, console: Console) -> None:
    paths = _paths(options)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as files:
        for name, path in paths.items():
            draft = Path(folder, name + (check_table_path(path) if name in _TABLES else ""))
            if name in _TABLES:
                write_table(outcome.table if name == "output" else outcome.more_tables[name], draft)
            elif name == "save":
                save(outcome.model, draft)
                add_routine(draft, outcome.routine or Routine())
            else:
                draft.write_bytes((outcome.page or "").encode(errors="replace"))
            # No file takes its place until every one has been written.
            with draft.open("rb") as source:
                shutil.copyfileobj(source, file := files.enter_context(atomic_write(path)))
                file.flush()
    if paths:
        console.say(f"Wrote {', '.join(paths.values())}.")
    if "output" not in paths:
        is_read = outcome.for_terminal is not None and sys.stdout.isatty()
        _print(f"{outcome.for_terminal}\n" if is_read else csv_text(outcome.table))


def _paths(options: Namespace) -> dict[str, str]:
    paths = {name: getattr(options, name, None) for name in _OUTPUTS}
    return {name: path for name, path in paths.items() if path is not None}


def _print(text: str) -> None:
    """In UTF-8 whatever the locale, which might lack the letters of a series' name."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode(errors="replace"))
    else:
        sys.stdout.write(text)
    sys.stdout.flush()
