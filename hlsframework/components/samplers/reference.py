"""The ``reference`` sampler."""

import attrs
import numpy as np

from hlsframework.contracts import Sample, SamplerContext
from hlsframework.inputs.sequences import check_draws


@attrs.frozen(kw_only=True)
class Reference:
    """Draws from the input law, with equal weights.

    `draws` is ``"independent"``, or a scrambled ``"halton"`` or ``"sobol"`` sequence.
    """

    draws: str = attrs.field(default="independent", converter=check_draws)

    def sample(self, context: SamplerContext) -> Sample:
        points = context.inputs.sample(context.n_points, context.rng, draws=self.draws)
        return Sample(points, np.ones(len(points)))
