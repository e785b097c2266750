"""Gradients among a run's values: each derivative is an optional column, named as ∂y/∂x.

So they are tallied and stored as outputs are, and only the fit tells them apart.
"""

from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts.outcomes import default_names, places_of
from hlsframework.runs.results import Results


def derivative_name(output: str, by: str) -> str:
    return f"∂{output}/∂{by}"


def derivative_of(name: str) -> tuple[str, str] | None:
    """The output and the input, if `name` is that of a derivative."""
    output, mark, by = name[1:].rpartition("/∂")
    return (output, by) if name.startswith("∂") and mark else None


def without_derivatives(names: Sequence[str]) -> tuple[str, ...]:
    """A name such as ∂u/∂x is an output like any other, unless u is among the `names` too."""
    given = set(names)
    return tuple(name for name in names if not ((of := derivative_of(name)) and of[0] in given))


def with_derivatives(
    results: Results, gradients: Mapping[str, Floats], inputs: Collection[str]
) -> Results:
    """With a column for the derivative of each output by each of those `inputs` that has one."""
    values = results.values
    names = results.names or default_names(values.shape[1])
    added = {}
    for by in (name for name in inputs if name in gradients):
        table = np.asarray(gradients[by], dtype=float)
        if table.squeeze().shape != values.squeeze().shape:
            raise InputError(
                f"The gradients by {by!r} have shape {table.shape}. Give them that of the "
                f"values, {values.shape}."
            )
        table = table.reshape(values.shape)
        table = np.where(np.isfinite(table) & np.isfinite(values), table, np.nan)
        for name, columns in places_of(names).items():
            if len(columns) == 1:
                added[derivative_name(name, by)] = table[:, columns]
            elif not np.isnan(table[:, columns]).all():
                raise InputError(
                    f"The output {name!r} is a curve, whose gradients cannot be fitted. Give NaN "
                    "for them, or a dict with those of the other outputs."
                )
    return attrs.evolve(
        results, values=np.hstack([values, *added.values()]), names=(*names, *added)
    )
