"""The single runs that a model keeps, which show the shape of the noise."""

from collections.abc import Sequence

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints, State, read_only


@attrs.frozen(kw_only=True, eq=False)
class SingleRuns:
    """Run i was made at the design's point ``rows[i]``, and gave ``values[i]``, (outputs,).

    Every successful run had the same `chance` of being kept, whatever it gave.
    """

    rows: Ints = attrs.field(converter=read_only)
    values: Floats = attrs.field(converter=read_only)
    chance: float

    def keeping(self, points: Bools, columns: Sequence[int]) -> "SingleRuns":
        """Those `columns` of the runs at those `points`, which are numbered afresh."""
        kept = points[self.rows]
        rows, values = (np.cumsum(points) - 1)[self.rows[kept]], self.values[:, columns][kept]
        return SingleRuns(rows=rows, values=values, chance=self.chance)

    def state(self) -> State:
        return {"rows": self.rows, "values": self.values, "chance": self.chance}

    @classmethod
    def restore(cls, state: State, n_points: int, n_outputs: int) -> "SingleRuns":
        rows, values = np.asarray(state["rows"]), np.asarray(state["values"], dtype=float)
        placed = (
            rows.ndim == 1 and rows.dtype.kind == "i" and ((rows >= 0) & (rows < n_points)).all()
        )
        if not placed or values.shape != (len(rows), n_outputs) or not 0 < state["chance"] <= 1:
            raise ValueError("the single runs do not match the design")
        return cls(rows=rows, values=values, chance=state["chance"])
