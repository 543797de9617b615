"""Stack tables whose columns are parts of a period, or the same fields for several series."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from skts.io._options import ReadError, ReadOptions, as_list, option
from skts.io._reading._across import counter_positions, date_positions, step_number
from skts.io._reading._spellings import CLOCK, month_of, spell_clock, year_of
from skts.io._reading._table import Column, Table, fold, stack_columns, words
from skts.io._reading._time_columns import guess_time_columns
from skts.io._reading._totals import without_unnamed_total
from skts.io._reading._vocabulary import NAMES_OF_FIELDS, PARTS_OF_A_DAY, TIME_PARTS

_MINUTES_IN_A_DAY = 1440


def stack_grid(table: Table, options: ReadOptions) -> Table:
    """Give the table one row per observation if it is such a grid, and else leave it."""
    if options.layout == "long":
        return table
    if table.upper_names is not None:
        return _stack_fields(table, table.upper_names, options)
    for stack in (
        _stack_months,
        _stack_numbered_parts,
        _stack_periods,
        _stack_times_of_day,
        _with_years_above,
    ):
        if (stacked := stack(table, options)) is not None:
            return stacked
    return table


def _stack_months(table: Table, options: ReadOptions) -> Table | None:
    """A row per year, with a column per month or quarter."""
    months = [column for column in table.columns if month_of(column.name)]
    rest = [column for column in table.columns if column not in months]
    years = _year_column(rest)
    if len(months) not in (4, 12) or years is None or _names_target(months, options):
        return None
    table.notes.append("There is one row per year and one column per part of it (`layout=`).")
    positions = [table.columns.index(column) for column in months]
    table = without_unnamed_total(table, years, months[0], options)
    months = [table.columns[position] for position in positions]
    return _stacked(table, months, "month", [column.name for column in months], options)


def _year_column(columns: list[Column]) -> Column | None:
    return next((c for c in columns[:3] if c.sample and year_of(c.sample[0])), None)


def _stack_numbered_parts(table: Table, options: ReadOptions) -> Table | None:
    """A row per year with its months or weeks by number, or a row per month with its days."""
    parts = [table.columns[i] for i in counter_positions([c.name for c in table.columns])]
    name = {12: "month", 52: "week", 53: "week", 31: "day"}.get(len(parts))
    if name is None or step_number(parts[0].name) != 1 or options.layout is not None:
        return None
    before = table.columns[: table.columns.index(parts[0])]
    prefixes = {TIME_PARTS.get(word, word) for word in words(parts[0].name)}
    is_named_so = prefixes <= {name, name[0]}
    if not is_named_so or _year_column(before) is None or _names_target(parts, options):
        return None
    if (name == "day") != any(TIME_PARTS.get(fold(column.name)) == "month" for column in before):
        return None
    table.notes.append(f"There is one column per {name} (`layout=`).")
    return _stacked(table, parts, name, [str(i + 1) for i in range(len(parts))], options)


def _stack_periods(table: Table, options: ReadOptions) -> Table | None:
    """A column per year with a row per month or quarter, or per day with a row per time of day."""
    parts = next((c for c in table.columns[:4] if _holds_months(c) or _holds_times_of_day(c)), None)
    if parts is None:
        return None
    name = "year" if _holds_months(parts) else "date"
    after = table.columns[table.columns.index(parts) + 1 :]
    periods = [after[i] for i in date_positions([column.name for column in after])]
    are_years = all(year_of(column.name) for column in periods)
    if not periods or are_years != (name == "year") or _names_target(periods, options):
        return None
    table.notes.append(f"There is one column per {name} and one row per part of it (`layout=`).")
    stacked = _stacked(table, periods, name, [column.name for column in periods], options)
    # Year after year, as the order of the months tells where a year starts.
    return stacked.take(np.argsort(stacked.columns[-2].encoded[0], kind="stable"))


def _with_years_above(table: Table, options: ReadOptions) -> Table | None:
    """An outline, as a pivot table prints it: each year stands once, above or beside its months."""
    outline = table.columns[0]
    if not outline.is_text or not _holds_months(outline, share=0.5):
        return None
    labels = []
    year = None
    for cell in outline.text.to_pylist():
        first, _, rest = cell.partition(" ")
        if year_of(cell) or (year_of(first) and month_of(rest)):
            year = cell if year_of(cell) else first
            labels.append(None if year_of(cell) else cell)
        elif month_of(cell) and year is None:
            return None
        else:
            labels.append(f"{year} {cell}" if month_of(cell) else cell)
    table.notes.append(f"A month in {outline.name!r} belongs to the year above it.")
    dated = Column(outline.name, pa.array(labels, pa.string()), outline.rows)
    is_year_row = np.array([label is None for label in labels])
    return replace(table, columns=[dated, *table.columns[1:]]).without(is_year_row)


def _holds_times_of_day(column: Column) -> bool:
    clocks = {
        cell for cell in column.sample if re.fullmatch(rf"{CLOCK}(:00)?( ?- ?{CLOCK})?", cell)
    }
    return len(clocks) > 3


def _holds_months(column: Column, share: float = 2 / 3) -> bool:
    """Whether this share of the cells name a month or quarter, and no year."""
    months = [month_of(cell) for cell in column.sample]
    return len(set(months) - {None}) >= 3 and sum(map(bool, months)) >= share * len(months)


def _stack_times_of_day(table: Table, options: ReadOptions) -> Table | None:
    """A row per day, with a column per hour or part of one."""
    slots, minutes = _clock_columns(table.columns)
    if not slots and options.layout is None:
        slots, minutes = _numbered_slots(table.columns)
    if not slots or _names_target(slots, options):
        return None
    before = table.columns[: table.columns.index(slots[0])]
    if not before or not guess_time_columns(replace(table, columns=before), ReadOptions()):
        return None
    table.notes.append("There is one row per day and one column per time of day (`layout=`).")
    step = minutes[1] - minutes[0]
    if minutes[0] == step and minutes[-1] % _MINUTES_IN_A_DAY == 0:
        table.notes.append("The columns name the ends of periods, each stamped with its start.")
        minutes = [(minute - step) % _MINUTES_IN_A_DAY for minute in minutes]
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
    return _stacked(table, slots, "time of day", clocks, options)


def _clock_columns(columns: list[Column]) -> tuple[list[Column], list[int]]:
    """The columns named like 00:30, 1 PM or 00:00-00:30, with their minute of the day."""
    slots = []
    minutes = []
    for column in columns:
        found = re.match(rf"\D*?({CLOCK}(:00)?( ?[ap]m)?|\d\d? ?[ap]m)\b", fold(column.name))
        if found and (clock := spell_clock(found[1])):
            slots.append(column)
            minutes.append(clock[0] // 60_000_000)
    return (slots, minutes) if len(set(minutes)) == len(slots) > 3 else ([], [])


def _numbered_slots(columns: list[Column]) -> tuple[list[Column], list[int]]:
    """The columns that number the 24, 48 or 96 parts of a day, such as H1 to H24."""
    slots = [columns[i] for i in counter_positions([column.name for column in columns])]
    if (
        len(slots) not in (24, 48, 96, 25, 50, 100)
        or not set(words(slots[0].name)) <= PARTS_OF_A_DAY
    ):
        return [], []
    if len(slots) % 25 == 0:  # with room for the day on which the clocks go back
        usual = len(slots) * 24 // 25
        if slots[usual].filled.mean() > 0.5 and not words(slots[0].name):
            return [], []
        if slots[usual].filled.any():
            raise ReadError(
                f"{slots[usual].locate(int(slots[usual].filled.argmax()))} belongs to a day of 25 "
                "hours, and numbered columns do not say which hour came twice. Export a row for "
                f"each time, or give {option('layout', 'long')} if the columns are not times."
            )
        slots = slots[:usual]
    return slots, list(range(0, _MINUTES_IN_A_DAY, _MINUTES_IN_A_DAY // len(slots)))


def _names_target(columns: list[Column], options: ReadOptions) -> bool:
    targets = {fold(name) for name in as_list(options.target)}
    return any(fold(column.name) in targets for column in columns)


def _stacked(
    table: Table, parts: list[Column], name: str, labels: list[str], options: ReadOptions
) -> Table:
    """The columns before `parts`, a column `name` of `labels`, and the values, row after row."""
    n_rows = len(table)
    by_row = np.arange(n_rows * len(parts)).reshape(-1, n_rows).T.ravel()
    values = stack_columns((as_list(options.target) or ["value"])[0], parts).take(by_row)
    before = table.columns[: table.columns.index(parts[0])]
    columns = [column.take(by_row % n_rows) for column in before]
    columns += [Column(name, pa.array(labels * n_rows), values.rows), values]
    return replace(table, columns=columns, widths=None).take(np.flatnonzero(values.filled))


def _stack_fields(
    table: Table, upper_names: dict[str, tuple[str, str]], options: ReadOptions
) -> Table:
    """Two header rows, of which one names the fields and the other the series."""
    pairs = list(upper_names.values())
    targets = {fold(name) for name in as_list(options.target)}

    def likeness_to_fields(row: int) -> tuple[bool, int]:
        names = {pair[row] for pair in pairs}
        familiar = sum(not NAMES_OF_FIELDS.isdisjoint(words(name)) for name in names)
        return not targets.isdisjoint(map(fold, names)), familiar

    field_row = max((1, 0), key=likeness_to_fields)
    fields = list(dict.fromkeys(pair[field_row] for pair in pairs))
    series = list(dict.fromkeys(pair[1 - field_row] for pair in pairs))
    cells = {
        (upper_names[c.name][field_row], upper_names[c.name][1 - field_row]): c
        for c in table.columns
        if c.name in upper_names
    }
    table.notes.append("Two header rows name the fields and the series (`header=`).")
    again = np.tile(np.arange(len(table)), len(series))
    columns = [column.take(again) for column in table.columns if column.name not in upper_names]
    names = pa.array(np.repeat(series, len(table)).tolist())
    columns.append(Column("series", names, table.rows[again]))
    columns += [stack_columns(field, [cells[field, name] for name in series]) for field in fields]
    stacked = replace(table, columns=columns, widths=None, upper_names=None, fields=fields)
    return stacked.take(np.argsort(again, kind="stable"))  # notes and totals stay at the end
