"""Values, slopes and error bars of an expansion, in memory that is flat in the number of points."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import scipy

from hlsframework._arrays import Floats, row_blocks
from hlsframework._errors import InputError
from hlsframework.contracts import DifferentiableSpace, Inputs, Space, evaluate_in_blocks
from hlsframework.contracts.spaces import CombiningSpace
from hlsframework.inputs.marginals import Marginal, is_constant
from hlsframework.surrogate.parts import OutputModel

_STEP = np.finfo(float).eps ** (1 / 3)  # balances rounding and truncation in a central difference


def combine(space: Space, points: Floats, coefficients: Floats) -> Floats:
    """The functions whose coefficients are the columns of `coefficients`, (k, columns)."""
    result = np.empty((len(points), coefficients.shape[1]))
    if isinstance(space, CombiningSpace):
        for rows in row_blocks(len(points), max(32, points.shape[1], coefficients.shape[1])):
            result[rows] = space.combine(points[rows], coefficients)
    else:
        for rows, values in evaluate_in_blocks(space, points):
            result[rows] = values @ coefficients
    return result


def slopes(space: Space, inputs: Inputs, points: Floats, coefficients: Floats) -> Floats:
    """The derivatives of `combine` along each input, (k, dimension, columns)."""
    result = np.zeros((*points.shape, coefficients.shape[1]))
    for axis, marginal in enumerate(inputs.marginals):
        if is_constant(marginal):
            continue
        for rows in row_blocks(len(points), max(space.size, inputs.dimension)):
            if isinstance(space, DifferentiableSpace):
                result[rows, axis] = space.derivative(points[rows], axis) @ coefficients
            else:
                result[rows, axis] = _difference(space, marginal, points[rows], axis) @ coefficients
    return result


def _difference(space: Space, marginal: Marginal, points: Floats, axis: int) -> Floats:
    """A central difference of every function, one-sided where it would leave the support."""
    if marginal.integer:  # the functions need not exist between its values
        return np.full((len(points), space.size), np.nan)
    x, (low, high) = points[:, axis], marginal.support
    spread = np.ptp(marginal.quantile(np.array([0.25, 0.75]))) or high - low
    step = np.maximum(_STEP * spread, 64 * np.spacing(np.abs(x)))
    below, above = points.copy(), points.copy()
    below[:, axis] = np.maximum(x - step, np.minimum(x, low))
    above[:, axis] = np.minimum(x + step, np.maximum(x, high))
    return (space.evaluate(above) - space.evaluate(below)) / (above - below)[:, [axis]]


def standard_errors(space: Space, outputs: Sequence[OutputModel], points: Floats) -> Floats:
    """The root-mean-square error of each prediction, from noise and misfit, (k, outputs)."""
    result = np.empty((len(points), len(outputs)))
    for rows, values in evaluate_in_blocks(space, points):
        for column, output in enumerate(outputs):
            own = values[:, output.terms]
            variance = np.einsum("ij,ij->i", own @ output.covariance, own)
            result[rows, column] = np.sqrt(np.maximum(variance, 0) + output.misfit)
    return result


def normal_reach(level: object) -> float:
    """How many standard deviations either side of its mean hold `level` of a normal law."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(-scipy.special.ndtri((1 - float(level)) / 2))
