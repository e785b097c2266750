"""The suite of checks for each kind of component."""

from collections.abc import Callable
from typing import Any

from hypothesis.strategies import SearchStrategy

from hlsframework._arrays import whole_number
from hlsframework.contracts import ProjectorContext, as_inputs, resolve
from hlsframework.testing import (
    allocator,
    basis,
    decoder,
    family,
    noise,
    oracle,
    projector,
    sampler,
)
from hlsframework.testing.runner import Check, Subject

_PROMISES = {
    "basis": basis.PROMISES,
    "sampler": sampler.PROMISES,
    "allocator": allocator.PROMISES,
    "decoder": decoder.PROMISES,
    "family": family.PROMISES,
    "noise": noise.PROMISES,
    "projector": projector.PROMISES,
    "oracle": oracle.PROMISES,
}


def checks(
    kind: str,
    component: Any,
    *,
    inputs: Any = None,
    basis: Any = None,
    oracle: Any = None,
    field: Any = None,
    feasible: Callable[[ProjectorContext], bool] | None = None,
    max_examples: int | None = None,
) -> list[Check]:
    """One `Check` for each promise that a component of this `kind` makes.

    An example that the component refuses with an `InputError` is set aside; to refuse all fails.

    Parameters
    ----------
    kind : "basis", "sampler", "allocator", "decoder", "family", "noise", "projector" or "oracle"
    component : name, mapping or instance
    inputs, basis : values or hypothesis strategies, optional
        What to try the component on. By default they are generated, or the inputs are the
        component's ``example_inputs``. An oracle gets x1 and x2, uniform on (0, 1).
    oracle : name, mapping or instance, optional
        For a basis that is built from the simulator. By default it is a smooth random field.
    field : optional
        For a basis that is restored with `load`'s argument of this name. By default, the oracle.
    feasible : callable, optional
        For a projector: whether the ``coefficients`` of a context meet its constraint.
    max_examples : int, optional
        For each check. By default from 1 to 100, as its cost allows.
    """
    component = resolve(kind, component)
    inputs = getattr(component, "example_inputs", None) if inputs is None else inputs
    if inputs is not None and not isinstance(inputs, SearchStrategy):
        as_inputs(inputs)  # a mistake here is the caller's, not a refusal by the component
    if basis is not None and not isinstance(basis, SearchStrategy):
        basis = resolve("basis", basis)
    subject = Subject(
        kind=kind,
        component=component,
        inputs=inputs,
        basis=basis,
        oracle=None if oracle is None else resolve("oracle", oracle),
        field=field,
        feasible=feasible,
    )
    if max_examples is not None:
        max_examples = whole_number(max_examples, "max_examples", minimum=1)
    return [Check(subject, promise, max_examples) for promise in _PROMISES[kind]]
