"""What workbooks and Parquet files share: cells with types, a limit, and an optional library."""

import importlib
import re
from typing import Any

from hlsframework._errors import InputError
from hlsframework.tables.formats.lines import SEPARATOR
from hlsframework.tables.labels import guarded

MAX_CELLS = 50_000_000  # about 1 GiB as text; a compressed file can claim far more than it weighs
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def library(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}: pip install 'hlsframework[tables]'. "
            "Or use CSV."
        ) from None


def cell_text(value: Any) -> str:
    """`value` as a text table would hold it. A float cannot be misread, and keeps every bit."""
    if isinstance(value, float):
        text = repr(value)
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
    text = "" if value is None else str(value).replace(SEPARATOR, " ")
    return guarded(text) if text.startswith("'") else text  # as the reader takes one off


def check_cells(count: int, source: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{source} has over {MAX_CELLS:,} cells, which is the limit. Keep only the rows and "
            "columns that are needed."
        )
