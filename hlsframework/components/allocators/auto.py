"""The ``auto`` allocator."""

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework.components.allocators.neyman import neyman_shares
from hlsframework.components.tails import tail_variance
from hlsframework.contracts import AllocatorContext, Fit, apportion
from hlsframework.contracts.rounding import fill_to_level

_STEPS = 12
_STRIDE = 0.8  # of the multiplicative update: 1/2 is sure but slow, and 1 can oscillate


@attrs.frozen
class AutoAllocator:
    """Puts further runs where they cut the current fit's expected error most.

    The error is the trace of the posterior covariance, with the variance of a mean taken as
    ``noise_std**2 / counts + misfit / weights``. That gives HLS-2's allocation when there is no
    misfit, and tends to HLS-1's as misfit grows. Each output counts relative to its own error.
    Before there is a fit, the allocation is Neyman's.
    """

    dense = True

    def allocate(self, context: AllocatorContext) -> Ints:
        floor = context.spent + context.minimum
        spare = context.budget - int(context.minimum.sum())
        shares = neyman_shares(context)
        noisy = zip(context.fits, context.output_noise_std.T, strict=False)
        errors = [_ExpectedError.of(fit, context, std**2) for fit, std in noisy if std.any()]
        if spare and errors:
            shares = shares + 0.1 / len(shares)
            for _ in range(_STEPS):
                counts = floor + fill_to_level(shares, floor, spare)
                counts = np.maximum(counts, 1e-3 * counts.mean())
                shares = counts * sum(error.gains(counts) for error in errors) ** _STRIDE
        return apportion(shares, context)


@attrs.frozen(eq=False)
class _ExpectedError:
    """One output's error as a function of the counts. `values` are scaled by the prior's `std`."""

    values: Floats
    std: Floats
    noise: Floats
    misfit: Floats

    @classmethod
    def of(cls, fit: Fit, context: AllocatorContext, variance: Floats) -> "_ExpectedError":
        space = fit.space or context.space
        scale = variance.mean()
        if fit.prior_variance is None:
            std = np.full(space.size, 1e3)
        else:
            std = np.sqrt(fit.prior_variance / scale)
        typical = variance * (len(variance) / (context.spent.sum() + context.budget))
        misfit = (fit.misfit / context.weights + tail_variance(typical, context.weights)) / scale
        return cls(space.evaluate(context.points) * std, std, variance / scale + 1e-10, misfit)

    def gains(self, counts: Floats) -> Floats:
        """The fall in the logarithm of the error per further run at each point."""
        total = self.noise + counts * self.misfit
        weighted = self.values * np.sqrt(counts / total)[:, None]
        precision = weighted.T @ weighted
        precision[np.diag_indices_from(precision)] += 1 + 1e-12 * np.diag(precision)
        inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(precision), np.diag(self.std))
        response = self.values @ inverse
        error = np.diag(inverse) @ self.std
        return np.einsum("ij,ij->i", response, response) * self.noise / total**2 / error
