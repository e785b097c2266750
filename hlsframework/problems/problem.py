"""A simulator whose mean is known."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.inputs.law import as_inputs


@attrs.frozen(kw_only=True, eq=False)
class Problem:
    """A batch function ``simulate(x, rng)``, its `inputs`, exact ``mean(x)`` and usual `budget`."""

    simulate: Callable[[Floats, np.random.Generator], Floats]
    mean: Callable[[Floats], Floats]
    inputs: Mapping[str, Any]
    budget: int

    def test_points(self) -> Floats:
        """4,096 scrambled Sobol points of the input law, always the same."""
        return as_inputs(self.inputs).sample(4096, np.random.default_rng(0))

    def error(self, model: Callable[[Floats], Floats]) -> float:
        """The mean squared difference between `model` and the exact mean, at the test points."""
        points = self.test_points()
        return float(np.mean((model(points) - self.mean(points)) ** 2))
