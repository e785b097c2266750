"""The ``auto``, ``inputs`` and ``constant`` noise models."""

import attrs
import numpy as np

from hlsframework.components.noise.regression import log_variance_series
from hlsframework.contracts import NoiseContext, NoiseFunction, RestoreContext
from hlsframework.models.noise import LogVarianceSeries


class _Series:
    @staticmethod
    def restore(context: RestoreContext) -> NoiseFunction:
        return LogVarianceSeries.of_state(context.state)


@attrs.frozen
class AutoNoise(_Series):
    """The log variance is a smooth function of the fitted mean and of the inputs.

    Counts, probabilities and multiplicative noise depend on the inputs only through the mean, and
    one function of the mean takes far fewer runs to learn than a function of many inputs.
    """

    def fit(self, context: NoiseContext) -> NoiseFunction:
        return log_variance_series(context, by_mean=True)


@attrs.frozen
class InputNoise(_Series):
    """The log variance is a smooth function of the inputs alone."""

    def fit(self, context: NoiseContext) -> NoiseFunction:
        return log_variance_series(context, by_mean=False)


@attrs.frozen
class ConstantNoise(_Series):
    """One variance for every point: the pooled one."""

    follows_trends = False

    def fit(self, context: NoiseContext) -> NoiseFunction:
        pooled = float(np.average(context.variances, weights=context.freedom))
        return LogVarianceSeries.constant(pooled, context.inputs.dimension)
