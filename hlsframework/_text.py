"""Text for people to read."""

import textwrap
from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a terminal shows them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def encodable(text: str) -> str:
    """`text` with the bytes that were not UTF-8 spelled out, so that any file can hold it."""
    return text.encode("utf-8", "backslashreplace").decode()


def shortened(name: str) -> str:
    """A user's name as a label that leaves room beside it."""
    text = printable(name)
    return text if len(text) <= 28 else text[:27] + "…"


def aligned(rows: Sequence[tuple[str, str]]) -> str:
    """Labels and their texts in two columns."""
    width = max(len(label) for label, _ in rows) + 2
    style: dict[str, Any] = {
        "width": 100,
        "subsequent_indent": " " * width,
        "break_long_words": False,  # so that a path can be copied
        "break_on_hyphens": False,
    }
    return "\n".join(
        textwrap.fill(text, initial_indent=label.ljust(width), **style) for label, text in rows
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
