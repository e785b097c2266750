"""A file's text, however an editor or a spreadsheet saved it."""

import codecs
import gzip
import os
import sys
import warnings
import zlib
from pathlib import Path

from hlsframework._errors import HLSWarning, InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another zip file",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "a database",
    b"{\\rtf": "rich text",
}


def source_name(path: str | os.PathLike[str]) -> str:
    """How messages name `path`."""
    return "standard input" if path == "-" else os.fspath(path)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of `path`, or of standard input for ``"-"``, with lines that end in a newline."""
    source = source_name(path)
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {reason}.") from None
    text = _decode(data, source).replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, source: str) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{source} is {kind}. Save it as plain text; a table, as CSV.")
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{source} is cut short or damaged: {error}.") from None
        line = data.count(b"\n", 0, error.start) + 1
    # A wrong guess at the code page can garble names, but never a number.
    warnings.warn(
        f"{source}, line {line}, is not UTF-8, and was read as Windows-1252. If names look "
        "wrong, save the file as UTF-8.",
        HLSWarning,
        stacklevel=2,
    )
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:400:2].count(0) / max(1, len(data[start:400:2])) for start in (0, 1))
    return "utf-16-le" if odd > 0.5 > even else "utf-16-be" if even > 0.5 > odd else "utf-8"


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
