"""Checking what a user asks of a decision, and answering in the user's terms."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest
from hlsframework.contracts import Inputs
from hlsframework.inputs.marginals import Categorical, Discrete, Marginal
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import FittedModel


def output_number(model: FittedModel, output: object) -> int:
    """The place of an output that is given by name or number. None stands for the only one."""
    return NamedOutputs(model).number(output)


def by_name(given: Any, what: str, example: str) -> dict[Any, Any]:
    """A mapping, a data frame or a labelled row as a dict. None is an empty one."""
    if given is not None and not hasattr(given, "keys"):
        raise InputError(f"{what} must map names to values, as in {example}, not be {given!r:.80}.")
    return {} if given is None else dict(given)


def finite_number(value: Any, what: str) -> float:
    value = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} must be one finite number, not {value!r:.80}.")
    return float(value)


def fixed_coordinates(inputs: Inputs, fixed: Mapping[str, Any] | None) -> dict[int, float]:
    """By axis, the coordinate of each input that is `fixed`."""
    coordinates = {}
    for name, value in by_name(fixed, "fixed", f"{{{inputs.names[0]!r}: 1}}").items():
        if name not in inputs.names:
            raise InputError(f"There is no input named {name!r}. {suggest(name, inputs.names)}")
        coordinates[inputs.names.index(name)] = _coordinate(inputs, name, value)
    return coordinates


def as_given(marginal: Marginal, column: Floats) -> Any:
    """Coordinates as a simulator sees them: labels, whole numbers or floats."""
    if isinstance(marginal, Categorical):
        return np.array(marginal.labels, dtype=object)[column.astype(int)]
    return column.astype(np.int64) if marginal.integer else column


def spelled(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _coordinate(inputs: Inputs, name: str, value: Any) -> float:
    marginal = inputs.marginals[inputs.names.index(name)]
    if isinstance(marginal, Categorical):
        position = marginal.positions(value, name)
        if np.ndim(position) or np.isnan(position):
            raise InputError(f"Fix {name!r} at one of {list(marginal.labels)}, not {value!r:.80}.")
        return float(position)
    number, (low, high) = finite_number(value, f"The fixed input {name!r}"), marginal.support
    inside = marginal.contains(np.array([number]))[0]
    if isinstance(marginal, Discrete) and low < number < high and not inside:
        above = np.searchsorted(marginal.atoms, number)
        raise InputError(
            f"Input {name!r} is fixed at {number:g}, a value that it never takes. The nearest are "
            f"{marginal.atoms[above - 1]:g} and {marginal.atoms[above]:g}."
        )
    if not inside:
        raise InputError(
            f"Input {name!r} is fixed at {number:g}, outside its support, {low:g} to {high:g}. "
            "Give a value in that range, or fit again with a wider one."
        )
    return number
