"""Exact sampling of the Christoffel law of a polynomial space.

The law is an equal mixture, over the index set, of products of the laws p_k(x)^2 d mu(x). Given
the earlier inputs, the next one follows a mixture of those over its degree k, so inverting one
distribution function per input maps the unit cube to the law and keeps a low-discrepancy
sequence even. For a tensor set the inputs come out independent.
"""

from collections.abc import Sequence

import numpy as np

from hlsframework._arrays import Floats, Ints, row_blocks
from hlsframework.components.bases.univariate import Univariate
from hlsframework.inputs.marginals import Discrete


def christoffel_points(families: Sequence[Univariate], indices: Ints, unit: Floats) -> Floats:
    """Map `unit`, (k, dimension), to points of the Christoffel law."""
    tops = indices.max(axis=0)
    tables = [_distribution_functions(f, top) for f, top in zip(families, tops, strict=True)]
    points = np.empty_like(unit)
    for rows in row_blocks(len(unit), len(indices)):
        chance = np.ones((len(indices), rows.stop - rows.start))  # of each term, given the past
        for axis, (family, degrees) in enumerate(zip(families, indices.T, strict=True)):
            mixture = (degrees == np.arange(tops[axis] + 1)[:, None]) @ chance
            mixture /= mixture.sum(axis=0)
            points[rows, axis] = _invert(family, tables[axis], mixture.T, unit[rows, axis])
            chance *= family.table(points[rows, axis], tops[axis])[degrees] ** 2
            chance /= chance.max(axis=0)
    return points


def _distribution_functions(family: Univariate, degree: int) -> Floats:
    """Column k holds the distribution function of p_k^2 d mu at the edges of the law's cells."""
    nodes, weights = family.marginal.quadrature()
    mass = (family.table(nodes, degree) * np.sqrt(weights)).T ** 2
    if not isinstance(family.marginal, Discrete):
        mass = mass[1:] + mass[:-1]
    running = np.vstack([np.zeros(degree + 1), np.cumsum(mass, axis=0)])
    return running / running[-1]


def _invert(family: Univariate, table: Floats, mixture: Floats, unit: Floats) -> Floats:
    """Quantiles `unit` of the mixtures, one to a row, of the columns of `table`."""

    def below(edges: Ints) -> Floats:
        return np.einsum("ij,ij->i", table[edges], mixture)

    low, high = np.zeros(len(unit), dtype=np.int64), np.full(len(unit), len(table) - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        left = below(middle) > unit
        low, high = np.where(left, low, middle), np.where(left, middle, high)
    marginal = family.marginal
    if isinstance(marginal, Discrete):
        return marginal.atoms[low]
    start = below(low)
    fraction = np.clip((unit - start) / np.maximum(below(high) - start, 1e-300), 0, 1)
    return marginal.from_score(marginal.scores[low] + fraction * np.diff(marginal.scores)[low])
