"""From the runs' statistics to a fit of each output."""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import DecoderContext, Fit, evaluate_in_blocks
from hlsframework.engine import calls
from hlsframework.engine.moderation import Noise, estimate_noise
from hlsframework.engine.moments import Observations
from hlsframework.engine.noise import given_noise_std, known_noise_std, sample_noise_std
from hlsframework.engine.setup import Setup


@attrs.frozen(eq=False)
class Estimate:
    """One output's fit, complete with space and covariance; its noise; its decoder's context."""

    fit: Fit
    noise: Noise
    context: DecoderContext

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.trace(np.asarray(self.fit.covariance)) + self.fit.misfit))


def estimate(setup: Setup, data: Observations) -> list[Estimate]:
    """Fit every output. Every point of `data` must have a run."""
    known = _per_output(known_noise_std(setup, data.points), data)
    weighting: Floats | None
    if data.pilot is not None:
        weighting = sample_noise_std(data.pilot.pooled())
    elif setup.method.adaptive or not getattr(setup.decoder, "needs_noise", True):
        weighting = known
    else:
        weighting = _per_output(given_noise_std(setup, data.points), data)
    columns = [
        [None if array is None else array[:, output] for array in (known, weighting)]
        for output in range(data.n_outputs)
    ]
    return [_estimate(setup, data, output, *pair) for output, pair in enumerate(columns)]


def _per_output(noise_std: Floats | None, data: Observations) -> Floats | None:
    if noise_std is None:
        return None
    if noise_std.shape[1] not in (1, data.n_outputs):
        raise InputError(
            f"noise_std gives {noise_std.shape[1]} values per point, but the simulator has "
            f"{data.n_outputs} outputs."
        )
    return np.broadcast_to(noise_std, (len(data.points), data.n_outputs))


def _estimate(
    setup: Setup, data: Observations, output: int, known: Floats | None, weighting: Floats | None
) -> Estimate:
    def decoded(noise: Noise) -> Estimate:
        context = _context(setup, data, output, noise, weighting)
        return Estimate(calls.decode(setup.decoder, context), noise, context)

    if known is not None:
        return decoded(Noise.known(data.points, known**2))
    moments = data.moments if data.pilot is None else data.moments + data.pilot
    result = decoded(estimate_noise(data.points, moments, output))
    replicates = int(moments.pooled().freedom.sum())
    if replicates >= 2 * len(data.points) or _is_noiseless(result, replicates):
        return result
    # With few replicates, much of what is known of the noise is in the residuals.
    noise = estimate_noise(data.points, moments, output, _residual_variances(result))
    return decoded(noise)


def _is_noiseless(result: Estimate, replicates: int) -> bool:
    """Whether every replicate agreed, and not just because the outputs take few values."""
    means = result.context.means
    varied = len(np.unique(means)) > len(means) / 2 or replicates >= len(means)
    return replicates > 0 and result.noise.model.scale == 0 and varied


def _context(
    setup: Setup,
    data: Observations,
    output: int,
    noise: Noise,
    weighting: Floats | None,
) -> DecoderContext:
    folds = data.moments.count.T
    return DecoderContext(
        inputs=setup.inputs,
        space=setup.space,
        points=data.points,
        weights=data.weights,
        counts=data.counts,
        means=data.moments.pooled().mean[:, output],
        noise_std=np.sqrt(noise.variance) if weighting is None else weighting,
        variances=noise.variance / data.counts,
        fold_means=data.moments.mean[..., output].T,
        fold_variances=np.where(folds > 0, noise.crossed / np.maximum(folds, 1), np.inf),
        output=output,
    )


def _residual_variances(result: Estimate) -> tuple[Floats, Floats]:
    """What each residual says the variance of a run is, and the degrees of freedom it is worth."""
    fit, context = result.fit, result.context
    assert fit.space is not None
    assert fit.covariance is not None
    residuals, uncertainty = np.empty((2, len(context.points)))
    for rows, values in evaluate_in_blocks(fit.space, context.points):
        residuals[rows] = context.means[rows] - values @ fit.coefficients
        uncertainty[rows] = np.einsum("ij,ij->i", values @ fit.covariance, values)
    total = np.maximum(context.variances + fit.misfit / context.weights, 1e-300)
    left = np.clip(1 - uncertainty / total, 0.02, 1)  # one less the leverage
    # With no noise seen in replicates, noise and misfit cannot be told apart: call it all noise.
    share = context.variances / total if result.noise.model.scale else 1.0
    return context.counts * share * residuals**2 / left, share * left
