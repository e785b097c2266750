"""The ``auto`` allocator."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework.components.allocators.neyman import neyman_shares
from hlsframework.components.expected_error import ExpectedError
from hlsframework.components.tails import tail_variance
from hlsframework.contracts import AllocatorContext, Fit, Gradients, apportion
from hlsframework.contracts.rounding import fill_to_level
from hlsframework.models.expansion import Expansion

_STEPS = 12
_STRIDE = 0.8  # of the multiplicative update: 1/2 is sure but slow, and 1 can oscillate
_BLEND_SHARE = 0.7  # the linear fit keeps a say, as it looks where the blend is too sure of itself
_VAGUE = 1e3  # a prior's standard deviation that shrinks nothing


@attrs.frozen
class AutoAllocator:
    """Puts further runs where they cut the current fit's expected error most.

    The error is the trace of the posterior covariance, with the variance of a mean taken as
    ``noise_std**2 / counts + misfit / weights``. That gives HLS-2's allocation when there is no
    misfit, and tends to HLS-1's as misfit grows. Each output counts relative to its own error.
    For a blend, draws of its error take the coefficients' place. A run's gradients count as
    further rows. Before there is a fit, the allocation is Neyman's.
    """

    dense = True

    def allocate(self, context: AllocatorContext) -> Ints:
        floor = context.spent + context.minimum
        spare = context.budget - int(context.minimum.sum())
        shares = neyman_shares(context)
        noisy = [number for number, std in enumerate(context.output_noise_std.T) if std.any()]
        if spare and context.fits and noisy:
            gains = [each for number in noisy for each in _gains(context, number)]
            shares = shares + 0.1 / len(shares)  # so that no point starts from nothing
            for _ in range(_STEPS):
                counts = floor + fill_to_level(shares, floor, spare)
                counts = np.maximum(counts, 1e-3 * counts.mean())
                shares = counts * sum(gain(counts) for gain in gains) ** _STRIDE
        return apportion(shares, context)


def _gains(context: AllocatorContext, output: int) -> list[Callable[[Floats], Floats]]:
    """What a further run at each point gains for one output, given each point's total."""
    noise = context.output_noise_std[:, output] ** 2
    gradients = context.gradients[output] if context.gradients else None
    linear = _linear_error(context.fits[output], context, noise, gradients)
    if not context.predictors or isinstance(context.predictors[output], Expansion):
        return [linear.gains]
    blend = ExpectedError.of_draws(
        context.predictors[output], context.points, context.weights, noise, context.rng, gradients
    )
    return [
        lambda counts: (1 - _BLEND_SHARE) * linear.gains(counts),
        lambda counts: _BLEND_SHARE * blend.gains(np.maximum(counts - context.spent, 0)),
    ]


def _linear_error(
    fit: Fit, context: AllocatorContext, noise: Floats, gradients: Gradients | None
) -> ExpectedError:
    """From the coefficients' prior, before any run, in units of the mean noise."""
    space, scale = fit.space or context.space, noise.mean()
    if fit.prior_variance is None:
        std = np.full(space.size, _VAGUE)
    else:
        std = np.sqrt(fit.prior_variance / scale)
    typical = noise * (len(noise) / (context.spent.sum() + context.budget))
    misfit = (fit.misfit / context.weights + tail_variance(typical, context.weights)) / scale
    features = space.evaluate(context.points) * std
    error = ExpectedError(features, np.diag(std), noise / scale + 1e-10, misfit)
    if gradients is None:
        return error
    further = gradients.of(space.evaluate) * std
    return error.with_gradients(gradients, further, scale, fit.misfit * gradients.spread / scale)
