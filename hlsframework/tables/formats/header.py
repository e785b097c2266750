"""Which line of a text is a table's header, and what separates its cells.

The first lines are read with each delimiter in turn, and the reading that makes most sense wins.
"""

import re
from collections import Counter
from collections.abc import Sequence

import attrs

from hlsframework.tables.formats.lines import is_comment, record_end, split, trimmed, uncommented
from hlsframework.tables.labels import folded, unguarded
from hlsframework.tables.numerals import is_number, reads_as_nan

_SAMPLE_LINES = 200
_LONG_LINE = 2_000  # characters
_SAMPLE_LONG_LINES = 10  # a few rows show the shape of a wide table
_HEADER_LINES = 50  # over which quoted names may run
_UNITS = re.compile(r"\[.*\]|\(.*\)|-?")


@attrs.frozen
class Reading:
    """How a text reads with one `delimiter`. Lines count from 0.

    `header` is the text of the line that holds the `names`, if there is one, and the rows follow
    from line `first`. They have `width` cells, of which those at `numeric` hold numbers.
    """

    delimiter: str
    header: str | None
    names: list[str]
    first: int
    width: int
    numeric: list[int]
    score: tuple[float, ...]


def read_with(lines: Sequence[str], filled: list[int], delimiter: str, wanted: set[str]) -> Reading:
    """The best header among the `filled` lines. One that has `wanted` names is preferred."""
    sample = _sample(lines, filled, delimiter)
    cells = {n: _cells(line, delimiter, wanted) for n, line in sample.items()}
    numbers = {n: list(map(is_number, cells[n])) for n in sample if not is_comment(sample[n])}
    width, bulk = _typical_rows(numbers)
    numeric = [j for j in range(width) if 2 * sum(numbers[n][j] for n in bulk) >= len(bulk)]
    if delimiter == " ":
        cells |= {n: _aligned(sample[n], width) or cells[n] for n in cells if len(cells[n]) > width}
    hits = {n: _hits(cells[n], wanted) for n in sample}
    named = max(hits, key=hits.__getitem__) if any(hits.values()) else None

    def is_row(n: int) -> bool:
        good = sum(numbers[n][j] or reads_as_nan(cells[n][j]) for j in numeric if j < len(cells[n]))
        return any(numbers[n]) and 2 * good > len(numeric) and n != named

    def fits(n: int) -> bool:
        """Names must cover the rows' cells. A comment that has more is a sentence."""
        count = len(trimmed(cells[n]))
        return count >= used and (n in numbers or n == named or not bulk or count <= width)

    def merit(n: int) -> tuple[int, ...]:
        units = all(map(_UNITS.fullmatch, cells[n]))
        worded = not any(map(is_number, cells[n]))
        return hits[n], n in numbers, not units, len(cells[n]) == width, worded, n if bulk else -n

    used = max((len(trimmed(cells[n])) for n in bulk), default=1)
    first = next(filter(is_row, numbers), None)
    above = [n for n in sample if first is None or n < first]
    fitting = list(filter(fits, above))
    row_names = first is not None and sample[first].startswith('"')  # as R writes them
    if row_names and above and not fitting and len(cells[above[-1]]) == width - 1:
        cells[above[-1]].insert(0, "")
        fitting = above[-1:]
    if not fitting:
        start = filled[0] if first is None else first
        return Reading(delimiter, None, [], start, used, numeric, (0, 0, len(numeric)))
    header = max(fitting, key=merit)
    names = trimmed(cells[header])
    agrees = bool(numeric) and len(names) <= width
    # Rows of numbers with no header beat a header over no numbers, hence the half.
    score = (agrees, hits[header], 0.5, len(numeric), len(names) > 1)
    start = header + 1 + _extra_lines(lines, header, delimiter)
    return Reading(delimiter, sample[header], names, start, used, numeric, score)


def _sample(lines: Sequence[str], filled: list[int], delimiter: str) -> dict[int, str]:
    """The first records, by the line on which each begins."""
    sample: dict[int, str] = {}
    end, long = -1, 0
    for start in filled[:_SAMPLE_LINES]:
        if start > end and long < _SAMPLE_LONG_LINES:
            end = start + _extra_lines(lines, start, delimiter)
            sample[start] = "\n".join(lines[start : end + 1])
            long += len(sample[start]) > _LONG_LINE
    return sample


def _extra_lines(lines: Sequence[str], start: int, delimiter: str) -> int:
    """Over how many more lines a record runs. A stray quote in a title joins none."""
    end = record_end(lines, start, delimiter, most=_HEADER_LINES)
    if end is None or not re.match(rf'(?:[^"]|"")*+" *({re.escape(delimiter)}|$)', lines[end]):
        return 0
    return end - start


def _cells(line: str, delimiter: str, wanted: set[str]) -> list[str]:
    """A header may be a comment. But the mark stays if it begins a wanted name, as in ``% fat``."""
    cells = split(line, delimiter)
    if is_comment(line) and folded(cells[0]) not in wanted:
        return split(uncommented(line), delimiter)
    return cells


def _aligned(line: str, width: int) -> list[str] | None:
    """Names with spaces in them, if wider gaps part them into `width` columns."""
    names = re.split(r"\s{2,}", uncommented(line).strip())
    return names if len(names) == width else None


def _hits(cells: list[str], wanted: set[str]) -> int:
    if not any(map(is_number, wanted)):  # then a row's numbers need no folding
        cells = [cell for cell in cells if not is_number(cell)]
    return len(wanted & {folded(unguarded(cell)) for cell in cells})


def _typical_rows(numbers: dict[int, list[bool]]) -> tuple[int, list[int]]:
    """The usual width of a line with `numbers`, and the later half of the lines that have it."""
    rows = [n for n, flags in numbers.items() if any(flags)]
    late = rows[len(rows) // 2 :]  # these count twice, as early lines may be a preamble
    width = Counter(len(numbers[n]) for n in late + rows).most_common(1)[0][0] if rows else 0
    rows = [n for n in rows if len(numbers[n]) == width]
    return width, rows[len(rows) // 2 :]
