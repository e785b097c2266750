"""The ``neyman`` allocator."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts import AllocatorContext, apportion, evaluate_in_blocks


@attrs.frozen
class Neyman:
    """Shares runs by weight times noise times the basis's length at each point (HLS-1)."""

    def allocate(self, context: AllocatorContext) -> Ints:
        return apportion(neyman_shares(context), context)


def neyman_shares(context: AllocatorContext) -> Floats:
    """The shares p, proportional to w sigma sqrt(Phi), that minimise the paper's G(p)."""
    blocks = evaluate_in_blocks(context.space, context.points)
    lengths = np.concatenate([np.linalg.norm(values, axis=1) for _, values in blocks])
    need = context.weights * context.noise_std * lengths
    return need / need.sum() if need.any() else np.full(len(need), 1 / len(need))
