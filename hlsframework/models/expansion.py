"""A sum of orthonormal functions, evaluated in memory that is flat in the number of points."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints, State, row_blocks
from hlsframework.contracts import (
    DecoderContext,
    DifferentiableSpace,
    ExactSpace,
    Fit,
    Inputs,
    RestoreContext,
    Space,
    evaluate_in_blocks,
)
from hlsframework.contracts.spaces import CombiningSpace
from hlsframework.inputs.marginals import Marginal, is_constant
from hlsframework.inputs.sequences import unit_points
from hlsframework.models.random_errors import normal_draws, rough_field
from hlsframework.models.saved import restored, space_state

_PROJECTION_POINTS = 2**14
_STEP = np.finfo(float).eps ** (1 / 3)  # balances rounding and truncation in a central difference


@attrs.frozen(kw_only=True, eq=False)
class Expansion:
    """The predictor sum_k c_k v_k(x), over the functions `terms` of a `space`.

    Attributes
    ----------
    coefficients, covariance : ndarray
        c, and the expected outer product of its error, with a row for each of `terms`.
    misfit : float
        The mean square error outside those terms.
    fit_weights : ndarray of shape (m,)
        The weight that each mean of the design had in the fit.
    prior_variance : ndarray, optional
        If the decoder shrank, that of each coefficient.
    """

    inputs: Inputs
    space: Space
    terms: Ints
    coefficients: Floats
    covariance: Floats
    misfit: float
    fit_weights: Floats
    prior_variance: Floats | None = None

    @property
    def shrunk(self) -> bool:
        """Whether `coefficients` and `covariance` are a posterior's, not an unbiased estimate's."""
        return self.prior_variance is not None

    @property
    def mean_square_error(self) -> float:
        """The mean of `variance` under the input law, by Parseval's identity."""
        return float(np.trace(self.covariance) + self.misfit)

    def embedded(self, coefficients: Floats) -> Floats:
        """`coefficients` on `terms`, (terms, ...), as coefficients on the whole space."""
        whole = np.zeros((self.space.size, *coefficients.shape[1:]))
        whole[self.terms] = coefficients
        return whole

    def value(self, points: Floats) -> Floats:
        return combine(self.space, points, self.embedded(self.coefficients[:, None]))[:, 0]

    def gradient(self, points: Floats) -> Floats:
        column = self.embedded(self.coefficients[:, None])
        return slopes(self.space, self.inputs, points, column)[..., 0]

    def variance(self, points: Floats) -> Floats:
        """v(x)' C v(x) + misfit."""
        result = np.empty(len(points))
        for rows, values in evaluate_in_blocks(self.space, points):
            own = values[:, self.terms]
            result[rows] = np.einsum("ij,ij->i", own @ self.covariance, own)
        return np.maximum(result, 0) + self.misfit

    def draws(self, count: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
        errors = self.embedded(normal_draws(self.covariance, count, rng))
        rough = rough_field(self.inputs, self.misfit, count, rng)
        return lambda points: combine(self.space, points, errors) + rough(points)

    def state(self) -> State:
        return {"family": "polynomial", "space": space_state(self.space), **self.arrays()}

    def arrays(self) -> State:
        """Its state but for the space, which the outputs of a model share."""
        return {
            "terms": self.terms,
            "coefficients": self.coefficients,
            "covariance": self.covariance,
            "misfit": self.misfit,
            "fit_weights": self.fit_weights,
            "prior_variance": self.prior_variance,
        }

    @classmethod
    def of_fit(cls, fit: Fit, context: DecoderContext) -> "Expansion":
        space = fit.space or context.space
        return cls(
            inputs=context.inputs,
            space=space,
            terms=np.arange(space.size),
            coefficients=fit.coefficients,
            covariance=np.asarray(fit.covariance),
            misfit=fit.misfit,
            fit_weights=context.weights if fit.weights is None else fit.weights,
            prior_variance=fit.prior_variance,
        )

    @classmethod
    def restore(cls, context: RestoreContext) -> "Expansion":
        space = restored("basis", context.state["space"], context)
        return cls.from_arrays(context.state, context.inputs, space)

    @classmethod
    def from_arrays(cls, state: State, inputs: Inputs, space: Space) -> "Expansion":
        return cls(
            inputs=inputs,
            space=space,
            terms=state["terms"],
            coefficients=state["coefficients"],
            covariance=state["covariance"],
            misfit=state["misfit"],
            fit_weights=state["fit_weights"],
            prior_variance=state["prior_variance"],
        )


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


def projection(function: Callable[[Floats], Floats], space: Space, inputs: Inputs) -> Floats:
    """The coefficients of the nearest member of `space`, by least squares on Sobol points.

    They are Christoffel points where the space has them, since high degrees live in the tails.
    """
    rng = np.random.default_rng(0)
    if isinstance(space, ExactSpace):
        unit = unit_points(_PROJECTION_POINTS, inputs.dimension, rng, draws="sobol")
        points, weights = space.christoffel_points(unit), None
    else:
        points, weights = inputs.quadrature(_PROJECTION_POINTS, rng, tails=True)
    gram, moments = np.zeros((space.size, space.size)), np.zeros(space.size)
    for rows, values in evaluate_in_blocks(space, points):
        own = 1 / np.sum(values**2, axis=1) if weights is None else weights[rows]
        gram += values.T * own @ values
        moments += (own * function(points[rows])) @ values
    return np.asarray(np.linalg.lstsq(gram, moments)[0], dtype=float)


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
