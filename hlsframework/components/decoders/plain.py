"""The ``plain`` decoder."""

import attrs

from hlsframework.contracts import DecoderContext, Fit, weighted_least_squares


@attrs.frozen
class Plain:
    """Least squares with the sampler's weights (HLS-0, HLS-1 and ERM).

    It is unbiased for the fit that the same points would give without noise.
    """

    needs_noise = False

    def decode(self, context: DecoderContext) -> Fit:
        return weighted_least_squares(context, context.weights)
