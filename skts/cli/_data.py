"""Reading the user's file, and settling which columns a forecast can use."""

import io
import sys
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from skts.cli._console import Console
from skts.cli._future import (
    future_values,
    load_future,
    named_columns,
    rows_for_new_series,
    stated_columns,
    with_planned_rows,
)
from skts.cli._outputs import check_fits_output, check_totals
from skts.cli._parser import reading_flags
from skts.compose._empty_cells import fill_empty_cells
from skts.core._covariates import Covariates
from skts.core._errors import listed
from skts.core._introspection import allows_missing_covariates, uses_covariates
from skts.core._rows import read_rows
from skts.core._timeline import Timeline
from skts.io._options import ReadOptions, as_list, quoted
from skts.io._reading._assemble import advise_frequency
from skts.io._reading._files import Reading, read_table
from skts.io._routine import Routine


@dataclass
class Data:
    X: pd.DataFrame
    y: pd.Series
    timeline: Timeline
    routine: Routine
    future: pd.DataFrame | None = None
    past_covariates: list[str] = field(default_factory=list)

    @property
    def size(self) -> str:
        return f"{len(self.timeline.series):,} series" if self.y.index.nlevels > 1 else "the series"


def source_of(path: str) -> Any:
    """What to read. Standard input is copied, so that it can be read again."""
    return io.BytesIO(sys.stdin.buffer.read()) if path == "-" else path


def say_reading(path: str, reading: Reading, console: Console) -> None:
    name = "standard input" if path == "-" else Path(path).name
    console.assume(f"Read {name}:", reading.assumptions)


def load(options: Namespace, console: Console, looks_ahead: bool) -> Data:
    """The data with the covariates that can be used. `looks_ahead` says if a forecast follows."""
    flags = reading_flags(options)
    past = getattr(options, "past_covariates", None) or []
    wanted = dict(flags)
    if "covariates" in flags:
        wanted["covariates"] = [*as_list(flags["covariates"]), *past]
    reading = read_table(source_of(options.file), ReadOptions(**wanted))
    say_reading(options.file, reading, console)
    assert reading.y is not None
    if reading.y.index.get_level_values(-1).nunique() < 2:
        raise ValueError("The file has values for one time only. At least two are needed.")
    routine = Routine(
        horizon=getattr(options, "horizon", None),
        target=str(reading.y.name),
        given=flags,
        settled=reading.settled,
        open_days=reading.open_days,
        decimals=getattr(options, "round", None),
        future_fill=getattr(options, "future_fill", None),
    )
    data = Data(reading.X, reading.y, Timeline.read(None, reading.y), routine)
    if not hasattr(options, "future"):
        data.X = data.X if options.covariates else data.X[[]]
        return data
    data.past_covariates = named_columns(past, list(data.X), "--past-covariates")
    _choose_covariates(data, reading.future, options, console, looks_ahead)
    return data


def _steps_to_forecast(data: Data, options: Namespace, looks_ahead: bool) -> pd.Index:
    layout = data.timeline.layout
    if layout.axis.is_regular:
        needed = layout.index(*layout.future(options.horizon))  # refuses a horizon past the limits
        if options.command == "forecast":
            check_fits_output(len(needed), options.output)
            check_totals(options, layout.axis)
        return needed
    if looks_ahead or not set(as_list(options.model) or ["auto"]) <= {"additive", "gam"}:
        raise ValueError(
            "The times in the file are not evenly spaced, so there are no next steps to forecast. "
            f"Correct any stray dates, or {advise_frequency(data.y.index)}."
        )
    return data.y.index[:0]


