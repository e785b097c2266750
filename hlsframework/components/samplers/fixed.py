"""The ``fixed`` sampler."""

from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import BudgetError, InputError
from hlsframework.contracts import Sample, SamplerContext


def _numbers(value: Any) -> Floats:
    try:
        return np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError("The 'fixed' sampler takes points and weights as numbers.") from None


@attrs.frozen(kw_only=True, eq=False)
class Fixed:
    """Uses the given points, and no others.

    `points` has one row per point. `weights`, equal by default, is the share of the input law
    that each point stands for, in any units.
    """

    points: Floats = attrs.field(converter=_numbers)
    weights: Floats | None = attrs.field(
        default=None, converter=attrs.converters.optional(_numbers)
    )
    unbiased = False

    def sample(self, context: SamplerContext) -> Sample:
        points = self.points[:, None] if self.points.ndim == 1 else self.points
        weights = np.ones(len(points)) if self.weights is None else self.weights
        inputs = context.inputs
        if points.shape[1:] != (inputs.dimension,) or not len(points):
            raise InputError(
                f"The fixed points have shape {points.shape}. Give one row per point, with a "
                f"column for each of {', '.join(inputs.names)}."
            )
        outside = np.flatnonzero(~(inputs.contains(points) & np.isfinite(points).all(axis=1)))
        if len(outside):
            raise InputError(
                f"{len(outside)} of the fixed points lie outside the inputs' support, the first "
                f"being {points[outside[0]].tolist()}. Remove them, or widen the inputs."
            )
        if weights.shape != (len(points),) or not (np.isfinite(weights) & (weights > 0)).all():
            raise InputError(f"Give one positive weight for each of the {len(points)} points.")
        if len(points) > context.max_points:
            raise BudgetError(
                f"The budget pays for {context.max_points} points, but {len(points)} are fixed. "
                "Raise the budget, or give fewer points."
            )
        return Sample(points, weights / weights.mean())
