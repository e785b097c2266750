"""Loads plugins, and reads their hooks into a catalogue of components."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import pluggy

from hlsframework._errors import PluginError, suggest
from hlsframework.contracts import hooks, protocols

KINDS: dict[str, tuple[str, type]] = {
    "basis": ("hls_bases", protocols.Basis),
    "sampler": ("hls_samplers", protocols.Sampler),
    "allocator": ("hls_allocators", protocols.Allocator),
    "decoder": ("hls_decoders", protocols.Decoder),
    "family": ("hls_families", protocols.Family),
    "noise": ("hls_noise_models", protocols.NoiseModel),
    "projector": ("hls_projectors", protocols.Projector),
    "oracle": ("hls_oracles", protocols.Oracle),
}
_HOOKS = {hook: kind for kind, (hook, _) in KINDS.items()}
_BUILT_IN = (
    "hlsframework.components.bases",
    "hlsframework.components.samplers",
    "hlsframework.components.allocators",
    "hlsframework.components.decoders",
    "hlsframework.components.families",
    "hlsframework.components.noise",
    "hlsframework.components.projectors",
    "hlsframework.oracles",
)


@attrs.frozen
class Entry:
    """A registered component. It is `installed` unless `register` added it."""

    factory: Callable[..., Any]
    package: str
    installed: bool = True


@attrs.frozen
class Problem:
    """Something amiss with the plugins: a broken rule if `is_error`, else a failed import."""

    message: str
    is_error: bool = True


@attrs.frozen
class Catalogue:
    """Every claim to each name, by kind, and why any plugin was `left_out`."""

    claims: dict[str, dict[str, list[Entry]]] = attrs.Factory(lambda: {k: {} for k in KINDS})
    left_out: list[Problem] = attrs.Factory(list)

    def discover(self) -> None:
        """Add the built-ins, then each installed plugin that loads."""
        from importlib.metadata import entry_points

        for module in _BUILT_IN:
            self._add(importlib.import_module(module), hooks.PROJECT)
        for point in sorted(entry_points(group=hooks.PROJECT), key=lambda p: (p.name, p.value)):
            package = point.dist.name if point.dist else point.module
            self._load(point.load, package, f"The plugin {point.value!r} (from {package})")

    def _load(self, load: Callable[[], object], package: str, title: str) -> None:
        try:
            self._add(load(), package)
        except (PluginError, pluggy.PluginValidationError) as error:
            self.left_out.append(Problem(f"{title} was refused: {error}"))
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            message = f"{title} failed to load ({cause}). Mend it, or uninstall {package}."
            self.left_out.append(Problem(message, is_error=False))

    def _add(self, plugin: object, package: str) -> None:
        for kind, name, factory in _offers(plugin):
            claims = self.claims[kind].setdefault(name, [])
            if (entry := Entry(factory, package)) not in claims:
                claims.append(entry)


def _offers(plugin: object) -> list[tuple[str, str, Callable[..., Any]]]:
    """The kind, name and factory of each of a plugin's components: all of them, or an error."""
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    callers = manager.get_hookcallers(plugin) or []
    _check_hooks(plugin, callers)
    return [
        (_HOOKS[caller.name], name, factory)
        for caller in callers
        if caller.has_spec()
        for offer in caller()
        for name, factory in _checked(offer, caller.name).items()
    ]


def _check_hooks(plugin: object, callers: list[pluggy.HookCaller]) -> None:
    """An unknown hook is a slip, unless it is marked as optional: it may be a later release's."""
    marked = {caller.name: caller.get_hookimpls() for caller in callers}
    for hook, implementations in marked.items():
        if hook not in _HOOKS and not all(each.optionalhook for each in implementations):
            raise PluginError(f"there is no hook named {hook!r}. {suggest(hook, _HOOKS)}")
    for hook in _HOOKS:
        if hook not in marked and callable(getattr(plugin, hook, None)):
            raise PluginError(f"its {hook} is not marked. Put @hlsframework.hookimpl above it.")
    if not marked:
        raise PluginError(f"it has no hook marked @hlsframework.hookimpl. {suggest('', _HOOKS)}")


def _checked(offer: object, hook: str) -> Mapping[str, Callable[..., Any]]:
    if isinstance(offer, Mapping) and all(
        name and isinstance(name, str) and callable(factory) for name, factory in offer.items()
    ):
        return offer
    raise PluginError(f"its {hook} returned {offer!r}. Return {{name: class or function}}.")
