"""The one matcher of columns to inputs, for tables, data frames, mappings and arrays.

The result is points: rows of floats in the inputs' order, with a category as its position.
"""

import unicodedata
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from hlsframework._arrays import Floats, row_blocks
from hlsframework._errors import HLSWarning, InputError
from hlsframework.contracts import Inputs
from hlsframework.inputs.marginals import Categorical, Marginal, is_constant
from hlsframework.tables import numerals
from hlsframework.tables.frames import as_cells, as_numbers, column_labels, side_by_side
from hlsframework.tables.table import Table


def match(x: Any, inputs: Inputs) -> Floats:
    """The rows of `x`, or its single point, with NaN where a value is missing.

    Named columns are matched by name: a constant input needs none, and others are ignored.
    Categories are given by label, but a NumPy array of numbers holds points already.
    """
    if (given := _by_name(x, inputs)) is None:
        return _by_position(x, inputs)
    columns = {}
    for name, marginal in zip(inputs.names, inputs.marginals, strict=True):
        if name in given:
            columns[name] = _coordinates(given[name], name, marginal)
        elif is_constant(marginal):
            columns[name] = np.array(marginal.support[0])
        else:
            raise InputError(_missing(name, x, inputs))
    points = side_by_side(columns, "The inputs")
    return np.tile(points, (len(x), 1)) if isinstance(x, Table) and not given else points


def as_points(x: Any, inputs: Inputs) -> tuple[Floats, bool]:
    """Finite points, (k, dimension), and whether `x` was a single point rather than rows."""
    points = match(x, inputs)
    single, points = points.ndim == 1, np.atleast_2d(points)
    for rows in row_blocks(*points.shape):
        if not (finite := np.isfinite(points[rows])).all():
            row, column = np.argwhere(~finite)[0]
            mend = (
                "one of its labels" if inputs.marginals[column].categorical else "a finite number"
            )
            raise InputError(
                f"Input {inputs.names[column]!r} is {points[rows][row, column]} in row "
                f"{rows.start + row} of the points. Remove that row, or give {mend}."
            )
    return points, single


def warn_outside(points: Floats, inputs: Inputs, *, stacklevel: int) -> None:
    """Warn once about all the points that the input law cannot produce."""
    count, first = 0, len(points)
    for rows in row_blocks(*points.shape, entries=2**18):
        outside = np.flatnonzero(~inputs.contains(points[rows]))
        if len(outside):
            count, first = count + len(outside), min(first, rows.start + int(outside[0]))
    if count:
        warnings.warn(
            f"{count:,} of {len(points):,} points lie outside the inputs' support (first: row "
            f"{first}, {_culprit(points[first], inputs)}). The fit is extrapolated there, and its "
            "error bars do not hold.",
            HLSWarning,
            stacklevel=stacklevel + 1,
        )


def _culprit(point: Floats, inputs: Inputs) -> str:
    for name, marginal, value in zip(inputs.names, inputs.marginals, point.tolist(), strict=True):
        if not marginal.contains(np.array([value]))[0]:
            return f"where {name!r} is {value!r}"
    return "which is outside the domain"


def _by_name(x: Any, inputs: Inputs) -> dict[str, Any] | None:
    """The columns that `x` has for the inputs, or None if it has no names."""
    if isinstance(x, Table):
        return _from_table(x, inputs)
    if (labels := _labels(x, inputs)) is None:
        return None
    keys = {str(label): label for label in labels}
    return {name: x[keys[name]] for name in inputs.names if name in keys}


def _labels(x: Any, inputs: Inputs) -> list[Any] | None:
    """The names in a mapping, data frame, labelled row or structured array; else None."""
    is_row = hasattr(x, "keys") and not hasattr(x, "columns") and not isinstance(x, Mapping)
    if is_row and any(name in x for name in inputs.names):
        return list(x.keys())
    return column_labels(x)


