"""The ``exact`` sampler."""

import attrs
import numpy as np

from hlsframework._errors import InputError
from hlsframework.contracts import ExactSpace, Sample, SamplerContext, evaluate_in_blocks
from hlsframework.inputs.sequences import check_draws, unit_points


@attrs.frozen(kw_only=True)
class Exact:
    """Draws from the Christoffel law of the space itself.

    With Phi the sum of the squared basis functions, the law is (Phi / n) mu and the weights are
    n / Phi. `draws` is ``"independent"``, or a scrambled ``"halton"`` or ``"sobol"`` sequence.
    """

    draws: str = attrs.field(default="sobol", converter=check_draws)

    def sample(self, context: SamplerContext) -> Sample:
        space = context.space
        if not isinstance(space, ExactSpace):
            raise InputError(
                "The 'exact' sampler needs a basis with a known Christoffel law, such as "
                "polynomials in independent inputs. Use the 'discretized' sampler."
            )
        dimension = context.inputs.dimension
        unit = unit_points(context.n_points, dimension, context.rng, draws=self.draws)
        points = space.christoffel_points(unit)
        phi = [np.sum(values**2, axis=1) for _, values in evaluate_in_blocks(space, points)]
        return Sample(points, space.size / np.concatenate(phi))
