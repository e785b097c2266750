"""The standardised variables in which the kernel and the networks see the inputs."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, State, row_blocks
from hlsframework.contracts import RestoreContext
from hlsframework.models.saved import restored


@attrs.frozen(eq=False)
class Coordinates:
    """The constant 1, then variables z with mean 0 and variance 1 under the input law.

    They are the polynomials of degree 1 in `space`. So a lognormal input enters by its logarithm,
    and a category by its contrasts.
    """

    space: Any

    @property
    def size(self) -> int:
        return self.space.size

    def of(self, points: Floats) -> Floats:
        """Shape (size, k)."""
        return self.space.evaluate(points).T

    def by_blocks(self, function: Callable[[Floats], Floats], points: Floats, width: int) -> Floats:
        """``function(z)``, with a row for each point, in blocks that fit the processor's cache.

        `width` is the most numbers that `function` holds for one point.
        """
        blocks = row_blocks(len(points), width, entries=2**16)
        return np.concatenate(
            [function(self.of(points[rows])) for rows in list(blocks) or [slice(0)]]
        )

    def chain(self, slopes: Floats, points: Floats) -> Floats:
        """Derivatives along the inputs, (k, dimension), from `slopes` along z, (k, size)."""
        result = np.zeros(points.shape)
        for axis in np.flatnonzero(self.space.indices.any(axis=0)):
            result[:, axis] = np.einsum("ij,ij->i", slopes, self.space.derivative(points, axis))
        return result

    def state(self) -> State:
        return self.space.state()

    @classmethod
    def restore(cls, context: RestoreContext) -> "Coordinates":
        return cls(restored("basis", context.state["coordinates"], context))
