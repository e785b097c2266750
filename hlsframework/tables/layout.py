"""Where a table's header and rows are in its text, and what separates their cells."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import attrs

from hlsframework._errors import HLSWarning, InputError
from hlsframework._text import counted
from hlsframework.tables.labels import folded, unguarded
from hlsframework.tables.numerals import is_missing, is_number, is_value

SEPARATOR = "\x1f"  # stands between cells once their quotes are gone
_DELIMITERS = ("\t", ";", ",", "|", " ", SEPARATOR)  # the last makes a table of one column
_SAMPLE = 200
_COMMENT = re.compile(r"\s*(#|//|%|!)+\s*")
_EMPTY = re.compile(r"[\s,;|\"]*|[\s,;|:+]*[-=]{3}[-=\s,;|:+]*")
_UNITS = re.compile(r"\[.*\]|\(.*\)|-?")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_Record = tuple[int, str]  # a line's number and its text


@attrs.frozen
class Layout:
    """Column `names`, and `rows` of as many cells between `separator`s, found on `lines`.

    `delimiter` is what stood between the cells in the file.
    """

    names: tuple[str, ...]
    rows: list[str]
    lines: list[int]
    separator: str
    delimiter: str


def find_layout(text: str, source: str, expected: Sequence[str]) -> Layout:
    """Split `text` into a header and rows. A line with `expected` names is the header."""
    lines = text.split("\n")
    filled = [n for n, line in enumerate(lines) if line[:1].isalnum() or not _EMPTY.fullmatch(line)]
    if not filled:
        raise InputError(f"{source} is empty. Give a line of column names, then rows of numbers.")
    sample, wanted = [lines[n] for n in filled[:_SAMPLE]], set(map(folded, expected))
    guess = max((_guess(sample, each, wanted) for each in _DELIMITERS), key=lambda g: g.score)
    if guess.header is None:
        raise InputError(
            f"{source} has no header that fits its rows. Put the columns' names, one for each "
            f"cell of a row, above line {filled[guess.first] + 1}."
        )
    records, comments = _records(lines, filled[guess.first :], guess.delimiter, source)
    layout = _rectangle(guess, sample[guess.header], records, source)
    if doubtful := [each for each in comments if _could_be_row(each[1], layout)]:
        warnings.warn(
            f"{source}: {counted(len(doubtful), 'line')} that could be data began as a comment "
            f"does, and so got left out. The first is line {doubtful[0][0]}: "
            f"{doubtful[0][1][:60]!r}. If it is data, put its first cell in quotes.",
            HLSWarning,
            stacklevel=2,
        )
    return layout


@attrs.frozen
class _Guess:
    """How a sample reads with one `delimiter`: its `header` line, and its `first` row."""

    delimiter: str
    header: int | None
    first: int
    names: list[str]
    score: tuple[float, ...]


def _guess(sample: list[str], delimiter: str, wanted: set[str]) -> _Guess:
    split = [_uncommented(line, delimiter, wanted) for line in sample]
    live = [n for n, line in enumerate(sample) if not _is_comment(line)]
    numbers = {n: [is_number(cell) for cell in split[n]] for n in live}
    width, bulk = _typical_rows(numbers)
    numeric = [j for j in range(width) if 2 * sum(numbers[n][j] for n in bulk) >= len(bulk)]
    used = max((len(_trimmed(split[n])) for n in bulk), default=1)
    hits = [len(wanted & {folded(unguarded(cell)) for cell in cells}) for cells in split]
    named = hits.index(max(hits)) if any(hits) else None

    def is_row(n: int) -> bool:
        cells = [split[n][j] for j in numeric if j < len(split[n])]
        good = sum(is_number(cell) or is_missing(cell) for cell in cells)
        return any(numbers[n]) and 2 * good > len(numeric) and n != named

    first = next(filter(is_row, live), len(sample)) if bulk else len(sample)
    row_names = first < len(sample) and sample[first].startswith('"')  # as R writes them
    fitting = [n for n in range(first) if len(_trimmed(split[n])) >= used]
    if row_names and not fitting and first and len(split[first - 1]) == width - 1:
        split[first - 1].insert(0, "")
        fitting = [first - 1]
    if not fitting:
        return _Guess(delimiter, None, min(first, len(sample) - 1), [], (0, 0, len(numeric)))

    def merit(n: int) -> tuple[int, ...]:
        units = all(map(_UNITS.fullmatch, split[n]))
        worded = not any(map(is_number, split[n]))
        return hits[n], n in numbers, not units, len(split[n]) == width, worded, n if bulk else -n

    header = max(fitting, key=merit)
    names = split[header]
    if delimiter == " " and len(aligned := re.split(r"\s{2,}", sample[header].strip())) == width:
        names = aligned if len(names) > width else names  # names with spaces, in aligned columns
    agrees = not bulk or len(_trimmed(names)) <= width
    score = (1, bool(numeric) and agrees, hits[header], len(numeric), len(names) > 1)
    return _Guess(delimiter, header, header + 1, names, score)


def _typical_rows(numbers: dict[int, list[bool]]) -> tuple[int, list[int]]:
    """The usual width of a line with `numbers`, and the later half of the lines that have it."""
    rows = [n for n, flags in numbers.items() if any(flags)]
    late = rows[len(rows) // 2 :]  # these count twice, as early lines may be a preamble
    width = Counter(len(numbers[n]) for n in late + rows).most_common(1)[0][0] if rows else 0
    rows = [n for n in rows if len(numbers[n]) == width]
    return width, rows[len(rows) // 2 :]


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not re.match(r"#(\d|[A-Z/0]+[!,;\t]|[,;\t])", line)


def _uncommented(line: str, delimiter: str, wanted: set[str]) -> list[str]:
    """A header may be a comment. But the mark stays if it begins a wanted name, as in ``% fat``."""
    cells = _cells(line, delimiter)
    if _is_comment(line) and folded(cells[0]) not in wanted:
        return _cells(_COMMENT.sub("", line, count=1), delimiter)
    return cells


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell beyond the module's size limit
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell.strip()), default=0)]


def _records(
    lines: list[str], numbers: list[int], delimiter: str, source: str
) -> tuple[list[_Record], list[_Record]]:
    """The rows, and the comments among them. A quoted cell may run over several lines."""
    mark = re.escape(delimiter)
    unclosed = re.compile(rf'(?: *+"(?:[^"]|"")*+"[^{mark}]*+{mark}|(?! *")[^{mark}]*+{mark})*+'
                          r' *"(?:[^"]|"")*+')  # fmt: skip
    records, comments, end = [], [], -1
    for start in numbers:
        line = lines[start]
        if start <= end:
            continue
        if not line[0].isalnum() and _is_comment(line):
            comments.append((start + 1, line))
            continue
        end = start
        while '"' in line and unclosed.fullmatch(line):
            if (end := end + 1) == len(lines) or end > start + 1000:
                raise InputError(f"{source}, line {start + 1}: a quote is never closed.")
            line += "\n" + lines[end]
        records.append((start + 1, line))
    return records, comments


def _rectangle(guess: _Guess, header: str, records: list[_Record], source: str) -> Layout:
    """The rows, all as wide as the header, without repeats of it, units, totals or footnotes."""
    delimiter, names = guess.delimiter, _trimmed(guess.names)
    records = [record for record in records if record[1] != header]
    while records and _is_annotation(_cells(records[0][1], delimiter), len(names), above=True):
        _skip(records.pop(0), source)
    while records and _is_annotation(_cells(records[-1][1], delimiter), len(names), above=False):
        _skip(records.pop(), source)
    lines, rows = [n for n, _ in records], [row for _, row in records]
    if delimiter == " " or any('"' in row for row in rows):
        rows, delimiter = [SEPARATOR.join(_cells(row, delimiter)) for row in rows], SEPARATOR
    for k in [k for k, row in enumerate(rows) if row.count(delimiter) != len(names) - 1]:
        cells = rows[k].split(delimiter)
        if len(cells) < len(names) or len(_trimmed(cells)) > len(names):
            raise InputError(
                f"{source}, line {lines[k]}, has {len(cells)} cells, but the header has "
                f"{len(names)}: {records[k][1][:60]!r}. Mend or remove the line."
            )
        rows[k] = delimiter.join(cells[: len(names)])
    return Layout(tuple(map(unguarded, names)), rows, lines, delimiter, guess.delimiter)


def _could_be_row(comment: str, layout: Layout) -> bool:
    """As when a column of labels comes first, and one of them is ``#b``."""
    label, *cells = _cells(comment, layout.delimiter)
    named = (word := _COMMENT.sub("", label, count=1)) and not is_number(word)
    return bool(named) and len(cells) + 1 == len(layout.names) and any(map(is_number, cells))


def _is_annotation(cells: list[str], width: int, *, above: bool) -> bool:
    """Whether a line at one end of the rows holds units, a total or a note, and so no run."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if above:
        return width > 1 and bool(filled or "-" in cells) and not any(map(is_value, cells))
    is_note = width > 1 and len(filled) == 1 and not is_value(filled[0])
    return is_note or bool(filled and _SUMMARY.fullmatch(filled[0]))


def _skip(record: _Record, source: str) -> None:
    message = f"{source}, line {record[0]}, was left out, as it is not data: {record[1][:60]!r}."
    warnings.warn(message, HLSWarning, stacklevel=2)
