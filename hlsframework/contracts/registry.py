"""Finds components by name."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import attrs
import pluggy

from hlsframework._errors import InputError, suggest
from hlsframework.contracts import hooks, protocols

KINDS: dict[str, tuple[str, type]] = {
    "basis": ("hls_bases", protocols.Basis),
    "sampler": ("hls_samplers", protocols.Sampler),
    "allocator": ("hls_allocators", protocols.Allocator),
    "decoder": ("hls_decoders", protocols.Decoder),
    "projector": ("hls_projectors", protocols.Projector),
    "oracle": ("hls_oracles", protocols.Oracle),
}
_BUILT_IN = (
    "hlsframework.components.bases",
    "hlsframework.components.samplers",
    "hlsframework.components.allocators",
    "hlsframework.components.decoders",
    "hlsframework.components.projectors",
    "hlsframework.oracles",
)


@attrs.frozen
class Entry:
    """A registered component."""

    factory: Callable[..., Any]
    package: str


@cache
def _manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    for module in _BUILT_IN:
        manager.register(importlib.import_module(module))
    manager.load_setuptools_entrypoints(hooks.PROJECT)
    return manager


def entries(kind: str) -> dict[str, Entry]:
    """Every registered component of one kind, by name."""
    return {
        name: Entry(factory, implementation.plugin_name.partition(".")[0])
        for implementation in getattr(_manager().hook, KINDS[kind][0]).get_hookimpls()
        for name, factory in implementation.function().items()
    }


def factory(kind: str, name: object) -> Callable[..., Any]:
    """The factory registered under `name`."""
    known = entries(kind)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"There is no {kind} named {name!r}. {suggest(name, known)}")
    return known[name].factory


def resolve(kind: str, given: object) -> Any:
    """The component meant by a name, a mapping of ``name`` and options, or an instance."""
    if isinstance(given, str):
        given = {"name": given}
    if isinstance(given, Mapping):
        options = dict(given)
        if "name" not in options:
            raise InputError(f"The {kind} {options!r} has no 'name'. {suggest('', entries(kind))}")
        given = _build(kind, options.pop("name"), options)
    if isinstance(given, type) or not isinstance(given, KINDS[kind][1]):
        raise InputError(
            f"{given!r} is not a {kind}. Give a registered name, a mapping with a 'name' and "
            f"options, or an instance of a {kind} class."
        )
    return given


def describe(kind: str, component: object) -> str:
    """How an error names a component: its kind, its registered name and its package."""
    cls = type(component)
    for name, entry in entries(kind).items():
        if entry.factory is cls:
            return f"{kind} {name!r} (from {entry.package})"
    return f"{kind} {cls.__qualname__} (from {cls.__module__})"


def _build(kind: str, name: str, options: dict[str, Any]) -> Any:
    make = factory(kind, name)
    signature = inspect.signature(make)
    try:
        signature.bind(**options)
    except TypeError as error:
        unknown = [key for key in options if key not in signature.parameters]
        if not unknown:
            raise InputError(f"The {kind} {name!r} is {error}.") from None
        raise InputError(
            f"The {kind} {name!r} has no option {unknown[0]!r}. "
            f"{suggest(unknown[0], signature.parameters)}"
        ) from None
    return make(**options)
