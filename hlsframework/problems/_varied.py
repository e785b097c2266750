"""Problems that differ from the paper's in their inputs, smoothness, noise or budget."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.problems.problem import Problem


@attrs.frozen
class _Noisy:
    """A simulator that draws about ``mean(x)`` as ``noise(mean, x, rng)`` says."""

    mean: Callable[[Floats], Floats]
    noise: Callable[[Floats, Floats, np.random.Generator], Any]

    def __call__(self, x: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(self.noise(self.mean(x), x, rng), dtype=float)


def _problem(mean: Any, noise: Any, laws: list[Any], budget: int) -> Problem:
    inputs = {f"x{number}": law for number, law in enumerate(laws, start=1)}
    return Problem(simulate=_Noisy(mean, noise), mean=mean, inputs=inputs, budget=budget)


def _friedman(x: Floats) -> Floats:
    curved = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2
    return curved + 10 * x[:, 3] + 5 * x[:, 4]


def _growth(x: Floats) -> Floats:
    return np.exp(x[:, 0] + 0.5 * x[:, 1] * x[:, 2]) / (1.5 + x[:, 3] ** 2)


def _outbreak(x: Floats) -> Floats:
    return 0.05 + 12 * np.exp(-3 * (x[:, 0] - 0.3) ** 2 - 2 * (x[:, 1] + 0.2 * x[:, 2]) ** 2)


def _kink(x: Floats) -> Floats:
    return np.maximum(x[:, 0] + 0.5 * x[:, 1] - 0.2, 0) + 0.5 * np.abs(x[:, 1] - 0.3)


def _wave(x: Floats) -> Floats:
    return np.cos(2 * x[:, 0] + 1.5 * x[:, 1] + x[:, 2] + 0.7)


def _queue(x: Floats) -> Floats:
    return 1 / (x[:, 1] - x[:, 0]) + 0.3 * x[:, 2]


def _response(x: Floats) -> Floats:
    return np.tanh(x[:, 0] + 0.5 * x[:, 1]) + 0.3 * x[:, 1] * x[:, 2] + np.exp(0.3 * x[:, 3])


def _many(x: Floats) -> Floats:
    return np.exp(x @ (0.8 / np.arange(1, x.shape[1] + 1)))


def _normal(mean: Floats, x: Floats, rng: np.random.Generator) -> Floats:
    return mean + rng.standard_normal(len(x))


def _sloped(mean: Floats, x: Floats, rng: np.random.Generator) -> Floats:
    return mean + 0.3 * np.exp(0.7 * x[:, 0]) * rng.standard_normal(len(x))


def _lognormal(mean: Floats, x: Floats, rng: np.random.Generator) -> Floats:
    return mean * rng.lognormal(-0.5, 1.0, len(x))


def _poisson(mean: Floats, x: Floats, rng: np.random.Generator) -> Any:
    return rng.poisson(mean)


def _student(mean: Floats, x: Floats, rng: np.random.Generator) -> Floats:
    return mean + rng.standard_t(3, len(x))


def _gamma(mean: Floats, x: Floats, rng: np.random.Generator) -> Floats:
    return mean * rng.gamma(25, 1 / 25, len(x))


def varied() -> dict[str, Problem]:
    """Eight problems, each named for what sets it apart."""
    side = (-1, 1)
    return {
        "few-of-many": _problem(_friedman, _normal, [(0, 1)] * 20, 5_000),
        "all-of-many": _problem(_many, _sloped, [side] * 30, 20_000),
        "multiplicative": _problem(_growth, _lognormal, [side] * 4, 25_000),
        "counts": _problem(_outbreak, _poisson, [side] * 3, 10_000),
        "kink": _problem(_kink, _sloped, [side] * 2, 100_000),
        "heavy-tails": _problem(_wave, _student, [side] * 3, 20_000),
        "small-budget": _problem(_queue, _gamma, [(0.2, 0.8), (1, 2), (0, 1)], 150),
        "normal-inputs": _problem(_response, _sloped, [scipy.stats.norm()] * 4, 20_000),
    }
