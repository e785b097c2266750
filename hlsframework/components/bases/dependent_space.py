"""Polynomials that are orthonormal under a law that is not a product."""

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, State
from hlsframework.components.bases.orthonormalisation import in_order, triangular_factor
from hlsframework.components.bases.polynomial_space import PolynomialSpace
from hlsframework.components.bases.span import Span, check_grid, on_grid, transformed_grid
from hlsframework.components.grid import default_grid_size
from hlsframework.contracts import Inputs
from hlsframework.contracts.grading import Grading


@attrs.frozen(kw_only=True, eq=False)
class DependentSpace(Span):
    """``raw.evaluate(points) @ transform``, for products `raw` of the marginals' polynomials.

    `transform` is upper triangular: each function is a product, less its part in the earlier
    ones, and has that product's `indices`.
    """

    raw: PolynomialSpace

    @property
    def indices(self) -> Ints:
        return self.raw.indices

    def derivative(self, points: Floats, axis: int, order: int = 1) -> Floats:
        return self.raw.derivative(points, axis, order) @ self.transform

    def state(self) -> State:
        return self.raw.state() | {"transform": self.transform}


def dependent_space(
    products: PolynomialSpace, inputs: Inputs, rng: np.random.Generator
) -> DependentSpace:
    """Orthonormalise by rising degree, leaving out products that the law makes redundant."""
    n_points = default_grid_size(products.size)
    check_grid(n_points, products.size, inputs.dimension)
    degrees = Grading.of(inputs, products.max_indices).degrees(products.indices)
    indices = products.indices[np.argsort(degrees.sum(axis=1), kind="stable")]
    points, weights = inputs.quadrature(n_points, rng, tails=True)
    values = on_grid(PolynomialSpace(products.families, indices), points, len(indices))
    transform, _, kept = in_order(triangular_factor(values, weights))
    grid = transformed_grid(points, weights, values, transform)
    return DependentSpace(
        raw=PolynomialSpace(products.families, indices[kept]),
        transform=transform[kept],
        grid=attrs.evolve(grid, values=None),  # polynomials are cheaper to evaluate than to keep
    )
