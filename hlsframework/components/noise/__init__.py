"""The built-in noise models."""

from typing import Any

from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_noise_models() -> dict[str, Any]:
    return {}
