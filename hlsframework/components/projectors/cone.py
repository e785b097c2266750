"""The ``cone`` projector."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework._errors import HLSError, InputError
from hlsframework.contracts import Projection, ProjectorContext, SpannedSpace


@attrs.frozen
class Cone:
    """Keeps the fit a non-negative combination of the raw functions of the basis.

    In a random subspace these are the output's own realisations, so the fit has every convex
    property that they all share: it is non-negative, monotone or convex wherever they are.
    """

    def project(self, context: ProjectorContext) -> Projection:
        space = context.space
        if not isinstance(space, SpannedSpace):
            raise InputError(
                "The 'cone' projector needs a basis of raw functions, such as 'random-subspace' or "
                "'functions'. To keep polynomials non-negative, use Shape(lower=0)."
            )
        generators, non_negative = space.raw_functions(context.output)
        lower = 0.0 if non_negative else -np.inf  # or rounding would leave values such as -1e-13
        return Projection(generators @ cone_weights(generators, context.coefficients), lower=lower)


def cone_weights(generators: Floats, target: Floats) -> Floats:
    """The a >= 0 that minimises ``|generators @ a - target|``."""
    norms, length = np.linalg.norm(generators, axis=0), np.linalg.norm(target)
    weights, used = np.zeros(len(norms)), norms > 0
    if not length or not used.any():
        return weights
    units, direction = generators[:, used] / norms[used], target / length
    try:
        solution = scipy.optimize.nnls(units, direction, maxiter=50 * len(norms))[0]
    except RuntimeError:
        solution = np.zeros(used.sum())
    if not _is_optimal(units, direction, solution):
        solution = scipy.optimize.lsq_linear(units, direction, (0, np.inf), "bvls", 1e-13).x
    if not _is_optimal(units, direction, solution):
        raise HLSError("The projection on the cone did not converge. Use a smaller basis.")
    weights[used] = solution * length / norms[used]
    return weights


def _is_optimal(units: Floats, direction: Floats, solution: Floats) -> bool:
    """Whether the residual points away from the cone, at a right angle to the projection."""
    pull = (direction - units @ solution) @ units
    return bool(pull.max() < 1e-8 and abs(pull @ solution) < 1e-8)
