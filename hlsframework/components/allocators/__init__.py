"""The built-in allocators."""

from typing import Any

from hlsframework.components.allocators.a_optimal import AOptimal
from hlsframework.components.allocators.auto import AutoAllocator
from hlsframework.components.allocators.equal import Equal
from hlsframework.components.allocators.neyman import Neyman
from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_allocators() -> dict[str, Any]:
    return {"equal": Equal, "neyman": Neyman, "a-optimal": AOptimal, "auto": AutoAllocator}
