"""Cells as they stand in a file, before any meaning is given to them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.io._options import ReadError, quoted

SAMPLE_ROWS = 300
_PADDING = " \t\r\n\x00\xa0\u202f\u2009\u200b\u3000\ufeff"
_INVISIBLE = str.maketrans("\xa0\u202f\u2007\u2009", "    ", "\u200b\u2060\ufeff\xad")


def fold(text: str) -> str:
    """Drop case and accents, so that texts match as people expect."""
    if text.isascii():
        return " ".join(text.lower().split())
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def words(name: str) -> list[str]:
    """Split a column name such as `OrderDate` or `order_date` into folded words. kWh is one."""
    return re.findall(r"[^\W\d_]+|%", fold(re.sub(r"(?<=[a-z])(?=[A-Z])(?!Wh\b)", " ", name)))


def plain_spelling(name: str) -> str:
    """The same for names that look alike: with no-break spaces, or in full-width letters."""
    return " ".join(unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).split())


def flags(array: pa.Array) -> np.ndarray:
    return (array.fill_null(False) if array.null_count else array).to_numpy(zero_copy_only=False)


def trimmed(text: pa.Array) -> pa.Array:
    text = text.fill_null("")
    _, offsets, data = text.buffers()
    if data is None or not data.size:
        return text
    # Trimming copies the column, so first see whether any cell's end could be padding.
    letters = np.frombuffer(data, np.int8)  # negative beyond ASCII
    if letters.min() > 32:
        return text
    edges = np.frombuffer(offsets, np.int32)[text.offset :][: len(text) + 1]
    padded = any(
        letters.take(edges[i : i + 65536] - back, mode="clip").min() <= 32
        for i in range(0, len(edges), 65536)
        for back in (0, 1)
    )
    return pc.utf8_trim(text, _PADDING) if padded else text


class Notes(list[str]):
    """What was assumed about a file: as sentences and, in `settled`, as options that say it."""

    def __init__(self) -> None:
        super().__init__()
        self.settled: dict[str, Any] = {}


@dataclass(eq=False)
class Column:
    """Trimmed text, perhaps as codes into distinct texts, or typed values from Parquet."""

    name: str
    values: pa.Array
    rows: np.ndarray  # each cell's row in the file, from 1
    stored_as_number: np.ndarray | None = None  # workbook cells, which no locale affects
    origins: np.ndarray | None = None  # each cell's own column, where several are stacked

    @property
    def is_coded(self) -> bool:
        return pa.types.is_dictionary(self.values.type)

    @property
    def is_text(self) -> bool:
        return self.is_coded or pa.types.is_string(self.values.type)

    def where(self, test: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
        """Apply a test of texts to every cell, by way of the distinct ones if they are known."""
        if not self.is_coded:
            return test(self.text)
        passes = test(self.values.dictionary)
        codes = self.values.indices.to_numpy()
        failing = np.flatnonzero(~passes)
        if len(failing) < 2:  # the usual case, and far quicker than a look-up
            return codes != next(iter(failing.tolist()), -1)
        if passes.sum() < 2:
            return codes == next(iter(np.flatnonzero(passes).tolist()), -1)
        return passes[codes]

    def matches(self, pattern: str) -> np.ndarray:
        """Flag the cells in which the pattern is found, whatever their case."""
        return self.where(
            lambda text: flags(pc.match_substring_regex(text, pattern, ignore_case=True))
        )

    def is_among(self, texts: Iterable[str]) -> np.ndarray:
        wanted = pa.array(list(texts), pa.string())
        return self.where(lambda text: flags(pc.is_in(text, wanted)))

    @cached_property
    def text(self) -> pa.Array:
        return self.values.cast(pa.string()).fill_null("")

    @cached_property
    def filled(self) -> np.ndarray:
        if not self.is_text:
            return flags(self.values.is_valid())
        return self.where(lambda text: flags(pc.not_equal(text, "")))

    @cached_property
    def encoded(self) -> tuple[np.ndarray, pa.Array]:
        """A code for each cell, and the distinct texts."""
        encoded = self.values if self.is_coded else self.text.dictionary_encode()
        codes = encoded.indices.to_numpy()
        texts = encoded.dictionary
        if not self.is_coded:
            return codes, texts
        used = np.zeros(len(texts), bool)  # titles and footers have left their texts behind
        used[codes] = True
        first = int(used.argmax())
        count = int(used.sum())
        if used[first : first + count].all():
            return codes - first if first else codes, texts[first : first + count]
        return (np.cumsum(used, dtype=np.int32) - 1)[codes], texts.filter(used)

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from all along the column."""
        filled = None if self.filled.all() else np.flatnonzero(self.filled)
        count = len(self.rows if filled is None else filled)
        positions = np.linspace(0, count - 1, min(count, SAMPLE_ROWS)).round().astype(int)
        positions = positions if filled is None else filled[positions]
        return self.values.take(positions).cast(pa.string()).to_pylist()

    def take(self, positions: np.ndarray | slice) -> Column:
        values = (
            self.values[positions] if isinstance(positions, slice) else self.values.take(positions)
        )
        stored = None if self.stored_as_number is None else self.stored_as_number[positions]
        origins = None if self.origins is None else self.origins[positions]
        return Column(self.name, values, self.rows[positions], stored, origins)

    def blanked(self, unwanted: np.ndarray) -> Column:
        values = self.text if self.is_coded else self.values
        return replace(self, values=pc.if_else(unwanted, "" if self.is_text else None, values))

    def texts(self, start: int, stop: int) -> list[str]:
        values = self.values[start:stop]
        return [
            text or ""
            for text in (values if self.is_text else values.cast(pa.string())).to_pylist()
        ]

    def cell(self, position: int) -> str:
        return self.values[position : position + 1].cast(pa.string())[0].as_py() or ""

    def locate(self, position: int) -> str:
        """Point a message at one cell."""
        name = self.name if self.origins is None else self.origins[position]
        return f"{quoted([self.cell(position)])} (row {self.rows[position]}, column {name!r})"


