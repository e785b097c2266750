"""The ``reweighted`` decoder."""

import attrs
import numpy as np

from hlsframework.contracts import DecoderContext, Fit, weighted_least_squares

_LACK_OF_FIT = (
    "The basis does not fit the simulator, and the 'reweighted' decoder (method 'hls-2') "
    "magnifies that: the error may be far above the estimate. Use a larger basis, or method "
    "'auto' or 'hls-1'."
)


@attrs.frozen
class Reweighted:
    """Least squares with each mean weighted by the inverse of its variance (HLS-2).

    It has the least variance if the function lies in the space, and can be badly biased if not.
    """

    def decode(self, context: DecoderContext) -> Fit:
        largest = context.noise_std.max()
        if largest == 0:
            return weighted_least_squares(context, context.weights)
        relative = np.maximum(context.noise_std / largest, 1e-7)
        fit = weighted_least_squares(context, context.counts / relative**2)
        if fit.covariance is not None and fit.aliasing > np.trace(fit.covariance) / 4:
            return attrs.evolve(fit, warnings=(*fit.warnings, _LACK_OF_FIT))
        return fit
