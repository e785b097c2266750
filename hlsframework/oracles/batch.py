"""The ``batch`` oracle."""

from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike

from hlsframework.contracts import Batch
from hlsframework.oracles.functions import as_function


@attrs.frozen
class BatchOracle:
    """A Python function ``fn(x, rng)`` that makes one run for each row of x."""

    fn: Callable[..., Any] = attrs.field(converter=as_function)

    def run(self, batch: Batch) -> ArrayLike:
        return self.fn(batch.points, batch.rng)
