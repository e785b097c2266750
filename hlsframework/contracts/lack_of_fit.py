"""Telling misfit from noise without replicates: only misfit is smooth."""

import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.contracts.contexts import DecoderContext
from hlsframework.contracts.gradients import Gradients
from hlsframework.contracts.grading import Grading
from hlsframework.contracts.spaces import ProductSpace, evaluate_in_blocks

_MAX_TERMS = 400


def misfit_in_next_terms(context: DecoderContext, coefficients: Floats) -> float:
    """The mean square of the residuals' part along the terms just beyond a `ProductSpace`.

    It is 0 for any other space, and where noise could explain that part.
    """
    space, size = context.space, context.space.size
    if not isinstance(space, ProductSpace) or len(context.points) <= size:
        return 0.0
    grading = Grading.of(context.inputs, space.max_indices)
    degrees = _next_degrees(grading.degrees(space.indices), grading.max_degrees)
    beyond = grading.indices(grading.fitting(degrees, _MAX_TERMS))
    if not len(beyond):
        return 0.0
    weights = context.weights / context.weights.sum()
    sums, covariance, ceiling = np.zeros(len(beyond)), np.zeros((len(beyond),) * 2), 0.0
    larger = space.with_indices(np.vstack([space.indices, beyond]))
    for rows, values in evaluate_in_blocks(larger, context.points):
        residuals = context.means[rows] - values[:, :size] @ coefficients
        parts = values[:, size:] * (weights[rows] * residuals)[:, None]
        sums += parts.sum(axis=0)
        covariance += parts.T @ parts
        ceiling += float(weights[rows] @ residuals**2)
    return min(_signal(sums, covariance), ceiling)


def _signal(estimates: Floats, covariance: Floats) -> float:
    """The squared length of what is estimated, if all together or any alone stand out of noise."""
    excess = estimates**2 - np.diag(covariance)
    if excess.sum() > 3 * np.sqrt(2) * np.linalg.norm(covariance):
        return float(excess.sum())
    clear = excess > (2 * np.log(len(excess)) + 6) * np.diag(covariance)
    return float(excess[clear].sum())


def _next_degrees(degrees: Ints, caps: Ints) -> Ints:
    """The lowest rows up to two degrees beyond `degrees`: an even function skips odd ones."""
    seen = set(map(tuple, degrees.tolist()))
    # The constant leads, in case the index set left it out.
    found = [constant] if (constant := (0,) * len(caps)) not in seen else []
    frontier = sorted(seen | {constant}, key=lambda term: (sum(term), term))
    for _ in range(2):
        start = len(found)
        for term in frontier:
            for axis in np.flatnonzero(np.array(term) < caps).tolist():
                raised = (*term[:axis], term[axis] + 1, *term[axis + 1 :])
                if raised not in seen:
                    seen.add(raised)
                    found.append(raised)
            if len(found) >= _MAX_TERMS:
                return np.array(found[:_MAX_TERMS])
        frontier = found[start:]
    return np.array(found, dtype=np.int64).reshape(-1, len(caps))


def excess_variance(squares: Floats, variances: Floats, spread: Floats, freedom: float) -> float:
    """The t >= 0 for which ``sum(squares / (variances + t * spread))`` is `freedom`."""
    excess = 0.0
    for _ in range(100):  # Newton's method on the reciprocal, which is concave: it cannot overshoot
        total = variances + excess * spread
        ratios = squares / total
        statistic = ratios.sum()
        if statistic <= freedom * (1 + 1e-6):
            break
        excess += statistic * (statistic / freedom - 1) / np.sum(ratios * (spread / total))
    return float(excess)


def gradient_precisions(gradients: Gradients, misses: Floats) -> Floats:
    """Their inverse variances, (g, q), under the misfit that a fit's residuals `misses` show."""
    variances, spread = gradients.variances, gradients.spread
    return 1 / (variances + excess_variance(misses**2, variances, spread, misses.size) * spread)
