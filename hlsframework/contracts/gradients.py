"""Gradients as further rows of a least-squares fit."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, Ints


@attrs.frozen(kw_only=True, eq=False)
class Gradients:
    """What the runs' derivatives by q inputs say, at g of a design's m points.

    A run's value and derivatives share their noise, so they are given as q combinations whose
    errors are independent of each other and of the mean's. Each is linear in the function's values
    at `points`, so whatever can be evaluated can be fitted to them: ``of(f)`` is to match `means`,
    with the variance ``variances + misfit * spread``. Here misfit is that of the values.

    Attributes
    ----------
    rows : ndarray of int, shape (g,)
        Their places in the design.
    points : ndarray of shape (g, 1 + q, dimension)
        Each point, and then that point after a tiny step along each of the q inputs.
    factors : ndarray of shape (g, q, 1 + q)
        Of the function's value at the point, and of its change with each step.
    means, variances, spread : ndarray of shape (g, q)
    """

    rows: Ints
    points: Floats
    factors: Floats
    means: Floats
    variances: Floats
    spread: Floats

    def of(self, function: Callable[[Floats], Floats]) -> Floats:
        """The combinations, (g, q, ...), of a function from points to (k, ...)."""
        return combined(self, function(self.points.reshape(-1, self.points.shape[2])))

    @cached_property
    def _weights(self) -> Floats:
        """The factors of the values themselves."""
        steps = self.factors[..., 1:]
        return np.concatenate([self.factors[..., :1] - steps.sum(axis=2, keepdims=True), steps], 2)


def combined(gradients: Gradients, values: Floats) -> Floats:
    """`Gradients.of` a function with those `values` at all the points, (g (1 + q), ...)."""
    table = values.reshape(*gradients.points.shape[:2], np.prod(values.shape[1:], dtype=int))
    return (gradients._weights @ table).reshape(*gradients.means.shape, *values.shape[1:])


def standardised(
    gradients: Gradients, centre: Callable[[Floats], Floats] | float, scale: float
) -> Gradients:
    """Those of (f - centre) / scale."""
    shift = gradients.of(centre) if callable(centre) else centre * gradients.factors[..., 0]
    return attrs.evolve(
        gradients, means=(gradients.means - shift) / scale, variances=gradients.variances / scale**2
    )


def part_of(gradients: Gradients, kept: Bools | slice) -> Gradients:
    """At those of the g points that are `kept`."""
    arrays = attrs.asdict(gradients, recurse=False)
    return Gradients(**{name: each[kept] for name, each in arrays.items()})


def among(gradients: Gradients | None, chosen: Bools | Ints, size: int) -> Gradients | None:
    """Those of the design that has the `chosen` of its `size` points, if any are left."""
    if gradients is None:
        return None
    places = np.full(size, -1)
    places[chosen] = np.arange(len(places[chosen]))
    rows = places[gradients.rows]
    return part_of(attrs.evolve(gradients, rows=rows), rows >= 0) if (rows >= 0).any() else None
