"""Tables of numbers: the one reader behind every command, and the writer."""

import csv
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning, InputError, suggest
from hlsframework.tables import numerals
from hlsframework.tables.labels import folded, guarded, unguarded
from hlsframework.tables.layout import Layout, find_layout
from hlsframework.tables.text import read_text, source_name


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

    def matrix(self, names: Sequence[str]) -> Floats:
        """The `numbers` of several columns, shape (rows, len(names))."""
        columns = [self.position(name) for name in names]
        for name, column in zip(names, columns, strict=True):
            if (other := names[columns.index(column)]) != name:
                raise InputError(
                    f"{self.source} has one column, {self.names[column]!r}, for both {other!r} "
                    f"and {name!r}. Give each its own."
                )
        if not len(self) or not columns:
            return np.empty((len(self), len(columns)))
        layout = self._layout
        if "," not in self._marks():
            try:
                return np.loadtxt(
                    layout.rows, delimiter=layout.separator, usecols=columns, comments=None, ndmin=2
                ).reshape(len(self), len(columns))
            except ValueError:
                pass  # something other than plain numbers: read cell by cell
        return np.column_stack([self._parsed(column) for column in columns])

    def is_numeric(self, column: int) -> bool:
        """Whether the column at that position holds numbers, if perhaps some text too."""
        cells = self._cells(column, step=1 + len(self) // 1000)
        return any(map(numerals.is_value, cells))

    def _matches(self, name: str) -> list[int]:
        exact = [j for j, each in enumerate(self.names) if each == name]
        return exact or [j for j, each in enumerate(self.names) if folded(each) == folded(name)]

    def _cells(self, column: int, *, step: int = 1) -> list[str]:
        separator = self._layout.separator
        rows = self._layout.rows[::step]
        return [row.split(separator, column + 1)[column].strip() for row in rows]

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
        elsewhere = self._marks()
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
        return f"{self.source}, line {self.line(row)}, column {self.names[column]!r}"


def read_table(path: str | os.PathLike[str], *, expected: Sequence[str] = ()) -> Table:
    """The table in a text file, or on standard input for ``"-"``.

    `expected` names some columns that it should have, which tells the header from a title.
    """
    source = source_name(path)
    return Table(source, find_layout(read_text(path), source, expected))


def write_table(stream: TextIO, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV in which floats keep every bit, and no text is a spreadsheet formula."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(guarded, names))
    writer.writerows([guarded(c) if isinstance(c, str) else c for c in row] for row in rows)
