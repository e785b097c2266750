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
_TRUST = 8.0  # 4 s^2 D / (D / 2)^2 = 8 s^2 / U, with D the sum of two members' U
_QUIETEST = 1e-8  # of the typical variance, so that a few exact points cannot be all that counts


def importances(weights: Floats, variances: Floats) -> Floats:
    """The a_i of points with the sampler's `weights`, whose residuals have those `variances`.

    The error under the input law would have a_i = weights, but a few noisy points would then drown
    the others. With the inverse variance the loss is a likelihood, which ranks members best.
    """
    typical = np.average(variances, weights=weights)
    return weights / (variances / typical + _QUIETEST) if typical > 0 else weights


def stacking_weights(
    residuals: Floats, stated: Floats, importance: Floats, rng: np.random.Generator
) -> Floats:
    """For `residuals`, and the variances that the members `stated` there, both (m, members)."""
    prior = _prior_rows(residuals, stated, importance)
    rows = np.vstack([residuals, prior])
    samples = (importance * rng.standard_exponential(len(importance)) for _ in range(_SAMPLES))
    weights = np.mean(
        [_best(rows, np.append(each, np.ones(len(prior)))) for each in samples], axis=0
    )
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()


def _prior_rows(residuals: Floats, stated: Floats, importance: Floats) -> Floats:
    """Rows that add k sum_j w_j^2 U_j to the loss, for the errors U_j that the members state.

    The residuals measure a difference in error D with a variance of about 4 s^2 D, for noise s^2.
    A stated error is right to within about half of itself. The ratio k of those two variances is
    small unless the errors are so far below the noise that the residuals cannot rank them.
    """
    errors = importance @ stated
    if not errors.all():
        return np.empty((0, len(errors)))
    places = importance * stated.mean(axis=1)
    noise = places @ (importance * np.min(residuals**2, axis=1)) / places.sum()
    return np.diag(np.sqrt(_TRUST * noise / errors.mean() * errors))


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
