"""Finding a run's outputs in what a program wrote. Each reader raises ValueError if it cannot."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

from hlsframework.contracts import Outcome
from hlsframework.oracles.json_outputs import json_entries
from hlsframework.oracles.numerals import (
    MAX_VALUES,
    Entries,
    check_count,
    is_numeral,
    is_value,
    outcome_of,
    words_of,
)

_MAX_RESULT_CHARS = 2**22  # 200 for each of the most values; only the log before them may be longer
_DELIMITERS = re.compile("[,;\t]")
_ASSIGNS = re.compile("[=:]")


def closing_outputs(text: str, keys: Sequence[str] = ()) -> Outcome:
    """The outputs that end `text`: JSON, lines of names and values, or numbers under any header.

    With `keys`, only those named, in that order.
    """
    if not (text := text.rstrip()):
        raise ValueError("the program gave no output")
    lines = _backwards(text)
    if text.endswith(("]", "}")) and not _pairs(text[-_MAX_RESULT_CHARS:].splitlines()[-1]):
        return outcome_of(json_entries(text if keys else _tail(text), keys))
    last = next(lines)
    read = _table if _is_row(words_of(last), bool(keys)) else _named_lines
    entries = read(chain([last], lines), bool(keys))
    if not keys:
        return outcome_of(entries)
    found = dict(entries)
    return outcome_of([(key, found.get(key, [""])) for key in keys])


def matched_outputs(text: str, pattern: str) -> Outcome:
    """The groups of the last match, or the whole of it if it has none."""
    if not (last := deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)):
        raise ValueError(f"{pattern!r} matches nothing in the output {text.strip()[-200:]!r}")
    match = last[0]
    names = {group: name for name, group in match.re.groupindex.items()}
    groups = range(1, match.re.groups + 1) or [0]
    return outcome_of([(names.get(group, ""), [(match[group] or "").strip()]) for group in groups])


def is_header(line: str) -> bool:
    return line.lstrip()[0] not in "[{" and not any(map(is_numeral, words_of(line)))


def row_under(header: str, line: str, keys: Sequence[str]) -> Outcome:
    """One run's line of a table, whose `header` names its outputs if it has a name for each."""
    names, words = _header_names(header), words_of(line)
    if line.rstrip().endswith((",", ";")) and len(words) < len(names):  # empty cells at its end
        words += [""] * (len(_DELIMITERS.split(line)) - len(words))
    if len(set(names)) == len(names) == len(words) and _is_row(words, named=True):
        found = {name: [word] for name, word in zip(names, words, strict=True)}
        return outcome_of([(key, found.get(key, [""])) for key in keys or names])
    return closing_outputs(line, keys)


def _tail(text: str) -> str:
    """The whole lines among the last `_MAX_RESULT_CHARS`."""
    if len(text) <= _MAX_RESULT_CHARS:
        return text
    return "".join(text[-_MAX_RESULT_CHARS:].splitlines(keepends=True)[1:])


def _backwards(text: str) -> Iterator[str]:
    """The lines that are not blank, from the last. Reading too far back is an error."""
    lines = text[-_MAX_RESULT_CHARS:].splitlines()
    cut = lines.pop(0) if len(text) > _MAX_RESULT_CHARS else None
    yield from (line for line in reversed(lines) if line.strip())
    if cut is None:
        return
    words = words_of(cut)
    if all(map(is_numeral, words[1:-1] or words)):  # the first and last may be only pieces
        raise ValueError(
            f"the output ends with more than {_MAX_RESULT_CHARS >> 20} MiB of numbers; print only "
            "the results, or pick them out with a pattern"
        )
    yield "(a long line)"


def _is_row(words: list[str], named: bool) -> bool:
    """Under a header that is asked for by name, a cell may also be empty."""
    return all(is_value(word) or not word if named else is_numeral(word) for word in words)


def _table(lines: Iterator[str], by_name: bool) -> Entries:
    """The closing lines of numbers, and the names in the line above them.

    That line may as well be the end of a log. Unless outputs are asked for `by_name`, it is a
    header only if it and a single row are delimited alike, by commas, semicolons or tabs.
    """
    rows, count, above, top = list[list[str]](), 0, "", ""
    for line in lines:
        if not _is_row(words := words_of(line), by_name):
            above = line
            break
        check_count(count := count + (1 if by_name else len(words)))
        rows.append(words)
        top = line
    rows.reverse()
    names = _header_names(above) if above and is_header(above) else []
    fits = len(set(names)) == len(names) and all(len(row) == len(names) for row in rows)
    marks = [_DELIMITERS.findall(line.strip()) for line in (above, top)]
    if fits and (by_name or (len(rows) == 1 and marks[0] and marks[0] == marks[1])):
        return list(zip(names, zip(*rows, strict=True), strict=True))
    if by_name:
        raise ValueError("the output's closing numbers have no header with a name for each column")
    return [("", [word for row in rows for word in row])]


def _header_names(line: str) -> list[str]:
    line = line.strip().lstrip("#").rstrip(",;")
    names = _DELIMITERS.split(line) if _DELIMITERS.search(line) else line.split()
    return [name.strip().strip('"') for name in names]


def _named_lines(lines: Iterator[str], by_name: bool) -> Entries:
    """The closing lines of names and values. Asked for `by_name`, the last of a name counts."""
    entries, count, last = list[tuple[str, Sequence[str]]](), 0, next(lines)
    for line in chain([last], lines):
        if not (pairs := _pairs(line)):
            # After a line of numbers, "time 0.3" is more likely a remark than the result.
            if not by_name and all(map(is_numeral, words_of(line))):
                entries.clear()
            break
        entries += reversed(pairs)
        count += sum(len(words) for _, words in pairs)
        if by_name and count > MAX_VALUES:  # the rest is a log
            break
        check_count(count)
    if not entries:
        raise ValueError(
            f"the last line of output, {last.strip()[:200]!r}, is not just numbers; to pick them "
            "out of text, give a pattern"
        )
    if not by_name and len(dict(entries)) < len(entries):
        names = list(dict(reversed(entries)))
        raise ValueError(f"the output repeats one of the names {names!r:.200}; choose with keys")
    return entries[::-1]


def _pairs(line: str) -> Entries:
    """What ``name 1``, ``a name: 1``, ``curve = [1, 2]`` or ``a=1, b=2`` says; else nothing."""
    marks = len(_ASSIGNS.findall(line))
    if marks == 1:
        name, values = map(str.strip, _ASSIGNS.split(line))
        words = [name, *words_of(values.removeprefix("[").removesuffix("]"))]
    else:
        words = words_of(_ASSIGNS.sub(" ", line))
    starts = [place for place, word in enumerate(words) if not is_value(word)]
    if starts[:1] != [0] or len(starts) != max(marks, 1):
        return []
    ends = [*starts[1:], len(words)]
    pairs = [
        (words[start], words[start + 1 : end]) for start, end in zip(starts, ends, strict=True)
    ]
    return pairs if all(values and _is_name(name) for name, values in pairs) else []


def _is_name(text: str) -> bool:
    return text[:1].isidentifier() and not any(map(is_numeral, text.split()))
