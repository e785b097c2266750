"""The parts of a model that a component owns: its spaces, predictors and noise functions."""

from collections.abc import Iterator
from typing import Any

from hlsframework.contracts import Predictor
from hlsframework.models.blend import Blend
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion
from hlsframework.models.kernel import Kernel
from hlsframework.models.link import Linked
from hlsframework.models.network import Network
from hlsframework.models.record import FittedModel


def is_built_in(part: object) -> bool:
    """A plugin's subclass is not, since it may predict in its own way."""
    return type(part).__module__.startswith("hlsframework.")


def model_parts(model: FittedModel) -> Iterator[tuple[str, Any]]:
    """Each part, after the kind of component that restores it."""
    yield "basis", model.space
    for output in model.outputs:
        yield "noise", output.noise
        yield from predictor_parts(output.predictor)


def predictor_parts(predictor: Predictor) -> Iterator[tuple[str, Any]]:
    """`predictor` itself, and then all that it holds."""
    yield "family", predictor
    match predictor:
        case Calibrated():
            yield from predictor_parts(predictor.blend)
        case Blend():
            for member in predictor.members:
                yield from predictor_parts(member)
        case Linked():
            yield from predictor_parts(predictor.inner)
        case Expansion():
            yield "basis", predictor.space
        case Kernel() | Network():
            yield "basis", predictor.coordinates.space
