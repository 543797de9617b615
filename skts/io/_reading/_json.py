"""Read JSON and JSON Lines as a table."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from skts.io._options import ReadError, quoted
from skts.io._reading._delimited import checked_width
from skts.io._reading._spellings import is_date
from skts.io._reading._table import Column, Notes, Table, trimmed

Record = dict[str, Any]
_SPACE = re.compile(r"[\s\x1e]*")  # JSON text sequences put a record separator between values


def looks_like_json(head: bytes) -> bool:
    return bool(re.match(rb'\s*(\[\s*){0,2}(\{\s*["}]|\[\s*(\]|["\d][^\]]*,))', head))


def read_json(data: bytes, notes: Notes) -> Table:
    """Rows count records, and nested fields get names such as `totals.sales`."""
    try:
        values = _parse(data.decode())
        records = _records(values[0] if len(values) == 1 else values, notes)
        records = [_flattened(record) for record in records]
    except RecursionError:
        raise ReadError("The JSON is nested too deeply. Export a list of records.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    checked_width(len(names))
    rows = np.arange(1, len(records) + 1)
    columns = []
    for name in names:
        cells = [record.get(name) for record in records]
        if any(isinstance(cell, list) for cell in cells):
            notes.append(f"Left out the field {name!r}, which holds lists.")
            continue
        text = pa.array([_as_text(cell) for cell in cells], pa.string())
        is_number = np.array([type(cell) in (int, float) for cell in cells])
        columns.append(Column(name, trimmed(text), rows, is_number))
    return Table(columns, ",", has_names=True, notes=notes)


def _parse(text: str) -> list[Any]:
    decoder = json.JSONDecoder()
    values = []
    position = 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except ValueError as error:
            raise ReadError(f"The JSON is damaged or cut short ({error}).") from None
        values.append(value)
    return values


def _records(value: Any, notes: Notes) -> list[Record]:
    tables = _tables(value, "")
    if not tables and isinstance(value, dict) and _has_date(value):
        return [value]  # JSON Lines of one line
    if not tables:
        raise ReadError("The JSON holds no table. Export a list of records, one for each date.")
    # An answer from a web service has small lists beside its data, such as links and units.
    tables = {path: rows for path, rows in tables.items() if _has_date(rows[0])} or tables
    largest = max(tables, key=lambda path: len(tables[path]))
    fields = tables[largest][0].keys()
    alike = [path for path, rows in tables.items() if rows[0].keys() == fields]
    others = [path for path in tables if path not in alike]
    if any(2 * len(tables[path]) > len(tables[largest]) for path in others):
        raise ReadError(f"The JSON holds several tables: {quoted(list(tables))}. Keep one.")
    if dated := [path for path in others if _has_date(tables[path][0])]:
        notes.append(f"Left out the shorter lists {quoted(dated, 3)}, which have other fields.")
    if len(alike) > 1:
        notes.append(f"The lists {quoted(alike, 3)} are told apart by a column 'key'.")
        keys = _distinguishing_parts(alike)
        return [{"key": keys[path]} | record for path in alike for record in tables[path]]
    if largest:
        notes.append(f"The records are under {largest!r}.")
    return tables[largest]


def _distinguishing_parts(paths: list[str]) -> dict[str, str]:
    """Of "stores.north.sales" and "stores.south.sales", "north" and "south"."""
    parts = [path.split(".") for path in paths]
    shared = set(parts[0]).intersection(*parts[1:])
    keys = [".".join(part for part in own if part not in shared) for own in parts]
    are_usable = all(keys) and len(set(keys)) == len(keys)
    return dict(zip(paths, keys if are_usable else paths, strict=True))


def _tables(value: Any, path: str) -> dict[str, list[Record]]:
    """Whatever has the shape of a table, by its path."""
    if records := _as_records(value):
        return {path: records}
    children = value.items() if isinstance(value, dict) else enumerate(value)
    found: dict[str, list[Record]] = {}
    for key, child in children:
        if isinstance(child, dict | list):
            found |= _tables(child, f"{path}.{key}" if path else str(key))
    return found


def _as_records(value: Any) -> list[Record]:
    if isinstance(value, list):
        return _from_list(value)
    if not isinstance(value, dict) or not value:
        return []
    if isinstance(value.get("columns"), list) and _all(value.get("data"), list):
        records = [
            dict(zip(map(str, value["columns"]), row, strict=False)) for row in value["data"]
        ]
        labels = value.get("index") or [None] * len(records)
        return [_labelled(label, record) for label, record in zip(labels, records, strict=False)]
    if all(map(_is_row_label, value)):
        return [_labelled(label, cell) for label, cell in value.items()]
    columns = list(value.values())
    if _all(columns, dict) and all(c and all(map(_is_row_label, c)) for c in columns):
        labels = list(dict.fromkeys(label for column in columns for label in column))
        return [_labelled(i, {name: value[name].get(i) for name in value}) for i in labels]
    lists = {name: cells for name, cells in value.items() if _is_plain_list(cells)}
    if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return []


def _from_list(items: list[Any]) -> list[Record]:
    if _all(items, dict):
        return [record for item in items for record in _expanded(item)]
    if not (items and all(map(_is_plain_list, items))):
        return []
    if _all(items[0], str) and not any(map(is_date, items[0])):
        return [dict(zip(items[0], row, strict=False)) for row in items[1:]]
    return [{f"column {i}": cell for i, cell in enumerate(row, 1)} for row in items]


def _expanded(record: Record) -> list[Record]:
    """A record without a date may stand for a series, and hold its observations in a list."""
    inner = [name for name, value in record.items() if isinstance(value, list) and value]
    if len(inner) != 1 or _has_date(record):
        return [record]
    observations = _from_list(record[inner[0]])
    if not observations or not _has_date(observations[0]):
        return [record]
    shared = {name: value for name, value in record.items() if name != inner[0]}
    return [shared | observation for observation in observations]


def _has_date(record: Record) -> bool:
    return any(isinstance(value, str) and is_date(value) for value in record.values())


def _all(items: Any, kind: type) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(i, kind) for i in items)


def _is_plain_list(cells: Any) -> bool:
    return isinstance(cells, list) and not any(isinstance(cell, dict | list) for cell in cells)


def _is_row_label(key: str) -> bool:
    return key.isdecimal() or is_date(key)


def _labelled(label: Any, cell: Any) -> Record:
    """A label is a time, unless it only numbers the row."""
    record = cell if isinstance(cell, dict) else {"value": cell}
    is_row_number = label is None or (str(label).isdecimal() and len(str(label)) < 9)
    is_only_time = label is not None and len(record) == 1
    if is_row_number and not is_only_time:
        return record
    return {"time_" if "time" in record else "time": label} | record


def _flattened(record: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        if np.isnan(cell):
            return ""
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return "" if cell is None else str(cell).encode(errors="replace").decode()
