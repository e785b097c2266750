"""The round trip of a space, a predictor or a noise function through a model file."""

import tempfile
import zipfile
from pathlib import Path
from typing import Any

from hlsframework._arrays import State
from hlsframework.contracts import Inputs, RestoreContext, registry
from hlsframework.models.saved import restored
from hlsframework.present.archive import decode, read_document, write_archive
from hlsframework.testing.runner import Breach, require


def saved_and_restored(kind: str, part: Any, inputs: Inputs, field: Any = None) -> Any:
    """What the component of that `kind` makes of ``part.state()``, read from a real archive."""
    state = _through_an_archive(part.state())
    name = state.get(kind)
    require(name in registry.entries(kind), f"state()[{kind!r}] is {name!r}, not a registered name")
    return restored(kind, state, RestoreContext(state=state, inputs=inputs, field=field))


def _through_an_archive(state: State) -> State:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.hls")
        try:
            write_archive(path, state)
        except TypeError as error:
            raise Breach(f"its state cannot be saved: {error}") from None
        with zipfile.ZipFile(path) as archive:
            return decode(read_document(archive), archive)
