"""Numbers as programs print them. A reader raises ValueError if it cannot read its text."""

import math
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from hlsframework.contracts import Outcome

MAX_VALUES = 20_000  # in one run's output: twice the longest curve, and still quick to refuse

Entries: TypeAlias = Sequence[tuple[str, Sequence[str]]]
"""Outputs as they were printed: each one's name, which may be empty, and its words."""

_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d++(?:\.\d*+)?|\.\d++))"
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    r"(?:[edq](?P<exponent>[+-]?\d++)|(?P<bare>[+-]\d{3}))?"
    r"|(?P<undefined>[+-]?nan(?:\(\w*+\))?)|[+-]?inf(?:inity)?|\*++",
    re.IGNORECASE | re.ASCII,
)
_ABSENT = ("null", "None", "NA")  # as JSON, Python and R write it


def is_numeral(word: str) -> bool:
    """Also true of NaN, infinity, and the asterisks that Fortran prints for an overflow."""
    match = _NUMBER.fullmatch(word)
    return match is not None and not (match["bare"] and "." not in match["digits"])


def is_value(word: str) -> bool:
    """A number, or a word for none, which may stand where an output is expected by name."""
    return word in _ABSENT or is_numeral(word)


def number(word: str) -> float:
    """NaN for an undefined value, and infinity for an overflow."""
    word = word.strip()
    if not word or word in _ABSENT:
        return math.nan
    if (match := _NUMBER.fullmatch(word)) is None or not is_numeral(word):
        raise ValueError(_not_finite("", word))
    if match["digits"]:
        return float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")
    return math.nan if match["undefined"] else math.inf


def words_of(line: str) -> list[str]:
    """Split at commas if there are any, so that an empty field is not passed over.

    Of a line with more than `MAX_VALUES` words, only the first and a few more are given.
    """
    parts = re.split("[,;]", line.strip().rstrip(",;"), maxsplit=MAX_VALUES + 1)
    words = [word for part in parts for word in part.split(maxsplit=MAX_VALUES + 1) or [""]]
    return words[: MAX_VALUES + 1]


def check_count(count: int) -> None:
    if count > MAX_VALUES:
        raise ValueError(
            f"the output has more than {MAX_VALUES:,} numbers; print only the results, or pick "
            "them out with a pattern"
        )


def outcome_of(entries: Entries) -> Outcome:
    """The outcome of one run. A value that is not finite stays in its column, with a message."""
    check_count(sum(len(words) for _, words in entries))
    cells = [(name, word) for name, words in entries for word in words]
    if not cells:
        raise ValueError("the output has no numbers")
    values = np.array([[number(word) for _, word in cells]])
    names = [name for name, _ in cells] if all(name for name, _ in cells) else ()
    faulty = np.flatnonzero(~np.isfinite(values[0]))
    messages = {0: _not_finite(*cells[faulty[0]])} if len(faulty) else {}
    return Outcome(values, messages, names=names)


def _not_finite(name: str, word: str) -> str:
    if name and not word:
        return f"the output has no entry {name[:80]!r}"
    return f"the output {f'{name[:80]} = ' if name else ''}{word[:80]!r} is not a finite number"
