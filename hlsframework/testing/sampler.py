"""What a sampler promises."""

from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework.contracts import SamplerContext, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import current_fit, inputs_of, ramp, sampler_context, space_of
from hlsframework.testing.runner import Case, Promise, Subject, require, require_close
from hlsframework.testing.strategies import bases, input_laws, misfits, or_else, seeds

_SAMPLES = 20
_STANDARD_ERRORS = 7  # as they are estimated from few samples, and there are many entries
# The bias that is allowed, as from a grid that stands in for the law. It averages out of the trace.
_ENTRY_BIAS, _TRACE_BIAS = 0.02, 0.005


def gives_weighted_points_in_the_support(subject: Subject, case: Case) -> None:
    """There are 1 to `max_points` points, all in the support, each with a positive weight."""
    context = _context(subject, case)
    checked.sample(subject.component, context)
    checked.sample(subject.component, attrs.evolve(context, max_points=context.n_points))


def gives_an_unbiased_gram_matrix(subject: Subject, case: Case) -> None:
    """The weighted mean of the products of two functions is the identity, on average."""
    context = _context(subject, case)
    context = attrs.evolve(context, n_points=context.n_points + 200)
    grams = np.array([_gram(subject.component, context) for _ in range(_SAMPLES)])
    size = context.space.size
    require_close(grams.mean(axis=0), np.eye(size), _ENTRY_BIAS + _chance(grams), "the mean matrix")
    # Christoffel weights make the trace constant, so a slightly wrong weight shows there first.
    diagonals = np.trace(grams, axis1=1, axis2=2) / size
    mean, tolerance = diagonals.mean(), _TRACE_BIAS + _chance(diagonals)
    require(
        abs(mean - 1) <= tolerance,
        f"its diagonal averages {mean:.4f}, not 1 to within {tolerance:.2g}",
    )


def determines_the_space(subject: Subject, case: Case) -> None:
    """Asked for many more points than functions, it gives points that fix every coefficient."""
    context = _context(subject, case)
    size = context.space.size
    gram = _gram(subject.component, attrs.evolve(context, n_points=30 * size + 200))
    rank = np.linalg.matrix_rank(gram, hermitian=True)
    require(rank == size, f"the points fix only {rank} of {size} coefficients")


def _cases(subject: Subject, *, mild: bool = False) -> st.SearchStrategy[Case]:
    laws = input_laws(max_inputs=2, long_tails=False) if mild else input_laws()
    return st.fixed_dictionaries(
        {
            "inputs": or_else(subject.inputs, laws),
            "basis": or_else(subject.basis, bases(max_degree=2)),
            "n_points": st.integers(1, 200),
            "misfit": misfits(),
            "seed": seeds(),
        }
    )


def _mild_cases(subject: Subject) -> st.SearchStrategy[Case]:
    """Without long tails, under which the mean of a few thousand draws is far from normal."""
    return _cases(subject, mild=True)


def _context(subject: Subject, case: Case) -> SamplerContext:
    inputs, space = inputs_of(case["inputs"]), space_of(case["inputs"], case["basis"])
    context = sampler_context(inputs, space, case["n_points"], case["seed"])
    if case["misfit"] is None:
        return context
    return attrs.evolve(
        context,
        **current_fit(inputs, space, case["misfit"]),
        noise_std=lambda points: 0.1 + ramp(inputs, points)[:, None],
        runs=10 * context.max_points,
    )


def _call(sampler: Any, context: SamplerContext) -> list[Any]:
    sample = checked.sample(sampler, context)
    return [*sample.points.T, sample.weights]


def _chance(samples: Floats) -> Floats:
    """How far chance may move the mean of `samples`."""
    return _STANDARD_ERRORS * samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def _gram(sampler: Any, context: SamplerContext) -> Floats:
    sample = checked.sample(sampler, context)
    values = context.space.evaluate(sample.points)
    return values.T * sample.weights @ values / len(values)


PROMISES = [
    Promise(gives_weighted_points_in_the_support, _cases),
    Promise(gives_an_unbiased_gram_matrix, _mild_cases, (("unbiased", False),), examples=10),
    Promise(determines_the_space, _mild_cases, examples=10),
    *common_promises(_cases, _context, _call),
]
