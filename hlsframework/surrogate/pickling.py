"""What a pickle of a `Surrogate` holds."""

from hlsframework._arrays import State
from hlsframework.models.record import FittedModel
from hlsframework.surrogate import release_1


def state_of(model: FittedModel) -> State:
    return {"model": model}


def model_of(state: State) -> FittedModel:
    return release_1.unpickled(state) if "_outputs" in state else state["model"]
