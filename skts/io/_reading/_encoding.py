"""Find a text file's encoding and convert it to UTF-8."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress

from skts.io._options import ReadError, option

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850"]
_CODE_PAGES += ["mac_roman", "koi8_r", "cp932", "gb18030", "cp949", "big5"]
_SYMBOLS = set("€£¥¢©®°±²³µ§«»·ºª¿¡×½¼¾…‰™•\xa0\xb4\u2013\u2014\u2018\u2019\u201c\u201d\u201e")  # noqa: RUF001
_SAMPLE_BYTES = 200_000


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return `data` as valid UTF-8 without a byte-order mark."""
    if encoding is None:
        encoding = _marked_encoding(data)
        if encoding is None and data.isascii():
            return data
        encoding = encoding or _guess(data)
        if encoding != "utf-8":
            notes.append(f"The text is encoded as {encoding} (`encoding=`).")
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise ReadError(f"`encoding=` names {encoding!r}, which is not a text encoding.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ReadError(
            f"Line {line} is not valid {encoding}. Give the file's encoding with `encoding=`, "
            "or save it again as UTF-8."
        ) from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 3 and not head[1 - start :: 2].count(0):
            return encoding
    return None


def _guess(data: bytes) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        first_bad = error.start
    else:
        return "utf-8"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:2000])) > min(len(data), 2000) / 50:
        raise ReadError("This is not a CSV, TSV, Excel or Parquet file: it holds binary data.")
    line = data.count(b"\n", 0, first_bad) + 1
    start = max(0, first_bad - _SAMPLE_BYTES // 2)
    lines = data[start : start + _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(text for text in lines if not text.isascii())
    as_utf8 = sample.decode(errors="replace")
    broken = as_utf8.count("\ufffd")
    if sum("\x7f" < c <= "\u017f" for c in as_utf8) >= broken or (
        sum(c > "\x7f" for c in as_utf8) > 4 * broken
    ):
        raise ReadError(
            f"The file mixes encodings: it is UTF-8, but line {line} is not. Retype the accented "
            "letters there, or force one encoding with `encoding=`."
        )
    if _looks_western(sample):
        return "cp1252"
    return _detect_code_page(sample, line)


def _looks_western(sample: bytes) -> bool:
    # Statistical detectors often miss on a few accented words, and this page is the likeliest.
    text = sample.decode("cp1252", errors="replace")
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        letters = [c for c in run[0] if c not in _SYMBOLS]
        before = text[run.start() - 1 : run.start()]
        after = text[run.end() : run.end() + 1]
        if len(letters) > 2 or not all(c.isalpha() for c in letters):
            return False
        if len(run[0]) > 1 and letters and not (before.isalpha() or after.isalpha()):
            return False
        if not letters and before.isalpha() and after.isalpha() and run[0] in "³¥£¾¼½ºª±":
            return False  # letters of Central European pages
    return True


def _detect_code_page(sample: bytes, line: int) -> str:
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    # Labels repeat down a file; only varied text is evidence of a language.
    varied = len({byte for byte in sample if byte > 127}) >= 20
    if matches and varied and matches[0].coherence >= 0.5:
        return matches[0].encoding
    word = re.search(rb"[^\x00-\x7f][^,;\t|\r\n]{0,15}", sample)
    readings: dict[str, str] = {}
    for encoding in [*(match.encoding for match in matches[:2]), *_CODE_PAGES]:
        with suppress(UnicodeDecodeError):
            sample.decode(encoding)
            readings.setdefault((word[0] if word else b"").decode(encoding, "ignore"), encoding)
    choices = [f"{option('encoding', name)} for {text!r}" for text, name in readings.items()]
    raise ReadError(
        f"Line {line} is not UTF-8, and there is too little text to tell its encoding. Give the "
        f"one that reads rightly: {', '.join(choices or [option('encoding', 'cp1252')])}. Or save "
        "the file again as UTF-8."
    )
