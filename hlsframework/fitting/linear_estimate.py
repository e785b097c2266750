"""The estimate of an output whose predictor is the linear fit, projected on any constraint."""

import attrs
import numpy as np

from hlsframework.contracts import Projection
from hlsframework.fitting.calibration import checked_against
from hlsframework.fitting.diagnostics import diagnose
from hlsframework.fitting.linear import LinearFit, decoder_context, fit_linear
from hlsframework.fitting.noise import Noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns
from hlsframework.fitting.result import Estimate
from hlsframework.fitting.spaces import including
from hlsframework.models.expansion import Expansion

_ROUGH = 0.2  # by which the rate falls short of 1 for a mean that polynomials do not suit


def linear_estimate(
    runs: OutputRuns,
    noise: Noise,
    pilot: LinearFit,
    bounds: tuple[float, float],
    usual_if_shrunk: float,
    held_out: HeldOut | None = None,
) -> Estimate:
    """The decoder's fit, projected on any constraint. `held_out` saves work if it is at hand."""
    unchanged = np.array_equal(pilot.context.variances, decoder_context(runs, noise).variances)
    linear = pilot if unchanged and not pilot.draft else fit_linear(runs, noise)
    expansion, projection = _projected(runs, linear)
    constrained = not np.array_equal(
        projection.coefficients[: len(linear.fit.coefficients)], linear.fit.coefficients
    )
    own_terms = linear.context.space is runs.recipe.space
    by_formula = own_terms and not constrained and linear.is_least_squares
    if by_formula or len(runs) < 2:
        held_out = linear.left_out
    elif held_out is None:
        held_out = _refitted_on_folds(runs, noise)
    bounds = max(bounds[0], projection.lower), min(bounds[1], projection.upper)
    fitted = np.clip(expansion.value(runs.points), *bounds)
    fit = linear.fit
    floor = fit.misfit - fit.unresolved + fit.aliasing
    # Shown misfit is measured, and sampling error, which falls at rate 1, is exact. It is the error
    # from shrinking that a prior understates.
    guessed = 1 - min(floor / (expansion.mean_square_error or 1.0), 1)
    guessed *= min((1 - fit.rate) / _ROUGH, 1)
    usual = 1 + (usual_if_shrunk - 1) * guessed if expansion.shrunk else None
    # Points that the decoder has rejected as corrupted say nothing of its error.
    kept = np.ones(len(runs), dtype=bool) if fit.weights is None else fit.weights > 0
    trusted = HeldOut(np.where(kept, held_out.values, np.nan), held_out.variances)
    found, held_out = checked_against(runs, noise, trusted, fitted, usual)
    warnings = diagnose(runs[kept], noise[kept], held_out[kept], found)
    corrected = found.of_expansion(expansion)
    # The pinned basis, decoder or constraint stays at fault however many runs are made.
    lasting = 0.0 if runs.recipe.families else found.misfit
    return Estimate(
        predictor=corrected,
        error=corrected.mean_square_error,
        linear=fit,
        noise=noise,
        floor=found.factor * floor + lasting,
        rate=fit.rate,
        bounds=bounds,
        violation=projection.violation,
        held_out=None
        if by_formula
        else HeldOut(held_out.values, found.applied(held_out.variances)),
        warnings=(*fit.warnings, *warnings),
    )


def _projected(runs: OutputRuns, linear: LinearFit) -> tuple[Expansion, Projection]:
    recipe, fit = runs.recipe, linear.fit
    if recipe.projector is not None:  # the constraints are known to be feasible only in that space
        fit = including(recipe.space, fit)
    expansion = Expansion.of_fit(fit, linear.context)
    projection = recipe.project(expansion.space, fit.coefficients, runs.output)
    return attrs.evolve(expansion, coefficients=projection.coefficients), projection


def _refitted_on_folds(runs: OutputRuns, noise: Noise) -> HeldOut:
    result = HeldOut(*np.full((2, len(runs)), np.nan))
    for fold in runs.folds_to_hold:
        held = runs.folds == fold
        fit, projection = _projected(runs, fit_linear(runs[~held], noise[~held]))
        result.values[held] = np.clip(
            fit.value(runs.points[held]), projection.lower, projection.upper
        )
        result.variances[held] = fit.variance(runs.points[held])
    return result
