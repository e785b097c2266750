"""The functions that a study file names."""

import functools
import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from hlsframework._errors import InputError, suggest


class NamedFunction:
    """A function that is pickled as its `name` and `folder`, so that a worker can find it too."""

    def __init__(self, name: str, folder: Path, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function, updated=())
        self._name, self._folder, self._function = name, folder, function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return named_function, (self._name, self._folder)

    def __repr__(self) -> str:
        return self._name


def named_function(name: str, folder: Path) -> Any:
    """What ``"module:function"`` or ``"file.py:function"`` stands for, seen from `folder`."""
    place, _, attributes = (part.strip() for part in name.rpartition(":"))
    if not place or not all(map(str.isidentifier, attributes.split("."))):
        raise InputError(
            f"{name!r} does not name a function. Write 'file.py:function' or 'module:function'."
        )
    found: Any = _module(place, folder)
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            public = [key for key in dir(found) if key[0] != "_" and callable(getattr(found, key))]
            raise InputError(f"{place} has no {attribute!r}. {suggest(attribute, public)}")
        found = getattr(found, attribute)
    # An object that is more than a function, such as an oracle, must keep its own type.
    is_function = callable(found) and hasattr(found, "__name__")
    return NamedFunction(name, folder, found) if is_function else found


def _module(place: str, folder: Path) -> ModuleType:
    path = (folder / place).resolve() if place.endswith(".py") else None
    if path and not path.is_file():
        raise InputError(f"There is no file {path}. Paths are relative to the study file.")
    # As for a script, the modules beside it can be imported.
    if (beside := str(path.parent if path else folder)) not in sys.path:
        sys.path.append(beside)
    try:
        return _run_file(path) if path else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename.startswith(beside)]
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise InputError(
            f"Importing {place} failed{where}: {type(error).__name__}: {error}"
        ) from error


def _run_file(path: Path) -> ModuleType:
    """The file as a module: under its own name, unless that name means another module."""
    name = path.stem
    rival = importlib.util.find_spec(name) if name.isidentifier() else None
    if rival and rival.origin and Path(rival.origin).resolve() == path:
        return importlib.import_module(name)
    name = f"_study_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
