"""Hypothesis strategies. Each shrinks towards its plainest value."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework.components.bases import Polynomial
from hlsframework.contracts import (
    ExactSpace,
    Inputs,
    Sample,
    Space,
    resolve,
)
from hlsframework.testing.examples import (
    CATEGORIES,
    CONSTANT,
    LIGHT,
    LONG_TAILED,
    Law,
    inputs_of,
    sampler_context,
    space_of,
)


def input_laws(*, max_inputs: int = 3, long_tails: bool = True) -> st.SearchStrategy[Any]:
    """Mappings of independent inputs, as `fit` takes them.

    Inputs are uniform (also on tiny and huge scales), normal, beta, discrete or constant; with
    `long_tails` also gamma, lognormal or Student's t. The first is never constant.
    """
    varying = [*LIGHT, *(LONG_TAILED if long_tails else ())]
    return _laws(varying, [*varying, *CONSTANT], max_inputs)


def mixed_laws() -> st.SearchStrategy[Any]:
    """With light tails, and a continuous input before others that may be categories."""
    return _laws(_continuous(), [*CATEGORIES, *LIGHT, *CONSTANT], 3)


def planes() -> st.SearchStrategy[Any]:
    """Two continuous inputs with light tails."""
    return st.lists(st.sampled_from(_continuous()), min_size=2, max_size=2).map(Law)


def _continuous() -> list[str]:
    return [text for text in LIGHT if not inputs_of(Law([text])).marginals[0].discrete]


def _laws(firsts: list[str], others: list[str], max_inputs: int) -> st.SearchStrategy[Any]:
    rests = st.lists(st.sampled_from(others), max_size=max_inputs - 1)
    return st.builds(lambda first, rest: Law([first, *rest]), st.sampled_from(firsts), rests)


def bases(*, max_degree: int = 3) -> st.SearchStrategy[Any]:
    """Polynomial bases of degree 0 to `max_degree`, on every kind of index set."""
    index_sets = st.sampled_from(["total", "hyperbolic", "tensor"])
    return st.builds(Polynomial, st.integers(0, max_degree), index_sets)


def noise_levels(n_points: int, *, extremes: bool = True) -> st.SearchStrategy[Floats]:
    """Standard deviations, (n_points,), in a short pattern that repeats.

    They lie from 0.1 to 10; with `extremes` they are also 0, and from 1e-30 to 1e30.
    """
    level = st.sampled_from([1.0, 0.1, 10.0]) | st.floats(0.1, 10)
    if extremes:
        level = level | st.just(0.0) | st.integers(-30, 30).map(lambda power: 10.0**power)
    return patterns(level, n_points)


def budgets(minimum: int = 1, *, maximum: int = 2_000_000_000) -> st.SearchStrategy[int]:
    """Numbers of runs, of which many leave little or nothing above `minimum`."""
    tight, modest = (st.integers(minimum, min(minimum + spare, maximum)) for spare in (3, 10_000))
    return tight | modest | st.integers(minimum, maximum)


@attrs.frozen(eq=False)
class DesignCase:
    """`n_points` weighted points, drawn with `seed`, for a `basis` and a `law` of inputs.

    Attributes
    ----------
    inputs, space, points, weights
        As in a context. A point that was drawn twice appears once, with the sum of its weights.
    """

    law: Any
    basis: Any
    n_points: int
    seed: int

    @property
    def inputs(self) -> Inputs:
        return inputs_of(self.law)

    @cached_property
    def space(self) -> Space:
        return space_of(self.law, self.basis)

    @property
    def points(self) -> Floats:
        return self._sample.points

    @property
    def weights(self) -> Floats:
        return self._sample.weights

    @cached_property
    def _sample(self) -> Sample:
        context = sampler_context(self.inputs, self.space, self.n_points, self.seed)
        name = "exact" if isinstance(self.space, ExactSpace) else "discretized"
        drawn = resolve("sampler", name).sample(context)
        points, group = np.unique(drawn.points, axis=0, return_inverse=True)
        return Sample(points, np.bincount(group.ravel(), drawn.weights) * len(points) / len(group))


@st.composite
def designs(
    draw: st.DrawFn, *, inputs: Any = None, basis: Any = None, oversampling: int = 1
) -> DesignCase:
    """Designs with at least `oversampling` draws for each function of their space.

    `inputs` and `basis` are values or strategies; by default they are generated.
    """
    law, chosen = draw(or_else(inputs, input_laws())), draw(or_else(basis, bases()))
    n_points = oversampling * space_of(law, chosen).size + draw(st.integers(0, 30))
    return DesignCase(law, chosen, n_points, draw(seeds()))


def or_else(given: Any, default: st.SearchStrategy[Any]) -> st.SearchStrategy[Any]:
    if given is None:
        return default
    return given if isinstance(given, st.SearchStrategy) else st.just(given)


def seeds() -> st.SearchStrategy[int]:
    return st.integers(0, 255)


def misfits() -> st.SearchStrategy[float | None]:
    """That of a study's current fit, or None if it has no fit yet."""
    return st.sampled_from([None, 0.0, 1.0])


def patterns(elements: st.SearchStrategy[Any], length: int) -> st.SearchStrategy[Any]:
    return st.lists(elements, min_size=1, max_size=7).map(lambda some: np.resize(some, length))
