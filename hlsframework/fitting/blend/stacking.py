"""The weights of a blend, from its members' held-out residuals.

They minimise sum_i a_i (sum_j w_j r_ij)^2 over w >= 0 that sum to 1: Breiman's stacked regression.
The minimiser jumps about when members are alike, so it is averaged over Bayesian bootstrap samples.
"""

import numpy as np
import scipy

from hlsframework._arrays import Bools, Floats

_SAMPLES = 30
_LEAST_WEIGHT = 0.04  # a member with less is not worth its time
_USEFUL_WEIGHT = 0.1
_LUCK = 1.5  # standard errors
_QUIETEST = 0.02  # of the typical variance


def importances(weights: Floats, variances: Floats) -> Floats:
    """The a_i of points with the sampler's `weights`, whose residuals have those `variances`.

    The error under the input law would have a_i = weights, but a few noisy points would then drown
    the others. The inverse variance stops that, up to a limit, lest a few exact ones do the same.
    """
    typical = np.average(variances, weights=weights)
    return weights / (variances / typical + _QUIETEST) if typical > 0 else weights


def stacking_weights(residuals: Floats, importance: Floats, rng: np.random.Generator) -> Floats:
    """For `residuals` of shape (m, members)."""
    samples = (importance * rng.standard_exponential(len(importance)) for _ in range(_SAMPLES))
    weights = np.mean([_best(residuals, sample) for sample in samples], axis=0)
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()


def contenders(residuals: Floats, importance: Floats) -> Bools:
    """Which members might yet earn a useful weight, with some luck.

    Moving the best blend, with residuals r, a fraction t of the way to a member with residuals
    r + d is best at t = -<r, d> / <d, d>.
    """
    weights = _best(residuals, importance)
    blended = residuals @ weights
    towards = (residuals - blended[:, None]) * np.sqrt(importance)[:, None]
    pulls = towards * (blended * np.sqrt(importance))[:, None]
    hope = _LUCK * np.linalg.norm(pulls, axis=0) - pulls.sum(axis=0)
    return hope >= (_USEFUL_WEIGHT - weights) * np.sum(towards**2, axis=0)


def _best(residuals: Floats, importance: Floats) -> Floats:
    """The least |Rw| on the simplex is a multiple of the least |Rw|^2 + (sum(w) - 1)^2, w >= 0."""
    triangle = np.linalg.qr(residuals * np.sqrt(importance)[:, None], mode="r")
    norms = np.linalg.norm(triangle, axis=0)
    if not norms.all():
        return np.eye(len(norms))[norms.argmin()]
    system = np.vstack([triangle / norms, norms.min() / norms])
    weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=500)[0] / norms
    return weights / weights.sum()
