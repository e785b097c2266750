"""The Gaussian posterior of the coefficients, and what the data alone say of each."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints


@attrs.frozen(eq=False)
class NormalEquations:
    """Of weighted least squares on N terms, of which those numbered `active` are in the fit.

    `gram`, (active, N), holds their rows of the Gram matrix, and `diagonal` all of its diagonal.
    """

    active: Ints
    gram: Floats
    diagonal: Floats
    projections: Floats


@attrs.frozen(eq=False)
class Posterior:
    """The active coefficients' `mean`, and a `root` R of their covariance R'R.

    For each of the N terms, active or not, `estimates` and `errors` are the estimate of its
    coefficient and that estimate's variance when its own prior is left out. To them the terms
    look like independent noisy measurements, from which a prior can be learnt cheaply.
    """

    mean: Floats
    root: Floats
    estimates: Floats
    errors: Floats


def posterior(equations: NormalEquations, prior_variance: Floats) -> Posterior:
    """Under independent centred priors, of positive `prior_variance`, on the active terms."""
    active, std = equations.active, np.sqrt(prior_variance)
    precision = equations.gram[:, active] * std * std[:, None]
    # The relative ridge keeps the factorisation alive when noiseless data leave terms free.
    precision[np.diag_indices_from(precision)] += 1 + 1e-15 * len(active) * np.diag(precision)
    lower = scipy.linalg.cholesky(precision, lower=True, check_finite=False)
    inverse = scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
    root = inverse * std
    mean = root.T @ (root @ equations.projections[active])
    unexplained = equations.projections - mean @ equations.gram
    mean += root.T @ (root @ (unexplained[active] - mean / prior_variance))  # undoes that ridge

    others = np.setdiff1d(np.arange(len(equations.diagonal)), active, assume_unique=True)
    overlap = scipy.linalg.blas.dtrmm(1.0, root, equations.gram[:, others], lower=True)
    information = equations.diagonal[others] - np.einsum("ij,ij->j", overlap, overlap)
    estimates, errors = np.empty((2, len(equations.diagonal)))
    errors[others] = 1 / np.maximum(information, 1e-12 * equations.diagonal[others] + 1e-30)
    estimates[others] = (equations.projections - mean @ equations.gram)[others] * errors[others]
    left = np.clip(np.einsum("ij,ij->j", inverse, inverse), 1e-300, 1 - 1e-12)
    errors[active], estimates[active] = prior_variance * left / (1 - left), mean / (1 - left)
    return Posterior(mean, root, estimates, errors)
