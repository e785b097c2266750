"""The rows of the least squares: each point's mean, and then any of its gradients."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, row_blocks
from hlsframework.contracts import Gradients
from hlsframework.contracts.gradients import among, part_of


@attrs.frozen(eq=False)
class Data:
    """`means` of about unit size, their `noise` variances, and the sampler's 1 / w.

    Each has a row for each of `points`, followed by those of the `gradients`.
    """

    points: Floats
    means: Floats
    noise: Floats
    inverse_weights: Floats
    gradients: Gradients | None = None

    def with_gradients(self, gradients: Gradients | None) -> "Data":
        if gradients is None:
            return self
        return Data(
            self.points,
            np.append(self.means, gradients.means),
            np.append(self.noise, gradients.variances),
            np.append(self.inverse_weights, gradients.spread),
            gradients,
        )

    def __getitem__(self, rows: Ints) -> "Data":
        part = Data(
            self.points[rows], self.means[rows], self.noise[rows], self.inverse_weights[rows]
        )
        return part.with_gradients(among(self.gradients, rows, len(self.points)))

    def variances(self, misfit: float) -> Floats:
        """Of each mean about the best fit: noise + misfit / w."""
        return self.noise + misfit * self.inverse_weights

    def blocks(
        self, terms: Callable[[Floats], Floats], size: int, entries: int
    ) -> Iterator[tuple[slice, Floats]]:
        """The rows, some at a time, and there the values of the functions `terms`."""
        start = len(self.points)
        for rows in row_blocks(start, size, entries=entries):
            yield slice(rows.start, min(rows.stop, start)), terms(self.points[rows])
        if (whole := self.gradients) is not None:
            for rows in row_blocks(
                len(whole.rows), size * whole.points.shape[1], entries=entries // 8
            ):
                part = part_of(whole, rows)
                values = part.of(terms).reshape(part.means.size, -1)
                yield slice(start, start := start + len(values)), values
