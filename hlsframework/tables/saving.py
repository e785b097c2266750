"""Writing a table to a file, in the format that its name says."""

import gzip
import io
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hlsframework._errors import InputError
from hlsframework._files import replacing
from hlsframework.tables.formats.parquet import write_parquet
from hlsframework.tables.formats.workbook import write_workbook
from hlsframework.tables.table import write_table

Rows = Iterable[Sequence[Any]]
_Writer = Callable[[Path, Sequence[str], Rows], None]
_TYPED: dict[str, _Writer] = {
    ".xlsx": write_workbook,
    ".parquet": write_parquet,
    ".pq": write_parquet,
}
_NOT_WRITTEN = frozenset(
    {".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".bz2", ".xz", ".zst", ".tar", ".json", ".jsonl"}
    | {".feather", ".arrow", ".h5", ".hdf5", ".npy", ".npz", ".mat", ".pkl", ".html", ".hls"}
)


def save_table(path: str | os.PathLike[str], names: Sequence[str], rows: Rows) -> None:
    """Replace `path`, whole or not at all, with a table of Python's numbers, booleans and text.

    It is a workbook for ``.xlsx``, Parquet for ``.parquet``, tab-separated for ``.tsv``, and else
    CSV. A further ``.gz`` compresses text.
    """
    write = _writer(path)
    with replacing(path) as draft:
        write(draft, names, rows)


def keeps_types(path: str | os.PathLike[str]) -> bool:
    """Whether the format of `path` tells numbers from text. One that we cannot write is refused."""
    return _writer(path) in _TYPED.values()


def _writer(path: str | os.PathLike[str]) -> _Writer:
    name = Path(path).name.lower()
    compressed, suffix = name.endswith(".gz"), Path(name.removesuffix(".gz")).suffix
    if suffix in _NOT_WRITTEN or (compressed and suffix in _TYPED):
        raise InputError(
            f"Cannot write a table as {os.fspath(path)}. End its name with .csv, .tsv, .csv.gz, "
            ".xlsx or .parquet."
        )
    delimiter = "\t" if suffix == ".tsv" else ","
    return _TYPED.get(suffix, partial(_write_text, delimiter=delimiter, compressed=compressed))


def _write_text(
    path: Path, names: Sequence[str], rows: Rows, *, delimiter: str, compressed: bool
) -> None:
    with path.open("wb") as file:
        binary: Any = gzip.GzipFile("", "wb", 6, file, mtime=0) if compressed else file
        with io.TextIOWrapper(binary, "utf-8", "backslashreplace", newline="") as stream:
            write_table(stream, names, rows, delimiter=delimiter)
