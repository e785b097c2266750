"""Products of one-input orthonormal polynomials."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, State, read_only, row_blocks
from hlsframework.components.bases.christoffel import christoffel_points
from hlsframework.components.bases.univariate import Univariate
from hlsframework.contracts import Inputs
from hlsframework.inputs.codec import require, saved_array

_SPARSEST = 40  # entries of a matrix product that cost about as much as forming one function


@attrs.frozen(eq=False)
class PolynomialSpace:
    """Function k is the product over inputs j of degree ``indices[k, j]`` of ``families[j]``."""

    families: tuple[Univariate, ...] = attrs.field(repr=False)
    indices: Ints = attrs.field(converter=read_only)
    adaptive: bool = False

    @property
    def size(self) -> int:
        return len(self.indices)

    @property
    def max_indices(self) -> Ints:
        return np.array([family.max_degree for family in self.families])

    def with_indices(self, indices: Ints) -> "PolynomialSpace":
        return attrs.evolve(self, indices=indices)

    def evaluate(self, points: Floats) -> Floats:
        return self._products(self._tables(points))

    def combine(self, points: Floats, coefficients: Floats) -> Floats:
        """``evaluate(points) @ coefficients``, (k, outputs), faster and in flat memory.

        Each function is one of the first inputs times one of the rest. Those halves are far fewer
        than their products, and a matrix product sums over one of them.
        """
        result = np.empty((len(points), coefficients.shape[1]))
        matrix = self._paired(coefficients)
        if matrix is None:
            for rows in row_blocks(len(points), self.size):
                result[rows] = self.evaluate(points[rows]) @ coefficients
            return result
        (first, _), (rest, _) = self._halves
        cut = len(first.families)
        for rows in row_blocks(len(points), max(128, sum(matrix.shape)), entries=2**19):
            inner = matrix @ rest.evaluate(points[rows, cut:]).T
            inner = inner.reshape(result.shape[1], first.size, -1)
            result[rows] = np.einsum("oik,ki->ko", inner, first.evaluate(points[rows, :cut]))
        return result

    def derivative(self, points: Floats, axis: int, order: int = 1) -> Floats:
        tables = self._tables(points)
        tables[axis] = self.families[axis].table(points[:, axis], len(tables[axis]), order)[1:]
        return self._products(tables) * (self.indices[:, axis] > 0)

    def christoffel_points(self, unit: Floats) -> Floats:
        return christoffel_points(self.families, self.indices, unit)

    def state(self) -> State:
        families = [family.state() for family in self.families]
        return {"basis": "polynomial", "families": families, "indices": self.indices}

    @classmethod
    def restore(cls, state: State, inputs: Inputs) -> "PolynomialSpace":
        pairs = zip(inputs.marginals, state["families"], strict=True)
        families = tuple(Univariate.restore(saved, marginal) for marginal, saved in pairs)
        indices = saved_array(state, "indices", (None, len(families)))
        allowed = (indices >= 0) & (indices <= [family.max_degree for family in families])
        require((allowed & (indices % 1 == 0)).all(), "a term has a degree that its input lacks")
        return cls(families, indices.astype(np.int64))

    def _tables(self, points: Floats) -> list[Floats]:
        """For each input, its polynomials from degree 1 up, (degree, k)."""
        columns = zip(self.families, points.T, self.indices.max(axis=0), strict=True)
        return [family.table(x, top)[1:] for family, x, top in columns]

    def _products(self, tables: list[Floats]) -> Floats:
        n_points = tables[0].shape[1]
        stacked = np.vstack([np.ones(n_points), *tables])
        values = np.empty((self.size, n_points))
        for terms in row_blocks(self.size, n_points, entries=2**15):  # small enough for the cache
            first, *others = self._factors[:, terms]
            block = np.take(stacked, first, axis=0, out=values[terms], mode="clip")
            for factor in others:
                if factor.any():
                    block *= stacked[factor]
        return values.T

    def _paired(self, coefficients: Floats) -> Floats | None:
        """The coefficients by (output and first half, other half), unless that is too sparse."""
        if len(self.families) == 1:
            return None
        (first, rows), (rest, columns) = self._halves
        shape = (coefficients.shape[1], first.size, rest.size)
        if np.prod(shape) > _SPARSEST * self.size:
            return None
        matrix = np.zeros(shape)
        matrix[:, rows, columns] = coefficients.T
        return matrix.reshape(-1, rest.size)

    @cached_property
    def _halves(self) -> list[tuple["PolynomialSpace", Ints]]:
        """The spaces of the first inputs and of the rest, and each function's factor in each."""
        cut = len(self.families) // 2
        halves = []
        for inputs in (slice(cut), slice(cut, None)):
            distinct, place = np.unique(self.indices[:, inputs], axis=0, return_inverse=True)
            halves.append((PolynomialSpace(self.families[inputs], distinct), place.ravel()))
        return halves

    @cached_property
    def _factors(self) -> Ints:
        """The rows of the stacked tables that each term multiplies, padded with the row of ones.

        Its height is the highest order of interaction, so many inputs cost no more than few.
        """
        tops = self.indices.max(axis=0)
        rows = np.where(self.indices > 0, self.indices + np.cumsum(tops) - tops, 0)
        order = max(1, np.count_nonzero(rows, axis=1).max())
        return np.ascontiguousarray(np.sort(rows, axis=1)[:, ::-1][:, :order].T)
