"""B-spline and Fourier bases for hlsframework."""

from hlsframework import hookimpl
from hlsframework_bases.bases import Fourier, Spline

__all__ = ["Fourier", "Spline"]


@hookimpl
def hls_bases() -> dict[str, type]:
    return {"spline": Spline, "fourier": Fourier}
