"""Input laws."""

from typing import Any

from hlsframework._arrays import State
from hlsframework.inputs.choice import Choice
from hlsframework.inputs.domain import Domain
from hlsframework.inputs.joint import JointInputs
from hlsframework.inputs.law import IndependentInputs, Inputs
from hlsframework.inputs.sampled import SampledInputs

__all__: list[str] = ["Choice", "Domain", "JointInputs", "SampledInputs"]

_KINDS: dict[str, Any] = {
    "independent": IndependentInputs,
    "joint": JointInputs,
    "sampled": SampledInputs,
    "domain": Domain,
}


def restore_inputs(state: State) -> Inputs:
    """The law whose `Inputs.state` is `state`."""
    if state["kind"] not in _KINDS:
        raise ValueError(f"the inputs' law is of the unknown kind {state['kind']!r}")
    return _KINDS[state["kind"]].restore(state)
