"""The finite problem that stands in for constraints at every point."""

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints
from hlsframework.components.projectors.quadratic import nearest_point
from hlsframework.contracts import ProjectorContext

_NEW_CUTS = 300


@attrs.frozen(eq=False)
class Cuts:
    """Finitely many constraints ``rows @ coefficients >= floors``, and where each comes from."""

    rows: Floats
    floors: Floats
    positions: Floats
    searches: Ints
    multipliers: Floats
    idle: Ints  # rounds for which each has not pressed on the solution

    @classmethod
    def none(cls, context: ProjectorContext) -> "Cuts":
        rows, positions = np.empty((0, context.space.size)), np.empty((0, context.inputs.dimension))
        return cls.new(rows, 0.0, positions, 0)

    @classmethod
    def new(cls, rows: Floats, floor: float, positions: Floats, search: int) -> "Cuts":
        count = len(rows)
        floors, searches = np.full(count, floor), np.full(count, search)
        return cls(rows, floors, positions, searches, np.zeros(count), np.zeros(count, dtype=int))

    def joined(self, other: "Cuts") -> "Cuts":
        pairs = zip(
            attrs.astuple(self, recurse=False), attrs.astuple(other, recurse=False), strict=True
        )
        return Cuts(*map(np.concatenate, pairs))

    def solved(self, start: Floats) -> tuple[Floats, "Cuts"]:
        nearest = nearest_point(start, self.rows, self.floors, self.multipliers)
        idle = np.where(nearest.multipliers > 0, 0, self.idle + 1)
        cuts = attrs.evolve(self, multipliers=nearest.multipliers, idle=idle)
        patience = 8 if len(idle) < 2 * _NEW_CUTS else 3
        return nearest.point, cuts.only(idle < patience)

    def deepest(self, coefficients: Floats) -> "Cuts":
        """Those that would each move the coefficients furthest."""
        norms = np.maximum(np.linalg.norm(self.rows, axis=1), 1e-150)
        return self.only(np.argsort((self.rows @ coefficients - self.floors) / norms)[:_NEW_CUTS])

    def only(self, chosen: Ints | Bools) -> "Cuts":
        return Cuts(*(column[chosen] for column in attrs.astuple(self, recurse=False)))
