"""Bayesian linear regression whose priors and misfit are set by the evidence."""

import numpy as np
import scipy

from hlsframework_periodic.waves import Floats, Oscillation, Terms

_STEPS = 20  # of the fixed-point iteration, which settles in about ten
_FLOOR = 1e-10  # the least variance, of a prior or of the misfit, relative to that of the means


def regress(terms: Terms, points: Floats, means: Floats, variances: Floats) -> Oscillation:
    """The posterior for means ~ N(sum of terms, variances + misfit), with a prior for each group.

    The evidence is stationary where each group's prior variance is sum(c^2) / sum(g) over its
    coefficients c, with g = 1 - posterior variance / prior variance; and where, with precisions
    p, residuals r and leverages l, sum(p^2 r^2) = sum(p (1 - l)). Both are iterated.
    """
    level, scale = means.mean(), np.sqrt(means.var() + variances.mean()) or 1.0
    values, targets, noise = terms.evaluate(points), (means - level) / scale, variances / scale**2
    groups = terms.groups
    priors, misfit = np.ones(groups.max() + 1), 1.0
    for _ in range(_STEPS):
        precisions = 1 / (noise + misfit)
        coefficients, root = _posterior(values, targets, precisions, priors[groups])
        determined = 1 - np.sum(root**2, axis=1) / priors[groups]
        squares, freedom = (np.bincount(groups, each) for each in (coefficients**2, determined))
        priors[1:] = np.clip(squares / np.maximum(freedom, _FLOOR), _FLOOR, 1)[1:]
        leverages = precisions * np.sum((values @ root) ** 2, axis=1)
        seen = np.sum((precisions * (targets - values @ coefficients)) ** 2)
        expected = precisions @ np.maximum(1 - leverages, _FLOOR)
        misfit = float(np.clip(misfit * seen / expected, _FLOOR, 1))
    coefficients *= scale
    coefficients[0] += level
    return Oscillation(
        terms=terms, coefficients=coefficients, root=scale * root, misfit=scale**2 * misfit
    )


def _posterior(
    values: Floats, targets: Floats, precisions: Floats, priors: Floats
) -> tuple[Floats, Floats]:
    """The mean, and a root of the covariance. QR keeps both accurate when there is no noise."""
    rows = np.column_stack([values, targets]) * np.sqrt(precisions)[:, None]
    penalty = np.column_stack([np.diag(priors**-0.5), np.zeros(len(priors))])
    triangle = np.linalg.qr(np.vstack([rows, penalty]), mode="r")[: len(priors)]
    root = scipy.linalg.solve_triangular(triangle[:, :-1], np.eye(len(priors)))
    return root @ triangle[:, -1], root
