"""The coverage of fits with gradients, for each value that `LEVEL_DOUBT` might have.

Usage: python tests/benchmarks/gradient_bars.py [PROBLEMS]

The problems are generated, and are in no reported benchmark.
"""

import sys
import warnings

import numpy as np
from scipy.stats import norm

import hlsframework as hls
from hlsframework.fitting.calibration import LEVEL_DOUBT

DOUBTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.5])


def problem(rng):
    """A kink or an exponential of m(x) + s(x) z, for a random bent plane m and spread s."""
    dimension, kinked = rng.integers(1, 5), rng.random() < 0.6
    plane, bend, tilt = rng.standard_normal((3, dimension)) / np.sqrt(dimension)
    offset, spread = rng.normal(0, 0.3), rng.uniform(0.2, 0.8)

    def parts(x):
        return offset + x @ plane + np.sin(2 * x @ bend) / 3, spread * np.exp(x @ tilt / 2)

    def field(x, z):
        m, s = parts(x)
        inner = m + s * z[:, 0]
        slopes = (
            plane + np.outer(np.cos(2 * x @ bend), 2 * bend / 3) + np.outer(s * z[:, 0], tilt / 2)
        )
        if kinked:
            return np.maximum(inner, 0), slopes * (inner > 0)[:, None]
        return np.exp(inner), slopes * np.exp(inner)[:, None]

    def mean(x):
        m, s = parts(x)
        return m * norm.cdf(m / s) + s * norm.pdf(m / s) if kinked else np.exp(m + s**2 / 2)

    return [(-1, 1)] * dimension, field, mean


def coverages(number):
    inputs, field, mean = problem(rng := np.random.default_rng(number))
    oracle = hls.FieldOracle(field, 1, draws=(None, "independent")[number % 2], gradients=True)
    model = hls.fit(oracle, inputs, budget=(3000, 600)[number % 2], rng=rng, progress=False)
    x, design = model.inputs.sample(512, rng), model.design
    plain = (design.weights / design.weights.sum()) ** 2 @ design.variances
    variances = model.std(x) ** 2 + (DOUBTS[:, None] - LEVEL_DOUBT) * plain
    return np.mean((model(x) - mean(x)) ** 2 < 1.96**2 * variances, axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hls.HLSWarning)
    found = np.array([coverages(n) for n in range(int(sys.argv[1]) if sys.argv[1:] else 16)])
    for doubt, each in zip(DOUBTS, found.T, strict=True):
        print(f"{doubt}: covers {each.mean():.1%} on average, and {each.min():.0%} at the least")
