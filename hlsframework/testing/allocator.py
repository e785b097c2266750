"""What an allocator promises."""

from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework.contracts import AllocatorContext, Fit, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.runner import Case, NotApplicable, Promise, Subject, require
from hlsframework.testing.strategies import budgets, designs, noise_levels, patterns


def spends_exactly_its_budget(subject: Subject, case: Case) -> None:
    """The counts are whole, no less than the minimum at any point, and sum to the budget."""
    checked.allocate(subject.component, _context(subject, case))


def ignores_noise_if_it_says_so(subject: Subject, case: Case) -> None:
    """With ``needs_noise = False``, the counts do not depend on the noise."""
    if getattr(subject.component, "needs_noise", True):
        raise NotApplicable("it needs the noise")
    level = case | {"noise_std": np.ones_like(case["noise_std"])}
    first, second = (
        checked.allocate(subject.component, _context(subject, c)) for c in (case, level)
    )
    require(np.array_equal(first, second), "the counts changed with noise_std")


@st.composite
def _cases(draw: st.DrawFn, subject: Subject) -> Case:
    design = draw(designs(inputs=subject.inputs, basis=subject.basis, oversampling=2))
    count = len(design.points)
    minimum = draw(patterns(st.sampled_from([1, 0, 3]), count))
    return {
        "design": design,
        "noise_std": draw(noise_levels(count)),
        "budget": draw(budgets(max(1, int(minimum.sum())))),
        "minimum": minimum,
        "spent": draw(patterns(st.sampled_from([0, 2, 1000]), count)),
        "misfit": draw(st.sampled_from([None, 0.0, 1.0])),  # None: there is no fit yet
    }


def _context(subject: Subject, case: Case) -> AllocatorContext:
    design, size = case["design"], case["design"].space.size
    fit = Fit(np.ones(size), covariance=np.eye(size), space=design.space)
    return AllocatorContext(
        inputs=design.inputs,
        space=design.space,
        points=design.points,
        weights=design.weights,
        fits=() if case["misfit"] is None else (attrs.evolve(fit, misfit=case["misfit"]),),
        **{name: case[name] for name in ("noise_std", "budget", "minimum", "spent")},
    )


def _call(allocator: Any, context: AllocatorContext) -> list[Any]:
    return [checked.allocate(allocator, context)]


PROMISES = [
    Promise(spends_exactly_its_budget, _cases, examples=100),
    Promise(ignores_noise_if_it_says_so, _cases),
    *common_promises(_cases, _context, _call),
]
