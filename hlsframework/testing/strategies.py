"""Hypothesis strategies. Each shrinks towards its plainest value."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any

import attrs
import numpy as np
import scipy
from hypothesis import strategies as st

from hlsframework._arrays import Floats, Ints, read_only
from hlsframework.components.bases import Polynomial
from hlsframework.contracts import (
    BasisContext,
    ExactSpace,
    Inputs,
    Sample,
    SamplerContext,
    Space,
    as_inputs,
    resolve,
)
from hlsframework.contracts.batch import run_seeds
from hlsframework.engine import calls
from hlsframework.oracles import FieldOracle

_LIGHT: dict[str, Callable[[], Any]] = {
    "(-1, 1)": lambda: (-1, 1),
    "(0, 5)": lambda: (0, 5),
    "scipy.stats.norm(10, 0.1)": lambda: scipy.stats.norm(10, 0.1),
    "scipy.stats.beta(2, 5)": lambda: scipy.stats.beta(2, 5),
    "scipy.stats.randint(1, 5)": lambda: scipy.stats.randint(1, 5),
    "scipy.stats.bernoulli(0.3)": lambda: scipy.stats.bernoulli(0.3),
    "(1e-9, 3e-9)": lambda: (1e-9, 3e-9),
    "(1e9, 3e9)": lambda: (1e9, 3e9),
}
_LONG_TAILED: dict[str, Callable[[], Any]] = {
    "scipy.stats.gamma(2)": lambda: scipy.stats.gamma(2),
    "scipy.stats.lognorm(1)": lambda: scipy.stats.lognorm(1),
    "scipy.stats.t(3)": lambda: scipy.stats.t(3),
}
_CONSTANT = {"1.5": lambda: 1.5}
_ENTRIES = _LIGHT | _LONG_TAILED | _CONSTANT


class _Law(dict[str, Any]):
    """A mapping of inputs that prints as the code that makes it, as scipy's laws do not."""

    def __init__(self, sources: list[str]) -> None:
        self.sources = tuple(sources)
        super().__init__({f"x{n}": _entry(text) for n, text in enumerate(sources, start=1)})

    def __repr__(self) -> str:
        return "{" + ", ".join(map("{!r}: {}".format, self, self.sources)) + "}"


def input_laws(*, max_inputs: int = 3, long_tails: bool = True) -> st.SearchStrategy[Any]:
    """Mappings of independent inputs, as `fit` takes them.

    Inputs are uniform (also on tiny and huge scales), normal, beta, discrete or constant; with
    `long_tails` also gamma, lognormal or Student's t. The first is never constant.
    """
    varying = [*_LIGHT, *(_LONG_TAILED if long_tails else ())]
    others = st.lists(st.sampled_from([*varying, *_CONSTANT]), max_size=max_inputs - 1)
    return st.builds(lambda first, rest: _Law([first, *rest]), st.sampled_from(varying), others)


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


def patterns(elements: st.SearchStrategy[Any], length: int) -> st.SearchStrategy[Any]:
    return st.lists(elements, min_size=1, max_size=7).map(lambda some: np.resize(some, length))


def inputs_of(law: Any) -> Inputs:
    return _generated_inputs(law.sources) if isinstance(law, _Law) else as_inputs(law)


def space_of(law: Any, basis: Any) -> Space:
    if isinstance(law, _Law) and isinstance(basis, Polynomial):
        return _generated_space(law.sources, basis)
    return calls.build(resolve("basis", basis), basis_context(inputs_of(law)))


def basis_context(
    inputs: Inputs, budget: int = 100, seed: int = 0, oracle: Any = None
) -> BasisContext:
    def spare_seeds(count: int) -> Ints:
        return run_seeds(seed, np.arange(count))

    return BasisContext(
        inputs=inputs,
        budget=budget,
        rng=np.random.default_rng(seed),
        oracle=FieldOracle(_Waves.of(inputs), n_latent=3) if oracle is None else oracle,
        seeds=spare_seeds,
    )


def sampler_context(inputs: Inputs, space: Space, n_points: int, seed: int) -> SamplerContext:
    rng = np.random.default_rng(seed)
    most = 100 * n_points + 10_000
    return SamplerContext(inputs=inputs, space=space, n_points=n_points, max_points=most, rng=rng)


@attrs.frozen(eq=False)
class _Waves:
    """A bounded random field on any inputs, for a basis that is made from its simulator."""

    centre: Floats = attrs.field(converter=read_only)
    spread: Floats = attrs.field(converter=read_only)

    @classmethod
    def of(cls, inputs: Inputs) -> "_Waves":
        low, high = np.array([m.quantile(np.array([0.1, 0.9])) for m in inputs.marginals]).T
        return cls((low + high) / 2, np.where(high > low, high - low, 1.0))

    def __call__(self, x: Floats, z: Floats) -> Floats:
        angles = np.pi * (x - self.centre) / self.spread
        features = np.column_stack([np.sin(angles).sum(axis=1), np.cos(angles[:, 0])])
        return np.cos(2 * z[:, 0] + np.sum(3 * z[:, 1:] * features, axis=1))


@cache
def _entry(source: str) -> Any:
    return _ENTRIES[source]()


@cache
def _marginal(source: str) -> Any:
    return as_inputs({"x": _entry(source)}).marginals[0]


@lru_cache(256)
def _generated_inputs(sources: tuple[str, ...]) -> Inputs:
    return as_inputs({f"x{n}": _marginal(text) for n, text in enumerate(sources, start=1)})


@lru_cache(1024)
def _generated_space(sources: tuple[str, ...], basis: Polynomial) -> Space:
    return basis.build(basis_context(_generated_inputs(sources)))
