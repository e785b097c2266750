"""Text for people to read."""

import textwrap
from collections.abc import Sequence


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that a terminal shows them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def aligned(rows: Sequence[tuple[str, str]]) -> str:
    """Labels and their texts in two columns."""
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=label.ljust(width), subsequent_indent=" " * width)
        for label, text in rows
    )
