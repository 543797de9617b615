"""Tables in Markdown: writing a frame, and reading a published table's figures back."""

import math
import re
from typing import Any


def to_markdown(table: Any) -> str:
    """Write a DataFrame to four significant digits. An index that only counts rows is left out."""
    if table.index.dtype.kind != "i" or table.index.name:
        # Blanks of different lengths give unnamed levels distinct, empty headings.
        names = [name or " " * (i + 1) for i, name in enumerate(table.index.names)]
        table = table.rename_axis(names).reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(_cell, row)) + " |" for row in rows)


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.4g}"
    return str(value).replace("|", "\\|")


class Table:
    """A table that `to_markdown` wrote. Lines of other text are passed over."""

    def __init__(self, markdown: str) -> None:
        lines = [line for line in markdown.splitlines() if line.startswith("|")]
        cells = [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines]
        self.columns = cells[0]
        self.rows = cells[2:]

    def column(self, name: str) -> list[float]:
        """The figures of a column, with NaN for an empty cell."""
        if name not in self.columns:
            raise LookupError(f"The table has no column {name!r}, only {self.columns}.")
        position = self.columns.index(name)
        return [float(row[position].replace(",", "") or "nan") for row in self.rows]

    def figure(self, column: str, *labels: str) -> float:
        """The figure in a column, in the first row that begins with `labels`."""
        for row, value in zip(self.rows, self.column(column), strict=True):
            if tuple(row[: len(labels)]) == labels:
                return value
        known = [tuple(row[: len(labels)]) for row in self.rows]
        raise LookupError(f"The table has no row {labels}, only {known}.")
