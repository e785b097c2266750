"""Functions given as objects or, in a study file, by name."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from functools import cache, reduce
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import attrs

from hlsframework._errors import InputError


@attrs.frozen
class NamedFunction:
    """A function that travels to other processes as its name, and is imported there."""

    reference: str
    directory: Path

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        # The import is then part of a worker's start, which no run's timeout has to cover.
        return as_function, (self.reference, self.directory)

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return _load(self.reference, self.directory)


def as_function(given: Any, directory: str | PathLike[str] | None = None) -> Callable[..., Any]:
    """`given` itself, or the function that ``"module:name"`` or ``"file.py:name"`` stands for.

    Modules and files are looked for in `directory`, by default the current one.
    """
    if isinstance(given, str):
        folder = Path(directory or ".").absolute()
        _load(given, folder)
        return NamedFunction(given, folder)
    if not callable(given):
        raise InputError(f"The simulator must be a function, not {given!r}.")
    return given


def signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    """None for a compiled function that shows none. A decorator's own signature is what counts."""
    try:
        named = function.__wrapped__ if isinstance(function, NamedFunction) else function
        return inspect.signature(named, follow_wrapped=False)
    except (TypeError, ValueError):
        return None


@cache
def _load(reference: str, directory: Path) -> Callable[..., Any]:
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise InputError(
            f"{reference!r} does not name a function. Write 'module:function' or "
            "'file.py:function'."
        )
    try:
        function: Any = reduce(getattr, name.split("."), _module(source, directory))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import the function {reference!r} from {directory}: "
            f"{type(error).__name__}: {error}"
        ) from error
    if not callable(function):
        raise InputError(f"{reference!r} is {function!r}, which is not a function.")
    return function


def _module(source: str, directory: Path) -> ModuleType:
    path = directory / (source if source.endswith(".py") else f"{source}.py")
    if source.endswith(".py") or path.is_file():
        return _module_at(path)
    _make_importable(directory)
    return importlib.import_module(source)


@cache
def _module_at(path: Path) -> ModuleType:
    """Named after the whole path, so that two studies can each have their own ``model.py``."""
    name = f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    _make_importable(path.parent)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _make_importable(directory: Path) -> None:
    if str(directory) not in sys.path:
        sys.path.append(str(directory))
        importlib.invalidate_caches()
