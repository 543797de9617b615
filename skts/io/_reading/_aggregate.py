"""Combine rows that share a time, or a coarser period."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skts.core._errors import counted
from skts.io._options import ReadError, ReadOptions, option, quoted
from skts.io._reading._absent import fill_absent_rows, time_grid
from skts.io._reading._partial import DOUBTFUL, INCOMPLETE, Coverage
from skts.io._reading._periods import parse_frequency, periods_around
from skts.io._reading._records import Records
from skts.io._reading._suspects import spell_time
from skts.io._reading._table import Notes
from skts.io._reading._transactions import is_evenly_spaced


def aggregate(
    frame: pd.DataFrame,
    records: Records,
    options: ReadOptions,
    notes: Notes,
    open_days: Sequence[int] | None = None,
) -> pd.DataFrame:
    """Give one row per series and period, with zeros if `options.absent_rows` asks for them.

    `open_days` is given for a file that continues an earlier one: the weekdays that had rows.
    """
    combined = _combine(frame, records, options, notes) if options.aggregates else frame
    if records.target is None:
        return combined
    known = frame[frame[records.target].notna()]
    if known.empty:
        return combined
    if options.absent_rows == "zero":
        combined = _with_zeros(combined, records, options, notes)
    if options.frequency is not None and options.adds:
        verdicts = _judge_edges(known, records, options, open_days, notes)
        combined = _without_partial(combined, verdicts, options, notes, open_days is not None)
    return combined


def _combine(
    frame: pd.DataFrame, records: Records, options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    """The target follows `aggregate`, and covariates are averaged."""
    time = records.time_name
    target = records.target
    series = list(records.series)
    how = options.aggregate or "sum"
    frame = frame.sort_values(time, kind="stable") if how in ("first", "last") else frame
    stamp = frame[time]
    if options.frequency is not None:
        if frame[time].dtype.kind != "M":
            raise ReadError("`frequency=` needs dates, but the file only counts steps.")
        codes, times = pd.factorize(frame[time], sort=True)
        stamps, start, end = periods_around(times, options.frequency)
        if target is not None:
            _refuse_finer(times, (end - start).max(), options)
        stamp = pd.Series(stamps.take(codes), frame.index, name=time)
    keys = [*(frame[name] for name in series), stamp]
    groups = frame.drop(columns=[time, *series]).groupby(keys, observed=True)
    result = groups.size().to_frame().iloc[:, :0]
    if target is not None:
        values = groups[target]
        result[target] = values.sum(min_count=1) if options.adds else values.agg(how)
        per = "time" if options.frequency is None else f"period of {options.frequency!r}"
        statistic = "number of" if options.counts else f"{how} of the"
        notes.append(f"Each value is the {statistic} rows in its {per} (`aggregate=`).")
        short = ((values.count() < groups.size()) & result[target].notna()).sum()
        if short and how == "sum":
            notes.append(f"{counted(short, 'sum')} left out missing values, and may be too low.")
        if how == "sum" and options.absent_rows == "fill" and options.frequency is not None:
            _note_thin_sums(groups.size(), series, options.frequency, notes)
    _add_covariates(result, groups, [c for c in frame if c not in (time, target, *series)], notes)
    return result.reset_index()


def _note_thin_sums(sizes: pd.Series, series: list[str], frequency: str, notes: Notes) -> None:
    """Readings that are absent from the middle of a period lower its sum."""
    by_series = sizes.groupby(level=series, observed=True) if series else sizes.groupby(0 * sizes)
    is_inner = (by_series.cumcount() > 0) & (by_series.cumcount(ascending=False) > 0)
    # A month has 20 to 23 working days, and a day 23 to 25 hours.
    usual_spread = 0.85 if parse_frequency(frequency).rule_code[0] in "MQY" else 0.95
    is_thin = is_inner & (sizes < usual_spread * by_series.transform("median"))
    if is_thin.any():
        notes.append(
            f"Rows are lacking in the {_periods_named(sizes.index[is_thin])}, so a sum there "
            "may be too low."
        )


def _refuse_finer(times: pd.DatetimeIndex, length: pd.Timedelta, options: ReadOptions) -> None:
    if len(times) < 3 or (step := (times[1:] - times[:-1]).min()) <= 1.5 * length:
        return
    are_rare_orders = len(times) < 6 or not is_evenly_spaced(np.diff(times.asi8))
    if (
        options.absent_rows == "zero"
        and are_rare_orders
        and (length.days > 0 or not times.is_normalized)
    ):
        return
    raise ReadError(
        f"{option('frequency', str(options.frequency))} is finer than the file, whose times are "
        f"at least {step} apart. Give a coarser one, or none."
    )


def _with_zeros(
    frame: pd.DataFrame, records: Records, options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    assert records.target is not None
    time = records.time_name
    times = pd.Index(frame.loc[frame[records.target].notna(), time]).unique().sort_values()
    grid = time_grid(times, options.frequency)
    if grid is None:
        return frame  # the check of the spacing goes on to ask for a frequency
    filled = fill_absent_rows(frame, time, list(records.series), records.target, grid)
    if added := len(filled) - len(frame):
        has_covariates = frame.shape[1] > len(records.series) + 2
        notes.append(
            f"Took {counted(added, 'period')} with no row as zero, from each series' first row to "
            f"the end of the file{', with the covariates of the row before' * has_covariates}. If "
            f"the data is missing there, give {option('absent_rows', 'fill')}."
        )
    return filled


def _judge_edges(
    known: pd.DataFrame,
    records: Records,
    options: ReadOptions,
    open_days: Sequence[int] | None,
    notes: Notes,
) -> pd.DataFrame:
    """A row for each first and last period: its stamp, its `verdict`, and its series if it has one.

    Transactions start and end with the file. Readings start and end with each series.
    """
    time = records.time_name
    times = pd.DatetimeIndex(known[time].unique())
    notes.settled["open_days"] = sorted(set(times.day_of_week.tolist()))
    coverage = Coverage(times.tz_localize(None), open_days)
    series = [] if options.absent_rows == "zero" else list(records.series)
    groups = known.groupby(series or np.zeros(len(known)), observed=True)[time]
    parts = []
    for is_last, edges in ((False, groups.min()), (True, groups.max())):
        codes, distinct = pd.factorize(edges)
        stamps, start, end = periods_around(distinct, str(options.frequency))
        periods = zip(distinct.tz_localize(None), start, end, strict=True)
        verdicts = np.array([coverage.judge(*period, is_last) for period in periods])
        index = edges.reset_index()[series].assign(**{time: stamps.take(codes)})
        parts.append(pd.DataFrame({"verdict": verdicts[codes]}, pd.MultiIndex.from_frame(index)))
    return pd.concat(parts)


def _without_partial(
    frame: pd.DataFrame, edges: pd.DataFrame, options: ReadOptions, notes: Notes, continues: bool
) -> pd.DataFrame:
    periods = pd.MultiIndex.from_frame(frame[list(edges.index.names)])
    incomplete = edges.index[edges["verdict"] == INCOMPLETE]
    is_partial = periods.isin(incomplete)
    if is_partial.all() and continues and not options.keep_partial:
        raise ReadError(
            f"The file covers no whole period of {options.frequency!r}. Export it from the start "
            "of a period to the end of one, or give `keep_partial=True`."
        )
    is_dropped = is_partial.any() and not options.keep_partial and not is_partial.all()
    if is_dropped:
        notes.append(
            f"Left out the incomplete {_periods_named(incomplete)} at the start or end "
            "(`keep_partial=True`)."
        )
    elif is_partial.any():
        notes.append(f"Kept the incomplete {_periods_named(incomplete)}, with too low a sum.")
    doubtful = edges.index[edges["verdict"] == DOUBTFUL].difference(incomplete)
    if len(doubtful):
        notes.append(
            f"Kept the {_periods_named(doubtful)}, which may be incomplete: the rows do not reach "
            "from its start to its end."
        )
    return frame[~is_partial] if is_dropped else frame


def _periods_named(periods: pd.Index) -> str:
    stamps = periods.get_level_values(-1).unique().sort_values().tz_localize(None)
    listed = quoted([spell_time(stamp) for stamp in stamps], 3).replace("'", "")
    return f"period{'s' * (len(stamps) > 1)} of {listed}"


def _add_covariates(
    result: pd.DataFrame, groups: pd.api.typing.DataFrameGroupBy, names: list[str], notes: list[str]
) -> None:
    averaged = []
    dropped = []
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
