"""Text in a table: when two names are one, and keeping text from being run as a formula."""

import re
import unicodedata

_FORMULA = re.compile(r"(?![-+][\d.]+([eE][-+]?\d+)?\Z)'*(\s*[-=+@]|[\t\r])")


def folded(name: str) -> str:
    """`name` without the differences of case, spacing and Unicode form that a match ignores."""
    return re.sub(r"[\s_\u200b]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def guarded(text: str) -> str:
    """`text` with an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text, 1) else text
