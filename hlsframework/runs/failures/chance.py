"""How likely a new point is to lie where every run fails."""

from collections.abc import Callable

import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats

_NEIGHBOURS = 5
_MOST_POINTS = 20_000


def hopeless_near(points: Floats, hopeless: Bools) -> Callable[[Floats], Bools]:
    """Says of any points whether most of their nearest among `points` are `hopeless`.

    Distance is measured along the inputs in which the hopeless points differ from the others, in
    place or in spread. A majority keeps failures that strike at random from marking a region.
    """
    standard = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
    place, spread = standard[hopeless].mean(axis=0), standard[hopeless].var(axis=0)
    scales = (place**2 + (spread - 1) ** 2 + 1e-6) / np.maximum(points.std(axis=0), 1e-300)
    scales[np.ptp(points, axis=0) == 0] = 0
    tree = scipy.spatial.KDTree(points[:_MOST_POINTS] * scales)
    ranks = np.arange(1, min(_NEIGHBOURS, len(points)) + 1)
    return lambda new: hopeless[tree.query(new * scales, k=ranks)[1]].mean(axis=1) > 0.5
