"""Finds components by name."""

import inspect
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, overload

from hlsframework._errors import HLSError, HLSWarning, InputError, PluginError, suggest
from hlsframework.contracts.discovery import KINDS, Catalogue, Entry, Problem

_Factory = TypeVar("_Factory", bound=Callable[..., Any])
_lock = threading.RLock()
_loaded: Catalogue | None = None


@overload
def register(kind: str, name: str) -> Callable[[_Factory], _Factory]: ...
@overload
def register(kind: str, name: str, factory: _Factory) -> _Factory: ...
def register(kind: str, name: str, factory: Any = None) -> Any:
    """Make a component known by `name` in this process, with no packaging.

    Without `factory` this is a decorator. A module that registers a name again replaces its own
    component, so a notebook cell can be rerun; a name that is another's is a `PluginError`.

    Parameters
    ----------
    kind : "basis", "sampler", "allocator", "decoder", "family", "noise", "projector" or "oracle"
    name : str
    factory : class or function
        It takes the component's options by keyword.
    """
    claims = _claims(kind)
    if not isinstance(name, str) or not name:
        raise InputError(f"A {kind}'s name must be a string that is not empty, not {name!r}.")
    owner = sys._getframe(1).f_globals.get("__name__", "__main__")

    def add(factory: _Factory) -> _Factory:
        if not callable(factory):
            raise InputError(f"Register the {kind}'s class or a function, not {factory!r}.")
        entry = Entry(factory, owner, installed=False)
        rivals = [e for e in claims.get(name, []) if e.installed or e.package != owner]
        if rivals:
            raise PluginError(_clash(kind, name, [*rivals, entry]))
        claims[name] = [entry]
        return factory

    return add if factory is None else add(factory)


def resolve(kind: str, given: object) -> Any:
    """The component meant by a name, a mapping of ``name`` and options, or an instance."""
    protocol = KINDS[_known_kind(kind)][1]
    if isinstance(given, str):
        given = {"name": given}
    if isinstance(given, Mapping):
        options = dict(given)
        if "name" not in options:
            raise InputError(f"The {kind} {options!r} has no 'name'. {suggest('', entries(kind))}")
        name = options.pop("name")
        given = _build(kind, name, options)
        if not isinstance(given, protocol):
            raise PluginError(
                f"The {kind} {name!r} (from {entries(kind)[name].package}) has no method "
                f"{_method(protocol)}(), which every {kind} needs."
            )
    if isinstance(given, type) or not isinstance(given, protocol):
        raise InputError(
            f"{given!r} is no {kind}. Give a registered name, a mapping with a 'name' and "
            f"options, or an instance of a class with the method {_method(protocol)}()."
        )
    return given


def entries(kind: str) -> dict[str, Entry]:
    """Every registered component of one kind, by name."""
    return {name: claims[0] for name, claims in _claims(kind).items()}


def factory(kind: str, name: object) -> Callable[..., Any]:
    """The factory registered under `name`."""
    known = _claims(kind)
    if not isinstance(name, str) or name not in known:
        causes = "".join(f"\n{problem.message}" for problem in _catalogue().left_out)
        raise InputError(f"There is no {kind} named {name!r}. {suggest(name, known)}{causes}")
    if len(known[name]) > 1:
        raise PluginError(_clash(kind, name, known[name]))
    return known[name][0].factory


def describe(kind: str, component: object) -> str:
    """How an error names a component: its kind, its registered name and its package."""
    cls = type(component)
    for name, claims in _claims(kind).items():
        for entry in claims:
            if entry.factory is cls:
                return f"{kind} {name!r} (from {entry.package})"
    return f"{kind} {cls.__qualname__} (from {cls.__module__})"


def problems() -> list[Problem]:
    """The plugins that were left out, and the names that are claimed more than once."""
    clashes = [
        Problem(_clash(kind, name, claims))
        for kind in KINDS
        for name, claims in _claims(kind).items()
        if len(claims) > 1
    ]
    return [*_catalogue().left_out, *clashes]


def _catalogue() -> Catalogue:
    global _loaded
    with _lock:
        if _loaded is None:
            # Set before it is filled, as a plugin may look up a built-in while it is imported.
            _loaded = Catalogue()
            try:
                _loaded.discover()
            except BaseException:
                _loaded = None
                raise
            for problem in _loaded.left_out:
                warnings.warn(problem.message, HLSWarning, stacklevel=2)
        return _loaded


def _known_kind(kind: object) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{kind!r} is not a kind of component. {suggest(kind, KINDS)}")
    return kind


def _claims(kind: str) -> dict[str, list[Entry]]:
    return _catalogue().claims[_known_kind(kind)]


def _clash(kind: str, name: str, claims: list[Entry]) -> str:
    packages = " and ".join(entry.package for entry in claims)
    return f"The {kind} name {name!r} is claimed by {packages}. Rename or uninstall one of them."


def _method(protocol: type) -> str:
    return next(name for name in vars(protocol) if not name.startswith("_"))


def _build(kind: str, name: str, options: dict[str, Any]) -> Any:
    make = factory(kind, name)
    try:
        return make(**options)
    except HLSError:
        raise
    except (TypeError, ValueError) as error:
        fault = _misfit(inspect.signature(make), options) or f"cannot take its options: {error}"
        raise InputError(f"The {kind} {name!r} {fault}") from error


def _misfit(signature: inspect.Signature, options: dict[str, Any]) -> str | None:
    """Why the names in `options` do not suit `signature`, if they do not."""
    known = signature.parameters
    if not any(option.kind is option.VAR_KEYWORD for option in known.values()):
        for key in options:
            if key not in known:
                return f"has no option {key!r}. {suggest(key, known)}"
    for key, option in known.items():
        variadic = option.kind in (option.VAR_KEYWORD, option.VAR_POSITIONAL)
        if option.default is option.empty and key not in options and not variadic:
            return f"is missing the required option {key!r}."
    return None
