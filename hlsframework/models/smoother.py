"""Leaving out one point of a linear smoother, without fitting again.

With its weights and prior held fixed, a least-squares fit is linear in the means. A point's
residual in the fit without it is then its ordinary residual over 1 - h, for its leverage h.
"""

from collections.abc import Iterator

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats
from hlsframework.contracts import FieldSpace, ProductSpace, evaluate_in_blocks
from hlsframework.models.expansion import Expansion


@attrs.frozen(kw_only=True, eq=False)
class Smoother:
    """The weighted least squares of `means` at `points` that an `expansion` describes.

    `weights` are the sampler's, and `variances` those of the means.
    """

    expansion: Expansion
    points: Floats
    weights: Floats
    means: Floats
    variances: Floats
    output: int

    def left_out(self) -> tuple[Floats, Floats]:
        """Each point's residual without it, NaN if the others cannot say, and its variance."""
        fit, start = self.expansion, self._prior_mean()
        coefficients, root = self._solved(start)
        residuals, leverage, fitted = np.zeros((3, len(self.means)))
        for rows, values in self._blocks():
            residuals[rows] = self.means[rows] - values @ (start + coefficients)
            leverage[rows] = fit.fit_weights[rows] * np.sum((values @ root) ** 2, axis=1)
            if not fit.shrunk:
                fitted[rows] = np.einsum("ij,ij->i", values @ fit.covariance, values)
        kept = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
        own = self.variances + fit.misfit / self.weights
        if fit.shrunk:
            return residuals / kept, own / kept
        return residuals / kept, np.maximum((own * (1 - 2 * leverage) + fitted) / kept**2, own)

    def is_exact(self) -> bool:
        """Whether the expansion is unshrunk least squares: whether it meets V'W(y - Vc) = 0."""
        fit, (pull, size) = self.expansion, np.zeros((2, len(self.expansion.terms)))
        if fit.shrunk:
            return False
        for rows, values in self._blocks():
            pull += fit.fit_weights[rows] * (self.means[rows] - values @ fit.coefficients) @ values
            size += fit.fit_weights[rows] * np.abs(self.means[rows]) @ np.abs(values)
        return bool(np.abs(pull).max() <= 1e-9 * size.max())

    def _prior_mean(self) -> Floats:
        """The coefficients that the decoder shrank towards."""
        fit, space = self.expansion, self.expansion.space
        if fit.shrunk and isinstance(space, FieldSpace):
            return space.prior(self.output)[0][fit.terms]
        if fit.shrunk and isinstance(space, ProductSpace):
            level = np.average(self.means, weights=self.weights)
            return np.where(space.indices[fit.terms].any(axis=1), 0.0, level)
        return np.zeros(len(fit.terms))

    def _solved(self, start: Floats) -> tuple[Floats, Floats]:
        """The coefficients less `start`, and a root of the inverse of the penalised Gram matrix."""
        fit, size = self.expansion, len(self.expansion.terms)
        triangle, scale = np.zeros((size + 1, size + 1)), np.ones(size)
        if fit.prior_variance is not None:  # in units of the prior, whose variances may be 0
            triangle[:size, :size], scale = np.eye(size), np.sqrt(fit.prior_variance)
        for rows, values in self._blocks():
            block = np.column_stack([values * scale, self.means[rows] - values @ start])
            block *= np.sqrt(fit.fit_weights[rows, None])
            triangle = scipy.linalg.qr(np.vstack([block, triangle]), mode="r")[0][: size + 1]
        factor, target = triangle[:size, :size], triangle[:size, size]
        if fit.shrunk or scipy.linalg.lapack.dtrcon(factor)[0] > 1e-11:
            inverse = scipy.linalg.solve_triangular(factor, np.eye(size))
        else:
            inverse = np.linalg.pinv(factor, rtol=1e-12)
        root = scale[:, None] * inverse
        return root @ target, root

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        blocks = evaluate_in_blocks(self.expansion.space, self.points)
        return ((rows, values[:, self.expansion.terms]) for rows, values in blocks)
