"""From the runs of each output to its predictor, with error bars that held-out runs have set.

A pilot linear fit gives the mean that the noise may depend on. With that noise, the families are
fitted on the folds. Their held-out residuals give the blend's weights, a better estimate of the
noise for the last fit, and the correction of its error bars.
"""

import attrs
import numpy as np

from hlsframework.contracts import Family, Predictor
from hlsframework.fitting.blend.contest import LINEAR, Contest, enter, hold_out
from hlsframework.fitting.calibration import (
    USUAL_BLEND,
    USUAL_LINEAR,
    USUAL_UNRIVALLED,
    checked_against,
    with_shown_misfit,
)
from hlsframework.fitting.diagnostics import diagnose, is_sweep
from hlsframework.fitting.gradients.joining import joined
from hlsframework.fitting.linear import LinearFit, for_blending
from hlsframework.fitting.linear_estimate import linear_estimate
from hlsframework.fitting.noise import Noise, refined_noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns
from hlsframework.fitting.pilot import pilot_fit
from hlsframework.fitting.ranges import UNBOUNDED, range_of
from hlsframework.fitting.result import Estimate
from hlsframework.models.calibrated import Calibrated

_SIMPLE = 5.0  # determined coefficients, up to which no other family could do with fewer
_LEADING = 0.5  # of the weight: the linear fit is then given all the terms that it wants
_NEARLY_ALL = 0.9  # of the weight: the linear fit then stands alone, being exact and fast to use
_SKETCH_POINTS, _SKETCH_FOLDS = 1500, 2
_BLEND_RATE = 0.8  # a blend's squared error falls about as this power of the runs
_QUADRATURE_POINTS = 2048
_Named = tuple[tuple[str, Family], ...]


def estimate(runs: OutputRuns) -> Estimate:
    pilot, noise = pilot_fit(runs, draft=runs.recipe.adaptive)
    both = joined(runs, pilot, noise, rough=False)
    result = _estimate(both.runs, both.pilot, noise, _families(runs))
    return attrs.evolve(result, joint_noise=both.noise, warnings=both.warnings + result.warnings)


def sketch(runs: OutputRuns, *, blend: bool) -> Estimate:
    """A cheaper fit, with rough error bars, by which to plan further runs."""
    pilot, noise = pilot_fit(runs, draft=True)
    both = joined(runs, pilot, noise, rough=True)
    result = _sketch(both.runs, both.pilot, noise, _families(runs) if blend else ())
    return attrs.evolve(result, joint_noise=both.noise)


def _families(runs: OutputRuns) -> _Named:
    recipe = runs.recipe
    # Between the levels of a sweep, no held-out run could tell a family that had gone astray.
    if recipe.chooses_families and (not runs.blended or is_sweep(recipe.inputs, runs.points)):
        return ()
    return recipe.families if len(runs) > 2 * runs.folds.max() + 1 else ()


def _leaves_room(runs: OutputRuns, pilot: LinearFit) -> bool:
    """Whether another family could do better than the pilot."""
    exact = pilot.expansion.mean_square_error <= 1e-12 * np.var(runs.means)
    return not runs.recipe.chooses_families or not (exact or pilot.determined <= _SIMPLE)


def _sketch(runs: OutputRuns, pilot: LinearFit, noise: Noise, families: _Named) -> Estimate:
    fit, predictor = pilot.fit, pilot.expansion
    error = predictor.mean_square_error * (USUAL_LINEAR if predictor.shrunk else 1)
    result = Estimate(predictor=predictor, error=error, linear=fit, noise=noise, rate=fit.rate)
    quick = [(name, family) for name, family in families if getattr(family, "quick", False)]
    if not quick or not _leaves_room(runs, pilot):
        return result
    rows = runs.rng().permutation(len(runs))[:_SKETCH_POINTS]
    contest = enter(quick, runs[rows], noise[rows], UNBOUNDED, predictor)
    given = pilot.left_out[rows]
    contest = hold_out(contest.with_linear(predictor, given), range(_SKETCH_FOLDS))
    if _is_linear(contest):
        return result
    blend = contest.sketch()
    error = USUAL_BLEND * _mean_variance(runs, blend)
    if error > result.error and contest.linear_is_hopeful():
        return result
    return attrs.evolve(result, predictor=blend, error=error, shares=contest.shares)


def _estimate(runs: OutputRuns, pilot: LinearFit, noise: Noise, families: _Named) -> Estimate:
    bounds = range_of(runs)
    # A linear fit that has had no rival may be quite unsuited to the mean, and not know it.
    rivalled = any(name != LINEAR for name, _ in families)
    usual = USUAL_LINEAR if rivalled or pilot.determined <= _SIMPLE else USUAL_UNRIVALLED
    if not families or not _leaves_room(runs, pilot):
        return linear_estimate(runs, noise, pilot, bounds, usual)
    contest = enter(families, for_blending(runs, pilot), noise, bounds, pilot.expansion)
    if not contest.candidates:
        return linear_estimate(runs, noise, pilot, bounds, usual)
    contest = hold_out(
        contest, runs.folds_to_hold, screen=None if runs.gradients else pilot.left_out
    )
    if _is_linear(contest):
        return linear_estimate(runs, noise, pilot, bounds, usual, contest.linear_held_out())
    held_out = contest.held_out()
    if contest.held.all():
        noise = refined_noise(
            runs, noise, with_shown_misfit(runs, noise, held_out), held_out.values
        )
    leads = dict(contest.shares).get(LINEAR, 0) >= _LEADING
    blend, linear = contest.refitted(runs if leads else contest.runs, noise)
    fitted = np.clip(blend.value(runs.points), *bounds)
    found, held_out = checked_against(runs, noise, held_out, fitted, USUAL_BLEND)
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


def _is_linear(contest: Contest) -> bool:
    return not contest.candidates or dict(contest.shares).get(LINEAR, 0) >= _NEARLY_ALL


def _mean_variance(runs: OutputRuns, predictor: Predictor) -> float:
    points, weights = runs.recipe.inputs.quadrature(_QUADRATURE_POINTS, runs.rng())
    return float(weights @ predictor.variance(points))
