"""What a basis promises."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import (
    BasisContext,
    DifferentiableSpace,
    ExactSpace,
    Inputs,
    ProductSpace,
    SavableSpace,
    Space,
    checked,
)
from hlsframework.inputs.marginals import Discrete, is_constant
from hlsframework.inputs.sequences import unit_points
from hlsframework.testing.common import common_promises, pickled
from hlsframework.testing.examples import basis_context, inputs_of, probes
from hlsframework.testing.runner import (
    Case,
    NotApplicable,
    Promise,
    Subject,
    require,
    require_close,
)
from hlsframework.testing.saving import saved_and_restored
from hlsframework.testing.strategies import input_laws, or_else, seeds

_NODES = 2**14
_MAX_FUNCTIONS = 200  # of a larger space, an evenly spread selection is tested


def is_orthonormal(subject: Subject, case: Case) -> None:
    """The space's functions are orthonormal under the input law."""
    context, space = _built(subject, case)
    gram, error = _gram(space, context.inputs, context.rng)
    tolerance = getattr(subject.component, "gram_tolerance", 1e-3) + error
    require_close(gram, np.eye(len(gram)), tolerance, "the Gram matrix")


def evaluates_row_by_row(subject: Subject, case: Case) -> None:
    """The values at a point do not depend on the other points, also after pickling the space."""
    context, space = _built(subject, case)
    points = probes(context.inputs)
    together = space.evaluate(points)
    alone = np.vstack([pickled(space).evaluate(points[:1]), space.evaluate(points[:0:-1])[::-1]])
    require_close(alone, together, 1e-6 * np.abs(together).max(), "the values, taken apart,")


def derivatives_match_differences(subject: Subject, case: Case) -> None:
    """A `DifferentiableSpace` gives the first and second derivatives of its functions."""
    context, space = _built(subject, case, DifferentiableSpace)
    points = probes(context.inputs)
    for axis, marginal in enumerate(context.inputs.marginals):
        if isinstance(marginal, Discrete):
            continue
        spread = np.ptp(marginal.quantile(np.array([0.25, 0.75])))
        step = 1e-6 * spread * np.eye(points.shape[1])[axis]
        ends = points + step, points - step
        below = [space.evaluate(end) for end in ends]
        for order in (1, 2):
            try:
                exact = space.derivative(points, axis, order)
            except InputError:
                if order == 1:
                    raise
                break  # a space with kinks may refuse to give a curvature
            slopes = (below[0] - below[1]) / (ends[0] - ends[1])[:, [axis]]
            tolerance = 1e-3 * (np.abs(slopes).max(axis=0) + np.abs(below[0]).max() / spread)
            # A point or two may straddle a kink, where differences mean nothing.
            smooth = np.argsort((np.abs(exact - slopes) / (tolerance + 1e-300)).max(axis=1))[:-2]
            what = f"derivative {order} along input {axis}"
            require_close(exact[smooth], slopes[smooth], tolerance, what)
            below = [space.derivative(end, axis, order) for end in ends]


