"""From the runs' statistics to a fit of each output."""

from typing import Any

import attrs
import numpy as np
import scipy

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import InputError
from hlsframework.contracts import DecoderContext, Fit, checked, evaluate_in_blocks
from hlsframework.fitting.moderation import Noise, estimate_noise
from hlsframework.fitting.noise import given_noise_std, known_noise_std, sample_noise_std
from hlsframework.fitting.recipe import Recipe
from hlsframework.runs.moments import Observations

_MOST_RESIDUALS = 15_000


@attrs.frozen(eq=False)
class Estimate:
    """One output's fit, complete with space and covariance; its noise; its decoder's context."""

    fit: Fit
    noise: Noise
    context: DecoderContext

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.trace(np.asarray(self.fit.covariance)) + self.fit.misfit))


def estimate(recipe: Recipe, data: Observations) -> list[Estimate]:
    """Fit every output. Every point of `data` must have a run."""
    known = _per_output(known_noise_std(recipe, data.points), data)
    weighting: Floats | None
    if data.pilot is not None:
        weighting = sample_noise_std(data.pilot.pooled())
    elif recipe.adaptive or not getattr(recipe.decoder, "needs_noise", True):
        weighting = known
    else:
        weighting = _per_output(given_noise_std(recipe, data.points), data)
    columns = [
        [None if array is None else array[:, output] for array in (known, weighting)]
        for output in range(data.n_outputs)
    ]
    return [_estimate(recipe, data, output, *pair) for output, pair in enumerate(columns)]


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
    recipe: Recipe, data: Observations, output: int, known: Floats | None, weighting: Floats | None
) -> Estimate:
    moments = data.moments if data.pilot is None else data.moments + data.pilot
    if known is None:
        noise = estimate_noise(data.points, moments, output)
    else:
        noise = Noise.known(data.points, known**2)
    context = _context(recipe, data, output, noise, weighting)
    replicates = int(moments.pooled().freedom.sum())
    if known is None and replicates < 2 * len(data.points):
        # With few replicates, much of what is known of the noise is in the residuals.
        noiseless = replicates > 0 and noise.model.scale == 0
        if not (noiseless and _could_have_varied(context.means, replicates)):
            residual = _residual_variances(recipe, context, 0 if noiseless else replicates)
            noise = estimate_noise(data.points, moments, output, residual)
            context = _context(recipe, data, output, noise, weighting)
    return Estimate(checked.decode(recipe.decoder, context), noise, context)


def _could_have_varied(means: Floats, replicates: int) -> bool:
    """Whether replicates that all agree mean no noise: outputs of few values agree by chance."""
    return len(np.unique(means)) > len(means) / 2 or replicates >= len(means)


def _context(
    recipe: Recipe,
    data: Observations,
    output: int,
    noise: Noise,
    weighting: Floats | None,
) -> DecoderContext:
    folds = data.moments.count.T
    return DecoderContext(
        inputs=recipe.inputs,
        space=recipe.space,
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


def _residual_variances(
    recipe: Recipe, context: DecoderContext, replicates: int
) -> tuple[Floats, Floats]:
    """What a first fit's residuals say of a run's variance, and the degrees of freedom of each.

    `replicates` are the degrees of freedom behind the noise in `context`.
    """
    count = len(context.points)
    rows = np.arange(count)
    if getattr(recipe.decoder, "shrinks", False) and count > _MOST_RESIDUALS:
        rows = np.sort(np.random.default_rng(0).choice(count, _MOST_RESIDUALS, replace=False))
        context = _part(context, rows)
    fit = checked.decode(recipe.decoder, context)
    assert fit.space is not None
    assert fit.covariance is not None
    residuals, uncertainty = np.empty((2, len(rows)))
    for block, values in evaluate_in_blocks(fit.space, context.points):
        residuals[block] = context.means[block] - values @ fit.coefficients
        uncertainty[block] = np.einsum("ij,ij->i", values @ fit.covariance, values)
    total = np.maximum(context.variances + fit.misfit / context.weights, 1e-300)
    left = np.clip(1 - uncertainty / total, 0.02, 1)  # one less the leverage
    # Noise and misfit look alike. As much is called noise as the replicates cannot rule out.
    share: Floats | float = 1.0
    if replicates:
        most = replicates / scipy.special.chdtri(replicates, 0.975)
        share = np.minimum(most * context.variances / total, 1)
    variances, freedom = np.zeros((2, count))
    variances[rows], freedom[rows] = context.counts * share * residuals**2 / left, share * left
    return variances, freedom


def _part(context: DecoderContext, rows: Ints) -> DecoderContext:
    fields = attrs.asdict(context, recurse=False).items()
    arrays = {name: value for name, value in fields if isinstance(value, np.ndarray)}
    kept: dict[str, Any] = {
        name: value[..., rows] for name, value in arrays.items() if name != "points"
    }
    return attrs.evolve(context, points=context.points[rows], **kept)
