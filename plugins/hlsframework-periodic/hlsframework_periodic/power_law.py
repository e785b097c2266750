"""The ``power-law`` noise model."""

from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework.contracts import NoiseContext, RestoreContext
from hlsframework_periodic.waves import Floats

_MAX_POWER = 4.0
_LOG_FLOORS = -28.0, 7.0  # from a floor that is 1e-12 of the largest variance to all floor


@attrs.frozen
class PowerLaw:
    """A variance that is a constant plus a power of the mean's size.

    The power is 1 for counts, and 2 for noise in proportion to the mean.
    """

    def fit(self, context: NoiseContext) -> "Power":
        """By maximum likelihood, taking each estimate as a scaled chi-square.

        With variance = factor * shape, the best factor is the weighted mean of estimate / shape.
        What is left to minimise is log(factor) plus the weighted mean of log(shape).
        """
        unit = float(np.abs(context.means).max()) or 1.0
        weights = context.freedom / context.freedom.sum()
        level = float(weights @ context.variances)
        if level == 0:
            return Power(factor=0.0, floor=1.0, power=0.0, unit=unit)

        def law(settings: Floats) -> Power:
            shape = Power(factor=1.0, floor=np.exp(settings[0]), power=settings[1], unit=unit)
            ratios = context.variances / shape.variance(context.points, context.means)
            return attrs.evolve(shape, factor=float(weights @ ratios))

        def deviance(settings: Floats) -> float:
            return weights @ np.log(law(settings).variance(context.points, context.means) / level)

        bounds = [_LOG_FLOORS, (0, _MAX_POWER)]
        return law(scipy.optimize.minimize(deviance, [-2.0, 1.0], bounds=bounds).x)

    @staticmethod
    def restore(context: RestoreContext) -> "Power":
        return Power(**context.state["law"])


@attrs.frozen(kw_only=True)
class Power:
    """factor * (floor + |mean / unit|^power)."""

    factor: float
    floor: float
    power: float
    unit: float

    def variance(self, points: Floats, means: Floats) -> Floats:
        return self.factor * (self.floor + np.abs(means / self.unit) ** self.power)

    def state(self) -> dict[str, Any]:
        law = {"factor": self.factor, "floor": self.floor, "power": self.power, "unit": self.unit}
        return {"noise": "power-law", "law": law}
