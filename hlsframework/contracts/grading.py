"""The degrees of a product's terms, when some of its inputs are categories.

A term's *index* in an input numbers that input's functions, with 0 for the constant. For an ordered
input it is also the *degree*, a measure of roughness. The K - 1 contrasts between K categories have
the indices 1 to K - 1, but none is rougher than another, so each has degree 1. The terms with the
same degrees form a *block*, whose span does not depend on which contrasts were chosen.
"""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.inputs.law import Inputs


@attrs.frozen(eq=False)
class Grading:
    """Which inputs are `categorical`, and the `max_indices` that each allows."""

    categorical: Bools
    max_indices: Ints

    @classmethod
    def of(cls, inputs: Inputs, max_indices: Ints) -> "Grading":
        return cls(np.array([marginal.categorical for marginal in inputs.marginals]), max_indices)

    @property
    def max_degrees(self) -> Ints:
        return self.degrees(self.max_indices)

    @property
    def contrasts(self) -> Ints:
        """How many functions of each input have degree 1."""
        return np.where(self.categorical, np.maximum(self.max_indices, 1), 1)

    def degrees(self, indices: Ints) -> Ints:
        return np.where(self.categorical, np.minimum(indices, 1), indices)

    def block_sizes(self, degrees: Ints) -> Floats:
        """The number of terms with each row of `degrees`, in floats, which do not overflow."""
        several = self.contrasts > 1
        return np.prod(np.where(degrees[:, several], self.contrasts[several], 1.0), axis=1)

    def indices(self, degrees: Ints) -> Ints:
        """Every term with each row of `degrees`, block after block."""
        indices = degrees
        for axis in np.flatnonzero(self.contrasts > 1):
            copies = np.where(indices[:, axis], self.contrasts[axis], 1)
            indices = np.repeat(indices, copies, axis=0)
            indices[:, axis] += counting_up(copies)
        return indices

    def fitting(self, degrees: Ints, room: int) -> Ints:
        """The first rows of `degrees`, up to `room` terms, passing over any that alone has more."""
        degrees = degrees[self.block_sizes(degrees) <= room]
        return degrees[np.cumsum(self.block_sizes(degrees)) <= room]


def counting_up(lengths: Ints) -> Ints:
    """``arange(length)`` for each of `lengths`, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
