"""Greedy points, minimax allocation, robust fits and known means for hlsframework."""

from hlsframework import hookimpl
from hlsframework_design.greedy import Greedy
from hlsframework_design.known_mean import KnownMean
from hlsframework_design.minimax import Minimax
from hlsframework_design.robust import Robust

__all__ = ["Greedy", "KnownMean", "Minimax", "Robust"]


@hookimpl
def hls_samplers() -> dict[str, type]:
    return {"greedy": Greedy}


@hookimpl
def hls_allocators() -> dict[str, type]:
    return {"minimax": Minimax}


@hookimpl
def hls_decoders() -> dict[str, type]:
    return {"robust": Robust}


@hookimpl
def hls_projectors() -> dict[str, type]:
    return {"known-mean": KnownMean}
