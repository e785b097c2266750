"""Excel workbooks, through openpyxl."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

import attrs

from hlsframework._errors import HLSError, HLSWarning, InputError
from hlsframework.tables.formats.layout import Layout, find_layout
from hlsframework.tables.formats.lines import trimmed
from hlsframework.tables.formats.typed import cell_text, check_cells, library
from hlsframework.tables.labels import folded
from hlsframework.tables.text import check_size

SIGNATURE = b"PK\x03\x04"
_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 2**20, 2**14, 2**15 - 1  # Excel's limits
_HEADER_ROWS = 50  # of each sheet, in which the expected names are looked for
_FORMULA = "\0"  # marks a formula, as no workbook can hold it


def read_workbook(
    data: bytes, source: str, *, expected: Sequence[str], columns: Sequence[str] | None
) -> Layout:
    """The sheet with most of the `expected` names, read as a text table with its rows would be."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it drops
            rows = _rows(data, source, set(map(folded, expected)))
    except HLSError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part raises
        raise InputError(
            f"{source} is a zip file, but cannot be read as an .xlsx workbook ({error}). Save the "
            "table as .xlsx or CSV."
        ) from None
    width = max(map(len, rows), default=0)
    check_cells(width * len(rows), source)
    margin = min((next(j for j, cell in enumerate(row) if cell) for row in rows if row), default=0)
    padded = (row[margin:] + [""] * (width - max(margin, len(row))) for row in rows)
    lines = ["\t".join(map(_quoted, row)) for row in padded]
    layout = find_layout(lines, source, expected=expected, columns=columns, delimiters=["\t"])
    return attrs.evolve(layout, unit="row")


def _rows(data: bytes, source: str, wanted: set[str]) -> list[list[str]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), source)
    load = library("openpyxl", f"Reading {source}").load_workbook
    with closing(load(io.BytesIO(data), read_only=True)) as book:
        sheet = _best_sheet(book.worksheets, wanted, source)
        rows = list(_texts(sheet, source))
    formulas = [(i, j) for i, row in enumerate(rows) for j, c in enumerate(row) if c == _FORMULA]
    if not formulas:
        return rows
    with closing(load(io.BytesIO(data), read_only=True, data_only=True)) as book:
        rows = list(_texts(book[sheet.title], source))
    if not any(j < len(rows[i]) and rows[i][j] for i, j in formulas):
        message = (
            f"{source} has formulas with no saved result, which count as empty cells (first: row "
            f"{formulas[0][0] + 1}). Open it in a spreadsheet program, and save it."
        )
        warnings.warn(message, HLSWarning, stacklevel=2)
    return rows


def _texts(sheet: Any, source: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    count = 0
    for row in sheet.iter_rows():
        check_cells(count := count + 1 + len(row), source)
        yield trimmed([_FORMULA if c.data_type == "f" else cell_text(c.value) for c in row])


def _best_sheet(sheets: list[Any], wanted: set[str], source: str) -> Any:
    def merit(sheet: Any) -> tuple[int, bool, bool]:
        cells = set(chain.from_iterable(islice(_texts(sheet, source), _HEADER_ROWS)))
        return len(wanted & set(map(folded, cells))), bool(cells), sheet.sheet_state == "visible"

    merits = list(map(merit, sheets))
    best, *equals = [s for s, each in zip(sheets, merits, strict=True) if each == max(merits)]
    if equals and max(merits)[1]:
        message = (
            f"{source}: sheet {best.title!r} was read, but {equals[0].title!r} could be meant as "
            "well. Put the sheet that you want first."
        )
        warnings.warn(message, HLSWarning, stacklevel=2)
    return best


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if any(c in cell for c in '"\t\n\r') else cell


def write_workbook(path: Path, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """One sheet, in which floats keep every bit, NaN is ``#N/A``, and text is never a formula."""
    openpyxl = library("openpyxl", "Writing a workbook")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    forbidden = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE

    def cell(value: Any) -> Any:
        content, kind = _content(value)
        if kind == "s" and (len(content) > _MAX_TEXT or forbidden.search(content)):
            raise InputError(f"A workbook cannot hold the text {content[:40]!r}. Write CSV.")
        made = openpyxl.cell.WriteOnlyCell(sheet, content)
        made.data_type = kind
        return made

    try:
        for number, row in enumerate(chain([names], rows), start=1):
            if number > _MAX_ROWS or len(row) > _MAX_COLUMNS:
                raise InputError(
                    f"A workbook holds at most {_MAX_ROWS:,} rows and {_MAX_COLUMNS:,} columns. "
                    "Write CSV or Parquet."
                )
            sheet.append([None if value is None or value == "" else cell(value) for value in row])
    finally:
        book.save(path)  # which alone removes openpyxl's temporary file


def _content(value: Any) -> tuple[Any, str]:
    """A cell's content and type. Numbers go as their digits, as openpyxl would keep only 16."""
    if isinstance(value, bool):
        return value, "b"
    if isinstance(value, float) and math.isnan(value):
        return "#N/A", "e"
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return str(value), "n" if is_number else "s"
