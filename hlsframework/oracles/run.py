"""The ``run`` oracle."""

from collections.abc import Callable
from typing import Any

import attrs
from numpy.typing import ArrayLike

from hlsframework.contracts import Batch
from hlsframework.oracles.functions import as_function


@attrs.frozen
class RunOracle:
    """A Python function ``fn(seed=..., **inputs)`` that makes one run."""

    fn: Callable[..., Any] = attrs.field(converter=as_function)
    batch_size = 1

    def run(self, batch: Batch) -> ArrayLike:
        return [self.fn(seed=int(seed), **batch.row(i)) for i, seed in enumerate(batch.seeds)]
