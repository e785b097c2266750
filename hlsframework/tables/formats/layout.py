"""A table's names and rows, cut out of the lines of its text."""

import re
import warnings
from collections.abc import Sequence

import attrs

from hlsframework._errors import HLSWarning, InputError
from hlsframework._text import counted
from hlsframework.tables.formats.header import Reading, read_with
from hlsframework.tables.formats.lines import (
    SEPARATOR,
    is_comment,
    is_filled,
    record_end,
    split,
    trimmed,
    uncommented,
)
from hlsframework.tables.labels import folded, unguarded
from hlsframework.tables.numerals import is_number, is_value, reads_as_nan

DELIMITERS = ("\t", ";", ",", "|", " ", SEPARATOR)  # the last makes a table of one column
_CELL_LINES = 1000  # over which a quoted cell may run
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_Record = tuple[int, str]  # a line's number and its text


@attrs.frozen
class Layout:
    """Column `names`, and `rows` of as many cells between `separator`s, found on `lines`.

    `delimiter` is what stood between the cells in the file, and `unit` what `lines` count.
    """

    names: tuple[str, ...]
    rows: list[str]
    lines: list[int]
    separator: str
    delimiter: str
    unit: str = "line"


def find_layout(
    lines: Sequence[str],
    source: str,
    *,
    expected: Sequence[str],
    columns: Sequence[str] | None,
    delimiters: Sequence[str] = DELIMITERS,
) -> Layout:
    """Find the header, which has some `expected` names, unless the `columns` are given."""
    filled = _below_netlogo_preamble(
        lines, [n for n, x in enumerate(lines) if is_filled(x)], source
    )
    if not filled:
        raise InputError(f"{source} is empty. Give a line of column names, then rows of numbers.")
    wanted = set(map(folded, columns or expected))
    readings = [read_with(lines, filled, each, wanted) for each in delimiters]
    if columns:
        reading = _named(readings, list(columns), lines, filled, source)
    elif (reading := max(readings, key=lambda each: each.score)).header is None:
        raise InputError(
            f"{source}: this table has no header that fits its rows. Put the columns' names, one "
            f"for each cell of a row, above line {reading.first + 1}, or give them as in "
            "--columns a,b,y."
        )
    below = [n for n in filled if n >= reading.first]
    records, comments = _records(lines, below, reading.delimiter, source)
    layout = _rectangle(reading, _without_annotations(records, reading, wanted, source), source)
    if doubtful := [each for each in comments if _could_be_row(each[1], layout)]:
        warnings.warn(
            f"{source}: {counted(len(doubtful), 'line')} that could be data began as a comment "
            f"does, and so got left out. The first is line {doubtful[0][0]}: "
            f"{doubtful[0][1][:60]!r}. If it is data, put its first cell in quotes.",
            HLSWarning,
            stacklevel=2,
        )
    return layout


def _below_netlogo_preamble(lines: Sequence[str], filled: list[int], source: str) -> list[int]:
    """BehaviorSpace begins with a small table of the world's size, which would pass for data."""
    for place, n in enumerate(filled[:20]):
        if re.match(r"\W*\[run number\]\W+\d", line := folded(lines[n][:1000])):
            raise InputError(
                f"{source} is BehaviorSpace's spreadsheet output, with a column for each run. "
                "Give its table output, which has a row for each."
            )
        if "[run number]" in line:
            return filled[place:]
    return filled


def _named(
    readings: list[Reading], names: list[str], lines: Sequence[str], filled: list[int], source: str
) -> Reading:
    """The reading whose rows have a cell for each of `names`, which replace any header."""
    live = [n for n in filled if not is_comment(lines[n])] or filled

    def width(reading: Reading) -> int:
        """The rows' cells, of which the last may be empty."""
        count = len(split(lines[live[-1] if reading.numeric else live[0]], reading.delimiter))
        return max(reading.width, min(count, len(names))) if reading.numeric else count

    reading = max(readings, key=lambda each: (width(each) == len(names), len(each.numeric)))
    if width(reading) != len(names):
        raise InputError(
            f"--columns gives {counted(len(names), 'name')}, but the rows of {source} have "
            f"{counted(width(reading), 'cell')}. Give one name for each."
        )
    repeated = list(map(folded, reading.names)) == list(map(folded, names))
    first = reading.first if reading.numeric or repeated else live[0]
    for n in [n for n in live if n < first and not repeated]:
        _skip((n + 1, lines[n]), source)
    header = reading.header if first == reading.first else None
    return attrs.evolve(reading, names=names, first=first, header=header)


