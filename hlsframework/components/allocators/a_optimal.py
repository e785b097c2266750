"""The ``a-optimal`` allocator."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Ints
from hlsframework.contracts import AllocatorContext, apportion
from hlsframework.contracts.rounding import fill_to_level


@attrs.frozen(kw_only=True)
class AOptimal:
    """Minimises the variance of the reweighted fit (HLS-2)."""

    delta: float | None = None
    tolerance: float = 1e-2

    def allocate(self, context: AllocatorContext) -> Ints:
        m = len(context.points)
        delta = 0.01 / m if self.delta is None else self.delta
        noise_std = np.maximum(context.noise_std, 1e-7 * (context.noise_std.max() or 1.0))
        rows = context.values / noise_std[:, None]
        shares = np.full(m, 1 / m)
        for _ in range(2000):
            root = scipy.linalg.inv(np.linalg.qr(rows * np.sqrt(shares[:, None]), mode="r"))
            gains = np.sum((rows @ root @ root.T) ** 2, axis=1)
            bound = delta * gains.sum() + (1 - m * delta) * gains.max()
            if bound <= (1 + self.tolerance) * np.sum(root**2):
                break
            shares = delta + fill_to_level(
                shares * np.sqrt(gains), np.full(m, delta), 1 - m * delta
            )
        return apportion(shares, context)
