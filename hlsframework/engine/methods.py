"""The methods, each a choice of components."""

from typing import Any

import attrs

from hlsframework._errors import InputError, suggest
from hlsframework.contracts import ExactSpace, Space

_BOOSTED = {"name": "boosted", "sampler": "discretized"}


@attrs.frozen(kw_only=True)
class Method:
    """Default components, and the shape of the rounds.

    `sampler` serves a space that can be sampled exactly, and `grid_sampler` any other. An
    `adaptive` method refits between rounds; one without `replicates` runs each point once.
    """

    sampler: Any = "exact"
    grid_sampler: Any = attrs.Factory(_BOOSTED.copy)
    allocator: str
    decoder: str
    adaptive: bool = False
    replicates: bool = True

    def sampler_for(self, space: Space) -> Any:
        return self.sampler if isinstance(space, ExactSpace) else self.grid_sampler


METHODS = {
    "auto": Method(
        sampler="auto", grid_sampler="auto", allocator="auto", decoder="auto", adaptive=True
    ),
    "hls-0": Method(allocator="equal", decoder="plain"),
    "hls-1": Method(allocator="neyman", decoder="plain"),
    "hls-2": Method(allocator="a-optimal", decoder="reweighted"),
    "erm": Method(
        sampler="reference",
        grid_sampler="reference",
        allocator="equal",
        decoder="plain",
        replicates=False,
    ),
}


def method_named(name: object) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method named {name!r}. {suggest(name, METHODS)}")
    return METHODS[name]
