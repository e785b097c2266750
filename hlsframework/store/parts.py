"""Digests of the parts that make up a simulator: its functions, their values, and its files.

Each is the same in every process, and wherever the study is moved. What lies in an installed
library counts by its name alone.
"""

import functools
import glob
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import CodeType
from typing import Any

import attrs
import numpy as np

LARGEST_FILE = 2**24  # a larger file or array counts by its size and a sample
_MOST_VALUES, _MOST_FILES, _DEEPEST = 20_000, 2000, 12  # to keep the search to about 0.1 s
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_OUR_FILES = ("*.sqlite", "*.sqlite-*", "*.sqlite.lock", "model.hls", "report.html", "*.pyc", ".*")


def code_parts(options: Mapping[str, Any]) -> dict[str, str]:
    """By name, each of the user's functions and classes, and each value that they refer to."""
    search = _Search()
    for name, value in options.items():
        search.note(name, value)
    return search.parts


def file_parts(oracle: Any, store: Path) -> dict[str, str]:
    """By name, each of a program's files and folders, less what the study itself writes there."""
    paths = [Path(each) for each in getattr(oracle, "sources", ())]
    folder = Path(getattr(oracle, "folder", None) or ".")
    for name in getattr(oracle, "files", ()) if paths or hasattr(oracle, "workdir") else ():
        matches = [name, *sorted(glob.glob(name, root_dir=folder))]
        paths += [folder / match for match in matches if (folder / match).is_dir()]
    workdir = folder / os.path.expanduser(getattr(oracle, "workdir", None) or store)
    parts: dict[str, str] = {}
    for path in dict.fromkeys(paths):
        if files := list(_files(path, store, workdir.resolve())):
            found = [(file.relative_to(path).as_posix(), _content(file)) for file in files]
            name = f"the {'folder' if path.is_dir() else 'file'} {path.name}"
            parts[name] = _digest([parts.get(name), found])
    return parts


def _files(path: Path, store: Path, workdir: Path) -> Iterator[Path]:
    def is_ours(each: Path) -> bool:
        beside = str(each.parent.resolve() / each.name).startswith(str(store))
        return beside or each.resolve() == workdir or any(map(each.match, _OUR_FILES))

    waiting = [path]
    for _ in range(_MOST_FILES):
        if waiting and not is_ours(each := waiting.pop()):
            with suppress(OSError):
                if each.is_dir():
                    waiting += sorted(each.iterdir(), reverse=True)
                elif each.is_file():
                    yield each


def _content(file: Path) -> str:
    with suppress(OSError), file.open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        return _digest([size, hashlib.sha256(stream.read(LARGEST_FILE)).hexdigest()])
    return ""


def _digest(description: Any) -> str:
    return hashlib.sha256(ascii(description).encode()).hexdigest()[:16]


