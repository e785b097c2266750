"""The built-in noise models."""

from typing import Any

from hlsframework.components.noise.smooth import AutoNoise, ConstantNoise, InputNoise
from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_noise_models() -> dict[str, Any]:
    return {"auto": AutoNoise, "inputs": InputNoise, "constant": ConstantNoise}
