"""What a pickle of a `Surrogate` holds: the model file's content, so that private classes can move.

A part that the content alone would not bring back in another process stays in it as an object.
"""

from typing import Any

from hlsframework._arrays import State
from hlsframework.contracts import registry
from hlsframework.inputs import Domain
from hlsframework.models.record import FittedModel
from hlsframework.present.archive import as_read
from hlsframework.present.codec import model_state, restore_model
from hlsframework.present.model_file import check_version
from hlsframework.present.parts import is_built_in, predictor_parts
from hlsframework.surrogate import release_1


def state_of(model: FittedModel) -> State:
    return model_state(model, keep=_stays_whole)


def model_of(state: State) -> FittedModel:
    if "_outputs" in state:
        return release_1.unpickled(state)
    check_version(state, "The pickle")
    return restore_model(state)


def _stays_whole(kind: str, part: Any) -> bool:
    if kind == "inputs":
        return isinstance(part, Domain)  # for its predicate
    parts = predictor_parts(part) if kind == "family" else [(kind, part)]
    return not all(_restores_anywhere(*each) for each in parts)


def _restores_anywhere(kind: str, part: Any) -> bool:
    if kind == "basis":  # any other may hold the user's code
        return is_built_in(part) and part.state()["basis"] == "polynomial"
    if is_built_in(part):
        return True
    try:
        entry = registry.entries(kind)[as_read(part.state())[kind]]
    except Exception:  # a plugin's own way of saying that it cannot be saved
        return False
    return entry.installed and hasattr(entry.factory, "restore")
