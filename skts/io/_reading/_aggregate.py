"""Combine rows that share a time, or a coarser period."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, option, quoted

_NAMED = {
    alias: names.split()
    for alias, names in {
        "min": "minute",
        "h": "hour hourly h",
        "D": "day daily d",
        "W-MON": "week weekly w",
        "MS": "month monthly m ms",
        "QS": "quarter quarterly q",
        "YS": "year yearly annual y a",
    }.items()
}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_PERIOD_OF_OFFSET = {"MS": "M", "ME": "M", "QS": "Q", "QE": "Q", "YS": "Y", "YE": "Y"}


def parse_frequency(frequency: str) -> pd.DateOffset:
    alias = next((a for a, names in _NAMED.items() if str(frequency).lower() in names), frequency)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas 2 warns of spellings that it still takes
            offset = to_offset(
                re.sub(r"(?<=\d)H$", "h", alias) if isinstance(alias, str) else alias
            )
        if offset.n > 0 and (_fixed_length(offset) or (offset.n == 1 and _period_alias(offset))):
            return offset
    except (ValueError, TypeError, OverflowError):
        pass
    raise ReadError(
        f"`frequency=` takes hour, day, week, month, quarter or year, or a pandas alias such as "
        f"15min, W-SUN or ME; not {frequency!r}."
    )


def _fixed_length(offset: pd.DateOffset) -> pd.Timedelta | None:
    if offset.rule_code == "D":
        return pd.Timedelta(days=offset.n)
    return pd.Timedelta(offset) if offset.rule_code in ("h", "min", "s") else None


def _period_alias(offset: pd.DateOffset) -> str | None:
    kind, _, anchor = offset.rule_code.partition("-")
    if kind == "W":
        return "W-SUN" if anchor == "MON" else offset.rule_code
    if kind in ("QS", "YS"):  # periods are named by their last month
        anchor = _MONTHS[_MONTHS.index(anchor) - 1]
    return (
        _PERIOD_OF_OFFSET[kind] + f"-{anchor}" * bool(anchor) if kind in _PERIOD_OF_OFFSET else None
    )


def _periods(times: pd.DatetimeIndex, offset: pd.DateOffset) -> tuple[pd.DatetimeIndex, ...]:
    """The stamp, start and end of the period around each time, by the wall clock."""
    wall = times.tz_localize(None)
    if length := _fixed_length(offset):
        start = wall.floor(length)
        if times.tz is not None and length <= pd.Timedelta(hours=1):
            return times - (wall - start), start, start + length  # both passes of a doubled hour
        stamp, end = start, start + length
    else:
        periods = wall.to_period(_period_alias(offset))
        start, end = periods.start_time, (periods + 1).start_time
        by_start = offset.rule_code == "W-MON" or offset.rule_code[1] == "S"
        stamp = (start if by_start else end - pd.Timedelta(days=1)).as_unit("us")
    return stamp.tz_localize(times.tz, np.ones(len(stamp), bool), "shift_forward"), start, end


def aggregate(
    frame: pd.DataFrame,
    time: str,
    series: list[str],
    target: str | None,
    options: ReadOptions,
    notes: list[str],
) -> pd.DataFrame:
    """Give one row per series and period. The target follows `aggregate`; covariates average."""
    how = options.aggregate or "sum"
    frame = frame.sort_values(time, kind="stable") if how in ("first", "last") else frame
    stamp, margins = frame[time], None
    if options.frequency is not None:
        if frame[time].dtype.kind != "M":
            raise ReadError("`frequency=` needs dates, but the file only counts steps.")
        codes, times = pd.factorize(frame[time], sort=True)
        stamps, start, end = _periods(times, parse_frequency(options.frequency))
        _refuse_finer(times, (end - start).max(), options.frequency)
        stamp = pd.Series(stamps.take(codes), frame.index, name=time)
        wall = times.tz_localize(None)
        margins = pd.DataFrame({"head": (wall - start)[codes], "tail": (end - wall)[codes]})
    keys = [*(frame[name] for name in series), stamp]
    groups = frame.drop(columns=[time, *series]).groupby(keys, observed=True)
    result = groups.size().to_frame().iloc[:, :0]
    per = "time" if options.frequency is None else f"period of {options.frequency!r}"
    if target is not None:
        result[target] = (
            groups[target].sum(min_count=1) if how == "sum" else groups[target].agg(how)
        )
        notes.append(f"Each value is the {how} of the rows in its {per} (`aggregate=`).")
    _add_covariates(result, groups, [c for c in frame if c not in (time, target, *series)], notes)
    if target is not None and how == "sum":
        known = frame[target].notna().to_numpy()
        if short := ((groups[target].count() < groups.size()) & result[target].notna()).sum():
            notes.append(f"{counted(short, 'sum')} left out missing values, and may be too low.")
        if margins is not None and not options.keep_partial:
            margins = margins.set_axis(frame.index).where(pd.Series(known, frame.index), axis=0)
            partial = _partial_periods(margins.groupby(keys, observed=True).min(), series)
            if partial.any():
                result = result[~partial]
                notes.append(
                    f"Left out {counted(partial.sum(), 'incomplete period')} at the start or end "
                    "(`keep_partial=True`)."
                )
    return result.reset_index()


def _refuse_finer(times: pd.DatetimeIndex, length: pd.Timedelta, frequency: str) -> None:
    if len(times) > 2 and (step := (times[1:] - times[:-1]).min()) > 1.5 * length:
        raise ReadError(
            f"{option('frequency', str(frequency))} is finer than the file, whose times are at "
            f"least {step} apart. Give a coarser one, or none."
        )


def _add_covariates(
    result: pd.DataFrame, groups: pd.api.typing.DataFrameGroupBy, names: list[str], notes: list[str]
) -> None:
    averaged, dropped = [], []
    for name in names:
        if groups.obj[name].dtype.kind == "f":
            result[name] = groups[name].mean()
            averaged.append(name)
        elif groups[name].nunique().max() <= 1:
            result[name] = groups[name].first()
        else:
            dropped.append(name)
    if averaged:
        notes.append(f"Averaged the covariates {quoted(averaged)}.")
    if dropped:
        notes.append(f"Combined rows across {quoted(dropped)}; `series=` would keep them apart.")


def _partial_periods(margins: pd.DataFrame, series: list[str]) -> np.ndarray:
    """Flag first and last periods whose rows start later or stop sooner than in any other."""
    known = margins["head"].notna().to_numpy()
    owner = (
        margins.groupby(level=series, observed=True).ngroup() if series else np.zeros(len(known))
    )
    changes = np.diff(np.asarray(owner)[known]) != 0
    partial = np.zeros(len(known), bool)
    for name, is_edge in (("head", np.r_[True, changes]), ("tail", np.r_[changes, True])):
        margin = margins[name].to_numpy()[known]
        if len(margin) and not is_edge.all():
            partial[known] |= is_edge & (margin > 1.5 * margin[~is_edge].max())
    return partial if (known & ~partial).any() else np.zeros(len(known), bool)
