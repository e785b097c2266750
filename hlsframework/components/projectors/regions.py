"""Where a shape constraint must hold, as the search for a violation moves about in it."""

from typing import Protocol

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats
from hlsframework.contracts import Inputs
from hlsframework.inputs.domain import Domain
from hlsframework.inputs.marginals import Continuous, Discrete, Marginal
from hlsframework.inputs.sequences import unit_points

_REACH = 5.0  # the normal score at which an unbounded input is cut off
_INSET = 1e-10  # keeps off the very edge, where a user's function may be singular


class Region(Protocol):
    """A set of points, each of which has a position in coordinates of order 1."""

    def draw(self, count: int) -> Floats:
        """About `count` positions, with some on the boundary."""

    def near(self, positions: Floats, radius: Floats) -> Floats:
        """A random position within about `radius`, (k, 1), of each."""

    def points(self, positions: Floats) -> Floats: ...


def region_of(inputs: Inputs, rng: np.random.Generator) -> Region:
    if inputs.independent or isinstance(inputs, Domain):
        return Box(inputs, rng)
    rows, weights = inputs.quadrature(2**17, rng, tails=True)
    lightest = np.argsort(weights)
    rows = rows[lightest[np.cumsum(weights[lightest]) > 1e-7]]
    spread = np.ptp(rows, axis=0)
    # Powers of two, so that a position times its unit is exactly the row again.
    units = np.ldexp(1.0, np.frexp(spread)[1])
    smooth = np.array([not isinstance(marginal, Discrete) for marginal in inputs.marginals])
    return Hull(np.divide(rows, units), units, smooth, rng)


@attrs.frozen(eq=False)
class Box:
    """The product of the inputs' ranges, less what a `Domain` leaves out of it."""

    inputs: Inputs
    rng: np.random.Generator

    def draw(self, count: int) -> Floats:
        unit = unit_points(count, self.inputs.dimension, self.rng, draws="sobol")
        # Polynomials swing most at the edges, so half of the points crowd towards and onto them.
        unit[count // 2 :] = np.clip(0.5 - 0.55 * np.cos(np.pi * unit[count // 2 :]), 0, 1)
        if self.inputs.independent:
            return unit
        kept = unit[self.inputs.contains(self.points(unit))]
        return np.vstack([kept, self._positions(self.inputs.sample(count - len(kept), self.rng))])

    def near(self, positions: Floats, radius: Floats) -> Floats:
        # Moving a few inputs at a time lets the rest stay on a face of the box.
        moves = self.rng.random(positions.shape) < max(0.5, 2 / (positions.shape[1] + 1))
        moved = np.clip(positions + radius * moves * self.rng.normal(size=moves.shape), 0, 1)
        if self.inputs.independent:
            return moved
        return np.where(self.inputs.contains(self.points(moved))[:, None], moved, positions)

    def points(self, positions: Floats) -> Floats:
        pairs = zip(self.inputs.marginals, positions.T, strict=True)
        return np.column_stack([_along(marginal, unit) for marginal, unit in pairs])

    def _positions(self, points: Floats) -> Floats:
        low, high = np.zeros_like(points), np.ones_like(points)
        for _ in range(40):
            middle = (low + high) / 2
            below = self.points(middle) < points
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high[self.inputs.contains(self.points(high))]


def _along(marginal: Marginal, unit: Floats) -> Floats:
    """From one end of the input's range, at 0, to the other, at 1."""
    low, high = marginal.support
    if isinstance(marginal, Discrete):
        tail = scipy.special.ndtr(-_REACH)
        first, last = np.searchsorted(marginal.atoms, marginal.quantile(np.array([tail, 1 - tail])))
        return marginal.atoms[np.minimum(first + (unit * (last + 1 - first)).astype(int), last)]
    if isinstance(marginal, Continuous) and not np.isfinite(high - low):
        return marginal.from_score(_REACH * (2 * unit - 1))
    if isinstance(marginal, Continuous) and marginal.family == "loguniform":
        return marginal.quantile(np.clip(unit, _INSET, 1 - _INSET))
    return low + (high - low) * np.clip(unit, _INSET, 1 - _INSET)


@attrs.frozen(eq=False)
class Hull:
    """The convex hull of points that carry nearly all of a law, in the inputs that are `smooth`."""

    rows: Floats
    units: Floats
    smooth: Bools
    rng: np.random.Generator

    def draw(self, count: int) -> Floats:
        if len(self.rows) <= count // 2:
            rest = self._some(count - len(self.rows))
            return np.vstack([self.rows, self.near(rest, self.rng.random((len(rest), 1)))])
        centred = self.rows - self.rows.mean(axis=0)
        precision = np.linalg.pinv(centred.T @ centred, 1e-10)
        outermost = np.argsort(np.sum(centred @ precision * centred, axis=1))[-count // 4 :]
        return np.vstack([self.rows[outermost], self._some(count - len(outermost))])

    def near(self, positions: Floats, radius: Floats) -> Floats:
        towards = (self._some(len(positions)) - positions) * self.smooth
        length = np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-300)
        return positions + towards * np.minimum(self.rng.random(length.shape) * radius / length, 1)

    def points(self, positions: Floats) -> Floats:
        return positions * self.units

    def _some(self, count: int) -> Floats:
        return self.rows[self.rng.integers(len(self.rows), size=count)]
