"""Products of one-input families."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hlsframework import InputError
from hlsframework.contracts import RestoreContext
from hlsframework_bases.families import Family, Floats

Ints = NDArray[np.int64]
MAX_TERMS = 5000


@attrs.frozen(eq=False)
class Products:
    """Function k is the product over inputs j of member ``indices[k, j]`` of ``families[j]``."""

    basis: str
    families: tuple[Family, ...] = attrs.field(repr=False)
    indices: Ints
    adaptive: bool = False

    @classmethod
    def tensor(cls, basis: str, families: tuple[Family, ...]) -> "Products":
        """Every product."""
        sizes = [family.size for family in families]
        if (count := np.prod(sizes, dtype=float)) > MAX_TERMS:
            raise InputError(
                f"This {basis} basis has {count:,.0f} terms, and the limit is {MAX_TERMS:,}. Ask "
                "for fewer, or leave the size out so that the terms are chosen from the data."
            )
        return cls(basis, families, _hyperbolic(sizes, int(count)))

    @classmethod
    def affordable(cls, basis: str, families: tuple[Family, ...], budget: int) -> "Products":
        """A hyperbolic cross of about sqrt(budget) / 2 terms, which a decoder may change."""
        sizes = [family.size for family in families]
        most = np.clip(np.sqrt(budget) / 2, 4, 500)
        chosen = _hyperbolic(sizes, 2)
        for bound in range(3, max(sizes) + 1):
            if len(larger := _hyperbolic(sizes, bound)) > most:
                break
            chosen = larger
        return cls(basis, families, chosen, adaptive=True)

    @property
    def size(self) -> int:
        return len(self.indices)

    @property
    def max_indices(self) -> Ints:
        return np.array([family.size - 1 for family in self.families])

    def with_indices(self, indices: Ints) -> "Products":
        return attrs.evolve(self, indices=indices)

    def evaluate(self, points: Floats) -> Floats:
        return self.derivative(points, 0, order=0)

    def derivative(self, points: Floats, axis: int, order: int = 1) -> Floats:
        if order == 2 and self.families[axis].kinked:
            raise InputError(
                "Splines with kinks have no second derivative, which a constraint on curvature "
                "needs. Use degree 2 or more, with no kinks in that input."
            )
        values = np.ones((self.size, len(points)))
        for j, (family, index) in enumerate(zip(self.families, self.indices.T, strict=True)):
            table = family.table(points[:, j], index.max() + 1, order * (j == axis)).T
            values[index > 0] *= table[index[index > 0]]
        if order:
            values[self.indices[:, axis] == 0] = 0
        return values.T

    def state(self) -> dict[str, Any]:
        families = [attrs.asdict(family, recurse=False) for family in self.families]
        return {"basis": self.basis, "families": families, "indices": self.indices}

    @classmethod
    def restore(cls, context: RestoreContext) -> "Products":
        state = context.state
        families = tuple(Family(**saved) for saved in state["families"])
        return cls(state["basis"], families, state["indices"])


def _hyperbolic(sizes: list[int], bound: int) -> Ints:
    """The indices below `sizes` with ``prod(index + 1) <= bound``, smoothest first."""
    rows: list[tuple[int, tuple[int, ...]]] = [(1, ())]
    for size in sizes:
        rows = [
            (product * (k + 1), (*row, k))
            for product, row in rows
            for k in range(min(size, bound // product))
        ]
    return np.array([row for _, row in sorted(rows)])
