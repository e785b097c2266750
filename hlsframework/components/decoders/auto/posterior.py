"""The Gaussian posterior of the coefficients, and what the data alone say of each.

With terms' values V, the means' precisions W and prior variances P on the active terms, write
G = V'WV and b = V'Wy. The posterior of the active coefficients has

    covariance C = (G + P^-1)^-1,    mean m = C b.

Leave out term k's own prior, and keep the others'. The data then measure its coefficient as z_k,
with variance e_k:

    not active:  e_k = 1 / (G_kk - G_k' C G_k),    z_k = e_k (b_k - G_k' m);
    active:      e_k = p_k u_k / (1 - u_k),        z_k = m_k / (1 - u_k),    u_k = C_kk / p_k.

In sparse Bayesian learning, 1 / e_k and z_k / e_k are known as the sparsity and quality factors.
"""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints

_RIDGE = 1e-15  # for each term, of the diagonal: the rounding error of the Cholesky factorisation
_CANCELLED = 1e-12  # a difference that is this small beside its terms is only rounding


@attrs.frozen(eq=False)
class NormalEquations:
    """Of weighted least squares on N terms, of which those numbered `active` are in the fit.

    `gram`, (active, N), holds their rows of G, `diagonal` all of its diagonal, and `projections` b.
    """

    active: Ints
    gram: Floats
    diagonal: Floats
    projections: Floats


@attrs.frozen(eq=False)
class Posterior:
    """The active coefficients' `mean` m, and a lower triangular `root` R with C = R'R.

    `estimates` z and their `variances` e are for all N terms. Taken as independent measurements,
    they let a prior be learnt without solving the system again.
    """

    mean: Floats
    root: Floats
    estimates: Floats
    variances: Floats

    @property
    def marginal_variances(self) -> Floats:
        """The diagonal of C."""
        return np.sum(self.root**2, axis=0)


def posterior(equations: NormalEquations, prior_variance: Floats) -> Posterior:
    """Under independent centred priors, of positive `prior_variance`, on the active terms."""
    active = equations.active
    inverse = _inverse_factor(equations.gram[:, active], np.sqrt(prior_variance))
    root = inverse * np.sqrt(prior_variance)
    mean = root.T @ (root @ equations.projections[active])
    # One step of iterative refinement removes the bias of the ridge.
    unexplained = equations.projections - mean @ equations.gram
    mean += root.T @ (root @ (unexplained[active] - mean / prior_variance))

    estimates, variances = np.empty((2, len(equations.diagonal)))
    others = np.setdiff1d(np.arange(len(equations.diagonal)), active, assume_unique=True)
    variances[others] = 1 / _information(equations, others, root)
    estimates[others] = (equations.projections - mean @ equations.gram)[others] * variances[others]
    unresolved = np.clip(np.einsum("ij,ij->j", inverse, inverse), 1e-300, 1 - _CANCELLED)  # u
    variances[active] = prior_variance * unresolved / (1 - unresolved)
    estimates[active] = mean / (1 - unresolved)
    return Posterior(mean, root, estimates, variances)


def _inverse_factor(gram: Floats, prior_std: Floats) -> Floats:
    """L^-1, where LL' = I + P^1/2 G P^1/2, which is well scaled however small a variance is."""
    precision = gram * prior_std * prior_std[:, None]
    # The ridge keeps the matrix positive definite when noiseless data leave some terms free.
    precision[np.diag_indices_from(precision)] += 1 + _RIDGE * len(gram) * np.diag(precision)
    lower = scipy.linalg.cholesky(precision, lower=True, check_finite=False)
    return scipy.linalg.lapack.dtrtri(lower, lower=True)[0]


def _information(equations: NormalEquations, others: Ints, root: Floats) -> Floats:
    """G_kk - G_k' C G_k for each of the inactive terms `others`, kept positive."""
    overlap = scipy.linalg.blas.dtrmm(1.0, root, equations.gram[:, others], lower=True)
    information = equations.diagonal[others] - np.einsum("ij,ij->j", overlap, overlap)
    return np.maximum(information, _CANCELLED * equations.diagonal[others] + 1e-30)
