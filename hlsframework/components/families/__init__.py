"""The built-in model families."""

from typing import Any

from hlsframework.components.families.kernel import KernelFamily
from hlsframework.components.families.link import LinkFamily
from hlsframework.components.families.network import NetworkFamily
from hlsframework.components.families.polynomial import PolynomialFamily
from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_families() -> dict[str, Any]:
    return {
        "polynomial": PolynomialFamily,
        "link": LinkFamily,
        "kernel": KernelFamily,
        "network": NetworkFamily,
    }