def _choose_covariates(
    data: Data,
    planned: pd.DataFrame | None,
    options: Namespace,
    console: Console,
    looks_ahead: bool,
) -> None:
    """Keep the columns that are static, past, or known in advance, and find their future.

    `planned` has the file's own rows after the last value of the target.
    """
    needed = _steps_to_forecast(data, options, looks_ahead)
    candidates = data.X.drop(columns=data.past_covariates)
    static = list(Covariates.learn(read_rows(candidates)).static)
    moving = [name for name in candidates if name not in static]
    if options.future is not None:
        future = _read_future(data, moving, static, options, console)
        needed = _steps_to_forecast(data, options, looks_ahead)  # it may have brought series
        future = None if future is None else with_planned_rows(future, planned)
        known = [name for name in moving if future is not None and name in future]
    else:
        future = planned
        known = [name for name in moving if _is_planned(data.X[name], planned, needed)]
    stated = stated_columns(options.future_fill, moving, known)
    used = [name for name in moving if options.covariates or name in known or name in stated]
    if looks_ahead or options.future is not None:
        source = options.future or "the last rows of the file"
        data.future = future_values(future, data.X[used], needed, stated, source, console)
    sentences = []
    if left_out := [name for name in moving if name not in used]:
        sentences.append(
            f"Left out {quoted(left_out)}, whose future values are not known. Give those with "
            "--future, or use only the past with --past-covariates."
        )
    if used := [name for name in data.X if name in used or name in static]:
        sentences.append(f"Took {quoted(used)} as known in advance.")
    if data.past_covariates:
        sentences.append(f"Took {quoted(data.past_covariates)} as known for the past only.")
    if sentences:
        console.assume("Other columns:", sentences)
    data.X = data.X[[name for name in data.X if name in used or name in data.past_covariates]]


def _read_future(
    data: Data, moving: list[str], static: list[str], options: Namespace, console: Console
) -> pd.DataFrame | None:
    """Read --future, and add to `data` the new series that are to be pooled."""
    pools = options.new_series == "pool"
    if not moving and not pools:
        if data.past_covariates:
            return None
        raise ValueError(
            "--future gives future values of other columns, but the data has no column "
            "besides the target that changes over time. Add those columns to it."
        )
    like = data.X[[*moving, *static] if pools else moving]
    future = load_future(options.future, like, data.routine, console, may_list_series=pools)
    if (added := rows_for_new_series(future, data.X, pools, console)) is not None:
        data.X = pd.concat([data.X, added]).sort_index()
        data.y = data.y.reindex(data.X.index)
        data.timeline = Timeline.read(None, data.y)
    return future


def _is_planned(history: pd.Series, planned: pd.DataFrame | None, needed: pd.Index) -> bool:
    """Rows that happen to follow the data bind no one: a column counts if it is as full as ever."""
    if planned is None or not len(needed) or not needed.isin(planned.index).all():
        return False
    is_filled = planned[history.name].reindex(needed).notna()
    return bool(is_filled.all() or (is_filled.any() and history.isna().any()))


def settle_empty_cells(
    models: dict[str, Any],
    frames: list[pd.DataFrame | None],
    console: Console | None,
    earlier: pd.DataFrame | None = None,
) -> list[Any]:
    """Warn once of the empty cells in consecutive frames, and fill them if a model needs that."""
    names = [name for f in frames if f is not None for name in f.columns[f.isna().any()]]
    if not names or not any(map(uses_covariates, models.values())):
        return frames
    strict = [name for name, model in models.items() if not allows_missing_covariates(model)]
    treatment = "The model takes those values as unknown."
    if strict:
        treatment = (
            f"{listed(strict)} cannot take unknown values, so a number keeps its last value, and "
            "a switch or a text takes its most common one."
        )
    if console is not None:
        console.warn(
            f"Covariates have empty cells: {quoted(list(dict.fromkeys(names)), 30)}. {treatment} "
            "If an empty cell means 0 or 'none', fill it in."
        )
    if not strict:
        return frames
    filled = []
    for frame in frames:
        filled.append(None if frame is None else fill_empty_cells(frame, earlier))
        if frame is not None:
            earlier = frame if earlier is None else pd.concat([earlier, frame])
    return filled
