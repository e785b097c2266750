"""A table from a file: the one reader behind every command, and the writer of CSV."""

import csv
import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any, TextIO

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning, InputError, suggest
from hlsframework.tables import numerals
from hlsframework.tables.formats import parquet, workbook
from hlsframework.tables.formats.layout import Layout, find_layout
from hlsframework.tables.formats.lines import is_comment
from hlsframework.tables.labels import folded, guarded, unguarded
from hlsframework.tables.text import as_text, read_bytes, source_name

_WIDE = 32  # columns, beyond which cutting each from its rows costs more than splitting all once


@attrs.frozen(eq=False)
class Table:
    """Columns that are found by name: exactly, or else ignoring letter case and spacing."""

    source: str
    _layout: Layout

    @property
    def names(self) -> tuple[str, ...]:
        return self._layout.names

    def __len__(self) -> int:
        return len(self._layout.rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def line(self, row: int) -> int:
        """The line of the file that holds `row`, which counts from 0."""
        return self._layout.lines[row]

    def place(self, row: int) -> str:
        """How a message names `row`."""
        return f"{self._layout.unit} {self.line(row)} of {self.source}"

    def take(self, rows: Iterable[int]) -> "Table":
        """The table of those `rows` alone."""
        layout, kept = self._layout, list(rows)
        texts, lines = [layout.rows[k] for k in kept], [layout.lines[k] for k in kept]
        return Table(self.source, attrs.evolve(layout, rows=texts, lines=lines))

    def row(self, row: int) -> list[str]:
        """One row's cells as they are written."""
        cells = self._layout.rows[row].split(self._layout.separator)
        return [unguarded(cell.strip()) for cell in cells]

    def position(self, name: str) -> int:
        """Which column `name` means."""
        matches = self._matches(name)
        if not matches:
            hint = suggest(name, filter(None, self.names))
            raise InputError(f"{self.source} has no column {name!r}. {hint}")
        if len(matches) > 1:
            raise InputError(
                f"{self.source} has {len(matches)} columns named {name!r}. Rename all but one."
            )
        return matches[0]

    def text(self, name: str) -> list[str]:
        """A column's cells as they are written."""
        return [unguarded(cell) for cell in self._cells(self.position(name))]

    def numbers(self, name: str) -> Floats:
        """A column's values, with NaN where one is missing. Text in it is an error."""
        return self.matrix([name])[:, 0]

    def positions(self, names: Sequence[str]) -> list[int]:
        """The `position` of each of `names`, no two of which may mean one column."""
        columns = [self.position(name) for name in names]
        owners: dict[int, str] = {}
        for name, column in zip(names, columns, strict=True):
            if (other := owners.setdefault(column, name)) != name:
                raise InputError(
                    f"{self.source} has one column, {self.names[column]!r}, for both {other!r} "
                    f"and {name!r}. Give each its own."
                )
        return columns

    def matrix(self, names: Sequence[str]) -> Floats:
        """The `numbers` of several columns, shape (rows, len(names))."""
        columns = self.positions(names)
        if not len(self) or not columns:
            return np.empty((len(self), len(columns)))
        layout = self._layout
        if "," not in self._marks:
            try:
                return np.loadtxt(
                    layout.rows, delimiter=layout.separator, usecols=columns, comments=None, ndmin=2
                ).reshape(len(self), len(columns))
            except ValueError:
                pass  # something other than plain numbers: read cell by cell
        return np.column_stack([self._parsed(column) for column in columns])

    def is_numeric(self, column: int, *, words: bool = True) -> bool:
        """Whether the column at that position holds numbers, if perhaps some text too.

        `words` such as ``yes`` and ``inf`` may count as numbers.
        """
        cells = self._cells(column, step=1 + len(self) // 1000)
        return any(map(numerals.is_value if words else numerals.is_number, cells))

    def _matches(self, name: str) -> list[int]:
        alike = self._by_folded_name.get(folded(name), [])
        return [j for j in alike if self.names[j] == name] or alike

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            columns.setdefault(folded(name), []).append(column)
        return columns

    def _cells(self, column: int, *, step: int = 1) -> list[str]:
        if len(self.names) > _WIDE:
            return [row[column].strip() for row in self._split_rows[::step]]
        separator = self._layout.separator
        rows = self._layout.rows[::step]
        return [row.split(separator, column + 1)[column].strip() for row in rows]

    @cached_property
    def _split_rows(self) -> list[list[str]]:
        return [row.split(self._layout.separator) for row in self._layout.rows]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's first rows prove."""
        separator = self._layout.separator
        return numerals.marks_shown(separator.join(self._layout.rows[:200]).split(separator))

    def _parsed(self, column: int) -> Floats:
        cells = self._cells(column)
        mark = self._decimal_mark(column, cells)
        grouping = "," if mark == "." else "."
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = float("" if grouping in cell else cell.replace(",", "."))
            except ValueError:
                value = numerals.parse(cell, mark)
                if value is None:
                    raise self._not_a_number(column, row, cell, mark) from None
                values[row] = value
        return values

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        for cell in dict.fromkeys(cells):
            if shown := numerals.marks_shown([cell]):
                return shown.pop()
        # Every cell with a mark now looks like 1,234, which can be read in two ways.
        marked = (k for k, cell in enumerate(cells) if "." in cell or "," in cell)
        row = next((k for k in marked if numerals.is_number(cells[k])), None)
        elsewhere = set(self._marks)
        if row is None or ("." in cells[row] and "," not in elsewhere):
            return "."
        where = f"{self._place(column, row)}: {cells[row]!r}"
        if not elsewhere and self._layout.delimiter == ";":
            return ","  # which is why a spreadsheet writes semicolons
        if len(elsewhere) != 1:
            raise InputError(
                f"{where} may have a decimal mark or a thousands separator. Save the numbers "
                "with decimal points and no separators."
            )
        mark = elsewhere.pop()
        if mark not in cells[row]:
            message = (
                f"{where} was read as {numerals.parse(cells[row], mark):g}, as the other columns' "
                f"decimal mark is {mark!r}."
            )
            warnings.warn(message, HLSWarning, stacklevel=2)
        return mark

    def _not_a_number(self, column: int, row: int, cell: str, mark: str) -> InputError:
        if numerals.is_number(cell):
            why = f"does not fit the column's decimal mark, {mark!r}. Use one mark throughout"
        else:
            why = "is not a number. Write a number, or leave the cell empty if there is none"
        return InputError(f"{self._place(column, row)}: {cell[:40]!r} {why}.")

    def _place(self, column: int, row: int) -> str:
        return f"{self.source}, {self._layout.unit} {self.line(row)}, column {self.names[column]!r}"


def read_table(
    path: str | os.PathLike[str],
    *,
    expected: Sequence[str] = (),
    columns: Sequence[str] | None = None,
) -> Table:
    """The table in a text file, a workbook or a Parquet file, or on standard input for ``"-"``.

    `expected` names some columns that it should have, which tells the header from a title.
    `columns` names them all, for a table that has no header.
    """
    source, data = source_name(path), read_bytes(path)
    if data.startswith(parquet.SIGNATURE):
        layout = parquet.read_parquet(data, source, columns=columns)
    elif data.startswith(workbook.SIGNATURE):
        layout = workbook.read_workbook(data, source, expected=expected, columns=columns)
    else:
        lines = as_text(data, source).split("\n")
        layout = find_layout(lines, source, expected=expected, columns=columns)
    return Table(source, layout)


def write_table(
    stream: TextIO, names: Sequence[str], rows: Iterable[Sequence[Any]], *, delimiter: str = ","
) -> None:
    """Write CSV in which floats keep every bit, and no text is a spreadsheet formula."""
    writer = partial(csv.writer, stream, delimiter=delimiter, lineterminator="\n")
    plain, quoting = writer(), writer(quoting=csv.QUOTE_NONNUMERIC)
    for row in chain([names], rows):
        cells = [guarded(cell) if isinstance(cell, str) else cell for cell in row]
        (quoting if is_comment(str(cells[0])) else plain).writerow(cells)
