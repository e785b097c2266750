"""Markdown tables for the benchmark programs."""


def print_table(header, rows):
    """Print the header, and each row as soon as `rows` yields it."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
