"""A space on a finite stand-in for the input law, shared by the bases and the samplers."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, whole_number


def check_grid_size(value: object) -> int | None:
    return None if value is None else whole_number(value, "grid_size", minimum=2)


def default_grid_size(n_functions: int) -> int:
    """A power of two: 65,536, or for many functions fewer, but at least 16 points for each."""
    affordable = min(2**16, 2 ** int(np.log2(2**25 / n_functions)))
    return max(affordable, 2 ** int(np.ceil(np.log2(16 * n_functions))))


@attrs.frozen(eq=False)
class Grid:
    """`points` with `weights` that sum to 1.

    `phi` is the sum of a space's squared functions at each, and `values`, if they are worth
    keeping, are the functions themselves, (points, size).
    """

    points: Floats
    weights: Floats
    phi: Floats
    values: Floats | None = None

    def find(self, points: Floats) -> Ints:
        """The row of the grid that holds each point, or -1."""
        keys, order = self._index
        rows = order[np.minimum(np.searchsorted(keys, _hash(points)), len(keys) - 1)]
        return np.where((self.points[rows] == points).all(axis=1), rows, -1)

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        keys = _hash(self.points)
        order = np.argsort(keys)
        return keys[order], order


def _hash(points: Floats) -> Ints:
    bits = np.ascontiguousarray(points, dtype=float).view(np.int64)
    odd = (2 * np.arange(bits.shape[1]) + 1) * 0x2545F4914F6CDD1D
    return (bits ^ (bits >> 31)) @ odd
