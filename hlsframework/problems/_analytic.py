"""Problems whose mean is a formula."""

import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.problems.problem import Problem


def _synthetic_mean(x: Floats) -> Floats:
    return x[:, 0] ** 2 * x[:, 1] * np.exp(x[:, 0] + x[:, 1])


def _synthetic(x: Floats, rng: np.random.Generator) -> Floats:
    noise_std = 2 * (1.001 - np.abs(x).max(axis=1)) ** 2
    return _synthetic_mean(x) + noise_std * rng.standard_normal(len(x))


def _ishigami_mean(x: Floats) -> Floats:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def _ishigami(x: Floats, rng: np.random.Generator) -> Floats:
    return _ishigami_mean(x) + 5 * rng.standard_normal(len(x))


def _rare_mean(x: Floats) -> Floats:
    return scipy.special.expit(-5 + 2.5 * x[:, 0] + x[:, 1] - x[:, 0] * x[:, 1])


def _rare(x: Floats, rng: np.random.Generator) -> Floats:
    return (rng.random(len(x)) < _rare_mean(x)).astype(float)


_SQUARE = {"x1": (-1, 1), "x2": (-1, 1)}
_CUBE = dict.fromkeys(("x1", "x2", "x3"), (-np.pi, np.pi))

synthetic = Problem(simulate=_synthetic, mean=_synthetic_mean, inputs=_SQUARE, budget=25_000)
ishigami = Problem(simulate=_ishigami, mean=_ishigami_mean, inputs=_CUBE, budget=25_000)
rare = Problem(simulate=_rare, mean=_rare_mean, inputs=_SQUARE, budget=25_000)
