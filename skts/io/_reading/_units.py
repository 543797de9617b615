"""Find the column that gives the currency, or the unit of measure, of a column of numbers."""

from __future__ import annotations

from skts.io._reading._table import Column, Table, fold, words
from skts.io._reading._vocabulary import (
    CONVERTED,
    CURRENCY,
    CURRENCY_CODES,
    MONEY,
    QUANTITY,
    UNIT,
    UNITS_OF_MEASURE,
)

_FILLERS = {"in", "of", "code", "iso"}


def _holds_currencies(column: Column) -> bool:
    cells = set(column.sample)
    if not CURRENCY.isdisjoint(words(column.name)):
        return bool(cells) and not any(c.isdigit() for cell in cells for c in cell)
    return 2 * sum(cell.upper() in (*CURRENCY_CODES, *"$€£¥") for cell in cells) > len(cells)


def _holds_measures(column: Column) -> bool:
    """A hospital's "Unit" is a ward, so the cells have a say."""
    name = words(column.name)
    if UNIT.isdisjoint(name):
        return False
    cells = {fold(cell).lstrip("°") for cell in column.sample}
    if "uom" in name or "measure" in name:
        return not all(cell[:1].isdigit() for cell in cells)
    return 2 * len(cells & UNITS_OF_MEASURE) > len(cells)


def holds_units(column: Column) -> bool:
    return _holds_currencies(column) or _holds_measures(column)


def unit_of(name: str, table: Table) -> str | None:
    """The column of units whose name goes best with `name`, and of those the nearest."""
    own = set(words(name)) - _FILLERS
    names = [column.name for column in table.columns]
    units = []
    if own.isdisjoint(QUANTITY):
        units = [column for column in table.columns if _holds_currencies(column)]
    if not units and (own.isdisjoint(MONEY) or not own.isdisjoint(QUANTITY)):
        units = [column for column in table.columns if _holds_measures(column)]
    others = [set(words(other)) - _FILLERS for other in names if other != name]
    place = names.index(name) if name in names else len(names)
    ranks = {}
    for column in units:
        marks = set(words(column.name)) - CURRENCY - UNIT - _FILLERS
        is_shared = bool(marks & own)
        # "Converted Currency" goes with "Converted Amount", and so not with "Amount".
        is_anothers = bool(marks) and not is_shared and (own | marks) in others
        is_stated = not is_shared and (
            not own.isdisjoint(CONVERTED) or bool(set(name) & set("$€£"))
        )
        if not is_anothers and not is_stated and column.name != name:
            distance = names.index(column.name) - place
            ranks[column.name] = (not is_shared, abs(distance), distance < 0)
    return min(ranks, key=ranks.__getitem__, default=None)


def in_one_unit(target: str, numbers: list[str], table: Table) -> str:
    """The target or, if its currency varies, the same figure converted to a single one."""

    def varies(name: str) -> bool:
        if (unit := unit_of(name, table)) is None:
            return False
        texts = table.find(unit, "series").encoded[1].to_pylist()
        return len({fold(text) for text in texts if text}) > 1

    if not varies(target):
        return target
    own = set(words(target))
    extras = {
        name: set(words(name)) - own - _FILLERS - CURRENCY
        for name in numbers
        if own < set(words(name))
    }
    converted = [name for name in extras if extras[name] <= CONVERTED and not varies(name)]
    return converted[0] if len(converted) == 1 else target
