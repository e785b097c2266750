"""The ``polynomial`` basis."""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Ints, whole_number
from hlsframework._errors import InputError, suggest
from hlsframework.components.bases.dependent_space import DependentSpace, dependent_space
from hlsframework.components.bases.index_sets import MAX_TERMS, NAMES, given_indices, graded_set
from hlsframework.components.bases.polynomial_space import PolynomialSpace
from hlsframework.components.bases.univariate import Univariate, univariate_polynomials
from hlsframework.contracts import BasisContext, RestoreContext, Space
from hlsframework.contracts.grading import Grading
from hlsframework.inputs.marginals import Discrete


def _degree(value: object) -> int | None:
    return None if value is None else whole_number(value, "degree", minimum=0)


def _index_set(value: Any) -> str | tuple[tuple[int, ...], ...]:
    if not isinstance(value, str):
        return given_indices(value)
    if value not in NAMES:
        raise InputError(f"There is no index_set named {value!r}. {suggest(value, NAMES)}")
    return value


@attrs.frozen
class Polynomial:
    """Polynomials, orthonormal under the input law.

    For inputs that depend on each other they are orthonormalised on a grid, by rising degree.
    An input with K categories has K - 1 contrasts between them, which all count as degree 1.

    Parameters
    ----------
    degree : int, optional
        If it is left out, the ``auto`` decoder chooses the terms from the data; any other decoder
        gets a degree that suits the budget.
    index_set : "total", "tensor", "hyperbolic", or rows of degrees
        What `degree` bounds: the sum of the inputs' degrees, each of them, or the product of
        (degree + 1). Rows, with one column per input, list the terms themselves.
    """

    degree: int | None = attrs.field(default=None, converter=_degree)
    index_set: str | tuple[tuple[int, ...], ...] = attrs.field(
        default="total", converter=_index_set
    )

    def __attrs_post_init__(self) -> None:
        if self.degree is not None and not isinstance(self.index_set, str):
            raise InputError("Give a degree or the rows of an index_set, not both.")

    def build(self, context: BasisContext) -> Space:
        products = self._products(context)
        if context.inputs.independent:
            return products
        return dependent_space(products, context.inputs, context.rng)

    @staticmethod
    def restore(context: RestoreContext) -> Space:
        products = PolynomialSpace.restore(context.state, context.inputs)
        if "transform" in context.state:
            return DependentSpace(raw=products, transform=context.state["transform"])
        return products

    def _products(self, context: BasisContext) -> PolynomialSpace:
        inputs = context.inputs
        families = tuple(map(univariate_polynomials, inputs.marginals))
        grading = Grading.of(inputs, np.array([family.max_degree for family in families]))
        if not isinstance(self.index_set, str):
            degrees = np.array(self.index_set)
            _check_given(degrees, grading, inputs.names)
            return PolynomialSpace(families, grading.indices(degrees))
        if self.degree is None:
            indices = _affordable(self.index_set, grading, _most_terms(context))
            return PolynomialSpace(families, indices, adaptive=True)
        for name, family in zip(inputs.names, families, strict=True):
            _check_degree(self.degree, family, name)
        return PolynomialSpace(families, graded_set(self.index_set, self.degree, grading))


def _most_terms(context: BasisContext) -> float:
    root = np.sqrt(context.budget)
    if context.inputs.independent:
        return np.clip(root / 2, 4, 500)
    # No decoder can add terms to this space later, but a small table cannot tell many apart.
    rows = len(context.inputs.quadrature(5000, context.rng)[0])
    return np.clip(min(1.5 * root, context.budget / 25, rows / 5), 4, 500)


def _affordable(name: str, grading: Grading, most: float) -> Ints:
    """The largest set of that `name` with at `most` so many terms; at least the linear one."""
    chosen = graded_set("total", 1, grading)
    for degree in range(1, 21):
        try:
            larger = graded_set(name, degree, grading)
        except InputError:
            break
        if len(larger) > most:
            break
        chosen = larger
    return chosen


def _check_degree(degree: int, family: Univariate, name: str) -> None:
    marginal = family.marginal
    complete = isinstance(marginal, Discrete) and family.max_degree == len(marginal.atoms) - 1
    if degree > family.max_degree and not complete:
        raise InputError(
            f"degree={degree} is too high for input {name!r}, whose polynomials are accurate up "
            f"to degree {family.max_degree}. Lower the degree."
        )


def _check_given(degrees: Ints, grading: Grading, names: tuple[str, ...]) -> None:
    if degrees.shape[1] != len(names):
        raise InputError(
            f"index_set has {degrees.shape[1]} columns, but there are {len(names)} inputs. "
            "Give one degree per input, and 0 for a constant."
        )
    for name, top, cap in zip(names, degrees.max(axis=0), grading.max_degrees, strict=True):
        if top > cap:
            raise InputError(
                f"index_set asks for degree {top} in input {name!r}, which allows at most {cap}. "
                "Remove those rows."
            )
    if (count := grading.block_sizes(degrees).sum()) > MAX_TERMS:
        raise InputError(
            f"index_set has {count:,.0f} terms, with one for each contrast between categories, and "
            f"the limit is {MAX_TERMS:,}. Remove rows in which several categorical inputs meet."
        )
