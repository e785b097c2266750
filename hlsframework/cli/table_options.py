"""What the commands that read or write a table share."""

import csv
import sys
from collections.abc import Sequence
from typing import Any

import click

from hlsframework.tables.saving import Rows, save_table
from hlsframework.tables.table import write_table


def _names(context: Any, parameter: Any, text: str | None) -> list[str] | None:
    if text is None:
        return None
    try:
        names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    except csv.Error:
        names = []
    if not any(names):
        raise click.BadParameter("Give the columns' names between commas, as in a,b,y.")
    return names


columns_option = click.option(
    "--columns",
    metavar="A,B,...",
    callback=_names,
    help="The names of all the columns, for a table that has no header.",
)


def emit_table(output: str | None, names: Sequence[str], rows: Rows) -> None:
    """Write to `output` in the format that its name says, or else to standard output as CSV."""
    if output is None or output == "-":
        write_table(sys.stdout, names, rows)
    else:
        save_table(output, names, rows)
