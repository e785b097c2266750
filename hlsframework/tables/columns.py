"""From a user's arrays, mappings and data frames to checked columns of numbers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest
from hlsframework._text import counted
from hlsframework.inputs.law import Inputs, as_inputs
from hlsframework.inputs.marginals import is_constant
from hlsframework.tables.frames import as_numbers, column_labels

_LABEL = re.compile(
    r"(.*[\W_])?(id|seed)|#|no\.?|nr\.?|unnamed: \d+|"
    r"(index|idx|row|run|rep|replicate|replication|trial|case|sample)([\W_]*(id|no\.?|number|#))?|"
)


class RowError(InputError):
    """A fault that first shows in one `row`, which is named between two parts of a message."""

    def __init__(self, before: str, row: int, after: str) -> None:
        super().__init__(before, row, after)
        self.row = int(row)

    def at(self, place: str) -> str:
        return f"{self.args[0]} The first is {place}{self.args[2]}"

    def __str__(self) -> str:
        return self.at(f"row {self.row} (counting from 0)")


def named_columns(table: Any) -> dict[str, Any] | None:
    """The columns of a mapping, a data frame or a structured array, if they have names."""
    if (names := column_labels(table)) is None:
        return None
    labels = list(map(str, names))
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Several columns are named {label!r}. Give each its own name.")
    return {label: table[name] for label, name in zip(labels, names, strict=True)}


def as_matrix(given: Any, what: str) -> Floats:
    """A row for each run, with NaN for what is missing. A vector is one column."""
    named = named_columns(given)
    if named is not None:
        return _stacked({key: as_numbers(named[key], f"Column {key!r}") for key in named}, what)
    values = as_numbers(given, what)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{what} has shape {values.shape}. Give it one row for each run.")
    return values.reshape(len(values), -1)


def points_and_law(x: Any, inputs: Any) -> tuple[Floats, tuple[str, ...], Inputs | None]:
    """The points, their columns' names, and the declared law if there is one."""
    named = named_columns(x)
    if named and isinstance(inputs, Sequence) and len(inputs) == len(named):
        as_inputs(inputs)  # a list of bare numbers is refused only while it is a list
        inputs = dict(zip(named, inputs, strict=True))
    law = None if inputs is None else as_inputs(inputs)
    if law is not None and named is not None:
        return as_matrix(_matched(named, law), "x"), law.names, law
    points = as_matrix(x, "x")
    if law is not None and points.shape[1] != law.dimension:
        raise InputError(
            f"x has {points.shape[1]} columns, but there are {law.dimension} inputs. Give one "
            f"column for each of {', '.join(law.names)}."
        )
    numbered = [f"x{number + 1}" for number in range(points.shape[1])]
    return points, law.names if law else tuple(named or numbered), law


def range_law(names: Sequence[str], points: Floats) -> Inputs:
    """Uniform inputs over the range of each column; a constant where a column has one value."""
    ranges = zip(names, points.min(axis=0).tolist(), points.max(axis=0).tolist(), strict=True)
    return as_inputs({name: (low, high) if low < high else low for name, low, high in ranges})


def check_support(law: Inputs, points: Floats) -> None:
    """Refuse points outside `law`. Rows with a missing input are passed."""
    complete = np.flatnonzero(np.isfinite(points).all(axis=1))
    outside = complete[~law.contains(points[complete])]
    if not len(outside):
        return
    mend = "Remove those rows, or widen the inputs."
    for name, marginal, column in zip(law.names, law.marginals, points[outside].T, strict=True):
        if len(wrong := np.flatnonzero(~marginal.contains(column))):
            low, high = marginal.support
            kind = "values that it can take, from" if hasattr(marginal, "atoms") else "range,"
            raise RowError(
                f"Column {name!r} lies outside that input's {kind} {low!r} to {high!r}, in "
                f"{counted(len(wrong), 'row')}.",
                outside[wrong[0]],
                f", with {float(column[wrong[0]])!r}. {mend}",
            )
    first = dict(zip(law.names, points[outside[0]].tolist(), strict=True))
    problem = f"The inputs lie outside their domain in {counted(len(outside), 'row')}."
    raise RowError(problem, outside[0], f", with {first}. {mend}")


def looks_like_label(name: str, values: Floats) -> bool:
    """Whether a column seems to number the runs: by its name, or by counting up row by row."""
    values = values[np.isfinite(values)]
    if (values % 1).any():
        return False
    counts_up = len(values) >= 5 and (np.diff(np.sort(values)) == 1).all()
    return bool(counts_up or _LABEL.fullmatch(name.strip().lower()))


def _matched(named: dict[str, Any], law: Inputs) -> dict[str, Any]:
    """The law's columns in its order. A constant input needs none."""
    columns = {}
    for name, marginal in zip(law.names, law.marginals, strict=True):
        if name not in named and not is_constant(marginal):
            raise InputError(f"x has no column for the input {name!r}. {suggest(name, named)}")
        columns[name] = named.get(name, marginal.support[0])
    return columns


def _stacked(columns: dict[str, Floats], what: str) -> Floats:
    """Columns side by side. A single number stands for a column of it."""
    shapes = {column.shape for column in columns.values()} - {()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        found = {name: column.shape for name, column in columns.items()}
        raise InputError(f"{what} must have columns of one length, but their shapes are {found}.")
    return np.column_stack(np.broadcast_arrays(*columns.values()))
