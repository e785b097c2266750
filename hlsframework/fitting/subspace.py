"""What a random subspace costs: its size from the runs, and what polynomials would have done."""

from typing import Any

import attrs
import numpy as np

from hlsframework._streams import Stream, stream
from hlsframework.contracts import BasisContext, FieldSpace, checked, resolve
from hlsframework.fitting.noise import first_noise
from hlsframework.fitting.output_runs import by_output
from hlsframework.fitting.outputs.fits import sketch
from hlsframework.fitting.recipe import Recipe
from hlsframework.runs.moments import Observations

# Doubling the realisations cuts the misfit about four times, at four times the cost. It is no
# longer worth that once the misfit is this share of the error from noise.
_TOLERABLE_MISFIT = 0.25


def sized(recipe: Recipe, data: Observations) -> Recipe:
    """With a subspace that may grow, doubled until its misfit is small beside the runs' noise.

    It always starts from the smallest, so that its size depends on the runs alone.
    """
    space: Any = recipe.space
    if not hasattr(type(space), "larger"):
        return recipe
    noises = {}
    for runs in filter(len, by_output(recipe, data)):
        variances, shares = first_noise(runs, rough=True).expected / runs.counts, runs.weights
        noises[runs.output] = shares**2 @ variances / shares.sum() ** 2
    while (
        space.size <= len(data.points)
        and any(_is_too_small(space, *each) for each in noises.items())
        and (larger := space.larger)
    ):
        space = larger
    return recipe if space is recipe.space else attrs.evolve(recipe, space=space)


def _is_too_small(space: FieldSpace, output: int, noise: float) -> bool:
    """A coefficient of prior variance p, measured with variance e, keeps p e / (p + e)."""
    prior = space.prior(output)[1] ** 2
    return bool(space.misfit(output) > _TOLERABLE_MISFIT * np.sum(prior * noise / (prior + noise)))


def polynomial_errors(
    recipe: Recipe, data: Observations, runs: int, evaluations: int
) -> tuple[tuple[float, float], ...]:
    """For each output, the rmse of polynomials on these runs, and with `evaluations` more."""
    if not (evaluations and recipe.adaptive):
        return ()
    context = BasisContext(
        inputs=recipe.inputs,
        budget=min(runs, len(data.points) ** 2),
        rng=stream(recipe.key, Stream.BASIS),
    )
    plain = attrs.evolve(
        recipe,
        space=checked.build(resolve("basis", "polynomial"), context),
        decoder=resolve("decoder", "auto"),
        projector=None,
    )
    fits = sketch(plain, data, blend=False)
    return tuple((fit.rmse, fit.rmse * (1 + evaluations / runs) ** (-fit.rate / 2)) for fit in fits)
