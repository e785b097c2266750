"""The runs in standard units, as the kernel and the networks fit them."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.components.bases import Polynomial
from hlsframework.components.tails import tail_variance
from hlsframework.contracts import BasisContext, FamilyContext, ProductSpace
from hlsframework.inputs.law import IndependentInputs
from hlsframework.models.coordinates import Coordinates

_FEW_INPUTS = 10  # up to this many, a family finds the inert ones by itself
_LEAST_INFLUENCE = 1e-3  # the share of the variance below which one of many inputs is left out
_PROBES = 512


@attrs.frozen(eq=False)
class StandardRuns:
    """Coordinates `z`, (size, m), and `means` less their `centre`, over their `scale`.

    A mean's variance about a fit is ``noise + misfit * spread``: a point that stands for less of
    the input law is allowed more misfit.
    """

    z: Floats
    means: Floats
    noise: Floats
    spread: Floats
    centre: float
    scale: float

    @classmethod
    def of(cls, context: FamilyContext, coordinates: Coordinates, most: int) -> "StandardRuns":
        """Of at `most` so many of the points, in random order."""
        weights = context.weights / context.weights.mean()
        centre = float(np.average(context.means, weights=weights))
        square = np.average((context.means - centre) ** 2, weights=weights)
        scale = float(np.sqrt(square or context.variances.mean()) or 1e-16 * abs(centre) or 1e-100)
        noise = context.variances + tail_variance(context.variances, weights)
        rows = context.rng.permutation(len(weights))[:most]
        z = np.ascontiguousarray(coordinates.of(context.points[rows]))
        means = (context.means[rows] - centre) / scale
        return cls(z, means, noise[rows] / scale**2, 1 / weights[rows], centre, scale)

    def precisions(self, misfit: float) -> Floats:
        return 1 / (self.noise + misfit * self.spread)


def leading_coordinates(context: FamilyContext, most: int) -> Coordinates | None:
    """At `most` so many, of the inputs that matter most. None if no input varies."""
    # Under a dependent law, too, each coordinate is to belong to one input.
    margins = IndependentInputs(context.inputs.names, context.inputs.marginals)
    space = Polynomial(1).build(BasisContext(inputs=margins, budget=1, rng=context.rng))
    assert isinstance(space, ProductSpace)
    owners = space.indices[1:].argmax(axis=1)
    if not len(owners):
        return None
    kept: Ints = np.arange(len(owners))
    if len(owners) > min(most, _FEW_INPUTS) and context.linear is not None:
        influence = _influences(context)[owners]
        kept = np.argsort(-influence, kind="stable")
        kept = kept[(np.arange(len(kept)) < _FEW_INPUTS) | (influence[kept] > _LEAST_INFLUENCE)]
    return Coordinates(space.with_indices(space.indices[[0, *np.sort(kept[:most]) + 1]]))


def _influences(context: FamilyContext) -> Floats:
    """Each input's share of the change in the linear fit when it is redrawn."""
    assert context.linear is not None
    points, others = (context.inputs.sample(_PROBES, context.rng) for _ in range(2))
    values = context.linear.value(points)
    redrawn = (np.where(axis, others, points) for axis in np.eye(points.shape[1], dtype=bool))
    changes = np.array([np.mean((context.linear.value(each) - values) ** 2) for each in redrawn])
    return changes / (changes.sum() or 1.0)
