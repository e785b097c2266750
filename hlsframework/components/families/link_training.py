"""Gauss-Newton steps for a polynomial eta under a link g, and its gradients' working responses."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.contracts import Gradients
from hlsframework.contracts.gradients import combined
from hlsframework.contracts.lack_of_fit import gradient_precisions
from hlsframework.models.expansion import Expansion
from hlsframework.models.link import Link

_NEWTON_STEPS = 8
_CURVATURE = 0.3  # of a residual: the error of a linearisation that is so far from the runs


@attrs.frozen(eq=False)
class Target:
    """g(eta) is to match the `means`, with their `precisions`, and any `gradients`."""

    link: Link
    means: Floats
    precisions: Floats
    gradients: Gradients | None

    def rows_of(self, values: Floats) -> Floats:
        """What the rows measure, from `values` at the points and then at the gradients' points."""
        if self.gradients is None:
            return values
        further = combined(self.gradients, values[len(self.means) :])
        return np.concatenate([values[: len(self.means)], further.reshape(-1, *values.shape[1:])])

    def misses(self, eta: Floats) -> Floats:
        means = np.append(self.means, self.gradients.means if self.gradients else ())
        return means - self.rows_of(self.link.mean(eta))

    def roots(self, eta: Floats) -> Floats:
        """Of the rows' precisions. Those of the gradients allow for the misfit at `eta`."""
        if self.gradients is None:
            return np.sqrt(self.precisions)
        misses = self.misses(eta)[len(self.means) :].reshape(self.gradients.means.shape)
        return np.sqrt(np.append(self.precisions, gradient_precisions(self.gradients, misses)))


def linearised(gradients: Gradients, link: Link, eta: Floats) -> Gradients:
    """Those of g, as gradients of a function near `eta`, which is given at their points.

    A step changes g' eta by g'_j (eta_j - eta_0) + (g'_j - g'_0) eta_0.
    """
    slopes = link.slope(eta)
    factors = gradients.factors * slopes.reshape(len(gradients.rows), 1, -1)
    factors[..., 0] = combined(gradients, slopes)
    misses = gradients.means - combined(gradients, link.mean(eta))
    working = attrs.evolve(gradients, factors=factors)
    return attrs.evolve(
        working,
        means=combined(working, eta) + misses,
        variances=gradients.variances
        + _CURVATURE**2 * np.maximum(misses**2 - 4 * gradients.variances, 0),
        spread=gradients.spread * (slopes.reshape(len(gradients.rows), -1)[:, :1] ** 2 + 1e-12),
    )


def settled(
    inner: Expansion, places: Floats, target: Target, ceiling: float
) -> tuple[Expansion, Floats, Floats]:
    """Minimise the target's weighted squares plus the prior's penalty.

    Returns the expansion, eta at the `places`, and each row's residual had it been left out. The
    unknowns u are the coefficients in units of their prior, less the decoder's constant.
    """
    assert inner.prior_variance is not None
    std, values = np.sqrt(inner.prior_variance), inner.space.evaluate(places)
    centre = inner.coefficients * (np.arange(len(std)) == 0)
    level, values = values @ centre, values * std

    def eta_at(u: Floats) -> Floats:
        return np.minimum(level + values @ u, ceiling)

    def loss(u: Floats, roots: Floats) -> float:
        return float(np.sum((roots * target.misses(eta_at(u))) ** 2) + u @ u)

    u = (inner.coefficients - centre) / std
    for _ in range(_NEWTON_STEPS):
        roots = target.roots(eta := eta_at(u))
        before = loss(u, roots)
        jacobian = target.rows_of(values * target.link.slope(eta)[:, None]) * roots[:, None]
        hessian = jacobian.T @ jacobian
        hessian[np.diag_indices(len(u))] += 1 + 1e-12 * hessian.diagonal()
        root = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(hessian), lower=1)[0]
        move = root.T @ (root @ (roots * target.misses(eta) @ jacobian - u))
        trials = (u + move / 2**halvings for halvings in range(6))
        u = next((trial for trial in trials if loss(trial, roots) < before), u)
        if before - loss(u, roots) < 0.1:  # a tenth of one mean's worth
            break
    result = attrs.evolve(
        inner,
        coefficients=centre + std * u,
        covariance=(root * std).T @ (root * std),
        fit_weights=np.empty(0),
    )
    leverages = np.sum((jacobian @ root.T) ** 2, axis=1)
    return result, eta_at(u), target.misses(eta_at(u)) / np.maximum(1 - leverages, 0.1)
