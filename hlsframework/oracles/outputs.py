"""Finding a run's outputs in what a program wrote. Each reader raises ValueError if it cannot."""

import json
import math
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))"
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    r"(?:[edq](?P<exponent>[+-]?\d+)|(?P<bare>[+-]\d{3}))?"
    r"|(?P<missing>[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?)|\*+)",
    re.IGNORECASE | re.ASCII,
)


def is_number(word: str) -> bool:
    """Also true of NaN, infinity, and the asterisks that Fortran prints for an overflow."""
    match = _NUMBER.fullmatch(word)
    return match is not None and not (match["bare"] and "." not in match["digits"])


def number(word: str) -> float:
    match = _NUMBER.fullmatch(word.strip())
    if match and is_number(word.strip()) and not match["missing"]:
        value = float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")
        if math.isfinite(value):
            return value
    raise ValueError(f"the output {word.strip()[:80]!r} is not a finite number")


def words_of(line: str) -> list[str]:
    """Split at commas if there are any, so that an empty field is not passed over."""
    parts = re.split("[,;]", line.strip().rstrip(",;"))
    return [word for part in parts for word in part.split() or [""]]


def lines_of(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip()]


def last_numbers(text: str) -> list[float]:
    """The numbers on the closing lines that hold nothing else, or a closing JSON array."""
    lines = lines_of(text)
    if not lines:
        raise ValueError("the program gave no output")
    if lines[-1].rstrip().endswith(("]", "}")):
        return _flat(_closing_json(text))
    numeric = takewhile(lambda words: all(map(is_number, words)), map(words_of, reversed(lines)))
    if not (rows := list(numeric)):
        raise ValueError(
            f"the last line of output, {lines[-1].strip()[:200]!r}, is not just numbers; to pick "
            "them out of text, give a pattern"
        )
    return [number(word) for words in reversed(rows) for word in words]


def matched_numbers(text: str, pattern: str) -> list[float]:
    """The groups of the last match, or the whole of it if it has none."""
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise ValueError(f"{pattern!r} matches nothing in the output {text.strip()[-200:]!r}")
    return [number(word or "") for word in matches[-1].groups() or [matches[-1][0]]]


def keyed_numbers(text: str, keys: Sequence[str]) -> list[float]:
    """The entries of the closing JSON value at `keys`, such as ``"queue.waits.0"``."""
    document = _closing_json(text)
    return [value for key in keys for value in _flat(_entry(document, key))]


def _closing_json(text: str) -> Any:
    """The JSON value that starts a line and ends the text. A log may come before it."""
    starts = [match.start() for match in re.finditer(r"^[\[{]", text, re.MULTILINE)]
    for start in [0, *reversed(starts[-100:])]:
        try:
            return json.loads(text[start:])
        except (ValueError, RecursionError):
            continue
    raise ValueError(f"the output does not end with valid JSON: {text.strip()[-200:]!r}")


def _entry(document: Any, key: str) -> Any:
    if isinstance(document, dict) and key in document:
        return document[key]
    try:
        for step in key.split("."):
            document = document[int(step) if isinstance(document, list) else step]
    except (LookupError, TypeError, ValueError):
        raise ValueError(f"the JSON output has no entry {key!r}") from None
    return document


def _flat(value: Any) -> list[float]:
    if isinstance(value, dict):
        if len(value) != 1:
            raise ValueError(f"the JSON output has the entries {list(value)}; choose with keys")
        value = list(value.values())
    if isinstance(value, list):
        return [each for entry in value for each in _flat(entry)]
    return [float(value) if isinstance(value, bool) else number(str(value))]
