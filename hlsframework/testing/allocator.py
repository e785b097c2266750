"""What an allocator promises."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from hlsframework.components.bases import Polynomial
from hlsframework.contracts import AllocatorContext, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import current_fit
from hlsframework.testing.runner import Case, NotApplicable, Promise, Subject, require
from hlsframework.testing.strategies import (
    budgets,
    designs,
    input_laws,
    misfits,
    noise_levels,
    or_else,
    patterns,
)

_RUNS_PER_POINT = 100  # enough that rounding, or sharing them at random, changes little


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


def credits_runs_already_spent(subject: Subject, case: Case) -> None:
    """If one side of the design has had far more than the budget, its share is at least halved."""
    fresh = checked.allocate(subject.component, _context(subject, case))
    # A whole side, as runs at scattered points might leave the best next run where it was.
    first = case["design"].points[:, 0]
    served = first < (first.min() + first.max()) / 2
    if not 0.1 < (share := fresh[served].sum()) / case["budget"] < 0.9:
        raise NotApplicable("it finds only one side of the design useful")
    spent = 100 * case["budget"] * served
    later = checked.allocate(subject.component, _context(subject, case | {"spent": spent}))
    require(
        later[served].sum() <= share / 2,
        f"points that had {spent.max()} runs each got {later[served].sum()} more, against {share} "
        "with none spent. Use apportion(), or declare credits_spent = False",
    )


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
        "misfit": draw(misfits()),
    }


@st.composite
def _fresh_cases(draw: st.DrawFn, subject: Subject) -> Case:
    """With even noise, nothing spent, no minimum, and plenty to share."""
    laws = or_else(subject.inputs, input_laws(long_tails=False))
    basis = or_else(subject.basis, st.just(Polynomial(2)))
    design = draw(designs(inputs=laws, basis=basis, oversampling=4))
    none = np.zeros(len(design.points), dtype=np.int64)
    return {
        "design": design,
        "noise_std": np.ones(len(none)),
        "budget": _RUNS_PER_POINT * len(none),
        "minimum": none,
        "spent": none,
        "misfit": draw(misfits()),
    }


def _context(subject: Subject, case: Case) -> AllocatorContext:
    design = case["design"]
    return AllocatorContext(
        inputs=design.inputs,
        space=design.space,
        points=design.points,
        weights=design.weights,
        rng=np.random.default_rng(design.seed),
        **current_fit(design.inputs, design.space, case["misfit"]),
        **{name: case[name] for name in ("noise_std", "budget", "minimum", "spent")},
    )


def _call(allocator: Any, context: AllocatorContext) -> list[Any]:
    return [checked.allocate(allocator, context)]


PROMISES = [
    Promise(spends_exactly_its_budget, _cases, examples=100),
    Promise(ignores_noise_if_it_says_so, _cases),
    Promise(credits_runs_already_spent, _fresh_cases, (("credits_spent", False),), examples=10),
    *common_promises(_cases, _context, _call),
]
