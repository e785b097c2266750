"""Large coefficients come in clusters, so each term's prior also looks at its relatives."""

from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints

RELATIONS = 5


@attrs.frozen(eq=False)
class Kinship:
    """Sparse (N, N) matrices, with a 1 where the column's term is the row's relative.

    The relatives are one and two degrees lower in one input, as much higher, and siblings.
    """

    relations: tuple[Any, ...]

    @classmethod
    def of(cls, indices: Ints) -> "Kinship":
        parents, grandparents = _lower(indices, 1), _lower(indices, 2)
        siblings = parents @ parents.T
        siblings = siblings - scipy.sparse.diags_array(siblings.diagonal())
        return cls((parents, grandparents, parents.T, grandparents.T, siblings))

    def extend(self, features: Any, surprise: Floats) -> Any:
        """`features`, with a column for the mean `surprise` of each kind of relative."""
        both = np.column_stack([surprise, np.ones(len(surprise))])
        sums, counts = np.array([relation @ both for relation in self.relations]).T
        means = sums / np.maximum(counts, 1)
        if isinstance(features, np.ndarray):
            return np.hstack([features, means])
        return scipy.sparse.hstack([features, scipy.sparse.csc_array(means)], format="csc")


def _lower(indices: Ints, step: int) -> Any:
    """Links to the terms `step` degrees lower, but for the constant, whose size says nothing."""
    # A linear hash turns the search for a multi-index into one for a number.
    units = np.random.default_rng(0).integers(1, 2**62, (indices.shape[1],))
    keys = indices @ units
    order = np.argsort(keys)
    term, axis = np.nonzero(indices >= step)
    wanted = keys[term] - step * units[axis]
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    linked = (keys[found] == wanted) & (wanted != 0)
    links = (np.ones(linked.sum()), (term[linked], found[linked]))
    return scipy.sparse.csr_array(links, shape=(len(keys), len(keys)))
