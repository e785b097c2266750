"""From the search's last solution to a `Fit` in the user's units, with its error account."""

from functools import cached_property

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.components.decoders.auto.data import Data
from hlsframework.components.decoders.auto.step import Solution, likeliest_misfit
from hlsframework.contracts import Fit, ProductSpace, Space

# The noise is itself an estimate, so a misfit is reported only if it shows clearly: with the noise
# variance taken as so much larger, and at the low end of a likelihood interval of about 95%.
_NOISE_MARGIN, _MISFIT_CAUTION = 1.2, 2
_CLEAR_TERMS = 3  # times their variance: by which other terms must stand out to be surely there
_SHARPENING = 0.1  # added to the rate of convergence, as more runs also improve the prior
_RATES = (0.5, 1)  # of the mean square error: for a jump, and for a fixed set of terms


@attrs.frozen(eq=False)
class Result:
    """A `solution` for `data`, which are the means less the prior mean `centre`, over `scale`.

    `settled` is the solution before its prior was widened. The terms are
    orthonormal, so the mean square error is a sum: the trace of the chosen terms' covariance, the
    expected squares of the pool's other terms, and the misfit beyond the pool.
    """

    data: Data
    settled: Solution
    solution: Solution
    centre: Floats
    scale: float

    def within(self, space: Space) -> Fit:
        """The fit projected on `space`, whose terms stand first in the pool."""
        chosen = np.arange(space.size)
        fit = self._fit(space, chosen, self._outside(chosen) + self._beyond_pool)
        # Aliasing is the share of the means' variance that is misfit, averaged by their leverage.
        share = self._beyond_pool * self.data.inverse_weights * self._precision
        aliased = min(1.0, float(np.average(share, weights=1 + 1e-12 - self.solution.freedom)))
        variance = self.solution.sampling_variance[self.solution.active < space.size].sum()
        others = np.sum((self._coefficients[space.size :] / self.scale) ** 2)
        clear = max(others - _CLEAR_TERMS * np.sum(self._root[:, space.size :] ** 2), 0)
        shown = self.scale**2 * (clear + self._beyond_pool)
        return attrs.evolve(
            fit,
            aliasing=self.scale**2 * aliased * variance,
            unresolved=fit.misfit - shown,
        )

    def adapted(self, max_terms: int) -> Fit:
        """The fit on the terms that the search kept, and on every linear one."""
        guess = self.solution.guess
        pool = guess.terms.space
        assert isinstance(pool, ProductSpace)
        chosen = np.flatnonzero((guess.variance > 0) | (guess.terms.degrees.sum(axis=1) <= 1))
        misfit = max(self._outside(chosen), self._beyond_pool)
        fit = self._fit(pool.with_indices(pool.indices[chosen]), chosen, misfit)
        stuck = self._beyond_pool if len(self.solution.active) >= max_terms else 0.0
        return attrs.evolve(fit, unresolved=self.scale**2 * (misfit - stuck))

    def _fit(self, space: Space, chosen: Ints, misfit: float) -> Fit:
        root = self._root[:, chosen]
        # With n runs a term's error is C = 1 / (1 / p + n / e), so -dC / dlog n = C (1 - C / p),
        # its sampling variance. Summed and over the error, that is the rate of convergence.
        rate = self.settled.sampling_variance.sum() / self.settled.error
        return Fit(
            self._coefficients[chosen],
            covariance=self.scale**2 * (root.T @ root + np.diag(self._doubt[chosen])),
            misfit=self.scale**2 * misfit,
            rate=float(np.clip(rate + _SHARPENING, *_RATES)),
            prior_variance=self.scale**2 * self._prior_variance[chosen],
            weights=self._precision[: len(self.data.points)] / self.scale**2,
            space=space,
        )

    def _outside(self, chosen: Ints) -> float:
        """The expected sum of squares of the pool's other terms."""
        squares = (self._coefficients / self.scale) ** 2 + np.sum(self._root**2, axis=0)
        return float(np.delete(squares + self._doubt, chosen).sum())

    @cached_property
    def _beyond_pool(self) -> float:
        """The misfit that the residuals show clearly."""
        noisier = attrs.evolve(self.data, noise=_NOISE_MARGIN * self.data.noise)
        last = self.solution
        return likeliest_misfit(
            noisier, last.residuals, last.freedom, last.guess.misfit, caution=_MISFIT_CAUTION
        )

    @cached_property
    def _coefficients(self) -> Floats:
        coefficients = np.pad(self.centre, (0, len(self._doubt) - len(self.centre)))
        coefficients[self.solution.active] += self.scale * self.solution.posterior.mean
        return coefficients

    @cached_property
    def _root(self) -> Floats:
        root = np.zeros((len(self.solution.active), len(self._doubt)))
        root[:, self.solution.active] = self.solution.posterior.root
        return root

    @cached_property
    def _doubt(self) -> Floats:
        """Each term's posterior variance beyond that of the Gaussian fit.

        For an active term it is the variance between the prior's components, and for any other
        the whole of its expected square.
        """
        last = self.solution
        excess = np.where(last.guess.variance > 0, last.shrinkage.between, last.omitted_squares)
        return np.where(last.guess.terms.free, 0, excess)

    @cached_property
    def _prior_variance(self) -> Floats:
        return np.maximum(self.solution.guess.variance + self.solution.omitted_squares, 1e-60)

    @cached_property
    def _precision(self) -> Floats:
        return 1 / self.data.variances(self.solution.guess.misfit)
