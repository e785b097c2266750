"""The simulator's noise level as a smooth function of the inputs."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, row_blocks


@attrs.frozen(eq=False)
class NoiseModel:
    """The variance of one run: `scale` times the exponential of a Legendre series.

    Input j enters through its rank among the design's points, interpolated from ``knots[j]`` to
    equal steps over [-1, 1]. Row k of `indices` gives the degrees of term k. The exponent is
    clipped to `limits`, the range that it takes on the design.
    """

    knots: Floats
    indices: Ints
    coefficients: Floats
    limits: Floats
    scale: float

    @classmethod
    def constant(cls, variance: float, dimension: int) -> "NoiseModel":
        indices = np.zeros((1, dimension), dtype=np.int64)
        return cls(np.zeros((dimension, 2)), indices, np.zeros(1), np.zeros(2), variance)

    def variance(self, points: Floats) -> Floats:
        exponent = np.empty(len(points))
        for rows in row_blocks(len(points), len(self.indices)):
            exponent[rows] = (
                rank_features(self.knots, self.indices, points[rows]) @ self.coefficients
            )
        return self.scale * np.exp(np.clip(exponent, *self.limits))


def rank_features(knots: Floats, indices: Ints, points: Floats) -> Floats:
    """The terms of a `NoiseModel` at `points`, (k, terms)."""
    features = np.ones((len(indices), len(points)))
    for levels, degrees, x in zip(knots, indices.T, points.T, strict=True):
        if top := degrees.max():
            distinct, group = np.unique(levels, return_inverse=True)
            ranks = np.bincount(group, np.linspace(-1, 1, len(levels))) / np.bincount(group)
            table = np.polynomial.legendre.legvander(np.interp(x, distinct, ranks), top)
            table *= np.sqrt(2 * np.arange(top + 1) + 1)
            features[degrees > 0] *= table.T[degrees[degrees > 0]]
    return features.T
