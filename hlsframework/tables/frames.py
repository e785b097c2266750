"""Names and numbers from whatever holds them: arrays, mappings, and data frames of any library."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import InputError


def column_labels(table: Any) -> list[Any] | None:
    """Those of a mapping, a data frame or a structured array. A frame's numbering is none."""
    if isinstance(table, Mapping):
        return list(table)
    fields = getattr(getattr(table, "dtype", None), "names", None)
    if fields is None and hasattr(table, "columns"):
        fields = getattr(table, "column_names", table.columns)
    labels = [] if fields is None else list(fields)
    return labels if any(isinstance(label, str) for label in labels) else None


def as_numbers(given: Any, what: str) -> Floats:
    """With NaN for what is missing or masked. An array of floats is not copied."""
    if hasattr(given, "toarray"):
        raise InputError(f"{what} cannot be a sparse matrix. Give a dense one, from its toarray().")
    try:
        if np.ma.isMaskedArray(given) and not np.iscomplexobj(given):
            return np.ma.filled(given.astype(float), np.nan)
        array = np.asarray(given)
        if array.dtype.kind in "cmM":
            raise TypeError("found dates, durations or complex values")
        if hasattr(given, "isna"):  # pandas has a missing value of its own
            return given.to_numpy(dtype=float, na_value=np.nan)
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be real numbers in rows of equal length: {error}") from None


def named_columns(table: Any) -> dict[str, Any] | None:
    """The columns of a mapping, a data frame or a structured array, if they have names."""
    if (labels := column_labels(table)) is None:
        return None
    for name, count in Counter(map(str, labels)).items():
        if count > 1:
            raise InputError(f"Several columns are named {name!r}. Give each its own name.")
    return {str(label): table[label] for label in labels}


def as_cells(given: Any, what: str) -> NDArray[Any]:
    """An array in which labels and numbers keep their own types."""
    if isinstance(given, np.ndarray) and not np.ma.isMaskedArray(given):
        return np.asarray(given)
    if hasattr(given, "toarray") or np.ma.isMaskedArray(given):
        return as_numbers(given, what)
    try:
        if hasattr(given, "isna"):
            return given.to_numpy(dtype=object, na_value=None)
        return np.array(given, dtype=object if isinstance(given, list | tuple) else None)
    except ValueError as error:
        raise InputError(f"{what} must be in rows of equal length: {error}") from None


def as_matrix(given: Any, what: str) -> Floats:
    """A row for each run, with NaN for what is missing. A vector is one column."""
    named = named_columns(given)
    if named is None:
        return in_rows(as_numbers(given, what), what)
    columns = {name: as_numbers(named[name], f"Column {name!r}") for name in named}
    return in_rows(np.atleast_2d(side_by_side(columns, what)), what)


def complete(matrix: Floats) -> Bools:
    """Which rows have a finite number in every column."""
    return np.asarray(np.isfinite(matrix).all(axis=1))


def in_rows(values: NDArray[Any], what: str) -> NDArray[Any]:
    """`values` with two axes, and at least one row."""
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{what} has shape {values.shape}. Give it one row for each run.")
    return values.reshape(len(values), -1)


def side_by_side(columns: Mapping[str, Floats], what: str) -> Floats:
    """Columns as rows, or single numbers as one row. Beside a column, a number is repeated."""
    shapes = {name: column.shape for name, column in columns.items() if column.ndim}
    if not columns or len(set(shapes.values())) > 1 or any(len(s) > 1 for s in shapes.values()):
        raise InputError(
            f"{what} must have flat columns of the same length, or single values, but their "
            f"shapes are {shapes}."
        )
    return np.stack(np.broadcast_arrays(*columns.values()), axis=-1)


def check_same_order(**given: Any) -> None:
    """Refuse pandas objects whose rows have the same labels in different orders.

    Either pairing could be meant, since a result that was computed from shuffled rows is
    numbered afresh. So neither is chosen.
    """
    indexes = [
        (name, part.index)
        for name, each in given.items()
        for part in (each.values() if isinstance(each, Mapping) else [each])
        if hasattr(getattr(part, "index", None), "equals")
    ]
    for (one, first), (other, second) in pairwise(indexes):
        if not first.equals(second) and Counter(first) == Counter(second):
            pair = f"The columns of {one}" if one == other else f"{one} and {other}"
            raise InputError(
                f"{pair} have the same row labels in different orders. To pair rows by label, "
                "call .sort_index() on each; to pair them by position, .reset_index(drop=True)."
            )
