"""A sum of Matern kernels: the mean of a sparse Gaussian process."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework.contracts import Inputs, RestoreContext
from hlsframework.models.coordinates import Coordinates
from hlsframework.models.random_errors import rough_field


def distances(first: Floats, second: Floats) -> Floats:
    """Between the columns of `first` and those of `second`."""
    squares = (-2 * first.T) @ second
    squares += np.sum(first**2, axis=0)[:, None]
    squares += np.sum(second**2, axis=0)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def matern(r: Floats) -> Floats:
    """The Matern 5/2 correlation k(r) = (1 + r + r^2 / 3) exp(-r)."""
    return (1 + r * (1 + r / 3)) * np.exp(-r)


def matern_decay(r: Floats) -> Floats:
    """-k'(r) / r, so that the gradient of k(|u - c|) in u is this times (c - u)."""
    return (1 + r) / 3 * np.exp(-r)


@attrs.frozen(kw_only=True, eq=False)
class Kernel:
    """The predictor `centre` + sum_j a_j k(|u - c_j|), where u is `rates` times the coordinates.

    The c_j are the columns of `sites`. The `coefficients` a have covariance R'R, for R the `root`,
    and the variance is |R k|^2 + `misfit`.
    """

    inputs: Inputs
    coordinates: Coordinates
    rates: Floats
    sites: Floats
    coefficients: Floats
    root: Floats
    centre: float
    misfit: float

    def value(self, points: Floats) -> Floats:
        return self.centre + self._of_kernels(lambda k: self.coefficients @ k, points)

    def gradient(self, points: Floats) -> Floats:
        def slopes(z: Floats) -> Floats:
            u = self.rates[:, None] * z
            pulls = self.coefficients[:, None] * matern_decay(distances(self.sites, u))
            return (self.sites @ pulls - u * pulls.sum(axis=0)).T * self.rates

        along_z = self.coordinates.by_blocks(slopes, points, len(self.coefficients))
        return self.coordinates.chain(along_z, points)

    def variance(self, points: Floats) -> Floats:
        return self.misfit + self._of_kernels(
            lambda k: np.sum((self.root @ k) ** 2, axis=0), points
        )

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        errors = self.root.T @ rng.standard_normal((len(self.root), count))
        rough = rough_field(self.inputs, self.misfit, count, rng)
        return lambda points: self._of_kernels(lambda k: k.T @ errors, points) + rough(points)

    def state(self) -> State:
        return {
            "family": "kernel",
            "coordinates": self.coordinates.state(),
            "rates": self.rates,
            "sites": self.sites,
            "coefficients": self.coefficients,
            "root": self.root,
            "centre": self.centre,
            "misfit": self.misfit,
        }

    @classmethod
    def restore(cls, context: RestoreContext) -> "Kernel":
        state = context.state
        return cls(
            inputs=context.inputs,
            coordinates=Coordinates.restore(context),
            rates=state["rates"],
            sites=state["sites"],
            coefficients=state["coefficients"],
            root=state["root"],
            centre=state["centre"],
            misfit=state["misfit"],
        )

    def _of_kernels(self, function: Callable[[Floats], Floats], points: Floats) -> Floats:
        def at(z: Floats) -> Floats:
            return function(matern(distances(self.sites, self.rates[:, None] * z)))

        return self.coordinates.by_blocks(at, points, 4 * len(self.coefficients))
