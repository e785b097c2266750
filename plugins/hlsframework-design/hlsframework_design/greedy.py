"""The ``greedy`` sampler."""

import attrs
import numpy as np
from numpy.typing import NDArray

from hlsframework.contracts import ExactSpace, Sample, SamplerContext, resolve

_RIDGE = 1e-2  # keeps the Gram matrix invertible while there are fewer points than functions
_MAX_ENTRIES = 2**22  # of the candidates' matrix, past which there are only two for each point


@attrs.frozen
class Greedy:
    """Picks each point, from Christoffel draws, where the points so far say least.

    Each choice raises the determinant of the weighted Gram matrix most. The trace is fixed, so
    this levels the eigenvalues, and few more points than functions are well conditioned.
    """

    unbiased = False

    def sample(self, context: SamplerContext) -> Sample:
        # The cost is quadratic in the points of a group, and groups this large are nearly ideal.
        groups = -(-context.n_points // max(4 * context.space.size, 200))
        sizes = np.diff(np.arange(groups + 1) * context.n_points // groups)
        parts = [_group(context, int(size)) for size in sizes]
        return Sample(np.vstack([p.points for p in parts]), np.hstack([p.weights for p in parts]))


def _group(context: SamplerContext, count: int) -> Sample:
    space = context.space
    wanted = max(2 * count, min(max(10 * count, 2000), _MAX_ENTRIES // space.size))
    source = resolve("sampler", "exact" if isinstance(space, ExactSpace) else "discretized")
    pool = source.sample(attrs.evolve(context, n_points=wanted, max_points=wanted))
    rows = space.evaluate(pool.points) * np.sqrt(pool.weights / space.size)[:, None]
    chosen = _most_informative(rows, count)
    return Sample(pool.points[chosen], pool.weights[chosen])


def _most_informative(rows: NDArray[np.float64], count: int) -> list[int]:
    """Greedy D-optimal choice of distinct `rows`, by Sherman-Morrison updates."""
    inverse = np.eye(rows.shape[1]) / _RIDGE
    gains = np.sum(rows**2, axis=1) / _RIDGE
    chosen = []
    for _ in range(min(count, len(rows))):
        chosen.append(best := int(np.argmax(gains)))
        update = inverse @ rows[best] / np.sqrt(1 + gains[best])
        inverse -= np.outer(update, update)
        gains -= (rows @ update) ** 2
        gains[best] = -np.inf
    return chosen
