"""The built-in decoders."""

from typing import Any

from hlsframework.components.decoders.auto.decoder import AutoDecoder
from hlsframework.components.decoders.plain import Plain
from hlsframework.components.decoders.reweighted import Reweighted
from hlsframework.contracts import hookimpl

__all__: list[str] = []


@hookimpl
def hls_decoders() -> dict[str, Any]:
    return {"plain": Plain, "reweighted": Reweighted, "auto": AutoDecoder}
