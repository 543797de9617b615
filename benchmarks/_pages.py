"""The benchmarks' sections in the manual.

A section stands between `<!-- name -->` and `<!-- /name -->` in one page of docs/benchmarks/. Its
title and method come from the benchmark's docstring. The page is the only record of its tables.
"""

import ast
import re
from dataclasses import dataclass
from pathlib import Path

from benchmarks._markdown import Table

SCRIPTS = Path(__file__).parent
PAGES = SCRIPTS.parent / "docs" / "benchmarks"

_CAPTION = re.compile(r"^\*\*(.+)\*\*\n\n(?=\|)", re.MULTILINE)
_MACHINE = re.compile(r"^`python -m benchmarks .*`, on (.+)\.$", re.MULTILINE)


@dataclass(frozen=True)
class Section:
    """A benchmark's results.

    `machine` is None until it has been run. `tables` maps each caption to the Markdown below it:
    the table, and any note on that run that was written after it.
    """

    name: str
    machine: str | None
    tables: dict[str, str]

    def introduction(self) -> str:
        """The title, the command and the method."""
        # Parsed, not imported, so that the peers need not be installed.
        source = (SCRIPTS / f"{self.name}.py").read_text(encoding="utf-8")
        docstring = ast.get_docstring(ast.parse(source)) or self.name
        title, _, method = docstring.partition("\n")
        command = f"`python -m benchmarks {self.name} --data DATA`"
        where = f", on {self.machine}." if self.machine else " has no published run."
        return "\n\n".join([f"## {title.rstrip('.')}", command + where, method.strip()])

    def markdown(self) -> str:
        tables = [captioned(caption, table) for caption, table in self.tables.items()]
        return "\n\n".join([self.introduction(), *tables])


def captioned(caption: str, table: str) -> str:
    return f"**{caption}**\n\n{table}"


def benchmark_names() -> list[str]:
    return sorted(path.stem for path in SCRIPTS.glob("[a-z]*.py"))


def read_section(name: str) -> Section:
    text = _locate(name)[1][1]
    introduction, *parts = _CAPTION.split(text)
    machine = _MACHINE.search(introduction)
    tables = dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))
    return Section(name, machine[1] if machine else None, tables)


def write_section(section: Section) -> Path:
    """Replace the section, and nothing else in its page. Return the page."""
    page, found = _locate(section.name)
    before = found.string[: found.start(1)]
    after = found.string[found.end(1) :]
    page.write_text(f"{before}{section.markdown()}\n{after}", encoding="utf-8")
    return page


def read_table(name: str, caption: str) -> Table:
    tables = read_section(name).tables
    if caption not in tables:
        raise LookupError(f"{name} has no published table {caption!r}, only {list(tables)}.")
    return Table(tables[caption])


def _locate(name: str) -> tuple[Path, re.Match[str]]:
    markers = re.compile(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", re.DOTALL)
    for page in sorted(PAGES.glob("*.md")):
        if found := markers.search(page.read_text(encoding="utf-8")):
            return page, found
    raise LookupError(
        f"{name} has no place in the manual. Put the two lines <!-- {name} --> and "
        f"<!-- /{name} --> in a page of {PAGES}."
    )
