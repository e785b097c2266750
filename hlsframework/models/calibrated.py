"""A blend whose error bars have been set by held-out runs."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework.contracts import Inputs, RestoreContext
from hlsframework.models.blend import Blend
from hlsframework.models.random_errors import rough_field


@attrs.frozen(kw_only=True, eq=False)
class Calibrated:
    """The values of `blend`, with the variance `factor` var(x) + `misfit` + `shift`.

    `misfit` is error that varies quickly with x, and `shift` is error that all points share.
    """

    inputs: Inputs
    blend: Blend
    factor: float
    misfit: float
    shift: float

    def value(self, points: Floats) -> Floats:
        return self.blend.value(points)

    def gradient(self, points: Floats) -> Floats:
        return self.blend.gradient(points)

    def variance(self, points: Floats) -> Floats:
        return self.factor * self.blend.variance(points) + self.misfit + self.shift

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        own, rough = self.blend.draws(count, rng), rough_field(self.inputs, self.misfit, count, rng)
        shifts = np.sqrt(self.shift) * rng.standard_normal(count)
        return lambda points: np.sqrt(self.factor) * own(points) + rough(points) + shifts

    def state(self) -> State:
        own = {"factor": self.factor, "misfit": self.misfit, "shift": self.shift}
        return self.blend.state() | own

    @classmethod
    def restore(cls, context: RestoreContext) -> "Calibrated":
        state = context.state
        return cls(
            inputs=context.inputs,
            blend=Blend.restore(context),
            factor=state["factor"],
            misfit=state["misfit"],
            shift=state["shift"],
        )
