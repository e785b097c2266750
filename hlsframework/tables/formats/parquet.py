"""Parquet files, through pyarrow."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hlsframework._errors import HLSError, InputError
from hlsframework.tables.formats.layout import Layout
from hlsframework.tables.formats.lines import SEPARATOR
from hlsframework.tables.formats.typed import cell_text, check_cells, library
from hlsframework.tables.text import check_size

SIGNATURE = b"PAR1\x15"


def read_parquet(data: bytes, source: str, *, columns: Sequence[str] | None) -> Layout:
    """The file's rows, under its own names or else `columns`."""
    arrow, parquet = _libraries(f"Reading {source}")
    rows: list[str] = []
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        names, size = file.schema_arrow.names, 0
        check_cells(file.metadata.num_rows * len(names), source)
        for batch in file.iter_batches(batch_size=4096, use_threads=False):
            cells = [map(cell_text, _values(column, arrow)) for column in batch.columns]
            block = list(map(SEPARATOR.join, zip(*cells, strict=True)))
            check_size(size := size + sum(map(len, block)), source)
            rows += block
    except HLSError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{source} is a Parquet file that cannot be read: {error}") from None
    if columns and len(columns) != len(names):
        raise InputError(f"{source} names its {len(names)} columns already. Leave out --columns.")
    numbers = list(range(1, len(rows) + 1))
    return Layout(tuple(columns or names), rows, numbers, SEPARATOR, SEPARATOR, unit="row")


def _values(column: Any, arrow: Any) -> list[Any]:
    if arrow.types.is_float32(column.type):  # as they print: 0.1, and not 0.10000000149
        column = column.cast("string").cast("float64")
    if arrow.types.is_timestamp(column.type):  # whose nanoseconds Python's types cannot hold
        column = column.cast("string")
    return list(column.to_pylist())


def write_parquet(path: Path, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Each column has the type of its cells, or is text if they have several."""
    arrow, parquet = _libraries("Writing Parquet")

    def array(cells: Sequence[Any]) -> Any:
        cells = [None if cell == "" else cell for cell in cells]
        kinds = set(map(type, cells)) - {type(None)}
        if len(kinds) > 1 and kinds != {int, float}:
            cells = [None if cell is None else str(cell) for cell in cells]
        return arrow.array(cells)

    columns = list(zip(*rows, strict=True)) or [()] * len(names)
    with path.open("wb") as file:
        parquet.write_table(arrow.table(list(map(array, columns)), names=list(names)), file)


def _libraries(purpose: str) -> tuple[Any, Any]:
    return library("pyarrow", purpose), library("pyarrow.parquet", purpose)
