"""The blocks of measured figures in the README and the manual.

A block lies between two comments. The first names it, and the second the code that was measured:

    <!-- figures: NAME -->
    <!-- end of figures -->
"""

import fcntl
import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
BLOCK = re.compile(
    r"^<!-- figures: (?P<name>\S+) -->\n(?:(?!<!-- figures:).*\n)*?"
    r"<!-- end of figures(?:, measured on code (?P<code>\S+))? -->$",
    re.MULTILINE,
)


def every_page():
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def codes(text):
    """The name of each block in `text`, with the code that it was measured on, or None."""
    found = [(block["name"], block["code"]) for block in BLOCK.finditer(text)]
    if not len(found) == text.count("<!-- figures:") == text.count("<!-- end of figures"):
        raise ValueError("Each block of figures needs both comments, on lines of their own.")
    return found


def rewritten(text, blocks, code):
    """`text` with the Markdown of `blocks`, by name, between their comments."""

    def replace(block):
        if (name := block["name"]) not in blocks:
            return block[0]
        end = f"<!-- end of figures, measured on code {code} -->"
        return f"<!-- figures: {name} -->\n\n{blocks[name].strip()}\n\n{end}"

    return BLOCK.sub(replace, text)


def rewrite(pages, blocks, code):
    """Put `blocks` in `pages`. Return every block of those, as `codes` does."""
    found = []
    for page in pages:
        with page.open("r+", encoding="utf-8") as file:
            fcntl.flock(file, fcntl.LOCK_EX)  # another process may be writing its own blocks
            before = file.read()
            after = rewritten(before, blocks, code)
            found += codes(after)
            if after != before:
                file.seek(0)
                file.write(after)
                file.truncate()
    return found
