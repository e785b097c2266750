"""The runs in standard units, as the kernel and the networks fit them."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.components.bases import Polynomial
from hlsframework.components.tails import tail_variance
from hlsframework.contracts import BasisContext, FamilyContext, Gradients, ProductSpace
from hlsframework.contracts.gradients import among, combined, standardised
from hlsframework.inputs.law import IndependentInputs
from hlsframework.models.coordinates import Coordinates

_FEW_INPUTS = 10  # up to this many, a family finds the inert ones by itself
_LEAST_INFLUENCE = 1e-3  # the share of the variance below which one of many inputs is left out
_PROBES = 512


@attrs.frozen(eq=False)
class StandardRuns:
    """Coordinates `z`, (size, m), and `means` less their `centre`, over their `scale`.

    A mean's variance about a fit is ``noise + misfit * spread``: a point that stands for less of
    the input law is allowed more misfit. Any `gradients` add their points to `z`, and their
    rows to the other arrays, after those of the `count` points.
    """

    z: Floats
    means: Floats
    noise: Floats
    spread: Floats
    centre: float
    scale: float
    count: int
    gradients: Gradients | None = None

    @classmethod
    def of(cls, context: FamilyContext, coordinates: Coordinates, most: int) -> "StandardRuns":
        """Of at `most` so many of the points, in random order."""
        weights = context.weights / context.weights.mean()
        centre = float(np.average(context.means, weights=weights))
        square = np.average((context.means - centre) ** 2, weights=weights)
        scale = float(np.sqrt(square or context.variances.mean()) or 1e-16 * abs(centre) or 1e-100)
        noise = context.variances + tail_variance(context.variances, weights)
        rows = context.rng.permutation(len(weights))[:most]
        points, gradients = context.points[rows], context.gradients
        arrays = [(context.means[rows] - centre) / scale, noise[rows] / scale**2, 1 / weights[rows]]
        if gradients := gradients and among(
            gradients, rows[: most // gradients.means.shape[1]], len(weights)
        ):
            gradients = standardised(gradients, centre, scale)
            points = np.vstack([points, *gradients.points])
            more = gradients.means, gradients.variances, gradients.spread * context.weights.mean()
            arrays = list(map(np.append, arrays, more))
        means, noise, spread = arrays
        z = np.ascontiguousarray(coordinates.of(points))
        return cls(z, means, noise, spread, centre, scale, len(rows), gradients)

    def rows_of(self, values: Floats) -> Floats:
        """What the rows measure, (..., rows), of functions with those `values` at `z`."""
        if self.gradients is None:
            return values
        further = combined(self.gradients, values[..., self.count :].T)
        further = further.reshape(-1, *values.shape[:-1]).T
        return np.concatenate([values[..., : self.count], further], axis=-1)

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
