"""The terms of a trend with an oscillation, and the predictor that sums them."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@attrs.frozen(kw_only=True, eq=False)
class Terms:
    """With s = (x - centre) / spread, and t its entry along `axis`, these are:

    - the trend: 1, each s_j and each s_j^2;
    - for h = 1 to `harmonics`, cos(h w t) and sin(h w t), each times 1 and times each s_j.

    The products let the amplitude and the phase drift. So they also take up, to first order, an
    error in the angular `frequency` w.
    """

    centre: Floats
    spread: Floats
    axis: int = 0
    frequency: float = 0.0
    harmonics: int = 0

    def standardised(self, points: Floats) -> Floats:
        return (points - self.centre) / self.spread

    def evaluate(self, points: Floats) -> Floats:
        s = self.standardised(points)
        envelopes = np.column_stack([np.ones(len(s)), s])
        return np.hstack([envelopes, s**2, _products(self._waves(s), envelopes)])

    def derivative(self, points: Floats, axis: int) -> Floats:
        s = self.standardised(points)
        envelopes = np.column_stack([np.ones(len(s)), s])
        slopes = np.zeros_like(envelopes)
        slopes[:, 1 + axis] = 1
        products = _products(self._waves(s), slopes)
        if axis == self.axis:
            products += _products(self._waves(s, order=1), envelopes)
        return np.hstack([slopes, 2 * s * slopes[:, 1:], products]) / self.spread[axis]

    @property
    def groups(self) -> NDArray[np.int64]:
        """The group of each term: 0 for the trend, then each harmonic, steady and drifting."""
        dimension = len(self.centre)
        drifts = np.arange(1 + dimension) > 0
        waves = 1 + 2 * np.repeat(np.arange(self.harmonics), 2)[:, None] + drifts
        return np.concatenate([np.zeros(1 + 2 * dimension, dtype=np.int64), waves.ravel()])

    def _waves(self, s: Floats, order: int = 0) -> Floats:
        """The cosine and the sine of each harmonic, or their derivatives along t."""
        rates = self.frequency * np.repeat(np.arange(1, self.harmonics + 1), 2)
        quarter_turns = order - np.tile([0, 1], self.harmonics)
        return rates**order * np.cos(rates * s[:, [self.axis]] + quarter_turns * np.pi / 2)


def _products(waves: Floats, envelopes: Floats) -> Floats:
    size = waves.shape[1] * envelopes.shape[1]
    return (waves[:, :, None] * envelopes[:, None, :]).reshape(len(waves), size)


@attrs.frozen(kw_only=True, eq=False)
class Oscillation:
    """A sum of `terms`, whose `coefficients` have errors of covariance ``root @ root.T``.

    `misfit` is the mean square of what the terms cannot express.
    """

    terms: Terms
    coefficients: Floats
    root: Floats
    misfit: float

    def value(self, points: Floats) -> Floats:
        return self.terms.evaluate(points) @ self.coefficients

    def gradient(self, points: Floats) -> Floats:
        slopes = (self.terms.derivative(points, axis) for axis in range(points.shape[1]))
        return np.column_stack([slope @ self.coefficients for slope in slopes])

    def variance(self, points: Floats) -> Floats:
        return np.sum((self.terms.evaluate(points) @ self.root) ** 2, axis=1) + self.misfit

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        errors = self.root @ rng.standard_normal((self.root.shape[1], count))
        # Only the size of the misfit is known. A wave of random phase, as fast as the first
        # harmonic that was left out, stands for it: a cosine has mean square 1/2.
        rate = self.terms.frequency * (self.terms.harmonics + 1)
        directions = rng.standard_normal((len(self.terms.centre), count))
        phases, height = rng.uniform(0, 2 * np.pi, count), np.sqrt(2 * self.misfit)

        def draws(points: Floats) -> Floats:
            angles = rate * self.terms.standardised(points) @ directions + phases
            return self.terms.evaluate(points) @ errors + height * np.cos(angles)

        return draws

    def state(self) -> dict[str, Any]:
        terms = self.terms
        return {
            "family": "periodic",
            "terms": {
                "centre": terms.centre,
                "spread": terms.spread,
                "axis": terms.axis,
                "frequency": terms.frequency,
                "harmonics": terms.harmonics,
            },
            "coefficients": self.coefficients,
            "root": self.root,
            "misfit": self.misfit,
        }
