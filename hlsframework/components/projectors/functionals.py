"""Values, slopes and curvatures of a fit, as linear functions of its coefficients."""

import math
from typing import Any

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError, suggest
from hlsframework.contracts import DifferentiableSpace, Inputs, Space
from hlsframework.inputs.marginals import Discrete, Marginal

_STEP = 1 / 256  # of an input's width, for a space without exact derivatives


def axis_of(name: Any, inputs: Inputs) -> int:
    """The column of the input along which a slope or curvature is constrained."""
    if name not in inputs.names:
        raise InputError(
            f"The constraint names {name!r}, which is not an input. {suggest(name, inputs.names)}"
        )
    axis = inputs.names.index(name)
    if not inputs.independent and _is_tied(inputs, axis):
        raise InputError(
            f"The constraint is along {name!r}, which cannot move with the other inputs held "
            "fixed: it is a linear function of them. Leave one of the tied inputs out of the law, "
            "and compute it in the simulator."
        )
    return axis


def _is_tied(inputs: Inputs, axis: int) -> bool:
    """Whether an input varies, and the others fix it, as the parts of a whole do."""
    points = inputs.quadrature(2048, np.random.default_rng(0))[0]
    spread = np.ptp(points, axis=0)
    if not spread[axis]:
        return False
    centred = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    own, others = centred[:, axis], np.delete(centred, axis, axis=1)
    return bool(np.abs(own - others @ np.linalg.lstsq(others, own)[0]).max() < 1e-9)


def width(marginal: Marginal) -> float:
    """The length of a bounded input's range, or that of a uniform law with the same quartiles."""
    low, high = marginal.support
    if np.isfinite(high - low):
        return high - low
    return 2 * float(np.ptp(marginal.quantile(np.array([0.25, 0.75]))))


def derivative_rows(
    space: Space, inputs: Inputs, points: Floats, axis: int, order: int, step: float = _STEP
) -> Floats:
    """Derivative `order` of every function along one input, (k, size).

    For a discrete input it is the divided difference over neighbouring values, and for a space
    without derivatives that over `step` of the input's width. Where the input has too few values,
    or the difference would leave the support, the row is 0.
    """
    if order == 0:
        return space.evaluate(points)
    marginal = inputs.marginals[axis]
    if isinstance(space, DifferentiableSpace) and not isinstance(marginal, Discrete):
        return space.derivative(points, axis, order)
    rows = np.zeros((len(points), space.size))
    if isinstance(marginal, Discrete) and len(marginal.atoms) <= order:
        return rows
    nodes = _nodes(marginal, points[:, axis], order, step)
    stencil = np.repeat(points[None], order + 1, axis=0)
    stencil[:, :, axis] = nodes
    inside = np.all([inputs.contains(shifted) for shifted in stencil], axis=0)
    if not inside.any():  # a law with no interior, such as one on a circle
        return rows
    for number, shifted in enumerate(stencil[:, inside]):
        gaps = np.prod(nodes[number] - np.delete(nodes, number, axis=0), axis=0)[inside]
        rows[inside] += space.evaluate(shifted) * (math.factorial(order) / gaps[:, None])
    return rows


def _nodes(marginal: Marginal, x: Floats, order: int, step: float) -> Floats:
    """`order` + 1 neighbouring values of the input round each x, (order + 1, k)."""
    offsets = np.arange(order + 1)[:, None]
    if isinstance(marginal, Discrete):
        last = len(marginal.atoms) - 1 - order
        return marginal.atoms[np.minimum(np.searchsorted(marginal.atoms, x), last) + offsets]
    (low, high), gap = marginal.support, step * width(marginal)
    first = np.clip(x - gap * order / 2, low + 1e-7 * gap, high - (order + 1e-7) * gap)
    return first + gap * offsets
