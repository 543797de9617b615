"""Turn a file's observations into one row per series and time."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import pyarrow as pa

from skts.core._covariates import Covariates
from skts.core._errors import IrregularTimeError, counted
from skts.core._layout import Layout, extreme_steps
from skts.core._limits import MAX_MISSING_STEPS
from skts.core._rows import read_rows
from skts.io._options import ReadError, ReadOptions, option, quoted
from skts.io._reading._dates import Stamps
from skts.io._reading._differences import differs, series_hint
from skts.io._reading._records import Records
from skts.io._reading._roles import count_distinct, count_hint, is_kept_apart, joint_codes
from skts.io._reading._suspects import spell_time
from skts.io._reading._transactions import is_evenly_spaced
from skts.io._reading._zones import looks_like_clock_change


def refuse_repeats(records: Records, times: pd.Index, options: ReadOptions) -> None:
    n = len(times)
    owner = records.series_codes()
    if not records.series and times.is_monotonic_increasing and times.is_unique:
        return
    is_wall = isinstance(records.time, Stamps) and getattr(times, "tz", None) is None
    codes = [owner, records.time.codes if is_wall else pd.factorize(times)[0]]  # type: ignore[union-attr]
    if count_distinct(codes, n) == n:
        return
    joint = joint_codes(codes, n)
    again = np.flatnonzero(pd.Index(joint).duplicated())
    first = np.flatnonzero(joint == joint[again[0]])
    where = f"rows {records.rows[first[0]]} and {records.rows[first[1]]}"
    if looks_like_clock_change(times[again]) and len(first) == 2 and _is_on_grid(times):
        raise ReadError(
            f"{times[again[0]]} appears twice ({where}), as it does in local time when the clocks "
            f"go back. Give the time zone, for example {option('timezone', 'Europe/Zurich')}."
        )
    if options.aggregates:
        return
    if records.series and all(labels[again[0]] == "" for labels in records.series.values()):
        raise ReadError(
            f"The series has no name in {where}: {quoted(list(records.series))} is empty there. "
            "Fill in the names, or give other columns with `series=`."
        )
    name = ", ".join(str(labels[again[0]]) for labels in records.series.values())
    shown = quoted([spell_time(time) for time in times[again].unique()[:4]], 3).replace(
        " and 1 more", ""
    )
    remedy = f"{option('aggregate', 'sum')} or {option('aggregate', 'mean')}, "
    remedy += "with `frequency=` for a coarser period"
    if not _is_on_grid(times):  # to combine the rows of one moment would leave uneven steps
        remedy = f"{option('frequency', 'day')} for daily sums, or another period"
    remedy = f"To combine them, give {remedy}.{count_hint(records.values)}"
    differing = [c for c in records.labels if differs(c, joint)]
    if apart := [column for column in differing if is_kept_apart(column)]:
        remedy = f"They differ in {apart[0].name!r}: give {series_hint(records, apart)}."
        if count_distinct([joint, *(column.encoded[0] for column in apart)], n) < n:
            remedy += " Times will still repeat, so say with `aggregate=` how to combine them."
    elif differing:
        remedy += (
            f" They differ in {quoted([c.name for c in differing])}, which `series=` keeps apart."
        )
    else:
        remedy += (
            " If they are different series, name the column that tells them apart with `series=`."
        )
    raise ReadError(
        f"Dates repeat: {counted(len(again), 'row')} with a time already seen, such as {shown} "
        f"({where}{f', series {name!r}' if records.series else ''}). {remedy}"
    )


def _is_on_grid(times: pd.Index) -> bool:
    """Whether times are days, or else evenly spaced, as those of transactions are not."""
    if not isinstance(times, pd.DatetimeIndex) or times.is_normalized:
        return True
    return is_evenly_spaced(np.diff(np.unique(times.asi8)))


def as_frame(records: Records, times: pd.Index, notes: list[str]) -> pd.DataFrame:
    """Lay records out as columns. Several targets are stacked, and `records` is told."""
    columns = {**records.series, records.time_name: times, **records.values}
    if len(columns) < len(records.series) + 1 + len(records.values):
        names = [*records.series, records.time_name, *records.values]
        raise ReadError(f"Two of the columns {quoted(names)} would share a name. Rename one.")
    frame = pd.DataFrame(columns, copy=False)
    if len(records.targets) < 2:
        return frame
    notes.append(f"Each of the columns {quoted(records.targets)} is a series (`target=`).")
    level, target = (_unused(name, frame) for name in ("series", "value"))
    n = len(frame)
    count = len(records.targets)
    stacked = frame.drop(columns=records.targets).take(np.tile(np.arange(n), count))
    stacked[level] = records.series[level] = pd.Categorical(records.targets).repeat(n)
    stacked[target] = np.concatenate([records.values[name] for name in records.targets])
    records.target = target
    return stacked.reset_index(drop=True)


def _unused(name: str, frame: pd.DataFrame) -> str:
    return _unused(name + "_", frame) if name in frame else name


def trim(
    frame: pd.DataFrame, time: str, series: list[str], target: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split off the rows after each series' last value, and drop those before its first."""
    known = frame[target].notna().to_numpy()
    if not known.any():
        raise ReadError(f"Column {target!r} has no values. Choose another with `target=`.")
    if known.all():
        return frame, frame.iloc[:0]
    owner = joint_codes([frame[name].cat.codes.to_numpy() for name in series], len(frame))
    seen = frame[time].where(known).groupby(owner)
    early = frame[time] < seen.transform("min")
    late = frame[time] > seen.transform("max")
    empty = (seen.transform("count") == 0).to_numpy()
    if empty.any():
        names = frame.loc[empty, series].drop_duplicates().astype(str).agg(", ".join, axis=1)
        notes.append(f"Left out series with no values: {quoted(names.tolist(), 3)}.")
    if outside := (early | late).sum():
        notes.append(f"Left out {counted(outside, 'empty value')} at the start or end of a series.")
    inside = ~(early | late | empty)
    if gaps := (inside & ~known).sum():
        notes.append(
            f"{counted(gaps, 'value')} within the data {'are' if gaps > 1 else 'is'} missing."
        )
    return frame[inside], frame[late]


