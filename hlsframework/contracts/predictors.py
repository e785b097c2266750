"""What a family fits, a function with error bars, and what a noise model fits."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from hlsframework._arrays import Floats, State


@runtime_checkable
class Predictor(Protocol):
    """An estimate of E[y | x] for one output. It need not be linear in anything.

    Each method takes points as rows, (k, dimension), and works row by row.
    """

    def value(self, points: Floats) -> Floats:
        """The estimate, (k,)."""

    def gradient(self, points: Floats) -> Floats:
        """Its derivative along each input, (k, dimension)."""

    def variance(self, points: Floats) -> Floats:
        """The expected square of its error, (k,). The noise of a run is no part of that."""

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        """`count` plausible errors, as one function from points to shape (k, count).

        The function is fixed once it is returned. Over the draws, its values have mean 0 and
        mean square `variance`.
        """

    def state(self) -> State:
        """JSON values and numeric arrays, nested in dicts and lists, for a model file.

        The factory registered as the family ``state()["family"]`` must have a static method
        ``restore(context: RestoreContext) -> Predictor``.
        """


@runtime_checkable
class NoiseFunction(Protocol):
    """The variance of one run of one output."""

    def variance(self, points: Floats, means: Floats) -> Floats:
        """At `points`, (k, dimension), where the fitted mean is `means`, (k,). Not negative."""

    def state(self) -> State:
        """As for a `Predictor`, but restored by the noise model named in ``state()["noise"]``."""
