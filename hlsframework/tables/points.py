"""From the points that a user gives to rows in the inputs' order."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from hlsframework._arrays import Floats, row_blocks
from hlsframework._errors import HLSWarning, InputError
from hlsframework.contracts import Inputs
from hlsframework.inputs.marginals import is_constant
from hlsframework.tables.frames import as_numbers, column_labels


def as_points(x: Any, inputs: Inputs) -> tuple[Floats, bool]:
    """Finite points, (k, dimension), and whether `x` was a single point rather than rows."""
    labels = _labels(x, inputs)
    points = _by_position(x, inputs) if labels is None else _by_name(x, labels, inputs)
    single, points = points.ndim == 1, np.atleast_2d(points)
    for rows in row_blocks(*points.shape):
        if not (finite := np.isfinite(points[rows])).all():
            row, column = np.argwhere(~finite)[0]
            raise InputError(
                f"Input {inputs.names[column]!r} is {points[rows][row, column]} in row "
                f"{rows.start + row} of the points. Remove that row, or give a finite number."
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


def _labels(x: Any, inputs: Inputs) -> list[Any] | None:
    """The names in a mapping, data frame, labelled row or structured array; else None."""
    is_row = hasattr(x, "keys") and not hasattr(x, "columns") and not isinstance(x, Mapping)
    if is_row and any(name in x for name in inputs.names):
        return list(x.keys())
    return column_labels(x)


def _by_name(x: Any, labels: list[Any], inputs: Inputs) -> Floats:
    columns = []
    for name, marginal in zip(inputs.names, inputs.marginals, strict=True):
        if name in labels:
            columns.append(as_numbers(x[name], f"Input {name!r}"))
        elif is_constant(marginal):
            columns.append(np.array(marginal.support[0]))
        else:
            raise InputError(_missing(name, labels, inputs))
    shapes = {name: c.shape for name, c in zip(inputs.names, columns, strict=True) if c.ndim}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise InputError(
            f"The inputs have shapes {shapes}. Give each once, as a number or as a flat array of "
            "the same length as the others."
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _missing(name: str, labels: list[Any], inputs: Inputs) -> str:
    spare = {str(label).lower(): label for label in labels if label not in inputs.names}
    nearest = get_close_matches(name.lower(), spare, n=1)
    mend = f"Rename {spare[nearest[0]]!r}" if nearest else "Add it"
    return (
        f"The points have no input {name!r}. {mend}, or give an array with columns in the order "
        f"{list(inputs.names)}."
    )


def _by_position(x: Any, inputs: Inputs) -> Floats:
    points = as_numbers(x, "The points")
    if points.shape == (0,):
        return points.reshape(0, inputs.dimension)
    if inputs.dimension == 1 and points.ndim < 2:
        return points[..., None]
    if points.ndim not in (1, 2) or points.shape[-1] != inputs.dimension:
        transposed = points.ndim == 2 and len(points) == inputs.dimension
        raise InputError(
            f"The points have shape {points.shape}, but each must be a row of {inputs.dimension} "
            f"values, for {list(inputs.names)}. "
            + ("Transpose them." if transposed else "Give rows, or a mapping by name.")
        )
    return points
