"""Large coefficients come in clusters, so each term's prior also looks at its relatives.

A term's parents are one degree lower in one input, and its grandparents two, which an odd or even
function needs. Children and grandchildren are the reverse, and siblings share a parent. For each
of these five relations, the relatives' mean `Prior.surprise` is a further feature.
"""

from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.components.decoders.auto.blocks import Blocks

RELATIONS = 5


@attrs.frozen(eq=False)
class Kinship:
    """Sparse (B, B) matrices, with a 1 where the column's block is a relative of the row's."""

    relations: tuple[Any, ...]
    blocks: Blocks

    @classmethod
    def of(cls, degrees: Ints, blocks: Blocks) -> "Kinship":
        parents, grandparents = (_lower(degrees[blocks.first], step) for step in (1, 2))
        siblings = parents @ parents.T
        siblings = siblings - scipy.sparse.diags_array(siblings.diagonal())
        return cls((parents, grandparents, parents.T, grandparents.T, siblings), blocks)

    def extend(self, features: Any, surprise: Floats) -> Any:
        """`features`, with a column for the mean `surprise` of each kind of relative."""
        both = np.column_stack([self.blocks.means(surprise), np.ones(len(self.blocks.first))])
        sums, counts = np.array([relation @ both for relation in self.relations]).T
        means = (sums / np.maximum(counts, 1))[self.blocks.member]
        if isinstance(features, np.ndarray):
            return np.hstack([features, means])
        return scipy.sparse.hstack([features, scipy.sparse.csc_array(means)], format="csc")


def _lower(degrees: Ints, step: int) -> Any:
    """Links to the rows `step` degrees lower, but for the constant, whose size says nothing."""
    # A linear hash turns the search for a row into one for a number.
    units = np.random.default_rng(0).integers(1, 2**62, (degrees.shape[1],))
    keys = degrees @ units
    order = np.argsort(keys)
    row, axis = np.nonzero(degrees >= step)
    wanted = keys[row] - step * units[axis]
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    linked = (keys[found] == wanted) & (wanted != 0)
    links = (np.ones(linked.sum()), (row[linked], found[linked]))
    return scipy.sparse.csr_array(links, shape=(len(keys), len(keys)))
