"""The built-in samplers."""

from typing import Any

from hlsframework.components.samplers.auto import AutoSampler
from hlsframework.components.samplers.boosted import Boosted
from hlsframework.components.samplers.discretized import Discretized
from hlsframework.components.samplers.exact import Exact
from hlsframework.components.samplers.fixed import Fixed
from hlsframework.components.samplers.reference import Reference
from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_samplers() -> dict[str, Any]:
    return {
        "auto": AutoSampler,
        "exact": Exact,
        "discretized": Discretized,
        "boosted": Boosted,
        "reference": Reference,
        "fixed": Fixed,
    }
