"""The built-in projectors."""

from typing import Any

from hlsframework.components.projectors.cone import Cone
from hlsframework.components.projectors.linear import Linear
from hlsframework.components.projectors.shape import Shape
from hlsframework.contracts import hookimpl

__all__: list[str] = ["Shape"]


@hookimpl
def hls_projectors() -> dict[str, Any]:
    return {"cone": Cone, "shape": Shape, "linear": Linear}
