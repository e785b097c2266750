"""From the gradients that users and programs give to those of an `Outcome`."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest
from hlsframework.contracts.batch import failure
from hlsframework.contracts.outcomes import places_of
from hlsframework.contracts.returned import entries_of, real_array
from hlsframework.contracts.values import Outcome
from hlsframework.inputs.law import Inputs

MAX_GRADIENT_INPUTS = 64  # each adds a row to the least squares at every point


def chosen_inputs(option: bool | Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """Those that an oracle's option `gradients` stands for, among the inputs' `names`."""
    return tuple(names) * option if isinstance(option, bool) else tuple(option)


def differentiable(inputs: Inputs) -> list[str]:
    return [
        name for name, law in zip(inputs.names, inputs.marginals, strict=True) if not law.discrete
    ]


def check_gradient_inputs(names: Sequence[str], inputs: Inputs) -> None:
    """All the inputs may be named together, in which case the discrete ones are passed over."""
    usable = differentiable(inputs)
    for name in names:
        if name not in inputs.names:
            raise InputError(
                f"gradients names {name!r}, which is no input. {suggest(name, inputs.names)}"
            )
        if name not in usable and not (usable and set(names) == set(inputs.names)):
            raise InputError(
                f"The input {name!r} is discrete or constant, so there is no derivative by it. "
                "Leave it out of gradients."
            )
    if (count := len(set(names) & set(usable))) > MAX_GRADIENT_INPUTS:
        raise InputError(
            f"There are gradients by {count} inputs, and the limit is {MAX_GRADIENT_INPUTS}. Give "
            "those by the inputs that matter most."
        )


def read_gradients(
    given: Any, shape: tuple[int, ...], outputs: tuple[str, ...], inputs: Sequence[str]
) -> dict[str, Floats]:
    """By input, (k, width), for values of that `shape` whose columns are of the named `outputs`.

    `given` is an array (k, inputs) or (k, width, inputs). Or it maps inputs to what is shaped like
    the values, or outputs to arrays (k, inputs).
    """
    count, width = shape[0], int(np.prod(shape[1:]))
    if (entries := entries_of(given)) is None:
        table = _shaped(given, (count, width, len(inputs)), "The gradients")
        return {name: table[..., number] for number, name in enumerate(inputs)}
    found: dict[str, Floats] = {}
    for key, value in entries:
        what = f"The gradients under {key!r}"
        if key in inputs:
            found[key] = _shaped(value, (count, width), what)
        elif key in outputs:
            columns = places_of(outputs)[key]
            table = _shaped(value, (count, len(columns), len(inputs)), what)
            for number, name in enumerate(inputs):
                found.setdefault(name, np.full((count, width), np.nan))[:, columns] = table[
                    ..., number
                ]
        else:
            known = [*inputs, *places_of(outputs)]
            raise InputError(f"{what} belong to no input or output. {suggest(key, known)}")
    return found


def _shaped(value: Any, shape: tuple[int, ...], what: str) -> Floats:
    """An axis of length 1 may be left out."""
    array, wanted = real_array(value, f"One of {what.lower()}"), tuple(n for n in shape if n != 1)
    if array.squeeze().shape != wanted:
        axes = zip(("runs", "outputs", "inputs"), shape, strict=False)
        meaning = ", ".join(axis for axis, length in axes if length != 1)
        raise InputError(
            f"{what} have shape {array.shape}, not {wanted} ({meaning or 'one number'}). "
            "To give them by some inputs only, name those inputs."
        )
    return array.reshape(shape)


def with_trailing_gradients(outcome: Outcome, inputs: Sequence[str]) -> Outcome:
    """Of a program that gives its values, and then each one's derivatives by those `inputs`."""
    if not inputs or not np.isfinite(outcome.values).any():
        return outcome
    count, total = outcome.values.shape
    width, rest = divmod(total, 1 + len(inputs))
    if rest:
        return failure(
            count,
            f"got {total} numbers, not a value and {len(inputs)} derivatives for each output",
        )
    table = outcome.values[:, width:].reshape(count, width, len(inputs))
    return attrs.evolve(
        outcome,
        values=outcome.values[:, :width],
        names=outcome.names[:width],
        gradients={name: table[..., number] for number, name in enumerate(inputs)},
    )
