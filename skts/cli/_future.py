"""The future values of the covariates, from --future and --future-fill."""

from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skts.cli._console import Console
from skts.compose._empty_cells import last_values
from skts.core._errors import counted, first_few
from skts.io._options import ReadError, ReadOptions, quoted
from skts.io._reading._files import Reading, read_future
from skts.io._reading._table import fold
from skts.io._routine import Routine
from skts.report._words import series_name

# Options that describe the main file's own shape, and so not that of a second file.
_OWN_SHAPE = ("time", "layout", "sheet", "header", "footer", "separator")
_OF_THE_TARGET = ("target", "series", "covariates", "absent_rows")


def named_columns(names: list[str], columns: list[str], flag: str) -> list[str]:
    """The columns that a flag names, whatever their case and accents."""
    by_name = {fold(column): column for column in columns}
    for name in names:
        if fold(name) not in by_name:
            close = get_close_matches(name, columns, 1)
            raise ValueError(
                f"{flag} names {name!r}, which is not among the covariates that it can apply to"
                f"{f': {quoted(columns, 12)}' if columns else ''}."
                + (f" Did you mean {close[0]!r}?" if close else "")
            )
    return list(dict.fromkeys(name if name in columns else by_name[fold(name)] for name in names))


def load_future(
    path: str, like: pd.DataFrame, routine: Routine, console: Console, may_list_series: bool = False
) -> pd.DataFrame:
    """Read the columns of `like`. Numbers and dates are taken to be written as in the data."""

    def read(options: ReadOptions) -> Reading:
        return read_future(path, like, options)

    def without(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name not in names}

    settled = without(routine.settled, _OWN_SHAPE + _OF_THE_TARGET)
    given = without(routine.given, _OF_THE_TARGET)
    general = without(given, _OWN_SHAPE)
    try:
        try:
            reading = replace(routine, given=general, settled=settled).read_like_before(read, {})
        except ReadError:
            if general == given:
                raise
            # It may be shaped like the data.
            reading = replace(routine, given={}, settled=settled).read_like_before(read, given)
    except ValueError as error:
        raise ValueError(f"In {path}: {error}") from error
    if not reading.X.shape[1] and not may_list_series:
        raise ValueError(
            f"{path} has none of the data's columns {quoted(list(like))}. "
            "Give its columns the same names."
        )
    name = Path(path).name
    console.assume(f"Read {name}:", [f"{name}: {sentence}" for sentence in reading.assumptions])
    return reading.X


def stated_columns(
    words: list[str] | None, columns: list[str], listed: list[str]
) -> dict[str, str]:
    """The value that --future-fill states for each column.

    A value without a column holds for those in `listed` or, if there are none, for the only one.
    """
    stated: dict[str, str] = {}
    for word in sorted(words or [], key=lambda word: "=" in word):
        name, _, value = word.rpartition("=")
        names = named_columns([name], columns, "--future-fill") if name else listed or columns
        if not (name or listed) and len(columns) != 1:
            example = f", as in --future-fill {columns[0]}={value}" if columns else ""
            raise ValueError(f"--future-fill needs the name of a column that changes{example}.")
        stated |= dict.fromkeys(names, value)
    return stated


