"""The mean and the variance of a fit under the input law."""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.analysis.anova import Anova, anova
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.record import FittedModel


@attrs.frozen(eq=False)
class ModelMoments:
    """Each result has an entry for each output of the `model`."""

    model: FittedModel
    parts: list[Anova]

    @classmethod
    def of(cls, model: FittedModel) -> "ModelMoments":
        return cls(model, [anova(model.inputs, output) for output in model.outputs])

    def mean(self) -> Floats:
        return np.clip([each.mean for each in self.parts], *self.model.bounds)

    def mean_interval(self, level: float) -> tuple[Floats, Floats]:
        margin = normal_reach(level) * np.array([each.mean_std for each in self.parts])
        return self.model.interval(self.mean(), margin)

    def variance(self) -> Floats:
        return np.array([each.variance for each in self.parts])

    def variance_interval(self, level: float) -> tuple[Floats, Floats]:
        reach = normal_reach(level)
        low, high = np.transpose([each.variance_interval(reach) for each in self.parts])
        return low, high + [output.misfit for output in self.model.outputs]