def _from_table(table: Table, inputs: Inputs) -> dict[str, Any]:
    pairs = zip(inputs.names, inputs.marginals, strict=True)
    read = {name: each for name, each in pairs if name in table or not is_constant(each)}
    table.positions(list(read))  # each must have a column, and one of its own
    numeric = [name for name in read if not read[name].categorical]
    return dict(zip(numeric, table.matrix(numeric).T, strict=True)) | {
        name: _table_labels(table, name, marginal)
        for name, marginal in read.items()
        if isinstance(marginal, Categorical)
    }


def _table_labels(table: Table, name: str, marginal: Categorical) -> list[Any]:
    """A column's labels. A cell may spell one as it would a number: ``yes``, or ``2,5``."""
    cells = table.text(name)
    labels: dict[str, Any] = {}
    for cell in dict.fromkeys(cells):
        meanings: list[Any] = [cell, unicodedata.normalize("NFC", cell)]
        meanings += [numerals.parse(cell, mark) for mark in ".,"]
        unknown = None if numerals.is_blank(cell) else cell
        labels[cell] = next((each for each in meanings if each in marginal.labels), unknown)
        try:
            marginal.positions(labels[cell], name)
        except InputError as error:
            raise InputError(f"In {table.place(cells.index(cell))}: {error}") from None
    return [labels[cell] for cell in cells]


def _coordinates(values: Any, name: str, marginal: Marginal) -> Floats:
    if isinstance(marginal, Categorical):
        return marginal.positions(values, name)
    return as_numbers(values, f"Input {name!r}")


def _missing(name: str, x: Any, inputs: Inputs) -> str:
    spare = {str(key).lower(): key for key in _labels(x, inputs) or () if key not in inputs.names}
    nearest = get_close_matches(name.lower(), spare, n=1)
    mend = f"Rename {spare[nearest[0]]!r}" if nearest else "Add it"
    return (
        f"The points have no input {name!r}. {mend}, or give an array with columns in the order "
        f"{list(inputs.names)}."
    )


def _by_position(x: Any, inputs: Inputs) -> Floats:
    if not any(marginal.categorical for marginal in inputs.marginals):
        return _shaped(as_numbers(x, "The points"), inputs)
    cells = _shaped(as_cells(x, "The points"), inputs)
    convert = _positions if cells.dtype.kind in "fiu" and hasattr(x, "shape") else _coordinates
    columns = zip(cells.T, inputs.names, inputs.marginals, strict=True)
    return np.stack([convert(*column) for column in columns], axis=-1)


def _shaped(cells: Any, inputs: Inputs) -> Any:
    """`cells` as one row or several, each with a value for every input."""
    if cells.shape == (0,):
        return cells.reshape(0, inputs.dimension)
    if inputs.dimension == 1 and cells.ndim < 2:
        return cells[..., None]
    if cells.ndim not in (1, 2) or cells.shape[-1] != inputs.dimension:
        transposed = cells.ndim == 2 and len(cells) == inputs.dimension
        raise InputError(
            f"The points have shape {cells.shape}, but each must be a row of {inputs.dimension} "
            f"values, for {list(inputs.names)}. "
            + ("Transpose them." if transposed else "Give rows, or a mapping by name.")
        )
    return cells


def _positions(values: Any, name: str, marginal: Marginal) -> Floats:
    """A column of an array of numbers, checked where it might have been meant as labels."""
    values = np.asarray(values, dtype=float)
    if isinstance(marginal, Categorical):
        seen, labels = np.unique(values[~np.isnan(values)]).tolist(), marginal.labels
        rule = (
            f"In an array of numbers, input {name!r} is a position, from 0, in {list(labels)}. To "
            "give labels, use a mapping, a data frame or a list of rows."
        )
        if strays := set(seen) - set(range(len(labels))):
            raise InputError(f"There is no position {min(strays):g}. {rule}")
        if set(seen) <= set(labels) and any(labels[int(k)] != k for k in seen):
            warnings.warn(rule, HLSWarning, stacklevel=2)
    return values
