"""A model family for oscillations, and a power law of noise, for hlsframework."""

from hlsframework import hookimpl
from hlsframework_periodic.family import Periodic
from hlsframework_periodic.power_law import PowerLaw

__all__ = ["Periodic", "PowerLaw"]


@hookimpl
def hls_families() -> dict[str, type]:
    return {"periodic": Periodic}


@hookimpl
def hls_noise_models() -> dict[str, type]:
    return {"power-law": PowerLaw}