def _records(
    lines: Sequence[str], numbers: list[int], delimiter: str, source: str
) -> tuple[list[_Record], list[_Record]]:
    """The rows, and the comments among them. A quoted cell may run over several lines."""
    records, comments, end = [], [], -1
    for start in numbers:
        line = lines[start]
        if start <= end:
            continue
        if not line[0].isalnum() and is_comment(line):
            comments.append((start + 1, line))
            continue
        if '"' in line:
            if (closed := record_end(lines, start, delimiter, most=_CELL_LINES)) is None:
                raise InputError(f"{source}, line {start + 1}: a quote is never closed.")
            line, end = "\n".join(lines[start : closed + 1]), closed
        records.append((start + 1, line))
    return records, comments


def _without_annotations(
    records: list[_Record], reading: Reading, wanted: set[str], source: str
) -> list[_Record]:
    """Less repeats of the header, units under it, and totals or footnotes at the end."""
    records = [record for record in records if record[1] != reading.header]
    wide = len(reading.names) > 1
    labelled = {j for j, name in enumerate(reading.names) if folded(name) in wanted}
    labelled -= set(reading.numeric)  # where a word such as "average" is a category

    def holds_units(cells: list[str]) -> bool:
        written = "-" in cells or not all(map(reads_as_nan, cells))
        return wide and bool(reading.numeric) and written and not any(map(is_value, cells))

    def is_footer(cells: list[str]) -> bool:
        filled = [j for j, cell in enumerate(cells) if not reads_as_nan(cell)]
        if not filled or (filled[0] in labelled and len(cells) == len(reading.names)):
            return False
        is_note = wide and len(filled) == 1 and not is_value(cells[filled[0]])
        return is_note or bool(_SUMMARY.fullmatch(cells[filled[0]]))

    start, stop = 0, len(records)
    while start < stop and holds_units(split(records[start][1], reading.delimiter)):
        start += 1
    while start < stop and is_footer(split(records[stop - 1][1], reading.delimiter)):
        stop -= 1
    for record in records[:start] + records[stop:]:
        _skip(record, source)
    return records[start:stop]


def _rectangle(reading: Reading, records: list[_Record], source: str) -> Layout:
    """The rows, each as wide as the header."""
    delimiter, names = reading.delimiter, reading.names
    lines, rows = [n for n, _ in records], [row for _, row in records]
    if delimiter == " " or any('"' in row for row in rows):
        rows, delimiter = [SEPARATOR.join(split(row, delimiter)) for row in rows], SEPARATOR
    for k in [k for k, row in enumerate(rows) if row.count(delimiter) != len(names) - 1]:
        cells = rows[k].split(delimiter)
        if len(cells) < len(names) or len(trimmed(cells)) > len(names):
            raise InputError(
                f"{source}, line {lines[k]}, has {len(cells)} cells, but the header has "
                f"{len(names)}: {records[k][1][:60]!r}. Mend or remove the line."
            )
        rows[k] = delimiter.join(cells[: len(names)])
    return Layout(tuple(map(unguarded, names)), rows, lines, delimiter, reading.delimiter)


def _could_be_row(comment: str, layout: Layout) -> bool:
    """As when a column of labels comes first, and one of them is ``#b``."""
    label, *cells = split(comment, layout.delimiter)
    named = (word := uncommented(label)) and not is_number(word)
    return bool(named) and len(cells) + 1 == len(layout.names) and any(map(is_number, cells))


def _skip(record: _Record, source: str) -> None:
    message = f"{source}, line {record[0]}, was left out, as it is not data: {record[1][:60]!r}."
    warnings.warn(message, HLSWarning, stacklevel=2)
