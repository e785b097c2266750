"""A file's text, however an editor or a spreadsheet saved it."""

import codecs
import gzip
import io
import os
import sys
import warnings
import zlib
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from hlsframework._errors import HLSWarning, InputError

MAX_BYTES = 1024**3  # a table is held in memory, at several times this size
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another zip file",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office document",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format": "a database",
    b"{\\rtf": "rich text",
}


def source_name(path: str | os.PathLike[str]) -> str:
    """How messages name `path`."""
    return "standard input" if path == "-" else os.fspath(path)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of `path`, or of standard input for ``"-"``, unpacked if it is gzipped."""
    source = source_name(path)
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
            data = _within_limit(file, source)
        if data.startswith(b"\x1f\x8b"):
            data = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {reason}.") from None
    return data


def read_text(path: str | os.PathLike[str]) -> str:
    return as_text(read_bytes(path), source_name(path))


def as_text(data: bytes, source: str) -> str:
    """`data` as text, with lines that end in a newline."""
    text = _decode(data, source).replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{source} holds over {MAX_BYTES / 1024**3:g} GiB, which is the limit. Keep only the "
            "rows and columns that are needed."
        )


def _within_limit(file: Any, source: str) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**20):
        content.write(block)
        check_size(content.tell(), source)
    return content.getvalue()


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
