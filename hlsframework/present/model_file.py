"""The model file. Its format is described in docs/model-file.md."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework._errors import HLSError, InputError, PluginError
from hlsframework.contracts import RestoreContext, registry
from hlsframework.inputs.codec import saved_array
from hlsframework.models.named import NamedOutputs
from hlsframework.models.record import FittedModel
from hlsframework.models.saved import restored, space_state
from hlsframework.present.archive import as_read, decode, read_document, write_archive
from hlsframework.present.codec import FORMAT, VERSION, model_state, restore_model
from hlsframework.present.parts import is_built_in, model_parts
from hlsframework.present.soundness import check_model

_CHECK_POINTS = 5  # few, since a random subspace runs the simulator to predict
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError, RuntimeError)
_NONSENSE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


def save(model: FittedModel, path: str | os.PathLike[str]) -> None:
    target = _path(path)
    _check_loadable(model)
    points = model.design.points[:: -(-len(model.design.points) // _CHECK_POINTS)]
    state = model_state(model) | {"check": {"points": points, "predictions": _said(model, points)}}
    try:
        write_archive(Path(os.path.realpath(target)), state)
    except OSError as error:
        raise InputError(
            f"The model cannot be written to {str(target)!r}: {error.strerror}. Choose a file in "
            "a folder that exists and is writable."
        ) from error


def read(path: str | os.PathLike[str], field: Any) -> FittedModel:
    source = _path(path)
    try:
        file = source.open("rb")
    except OSError as error:
        raise InputError(f"The model {str(source)!r} cannot be read: {error.strerror}.") from None
    with file, _damage_explained(source), zipfile.ZipFile(file) as archive:
        document = read_document(archive)
        check_version(document, repr(str(source)))
        state = decode(document, archive)
    with _damage_explained(source, field), np.errstate(all="ignore"):
        model = restore_model(state, field)
        check_model(model)
        _check_predictions(model, state["check"], source)
    return model


def _check_loadable(model: FittedModel) -> None:
    """A file that could never be loaded is no use, and the model may be gone by then."""
    for kind, part in model_parts(model):
        if not is_built_in(part):
            _check_restorable(kind, part, model)
    try:
        check_model(model)
    except HLSError:
        raise
    except ValueError as error:
        raise InputError(
            f"This model cannot be saved, as {error}. Pickle it to keep it as it is."
        ) from error


def _check_restorable(kind: str, part: Any, model: FittedModel) -> None:
    refusal = f"This model cannot be saved, as its {type(part).__qualname__}"
    mend = f"Mend the {kind} plugin, or pickle the model."
    try:
        state = as_read(space_state(part) if kind == "basis" else part.state())
        name = state[kind]
    except HLSError:
        raise
    except Exception as error:
        raise PluginError(f"{refusal} has no usable state() ({_cause(error)}). {mend}") from error
    entry = registry.entries(kind).get(str(name))
    if entry is None or not hasattr(entry.factory, "restore"):
        fault = "is not registered" if entry is None else "has no restore() method"
        raise PluginError(f"{refusal} belongs to the {kind} {name!r}, which {fault}. {mend}")
    if kind == "basis":  # which may need the field that only `load` is given
        return
    try:
        restored(kind, state, RestoreContext(state=state, inputs=model.inputs))
    except InputError:  # it asks for that field
        return
    except Exception as error:
        raise PluginError(f"{refusal} cannot be restored ({_cause(error)}). {mend}") from error


def _cause(error: BaseException) -> str:
    if isinstance(error, KeyError):
        return f"{error!s:.200} is missing"
    return str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A model file is given by its path, such as 'model.hls', not {path!r}.")
    return Path(path).expanduser()


@contextmanager
def _damage_explained(source: Path, field: Any = None) -> Iterator[None]:
    try:
        yield
    except HLSError:
        raise
    except (*_UNREADABLE, *_NONSENSE) as error:
        cause = _cause(error)
        if field is not None:
            raise InputError(
                f"{str(source)!r} cannot be loaded with this field ({cause}). Give the one that "
                "the model was fitted with; if it is, the file is damaged."
            ) from error
        raise InputError(
            f"{str(source)!r} is not a model file, or it is damaged or cut short ({cause}). Copy "
            "it again, or save the model again."
        ) from error


def check_version(document: State, source: str) -> None:
    version = document["version"]
    if document["format"] != FORMAT or type(version) is not int or version < 1:
        raise ValueError(f"it is marked {document['format']!r}, version {version!r}")
    if version > VERSION:
        raise InputError(
            f"{source} holds a model of version {version}, and this release reads up to "
            f"version {VERSION}. Upgrade hlsframework."
        )


def _said(model: FittedModel, points: Floats) -> Floats:
    """The predictions, with 0 for an output that has no fit."""
    outputs = NamedOutputs(model)
    fitted = [each.count > 0 for each in outputs.readouts for _ in range(each.width)]
    return np.where(fitted, outputs.value(points), 0)


def _check_predictions(model: FittedModel, check: State, source: Path) -> None:
    """Catch functions or plugins that have changed since the model was saved."""
    points = saved_array(check, "points", (None, model.inputs.dimension))
    now = _said(model, points)
    saved = saved_array(check, "predictions", now.shape)
    tolerance = 1e-6 * np.ptp(saved, axis=0) + 1e-9 * np.abs(saved).max(axis=0)
    difference = np.abs(now - saved)
    if not (difference <= tolerance).all():
        raise InputError(
            f"{str(source)!r} no longer predicts what it did when it was saved: it is off by "
            f"{difference.max():.3g}. Give the same field or functions, and the same release of "
            "any plugin, that it was fitted with."
        )
