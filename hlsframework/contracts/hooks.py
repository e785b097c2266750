"""The pluggy hooks. Each is called only to learn which components a plugin offers."""

from collections.abc import Callable, Mapping

import pluggy

from hlsframework.contracts.protocols import (
    Allocator,
    Basis,
    Decoder,
    Family,
    NoiseModel,
    Oracle,
    Projector,
    Sampler,
)

PROJECT = "hlsframework"
hookimpl = pluggy.HookimplMarker(PROJECT)
hookspec = pluggy.HookspecMarker(PROJECT)


@hookspec
def hls_bases() -> Mapping[str, Callable[..., Basis]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives a `Basis`."""
    raise NotImplementedError


@hookspec
def hls_samplers() -> Mapping[str, Callable[..., Sampler]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives a `Sampler`."""
    raise NotImplementedError


@hookspec
def hls_allocators() -> Mapping[str, Callable[..., Allocator]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives an `Allocator`."""
    raise NotImplementedError


@hookspec
def hls_decoders() -> Mapping[str, Callable[..., Decoder]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives a `Decoder`."""
    raise NotImplementedError


@hookspec
def hls_families() -> Mapping[str, Callable[..., Family]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives a `Family`."""
    raise NotImplementedError


@hookspec
def hls_noise_models() -> Mapping[str, Callable[..., NoiseModel]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives a `NoiseModel`."""
    raise NotImplementedError


@hookspec
def hls_projectors() -> Mapping[str, Callable[..., Projector]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives a `Projector`."""
    raise NotImplementedError


@hookspec
def hls_oracles() -> Mapping[str, Callable[..., Oracle]]:
    """Return ``{name: factory}``; a factory takes options by keyword and gives an `Oracle`."""
    raise NotImplementedError