def indexed(frame: pd.DataFrame, time: str, series: list[str]) -> pd.DataFrame:
    """Index and sort as `to_xy` does, but from the codes that the labels already have."""
    if not series:
        return frame.set_index(time).sort_index()
    time_codes, times = _sorted_codes(pd.Index(frame[time], copy=False))
    keys = [frame[name].array for name in series]
    levels = [times]
    codes = [time_codes]
    for key in reversed(keys):
        used = np.zeros(len(key.categories), bool)
        used[key.codes] = True
        levels.insert(0, key.categories[used])
        codes.insert(0, key.codes if used.all() else (np.cumsum(used) - 1)[key.codes])
    result = frame.drop(columns=[*series, time])
    if (order := _sorting_order(joint_codes(codes, len(frame)))) is not None:
        codes = [part[order] for part in codes]
        columns = {name: column.values[order] for name, column in result.items()}
        result = pd.DataFrame(columns, pd.RangeIndex(len(order)), copy=False)
    result.index = pd.MultiIndex(levels, codes, names=[*series, time], verify_integrity=False)
    return result


def _sorted_codes(times: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """As `factorize(sort=True)`, in narrow integers: fresh memory is slow to come by."""
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    coded = pa.array(ticks).dictionary_encode()
    distinct = coded.dictionary.to_numpy()
    ranks = distinct.argsort().argsort().astype(np.min_scalar_type(-len(distinct) - 2))
    return ranks[coded.indices.to_numpy()], pd.Index(np.sort(distinct), dtype=times.dtype)


def _sorting_order(place: np.ndarray) -> np.ndarray | None:
    if (place[1:] > place[:-1]).all():
        return None
    if (size := int(place.max()) + 1) > 4 * len(place):
        return np.argsort(place)
    # No two rows share a place, so on a dense grid they sort themselves.
    order = np.full(size, -1, np.int32)
    order[place] = np.arange(len(place), dtype=np.int32)
    return order if size == len(place) else order[order >= 0]


def _learn_layout(X: pd.DataFrame) -> tuple[Layout, np.ndarray, np.ndarray]:
    """Where series share their times, or steps are even, a part tells as much as the whole."""
    if X.index.nlevels > 1 and len(X) == math.prod(X.index.levshape):
        X = X.iloc[: X.index.levshape[-1]]
    if isinstance(X.index, pd.DatetimeIndex) and np.ptp(np.diff(X.index.asi8)) == 0:
        X = X.iloc[:10_000]
    return Layout.learn(read_rows(X.iloc[:, :0]), Covariates.none())


def advise_frequency(index: pd.Index) -> str:
    """How to put uneven times on the shortest period in which a series usually has a row."""
    times = index.get_level_values(-1).unique().sort_values()
    days = (times[1:] - times[:-1]).median() / pd.Timedelta(days=1)
    periods = (("day", 3), ("week", 14), ("month", 60), ("quarter", 200), ("year", np.inf))
    period = next(name for name, longest in periods if days <= longest)
    return (
        f"give {option('frequency', period)} to sum the rows of each {period} (for readings, set "
        "`aggregate=` to mean)"
    )


def check_spacing(X: pd.DataFrame, notes: list[str]) -> None:
    """Say what frequency a forecaster will find, and refuse a grid that it could not hold."""
    if len(X.index.levels[-1] if X.index.nlevels > 1 else X) < 2:
        return
    try:
        layout, ids, steps = _learn_layout(X)
    except IrregularTimeError as error:
        cause = str(error).partition(". ")[0]
        notes.append(f"{cause}. Most forecasters need even steps: {advise_frequency(X.index)}.")
        return
    first = extreme_steps(ids, steps, layout.n_series, largest=False)
    absent = int((layout.last - first + 1).sum(dtype=np.float64)) - len(steps)
    absent *= len(X) // len(steps)  # one series may stand for all
    if absent > max(MAX_MISSING_STEPS, len(X)):
        own = steps[ids == (layout.last - first).argmax()]
        widest = np.diff(own).argmax()
        before, after = layout.axis.to_times(own[widest : widest + 2])
        raise ReadError(
            f"The data comes {layout.axis.describe()}, and its gaps add up to {absent:,} steps, "
            f"past the limit of {MAX_MISSING_STEPS:,}. The widest runs from {before} to {after}. "
            "Correct stray dates, or aggregate with `frequency=`."
        )
    notes.append(f"The data comes {layout.axis.describe()} (`frequency=`).")
    if absent:
        notes.append(
            f"Took {counted(absent, 'step')} with no row as missing, not zero. If no row means "
            f"that nothing was sold, give {option('absent_rows', 'zero')}."
        )
