"""One line of delimited text: its cells, its quotes, and whether it is a comment."""

import csv
import re
from collections.abc import Sequence
from functools import cache

SEPARATOR = "\x1f"  # stands between cells once their quotes are gone
_COMMENT = re.compile(r"\s*(#|//|%|!)+\s*")
_EMPTY = re.compile(r"[\s,;|\"]*|[\s,;|:+]*[-=]{3}[-=\s,;|:+]*")


def is_filled(line: str) -> bool:
    """Whether `line` holds more than delimiters or a rule."""
    return line[:1].isalnum() or not _EMPTY.fullmatch(line)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not re.match(r"#(\d|[A-Z/0]+[!,;\t]|[,;\t])", line)


def uncommented(line: str) -> str:
    return _COMMENT.sub("", line, count=1) if is_comment(line) else line


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell beyond the module's size limit
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """`cells` without the empty ones at the end."""
    return cells[: next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)]


def record_end(lines: Sequence[str], start: int, delimiter: str, *, most: int) -> int | None:
    """The line that closes the quotes of line `start`, or None if the next `most` do not."""
    if '"' not in lines[start] or not _unclosed(delimiter).fullmatch(lines[start]):
        return start
    for end in range(start + 1, min(len(lines), start + most + 1)):
        if not _unclosed(delimiter).fullmatch('"' + lines[end]):
            return end
    return None


@cache
def _unclosed(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    quoted = r' *+"(?:[^"]|"")*+'
    return re.compile(rf'(?:{quoted}"[^{mark}]*+{mark}|(?! *")[^{mark}]*+{mark})*+{quoted}')
