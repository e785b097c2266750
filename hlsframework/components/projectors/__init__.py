"""The built-in projectors."""

from typing import Any


from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_projectors() -> dict[str, Any]:
    return {}
