"""What a basis builds: a space of functions, and the further abilities that a space may have.

Only `Space` is required. The engine and the components look for the rest with ``isinstance``.
"""

from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, State, row_blocks
from hlsframework.inputs.law import Inputs


@runtime_checkable
class Space(Protocol):
    """`size` functions that are orthonormal under the input law."""

    @property
    def size(self) -> int: ...

    def evaluate(self, points: Floats) -> Floats:
        """Every function at every point: (k, dimension) to (k, size)."""


@runtime_checkable
class ExactSpace(Space, Protocol):
    """A space whose Christoffel law can be sampled exactly, as the ``exact`` sampler needs."""

    def christoffel_points(self, unit: Floats) -> Floats:
        """Map uniform points of the unit cube, (k, dimension), to points of that law."""


@runtime_checkable
class CombiningSpace(Space, Protocol):
    """A space with a faster way to predict than evaluating every function."""

    def combine(self, points: Floats, coefficients: Floats) -> Floats:
        """``evaluate(points) @ coefficients``: (k, dimension) and (size, n) to (k, n)."""


@runtime_checkable
class DifferentiableSpace(Space, Protocol):
    """A space with exact derivatives. For any other, finite differences are used."""

    def derivative(self, points: Floats, axis: int, order: int = 1) -> Floats:
        """The first or second derivative of every function along one input, (k, size)."""


@runtime_checkable
class GradedSpace(Space, Protocol):
    """A space that ranks its functions by roughness, so that rough ones can be shrunk more."""

    @property
    def indices(self) -> Ints:
        """Each function's degree or frequency in each input, (size, dimension)."""


@runtime_checkable
class ProductSpace(GradedSpace, Protocol):
    """Products of orthonormal functions of one input each, of which index 0 is the constant 1.

    Sobol indices are exact for such a space, and the ``auto`` decoder can look beyond it.
    """

    @property
    def adaptive(self) -> bool:
        """Whether the user left the index set open, so that a decoder may return another."""

    @property
    def max_indices(self) -> Ints:
        """The largest index that each input allows, (dimension,)."""

    def with_indices(self, indices: Ints) -> "ProductSpace":
        """The space of the same families on another index set, in the order given."""


@runtime_checkable
class SpannedSpace(Space, Protocol):
    """A space made by orthonormalising raw functions, as the ``cone`` projector needs."""

    def raw_functions(self, output: int) -> tuple[Floats, bool]:
        """Those that serve one output, and whether all of them are non-negative.

        Each is a column of coefficients, (size, n_raw).
        """


@runtime_checkable
class FieldSpace(Space, Protocol):
    """A space made from realisations of the simulator, which knows the answer roughly."""

    @property
    def evaluations(self) -> int:
        """Evaluations of the simulator that the space has cost so far, apart from the budget."""

    def noise_std(self, points: Floats) -> Floats:
        """The sample standard deviation over the realisations, (k, outputs)."""

    def prior(self, output: int) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each coefficient before any run, each (size,)."""

    def misfit(self, output: int) -> float:
        """The expected mean square of the part of the answer that lies outside the space."""


@runtime_checkable
class SavableSpace(Space, Protocol):
    """A space that can go into a model file.

    The factory registered under ``state()["basis"]`` must have a static method
    ``restore(context: RestoreContext) -> Space``.
    """

    def state(self) -> State:
        """JSON values and numeric arrays, nested in dicts and lists."""


@attrs.frozen(kw_only=True, eq=False)
class RestoreContext:
    """What a component gets to rebuild what it saved. `field` is that of `load`, or None."""

    state: State
    inputs: Inputs
    field: Any = None


def evaluate_in_blocks(space: Space, points: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield (rows, values at those rows), so that memory stays flat in the number of points."""
    for rows in row_blocks(len(points), space.size, entries=max(2**21, 2 * space.size**2)):
        yield rows, space.evaluate(points[rows])


def condition_number(space: Space, points: Floats, weights: Floats) -> float:
    """Of the space's values at `points`, each row scaled by the root of its weight."""
    gram = np.zeros((space.size, space.size))
    for rows, values in evaluate_in_blocks(space, points):
        weighted = values * np.sqrt(weights[rows, None])
        gram += weighted.T @ weighted
    smallest, largest = np.linalg.eigvalsh(gram)[[0, -1]]
    return float(np.sqrt(largest / smallest)) if smallest > 1e-15 * largest else np.inf
