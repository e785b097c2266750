"""The ``field`` oracle."""

from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike

from hlsframework.contracts import Batch
from hlsframework.oracles.functions import as_function


@attrs.frozen
class FieldOracle:
    """A random field ``g(x, z)``, row by row, of `n_latent` standard normal variables z."""

    g: Callable[..., Any] = attrs.field(converter=as_function)
    n_latent: int = 2

    def draw_latent(self, count: int, rng: Any) -> Any:
        return rng.standard_normal((count, self.n_latent))

    def run(self, batch: Batch) -> ArrayLike:
        return self.g(batch.points, self.draw_latent(len(batch), batch.rng))
