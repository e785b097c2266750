"""Terms that differ only in their contrasts between categories, and so are judged together."""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, distinct_rows


@attrs.frozen(eq=False)
class Blocks:
    """The `first` term of each of B blocks, and the block that each of N terms is a `member` of.

    Other orthonormal contrasts would rotate a block's coefficients. A prior that gives them one
    variance is the same after any rotation, so the fit does not depend on the choice. Without
    categories, each term is a block of its own.
    """

    first: Ints
    member: Ints

    @classmethod
    def of(cls, keys: Any) -> "Blocks":
        """With a block for each distinct row of `keys`, in order of appearance."""
        return cls(*distinct_rows(keys))

    @classmethod
    def singles(cls, count: int) -> "Blocks":
        return cls(np.arange(count), np.arange(count))

    def __getitem__(self, terms: Ints) -> "Blocks":
        return Blocks.of(self.member[terms, None])

    def sums(self, values: Floats) -> Floats:
        """From a row for each term, (N, ...), to one for each block, (B, ...)."""
        if len(self.first) == len(self.member):
            return values
        sums = np.zeros((len(self.first), *values.shape[1:]))
        np.add.at(sums, self.member, values)
        return sums

    def means(self, values: Floats) -> Floats:
        """From (N,) to (B,)."""
        return self.sums(values) / np.bincount(self.member)

    def levelled(self, values: Floats) -> Floats:
        """`values`, (N,), each replaced by the mean of its block."""
        return self.means(values)[self.member]