def future_values(
    future: pd.DataFrame | None,
    history: pd.DataFrame,
    needed: pd.Index,
    stated: dict[str, str],
    source: str,
    console: Console,
) -> pd.DataFrame | None:
    """The columns of `history` over the horizon.

    An empty cell stays unknown. An absent row or column is refused now, and not after a long fit.
    """
    columns = list(history)
    if not columns:
        return None
    future = pd.DataFrame(index=needed[:0]) if future is None else future
    unstated = [name for name in columns if name not in stated]
    if absent := [name for name in unstated if name not in future]:
        raise ValueError(
            f"The forecast needs future values of {quoted(absent)}. Give them with --future FILE, "
            "in a row for each step of the horizon, or state one value with --future-fill."
        )
    is_absent = ~needed.isin(future.index)
    # Nobody plans for a series that has ended, so its steps count as empty cells.
    is_lacking = is_absent & ~_has_ended(needed)
    if unstated and is_lacking.any():
        first = needed[is_lacking][0]
        where = first_few(first if isinstance(first, tuple) else [first], limit=9)
        example = " ".join(_usual_fill(history[name]) for name in unstated)
        raise ValueError(
            f"There is no value of {quoted(unstated)} for {where} in {source}. Give a row for each "
            f"step of the horizon, shorten --horizon, or state what holds on the other steps, "
            f"as in --future-fill {example}."
        )
    if len(future) and is_absent.all():
        console.warn(f"No row of {source} lies within the horizon. Check its dates and names.")
    rows = future.reindex(index=needed, columns=columns)
    sentences = []
    if unstated and is_absent.any():
        ended = [series_name(key) for key in needed[is_absent].droplevel(-1).unique()]
        sentences.append(
            f"Series that ended before the rest have no rows in {source}, so their covariates "
            f"count as empty cells: {quoted(ended, 3)}."
        )
    for name in (name for name in columns if name in stated):
        is_empty = rows[name].isna()
        filling = _stated_value(stated[name], history[name], needed)
        is_number = isinstance(filling, float) and not np.isnan(filling) and is_empty.any()
        if is_number and not history[name].min() <= filling <= history[name].max():
            console.warn(
                f"--future-fill sets {name!r} to {stated[name]}, outside the values that it has "
                f"had. To keep its last value, give --future-fill {name}=last."
            )
        kind = float if history[name].dtype.kind in "fiub" else object
        rows[name] = rows[name].astype(kind).where(~is_empty, filling)
        value = {"last": "its last value", "": "empty"}.get(stated[name], stated[name])
        sentences.append(
            f"Took {name!r} as {value} in {counted(is_empty.sum(), 'row')} (--future-fill)."
        )
    if sentences:
        console.assume("Future values:", sentences)
    return rows


def rows_for_new_series(
    future: pd.DataFrame, history: pd.DataFrame, pools: bool, console: Console
) -> pd.DataFrame | None:
    """A row at the end of `history` for each series that only `future` has.

    With an empty target, such a row makes the series and its static covariates known to a model.
    """
    if history.index.nlevels == 1:
        return None
    keys = future.index.droplevel(-1)
    first_rows = future[~keys.isin(history.index.droplevel(-1)) & ~keys.duplicated()]
    if not len(first_rows):
        return None
    names = quoted([series_name(key) for key in first_rows.index.droplevel(-1)], 3)
    if not pools:
        console.warn(
            f"--future has series without a past, which are left out: {names}. To forecast them "
            "from the others, fit the model with --new-series pool."
        )
        return None
    console.assume("New series:", [f"Forecast from the other series: {names} (--new-series)."])
    index = first_rows.index.to_frame(index=False)
    index[index.columns[-1]] = history.index.get_level_values(-1).max()
    labels = pd.MultiIndex.from_frame(index, names=history.index.names)
    return first_rows.reindex(columns=history.columns).set_axis(labels)


def with_planned_rows(future: pd.DataFrame, planned: pd.DataFrame | None) -> pd.DataFrame:
    """Add the data's own rows that follow a series' last value, where `future` has none."""
    if planned is None:
        return future
    added = planned.reindex(columns=future.columns)[~planned.index.isin(future.index)]
    return pd.concat([future, added.dropna(how="all")])


def _has_ended(needed: pd.Index) -> np.ndarray:
    """Whether each row is of a series whose forecast starts before that of most series."""
    if needed.nlevels == 1 or not len(needed):
        return np.zeros(len(needed), bool)
    times = pd.Series(needed.get_level_values(-1), needed)
    starts = times.groupby(level=list(range(needed.nlevels - 1)), observed=True).transform("min")
    return (starts < starts.mode().iloc[-1]).to_numpy()


def _usual_fill(history: pd.Series) -> str:
    """A promotion is off on most days, whereas a price stays where it is."""
    known = history.dropna()
    counts = known.value_counts()
    value = "last"
    if 2 * len(known) < len(history):
        value = ""
    elif history.dtype.kind in "fiub":
        value = "0" if (known == 0).any() else value
    elif len(counts):
        value = str(counts.index[0])
    word = f"{history.name}={value}"
    return word if word.replace("=", "").replace("_", "").isalnum() else f'"{word}"'


def _stated_value(text: str, history: pd.Series, needed: pd.Index) -> Any:
    if text == "last":
        return last_values(history.to_frame(), needed)[history.name]
    if text == "" and history.hasnans:
        return np.nan
    if history.dtype.kind not in "fiub":
        if text not in set(history.dropna().astype(str)):
            raise ValueError(
                f"--future-fill gives {history.name!r} the value {text!r}, which it never had. "
                f"Give one of its own, as in --future-fill {_usual_fill(history)}."
            )
        return text
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        raise ValueError(
            f"--future-fill gives {history.name!r} the value {text!r}. It takes a number with a "
            "decimal point, or the word last."
        ) from None