def samples_its_christoffel_law(subject: Subject, case: Case) -> None:
    """An `ExactSpace` maps uniform points to the law of density sum(functions**2) / size."""
    context, space = _built(subject, case, ExactSpace)
    unit = unit_points(_NODES // 4, context.inputs.dimension, context.rng, draws="sobol")
    values = space.evaluate(space.christoffel_points(unit))
    weights = space.size / np.sum(values**2, axis=1)
    gram, error = _sampled_gram(values[:, _selection(space)], weights)
    require_close(gram, np.eye(len(gram)), 1e-3 + error, "the weighted Gram matrix")


def is_a_product_of_its_indices(subject: Subject, case: Case) -> None:
    """A `ProductSpace` multiplies one function of each input, and index 0 is the constant 1."""
    context, space = _built(subject, case, ProductSpace)
    points, chosen = probes(context.inputs), _selection(space)[::-1]
    indices, expected = space.indices[chosen], space.evaluate(points)[:, chosen]
    require((indices <= space.max_indices).all(), "an index is above max_indices")
    product = np.ones_like(expected)
    for only in np.eye(context.inputs.dimension, dtype=np.int64):
        factors, place = np.unique(
            np.vstack([0 * only, indices * only]), axis=0, return_inverse=True
        )
        values = space.with_indices(factors[::-1]).evaluate(points)[:, ::-1]
        require_close(values[:, 0], np.ones(len(points)), 1e-9, "the function of index 0")
        product *= values[:, place.ravel()[1:]]
    require_close(product, expected, 1e-8 * np.abs(expected).max(), "the product of the factors")


def is_restored_from_its_state(subject: Subject, case: Case) -> None:
    """A `SavableSpace` gives plain data, from which its factory restores the same functions."""
    context, space = _built(subject, case, SavableSpace)
    field = context.oracle if subject.field is None else subject.field
    restored = saved_and_restored("basis", space, context.inputs, field)
    points = probes(context.inputs)
    expected = space.evaluate(points)
    tolerance = 1e-9 * np.abs(expected).max()
    require_close(restored.evaluate(points), expected, tolerance, "the restored values")


def _cases(subject: Subject) -> st.SearchStrategy[Case]:
    inputs, budget = or_else(subject.inputs, input_laws()), st.sampled_from([100, 1000, 10_000])
    return st.fixed_dictionaries({"inputs": inputs, "budget": budget, "seed": seeds()})


def _context(subject: Subject, case: Case) -> BasisContext:
    return basis_context(inputs_of(case["inputs"]), case["budget"], case["seed"], subject.oracle)


def _call(basis: Any, context: BasisContext) -> list[Any]:
    space = checked.build(basis, context)
    points = probes(context.inputs).copy()
    values = space.evaluate(points)
    require(np.array_equal(points, probes(context.inputs)), "evaluate() changed its points")
    return [values]


def _built(subject: Subject, case: Case, ability: Any = Space) -> tuple[BasisContext, Any]:
    context = _context(subject, case)
    space = checked.build(subject.component, context)
    if not isinstance(space, ability):
        raise NotApplicable(f"its space is no {ability.__name__}")
    return context, space


def _selection(space: Space) -> Any:
    return np.arange(0, space.size, -(-space.size // _MAX_FUNCTIONS))


def _gram(space: Space, inputs: Inputs, rng: np.random.Generator) -> tuple[Floats, Any]:
    """The Gram matrix under the law, and a bound on the error with which it was integrated."""
    varying = [marginal for marginal in inputs.marginals if not is_constant(marginal)]
    if not inputs.independent:
        points, weights = inputs.quadrature(_NODES, rng)
        return _sampled_gram(space.evaluate(points)[:, _selection(space)], weights * len(weights))
    rules = [marginal.quadrature() for marginal in inputs.marginals]
    if len(varying) > 1:
        points, weights = _tempered(rules, rng)
        return _sampled_gram(space.evaluate(points)[:, _selection(space)], weights)
    nodes, masses = zip(*rules, strict=True)
    points, weights = np.column_stack(np.broadcast_arrays(*nodes)), max(masses, key=len)
    rows = space.evaluate(points)[:, _selection(space)] * np.sqrt(weights)[:, None]
    even, odd = rows[::2].T @ rows[::2], rows[1::2].T @ rows[1::2]
    exact = all(isinstance(marginal, Discrete) for marginal in varying)
    # Alternate nodes make two coarser rules, whose gap bounds the error of the whole.
    return even + odd, 0.0 if exact else 2 * np.abs(even - odd).max()


def _tempered(
    rules: list[tuple[Floats, Floats]], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """An importance sample that reaches far into the tails, where high degrees have their mass."""
    unit = unit_points(_NODES, len(rules), rng, draws="sobol")
    points, weights, share = np.empty_like(unit), np.ones(_NODES), 0.8 / len(rules)
    for axis, (nodes, mass) in enumerate(rules):
        chance = (1 - share) * mass + share * mass**0.05 / np.sum(mass**0.05)
        picked = np.searchsorted(np.cumsum(chance)[:-1], unit[:, axis])
        points[:, axis] = nodes[picked]
        weights *= mass[picked] / chance[picked]
    return points, weights


def _sampled_gram(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean outer product, and six standard errors of it."""
    rows = values * np.sqrt(weights)[:, None]
    gram, squares = rows.T @ rows / len(rows), rows**2
    variance = np.maximum(squares.T @ squares / len(rows) - gram**2, 0)
    return gram, 6 * np.sqrt(variance / len(rows))


PROMISES = [
    Promise(is_orthonormal, _cases),
    Promise(evaluates_row_by_row, _cases, examples=10),
    Promise(derivatives_match_differences, _cases, examples=10),
    Promise(samples_its_christoffel_law, _cases, examples=10),
    Promise(is_a_product_of_its_indices, _cases, examples=10),
    Promise(is_restored_from_its_state, _cases, examples=10),
    *common_promises(_cases, _context, _call),
]
