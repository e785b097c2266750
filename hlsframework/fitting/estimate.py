"""From the runs of each output to its predictor, with error bars that held-out runs have set.

A pilot linear fit gives the mean that the noise may depend on. With that noise, the families are
fitted on the folds. Their held-out residuals give the blend's weights, a better estimate of the
noise for the last fit, and the correction of its error bars.
"""

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework.contracts import Family, Fit, GradedSpace, Predictor, Projection
from hlsframework.fitting import blending
from hlsframework.fitting.calibration import Correction, correction
from hlsframework.fitting.diagnostics import diagnose, is_sweep
from hlsframework.fitting.linear import LinearFit, draft_linear, fit_linear
from hlsframework.fitting.noise import Noise, first_noise, noise_is_settled, refined_noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns, by_output
from hlsframework.fitting.ranges import UNBOUNDED, natural_range
from hlsframework.fitting.recipe import Recipe
from hlsframework.fitting.spaces import including
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion
from hlsframework.runs.moments import Observations

# The factors by which the variance of a shrunk linear fit, and of a blend, usually understates the
# true error. tests/benchmarks/calibration.py fits them, on problems that no report uses.
USUAL_LINEAR, USUAL_BLEND = 1.3, 0.85
MOST_BLENDED_OUTPUTS = 20
_SIMPLE = 5.0  # determined coefficients, up to which no other family could do with fewer
_NEARLY_ALL = 0.9  # of the weight: the linear fit then stands alone, being exact and fast to use
_AMPLE_REPLICATES = 2  # degrees of freedom a point, beside which a residual adds little
_LARGE_DESIGN = 10_000  # points, of which one fold is enough to judge by
_SKETCH_POINTS, _SKETCH_FOLDS = 1500, 2
_BLEND_RATE = 0.8  # a blend's squared error falls about as this power of the runs
_QUADRATURE_POINTS = 2048


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """One output's `predictor`, with its mean square `error` under the input law.

    Attributes
    ----------
    linear : Fit
        A linear fit of the same runs, which samplers and allocators work with.
    floor, rate : float
        More runs leave the part `floor` of the error, and cut the rest as ``runs ** -rate``.
    held_out : HeldOut or None
        With corrected variances. None for least squares, which is validated by formula.
    shares : tuple
        The name and the weight of each family in the blend; empty if there was no contest.
    """

    predictor: Predictor
    error: float
    linear: Fit
    noise: Noise
    floor: float = 0.0
    rate: float
    bounds: tuple[float, float] = UNBOUNDED
    violation: float = 0.0
    held_out: HeldOut | None = None
    shares: tuple[tuple[str, float], ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.error))


def estimate(recipe: Recipe, data: Observations) -> list[Estimate]:
    """Fit every output. Every point of `data` must have a run."""
    return [_estimate(runs, _families(runs, data.n_outputs)) for runs in by_output(recipe, data)]


def sketch(recipe: Recipe, data: Observations, *, blend: bool) -> list[Estimate]:
    """A cheaper fit of every output, with rough error bars, by which to plan further runs."""
    return [
        _sketch(runs, _families(runs, data.n_outputs) if blend else ())
        for runs in by_output(recipe, data)
    ]


def _families(runs: OutputRuns, n_outputs: int) -> tuple[tuple[str, Family], ...]:
    recipe = runs.recipe
    # Between the levels of a sweep, no held-out run could tell a family that had gone astray.
    if recipe.chooses_families and (
        n_outputs > MOST_BLENDED_OUTPUTS or is_sweep(recipe.inputs, runs.points)
    ):
        return ()
    return recipe.families if len(runs) > 2 * runs.folds.max() + 1 else ()


def _pilot(runs: OutputRuns, *, draft: bool) -> tuple[LinearFit, Noise]:
    by_inputs_alone = not runs.recipe.adaptive and runs.freedom.mean() >= _AMPLE_REPLICATES
    noise = first_noise(runs, rough=not by_inputs_alone)
    linear = draft_linear(runs, noise) if draft else fit_linear(runs, noise)
    if by_inputs_alone or noise_is_settled(runs, noise):
        return linear, noise
    return linear, refined_noise(runs, noise, linear.left_out(), linear.fit.misfit)


def _leaves_room(runs: OutputRuns, pilot: LinearFit) -> bool:
    """Whether another family could do better than the pilot."""
    exact = pilot.expansion.mean_square_error <= 1e-12 * np.var(runs.means)
    return not runs.recipe.chooses_families or not (exact or pilot.determined <= _SIMPLE)


def _sketch(runs: OutputRuns, families: tuple[tuple[str, Family], ...]) -> Estimate:
    pilot, noise = _pilot(runs, draft=True)
    fit, predictor = pilot.fit, pilot.expansion
    error = predictor.mean_square_error * (USUAL_LINEAR if predictor.shrunk else 1)
    result = Estimate(predictor=predictor, error=error, linear=fit, noise=noise, rate=fit.rate)
    quick = [(name, family) for name, family in families if getattr(family, "quick", False)]
    if not quick or not _leaves_room(runs, pilot):
        return result
    rows, left_out = runs.rng().permutation(len(runs))[:_SKETCH_POINTS], pilot.left_out()
    contest = blending.enter(quick, runs[rows], noise[rows], UNBOUNDED, predictor)
    given = HeldOut(left_out.values[rows], left_out.variances[rows])
    contest = blending.hold_out(contest.with_linear(predictor, given), range(_SKETCH_FOLDS))
    if _is_linear(contest):
        return result
    blend = contest.sketch()
    error = USUAL_BLEND * _mean_variance(runs, blend)
    return attrs.evolve(result, predictor=blend, error=error, shares=contest.shares)


