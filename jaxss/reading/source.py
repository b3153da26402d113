"""A file's bytes: their size, their format and, for text, their encoding."""

import codecs
import os
import re
from typing import IO

from jaxss.reading.alphabets import code_page
from jaxss.reading.errors import ReadError
from jaxss.reading.parts import MOST_BYTES

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a compressed file",
    b"PAR1": "a Parquet file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"{\\rtf": "a rich-text document",
}
_OTHER_TEXTS = {
    re.compile(r"\s*<(\?xml|!doctype|html|table|head|meta|body|div)", re.IGNORECASE): "a web page or XML",
    re.compile(r'\s*(\{\s*"|\[\s*[\[{])'): "JSON",
}


def unsupported(what: str) -> ReadError:
    return ReadError(f"this is {what}, which cannot be read. Save the table as .xlsx or CSV")


def contents(path: str | os.PathLike[str] | IO[bytes]) -> bytes:
    """All the bytes, unless they are too many or of a format that is not read."""
    if isinstance(path, str | os.PathLike):
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(MOST_BYTES + 1)
    elif not hasattr(path, "read") or not isinstance(data := path.read(MOST_BYTES + 1), bytes):
        raise TypeError(f"path must be a file name or a file opened in binary mode, got {type(path).__name__}")
    if len(data) > MOST_BYTES:
        raise ReadError(f"the file is larger than {MOST_BYTES // 10**6} MB, which is the limit")
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise unsupported(what)
    return data


def decoded(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and its encoding if that is only a guess."""
    encoding, guess = encoding or _evident(data), None
    if encoding is None:
        encoding, sure = code_page(data)
        guess = None if sure else encoding
    try:
        text = data.decode(encoding).lstrip("\ufeff").removesuffix("\x1a")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise ReadError(f"there is no text encoding {encoding!r}", ("encoding", "cp1252", "or the like")) from None
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        if error.end == len(error.object) and ("truncated" in error.reason or "end of data" in error.reason):
            raise ReadError(f"line {line}: the file stops in the middle of a character, so it is cut short") from None
        other = "utf-8" if "1252" in encoding else "cp1252"
        raise ReadError(f"line {line}: the text is not {encoding}", ("encoding", other, "or whichever it is")) from None
    if "\0" in text:
        raise unsupported("a binary or damaged file")
    for pattern, what in _OTHER_TEXTS.items():
        if pattern.match(text[:1000]):
            raise unsupported(what)
    return text, guess


def _evident(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise unsupported("a binary or damaged file")
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
        return "utf-8"
    except UnicodeDecodeError:
        return None
