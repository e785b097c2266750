"""The simulator's noise level as a smooth function of the inputs and the fitted mean."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, State, row_blocks


@attrs.frozen(eq=False)
class LogVarianceSeries:
    """The variance of one run: `scale` times the exponential of a Legendre series.

    Input j enters through its rank among the design's points, interpolated from ``knots[j]`` to
    equal steps over [-1, 1]. Row k of `indices` gives the degrees of term k. The exponent is
    clipped to `limits`, the range that it takes on the design. If `knots` has a row more than
    there are inputs, the fitted mean enters as a last input.
    """

    knots: Floats
    indices: Ints
    coefficients: Floats
    limits: Floats
    scale: float

    @classmethod
    def constant(cls, variance: float, dimension: int) -> "LogVarianceSeries":
        indices = np.zeros((1, dimension), dtype=np.int64)
        return cls(np.zeros((dimension, 2)), indices, np.zeros(1), np.zeros(2), variance)

    def reads_mean(self, points: Floats) -> bool:
        return len(self.knots) > points.shape[1]

    def variance(self, points: Floats, means: Floats) -> Floats:
        if self.reads_mean(points):
            points = np.column_stack([points, means])
        exponent = np.empty(len(points))
        for rows in row_blocks(len(points), len(self.indices)):
            exponent[rows] = (
                rank_features(self.knots, self.indices, points[rows]) @ self.coefficients
            )
        return self.scale * np.exp(np.clip(exponent, *self.limits))

    def state(self) -> State:
        return {
            "noise": "auto",
            "knots": self.knots,
            "indices": self.indices,
            "coefficients": self.coefficients,
            "limits": self.limits,
            "scale": self.scale,
        }

    @classmethod
    def of_state(cls, state: State) -> "LogVarianceSeries":
        return cls(*(state[key] for key in ("knots", "indices", "coefficients", "limits", "scale")))


def rank_features(knots: Floats, indices: Ints, points: Floats) -> Floats:
    """The terms of a `LogVarianceSeries` at `points`, (k, terms)."""
    features = np.ones((len(indices), len(points)))
    for levels, degrees, x in zip(knots, indices.T, points.T, strict=True):
        if top := degrees.max():
            distinct, group = np.unique(levels, return_inverse=True)
            ranks = np.bincount(group, np.linspace(-1, 1, len(levels))) / np.bincount(group)
            table = np.polynomial.legendre.legvander(np.interp(x, distinct, ranks), top)
            table *= np.sqrt(2 * np.arange(top + 1) + 1)
            features[degrees > 0] *= table.T[degrees[degrees > 0]]
    return features.T


def event_variance(squares: Floats, counts: Ints) -> Floats:
    """The variance that half a rare event would have shown in `counts` runs.

    It is 0 unless some points show no spread. Then one event is taken to add a low quantile of
    the other points' sums of `squares`.
    """
    if squares.all() or not squares.any():
        return np.zeros(len(counts))
    return np.quantile(squares[squares > 0], 0.1) / (2 * np.maximum(counts, 1))
