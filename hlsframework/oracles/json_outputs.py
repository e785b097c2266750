"""A run's outputs in the JSON value that ends what a program wrote."""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from hlsframework.oracles.numerals import Entries, check_count, is_value

_MAX_STARTS = 100  # lines, from the last, that are tried as the value's beginning
_MAX_PASSES = 3  # over the text by all of those tries together


def json_entries(text: str, keys: Sequence[str]) -> Entries:
    """The entries at `keys`, such as ``"queue.waits.0"``; or all, named as an object names them."""
    document = _closing_json(text)
    if not keys:
        return list(_named(document, ""))
    return [entry for key in keys for entry in _named(_entry(document, key), key)]


def _closing_json(text: str) -> Any:
    """The JSON value that starts a line and ends the text. A log may come before it."""
    text = text.strip()
    allowance = _MAX_PASSES * len(text) + 2**20
    for start in [0, *islice(_line_starts(text), _MAX_STARTS)]:
        try:
            return json.loads(text[start:])
        except (ValueError, RecursionError):
            if (allowance := allowance - (len(text) - start)) < 0:
                break
    raise ValueError(f"the output does not end with valid JSON: {text[-200:]!r}")


def _line_starts(text: str) -> Iterator[int]:
    """Where a line begins with a bracket, from the last backwards."""
    found = {mark: text.rfind(mark) for mark in ("\n[", "\n{")}
    while found[mark := max(found, key=found.__getitem__)] >= 0:
        yield found[mark] + 1
        found[mark] = text.rfind(mark, 0, found[mark])


def _entry(document: Any, key: str) -> Any:
    """The entry at `key`, or empty text if there is none."""
    if isinstance(document, dict) and key in document:
        return document[key]
    try:
        for step in key.split("."):
            document = document[int(step) if isinstance(document, list) else step]
    except (LookupError, TypeError, ValueError):
        return ""
    return document


def _named(value: Any, name: str) -> Iterator[tuple[str, list[str]]]:
    """An object inside another gives names with a dot. An array is a curve."""
    pending, count = [(name, value)], 0
    while pending:
        name, value = pending.pop()
        if isinstance(value, dict):
            pending += [(f"{name}.{key}" if name else key, value[key]) for key in reversed(value)]
        else:
            words = _words(value, name) or ([""] if name else [])
            check_count(count := count + len(words))
            yield name, words


def _words(value: Any, name: str) -> list[str]:
    pending, words = [value], list[str]()
    while pending:
        check_count(len(pending) + len(words))
        match value := pending.pop():
            case list():
                pending += reversed(value)
            case dict() if len(value) == 1:
                pending += value.values()
            case bool():
                words.append(str(int(value)))
            case None:
                words.append("null")
            case int() | float() | str() if not (word := str(value).strip()) or is_value(word):
                words.append(word)
            case _:
                where = f"entry {name[:80]!r}" if name else "output"
                shown = f"the entries {list(value)}" if isinstance(value, dict) else repr(value)
                raise ValueError(
                    f"the JSON {where} has {shown[:80]}, which is not a finite number; choose "
                    "with keys"
                )
    return words
