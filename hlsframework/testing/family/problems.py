"""The runs on which a family is tried, and the calls that the engine would make on them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats, Ints, read_only
from hlsframework.components.bases import Polynomial
from hlsframework.contracts import (
    DecoderContext,
    Family,
    FamilyContext,
    Predictor,
    checked,
    resolve,
)
from hlsframework.models.expansion import Expansion
from hlsframework.testing.examples import probes, ramp
from hlsframework.testing.runner import Case, NotApplicable, Subject, require
from hlsframework.testing.strategies import DesignCase, mixed_laws, or_else, patterns, seeds

_NOISE = 0.4  # of one run, over the standard deviation of the mean function
_TEST_POINTS = 200


@attrs.frozen(kw_only=True, eq=False)
class Problem:
    """Runs of ``offset + scale * shape(x)`` on a `design`, with normal `noise` in one run."""

    design: DesignCase
    shape: Callable[[Floats], Floats]
    counts: Ints
    noise: float
    bounds: tuple[float, float]
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, subject: Subject, case: Case) -> "Problem":
        design, own = case["design"], getattr(subject.component, "example_mean", None)
        shape = partial(own or ramp, design.inputs)
        noise = _NOISE * np.std(shape(probes(design.inputs, _TEST_POINTS)))
        bounds = (-np.inf, np.inf) if own else case["bounds"]
        return cls(design=design, shape=shape, counts=case["counts"], noise=noise, bounds=bounds)

    def mean(self, points: Floats) -> Floats:
        return self.offset + self.scale * self.shape(points)

    @cached_property
    def test_points(self) -> Floats:
        return read_only(probes(self.design.inputs, _TEST_POINTS))

    def squared_error(self, predictor: Predictor) -> float:
        errors = predictor.value(self.test_points) - self.mean(self.test_points)
        return float(np.mean(errors**2))

    def require_learnt(self, predictor: Predictor) -> None:
        error, size = self.squared_error(predictor) ** 0.5, self.mean(self.test_points).std()
        require(error <= size / 2, f"the error is {error:.3g}, for a function of size {size:.3g}")

    def context(self, rows: slice = slice(None)) -> FamilyContext:
        """That of some `rows` of the design, with the ``plain`` decoder's fit of them."""
        design, rng = self.design, np.random.default_rng(self.design.seed)
        stds = self.noise / np.sqrt(self.counts)
        means = self.mean(design.points) + stds * rng.standard_normal(len(stds))
        shared: dict[str, Any] = {
            "inputs": design.inputs,
            "space": design.space,
            "points": design.points[rows],
            "weights": design.weights[rows],
            "counts": self.counts[rows],
            "means": means[rows],
            "variances": stds[rows] ** 2,
        }
        request = DecoderContext(noise_std=np.full(len(stds), self.noise)[rows], **shared)
        linear = Expansion.of_fit(checked.decode(resolve("decoder", "plain"), request), request)
        lower, upper = self.bounds
        return FamilyContext(linear=linear, lower=lower, upper=upper, rng=rng, **shared)


def prepared(family: Family, context: FamilyContext) -> Family:
    ready = checked.prepare(family, context)
    if ready is None:
        raise NotApplicable("its prepare() stands aside; give it an example_mean that it can fit")
    return ready


def fit(subject: Subject, problem: Problem) -> Predictor:
    return checked.fit_family(prepared(subject.component, problem.context()), problem.context())


def fitted(subject: Subject, case: Case) -> tuple[Problem, Predictor]:
    """The case's problem and the family's fit of it, which is made once for all the checks."""
    design = case["design"]
    key = repr((design, design.points.tobytes(), case["counts"].tolist(), case["bounds"]))
    if key not in subject.fits:
        problem = Problem.of(subject, case)
        subject.fits[key] = problem, fit(subject, problem)
    return subject.fits[key]


@st.composite
def cases(draw: st.DrawFn, subject: Subject, n_points: tuple[int, int] = (100, 130)) -> Case:
    law = draw(or_else(subject.inputs, mixed_laws()))
    basis = draw(or_else(subject.basis, st.just(Polynomial(3))))
    design = DesignCase(law, basis, draw(st.integers(*n_points)), draw(seeds()))
    # A point that was drawn several times, as under a discrete law, has more runs.
    repeats = design.n_points // len(design.points)
    return {
        "design": design,
        "counts": repeats * draw(patterns(st.sampled_from([1, 2, 10]), len(design.points))),
        "bounds": draw(st.sampled_from([(0.0, 1.0), (-np.inf, np.inf), (0.0, np.inf)])),
    }