def _estimate(runs: OutputRuns, families: tuple[tuple[str, Family], ...]) -> Estimate:
    pilot, noise = _pilot(runs, draft=runs.recipe.adaptive)
    bounds = natural_range(runs) if runs.recipe.families else UNBOUNDED
    if not families or not _leaves_room(runs, pilot):
        return _linear_estimate(runs, noise, pilot, bounds)
    contest = blending.enter(families, runs, noise, bounds, pilot.expansion)
    if not contest.candidates:
        return _linear_estimate(runs, noise, pilot, bounds)
    contest = blending.hold_out(contest, _folds(runs), screen=pilot.left_out())
    if _is_linear(contest):
        return _linear_estimate(runs, noise, pilot, bounds, contest.linear_held_out())
    held_out = contest.held_out()
    if contest.held.all():
        noise = refined_noise(runs, noise, held_out)
    blend, linear = contest.refitted(noise)
    fitted = np.clip(blend.value(runs.points), *bounds)
    found, held_out = _checked(runs, noise, held_out, fitted, USUAL_BLEND)
    predictor = Calibrated(
        inputs=runs.recipe.inputs,
        blend=blend,
        factor=found.factor,
        misfit=found.misfit,
        shift=found.shift,
    )
    return Estimate(
        predictor=predictor,
        error=_mean_variance(runs, predictor),
        linear=(linear or pilot).fit,
        noise=noise,
        rate=_BLEND_RATE,
        bounds=bounds,
        held_out=HeldOut(held_out.values, found.applied(held_out.variances)),
        shares=contest.shares,
        warnings=tuple(diagnose(runs, noise, held_out, found)),
    )


def _linear_estimate(
    runs: OutputRuns,
    noise: Noise,
    pilot: LinearFit,
    bounds: tuple[float, float],
    held_out: HeldOut | None = None,
) -> Estimate:
    """The decoder's fit, projected on any constraint. `held_out` saves work if it is at hand."""
    unchanged = np.array_equal(pilot.context.variances, noise.variance / runs.counts)
    linear = pilot if unchanged and not pilot.draft else fit_linear(runs, noise)
    expansion, projection = _projected(runs, linear)
    constrained = not np.array_equal(
        projection.coefficients[: len(linear.fit.coefficients)], linear.fit.coefficients
    )
    own_terms = linear.context.space is runs.recipe.space
    by_formula = own_terms and not constrained and linear.is_least_squares
    if by_formula or len(runs) < 2:
        held_out = linear.left_out()
    elif held_out is None:
        held_out = _refitted_on_folds(runs, noise)
    bounds = max(bounds[0], projection.lower), min(bounds[1], projection.upper)
    fitted = np.clip(expansion.value(runs.points), *bounds)
    usual = USUAL_LINEAR if expansion.shrunk else None
    found, held_out = _checked(runs, noise, held_out, fitted, usual)
    fit, corrected = linear.fit, _corrected(expansion, found)
    # The pinned basis, decoder or constraint stays at fault however many runs are made.
    lasting = 0.0 if runs.recipe.families else found.misfit
    return Estimate(
        predictor=corrected,
        error=corrected.mean_square_error,
        linear=fit,
        noise=noise,
        floor=fit.misfit - fit.unresolved + fit.aliasing + lasting,
        rate=fit.rate,
        bounds=bounds,
        violation=projection.violation,
        held_out=None
        if by_formula
        else HeldOut(held_out.values, found.applied(held_out.variances)),
        warnings=(*fit.warnings, *diagnose(runs, noise, held_out, found)),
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
    for fold in _folds(runs):
        held = runs.folds == fold
        fit, projection = _projected(runs, fit_linear(runs[~held], noise[~held]))
        result.values[held] = np.clip(
            fit.value(runs.points[held]), projection.lower, projection.upper
        )
        result.variances[held] = fit.variance(runs.points[held])
    return result


def _folds(runs: OutputRuns) -> range:
    return range(1 if len(runs) > _LARGE_DESIGN else runs.folds.max() + 1)


def _is_linear(contest: blending.Contest) -> bool:
    return not contest.candidates or dict(contest.shares).get(blending.LINEAR, 0) >= _NEARLY_ALL


def _checked(
    runs: OutputRuns,
    noise: Noise,
    held_out: HeldOut,
    fitted: Floats,
    usual: float | None,
) -> tuple[Correction, HeldOut]:
    """The correction, and `held_out` made whole: in a large design one point hardly moves a fit."""
    held = np.isfinite(held_out.values)
    part = HeldOut(held_out.values[held], held_out.variances[held])
    found = correction(runs[held], noise[held], part, fitted[held], usual=usual)
    if held.all():
        return found, held_out
    typical = np.average(part.variances, weights=runs.weights[held])
    return found, HeldOut(
        np.where(held, held_out.values, fitted), np.where(held, held_out.variances, typical)
    )


def _corrected(fit: Expansion, found: Correction) -> Expansion:
    """The shift goes to the constant function, if the space has one."""
    covariance, misfit = found.factor * fit.covariance, found.factor * fit.misfit + found.misfit
    constant = ~fit.space.indices.any(axis=1) if isinstance(fit.space, GradedSpace) else np.zeros(1)
    if constant.any():
        return attrs.evolve(
            fit, covariance=covariance + np.diag(found.shift * constant), misfit=misfit
        )
    return attrs.evolve(fit, covariance=covariance, misfit=misfit + found.shift)


def _mean_variance(runs: OutputRuns, predictor: Predictor) -> float:
    points, weights = runs.recipe.inputs.quadrature(_QUADRATURE_POINTS, runs.rng())
    return float(weights @ predictor.variance(points))