@dataclass
class Table:
    """Columns of one length. Until the header is found they hold the whole file, unnamed."""

    columns: list[Column]
    separator: str | None = None
    widths: np.ndarray | None = None  # fields in each row of a text file
    has_names: bool = False
    serial_origin: str = "1899-12-30"
    notes: Notes = field(default_factory=Notes)
    remarks: list[str] = field(default_factory=list)  # the lines above and below the table
    upper_names: dict[str, tuple[str, str]] | None = None  # a column's names in two header rows
    fields: list[str] | None = None  # once those are stacked, the columns that each series has
    section: str | None = None  # the column that holds the title above each row
    lacks_results: bool = False  # whether a workbook has formulas that were never calculated

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    @property
    def rows(self) -> np.ndarray:
        return self.columns[0].rows

    def take(self, positions: np.ndarray | slice) -> Table:
        widths = None if self.widths is None else self.widths[positions]
        return replace(self, columns=[c.take(positions) for c in self.columns], widths=widths)

    def without(self, unwanted: np.ndarray) -> Table:
        return self.take(np.flatnonzero(~unwanted)) if unwanted.any() else self

    def cells(self, start: int, stop: int) -> list[list[str]]:
        parts = [column.texts(start, stop) for column in self.columns]
        return [list(row) for row in zip(*parts, strict=True)]

    def unused_name(self, name: str) -> str:
        is_used = any(fold(column.name) == name for column in self.columns)
        return self.unused_name(name + "_") if is_used else name

    def find(self, name: str, option_name: str) -> Column:
        """Look up a column that the user named, forgiving case, accents and spaces."""
        for matches in (
            [c for c in self.columns if c.name == name],
            [c for c in self.columns if fold(c.name) == fold(name)],
        ):
            if len(matches) == 1:
                return matches[0]
        names = [column.name for column in self.columns]
        close = get_close_matches(name, names, 1)
        raise ReadError(
            f"`{option_name}=` names {name!r}, which is not a column. "
            + (f"Did you mean {close[0]!r}? " if close else "")
            + f"The columns are {quoted(names, 12)}."
        )


def with_one_spelling(column: Column) -> Column:
    """Join the spellings of a name that look alike, under the plainest one."""
    texts = column.values.dictionary if column.is_coded else column.values
    if not column.is_text or flags(pc.string_is_ascii(texts)).all():
        return column
    codes, distinct = column.encoded
    written = distinct.to_pylist()
    plain = [plain_spelling(text) for text in written]
    counts = Counter(plain)
    names = [
        name if counts[name] > 1 else text.translate(_INVISIBLE)
        for text, name in zip(written, plain, strict=True)
    ]
    if names == written:
        return column
    respelled = pa.array(names, pa.string())
    if column.is_coded:
        respelled = respelled.dictionary_encode()
    return replace(column, values=respelled.take(codes))


def stack_columns(name: str, columns: Sequence[Column]) -> Column:
    """One column after the other. Each cell remembers where it came from."""
    n_rows = len(columns[0].rows)
    stored = [c.stored_as_number if c.is_text else c.filled for c in columns]
    return Column(
        name,
        pa.concat_arrays([column.text for column in columns]),
        np.tile(columns[0].rows, len(columns)),
        np.concatenate([np.zeros(n_rows, bool) if part is None else part for part in stored]),
        np.repeat(np.array([column.name for column in columns], object), n_rows),
    )


def columns_from_rows(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    return [
        pa.array([row[i] if i < len(row) else "" for row in rows], pa.string())
        for i in range(width)
    ]
