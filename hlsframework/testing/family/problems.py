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
    """Runs of ``offset + scale * shape(x)`` on a `design`, with normal `noise` in one run.

    A fit `from_folds` is given the family's fits of two folds as its starts.
    """

    design: DesignCase
    shape: Callable[[Floats], Floats]
    counts: Ints
    noise: float
    bounds: tuple[float, float]
    from_folds: bool
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, subject: Subject, case: Case) -> "Problem":
        design, own = case["design"], getattr(subject.component, "example_mean", None)
        shape = partial(own or ramp, design.inputs)
        noise = _NOISE * np.std(shape(probes(design.inputs, _TEST_POINTS)))
        bounds = (-np.inf, np.inf) if own else case["bounds"]
        given = {name: case[name] for name in ("design", "counts", "from_folds")}
        return cls(shape=shape, noise=noise, bounds=bounds, **given)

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

    def folds(self) -> list[FamilyContext]:
        return [self.context(slice(first, None, 2)) for first in (0, 1)]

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


def prepared(family: Family, context: FamilyContext) -> Callable[[FamilyContext], Predictor]:
    """The function that fits a context, once the `family` has been prepared on this one."""
    ready = checked.prepare(family, context)
    if ready is None:
        raise NotApplicable("its prepare() stands aside on every example")

    def fit(context: FamilyContext) -> Predictor:
        if not getattr(family, "needs_linear", True):
            context = attrs.evolve(context, linear=None)
        return checked.fit_family(ready, context, blame=family)

    return fit


def fit_problem(subject: Subject, problem: Problem) -> Predictor:
    fit = prepared(subject.component, problem.context())
    starts = tuple(map(fit, problem.folds())) if problem.from_folds else ()
    return fit(attrs.evolve(problem.context(), starts=starts))


def fitted(subject: Subject, case: Case) -> tuple[Problem, Predictor]:
    """The case's problem and the family's fit of it, which is made once for all the checks."""
    design = case["design"]
    key = repr(case | {"points": design.points.tobytes(), "counts": case["counts"].tobytes()})
    if key not in subject.fits:
        problem = Problem.of(subject, case)
        subject.fits[key] = problem, fit_problem(subject, problem)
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
        "from_folds": len(design.points) > 1 and draw(st.booleans()),
    }
