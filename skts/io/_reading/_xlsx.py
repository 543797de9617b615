"""What an .xlsx file says of its cells that calamine, which reads their values, does not.

Calamine gives an error and a formula that was never calculated as empty cells. The parts and
attributes are those of ECMA-376, part 1, section 18.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

from skts.io._reading._numbers import UNCALCULATED

_WORKBOOK = "xl/workbook.xml"
_TRUE = ("1", "true")
# These spare most sheets a second parse.
_ERROR = re.compile(rb"""t=["']e["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")


class Package(NamedTuple):
    archive: zipfile.ZipFile
    workbook: ElementTree.Element

    def _is_set(self, element: str, attribute: str) -> bool:
        return any(e.get(attribute) in _TRUE for e in self.workbook.iterfind(f"{{*}}{element}"))

    @property
    def counts_from_1904(self) -> bool:
        return self._is_set("workbookPr", "date1904")

    def cells_without_value(self, title: str) -> dict[tuple[int, int], str]:
        """By row and column from 0, each error's text, and `UNCALCULATED` for such a formula."""
        xml = self.archive.read(self._sheet_path(title))
        if not _ERROR.search(xml) and not _FORMULA.search(xml):
            return {}
        found = {}
        results = {}
        row = -1
        for _, element in ElementTree.iterparse(io.BytesIO(xml)):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element:
                column = _column_number(cell.get("r", "")) if cell.get("r") else column + 1
                value = next((part.text or "" for part in cell if part.tag.endswith("}v")), None)
                if cell.get("t") == "e" and value:
                    found[row, column] = value
                elif any(part.tag.endswith("}f") for part in cell):
                    results[row, column] = value
                    is_text = cell.get("t") == "inlineStr" or (cell.get("t"), value) == ("str", "")
                    if not value and not is_text:
                        found[row, column] = UNCALCULATED
            element.clear()
        # XlsxWriter stores 0 for every formula, and asks Excel to calculate on opening.
        if set(results.values()) == {"0"} and self._is_set("calcPr", "fullCalcOnLoad"):
            found |= dict.fromkeys(results, UNCALCULATED)
        return found

    def _sheet_path(self, title: str) -> str:
        sheets = self.workbook.iterfind("{*}sheets/{*}sheet")
        sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
        key = next(value for name, value in sheet.items() if name.endswith("}id"))
        links = ElementTree.fromstring(self.archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        path = posixpath.normpath(posixpath.join("/xl", target)).lower()
        return next(name for name in self.archive.namelist() if f"/{name.lower()}" == path)


def open_package(data: bytes) -> Package | None:
    """None for the other kinds of workbook."""
    if not data.startswith(b"PK"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    if _WORKBOOK not in archive.namelist():
        return None
    return Package(archive, ElementTree.fromstring(archive.read(_WORKBOOK)))


def _column_number(reference: str) -> int:
    """From 0, for a reference such as AB12."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
