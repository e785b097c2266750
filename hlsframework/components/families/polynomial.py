"""The ``polynomial`` family."""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.contracts import DecoderContext, FamilyContext, Predictor, RestoreContext, resolve
from hlsframework.models.expansion import Expansion


@attrs.frozen
class PolynomialFamily:
    """The linear fit itself: polynomials, unless the study was given another basis."""

    quick = True

    def fit(self, context: FamilyContext) -> Predictor:
        return context.linear or auto_expansion(context, context.means, context.variances)

    @staticmethod
    def restore(context: RestoreContext) -> Predictor:
        return Expansion.restore(context)


def auto_expansion(
    context: FamilyContext, means: Floats, variances: Floats, **options: int
) -> Expansion:
    """The ``auto`` decoder's fit of `means`, with those `variances`, at the context's points."""
    request = DecoderContext(
        inputs=context.inputs,
        space=context.space,
        points=context.points,
        weights=context.weights,
        counts=context.counts,
        means=means,
        noise_std=np.sqrt(variances * context.counts),
        output=context.output,
        gradients=context.gradients,
    )
    return Expansion.of_fit(
        resolve("decoder", {"name": "auto", **options}).decode(request), request
    )
