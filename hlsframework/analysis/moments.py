"""The mean and the variance of a fit under the input law."""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.analysis.anova import Anova, anova
from hlsframework.analysis.curves import CurveAnova
from hlsframework.analysis.levels import normal_reach
from hlsframework.models.named import NamedOutputs


@attrs.frozen(eq=False)
class ModelMoments:
    """Each result has an entry for each column of the `outputs`.

    So have `parts`, which are None where there is no fit, their `misfits` and their `units`.
    """

    outputs: NamedOutputs
    parts: list[Anova | None]
    misfits: Floats
    units: Floats

    @classmethod
    def of(cls, outputs: NamedOutputs) -> "ModelMoments":
        model, parts, misfits = outputs.model, list[Anova | None](), list[float]()
        for number, (each, span) in enumerate(zip(outputs.readouts, outputs.spans, strict=True)):
            if not span:
                parts += [None] * each.width
                misfits += [np.nan] * each.width
            elif each.grid is None:
                parts.append(anova(model.inputs, model.outputs[span[0]]))
                misfits.append(model.outputs[span[0]].misfit)
            else:
                no_groups = np.zeros((0, model.inputs.dimension), dtype=bool)
                parts += CurveAnova.of(outputs.only([number]).scalars, each, no_groups).along()
                misfits += each.truncation.tolist()
        units = [each.unit for each in outputs.readouts for _ in range(each.width)]
        return cls(outputs, parts, np.array(misfits), np.array(units))

    def mean(self) -> Floats:
        means = self.units * [each.mean if each else np.nan for each in self.parts]
        return np.clip(means, *self.outputs.bounds)

    def mean_interval(self, level: float) -> tuple[Floats, Floats]:
        stds = self.units * [each.mean_std if each else np.nan for each in self.parts]
        return self.outputs.interval(self.mean(), normal_reach(level) * stds)

    def variance(self) -> Floats:
        return self._squared(np.array([each.variance if each else np.nan for each in self.parts]))

    def variance_interval(self, level: float) -> tuple[Floats, Floats]:
        reach, unknown = normal_reach(level), (np.nan, np.nan)
        low, high = np.transpose([p.variance_interval(reach) if p else unknown for p in self.parts])
        return self._squared(low), self._squared(high + self.misfits)

    def _squared(self, variances: Floats) -> Floats:
        """In the square of the user's units, where they may overflow or vanish."""
        with np.errstate(over="ignore", under="ignore"):
            return variances * self.units * self.units
