"""Random errors of a known size, from which predictors make their draws."""

from collections.abc import Callable

import numpy as np

from hlsframework._arrays import Floats
from hlsframework.contracts import Inputs

_WAVES = 32
_FREQUENCY = 6.0  # radians across an interquartile range: about that of a polynomial of degree 12


def normal_draws(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` columns with mean 0 and that `covariance`, which may be singular."""
    spectrum, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(spectrum, 0)) @ rng.standard_normal((len(spectrum), count))


def rough_field(
    inputs: Inputs, variance: float, count: int, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    """`count` functions that vary quickly, with exactly that `variance` at every point.

    Each is a multiple of sum_j (a_j cos w_j'x + b_j sin w_j'x) / sqrt(J), for standard normal
    a and b. They stand for misfit, of which only the size is known.
    """
    if variance == 0:
        return lambda points: np.zeros((len(points), count))
    quartiles = np.array([m.quantile(np.array([0.25, 0.75])) for m in inputs.marginals])
    ranges = np.ptp(quartiles, axis=1)
    scales = _FREQUENCY / np.sqrt(inputs.dimension) / np.where(ranges > 0, ranges, 1)
    frequencies = scales[:, None] * rng.standard_normal((inputs.dimension, _WAVES))
    amplitudes = rng.standard_normal((2 * _WAVES, count)) * np.sqrt(variance / _WAVES)

    def field(points: Floats) -> Floats:
        phases = points @ frequencies
        return np.hstack([np.cos(phases), np.sin(phases)]) @ amplitudes

    return field
