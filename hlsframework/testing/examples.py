"""The laws that strategies draw from, and the spaces and contexts that are built on them."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints, read_only
from hlsframework.components.bases import Polynomial
from hlsframework.contracts import (
    BasisContext,
    Fit,
    Inputs,
    SamplerContext,
    Space,
    as_inputs,
    checked,
    resolve,
)
from hlsframework.contracts.batch import run_seeds
from hlsframework.models.expansion import Expansion
from hlsframework.oracles import FieldOracle

LIGHT: dict[str, Callable[[], Any]] = {
    "(-1, 1)": lambda: (-1, 1),
    "(0, 5)": lambda: (0, 5),
    "scipy.stats.norm(10, 0.1)": lambda: scipy.stats.norm(10, 0.1),
    "scipy.stats.beta(2, 5)": lambda: scipy.stats.beta(2, 5),
    "scipy.stats.randint(1, 5)": lambda: scipy.stats.randint(1, 5),
    "scipy.stats.bernoulli(0.3)": lambda: scipy.stats.bernoulli(0.3),
    "(1e-9, 3e-9)": lambda: (1e-9, 3e-9),
    "(1e9, 3e9)": lambda: (1e9, 3e9),
}
LONG_TAILED: dict[str, Callable[[], Any]] = {
    "scipy.stats.gamma(2)": lambda: scipy.stats.gamma(2),
    "scipy.stats.lognorm(1)": lambda: scipy.stats.lognorm(1),
    "scipy.stats.t(3)": lambda: scipy.stats.t(3),
}
CONSTANT = {"1.5": lambda: 1.5}
CATEGORIES = {"['b', 'c', 'a']": lambda: ["b", "c", "a"]}
_ENTRIES = LIGHT | LONG_TAILED | CONSTANT | CATEGORIES


class Law(dict[str, Any]):
    """A mapping of inputs that prints as the code that makes it, as scipy's laws do not."""

    def __init__(self, sources: list[str]) -> None:
        self.sources = tuple(sources)
        super().__init__({f"x{n}": _entry(text) for n, text in enumerate(sources, start=1)})

    def __repr__(self) -> str:
        return "{" + ", ".join(map("{!r}: {}".format, self, self.sources)) + "}"


def inputs_of(law: Any) -> Inputs:
    return _generated_inputs(law.sources) if isinstance(law, Law) else as_inputs(law)


def space_of(law: Any, basis: Any) -> Space:
    if isinstance(law, Law) and isinstance(basis, Polynomial):
        return _generated_space(law.sources, basis)
    return checked.build(resolve("basis", basis), basis_context(inputs_of(law)))


def basis_context(
    inputs: Inputs, budget: int = 100, seed: int = 0, oracle: Any = None
) -> BasisContext:
    def spare_seeds(count: int) -> Ints:
        return run_seeds(seed, np.arange(count))

    waves = _Waves(*centre_and_spread(inputs))
    return BasisContext(
        inputs=inputs,
        budget=budget,
        rng=np.random.default_rng(seed),
        oracle=FieldOracle(waves, n_latent=3) if oracle is None else oracle,
        seeds=spare_seeds,
    )


def sampler_context(inputs: Inputs, space: Space, n_points: int, seed: int) -> SamplerContext:
    rng = np.random.default_rng(seed)
    most = 100 * n_points + 10_000
    return SamplerContext(inputs=inputs, space=space, n_points=n_points, max_points=most, rng=rng)


def current_fit(inputs: Inputs, space: Space, misfit: float | None) -> dict[str, Any]:
    """The `fits` and `predictors` of a context in mid-study, or neither if `misfit` is None."""
    if misfit is None:
        return {}
    coefficients, covariance = np.ones(space.size), np.eye(space.size)
    predictor = Expansion(
        inputs=inputs,
        space=space,
        terms=np.arange(space.size),
        coefficients=coefficients,
        covariance=covariance,
        misfit=misfit,
        fit_weights=np.ones(space.size),
    )
    fit = Fit(coefficients, covariance=covariance, misfit=misfit, space=space)
    return {"fits": (fit,), "predictors": (predictor,)}


def centre_and_spread(inputs: Inputs) -> tuple[Floats, Floats]:
    """The middle and the width of the central 80% of each input. A constant has width 1."""
    low, high = np.array([m.quantile(np.array([0.1, 0.9])) for m in inputs.marginals]).T
    return (low + high) / 2, np.where(high > low, high - low, 1.0)


def ramp(inputs: Inputs, points: Floats) -> Floats:
    """A smooth function from 0 to 1 that rises along every input, and most along the first."""
    centre, spread = centre_and_spread(inputs)
    slopes = 3 / 2.0 ** np.arange(inputs.dimension)
    return scipy.special.expit((points - centre) / spread @ slopes)


def probes(inputs: Inputs, count: int = 16) -> Floats:
    """Points of the law at which to try a function."""
    return inputs.sample(count, np.random.default_rng(0), draws="independent")


@attrs.frozen(eq=False)
class _Waves:
    """A bounded random field on any inputs, for a basis that is made from its simulator."""

    centre: Floats = attrs.field(converter=read_only)
    spread: Floats = attrs.field(converter=read_only)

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
