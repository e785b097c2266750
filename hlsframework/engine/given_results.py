"""The results that are given to `fit_data`, by output."""

from collections import Counter
from typing import Any

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework._text import counted
from hlsframework.contracts import Inputs, Outcome
from hlsframework.contracts.given_gradients import (
    check_gradient_inputs,
    differentiable,
    read_gradients,
)
from hlsframework.contracts.outcomes import arranged, places_of
from hlsframework.contracts.returned import batch_column, holds_curves, of_columns
from hlsframework.runs.failures.codes import without_codes
from hlsframework.runs.gradients import with_derivatives
from hlsframework.runs.layout import Layout
from hlsframework.runs.outputs import (
    Declared,
    Output,
    check_output_count,
    declared_columns,
    declared_outputs,
)
from hlsframework.runs.results import Results
from hlsframework.runs.survey import Survey
from hlsframework.tables.frames import as_matrix, as_numbers, named_columns


def read_results(
    y: Any, n_rows: int, outputs: Any, failure_codes: Any
) -> tuple[Floats, Layout, Counter[str], tuple[str, ...]]:
    """The values and their layout, and by name the rows that failed for lack of only that output.

    The values are NaN in all of a failed row. Last come the names of the columns of `y` itself.
    """
    survey = Survey(declared := declared_outputs(outputs))
    values, names = _table(y, declared)
    if len(values) != n_rows:
        raise InputError(
            f"x has {counted(n_rows, 'row')} and y has {len(values):,}. Give each one row for each "
            "run."
        )
    results = Results(np.arange(n_rows), without_codes(values, failure_codes), names=names)
    results = survey.with_names(results)
    if complaint := survey.complaint(results, {}):
        raise InputError(complaint)
    check_output_count(results.names, values.shape[1])
    survey.add(results)
    layout = survey.layout() or Layout.plain(values.shape[1])
    judged, culprits = layout.conformed(results)
    return judged.values, layout, culprits, results.names


def beside_gradients(
    values: Floats, layout: Layout, names: tuple[str, ...], given: Any, law: Inputs
) -> tuple[Floats, Layout]:
    """With the derivatives that are `given` for `y`, whose columns are `names`."""
    if layout.proper is not layout:
        raise InputError(
            f"y holds derivatives already, such as {layout.names[-1]!r}. Give them all there, or "
            "all in gradients."
        )
    found = read_gradients(given, (len(values), len(names) or layout.width), names, law.names)
    check_gradient_inputs(list(found), law)
    found = {
        by: arranged(Outcome(each, names=names), layout.columns).values
        for by, each in found.items()
    }
    results = Results(np.arange(len(values)), values, names=layout.columns)
    results = with_derivatives(results, found, differentiable(law))
    added = (Output(optional=True),) * (results.values.shape[1] - layout.width)
    return results.values, Layout(layout.outputs + added, tuple(dict.fromkeys(results.names)))


def in_columns(given: Any, layout: Layout, names: tuple[str, ...]) -> Any:
    """A spread that is shaped like `y`, whose columns are `names`, in the layout's order."""
    columns = named_columns(given)
    if not (columns and layout.names and set(layout.names) <= set(columns)):
        if names == layout.columns or np.isscalar(given) or getattr(given, "shape", None) == ():
            return given
        table, places = as_matrix(given, "A standard deviation"), places_of(names)
        order = [column for name in layout.names for column in places.get(name, [])]
        return table[:, order] if table.shape[1] == len(names) else given
    parts = [_column(name, columns[name]) for name in layout.names]
    return np.hstack(parts) if len(set(map(len, parts))) == 1 else given


def _table(y: Any, declared: Declared) -> tuple[Floats, tuple[str, ...]]:
    """The values, and the name of each column's output if `y` has names."""
    columns = named_columns(y)
    if columns is None and isinstance(name := getattr(y, "name", None), str):
        columns = {name: y}
    if not columns or not all(columns):
        return as_matrix(y, "y"), ()
    is_lone_curve = len(declared) == 1 and 1 < len(columns) == len(declared_columns(declared))
    if is_lone_curve and declared.keys().isdisjoint(columns):  # with a column for each time
        return as_matrix(y, "y"), ()
    parts = {}
    for name, column in columns.items():
        try:
            parts[name] = _column(name, column)
        except InputError:
            if not declared or declared.get(name):
                raise
    if len(lengths := {len(part) for part in parts.values()}) != 1 or 0 in lengths:
        shapes = {name: part.shape for name, part in parts.items()}
        raise InputError(f"y must have columns of the same length, but their shapes are {shapes}.")
    table = of_columns(list(parts.items()))
    return table.values, table.names


def _column(name: str, column: Any) -> Floats:
    """(rows, 1), or (rows, length) for a curve."""
    if holds_curves(column) and not _has_text(column):
        return batch_column(name, column, len(column))
    values = np.atleast_1d(as_numbers(column, f"Column {name!r}"))
    if values.ndim > 2:
        raise InputError(f"Column {name!r} has shape {values.shape}. Give it one row for each run.")
    return values if values.ndim == 2 else values[:, None]


def _has_text(column: Any) -> bool:
    return any(isinstance(cell, str) for cell in column)
