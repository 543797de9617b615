"""Read numbers as people write them, deciding the decimal mark over whole columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skts.io._options import ReadError, ReadOptions, as_list, option, quoted
from skts.io._reading._spellings import PROVISIONAL
from skts.io._reading._table import Column, Notes, flags
from skts.io._reading._vocabulary import CURRENCY_CODES

_MARKER_WORDS = "na n/a n.a. n/d n.d. nd k.a. nan null none nil x missing #n/a #nv #n/d \\n <na>"
_MARKER_WORDS += " #div/0! #value! #ref! #name? #num! #null! #wert! n/e"
UNCALCULATED = "#FORMULA!"  # stands in a workbook's cell whose formula has no stored result
MARKERS = frozenset(
    ["", ".", "..", "...", "....", "…", "-", "--", "---", "\u2013", "\u2014", ":", "?", "*", "/"]
    + [form for word in _MARKER_WORDS.split() for form in (word, word.upper(), word.title())]
    + ["NaN", "k.A.", "**", "***", "****", "*****", "******", "(D)", "(NA)", "(S)", "(X)"]
    + [UNCALCULATED, "#SPILL!", "#CALC!"]
    + ["[x]", "[c]", "[z]", "[u]"]  # as the UK's statistics offices write them
    + [f": {flag}" for flag in "bcdenpuz"]
)
_CODE = "|".join(CURRENCY_CODES)
# A country's letters may go with the sign, as in US$, R$, CN¥ and $US.
_UNIT = (
    r"(?:\b[A-Z]{1,3}|\b(?:US|AU|CA|NZ) )?[$£¥](?:[A-Z]{2,3}\b)?|[%฿\u20a0-\u20c0]"
    rf"|\b(?:{_CODE})(?=\d+[.,]\d|\b)|(?<=\d)(?:{_CODE})\b"
    r"|(?<![^\W\d])(?:[Kk]r\.?|zł|Kč|Rs\.?|[円元원])(?![^\W\d])"
)
_SIGN_WITH_CODE = rf"[$€£¥](?=[\d.,]+ (?:{_CODE})$)"  # as in "$12.30 CAD", where the code tells
_FLAG = r" [bdeprsu]{1,3}$"  # Eurostat's notes, such as "estimated"; k and m would be multipliers
_BELOW_ONE = r"< ?(?:1|0[.,]\d+) ?%?"
_POWERS = {"K": 3, "k": 3, "M": 6, "B": 9}
_SCALED = r"(?<=\d)[KkMB]$"
# As in "Missing: -999". The hyphen in "COVID-19" or "2023-24" is no minus sign.
_DECLARED_CODE = re.compile(
    r"(?i)(?:missing|no.?data|fill.?value|fehlwert|fehlende|manquant|faltante)[^\d-]{0,120}"
    r"(?<!\w)(-\d+(?:[.,]\d+)?|9{2,}(?:[.,]\d+)?)(?!\d)"
    r"|(?<!\w)(-\d+(?:[.,]\d+)?|9{3,})\W+(?:\w+ ){0,2}(?:missing|no data)"
)
_USUAL_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -9999.0, -99999.0, 9999.0, 99999.0, 999999.0)
_MOST_HINTED = 5
_PLAIN = r"^[+-]?[\d.,]*(?:[eE][+-]?\d+)?$"
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(decimal: str, thousands: str | None = None) -> str:
    marks = [m for m in ".,' " if m != decimal] if thousands is None else list(thousands)
    # The second form is the Indian one, 12,34,567.
    grouped = "".join(
        rf"|[1-9]\d{{0,2}}(?:[{m}]\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if m == "," else "")
        for m in marks
    )
    fraction = rf"(?:[{decimal}]\d*)?"
    scientific = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return rf"^[+-]?(?:{scientific}|(?:\d+{grouped}){fraction})$"


_ANY_NUMBER = re.compile(f"{_pattern('.')}|{_pattern(',')}", re.ASCII)
_NO_NUMBER = re.compile(r"\d[-/:]\d|^\D*$")  # dates, times and words, told quickly


def _undress(text: str) -> str:
    """Reduce the signs, units and spaces of accountants and typesetters to plain ones."""
    if re.search("[²³¹\u2070-\u2079]", text):
        return text  # a footnote's mark, which would turn into a digit
    text = unicodedata.normalize("NFKC", text).replace("\u2019", "'").removeprefix("'")
    if re.fullmatch(_BELOW_ONE, text):
        return "0"
    text = re.sub(_FLAG, "", re.sub("[\u2212\u2013]", "-", text))
    text = re.sub(_SIGN_WITH_CODE, "", re.sub(PROVISIONAL, "", text))
    text = re.sub(_UNIT, "", text, count=1).strip()
    text = re.sub(_SCALED, lambda letter: f"e{_POWERS[letter[0]]}", text)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (negative[1] or negative[2]).strip()
    return re.sub(r"^([+-]) ", r"\1", text)


def is_number(text: str) -> bool:
    if _ANY_NUMBER.match(text):
        return True
    if len(text) >= 40 or _NO_NUMBER.search(text):
        return False
    return bool(_ANY_NUMBER.match(_undress(text)))


class NumberReader:
    """Reads the number columns of one file, which share their evidence about marks."""

    def __init__(
        self, options: ReadOptions, separator: str | None, notes: Notes, remarks: Sequence[str] = ()
    ) -> None:
        self._codes = _missing_codes(options, remarks)
        self._options = options
        self._separator = separator
        self._notes = notes
        self._zeros = frozenset(as_list(options.zero))
        self.markers = MARKERS | set(as_list(options.missing)) | self._zeros
        self._markers_seen: set[str] = set()
        self._decimals_shown: set[str] = set()

    def is_numeric(self, column: Column) -> bool:
        if not column.is_text:
            return not pa.types.is_temporal(column.values.type)
        cells = set(column.sample)
        if len(cells) <= 20:  # codes such as 0, a and b, of which a sample may show only the 0
            cells.update(column.encoded[1][:1000].to_pylist())
        cells -= self.markers
        if not cells:
            return bool(column.sample)
        return 2 * sum(map(is_number, cells)) > len(cells)

    def holds_text(self, column: Column) -> bool:
        cells = set(column.sample) - self.markers
        return not self.is_numeric(column) or not all(map(is_number, cells))

    def read(self, columns: Sequence[Column]) -> list[np.ndarray]:
        """Parse columns, leaving those that could go either way until the others have spoken."""
        parsed = [self._parse(column, settle=False) for column in columns]
        results = []
        for column, values in zip(columns, parsed, strict=True):
            values = self._parse(column, settle=True) if values is None else values
            assert values is not None
            if np.isinf(values).any():
                raise self._not_a_number(column, int(np.isinf(values).argmax()))
            values = np.require(values, requirements="W")  # Arrow lends its memory read-only
            self._apply_codes(column, values)
            results.append(values)
        if self._codes and self._options.missing is None:
            self._notes.settled["missing"] = [f"{code:.15g}" for code in self._codes]
        if len(self._decimals_shown) == 1:
            self._notes.settled["decimal"] = next(iter(self._decimals_shown))
        if seen := sorted(self._markers_seen - self._zeros - {""}):
            self._notes.append(f"Took {quoted(seen)} to mean no value (`missing=`, `zero=`).")
        return results

    def _apply_codes(self, column: Column, values: np.ndarray) -> None:
        """Blank the numbers that are declared to mean no value, and point out likely others."""
        for code in self._codes:
            if (is_code := values == code).any():
                values[is_code] = np.nan
                self._markers_seen.add(f"{code:g}")
        if not len(values):
            return
        for extreme in {np.fmin.reduce(values), np.fmax.reduce(values)} & set(_USUAL_CODES):
            others = np.abs(values[values != extreme])
            if abs(extreme) > 2 * np.fmax.reduce(others, initial=0) > 0:
                self._note(
                    f"{column.locate(int(np.argmax(values == extreme)))} is far from the other "
                    f"numbers. If it means no value, give {option('missing', f'{extreme:g}')}."
                )

    def _parse(self, column: Column, settle: bool) -> np.ndarray | None:
        if not column.is_text and not (self._options.missing or self._zeros):
            if pa.types.is_temporal(column.values.type):
                raise self._not_a_number(column, 0)
            return column.values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if column.is_coded:
            codes, distinct = column.encoded
            # Errors name a row, so those are left for the cells themselves to raise.
            with suppress(ReadError):
                values = self._parse(Column(column.name, distinct, np.zeros(len(distinct))), False)
                if values is not None:
                    return values[codes]
        text = column.text
        if self._seems_complete(column):
            values = self._parse_plain(text)
            if values is not None and not np.isnan(values).any():
                return values
        absent = pc.is_in(text, pa.array(sorted(self.markers)))
        self._markers_seen.update(text.filter(absent).unique().to_pylist())
        stored = column.stored_as_number if column.is_text else np.ones(len(text), bool)
        written = ~flags(absent)
        values = np.full(len(text), np.nan)
        if stored is not None:
            values[stored & written] = text.filter(stored & written).cast(pa.float64()).to_numpy()
            written &= ~stored
        if written.any():
            cells = column if written.all() else column.take(np.flatnonzero(written))
            numbers = self._parse_plain(cells.text)
            if numbers is None and (numbers := self._parse_written(cells, settle)) is None:
                return None
            values[written] = numbers
        if self._zeros:
            values[flags(pc.is_in(text, pa.array(sorted(self._zeros))))] = 0.0
        return values

    def _seems_complete(self, column: Column) -> bool:
        """Whether it is worth trying a column as it stands, before looking for markers."""
        is_usual = self.markers == MARKERS and column.stored_as_number is None
        return (
            is_usual
            and column.is_text
            and bool(column.filled.all())
            and MARKERS.isdisjoint(column.sample)
        )

    def _given_decimal(self) -> str | None:
        return self._options.decimal or {".": ",", ",": "."}.get(self._options.thousands or "")

    def _parse_plain(self, text: pa.Array) -> np.ndarray | None:
        """The fast way, for numbers that are beyond doubt as a program would write them."""
        if self._given_decimal() == ",":
            return None
        try:
            text[:1000].cast(pa.float64())  # Arrow is slow to fail on a long column
            values = pc.cast(text, pa.float64(), memory_pool=pa.system_memory_pool()).to_numpy()
        except pa.ArrowInvalid:
            return None
        if not flags(pc.match_substring_regex(text[:1000], _pattern(","))).all():
            self._decimals_shown.add(".")
        elif flags(pc.match_substring(text, ".")).any():
            return None
        return values

    def _parse_written(self, column: Column, settle: bool) -> np.ndarray | None:
        codes, distinct = column.encoded
        distinct = self._undressed(column, distinct)
        fits = {
            mark: flags(pc.match_substring_regex(distinct, _pattern(mark, self._options.thousands)))
            for mark in ".,"
        }
        decimal = self._given_decimal()
        if not (valid := fits[decimal] if decimal else fits["."] | fits[","]).all():
            raise self._not_a_number(column, int((~valid)[codes].argmax()), ~valid)
        if decimal is None and (decimal := self._decide(column, fits, settle)) is None:
            return None
        grouping = "," if decimal == "." else "."
        if self._given_decimal() is None:
            if decimal == "," and flags(pc.match_substring(distinct, ",")).any():
                self._note("Numbers have a decimal comma (`decimal=`).")
            if flags(pc.match_substring(distinct, grouping)).any():
                self._note(f"A {_MARK_NAMES[grouping]} separates thousands (`thousands=`).")
        for mark in (grouping, " ", "'"):
            distinct = pc.replace_substring(distinct, mark, "")
        return pc.replace_substring(distinct, decimal, ".").cast(pa.float64()).to_numpy()[codes]

    def _undressed(self, column: Column, distinct: pa.Array) -> pa.Array:
        dressed = pc.invert(pc.match_substring_regex(distinct, _PLAIN))
        texts = distinct.filter(dressed).to_pylist()
        if not texts:
            return distinct
        narrow = (re.sub(_SIGN_WITH_CODE, "", unicodedata.normalize("NFKC", t)) for t in texts)
        units = sorted({unit for text in narrow for unit in re.findall(_UNIT, text)})
        if "£" in units and any(re.fullmatch(r"[\d.]+p", text) for text in texts):
            units.append("p")  # pence, and not the mark of a provisional figure
        if len(units) > 1:
            raise ReadError(f"Column {column.name!r} mixes the units {quoted(units)}. Use one.")
        if units:
            self._note(f"Dropped {units[0]!r} from the numbers in {column.name!r}.")
        findings = {
            _FLAG: "Dropped the flag letters after numbers",
            PROVISIONAL: "Dropped the marks of provisional or revised numbers",
            _BELOW_ONE: "Took values below a limit, such as '<1', as 0",
            _SCALED: "Took K, M and B for thousands, millions and billions",
        }
        for pattern, finding in findings.items():
            if any(re.search(pattern, text) for text in texts):
                self._note(f"{finding} in {column.name!r}.")
        return pc.replace_with_mask(distinct, dressed, pa.array(map(_undress, texts), pa.string()))

    def _decide(self, column: Column, fits: dict[str, np.ndarray], settle: bool) -> str | None:
        codes, distinct = column.encoded
        possible = [mark for mark in fits if fits[mark].all()]
        if not possible:
            point, comma = (column.locate(int((~fits[m])[codes].argmax())) for m in ",.")
            raise ReadError(
                f"Decimal marks are mixed: {point} has a point and {comma} a comma. Use one."
            )
        if len(possible) == 1:
            self._decimals_shown.add(possible[0])
            return possible[0]
        marked = flags(pc.match_substring_regex(distinct, "[.,]"))
        if not marked.any():
            return "."
        if not settle:
            return None
        if len(self._decimals_shown) == 1:
            return next(iter(self._decimals_shown))
        first = int(marked[codes].argmax())
        zero = flags(pc.equal(distinct, "0"))
        # Commas between fields go with decimal points. But 987 beside 1.234, and never 1.2 or
        # 1.23, is how thousands look.
        if self._separator == "," and ("," in column.cell(first) or (marked | zero).all()):
            self._notes.settled["decimal"] = "."
            self._note(f"The point is the decimal mark, in {column.locate(first)} (`decimal=`).")
            return "."
        raise ReadError(
            f"The mark in {column.locate(first)} could be for decimals or for thousands, and no "
            f"other number tells. Give {option('decimal', '.')} or {option('decimal', ',')}."
        )

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)

    def _not_a_number(
        self, column: Column, position: int, is_bad: np.ndarray | None = None
    ) -> ReadError:
        """`is_bad` flags the column's distinct texts, so that one hint can cover them all."""
        cell = column.cell(position)
        texts = [cell[:70]]
        if is_bad is not None and is_bad.sum() <= _MOST_HINTED:
            texts = column.encoded[1].filter(is_bad).to_pylist()

        def hint(name: str) -> str:
            values = as_list(getattr(self._options, name)) + texts
            return option(name, values[0] if len(values) == 1 else values)

        if is_number(cell):  # to call it missing would throw a value away
            advice = ", or check `decimal=` and `thousands=`"
        else:
            advice = f", or give {hint('missing')} if it means no value, or {hint('zero')} if zero"
        return ReadError(f"{column.locate(position)} is not a finite number. Correct it{advice}.")


def _missing_codes(options: ReadOptions, remarks: Sequence[str]) -> list[float]:
    """The numbers that mean no value, by `missing` or by a line such as "Missing: -999"."""
    texts = [text for text in as_list(options.missing) if re.fullmatch(r"-?\d+(\.\d\d?)?", text)]
    for remark in remarks:
        texts += [first or second for first, second in _DECLARED_CODE.findall(remark[:500])]
    return sorted({float(text.replace(",", ".")) for text in texts})
