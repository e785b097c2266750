"""The ``linear`` projector."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest
from hlsframework.components.projectors.functionals import axis_of, derivative_rows
from hlsframework.components.projectors.quadratic import (
    InfeasibleError,
    UnsolvedError,
    nearest_point,
)
from hlsframework.contracts import (
    Inputs,
    ProductSpace,
    Projection,
    ProjectorContext,
    evaluate_in_blocks,
)

_SUBJECTS = ("at", "mean", "coefficients")
_LIMITS = ("equals", "lower", "upper")
_KEYS = (*_SUBJECTS, "derivative", "weights", *_LIMITS)


def _checked(constraint: Any) -> dict[str, Any]:
    if not isinstance(constraint, Mapping):
        raise InputError(
            f"A linear constraint is a mapping such as {{'at': [0.0], 'equals': 1.0}}, not "
            f"{constraint!r}."
        )
    for key in constraint:
        if key not in _KEYS:
            raise InputError(f"A linear constraint has no key {key!r}. {suggest(key, _KEYS)}")
    if sum(key in constraint for key in _SUBJECTS) != 1 or not constraint.get("mean", True):
        raise InputError("Give each linear constraint one of 'at', 'coefficients' and mean=True.")
    if ("equals" in constraint) == ("lower" in constraint or "upper" in constraint):
        raise InputError("Give each linear constraint 'equals', or else 'lower', 'upper' or both.")
    if "derivative" in constraint and "at" not in constraint:
        raise InputError("A constraint on a derivative needs the points 'at' which it holds.")
    return dict(constraint)


def _constraints(given: Any) -> tuple[dict[str, Any], ...]:
    listed = isinstance(given, Sequence) and not isinstance(given, str)
    if listed and not given:
        raise InputError("The 'linear' projector needs at least one constraint.")
    return tuple(map(_checked, given if listed else [given]))


@attrs.frozen(kw_only=True, eq=False)
class Linear:
    """Imposes the user's own equalities and inequalities on every output.

    Each of `constraints` is a mapping. One key says what is constrained:

    ``at``
        The values at points, given as rows or by name. With ``derivative``, an input's name, the
        slopes along it instead.
    ``mean``
        True, for the mean under the input law.
    ``coefficients``
        Rows that multiply the coefficients of the orthonormal basis.

    ``weights``, a vector or a matrix, takes linear combinations of those. ``equals``, or ``lower``
    and ``upper``, give a number or one for each.
    """

    constraints: tuple[dict[str, Any], ...] = attrs.field(converter=_constraints)

    def project(self, context: ProjectorContext) -> Projection:
        parts = [_inequalities(constraint, context) for constraint in self.constraints]
        rows, floors = map(np.concatenate, zip(*parts, strict=True))
        try:
            return Projection(nearest_point(context.coefficients, rows, floors).point)
        except (InfeasibleError, UnsolvedError) as error:
            verdict = "infeasible" if isinstance(error, InfeasibleError) else "all but infeasible"
            raise InputError(
                f"The linear constraints are {verdict}: they contradict each other, or ask more "
                f"than the {context.space.size} functions of the basis can give. Remove some, or "
                "use a larger basis."
            ) from None


def _inequalities(constraint: dict[str, Any], context: ProjectorContext) -> tuple[Floats, Floats]:
    """The constraint as ``rows @ coefficients >= floors``."""
    rows = _subject(constraint, context)
    if "weights" in constraint:
        rows = _matrix(constraint["weights"], "weights", len(rows)) @ rows
    lower, upper = (
        _limit(constraint.get("equals", constraint.get(key, default)), len(rows))
        for key, default in (("lower", -np.inf), ("upper", np.inf))
    )
    rows, floors = np.vstack([rows, -rows]), np.concatenate([lower, -upper])
    if np.isposinf(floors).any():
        raise InputError("No value can meet an infinite limit. Give a finite one.")
    return rows[np.isfinite(floors)], floors[np.isfinite(floors)]


def _subject(constraint: dict[str, Any], context: ProjectorContext) -> Floats:
    space, inputs = context.space, context.inputs
    if "mean" in constraint:
        return _mean_row(context)[None]
    if "coefficients" in constraint:
        if isinstance(space, ProductSpace) and space.adaptive:
            raise InputError("A constraint on coefficients needs a fixed basis. Give its degree.")
        return _matrix(constraint["coefficients"], "coefficients", space.size)
    points = _points(constraint["at"], inputs)
    if "derivative" not in constraint:
        return space.evaluate(points)
    axis = axis_of(constraint["derivative"], inputs)
    return derivative_rows(space, inputs, points, axis, 1, step=1e-6)


def _mean_row(context: ProjectorContext) -> Floats:
    space = context.space
    if isinstance(space, ProductSpace):
        return (~space.indices.any(axis=1)).astype(float)
    points, weights = context.inputs.quadrature(2**16, context.rng)
    return np.sum([weights[rows] @ block for rows, block in evaluate_in_blocks(space, points)], 0)


def _points(given: Any, inputs: Inputs) -> Floats:
    if isinstance(given, Mapping):
        fixed = zip(inputs.names, (m.support for m in inputs.marginals), strict=True)
        given = {name: low for name, (low, high) in fixed if low == high} | dict(given)
        if given.keys() != set(inputs.names):
            raise InputError(f"'at' must give each of {', '.join(inputs.names)}, and nothing else.")
        try:
            given = np.column_stack(np.broadcast_arrays(*(given[name] for name in inputs.names)))
        except ValueError:
            raise InputError("'at' must give each input one value, or one per point.") from None
    elif inputs.dimension == 1:
        given = _numbers(given, "at").reshape(-1, 1)
    points = _matrix(given, "at", inputs.dimension)
    if len(outside := points[~inputs.contains(points)]):
        raise InputError(
            f"A constraint is at {outside[0].tolist()}, outside the inputs' support. Move it, or "
            "widen the inputs."
        )
    return points


def _numbers(given: Any, key: str) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key!r} of a linear constraint must be numbers: {given!r}.") from None


def _matrix(given: Any, key: str, n_columns: int) -> Floats:
    matrix = np.atleast_2d(_numbers(given, key))
    if matrix.shape[1:] != (n_columns,) or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(
            f"{key!r} of a linear constraint has shape {matrix.shape}. Give rows of {n_columns} "
            "finite numbers."
        )
    return matrix


def _limit(given: Any, count: int) -> Floats:
    limits = _numbers(given, "equals, lower or upper")
    if limits.shape not in ((), (1,), (count,)) or np.isnan(limits).any():
        raise InputError(
            f"A linear constraint with {count} rows has the limit {given!r}. Give one number, or "
            "one for each row."
        )
    return np.broadcast_to(limits, count)
