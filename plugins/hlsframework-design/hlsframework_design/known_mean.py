"""The ``known-mean`` projector."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hlsframework import InputError
from hlsframework.contracts import (
    ProductSpace,
    Projection,
    ProjectorContext,
    evaluate_in_blocks,
)


def _means(value: Any) -> tuple[float, ...]:
    means = np.ravel(value)
    if means.dtype.kind not in "iuf" or not len(means) or not np.isfinite(means).all():
        raise InputError(f"mean must be a finite number, or one for each output, not {value!r}.")
    return tuple(map(float, means))


@attrs.frozen(kw_only=True)
class KnownMean:
    """Makes the fit's mean over the inputs' law equal to `mean`: one number, or one per output."""

    mean: tuple[float, ...] = attrs.field(default=0.0, converter=_means)

    def project(self, context: ProjectorContext) -> Projection:
        if 1 < len(self.mean) <= context.output:
            raise InputError(f"There are more outputs than the {len(self.mean)} known means.")
        target = self.mean[context.output % len(self.mean)]
        normal = _function_means(context)
        if normal @ normal < 1e-6:
            raise InputError("Every function of this basis has mean 0. Add a constant to it.")
        shortfall = target - normal @ context.coefficients
        return Projection(context.coefficients + normal * shortfall / (normal @ normal))


def _function_means(context: ProjectorContext) -> NDArray[np.float64]:
    """The mean of each function of the space, exact if the constants lie in it."""
    space = context.space
    if isinstance(space, ProductSpace):
        return (space.indices.sum(axis=1) == 0).astype(float)
    points, weights = context.inputs.quadrature(2**15, context.rng)
    means, gram = np.zeros(space.size), np.zeros((space.size, space.size))
    for rows, values in evaluate_in_blocks(space, points):
        means += weights[rows] @ values
        gram += values.T * weights[rows] @ values
    # In an orthonormal space the means are the coefficients of 1, which regression finds exactly.
    return np.linalg.lstsq(gram, means)[0]
