"""Markdown tables for the benchmark programs."""

import textwrap


def _lines(header, rows):
    yield f"| {' | '.join(header)} |\n|{'---|' * len(header)}"
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def table(rows):
    """From mappings of heading to cell, which all have the headings of the first."""
    rows = list(rows)
    return "\n".join(_lines(rows[0], ([row[name] for name in rows[0]] for row in rows)))


def paragraphs(*parts):
    """Tables as they are and sentences wrapped, with blank lines between."""
    options = {"width": 105, "break_on_hyphens": False}
    return "\n\n".join(p if p.startswith("|") else textwrap.fill(p, **options) for p in parts)


def figure(value):
    """Two significant digits, or all of them before the point."""
    if 9.95 <= abs(value) < 1e5:
        return f"{value:,.0f}"
    return f"{value:#.2g}"


def print_table(header, rows):
    """Print the header, and each row as soon as `rows` yields it."""
    for line in _lines(header, rows):
        print(line, flush=True)
    print()
