"""The adaptive schedule: a few growing rounds, each planned from a fit of all runs before it."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from hlsframework._arrays import Floats, Ints
from hlsframework._errors import BudgetError
from hlsframework._streams import Stream, stream
from hlsframework.contracts import ProductSpace, Space
from hlsframework.contracts.grading import Grading
from hlsframework.engine.point_set import PointSet, sampler_context
from hlsframework.engine.setup import Setup
from hlsframework.fitting.blend.contest import LINEAR
from hlsframework.fitting.given_noise import known_noise_std, per_column
from hlsframework.fitting.outputs.fits import OutputFit, estimate, sketch
from hlsframework.fitting.result import Estimate
from hlsframework.fitting.spaces import common_space
from hlsframework.runs.failures.chance import hopeless_near
from hlsframework.runs.rounds import Round
from hlsframework.runs.state import StudyState

MIN_BUDGET = 10
_SHARES = (0.04, 0.15, 0.45)  # of the budget, spent by the end of each round but the last
_FEWEST_POINTS, _MOST_POINTS = 1500, 5000  # what a fit takes in a second, and in ten
_POINTS_PER_ROOT = 12  # of the budget, as the terms that the runs resolve grow about so
_POINTS_GROWTH = 0.4  # points come earlier than runs: their share is this power of the runs'
_REPLICATED, _REPLICATED_IF_QUIET = 0.25, 0.05  # of the new points, to tell noise from misfit
_NEW_POINTS = 0.7  # the most of a noisy round's runs that are the first at their point
_PROBES = 0.1  # of the points where runs fail: these are still made, to find the region's edge
_RESOLVED = 0.9  # of a term's prior variance, below which it is worth sampling for
_LOW_DEGREE = 3  # higher ones draw points to the edges and tails, which only a polynomial needs
_MINOR = 0.25  # the polynomials' weight in a blend, below which they no longer shape the design
_NEAR_TOLERANCE = 1.5  # a sketch's error within this factor calls for the full fit
_MOST_GROWTH, _LEAST_GROWTH, _OVERSHOOT = 4, 1.3, 1.1  # of the runs, in a round towards a tolerance
_GUIDES = 4  # the components of a curve that runs are planned for


@attrs.frozen(eq=False)
class _Guide:
    """A scalar that runs are planned for: one of the estimates in the `fit` of an output."""

    fit: OutputFit
    estimate: Estimate


def adaptive_round(setup: Setup, state: StudyState, budget: int) -> Round | None:
    """The next round, of at most `budget` runs, or None if the tolerance is met."""
    design = PointSet.of(setup, state)
    if not design.spent.any():
        return _first_round(setup, state, design, budget)
    data = state.observations()
    # A round that is a small part of the budget is not worth the time that a blend takes.
    early = setup.tolerance is None and state.planned < _SHARES[1] * setup.budget / 2
    fits = sketch(setup.recipe, data.measured(), blend=not early)
    if not any(fit.estimates for fit in fits):
        return _blind_round(setup, state, design, budget)
    if setup.tolerance is not None and _worst(fits).rmse <= _NEAR_TOLERANCE * setup.tolerance:
        fits = estimate(setup.recipe, data.measured())
        if _worst(fits).rmse <= setup.tolerance:
            return None
    runs = _round_size(setup, state.planned, budget, _worst(fits))
    guides = [_Guide(fit, each) for fit in fits for each in _guiding(fit)]
    estimates = [each.estimate for each in guides]
    noise_at = partial(_noise_std, setup, guides, data.width)
    before, replicated = len(design), _replicated_share(setup, estimates)
    design = _with_new_points(setup, state, design, estimates, noise_at, runs, replicated)
    minimum = (np.arange(len(design)) >= before).astype(np.int64)
    twice = _shuffled(setup, state, np.arange(before, len(design)))
    minimum[twice[: min(round(replicated * len(twice)), runs - len(twice))]] = 2
    noise_std, measured = noise_at(design.points), np.flatnonzero(data.counts)
    if setup.recipe.noise_std is None:  # a point's own runs say more than the smooth function
        for column, each in zip(noise_std.T, guides, strict=True):
            column[measured[each.fit.part.rows]] = np.sqrt(each.estimate.noise.variance)
    counts = design.allocate(
        setup,
        runs,
        minimum=minimum,
        noise_std=noise_std,
        space=common_space(setup.space, [each.linear.space for each in estimates])[0],
        fits=tuple(each.linear for each in estimates),
        predictors=tuple(each.predictor for each in estimates),
    )
    return design.round(state.planned, counts, rmse=tuple(fit.rmse for fit in fits))


def _worst(fits: list[OutputFit]) -> OutputFit:
    """Of those that have a fit: an optional output may never be defined."""
    return max((fit for fit in fits if fit.estimates), key=lambda fit: fit.rmse)


def _guiding(fit: OutputFit) -> list[Estimate]:
    """Of a curve, a systematic sample of components, drawn in proportion to their errors.

    Allocators count each scalar relative to its own error. The sample undoes that, so that the
    components count as they do in the curve's own units.
    """
    if len(fit.estimates) < 2:
        return list(fit.estimates)
    running = np.cumsum([each.error for each in fit.estimates])
    marks = running[-1] * (np.arange(_GUIDES) + 0.5) / _GUIDES
    return [fit.estimates[number] for number in running.searchsorted(marks)]


def _blind_round(setup: Setup, state: StudyState, design: PointSet, budget: int) -> Round:
    """While no output is defined at enough points: as many runs again, at new points."""
    runs, before = min(state.planned, budget), len(design)
    if setup.n_points is None:
        design = design.grown(setup, sampler_context(setup, state, setup.space, runs, runs))
    first = before if len(design) > before else 0
    counts = np.bincount(first + np.arange(runs) % (len(design) - first), minlength=len(design))
    return design.round(state.planned, counts)


def _shuffled(setup: Setup, state: StudyState, values: Ints) -> Ints:
    """Every fourth point of a Sobol sequence lies in one region, so replicates go at random."""
    return stream(setup.key, Stream.REPLICATES, state.planned).permutation(values)


def _with_new_points(
    setup: Setup,
    state: StudyState,
    design: PointSet,
    estimates: list[Estimate],
    noise_at: Callable[[Floats], Floats],
    runs: int,
    replicated: float,
) -> PointSet:
    most = _NEW_POINTS if replicated == _REPLICATED else 1 / (1 + replicated)
    wanted = min(_points_wanted(setup, state.planned + runs) - design.draws, round(most * runs))
    if wanted <= 0 or setup.n_points is not None:
        return design
    context = attrs.evolve(
        sampler_context(setup, state, _resolved_space(setup, estimates), wanted, runs),
        fits=tuple(each.linear for each in estimates),
        predictors=tuple(each.predictor for each in estimates),
        noise_std=noise_at,
        runs=runs,
    )
    return design.grown(setup, context, _chance_of_use(state, design))


def _chance_of_use(state: StudyState, design: PointSet) -> Callable[[Floats], Floats] | None:
    made, succeeded = state.attempts()
    tried = made > 0
    if succeeded[tried].all():
        return None
    is_hopeless = hopeless_near(design.points[tried], succeeded[tried] == 0)
    return lambda points: np.where(is_hopeless(points), _PROBES, 1.0)


def _first_round(setup: Setup, state: StudyState, design: PointSet, budget: int) -> Round:
    """Equal runs at points of the starting space, with some replicates to show the noise."""
    unshrunk = 0 if getattr(setup.recipe.decoder, "shrinks", False) else setup.space.size
    needed = max(MIN_BUDGET, (setup.n_points or unshrunk) * (setup.pilot or 1))
    if setup.budget < needed:
        raise BudgetError(
            f"budget={setup.budget} is too small: this study needs at least {needed} runs. Raise "
            "the budget" + (", or use fewer points or terms." if needed > MIN_BUDGET else ".")
        )
    modest = 100 + 10 * setup.inputs.dimension
    share = _SHARES[0] * setup.budget
    runs = max(share if setup.tolerance is None else 2 * modest, min(modest, setup.budget / 2))
    runs = int(np.clip(runs, 1, budget))
    wanted = min(_points_wanted(setup, runs), runs // setup.pilot if setup.pilot else 0.8 * runs)
    wanted = min(setup.n_points or max(int(wanted), 2 * unshrunk, 1), budget)
    design = design.grown(setup, sampler_context(setup, state, setup.space, wanted, budget))
    runs = len(design) * setup.pilot if setup.pilot else max(runs, round(1.2 * len(design)))
    counts = np.diff(np.linspace(0, min(runs, budget), len(design) + 1).round()).astype(np.int64)
    return design.round(state.planned, _shuffled(setup, state, counts))


def _round_size(setup: Setup, spent: int, budget: int, worst: OutputFit) -> int:
    if setup.tolerance is None:
        ends = [share * setup.budget for share in _SHARES if share * setup.budget > 2 * spent]
        return int(min(ends[0] - spent, budget)) if ends else budget
    excess = np.log(worst.error) - np.log(max((setup.tolerance / worst.part.unit) ** 2, 1e-300))
    growth = np.exp(min(excess / worst.rate, np.log(_MOST_GROWTH)))
    runs = int(spent * (max(_OVERSHOOT * growth, _LEAST_GROWTH) - 1)) + 1
    return budget if runs > 0.8 * budget else runs  # a last round would be too small to pay


def _points_wanted(setup: Setup, spent: int) -> int:
    """Points cost only computing time, so there are as many as the fit can cheaply take."""
    horizon = setup.budget if setup.tolerance is None else min(setup.budget, _MOST_GROWTH * spent)
    if isinstance(setup.space, ProductSpace) or setup.recipe.families:
        usual = np.clip(_POINTS_PER_ROOT * np.sqrt(horizon), _FEWEST_POINTS, _MOST_POINTS)
        total = max(usual, 3 * setup.space.size)
    else:
        total = max(6 * setup.space.size, 300)
    return int(total * (spent / horizon) ** _POINTS_GROWTH)


def _replicated_share(setup: Setup, estimates: list[Estimate]) -> float:
    """Some points are always run twice, so that noise can never be mistaken for misfit for long."""
    if any(each.noise.variance.mean() > _REPLICATED_IF_QUIET * each.error for each in estimates):
        return _REPLICATED
    return _REPLICATED_IF_QUIET if setup.recipe.noise_std is None else 0.0


def _resolved_space(setup: Setup, estimates: list[Estimate]) -> Space:
    """The terms that the runs determine better than the prior does: those to sample for."""
    space = setup.space
    if not (isinstance(space, ProductSpace) and space.adaptive):
        return space
    kept = [np.zeros((1, setup.inputs.dimension), dtype=np.int64)]
    for each in estimates:
        fit = each.linear
        assert isinstance(fit.space, ProductSpace)
        prior = np.inf if fit.prior_variance is None else fit.prior_variance
        resolved = np.diag(np.asarray(fit.covariance)) < _RESOLVED * prior
        if each.shares and dict(each.shares).get(LINEAR, 0) < _MINOR:
            resolved &= (
                Grading.of(setup.inputs, space.max_indices).degrees(fit.space.indices).sum(axis=1)
                <= _LOW_DEGREE
            )
        kept.append(fit.space.indices[resolved])
    return space.with_indices(np.unique(np.vstack(kept), axis=0))


def _noise_std(setup: Setup, guides: list[_Guide], width: int, points: Floats) -> Floats:
    """Of one run, (k, guides), each in its own unit. A run gives `width` values."""
    known = per_column(known_noise_std(setup.recipe, points), width)

    def of(fit: OutputFit, result: Estimate) -> Floats:
        if known is not None and fit.readout.grid is None:
            return known[:, fit.part.columns.start] / fit.part.unit
        return np.sqrt(result.noise.at(points, result.predictor.value(points)))

    return np.column_stack([of(each.fit, each.estimate) for each in guides])
