"""Saved parts of a model, each of which names the component that can rebuild it."""

from typing import Any

import attrs

from hlsframework._arrays import State
from hlsframework._errors import InputError, PluginError
from hlsframework.contracts import RestoreContext, SavableSpace, Space, registry


def space_state(space: Space) -> State:
    if not isinstance(space, SavableSpace):
        raise InputError(
            f"This model cannot be saved, as its space, {type(space).__qualname__}, has no state() "
            "method. Give it one (see hlsframework.contracts.SavableSpace), or pickle the model."
        )
    return space.state()


def restored(kind: str, state: State, context: RestoreContext) -> Any:
    """The space, predictor or noise function that the component ``state[kind]`` saved."""
    return restorer(kind, state[kind])(attrs.evolve(context, state=state))


def restorer(kind: str, name: object) -> Any:
    try:
        factory = registry.factory(kind, name)
    except InputError as error:
        raise InputError(
            f"The model file needs the {kind} {name!r}. Install the plugin that has it. {error}"
        ) from None
    if not hasattr(factory, "restore"):
        raise PluginError(f"The {kind} {name!r} has no restore() method, which a model file needs.")
    return factory.restore
