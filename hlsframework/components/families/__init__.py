"""The built-in model families."""

from typing import Any

from hlsframework.components.families.polynomial import PolynomialFamily
from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_families() -> dict[str, Any]:
    return {"polynomial": PolynomialFamily}