class _Search:
    """Follows names from a function to what they stand for, and fills `parts` on the way."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._seen: dict[int, Any] = {}
        self._left, self._depth = _MOST_VALUES, 0

    def note(self, name: str, value: Any) -> None:
        self._add(f"the value of {name}", self._described(value))

    def _add(self, name: str, description: Any) -> None:
        self.parts[name] = _digest([self.parts.get(name), description])

    def _described(self, value: Any) -> Any:
        self._left -= 1
        if self._left < 0 or self._depth > _DEEPEST:
            return None
        self._depth += 1
        try:
            return self._description(value)
        except Exception:  # a user's object may do anything when it is looked at
            return type(value).__name__
        finally:
            self._depth -= 1

    def _description(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return os.path.basename(value) if os.path.isabs(value) else os.fspath(value)
        if value is None or isinstance(value, Number | bytes | range | np.generic):
            return str(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            sample = value.flat[:: 1 + value.nbytes // LARGEST_FILE]
            return value.shape, hashlib.sha256(sample.tobytes()).hexdigest()
        if isinstance(value, Mapping | Set | list | tuple | np.ndarray):
            items = value.items() if isinstance(value, Mapping) else value
            found = [self._described(each) for each, _ in zip(items, range(2000), strict=False)]
            return len(value), sorted(found, key=ascii) if isinstance(value, Set) else found
        if isinstance(value, functools.partial):
            return self._described([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            return self._described([value.__func__, value.__self__])
        if id(value) not in self._seen:
            self._seen[id(value)] = value
            if (inside := self._opened(value)) is not None:
                return inside
        return getattr(value, "__name__", type(value).__name__)

    def _opened(self, value: Any) -> Any:
        """Notes the parts of a function or class. Returns a description of any other object."""
        if inspect.ismodule(value):
            return None
        if (inner := getattr(value, "__wrapped__", getattr(value, "py_func", None))) is not None:
            self._described(inner)
        if inspect.isfunction(value):
            if _is_users(value.__code__.co_filename):
                self._note_function(value)
        elif inspect.isclass(value):
            for kind in filter(_is_users_class, value.__mro__):
                for name, member in vars(kind).items():
                    if name in ("__init__", "__call__") or not name.startswith(("__", "_abc")):
                        self.note(f"{kind.__name__}.{name}", getattr(member, "fget", member))
        elif _is_users_class(type(value)):
            self._described(type(value))
            for name, field in _fields(value).items():
                self.note(f"{type(value).__name__}.{name}", field)
        elif hasattr(value, "to_numpy"):
            return self._described(value.to_numpy())
        elif hasattr(value, "ppf") or hasattr(value, "icdf"):  # a scipy law
            quantile = getattr(value, "ppf", None) or value.icdf
            return np.array2string(np.asarray(quantile([0.1, 0.5, 0.9])), precision=6)
        elif type(value).__name__ in ("SimpleNamespace", "Namespace"):
            return self._described(vars(value))
        return None

    def _note_function(self, function: Any) -> None:
        code, cells = function.__code__, function.__closure__ or ()
        self._add(f"the code of {function.__name__}", _text(function))
        if defaults := [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]:
            self.note(f"a default of {function.__name__}", defaults)
        for name, cell in zip(code.co_freevars, cells, strict=True):
            with suppress(ValueError):  # a cell may still be empty
                self.note(name, cell.cell_contents)
        names = list(dict.fromkeys(name for each in _nested(code) for name in each.co_names))
        for name in filter(function.__globals__.__contains__, names):
            value = function.__globals__[name]
            if not inspect.ismodule(value):
                self.note(name, value)
            elif _is_users(getattr(value, "__file__", None)):
                for member in filter(vars(value).__contains__, names):
                    self.note(f"{name}.{member}", vars(value)[member])


def _text(function: Any) -> Any:
    """A lambda's source is the whole line that it stands on, so its bytecode serves instead."""
    if function.__code__.co_name != "<lambda>":
        with suppress(OSError):
            return inspect.getsource(function.__code__)
    return [
        (code.co_code, code.co_names, [_constant(each) for each in code.co_consts])
        for code in _nested(function.__code__)
    ]


def _constant(value: Any) -> Any:
    if isinstance(value, frozenset):
        return sorted(map(ascii, value))
    return None if inspect.iscode(value) else value


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _nested(inner)


def _fields(value: Any) -> dict[str, Any]:
    if attrs.has(type(value)):
        return attrs.asdict(value, recurse=False)
    slots = [name for name in getattr(value, "__slots__", ()) if hasattr(value, name)]
    return {name: getattr(value, name) for name in slots} | getattr(value, "__dict__", {})


def _is_users(file: str | None) -> bool:
    if file is None or file.startswith((_STANDARD_LIBRARY, "<frozen", _PACKAGE)):
        return False
    return "site-packages" not in file and "dist-packages" not in file


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return kind.__module__ == "__main__" or _is_users(getattr(module, "__file__", None))
