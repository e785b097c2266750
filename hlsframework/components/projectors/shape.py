"""The ``shape`` projector."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any

import attrs
import numpy as np

from hlsframework._errors import HLSWarning, InputError
from hlsframework.components.projectors.exchange import Condition, project_everywhere
from hlsframework.components.projectors.functionals import axis_of
from hlsframework.components.projectors.quadratic import InfeasibleError
from hlsframework.contracts import Inputs, Projection, ProjectorContext, evaluate_in_blocks

_NOTABLE = 1e-4


def _bound(value: object) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool) or np.isnan(float(value)):
        raise InputError(f"A bound of a Shape must be a number, not {value!r}.")
    return float(value)


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"A Shape takes the names of inputs, not {value!r}. Those of a list are x1, x2, ..."
        )
    return tuple(dict.fromkeys(names))


@attrs.frozen
class Shape:
    """Keeps every output within bounds, and monotone, convex or concave in chosen inputs.

    The constraints hold throughout the inputs' range, not on a grid alone: the projector searches
    for the worst violation and adds it until none is left, and the report gives what remains.
    Predictions meet the bounds exactly.

    Parameters
    ----------
    lower, upper : float, optional
    increasing, decreasing, convex, concave : str, or sequence of str
        Names of inputs. Each property is along that input, with the others held fixed.
    """

    lower: float | None = attrs.field(default=None, converter=_bound)
    upper: float | None = attrs.field(default=None, converter=_bound)
    increasing: tuple[str, ...] = attrs.field(default=(), converter=_names)
    decreasing: tuple[str, ...] = attrs.field(default=(), converter=_names)
    convex: tuple[str, ...] = attrs.field(default=(), converter=_names)
    concave: tuple[str, ...] = attrs.field(default=(), converter=_names)

    def __attrs_post_init__(self) -> None:
        lower, upper = self._bounds()
        if lower > upper or lower == np.inf or upper == -np.inf:
            raise InputError(
                f"The constraints are infeasible: no value is at least lower={lower} and at most "
                f"upper={upper}. Swap or widen the bounds."
            )
        for name in set(self.increasing) & set(self.decreasing):
            raise InputError(
                f"The Shape is both increasing and decreasing in {name!r}. Keep one of the two, or "
                "make that input a constant."
            )

    def project(self, context: ProjectorContext) -> Projection:
        conditions, (lower, upper) = self._conditions(context.inputs), self._bounds()
        if not conditions or (not context.coefficients.any() and lower <= 0 <= upper):
            return Projection(context.coefficients, lower=lower, upper=upper)
        try:
            coefficients, violation = project_everywhere(context, conditions, self._scale(context))
        except InfeasibleError:
            raise InputError(
                "The constraints are infeasible: no function of the basis has this shape and stays "
                f"between {lower} and {upper}. Widen the bounds, or add a constant to the basis."
            ) from None
        if violation > _NOTABLE:
            warnings.warn(
                f"The fit still breaks its shape constraints by {violation:.1g} of its range, in a "
                "value, or a slope or curvature taken across the input's whole width. Use a "
                "smaller basis or fewer constraints.",
                HLSWarning,
                stacklevel=2,
            )
        return Projection(coefficients, lower=lower, upper=upper, violation=violation)

    def _bounds(self) -> tuple[float, float]:
        return (
            -np.inf if self.lower is None else self.lower,
            np.inf if self.upper is None else self.upper,
        )

    def _conditions(self, inputs: Inputs) -> list[Condition]:
        bounds = zip((+1, -1), self._bounds(), strict=True)
        kinds = [(self.increasing, +1, 1), (self.decreasing, -1, 1)]
        kinds += [(self.convex, +1, 2), (self.concave, -1, 2)]
        return [Condition(sign, bound=bound) for sign, bound in bounds if np.isfinite(bound)] + [
            Condition(sign, order, axis_of(name, inputs))
            for names, sign, order in kinds
            for name in names
        ]

    def _scale(self, context: ProjectorContext) -> float:
        """The range of the fit and of its clipped self together, and at least above rounding."""
        points = context.inputs.sample(1024, context.rng)
        blocks = evaluate_in_blocks(context.space, points)
        values = np.concatenate([block @ context.coefficients for _, block in blocks])
        values = np.concatenate([values, np.clip(values, *self._bounds())])
        return float(max(np.ptp(values), 1e-7 * np.abs(values).max())) or 1.0
