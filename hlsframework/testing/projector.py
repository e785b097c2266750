"""What a projector promises."""

from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework.contracts import ProjectorContext, checked
from hlsframework.testing.common import common_promises
from hlsframework.testing.examples import inputs_of, space_of
from hlsframework.testing.runner import NEGLIGIBLE, Case, Promise, Subject, require, require_close
from hlsframework.testing.strategies import bases, input_laws, or_else, patterns, seeds

_SLACK = 1e-3  # relative: a constraint on a continuum can be imposed only at finitely many points


def is_feasible(subject: Subject, case: Case) -> None:
    """The result meets the constraint: by its own account, its bounds, and `feasible` if given."""
    context = _context(subject, case)
    result = checked.project(subject.component, context)
    require(result.violation <= _SLACK, f"it reports a violation of {result.violation:.3g}")
    values = context.space.evaluate(context.inputs.sample(1024, context.rng)) @ result.coefficients
    slack = _SLACK * max(np.ptp(values), _size(context.coefficients, result.coefficients))
    require_close(
        values, np.clip(values, result.lower, result.upper), slack, "the function's values"
    )
    if subject.feasible is not None:
        after = attrs.evolve(context, coefficients=result.coefficients)
        require(subject.feasible(after), f"feasible() rejects {result.coefficients}")


def is_idempotent(subject: Subject, case: Case) -> None:
    """Projecting a projection changes nothing."""
    once = _project(subject, case, case["coefficients"])
    slack = _SLACK * _size(case["coefficients"], once)
    require_close(_project(subject, case, once), once, slack, "the second projection")


def is_a_contraction(subject: Subject, case: Case) -> None:
    """Two functions are no further apart after projection than before."""
    a, b = case["coefficients"], case["other"]
    near_a, near_b = _project(subject, case, a), _project(subject, case, b)
    before, after = np.linalg.norm(a - b), np.linalg.norm(near_a - near_b)
    slack = _SLACK * _size(a, b, near_a, near_b)
    require(after <= before + slack, f"their distance grew from {before:.6g} to {after:.6g}")


def is_the_nearest_point(subject: Subject, case: Case) -> None:
    """No feasible function is nearer than the projection."""
    start = case["coefficients"]
    result, rival = _project(subject, case, start), _project(subject, case, case["other"])
    # The set is convex, so it holds the segment between the two; this is its nearest point.
    along = rival - result
    best = result + along * np.clip((start - result) @ along / (along @ along + 1e-300), 0, 1)
    moved, needed = np.linalg.norm(start - result), np.linalg.norm(start - best)
    slack = _SLACK * _size(start, result, rival)
    require(
        moved <= needed + slack,
        f"it moved {moved:.6g}, but a feasible point lies {needed:.6g} away",
    )


@st.composite
def _cases(draw: st.DrawFn, subject: Subject) -> Case:
    law = draw(or_else(subject.inputs, input_laws(max_inputs=2, long_tails=False)))
    spanned = st.just({"name": "random-subspace", "size": 4, "grid_size": 1024})
    basis = draw(or_else(subject.basis, bases() | spanned))
    entries = st.sampled_from([1.0, -1.0, 0.0]) | st.integers(-1000, 1000).map(lambda n: n / 100)
    vectors = patterns(entries, space_of(law, basis).size)
    pair = {"coefficients": draw(vectors), "other": draw(vectors)}
    return {"inputs": law, "basis": basis, **pair, "seed": draw(seeds())}


def _context(subject: Subject, case: Case) -> ProjectorContext:
    return ProjectorContext(
        inputs=inputs_of(case["inputs"]),
        space=space_of(case["inputs"], case["basis"]),
        coefficients=case["coefficients"],
        rng=np.random.default_rng(case["seed"]),
    )


def _project(subject: Subject, case: Case, coefficients: Floats) -> Floats:
    context = _context(subject, case | {"coefficients": coefficients})
    return checked.project(subject.component, context).coefficients


def _size(*vectors: Floats) -> float:
    """The largest of their lengths, but enough that a negligible error is within the slack."""
    return max(float(np.linalg.norm(vectors, axis=1).max()), NEGLIGIBLE / _SLACK)


def _call(projector: Any, context: ProjectorContext) -> list[Any]:
    return [checked.project(projector, context).coefficients]


PROMISES = [
    Promise(is_feasible, _cases),
    Promise(is_idempotent, _cases),
    Promise(is_a_contraction, _cases),
    Promise(is_the_nearest_point, _cases),
    *common_promises(_cases, _context, _call),
]
