"""The plan of one round of runs."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints

BLOCK = 2**16  # the most runs that are handled at once


@attrs.frozen(kw_only=True, eq=False)
class Round:
    """Runs that are planned together, and can be made in any order.

    Attributes
    ----------
    start : int
        The number of its first run. Runs are numbered by point, then by fold.
    points, weights : ndarray
        Every distinct point so far; a later round only appends.
    draws : int
        The points drawn so far, before repeats were merged.
    sizes : ndarray of int, shape (m, 2)
        Its runs at each point, in each fold.
    pilot : bool
        Whether its runs only measure the noise.
    attempt : int
        0, or how many rounds of retries lead to this one.
    rmse : tuple of float
        The estimated error of each output before it, if there was a fit.
    trailing : bool
        Whether the next round is planned without its results. It then keeps the workers busy
        while the last runs of the round before it come in.
    sobol : bool
        Whether its runs take their latent variables from a Sobol sequence. Each fold of each
        point has a randomisation of its own, which goes on from one such round to the next.
    """

    start: int
    points: Floats
    weights: Floats
    draws: int
    sizes: Ints
    pilot: bool = False
    attempt: int = 0
    rmse: tuple[float, ...] = ()
    trailing: bool = False
    sobol: bool = False

    @cached_property
    def edges(self) -> Ints:
        """The number of the first run of each (point, fold) in turn, then `stop`."""
        return self.start + np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def stop(self) -> int:
        return int(self.edges[-1])

    def groups(self, start: int, stop: int) -> tuple[slice, Ints]:
        """The points that runs `start` to `stop` touch, and how many fall in each fold."""
        first, last = (self.edges.searchsorted([start, stop - 1], side="right") - 1) // 2
        edges: Ints = np.minimum(np.maximum(self.edges[2 * first : 2 * last + 3], start), stop)
        return slice(first, last + 1), (edges[1:] - edges[:-1]).reshape(-1, 2)

    def points_of(self, ids: Ints) -> Floats:
        """A new array of the points of the runs `ids`, which must be increasing."""
        if len(ids) > 1 and ids[-1] - ids[0] + 1 == len(ids):
            points, sizes = self.groups(ids[0], ids[-1] + 1)
            return np.repeat(self.points[points], sizes.sum(axis=1), axis=0)
        return self.points[self.places(ids)]

    def places(self, ids: Ints) -> Ints:
        """The row of `points` at which each of the runs `ids` is made."""
        return self.groups_of(ids) // 2

    def groups_of(self, ids: Ints) -> Ints:
        """For each of the runs `ids`, twice its point's row, plus its fold."""
        return np.searchsorted(self.edges, ids, side="right") - 1
