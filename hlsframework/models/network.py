"""A small neural network, with Laplace's approximation of its error.

With z the coordinates, it has two hidden layers and a bypass from each to the output:

    h1 = act(W1 z),    h2 = act(W2 [1, h1]),    f = w' [z, h1, h2].

The first half of each layer's units are tanh, which saturates, and the rest are the softplus
log(1 + exp(2a)) / 2, which bends once. All the weights stand in one matrix, with a row for each
hidden unit and the output, and a column for each of [z, h1, h2].
"""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats, State
from hlsframework.contracts import Inputs, RestoreContext
from hlsframework.models.coordinates import Coordinates
from hlsframework.models.random_errors import rough_field

_LINEAR_FROM = 20.0  # beyond this the softplus is its argument, to rounding


@attrs.frozen(eq=False)
class Pass:
    """One forward pass: the `signals` [z, h1, h2], (columns, k), and the output's `values`."""

    signals: Floats
    values: Floats


@attrs.frozen
class Layers:
    """The number of coordinates, the constant included, and of units in each hidden layer."""

    inputs: int
    first: int
    second: int

    @cached_property
    def connected(self) -> Bools:
        """Which entries of the matrix are weights."""
        hidden = self.first + self.second
        mask = np.zeros((hidden + 1, self.inputs + hidden), dtype=bool)
        mask[: self.first, : self.inputs] = mask[self.first : -1, self._h1] = True
        mask[:, 0] = mask[-1] = True
        return mask

    def forward(self, weights: Floats, z: Floats) -> Pass:
        signals = np.empty((weights.shape[1], z.shape[1]))
        signals[: self.inputs] = z
        _activate(weights[: self.first, : self.inputs] @ z, out=signals[self._h1])
        known = slice(self._h1.stop)
        _activate(weights[self.first : -1, known] @ signals[known], out=signals[self._h2])
        return Pass(signals, weights[-1] @ signals)

    def sensitivities(self, weights: Floats, signals: Floats) -> Floats:
        """The derivative of f by the sum that enters each unit, (rows, k): backpropagation."""
        result = np.ones((len(weights), signals.shape[1]))
        result[self.first : -1] = weights[-1, self._h2, None] * _slopes(signals[self._h2])
        later = weights[self.first :, self._h1].T @ result[self.first :]
        result[: self.first] = later * _slopes(signals[self._h1])
        return result

    def jacobian(self, weights: Floats, signals: Floats, factors: Floats | float = 1.0) -> Floats:
        """The derivative of f by each weight, times each point's factor, (weights, k)."""
        sensitivities = self.sensitivities(weights, signals) * factors
        result, start = np.empty((self.connected.sum(), signals.shape[1])), 0
        for units in (slice(self.first), slice(self.first, -1), slice(-1, None)):
            targets, sources = sensitivities[units], signals[self.connected[units][0]]
            block = result[start : (start := start + len(targets) * len(sources))]
            np.multiply(targets[:, None], sources, out=block.reshape(len(targets), *sources.shape))
        return result

    @property
    def _h1(self) -> slice:
        return slice(self.inputs, self.inputs + self.first)

    @property
    def _h2(self) -> slice:
        return slice(self.inputs + self.first, None)


def _activate(sums: Floats, *, out: Floats) -> None:
    half = len(sums) // 2
    np.tanh(sums[:half], out=out[:half])
    bent = np.log(1 + np.exp(2 * np.minimum(sums[half:], _LINEAR_FROM))) / 2
    np.maximum(bent, sums[half:], out=out[half:])


def _slopes(units: Floats) -> Floats:
    """The derivative of each activation, from its value."""
    half = len(units) // 2
    return np.vstack([1 - units[:half] ** 2, 1 - np.exp(-2 * units[half:])])


@attrs.frozen(kw_only=True, eq=False)
class Network:
    """The predictor `centre` + `scale` f(z).

    The weights have covariance R'R, for R the `root`. With J the Jacobian, the variance is
    scale^2 (|R J|^2 + `misfit`).
    """

    inputs: Inputs
    coordinates: Coordinates
    layers: Layers
    weights: Floats
    root: Floats
    centre: float
    scale: float
    misfit: float

    def value(self, points: Floats) -> Floats:
        def values(z: Floats) -> Floats:
            return self.layers.forward(self.weights, z).values

        return self.centre + self.scale * self.coordinates.by_blocks(values, points, 16)

    def gradient(self, points: Floats) -> Floats:
        def slopes(z: Floats) -> Floats:
            signals = self.layers.forward(self.weights, z).signals
            return self.layers.sensitivities(self.weights, signals).T @ self.weights[:, : len(z)]

        along_z = self.coordinates.by_blocks(slopes, points, 16)
        return self.scale * self.coordinates.chain(along_z, points)

    def variance(self, points: Floats) -> Floats:
        def squares(z: Floats) -> Floats:
            whitened = self.root @ self._jacobian(z)
            return np.einsum("ij,ij->j", whitened, whitened)

        own = self.coordinates.by_blocks(squares, points, len(self.root))
        return self.scale**2 * (own + self.misfit)

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        errors = self.root.T @ rng.standard_normal((len(self.root), count))
        rough = rough_field(self.inputs, self.misfit, count, rng)

        def drawn(points: Floats) -> Floats:
            own = self.coordinates.by_blocks(lambda z: self._jacobian(z).T @ errors, points, 64)
            return self.scale * (own + rough(points))

        return drawn

    def state(self) -> State:
        return {
            "family": "network",
            "coordinates": self.coordinates.state(),
            "units": [self.layers.first, self.layers.second],
            "weights": self.weights,
            "root": self.root,
            "centre": self.centre,
            "scale": self.scale,
            "misfit": self.misfit,
        }

    @classmethod
    def restore(cls, context: RestoreContext) -> "Network":
        state, coordinates = context.state, Coordinates.restore(context)
        first, second = state["units"]
        if state["weights"].shape != (first + second + 1, coordinates.size + first + second):
            raise ValueError("a network's weights do not match its units")
        return cls(
            inputs=context.inputs,
            coordinates=coordinates,
            layers=Layers(coordinates.size, first, second),
            weights=state["weights"],
            root=state["root"],
            centre=state["centre"],
            scale=state["scale"],
            misfit=state["misfit"],
        )

    def _jacobian(self, z: Floats) -> Floats:
        return self.layers.jacobian(self.weights, self.layers.forward(self.weights, z).signals)
