"""The ``functions`` basis."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework._callables import Portable
from hlsframework._errors import InputError
from hlsframework.components.bases.orthonormalisation import in_order, triangular_factor
from hlsframework.components.bases.span import UserSpan, check_grid, on_grid, user_fields
from hlsframework.components.grid import check_grid_size, default_grid_size
from hlsframework.contracts import BasisContext, RestoreContext, Space


def _callables(given: Any) -> tuple[Callable[[Floats], Any], ...]:
    functions = tuple(given) if isinstance(given, Sequence) else (given,)
    if not functions or not all(map(callable, functions)):
        raise InputError(
            f"functions must be a function of the points x, or a list of them, not {given!r}."
        )
    return functions


@attrs.frozen(kw_only=True)
class Functions:
    """The span of the user's own functions, orthonormalised in order on a grid of the input law.

    Parameters
    ----------
    functions : callable, or list of them
        Each maps points (k, dimension) to a number, k values, or a (k, n) matrix of n functions.
        One that is a combination of those before it adds nothing.
    grid_size : int, optional
        Scrambled Sobol points, by default up to 65,536.
    """

    functions: tuple[Callable[[Floats], Any], ...] = attrs.field(converter=_callables)
    grid_size: int | None = attrs.field(default=None, converter=check_grid_size)

    def build(self, context: BasisContext) -> Space:
        raw, inputs = _Columns(Portable(self.functions)), context.inputs
        n_raw = raw.evaluate(inputs.sample(inputs.dimension + 7, context.rng)).shape[1]
        n_points = self.grid_size or default_grid_size(n_raw)
        check_grid(n_points, n_raw, inputs.dimension)
        points, weights = inputs.quadrature(n_points, context.rng)
        values = on_grid(raw, points, n_raw)
        transform, generators, kept = in_order(triangular_factor(values, weights))
        if not len(kept):
            raise InputError("Every function of the basis is 0 on the whole grid. Give others.")
        return FunctionSpace(raw=raw, **user_fields(points, weights, values, transform, generators))

    @staticmethod
    def restore(context: RestoreContext) -> Space:
        if context.field is None:
            raise InputError(
                "This model is made of your own functions, whose code a model file does not hold. "
                "Load it with field= set to those functions."
            )
        raw = _Columns(Portable(_callables(context.field)))
        space = FunctionSpace(raw=raw, **context.state["arrays"])
        space.check_same_functions("the functions")
        return space


@attrs.frozen(kw_only=True, eq=False)
class FunctionSpace(UserSpan):
    """Each function is one of the user's, less its part in those before it."""

    def state(self) -> State:
        return {"basis": "functions", "arrays": self.arrays()}


@attrs.frozen
class _Columns:
    functions: Portable

    def evaluate(self, points: Floats) -> Floats:
        numbered = enumerate(self.functions.value, start=1)
        return np.column_stack([_values(function, n, points) for n, function in numbered])


def _values(function: Callable[[Floats], Any], number: int, points: Floats) -> Floats:
    mend = "It must take points as rows and give a finite real value, or a row of them, for each."
    try:
        result = function(points.copy())
        values = np.asarray(np.real(result), dtype=float)
    except Exception as error:
        raise InputError(
            f"Basis function {number} raised {type(error).__name__}: {error}. {mend}"
        ) from error
    if result is None or np.iscomplexobj(result):
        found = "None" if result is None else "complex numbers"
        raise InputError(f"Basis function {number} returned {found}. {mend}")
    values = np.full(len(points), values) if values.ndim == 0 else values
    if values.ndim > 2 or len(values) != len(points):
        raise InputError(
            f"Basis function {number} returned shape {values.shape} for {len(points)} "
            f"points. {mend}"
        )
    if len(bad := np.nonzero(~np.isfinite(values))[0]):
        raise InputError(
            f"Basis function {number} is not finite at {points[bad[0]].tolist()}. {mend}"
        )
    return values
