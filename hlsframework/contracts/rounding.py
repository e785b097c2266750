"""From an allocator's shares to whole runs."""

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts.contexts import AllocatorContext


def apportion(shares: Floats, context: AllocatorContext) -> Ints:
    """Further runs per point that bring the totals as near as can be to the ratio of `shares`.

    Runs already spent are credited, every point gets its minimum, and the sum is exactly the
    budget. `shares`, shape (m,), are not negative; if all are 0 they are taken as equal.
    """
    spare = context.budget - int(context.minimum.sum())
    if spare == 0:
        return context.minimum.copy()
    extra = fill_to_level(shares, context.spent + context.minimum, spare)
    # Rounding the running total, rather than each share, keeps the sum exact.
    running = np.cumsum(extra)
    rounded = np.rint(running / running[-1] * spare).astype(np.int64)
    return context.minimum + np.diff(rounded, prepend=0)


def fill_to_level(shares: Floats, floor: Floats | Ints, spare: float) -> Floats:
    """``max(level * shares - floor, 0)``, at the level for which it sums to `spare` > 0."""
    shares = shares / shares.max() if shares.any() else np.ones(len(shares))
    shares = np.maximum(shares, 1e-100)
    order = np.argsort(floor / shares, kind="stable")
    # Filling the first k points alone overstates the level, except for the right k.
    level = ((spare + np.cumsum(floor[order])) / np.cumsum(shares[order])).min()
    return np.maximum(level * shares - floor, 0)
