"""What an undeclared column seems to be: a number, a category, a row's label or a seed."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import HLSWarning, InputError
from hlsframework.inputs.choice import MAX_CATEGORIES, Choice, is_missing
from hlsframework.tables import numerals
from hlsframework.tables.frames import as_cells
from hlsframework.tables.table import Table

_ROW_LABEL = re.compile(
    r"(.*[\W_])?(id|seed)|#|no\.?|nr\.?|unnamed: \d+|__index_level_\d+__|"
    r"(index|idx|row|run|rep|replicate|replication|iteration|trial|case|sample)"
    r"([\W_]*(id|no\.?|number|#))?|"
)
_SEED = re.compile(
    r"((hls|random|rand|rng|sim|run|master|base)[\W_]*)?seed([\W_]*(id|no\.?|number|value))?|"
    r"random[\W_]*state"
)


def is_seed(name: str) -> bool:
    return bool(_SEED.fullmatch(name.strip().lower()))


def numbers_the_rows(name: str, values: Floats) -> bool:
    """Whether a column seems to number the runs: by its name, or by counting up row by row."""
    values = values[np.isfinite(values)]
    if (values % 1).any():
        return False
    counts_up = len(values) >= 5 and (np.diff(np.sort(values)) == 1).all()
    return bool(counts_up or _ROW_LABEL.fullmatch(name.strip().lower()) or is_seed(name))


def categories(values: Any, name: str) -> Choice | None:
    """The sorted labels of a column of text, booleans or pandas categories; None for numbers."""
    declared = str(getattr(values, "dtype", "")) == "category"
    if not declared and getattr(getattr(values, "dtype", None), "kind", "O") not in "OUTb":
        return None
    try:
        seen = set(as_cells(values, f"Column {name!r}").ravel().tolist())
    except TypeError:  # a cell that is itself a list, which is refused as a number
        return None
    labels = [cell for cell in seen if not is_missing(cell)]
    words = sorted(cell for cell in labels if isinstance(cell, str) and not _is_float(cell))
    if words and not declared:
        _check_no_numbers(labels, words[0], name)
    flags = bool(labels) and all(isinstance(cell, bool | np.bool_) for cell in labels)
    if not (words or flags or declared):
        return None
    try:
        return Choice(sorted(labels, key=lambda cell: (isinstance(cell, str), cell)))
    except (InputError, TypeError) as error:
        raise InputError(f"Column {name!r} cannot be a category. {error}") from None


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _check_no_numbers(labels: list[Any], word: str, name: str) -> None:
    if any(not isinstance(cell, str) or numerals.is_number(cell.strip()) for cell in labels):
        raise InputError(
            f"Column {name!r} must be real numbers or labels, but has {word[:40]!r} among "
            "numbers. Write a number there, or NaN if there is none. If all are labels, list them "
            "in inputs."
        )


def table_columns(table: Table, names: Sequence[str]) -> dict[str, Any]:
    """Each column's numbers or, if no cell is written as one, its labels, with None for a blank."""
    texts = {name: labels for name in names if (labels := _table_labels(table, name))}
    numeric = [name for name in names if name not in texts]
    columns = dict(zip(numeric, table.matrix(numeric).T, strict=True))
    for name, labels in texts.items():
        columns[name] = np.array(list(map(labels.get, table.text(name))), dtype=object)
    return {name: columns[name] for name in names}


def _table_labels(table: Table, name: str) -> dict[str, Any] | None:
    """The label for each way that a cell is written, or None for a column of numbers."""
    if table.is_numeric(table.position(name), words=False):
        return None
    cells = [cell for cell in dict.fromkeys(table.text(name)) if not numerals.is_blank(cell)]
    if any(map(numerals.is_number, cells)):
        return None
    values = {cell: numerals.parse(cell, ".") for cell in cells}
    if {0, 1} >= set(values.values()):
        return {cell: bool(value) for cell, value in values.items()}
    return {cell: unicodedata.normalize("NFC", cell) for cell in cells}


def input_columns(
    table: Table, taken: Sequence[str], *, mend: str, labels_in: Bools | None = None
) -> list[str]:
    """The columns, besides those `taken`, that can be inputs. A warning names each other one.

    Text is an input only if `labels_in` is given, and its labels recur in those rows.
    """
    used = set(map(table.position, taken))
    spare = [(j, name) for j, name in enumerate(table.names) if j not in used]
    if any(not name and table.is_numeric(j) for j, name in spare):
        _left_out("A column", "it has no name.")
    numeric = [name for j, name in spare if name and table.is_numeric(j, words=labels_in is None)]
    columns = dict(zip(numeric, table.matrix(numeric).T, strict=True))
    texts = [name for _, name in spare if name and name not in columns]
    reasons = {name: _why_no_category(table, name, labels_in, not numeric) for name in texts}
    counting = [name for name in numeric if numbers_the_rows(name, columns[name])]
    if counting == numeric and all(reasons.values()):  # a lone column that counts up is the input
        counting = [name for name in numeric if numbers_the_rows(name, np.empty(0))]
    reasons |= dict.fromkeys(counting, "it seems to number the rows.")
    for name in (name for _, name in spare if reasons.get(name)):
        if any(table.text(name)):
            _left_out(f"Column {name!r}", f"{reasons[name]} {mend}")
    if not (names := [name for _, name in spare if name and not reasons.get(name)]):
        found = ", ".join(map(repr, table.names))
        raise InputError(f"{table.source} has no column left to be an input, of {found}. {mend}")
    return names


def _why_no_category(table: Table, name: str, rows: Bools | None, alone: bool) -> str | None:
    """Remarks, dates and identifiers are text too. A table of text `alone` may list each once."""
    if rows is None:
        return "it holds no numbers."
    column = table_columns(table, [name])[name][rows]
    labels = [cell for cell in column.tolist() if not is_missing(cell)]
    distinct = len(set(labels))
    if column.dtype != object or 2 * len(labels) <= len(column):
        return "most of its cells are empty."
    if distinct == 1:
        return "it holds one label only."
    if distinct > MAX_CATEGORIES or (2 * distinct > len(labels) and not alone):
        return "it holds text that is too varied for categories."
    return None


def _left_out(what: str, why: str) -> None:
    warnings.warn(f"{what} is not taken for an input: {why}", HLSWarning, stacklevel=3)
