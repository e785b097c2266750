"""Input laws."""

from hlsframework._arrays import State
from hlsframework.inputs.law import IndependentInputs, Inputs

__all__: list[str] = []


def restore_inputs(state: State) -> Inputs:
    """The law whose `Inputs.state` is `state`."""
    return {"independent": IndependentInputs}[state["kind"]].restore(state)
