"""The built-in bases."""

from typing import Any

from hlsframework.components.bases.polynomial import Polynomial
from hlsframework.contracts import hookimpl

__all__: list[str] = ["Polynomial"]


@hookimpl
def hls_bases() -> dict[str, Any]:
    return {"polynomial": Polynomial}
